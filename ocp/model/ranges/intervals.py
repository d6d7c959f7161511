"""Interval arithmetic (Moore 1966): bounds on an expression over whole ranges of its names.

The bounds may be too wide but, rounding aside, never too narrow. So they prove what sampling can only
suggest: that a rate is never negative, or that nothing happens between two times.
"""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ocp.problem.definition import Name, Node, Number, Series
from ocp.problem.language.arithmetic import lambertw
from ocp.problem.language.dependencies import Expressions


class Interval(NamedTuple):
    """Numbers, or arrays that broadcast."""

    low: Any
    high: Any


def point(value: Any) -> Interval:
    return Interval(value, value)


class Enclosure:
    """Call it with an expression. The names that have no range must be `fixed`, or named expressions."""

    def __init__(
        self, expressions: Expressions, fixed: Mapping[str, float], ranges: Mapping[str, Interval]
    ) -> None:
        self._expressions, self._fixed, self._known = expressions, fixed, dict(ranges)

    def __call__(self, node: Node) -> Interval:
        with np.errstate(all="ignore"):
            low, high = self._of(node)
        return Interval(np.fmax(low, -np.inf), np.fmin(high, np.inf))  # no number means no bound

    def _of(self, node: Node) -> Interval:
        if isinstance(node, Number):
            return point(node.value)
        if isinstance(node, Name):
            return self._name(node)
        return _RULES[node.function](*map(self._of, node.arguments))

    def _name(self, node: Name) -> Interval:
        if node.name in self._fixed:
            return point(self._fixed[node.name])
        if node.name not in self._known:
            if series := self._expressions.definition.series.get(node.name):
                self._known[node.name] = _series(series, self._known["t"])
            # In dependency order, which keeps the recursion as shallow as one expression.
            for name in self._expressions.needed_by([node], besides=self._known):
                self._known[name] = self._of(self._expressions.named[name])
        return self._known[node.name]


def _series(series: Series, time: Interval) -> Interval:
    times, values = np.array(series.times), np.array(series.values)
    early, late = np.broadcast_arrays(*time)
    first, last = np.searchsorted(times, early, "right"), np.searchsorted(times, late, "right")
    ends = [values[(row - 1).clip(0)] for row in (first, last)]
    if not series.steps:
        ends = [np.interp(end, times, values) for end in (early, late)]
    rows, padded = np.stack([first, last], axis=-1).ravel(), np.r_[values, 0]

    def extreme(pick: np.ufunc) -> Any:
        within = pick.reduceat(padded, rows)[::2].reshape(first.shape)
        return pick(pick(*ends), np.where(last > first, within, ends[0]))

    return Interval(extreme(np.minimum), extreme(np.maximum))


def _hull(*values: Any) -> Interval:
    """A value that is no number, as zero times infinity is, is left out."""
    return Interval(reduce(np.fmin, values), reduce(np.fmax, values))


def _choose(condition: Any, yes: Interval, no: Interval) -> Interval:
    return Interval(np.where(condition, yes.low, no.low), np.where(condition, yes.high, no.high))


def _rising(
    function: Callable[..., Any], least: float = -np.inf, most: float = np.inf
) -> Callable[..., Interval]:
    """The rule for a function that rises in each argument, on its domain."""
    return lambda *parts: Interval(
        *(function(*(np.minimum(np.maximum(part[side], least), most) for part in parts)) for side in (0, 1))
    )


def _sum(*terms: Interval) -> Interval:
    return Interval(sum(term.low for term in terms), sum(term.high for term in terms))


def _negative(x: Interval) -> Interval:
    return Interval(-x.high, -x.low)


def _product(x: Interval, y: Interval) -> Interval:
    if x.low is x.high:
        x, y = y, x
    if y.low is not y.high:
        return _hull(*(a * b for a, b in product(x, y)))
    if isinstance(y.low, float) and y.low == 0:
        return y
    return point(x.low * y.low) if x.low is x.high else _hull(x.low * y.low, x.high * y.low)


def _reciprocal(x: Interval) -> Interval:
    if x.low is x.high:
        return point(np.divide(1.0, x.low))
    inverse = Interval(np.where(x.high == 0, -np.inf, np.divide(1.0, x.high)), np.divide(1.0, x.low + 0.0))
    return _choose((x.low < 0) & (x.high > 0), Interval(-np.inf, np.inf), inverse)


def _absolute(x: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(x.low, -x.high), 0), np.maximum(-x.low, x.high))


def _power(base: Interval, exponent: Interval) -> Interval:
    whole = (exponent.low == exponent.high) & (np.floor(exponent.low) == exponent.low)
    odd = whole & (np.mod(exponent.low, 2) == 1)
    # A negative base has only whole powers, and the even ones are those of its size.
    base = _choose(odd, base, _choose(whole, _absolute(base), _rising(np.positive, 0)(base)))
    found = _hull(*(np.power(a, b, dtype=float) for a, b in product(base, exponent)))
    return _choose(
        odd & (exponent.low < 0) & (base.low < 0) & (base.high >= 0), Interval(-np.inf, np.inf), found
    )


def _reaches(x: Interval, phase: float, period: float) -> Any:
    return np.floor((x.high - phase) / period) >= np.ceil((x.low - phase) / period)


def _cosine(x: Interval) -> Interval:
    ends = _hull(np.cos(x.low), np.cos(x.high))
    return Interval(
        np.where(_reaches(x, math.pi, math.tau), -1, ends.low),
        np.where(_reaches(x, 0, math.tau), 1, ends.high),
    )


def _tangent(x: Interval) -> Interval:
    return _choose(_reaches(x, math.pi / 2, math.pi), Interval(-np.inf, np.inf), _rising(np.tan)(x))


def _angle(y: Interval, x: Interval) -> Interval:
    on_cut = (x.low <= 0) & (y.low <= 0) & (y.high >= 0)
    return _choose(on_cut, Interval(-math.pi, math.pi), _hull(*(np.arctan2(a, b) for a, b in product(y, x))))


def _modulo(x: Interval, period: Interval) -> Interval:
    turns = _hull(*(np.floor(np.divide(a, b)) for a, b in product(x, period)))
    within = _sum(x, _negative(_product(period, turns)))
    return _choose(turns.low == turns.high, within, _hull(0.0, *period))


def _less(x: Interval, y: Interval) -> Interval:
    return Interval(1.0 * (x.high < y.low), 1.0 * (x.low < y.high))


def _opposite(truth: Interval) -> Interval:
    return Interval(1 - truth.high, 1 - truth.low)


def _differs(x: Interval, y: Interval) -> Interval:
    return _rising(np.maximum)(_less(x, y), _less(y, x))


def _truth(x: Interval) -> Interval:
    return _differs(x, point(0.0))


def _where(condition: Interval, yes: Interval, no: Interval) -> Interval:
    truth = _truth(condition)
    return _choose(truth.low == 1, yes, _choose(truth.high == 0, no, _hull(*yes, *no)))


_RULES: dict[str, Callable[..., Interval]] = {
    "+": _sum,
    "-": lambda x, y: _sum(x, _negative(y)),
    "neg": _negative,
    "*": lambda *factors: reduce(_product, factors),
    "/": lambda x, y: _product(x, _reciprocal(y)),
    "^": _power,
    "abs": _absolute,
    "min": lambda *parts: reduce(_rising(np.minimum), parts),
    "max": lambda *parts: reduce(_rising(np.maximum), parts),
    "hinge": _rising(np.maximum),
    "<": _less,
    ">": lambda x, y: _less(y, x),
    "<=": lambda x, y: _opposite(_less(y, x)),
    ">=": lambda x, y: _opposite(_less(x, y)),
    "==": lambda x, y: _opposite(_differs(x, y)),
    "!=": _differs,
    "not": lambda x: _opposite(_truth(x)),
    "and": lambda *parts: reduce(_rising(np.minimum), map(_truth, parts)),
    "or": lambda *parts: reduce(_rising(np.maximum), map(_truth, parts)),
    "where": _where,
    "cos": _cosine,
    "sin": lambda x: _cosine(_sum(x, point(-math.pi / 2))),
    "tan": _tangent,
    "cosh": lambda x: _rising(np.cosh)(_absolute(x)),
    "asin": _rising(np.arcsin, -1, 1),
    "acos": lambda x: _sum(point(math.pi / 2), _negative(_rising(np.arcsin, -1, 1)(x))),
    "atan": _rising(np.arctan),
    "atan2": _angle,
    "mod": _modulo,
    "lambertw": _rising(lambertw, -1 / math.e),
    **{name: _rising(getattr(np, name), 0) for name in ("log", "log10", "sqrt")},
    **{name: _rising(getattr(np, name)) for name in ("exp", "tanh", "sinh", "floor", "ceil", "sign")},
}
