"""Expressions to CasADi symbols."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import casadi as ca
import numpy as np

from ocp.model.ranges.timeline import LONG_SERIES
from ocp.model.symbolic.functions import column
from ocp.problem.definition import Call, Definition, Name, Node, Number, Series
from ocp.runtime.caches import cached
from ocp.runtime.deadline import keep_time


def lambertw(x: ca.SX) -> ca.SX:
    """The principal branch: Winitzki's starting values, then Halley's steps to machine precision."""
    negative, positive = ca.fmin(x, 0), ca.log1p(ca.fmax(x, 0))
    root = ca.sqrt(2 + 2 * math.e * negative)
    below = math.e * negative / (1 + root / (1 + root * (1 / (math.e - 1) - math.sqrt(0.5))))
    w = below + positive * (1 - ca.log1p(positive) / (2 + positive))
    for _ in range(3):
        residual = w - x * ca.exp(-w)
        w -= residual / (w + 1 - (w + 2) * residual / (2 * w + 2))
    return w


def _binary(operation: int) -> Callable[..., ca.SX]:
    # CasADi's own operators try every overload first, which takes twenty times as long.
    return lambda *arguments: reduce(partial(ca.SX.binary, operation), arguments)


_SMOOTH: dict[str, Callable[..., Any]] = {
    "+": _binary(ca.OP_ADD),
    "*": _binary(ca.OP_MUL),
    "-": _binary(ca.OP_SUB),
    "/": _binary(ca.OP_DIV),
    "^": operator.pow,
    "neg": partial(ca.SX.unary, ca.OP_NEG),
    "lambertw": lambertw,
    **{name: getattr(ca, name) for name in ("exp", "log", "log10", "sqrt", "sinh", "cosh", "tanh")},
    **{name: getattr(ca, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "atan2")},
}
_RELATIONS = {"<": ca.lt, "<=": ca.le, ">": ca.gt, ">=": ca.ge, "==": ca.eq, "!=": ca.ne}
_CONDITIONS = {*_RELATIONS, "and", "or", "not"}


def blend(truth: ca.SX, yes: ca.SX, no: ca.SX) -> ca.SX:
    """`where` for a truth between 0 and 1. A branch that is not taken may be no number at all."""
    return ca.if_else(truth != 0, truth * yes, 0) + ca.if_else(truth != 1, (1 - truth) * no, 0)


def _looked_up(series: Series, time: ca.SX) -> ca.SX:
    """By bisection in a table, since a sum over its rows would be slow."""
    times, rows = list(series.times), np.arange(len(series.times), dtype=float).tolist()
    time = ca.fmin(ca.fmax(time, times[0]), times[-1])
    if not series.steps:
        return _table(series.times, series.values)(time)
    return _table(tuple(rows), series.values)(ca.floor(_table(series.times, tuple(rows))(time)))


@cached(64)
def _table(points: tuple[float, ...], values: tuple[float, ...]) -> ca.Function:
    return ca.interpolant("series", "linear", [list(points)], list(values), {"lookup_mode": ["binary"]})


class Symbols:
    """The unknowns of a definition. `fixed` holds its numbers, then its constant prescribed controls."""

    def __init__(self, definition: Definition) -> None:
        self.state_names = list(definition.states)
        self.control_names = definition.optimised_controls
        self.chosen_names = list(definition.chosen)
        self.fixed_names = list(fixed_values(definition))
        self.time = ca.SX.sym("t")
        self.states = ca.SX.sym("x", len(self.state_names))
        self.controls = ca.SX.sym("u", len(self.control_names))
        self.chosen = ca.SX.sym("z", len(self.chosen_names))
        self.fixed = ca.SX.sym("p", len(self.fixed_names))
        self.decided = column([self.states, self.controls, self.chosen])
        self.instant = [self.time, self.states, self.controls, self.chosen, self.fixed]
        names = ["t", *self.state_names, *self.control_names, *self.chosen_names, *self.fixed_names]
        self.by_name = dict(zip(names, ca.vertsplit(column(self.instant)), strict=True))


def fixed_values(definition: Definition) -> dict[str, float]:
    """What stays symbolic in the functions, so that one build serves any values."""
    constants = {name: node.value for name, node in definition.controls.items() if isinstance(node, Number)}
    return definition.numbers | constants


class Translator:
    """Translates exactly. In what it returns, t, states and controls outside an integral or a peak
    stand for their final values; each integral and peak is a symbol of its own."""

    def __init__(self, definition: Definition, symbols: Symbols) -> None:
        self.definition, self.symbols = definition, symbols
        self.known: dict[str, ca.SX] = dict(symbols.by_name)
        self.integrals: dict[Node, tuple[ca.SX, ca.SX]] = {}  # argument -> symbol, expression
        self.peaks: dict[Node, tuple[ca.SX, ca.SX]] = {}
        self._named = definition.named
        # In dependency order, which keeps the recursion as shallow as one expression.
        for name in self._named:
            keep_time()
            self(Name(name))

    def __call__(self, node: Node) -> ca.SX:
        match node:
            case Number(value):
                return ca.SX(value)
            case Name(name):
                if name not in self.known:
                    series = self.definition.series.get(name)
                    self.known[name] = self._series(series) if series else self(self._named[name])
                return self.known[name]
        return self._call(node)

    def rates(self) -> ca.SX:
        """The derivative of each state."""
        rates = {name: ca.SX(0) for name in self.definition.states}
        for name, node in self.definition.derivatives.items():
            rates[name] = self(node)
        for flow in self.definition.flows:
            keep_time()
            rate = self(flow.rate)
            if flow.source is not None:
                rates[flow.source] = _SMOOTH["-"](rates[flow.source], rate)
            if flow.target is not None:
                rates[flow.target] = _SMOOTH["+"](rates[flow.target], rate)
        return column(rates.values())

    def integral(self, argument: Node) -> tuple[ca.SX, ca.SX]:
        """Its symbol, and the argument's expression."""
        if argument not in self.integrals:
            self.integrals[argument] = ca.SX.sym("integral"), self(argument)
        return self.integrals[argument]

    def peak(self, argument: Node) -> tuple[ca.SX, ca.SX]:
        if argument not in self.peaks:
            self.peaks[argument] = ca.SX.sym("peak"), self(argument)
        return self.peaks[argument]

    def maximum(self, left: ca.SX, right: ca.SX) -> ca.SX:
        return ca.fmax(left, right)

    def hinge(self, left: ca.SX, right: ca.SX) -> ca.SX:
        return self.maximum(left, right)

    def compare(self, left: ca.SX, relation: str, right: ca.SX) -> ca.SX:
        return _RELATIONS[relation](left, right)

    def floor(self, value: ca.SX) -> ca.SX:
        return ca.floor(value)

    def select(self, truth: ca.SX, yes: ca.SX, no: ca.SX) -> ca.SX:
        return ca.if_else(truth, yes, no)

    def _truth(self, node: Node) -> ca.SX:
        meaning = self._named.get(node.name) if isinstance(node, Name) else node
        is_condition = isinstance(meaning, Call) and meaning.function in _CONDITIONS
        return self(node) if is_condition else ca.ne(self(node), 0)

    def _call(self, node: Call) -> ca.SX:
        name, first = node.function, node.arguments[0]
        if name in ("integral", "peak"):
            return (self.integral if name == "integral" else self.peak)(first)[0]
        # Logic as arithmetic, so that it also serves truths between 0 and 1.
        if name == "not":
            return 1 - self._truth(first)
        if name == "and":
            return reduce(operator.mul, map(self._truth, node.arguments))
        if name == "or":
            return 1 - reduce(operator.mul, (1 - self._truth(part) for part in node.arguments))
        if name == "where":
            return self.select(self._truth(first), *map(self, node.arguments[1:]))
        values = [self(argument) for argument in node.arguments]
        if name == "final":
            return values[0]
        if name == "max":
            return reduce(self.maximum, values)
        if name == "hinge":
            return self.hinge(*values)
        if name == "min":
            return -reduce(self.maximum, [-value for value in values])
        if name == "abs":
            return self.maximum(values[0], -values[0])
        if name == "sign":
            return self.compare(values[0], ">", ca.SX(0)) - self.compare(values[0], "<", ca.SX(0))
        if name == "floor":
            return self.floor(values[0])
        if name == "ceil":
            return -self.floor(-values[0])
        if name == "mod":
            return values[0] - values[1] * self.floor(values[0] / values[1])
        if name in _RELATIONS:
            return self.compare(values[0], name, values[1])
        return _SMOOTH[name](*values)

    def _series(self, series: Series) -> ca.SX:
        time, times, values = self.symbols.time, np.array(series.times), np.array(series.values)
        changes = np.diff(values)
        if not len(changes):
            return ca.SX(values[0])
        if len(times) > LONG_SERIES:
            return _looked_up(series, time)
        if series.steps:
            shares = ca.ge(time, ca.DM(times[1:]))
        else:
            shares = ca.fmin(ca.fmax((time - ca.DM(times[:-1])) / ca.DM(np.diff(times)), 0), 1)
        return values[0] + ca.dot(ca.SX(ca.DM(changes)), shares)


class SlidingTranslator(Translator):
    """Spreads each jump in the states over 1e-7 of its threshold. A state that both sides push onto the
    threshold then slides along it, where the exact equations would switch without end."""

    has_thresholds = False

    def compare(self, left: ca.SX, relation: str, right: ca.SX) -> ca.SX:
        if relation in ("==", "!=") or not ca.depends_on(left - right, self.symbols.states):
            return super().compare(left, relation, right)
        self.has_thresholds = True
        gap = left - right if ">" in relation else right - left
        width = 1e-7 * ca.fmax(ca.fabs(left), ca.fabs(right))
        exact = super().compare(left, relation, right)
        return ca.if_else(ca.fabs(gap) < width, 0.5 + gap / (2 * width), exact)

    def select(self, truth: ca.SX, yes: ca.SX, no: ca.SX) -> ca.SX:
        return blend(truth, yes, no)
