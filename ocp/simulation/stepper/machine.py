"""The loop over a program's steps: in machine code or, where there is none, through CasADi."""

import ctypes
import logging
from collections.abc import Callable
from functools import partial

import numpy as np

from ocp.model.symbolic.functions import Array, evaluate
from ocp.runtime.deadline import keep_time
from ocp.simulation.stepper import emit
from ocp.simulation.stepper.emit import LANES, PARAMETERS, TRUTHS, VECTOR, Unserved
from ocp.simulation.stepper.step import Program

log = logging.getLogger(__name__)

# (constants [run, entry], rows [row, entry]) -> last carry [run, entry], readings [run, slot, entry]
March = Callable[[Array, Array], tuple[Array, Array]]

_OPERATIONS_PER_CALL = 20_000_000  # some hundredths of a second, after which the clock and Ctrl-C are heard
# It begins at row -1, and returns the row at which it has got to the end or has run out of fuel.
_LOOP = """
define i64 @march(ptr %carry, ptr %constants, ptr %rows, ptr %next, ptr %readings, ptr %work,
                  i64 %first, i64 %count, i64 %fuel) {{
start:
  %fresh = icmp slt i64 %first, 0
  br i1 %fresh, label %begin, label %check
begin:
  {begin}
  br label %check
check:
  %row = phi i64 [%first, %start], [%first, %begin], [%row, %attempt], [%following, %enter]
  %left = phi i64 [%fuel, %start], [%fuel, %begin], [%less, %attempt], [%less, %enter]
  %less = sub i64 %left, 1
  %spent = icmp slt i64 %less, 0
  br i1 %spent, label %pause, label %choose
pause:
  ret i64 %row
choose:
  %flags = load {vector}, ptr %carry, align 8
  %busy = fcmp une {vector} %flags, zeroinitializer
  %any = call i1 @llvm.vector.reduce.or.v{lanes}i1({truths} %busy)
  br i1 %any, label %attempt, label %advance
attempt:
  %present = getelementptr [{row} x {vector}], ptr %rows, i64 %row
  {attempt}
  br label %check
advance:
  %following = add i64 %row, 1
  %ended = icmp eq i64 %following, %count
  br i1 %ended, label %end, label %enter
enter:
  %entered = getelementptr [{row} x {vector}], ptr %rows, i64 %following
  %number = load double, ptr %entered
  %slot = fptosi double %number to i64
  %reading = getelementptr [{reading} x {vector}], ptr %readings, i64 %slot
  {enter}
  br label %check
end:
  ret i64 %count
}}
"""


def march_of(program: Program) -> March:
    try:
        return Compiled(program)
    except Unserved as reason:
        log.info("The steps are interpreted, for lack of %s", reason)
        return partial(interpreted, program)


def interpreted(program: Program, constants: Array, rows: Array) -> tuple[Array, Array]:
    carry = evaluate(program.begin, np.zeros(program.begin.numel_in(0)), constants, rows[0])[0]
    readings = np.empty((len(constants), int(rows[-1, 0]) + 1, program.enter.numel_out(1)))
    for row in rows:
        carry, readings[:, int(row[0])] = evaluate(program.enter, carry, constants, row)
        while len(busy := np.flatnonzero(carry[:, 0])):
            carry[busy] = evaluate(program.attempt, carry[busy], constants[busy], row)[0]
    return carry, readings


class Compiled:
    """`interpreted` in machine code, which is freed with this object."""

    def __init__(self, program: Program) -> None:
        self._carried, self._read = program.enter.numel_out(0), program.enter.numel_out(1)
        self._work = max(each.sz_w() for each in program)
        self._fuel = 1 + _OPERATIONS_PER_CALL // max(each.n_instructions() for each in program)
        functions, calls = {}, {}
        for target, row, reading in zip(
            program, ("rows", "entered", "present"), ("readings", "reading", "readings"), strict=True
        ):
            bodies = {f"{target.name()}{index}": body for index, body in enumerate(emit.chunks(target))}
            arguments = f"ptr %carry, ptr %constants, ptr %{row}, ptr %next, ptr %{reading}, ptr %work"
            copy = f"call void @llvm.memcpy.p0.p0.i64(ptr %carry, ptr %next, i64 {8 * LANES * self._carried}, i1 0)"
            calls[target.name()] = "\n".join([*(f"call void @{name}({arguments})" for name in bodies), copy])
            functions |= bodies
        sizes = {"row": program.enter.numel_in(2), "reading": self._read, "lanes": LANES}
        loop = _LOOP.format(vector=VECTOR, truths=TRUTHS, **sizes, **calls)
        loop += "\n".join(f"declare void @{name}({PARAMETERS})" for name in functions)
        loop += f"\ndeclare i1 @llvm.vector.reduce.or.v{LANES}i1({TRUTHS})\ndeclare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)"
        modules = [
            "\n".join([emit.declarations(), f"define void @{name}({PARAMETERS}) {{", *body, "ret void", "}"])
            for name, body in functions.items()
        ]
        called = [
            name for name in emit.LIBRARY if any(f"= call {VECTOR} @each_{name}(" in each for each in modules)
        ]
        import time

        t0 = time.perf_counter()
        self._engine = _engine_of(["\n".join(map(emit.lane_by_lane, called)), *modules, loop], called)
        log.info(
            "Compiled %d operations in %.3f s",
            sum(each.n_instructions() for each in program),
            time.perf_counter() - t0,
        )
        signature = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 6, *[ctypes.c_int64] * 3)
        self._march = signature(self._engine.get_function_address("march"))

    def __call__(self, constants: Array, rows: Array) -> tuple[Array, Array]:
        count, slots = len(constants), int(rows[-1, 0]) + 1
        groups = -(-count // LANES)
        # The last run fills up its vector.
        padded = constants[np.arange(groups * LANES).clip(None, count - 1)].reshape(groups, LANES, -1)
        own = np.ascontiguousarray(padded.swapaxes(1, 2), float)
        table = np.repeat(np.asarray(rows, float), LANES)
        carry, readings = (
            np.empty((groups, self._carried, LANES)),
            np.empty((groups, slots, self._read, LANES)),
        )
        spare, work = np.empty((self._carried, LANES)), np.empty((self._work, LANES))
        for group in range(groups):
            arrays, row = (carry[group], own[group], table, spare, readings[group], work), -1
            addresses = [each.ctypes.data for each in arrays]
            while row < len(rows):
                keep_time()
                row = self._march(*addresses, row, len(rows), self._fuel)
        return (
            carry.swapaxes(1, 2).reshape(groups * LANES, -1)[:count],
            np.moveaxis(readings, 3, 1).reshape(groups * LANES, slots, self._read)[:count],
        )


def _engine_of(modules: list[str], library: list[str]):  # type: ignore[no-untyped-def]
    """An execution engine of llvmlite with these modules. Each may call those before it."""
    try:
        import llvmlite.binding as llvm

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        llvm.check_jit_execution()
        machine = llvm.Target.from_default_triple().create_target_machine(
            llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), opt=OPT, jit=True
        )
    except (ImportError, OSError, RuntimeError) as error:
        raise Unserved(f"a compiler: {error}") from None
    context = llvm.create_context()  # the global one would keep every constant
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly("", context), machine)
    # A call that cannot be linked would end the process.
    if missing := [name for name in library if not llvm.address_of_symbol(name)]:
        raise Unserved(f"C's {', '.join(missing)}")
    for text in modules:
        keep_time()
        engine.add_module(llvm.parse_assembly(text, context))
        engine.finalize_object()
    return engine


import os

OPT = int(os.environ.get("OPT", 1))
