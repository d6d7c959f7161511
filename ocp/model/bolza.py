"""The problem in the one standard form that every solver takes.

    minimise    row 0
    subject to  x' = rates(t, x, u, z),  x(0) = start(z),
                path(t, x, u, z) <= 0,  the other rows <= 0 or == 0,
    where       row = terminal(T, x(T), z) + the integral of running(t, x, u, z).

x holds only the live states. z holds the optimised parameters, then a bound on each peak, then each
integral that a row uses other than linearly. `path` has the user's constraints, then those that bound the
peaks, then those that keep the slacks of hinges above their arguments.
"""

from functools import cached_property

import casadi as ca
import numpy as np

from ocp.model.equations import Equations
from ocp.model.smoothing import SmoothTranslator
from ocp.model.symbolic.functions import Array, column, columns_of, function, pick, rows_using, uses
from ocp.model.symbolic.linear import coefficient, terms_of
from ocp.runtime.caches import cached

_SPARSE = 0.06  # of all pairs of states


@cached(16)
def bolza_of(equations: Equations) -> "Bolza":
    return Bolza(equations)


class Bolza:
    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        definition, symbols = equations.definition, equations.symbols
        self.time, self.controls, self.fixed = symbols.time, symbols.controls, symbols.fixed
        translate = SmoothTranslator(equations)

        def residual(name: str) -> ca.SX:
            constraint = definition.constraints[name]
            gap = translate(constraint.left) - translate(constraint.right)
            return -gap if constraint.relation == ">=" else gap

        objective = ca.sum1(column([0, *map(translate, definition.costs.values())]))
        rows = column([-objective if definition.maximize else objective, *map(residual, equations.end_names)])
        path = column(map(residual, equations.path_names))
        rates = translate.rates()
        start = column(map(translate, definition.states.values()))
        # In the order of the exact equations, whose runs give these their first values.
        integrals, integrands = columns_of(translate.integrals[node] for node in equations.integral_nodes)
        peaks, peaked = columns_of(translate.peaks[node] for node in equations.peak_nodes)
        self.smoothing, self.spans = translate.smoothing, column(translate.spans)
        self.passed, self.event_times = translate.passed, column(event.time for event in translate.events)
        rows = self.by_the_clock(rows)
        self.totals, self.integrals, self.peaks = rows, integrals, peaks  # the rows, as the user wrote them
        self.arguments = [*symbols.instant, integrals, peaks, self.smoothing, self.spans]
        self.gaps = function("gaps", self.arguments, [self.by_the_clock(column(translate.gaps))])

        self.used_peaks = uses(rows, peaks)
        peaks = pick(peaks, self.used_peaks)
        self.slacks, self.hinges = columns_of(translate.hinges)
        path = column([path, pick(peaked, self.used_peaks) - peaks, self.hinges - self.slacks])
        added = np.zeros(path.numel() - len(equations.path_names), dtype=bool)
        self.is_peak = np.isin(np.arange(path.numel()) - len(equations.path_names), range(peaks.numel()))
        self.is_hinge = np.arange(path.numel()) >= path.numel() - self.slacks.numel()
        needed = column([path, pick(integrands, uses(rows, integrals))])
        final = uses(rows, symbols.states)
        self.live = uses(column([needed, pick(rates, final)]), symbols.states)
        while (feeders := uses(pick(rates, self.live), symbols.states) & ~self.live).any():
            self.live |= feeders

        # A state that only counts, such as the dead, is an integral too.
        self.counters = final & ~self.live
        counts = ca.SX.sym("count", int(self.counters.sum()))
        rows = ca.substitute(rows, pick(symbols.states, self.counters), pick(start, self.counters) + counts)
        integrals = column([integrals, counts])
        integrands = column([integrands, pick(rates, self.counters)])

        self.states = pick(symbols.states, self.live)
        self.rates, self.start, self.path = pick(rates, self.live), pick(start, self.live), path
        moving = column([self.time, self.states, symbols.chosen, peaks, integrals])
        slopes = ca.horzsplit(ca.densify(ca.jacobian(rows, integrals))) if integrals.numel() else []
        self.lifted = np.array([uses(slope, moving).any() for slope in slopes], dtype=bool)
        lifted, linear = pick(integrals, self.lifted), pick(integrals, ~self.lifted)
        self.terminal = column([ca.substitute(rows, linear, ca.SX.zeros(linear.shape)), -lifted])
        running = ca.SX.zeros(rows.shape)
        for index in np.flatnonzero(~self.lifted):
            running += slopes[index] * integrands[index]
        self.running = column([running, pick(integrands, self.lifted)])
        self.unknowns = column([symbols.chosen, peaks, lifted])
        self.counter_slopes = ca.vertcat(ca.jacobian(rows, counts), ca.SX(lifted.numel(), counts.numel()))

        def equalities(names: list[str]) -> list[bool]:
            return [definition.constraints[name].relation == "==" for name in names]

        self.equal_rows = np.array([False, *equalities(equations.end_names), *[True] * lifted.numel()])
        self.equal_paths = np.array([*equalities(equations.path_names), *added], dtype=bool)
        self.settles_kink = np.r_[translate.settles_kink, added]
        self.on_controls = rows_using(path, self.controls)
        self.timed = rows_using(path, self.time, self.passed)
        # Rows that straight controls can meet exactly: linear in them, and free of all else that varies.
        self.straight_paths = ~self.timed & ~rows_using(path, self.states)
        if self.on_controls.any():
            self.straight_paths &= ~np.array(ca.which_depends(path, self.controls, 2, True))
        open_states = pick(self.states, rows_using(self.start, self.unknowns))
        self.open_at_start = rows_using(path, self.unknowns, self.passed, open_states)
        # The rounded jumps and kinks that the dynamics, the running costs or the path constraints go through.
        felt = uses(column([self.rates, self.running, path]), self.spans)
        self.jumps = column(jump for jump, span in translate.jumps if felt[span])
        self.kinks = column(kink for kink, span in translate.kinks if felt[span])
        self.has_kinks = bool(
            ca.depends_on(column([self.rates, self.running, path, self.terminal]), self.smoothing)
        )

    @cached_property
    def kept_positive(self) -> Array:
        """The states that a path constraint keeps from going below zero."""
        single = (terms_of(row) for row in ca.vertsplit(self.path) if len(ca.symvar(row)) == 1)
        rows = [terms for terms in single if len(terms) == 1]
        kept = [any(coefficient(terms, state) < 0 for terms in rows) for state in ca.vertsplit(self.states)]
        return np.array(kept, dtype=bool)

    @cached_property
    def coupling(self) -> ca.Sparsity:
        """Which states each state's rate uses."""
        return ca.jacobian_sparsity(self.rates, self.states)

    @property
    def is_sparse(self) -> bool:
        return bool(self.coupling.nnz() <= _SPARSE * self.coupling.numel())

    @cached_property
    def largest_part(self) -> int:
        """The most states that the dynamics couple to one another, directly or not."""
        return _largest_component(self.coupling)

    @cached_property
    def largest_block(self) -> int:
        """The same, with those that share a constraint or a curved cost."""
        rows = ca.jacobian_sparsity(column([self.path, self.terminal[1:, 0]]), self.states)
        slopes = ca.gradient(ca.sum1(self.running) + self.terminal[0], self.states)
        curvature = ca.jacobian_sparsity(slopes, self.states)
        return _largest_component(self.coupling + curvature + ca.mtimes(rows.T, rows))

    def by_the_clock(self, expression: ca.SX) -> ca.SX:
        """With the time, and not a mesh, telling whether each event has passed."""
        if not self.passed.numel():
            return expression
        return ca.substitute(expression, self.passed, self.time >= self.event_times)


def _largest_component(pattern: ca.Sparsity) -> int:
    _, _, starts = (pattern + pattern.T + ca.Sparsity.diag(pattern.size1())).scc()
    return int(np.diff(starts).max(initial=0))
