"""The equations as Newton's method needs them: every kink that a decision moves is rounded off."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.random import default_rng

from ocp.model.equations import Equations
from ocp.model.symbolic.functions import column, evaluate, function, uses
from ocp.model.symbolic.linear import Terms, coefficient, ratio, symbols_of, terms_of
from ocp.model.translate import Translator, blend
from ocp.problem.definition import Call


@dataclass(frozen=True)
class Event:
    """A time that optimised parameters set. It needs no rounding, as an edge of the mesh moves with it."""

    time: ca.SX
    passed: ca.SX  # a symbol that is 1 from then on, and 0 before
    terms: Terms  # of t less that time


class SmoothTranslator(Translator):
    """Rounds each kink over the share `smoothing` of its own size, and leaves the far side exact:
    a rounded flow must not drain a compartment that is empty."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.smoothing = ca.SX.sym("smoothing")
        self.gaps: list[ca.SX] = []  # zero at the kink
        self.spans: list[ca.SX] = []  # a kink's size where the equations name none
        # Of each jump: what runs from -1 to 1 across it, and its span's number.
        self.jumps: list[tuple[ca.SX, int]] = []
        self.kinks: list[tuple[ca.SX, int]] = []  # likewise for each rounded min, max or abs
        self.hinges: list[tuple[ca.SX, ca.SX]] = []  # a slack, and what it stands for the positive part of
        self.events: list[Event] = []
        # The constraints that keep the trajectory on one side of a kink.
        self.settles_kink = np.zeros(len(equations.path_names), dtype=bool)
        super().__init__(equations.definition, equations.symbols)
        for name, nodes in [("integral", equations.integral_nodes), ("peak", equations.peak_nodes)]:
            for node in nodes:
                self(Call(name, (node,)))

    def maximum(self, left: ca.SX, right: ca.SX) -> ca.SX:
        gap = left - right
        if not self._moves(gap):
            return ca.fmax(left, right)
        if (positive := self._by_event(gap)) is not None:
            return ca.if_else(positive, left, right)
        if side := self._demanded_sign(gap):
            return left if side > 0 else right
        size = self._size(gap)
        near = gap / size
        self.kinks.append((near / self.smoothing, len(self.spans) - 1))
        lift = self.smoothing**2 / (ca.sqrt(near**2 + self.smoothing**2) + ca.fabs(near))
        window = ca.fmax(1 - near**2, 0) ** 3
        rounded = (left + right + size * ca.sqrt(near**2 + self.smoothing**2)) / 2
        # The two agree; the first has the right curvature on the kink itself.
        return ca.if_else(gap == 0, rounded, ca.fmax(left, right) + size * lift * window / 2)

    def hinge(self, left: ca.SX, right: ca.SX) -> ca.SX:
        gap = left - right
        if self._demanded_sign(gap):
            return self.maximum(left, right)
        slack, size = ca.SX.sym("slack"), self._size(gap)
        self.hinges.append((slack, gap / size))
        return right + size * slack

    def compare(self, left: ca.SX, relation: str, right: ca.SX) -> ca.SX:
        gap = left - right if relation in (">", ">=") else right - left
        if relation in ("==", "!=") or not self._moves(gap):
            return super().compare(left, relation, right)
        if (positive := self._by_event(gap)) is not None:
            return positive
        # "While S > 0": the flow must have stopped when S is zero, and not only soon after.
        if (left.is_zero() or right.is_zero()) and (left.is_symbolic() or right.is_symbolic()):
            state = left + right
            if self._is_compartment(state):
                near = state / (self.smoothing * self._size(state))
                self.jumps.append((near / 2, len(self.spans) - 1))
                present = ca.tanh(near)
                return present if right.is_zero() == (relation in (">", ">=")) else 1 - present
        if side := self._demanded_sign(gap):
            return ca.SX(float(side > 0))
        return self._step(gap / self._size(gap))

    def floor(self, value: ca.SX) -> ca.SX:
        if not self._moves(value):
            return ca.floor(value)
        nearest = ca.floor(value + 0.5)
        self._size(value)  # each jump has a span, though this one's size is 1
        return nearest - 1 + self._step(value - nearest)

    def _step(self, gap: ca.SX) -> ca.SX:
        """From 0 to 1 as the gap, a share of its size, passes zero. It has two continuous derivatives."""
        near = gap / (4 * self.smoothing)
        self.jumps.append((near, len(self.spans) - 1))
        near = ca.fmin(ca.fmax(near, -1), 1)
        return 0.5 + near * (15 - 10 * near**2 + 3 * near**4) / 16

    def select(self, truth: ca.SX, yes: ca.SX, no: ca.SX) -> ca.SX:
        if not ca.depends_on(truth, self.smoothing):
            return ca.if_else(truth, yes, no)
        return blend(truth, yes, no)

    def _is_compartment(self, symbol: ca.SX) -> bool:
        return any(
            flow.source and ca.is_equal(self.known[flow.source], symbol) for flow in self.definition.flows
        )

    @property
    def passed(self) -> ca.SX:
        return column(event.passed for event in self.events)

    def _totals(self) -> ca.SX:
        return column(symbol for symbol, _ in [*self.integrals.values(), *self.peaks.values()])

    def _levels(self) -> ca.SX:
        return column([self.symbols.states, self.symbols.controls, self._totals()])

    def _moves(self, gap: ca.SX) -> bool:
        return bool(uses(gap, column([self.symbols.decided, self._totals(), self.passed])).any())

    def _by_event(self, gap: ca.SX) -> ca.SX | None:
        """Whether the gap is positive, if it is a multiple of t less a function of the parameters."""
        time = self.symbols.time
        if not uses(gap, time)[0] or uses(gap, column([self._levels(), self.smoothing, self.passed])).any():
            return None
        terms = terms_of(gap)
        slope = coefficient(terms, time)
        if not slope or sum(uses(term, time)[0] for term, _ in terms) > 1:
            return None
        event = next((event for event in self.events if ratio(terms, event.terms)), None)
        if event is None:
            event = Event(-ca.substitute(gap, time, 0) / slope, ca.SX.sym("passed"), terms)
            self.events.append(event)
        return event.passed if slope > 0 else 1 - event.passed

    @cached_property
    def _limits(self) -> dict[frozenset[int], list[tuple[int, Terms]]]:
        """By their symbols, the path inequalities: the number of each, and its left side less the right."""
        equations, found = self.equations, defaultdict(list)
        for index, gap in enumerate(ca.vertsplit(equations.path_sides.left - equations.path_sides.right)):
            if self.definition.constraints[equations.path_names[index]].relation != "==":
                found[symbols_of(gap)].append((index, terms_of(gap)))
        return found

    def _demanded_sign(self, gap: ca.SX) -> int:
        """+1 or -1 if a path constraint keeps the gap on that side of zero, else 0."""
        for index, limit in self._limits.get(symbols_of(gap), []):
            if factor := ratio(terms_of(gap), limit):
                self.settles_kink[index] = True
                relation = self.definition.constraints[self.equations.path_names[index]].relation
                return int(np.sign(factor)) * (-1 if relation == "<=" else 1)
        return 0

    def _size(self, gap: ca.SX) -> ca.SX:
        """The gap with every state at zero (a capacity, say); failing that, its span along a first guess."""
        span = ca.SX.sym("span")
        moving = column([self.symbols.decided, self._totals(), self.smoothing, self.passed])
        at_zero = ca.substitute(
            gap, column([moving, *self.spans]), column([0] * moving.numel() + [1] * len(self.spans))
        )
        self.gaps.append(gap)
        self.spans.append(span)
        # Any values of the parameters show whether that is a number, and not always zero.
        trial = (default_rng(0).uniform(0.5, 1.5, (8, symbol.numel())) for symbol in self.symbols.instant)
        (values,) = evaluate(function("at_zero", self.symbols.instant, [at_zero]), *trial)
        if np.isfinite(values).all() and values.any() and uses(gap, self._levels()).any():
            # A span is positive, so it adds nothing here. It stays as the mark of what depends on this kink.
            return ca.if_else(at_zero != 0, ca.fabs(at_zero) + ca.fmin(span, 0), span)
        return span
