"""SBML's MathML as expression trees."""

import math
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from typing import Any

import libsbml

from ocp.errors import InputError
from ocp.problem.definition import Call, Name, Node, Number
from ocp.problem.language import limits
from ocp.problem.language.expression import check_size, parse

TIME = Name("<time>")  # no SBML identifier has brackets, while `t` may be one
RATE_OF = "rateOf"
ZERO, ONE = Number(0.0), Number(1.0)

_SAME = {
    **{name: name for name in ("exp", "abs", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh", "not")},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan")},
    **{"ln": "log", "ceiling": "ceil", RATE_OF: RATE_OF},
}
_RELATIONS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">=", "eq": "==", "neq": "!="}
_BY_FORMULA = {
    "sec": "1 / cos(a)",
    "csc": "1 / sin(a)",
    "cot": "1 / tan(a)",
    "sech": "1 / cosh(a)",
    "csch": "1 / sinh(a)",
    "coth": "1 / tanh(a)",
    "arcsec": "acos(1 / a)",
    "arccsc": "asin(1 / a)",
    "arccot": "atan(1 / a)",
    "arcsinh": "log(a + sqrt(a^2 + 1))",
    "arccosh": "log(a + sqrt(a^2 - 1))",
    "arctanh": "log((1 + a) / (1 - a)) / 2",
    "arcsech": "log((1 + sqrt(1 - a^2)) / a)",
    "arccsch": "log(1 / a + sqrt(1 / a^2 + 1))",
    "arccoth": "log((a + 1) / (a - 1)) / 2",
    "quotient": "sign(a / b) * floor(abs(a / b))",
    "rem": "sign(a) * mod(abs(a), abs(b))",
    "implies": "not a or b",
}
_CONSTANTS: dict[int, Node] = {
    libsbml.AST_CONSTANT_E: Number(math.e),
    libsbml.AST_CONSTANT_PI: Number(math.pi),
    libsbml.AST_CONSTANT_TRUE: ONE,
    libsbml.AST_CONSTANT_FALSE: ZERO,
    libsbml.AST_NAME_AVOGADRO: Number(6.02214179e23),  # the value that SBML Level 3 prescribes
    libsbml.AST_NAME_TIME: TIME,
}
# A csymbol's name is the file's own choice, and an operator has none.
_NAMES = {
    libsbml.AST_FUNCTION_DELAY: "delay",
    libsbml.AST_FUNCTION_RATE_OF: RATE_OF,
    libsbml.AST_PLUS: "plus",
    libsbml.AST_MINUS: "minus",
    libsbml.AST_TIMES: "times",
    libsbml.AST_DIVIDE: "divide",
    libsbml.AST_POWER: "power",
}


class Formulas:
    """Translates one model's formulas, with its function definitions written out."""

    def __init__(self, model: Any) -> None:
        self._functions = {each.getId(): each for each in model.getListOfFunctionDefinitions()}

    def __call__(self, tree: Any, local: Mapping[str, Node] | None = None, depth: int = 0) -> Node:
        """`local` gives the meaning of a function's arguments, or of a reaction's own parameters."""
        if tree is None:
            raise InputError("it has no formula. Give it one.")
        if depth > 2 * limits.NESTING:
            raise InputError("its formula nests too deeply, or a function calls itself.")
        kind = tree.getType()
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if tree.isNumber():
            if not math.isfinite(tree.getValue()):
                raise InputError(f"its formula holds {tree.getValue()}. Expected finite numbers.")
            return Number(float(f"{tree.getValue():.15g}"))  # without the noise of mantissa times power
        if kind == libsbml.AST_NAME:
            return (local or {}).get(tree.getName(), Name(tree.getName()))
        arguments = [self(child, local, depth + 1) for child in _children(tree)]
        if kind == libsbml.AST_FUNCTION:
            return self._defined(tree.getName(), arguments, depth)
        if not tree.hasCorrectNumberArguments():
            raise InputError(f"{libsbml.formulaToL3String(tree)[:60]} has the wrong number of arguments.")
        return _built_in(_NAMES.get(kind) or tree.getName(), arguments)

    def _defined(self, name: str, arguments: list[Node], depth: int) -> Node:
        definition = self._functions.get(name)
        if definition is None or definition.getNumArguments() != len(arguments):
            raise InputError(f"no function {name!r} of {len(arguments)} argument(s) is defined.")
        # COPASI writes what MathML lacks as a function with a dummy body, and its meaning in a note.
        annotation = definition.getAnnotationString()
        if "wiki/Derivative" in annotation:
            return Call(RATE_OF, tuple(arguments))
        if "annotations/distribution" in annotation:
            raise InputError(f"{name}() draws a random number, which cannot be expressed. Use a parameter.")
        names = [definition.getArgument(position).getName() for position in range(len(arguments))]
        node = self(definition.getBody(), dict(zip(names, arguments, strict=True)), depth + 1)
        check_size(node)
        return node


def _children(tree: Any) -> list[Any]:
    """libsbml may hold a long sum or product as pairs within pairs."""
    waiting, found = [tree], []
    while waiting:
        part = waiting.pop()
        if part is tree or (part.getType() == tree.getType() in (libsbml.AST_PLUS, libsbml.AST_TIMES)):
            waiting += [part.getChild(position) for position in reversed(range(part.getNumChildren()))]
        else:
            found.append(part)
    return found


def _built_in(name: str, arguments: list[Node]) -> Node:
    if name in _SAME:
        return Call(_SAME[name], tuple(arguments))
    if name in _RELATIONS:
        return joined("and", (Call(_RELATIONS[name], pair) for pair in pairwise(arguments)))
    if name in _BY_FORMULA:
        meanings = dict(zip("ab", arguments, strict=False))
        return replaced(parse(_BY_FORMULA[name]), lambda each: meanings[each.name])
    match name, arguments:
        case "plus" | "times" | "and" | "or" | "min" | "max", _:
            return joined({"plus": "+", "times": "*"}.get(name, name), arguments)
        case "xor", _:
            return Call("mod", (joined("+", arguments), Number(2.0)))
        case "minus", [value]:
            return Call("neg", (value,))
        case "minus", [first, second]:
            return joined("+", [first, Call("neg", (second,))])
        case "divide", [first, second]:
            return Call("/", (first, second))
        case "power", [base, exponent]:
            return Call("exp", (exponent,)) if base == Number(math.e) else Call("^", (base, exponent))
        case "root", [value] | [Number(2), value]:
            return Call("sqrt", (value,))
        case "root", [degree, value]:
            return Call("^", (value, Call("/", (ONE, degree))))
        case "log", [value] | [Number(10), value]:
            return Call("log10", (value,))
        case "log", [base, value]:
            return Call("/", (Call("log", (value,)), Call("log", (base,))))
        case "piecewise", [value, condition, *rest]:
            return Call("where", (condition, value, _built_in(name, rest)))
        case "piecewise", _:
            return arguments[0] if arguments else ZERO
        case "factorial", [Number(count)] if count in range(100):
            return Number(float(math.factorial(int(count))))
    remedy = " Put a species in between, whose outflow is its size over the delay." if name == "delay" else ""
    raise InputError(f"{name}() cannot be expressed.{remedy}")


def joined(operator: str, parts: Iterable[Node]) -> Node:
    """One flat sum, product or the like, without the parts that change nothing."""
    neutral = {"+": ZERO, "or": ZERO, "*": ONE, "and": ONE}.get(operator)
    flat = [
        each
        for part in parts
        for each in (part.arguments if isinstance(part, Call) and part.function == operator else [part])
        if each != neutral
    ]
    return Call(operator, tuple(flat)) if len(flat) > 1 else flat[0] if flat else neutral or ZERO


def replaced(node: Node, meaning: Callable[[Name], Node]) -> Node:
    if not isinstance(node, Call):
        return meaning(node) if isinstance(node, Name) else node
    arguments = tuple(replaced(argument, meaning) for argument in node.arguments)
    if node.function == "/" and arguments[1] == ONE:
        return arguments[0]
    return joined(node.function, arguments) if node.function in "+*" else Call(node.function, arguments)
