"""What the multipliers say: costates, prices of constraints, sensitivities and Pontryagin's conditions."""

from functools import cached_property

import casadi as ca
import numpy as np

from ocp.model.functions import Array, call, evaluate, function
from ocp.model.model import Box
from ocp.solvers.collocation.estimates import rebalanced
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.kernels import kernels_of

_ON_BOUND = 1e-4


class Multipliers:
    """Each derivative is of the user's objective, in the user's units."""

    def __init__(self, iterate: Iterate) -> None:
        self.iterate, self.frame, self.model = iterate, iterate.frame, iterate.frame.model
        self.worth = self.model.sign * self.frame.row_sizes[0]
        kernels = kernels_of(self.frame)
        self.hamiltonian, self.slopes = iterate.conditions[3][..., 0], iterate.conditions[4]
        self.drift, self.by_unknowns, self.by_fixed = evaluate(kernels.drifts, *iterate.arguments())
        last = iterate.end / self.frame.time_unit, iterate.states[-1, -1], iterate.unknowns
        closing = call(kernels.closing, *last, iterate.costates[0, 0], iterate.prices, self.frame.vector)
        self.final_costates, by_end, self.unknowns_at_ends, self.fixed_at_ends, self.counters = closing
        self.end_slope = self.hamiltonian[-1, -1] + by_end[0]

    def costates(self, times: Array) -> dict[str, Array]:
        """d objective / d state, at each time."""
        states, _, costates, _ = self.iterate.at(times)
        bolza = self.frame.bolza
        table = np.zeros((len(times), len(bolza.live)))
        table[:, bolza.live] = self.worth * costates / self.frame.slope(states)
        table[:, bolza.counters] = self.model.sign * self.counters
        return {
            f"costate_{name}": values
            for name, values in zip(self.model.symbols.state_names, table.T, strict=True)
        }

    def prices(self) -> dict[str, float]:
        """d objective / d (right side) of each constraint."""
        equations, constraints = self.model.equations, self.model.definition.constraints
        paths = self.iterate.integral(self.iterate.loads) / self.frame.path_sizes
        ends = (self.iterate.prices / self.frame.row_sizes)[1:]
        found = dict(zip(equations.path_names, paths, strict=False)) | dict(
            zip(equations.end_names, ends, strict=False)
        )
        return {
            name: float(self.worth * price * (1 if constraints[name].relation == ">=" else -1))
            for name, price in found.items()
        }

    def sensitivities(self) -> dict[str, float]:
        """d objective / d parameter: the Lagrangian's own derivative, by the envelope theorem."""
        iterate, frame, model = self.iterate, self.frame, self.model
        slopes = iterate.integral(self.by_fixed) + self.fixed_at_ends + self._by_breaks()

        chosen = len(model.chosen.lower)
        by_chosen = (iterate.integral(self.by_unknowns) + self.unknowns_at_ends) / frame.unknown_unit
        sides = zip(
            _on_bounds(iterate.controls, frame.control_bounds),
            _on_bounds(iterate.unknowns, frame.unknown_bounds),
            self._end_on_bounds,
            call(model.equations.bound_slopes, model.fixed),
            strict=True,
        )
        for controls, unknowns, end, moves in sides:
            pulls = iterate.integral(self.slopes * controls) / frame.control_unit
            pulls = np.r_[pulls, (by_chosen * unknowns)[:chosen], self.end_slope * end / frame.time_unit]
            slopes = slopes + moves.reshape(len(slopes), len(pulls)) @ pulls
        found = zip(model.definition.numbers, self.worth * slopes, strict=False)
        return {name: float(slope) + 0.0 for name, slope in found if np.isfinite(slope)}

    def pontryagin(self) -> dict[str, float]:
        """Residuals of the necessary conditions, without units; each is 0 where its condition holds."""
        iterate, bounds = self.iterate, self.frame.control_bounds
        duration = iterate.steps.sum()
        slopes = rebalanced(iterate, iterate.arguments(), iterate.conditions[2], self.slopes)[0]
        stepped = (iterate.controls - duration * slopes).clip(bounds.lower, bounds.upper)
        stationarity = iterate.integral(np.abs(stepped - iterate.controls)).max(initial=0) / duration

        mismatch = np.abs(iterate.costates[-1, -1] - self.final_costates).max(initial=0)
        transversality = mismatch / max(np.abs(iterate.costates).max(initial=0), 1e-12)

        # H changes only through its own dependence on time, and is -d(terminal)/dT at a free end.
        means, rises = (
            self.hamiltonian @ iterate.weights,
            iterate.steps * (self.drift[..., 0] @ iterate.weights),
        )
        within = iterate.steps * ((self.drift[..., 0] * (1 - iterate.fractions)) @ iterate.weights)
        changes = np.diff(means - within) - rises[:-1]
        times, jumps = self.model.breaks(iterate.end)
        changes[np.isin(iterate.edges[1:-1], times[jumps])] = 0
        level = np.r_[0, np.cumsum(changes)]
        residual = np.abs(level - np.median(level)) @ iterate.steps
        if not any(self._end_on_bounds):
            residual += abs(self.end_slope) * duration
        residuals = {"stationarity": stationarity, "transversality": transversality, "hamiltonian": residual}
        return {name: float(value) for name, value in residuals.items() if np.isfinite(value)}

    @cached_property
    def _end_on_bounds(self) -> tuple[bool, bool]:
        early, late = (
            abs(self.iterate.end - bound) <= _ON_BOUND * self.iterate.end
            for bound in (self.model.earliest_end, self.model.latest_end)
        )
        return early and not late, late

    def _by_breaks(self) -> Array:
        """A parameter that moves a jump in time trades one side's Hamiltonian for the other's."""
        equations, iterate = self.model.equations, self.iterate
        slopes = np.zeros(len(self.model.fixed))
        if not any(equations.timer_jumps):
            return slopes
        time, fixed = equations.symbols.time, equations.symbols.fixed
        gaps = equations.timers(time, fixed)
        timers = function(
            "timers", [time, fixed], [gaps, ca.jacobian(gaps, time), ca.jacobian(gaps, fixed).T]
        )
        for edge in np.flatnonzero(np.isin(iterate.edges, self.model.breaks(iterate.end)[0])):
            gap, by_time, by_fixed = call(timers, iterate.edges[edge], self.model.fixed)
            crossing = np.flatnonzero(
                equations.timer_jumps & (np.abs(gap) < 1e-9 * np.abs(by_time) * iterate.end)
            )
            for index in crossing[:1]:
                jump = (self.hamiltonian[edge - 1, -1] - self.hamiltonian[edge, 0]) / self.frame.time_unit
                slopes -= jump * by_fixed.reshape(len(gap), -1)[index] / by_time[index]
        return slopes


def _on_bounds(values: Array, box: Box) -> tuple[Array, Array]:
    upper = values > box.upper - _ON_BOUND
    return (values < box.lower + _ON_BOUND) & ~upper, upper
