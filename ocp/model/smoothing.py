"""The equations as Newton's method needs them: every kink that a decision moves is rounded off."""

import casadi as ca
import numpy as np
from numpy.random import default_rng

from ocp.model.equations import Equations
from ocp.model.functions import Array, column, evaluate, function, uses
from ocp.model.translate import Translator, blend
from ocp.problem.definition import Call


class SmoothTranslator(Translator):
    """Rounds each kink over the share `smoothing` of its own size, and leaves the far side exact:
    a rounded flow must not drain a compartment that is empty."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.smoothing = ca.SX.sym("smoothing")
        self.gaps: list[ca.SX] = []  # zero at the kink
        self.spans: list[ca.SX] = []  # a kink's size where the equations name none
        self.jumps: list[
            tuple[ca.SX, int]
        ] = []  # of each jump: what runs from -1 to 1 across it, its span's number
        self.kinks: list[tuple[ca.SX, int]] = []  # likewise for each rounded min, max or abs
        self.settles_kink = np.zeros(
            len(equations.path_names), dtype=bool
        )  # constraints that converged a kink
        # Any values serve to tell two expressions apart; wide ones reach both sides of a kink.
        random = default_rng(0)
        time, states, controls, chosen, fixed = (
            random.uniform(0.5, 1.5, (32, symbol.numel())) for symbol in equations.symbols.instant
        )
        states *= 10 ** random.uniform(-9, 9, (32, 1))
        self._probe = time, states, controls, chosen, fixed
        super().__init__(equations.definition, equations.symbols)
        for name, nodes in [("integral", equations.integral_nodes), ("peak", equations.peak_nodes)]:
            for node in nodes:
                self(Call(name, (node,)))

    def maximum(self, left: ca.SX, right: ca.SX) -> ca.SX:
        gap = left - right
        if not self._moves(gap):
            return ca.fmax(left, right)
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

    def compare(self, left: ca.SX, relation: str, right: ca.SX) -> ca.SX:
        gap = left - right if relation in (">", ">=") else right - left
        if relation in ("==", "!=") or not self._moves(gap):
            return super().compare(left, relation, right)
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
        near = gap / (4 * self.smoothing * self._size(gap))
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

    def _totals(self) -> ca.SX:
        return column(symbol for symbol, _ in [*self.integrals.values(), *self.peaks.values()])

    def _levels(self) -> ca.SX:
        return column([self.symbols.states, self.symbols.controls, self._totals()])

    def _moves(self, gap: ca.SX) -> bool:
        return bool(uses(gap, column([self.symbols.decided, self._totals()])).any())

    def _probed(self, expressions: list[ca.SX]) -> list[Array]:
        return evaluate(function("probe", self.symbols.instant, expressions), *self._probe)

    def _demanded_sign(self, gap: ca.SX) -> int:
        """+1 or -1 if a path constraint keeps the gap on that side of zero, else 0."""
        names = self.equations.path_names
        if not names or uses(gap, column([self.smoothing, self._totals()])).any():
            return 0
        gaps, left, right = self._probed([gap, *self.equations.path_sides])
        with np.errstate(all="ignore"):
            ratios = gaps / (left - right)
        for index, name in enumerate(names):
            ratio, relation = ratios[:, index], self.definition.constraints[name].relation
            if relation != "==" and np.isfinite(ratio).all() and np.allclose(ratio, ratio[0], 1e-6, 0):
                self.settles_kink[index] = True
                return int(np.sign(ratio[0])) * (-1 if relation == "<=" else 1)
        return 0

    def _size(self, gap: ca.SX) -> ca.SX:
        """The gap with every state at zero (a capacity, say); failing that, its span along a first guess."""
        span = ca.SX.sym("span")
        moving = column([self.symbols.decided, self._totals(), self.smoothing])
        at_zero = ca.substitute(
            gap, column([moving, *self.spans]), column([0] * moving.numel() + [1] * len(self.spans))
        )
        self.gaps.append(gap)
        self.spans.append(span)
        values = self._probed([at_zero])[0]
        if np.isfinite(values).all() and values.any() and uses(gap, self._levels()).any():
            return ca.if_else(at_zero != 0, ca.fabs(at_zero), span)
        return span
