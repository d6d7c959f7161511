"""CasADi functions as LLVM's assembly, with each operation on a vector of runs."""

import struct
from collections.abc import Iterator

import casadi as ca

from ocp.runtime.deadline import keep_time

LANES = 8
VECTOR = f"<{LANES} x double>"
TRUTHS = f"<{LANES} x i1>"
# Operations in one function of LLVM, whose work on it grows faster than its length and cannot be interrupted.
_CHUNK = 2000


class Unserved(Exception):
    """There is no machine code for this operation, or on this machine."""


def _constant(value: float) -> str:
    return f"splat (double 0x{struct.pack('>d', value).hex()})"


def _called(name: str, count: int) -> str:
    return f"{{r}} = call {VECTOR} @{name}({', '.join([f'{VECTOR} {{a}}', f'{VECTOR} {{b}}'][:count])})"


def _selected(test: str, yes: str = _constant(1), no: str = _constant(0)) -> str:
    return f"{{r}}t = {test}\n{{r}} = select {TRUTHS} {{r}}t, {VECTOR} {yes}, {VECTOR} {no}"


def _logic(name: str) -> str:
    truths = (f"{{r}}{side} = fcmp une {VECTOR} {{{side}}}, {_constant(0)}\n" for side in "ab")
    return "".join(truths) + _selected(f"{name} {TRUTHS} {{r}}a, {{r}}b")


# Each with its number of arguments: those of LLVM itself, and those of C's library, taken lane by lane.
_INTRINSICS = {"sqrt": 1, "fabs": 1, "floor": 1, "ceil": 1, "copysign": 2, "minnum": 2, "maxnum": 2}
_LIBRARY = {"pow": 2, "atan2": 2, "fmod": 2, "hypot": 2} | dict.fromkeys(
    ("exp", "expm1", "log", "log1p", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"), 1
)
_ALIASES = {"minnum": "fmin", "maxnum": "fmax"}


def _operation(name: str) -> int:
    return getattr(ca, f"OP_{_ALIASES.get(name, name).upper()}")


# The result is {r}, and the arguments are {a} and {b}. As in C, only != holds for what is no number.
_OPERATIONS = {
    **{_operation(name): f"{{r}} = f{name} {VECTOR} {{a}}, {{b}}" for name in ("add", "sub", "mul", "div")},
    **{_operation(name): _called(f"llvm.{name}.v{LANES}f64", count) for name, count in _INTRINSICS.items()},
    **{_operation(name): _called(f"each_{name}", count) for name, count in _LIBRARY.items()},
    **{
        _operation(name): _selected(f"fcmp {test} {VECTOR} {{a}}, {{b}}")
        for name, test in {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}.items()
    },
    ca.OP_CONSTPOW: _called("each_pow", 2),
    ca.OP_NEG: f"{{r}} = fneg {VECTOR} {{a}}",
    ca.OP_SQ: f"{{r}} = fmul {VECTOR} {{a}}, {{a}}",
    ca.OP_TWICE: f"{{r}} = fadd {VECTOR} {{a}}, {{a}}",
    ca.OP_INV: f"{{r}} = fdiv {VECTOR} {_constant(1)}, {{a}}",
    ca.OP_NOT: _selected(f"fcmp oeq {VECTOR} {{a}}, {_constant(0)}"),
    ca.OP_AND: _logic("and"),
    ca.OP_OR: _logic("or"),
    ca.OP_IF_ELSE_ZERO: _selected(f"fcmp une {VECTOR} {{a}}, {_constant(0)}", "{b}"),
    ca.OP_SIGN: "\n".join(
        [
            _called(f"llvm.copysign.v{LANES}f64", 2).format(r="{r}s", a=_constant(1), b="{a}"),
            _selected(f"fcmp one {VECTOR} {{a}}, {_constant(0)}", "{r}s", "{a}"),
        ]
    ),
}
PARAMETERS = ", ".join(f"ptr noalias %{name}" for name in ("in0", "in1", "in2", "out0", "out1", "work"))


def module(name: str, body: list[str]) -> str:
    """With one function of the `PARAMETERS`."""
    known = {f"llvm.{each}.v{LANES}f64": count for each, count in _INTRINSICS.items()}
    known |= {f"each_{each}": count for each, count in _LIBRARY.items()}
    declared = (f"declare {VECTOR} @{each}({', '.join([VECTOR] * count)})" for each, count in known.items())
    return "\n".join([*declared, f"define void @{name}({PARAMETERS}) {{", *body, "ret void", "}"])


def lane_by_lane(name: str) -> str:
    """A function of C's library, on a vector."""
    sides = "ab"[: _LIBRARY[name]]
    lines = [
        f"declare double @{name}({', '.join('double' for _ in sides)})",
        f"define {VECTOR} @each_{name}({', '.join(f'{VECTOR} %{side}' for side in sides)}) {{",
    ]
    for lane in range(LANES):
        lines += [f"%{side}{lane} = extractelement {VECTOR} %{side}, i32 {lane}" for side in sides]
        earlier = f"%r{lane - 1}" if lane else "poison"
        lines += [
            f"%x{lane} = call double @{name}({', '.join(f'double %{side}{lane}' for side in sides)})",
            f"%r{lane} = insertelement {VECTOR} {earlier}, double %x{lane}, i32 {lane}",
        ]
    return "\n".join([*lines, f"ret {VECTOR} %r{LANES - 1}", "}"])


def chunks(target: ca.Function) -> Iterator[list[str]]:
    """The bodies of functions of the `PARAMETERS` which, called in turn, evaluate the target. Each argument
    is an array of vectors, and `work` has `target.sz_w()` of them."""
    instructions = []
    for index in range(target.n_instructions()):
        keep_time()
        instructions.append(
            (target.instruction_id(index), target.instruction_input(index), target.instruction_output(index))
        )
    handed_on = _read_in_later_chunks(instructions)
    for first in range(0, len(instructions), _CHUNK):
        lines: list[str] = []
        values: dict[int, str] = {}  # by place in CasADi's work vector
        for index, (operation, sources, places) in enumerate(instructions[first : first + _CHUNK], first):
            result = f"%v{index}"
            for place in _read(operation, sources):
                if place not in values:
                    values[place] = f"%w{place}"
                    lines.append(_load(values[place], "%work", place))
            if operation == ca.OP_OUTPUT:
                lines.append(_store(result, values[sources[0]], f"%out{places[0]}", places[1]))
                continue
            if operation == ca.OP_CONST:
                result = _constant(target.instruction_constant(index))
            elif operation == ca.OP_INPUT:
                lines.append(_load(result, f"%in{sources[0]}", sources[1]))
            elif operation in _OPERATIONS:
                lines.append(
                    _OPERATIONS[operation].format(r=result, a=values[sources[0]], b=values[sources[-1]])
                )
            else:
                raise Unserved(f"CasADi's operation {operation}")
            values[places[0]] = result
            if index in handed_on:
                lines.append(_store(f"%h{index}", result, "%work", places[0]))
        yield lines


def _read(operation: int, sources: list[int]) -> list[int]:
    return [] if operation in (ca.OP_CONST, ca.OP_INPUT) else sources


def _read_in_later_chunks(instructions: list[tuple[int, list[int], list[int]]]) -> set[int]:
    writers: dict[int, int] = {}
    found = set()
    for index, (operation, sources, places) in enumerate(instructions):
        for place in _read(operation, sources):
            if writers[place] // _CHUNK < index // _CHUNK:
                found.add(writers[place])
        if operation != ca.OP_OUTPUT:
            writers.update(dict.fromkeys(places, index))
    return found


def _address(name: str, array: str, entry: int) -> str:
    return f"{name}p = getelementptr {VECTOR}, ptr {array}, i64 {entry}"


def _load(name: str, array: str, entry: int) -> str:
    return f"{_address(name, array, entry)}\n{name} = load {VECTOR}, ptr {name}p, align 8"


def _store(name: str, value: str, array: str, entry: int) -> str:
    return f"{_address(name, array, entry)}\nstore {VECTOR} {value}, ptr {name}p, align 8"
