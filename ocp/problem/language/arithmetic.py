"""The value of an expression whose names are all known numbers."""

import math
import operator
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from ocp.problem.definition import Bounds, Definition, Name, Node, Number


def lambertw(value: Any) -> Any:
    """The principal branch's real part, of a number or an array."""
    from scipy import special  # slow to import, and seldom needed

    return special.lambertw(value).real


_FUNCTIONS: dict[str, Callable[..., float]] = {
    "+": lambda *terms: sum(terms),
    "*": lambda *factors: math.prod(factors),
    "-": operator.sub,
    "/": operator.truediv,
    "^": math.pow,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "and": lambda *conditions: all(conditions),
    "or": lambda *conditions: any(conditions),
    "not": operator.not_,
    "neg": operator.neg,
    "abs": abs,
    "min": lambda *values: min(values),
    "max": lambda *values: max(values),
    "lambertw": lambda value: lambertw(value) if value >= -1 / math.e else math.nan,
    "mod": operator.mod,
    "sign": lambda value: (value > 0) - (value < 0),
    **{name: getattr(math, name) for name in ("exp", "log", "log10", "sqrt", "floor", "ceil")},
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "atan2")},
    **{name: getattr(math, name) for name in ("sinh", "cosh", "tanh")},
}


def is_arithmetic(function: str) -> bool:
    return function == "where" or function in _FUNCTIONS


def evaluate(node: Node, values: Mapping[str, float]) -> float:
    """NaN where the arithmetic fails. The branch of `where` that is not taken may be undefined."""
    if isinstance(node, Number):
        return node.value
    if isinstance(node, Name):
        return values[node.name]
    arguments = [evaluate(argument, values) for argument in node.arguments]
    if node.function == "where":
        return math.nan if math.isnan(arguments[0]) else arguments[1 if arguments[0] else 2]
    if any(map(math.isnan, arguments)):
        return math.nan
    try:
        return float(_FUNCTIONS[node.function](*arguments))
    except (ArithmeticError, ValueError):
        return math.nan


def fixed_values(definition: Definition) -> dict[str, float]:
    """The parameters and initial values that are known before solving."""
    values = dict(definition.numbers)
    for name, node in (definition.derived | definition.states).items():
        with suppress(KeyError):  # it uses a parameter that the optimiser chooses
            values[name] = evaluate(node, values)
    return values


def latest_end(definition: Definition) -> float:
    end = definition.end.upper if isinstance(definition.end, Bounds) else definition.end
    return math.inf if end is None else evaluate(end, fixed_values(definition))
