"""What the multipliers say: costates, shadow prices, sensitivities and Pontryagin's conditions."""

from functools import cached_property

import casadi as ca
import numpy as np

from ocp.model.ranges.bounds import Box
from ocp.model.symbolic.functions import Array, call, column, evaluate, function
from ocp.solvers.nlp.iterate import Iterate, times_inside
from ocp.solvers.nlp.stationarity import pointwise_slopes
from ocp.solvers.nlp.tuning import NLP
from ocp.verification.sensitivities import jump_slopes


class Multipliers:
    """Each derivative is of the user's objective, in the user's units."""

    def __init__(self, iterate: Iterate) -> None:
        self.iterate, self.scaling, self.model = iterate, iterate.scaling, iterate.scaling.model
        self.unit = self.model.sign * self.scaling.objective_size
        kernels = iterate.kernels
        self.hamiltonian, self.slopes = iterate.conditions.hamiltonian[..., 0], iterate.conditions.slopes
        self.partials = evaluate(kernels.partials, *iterate.arguments())
        last = iterate.end / self.scaling.time_unit, iterate.states[-1, -1], iterate.unknowns
        multipliers = iterate.costates[0, 0], iterate.row_multipliers
        self.at_ends = call(kernels.transversality, *last, *multipliers, self.scaling.vector)
        self.end_slope = self.hamiltonian[-1, -1] + self.at_ends.time[0]

    def costates(self, times: Array) -> dict[str, Array]:
        """d objective / d state, at each time."""
        point = self.iterate.at(times)
        bolza = self.scaling.bolza
        table = np.zeros((len(times), len(bolza.live)))
        table[:, bolza.live] = self.unit * point.costates / self.scaling.slope(point.states)
        table[:, bolza.counters] = self.model.sign * self.at_ends.counters
        return dict(zip((f"costate_{name}" for name in self.model.symbols.state_names), table.T, strict=True))

    def of_constraints(self) -> dict[str, float]:
        """d objective / d (right side) of each constraint."""
        equations, constraints = self.model.equations, self.model.definition.constraints
        paths = self.iterate.integral(self.iterate.path_multipliers) / self.scaling.path_sizes
        _, _, leaning = self._on_limits
        for limit, slope in zip(equations.control_limits, self.iterate.integral(leaning), strict=True):
            equality = constraints[equations.path_names[limit.path]].relation == "=="
            paths[limit.path] += -slope if equality or limit.upper else slope
        ends = (self.iterate.row_multipliers / self.scaling.row_sizes)[1:]
        found = dict(zip(equations.path_names, paths, strict=False))
        found |= zip(equations.end_names, ends, strict=False)
        return {
            name: float(self.unit * multiplier * (1 if constraints[name].relation == ">=" else -1))
            for name, multiplier in found.items()
        }

    def sensitivities(self) -> dict[str, float]:
        """d objective / d parameter: the Lagrangian's own derivative, by the envelope theorem."""
        iterate, scaling, model = self.iterate, self.scaling, self.model
        slopes = iterate.integral(self.partials.fixed) + self.at_ends.fixed + self._by_limits()
        by_jumps = jump_slopes(iterate)
        slopes += [by_jumps.get(name, 0) for name in model.symbols.fixed_names]

        chosen = len(model.chosen.lower)
        by_chosen = (iterate.integral(self.partials.unknowns) + self.at_ends.unknowns) / scaling.unknown_unit
        by_chosen[:chosen] += [by_jumps.get(name, 0) for name in model.symbols.chosen_names]
        *on_control_bounds, _ = self._on_limits
        on_unknown_bounds = _on_bounds(iterate.unknowns, scaling.unknown_bounds)
        sides = zip(on_control_bounds, on_unknown_bounds, self._end_on_bounds, strict=True)
        by_bounds = (
            np.r_[
                iterate.integral(self.slopes * controls) / scaling.control_unit,
                (by_chosen * unknowns)[:chosen],
                self.end_slope * end / scaling.time_unit,
            ]
            for controls, unknowns, end in sides
        )
        slopes = slopes + call(model.equations.bound_slopes, model.fixed, *by_bounds)[0]
        found = zip(model.definition.numbers, self.unit * slopes, strict=False)
        return {name: float(slope) + 0.0 for name, slope in found if np.isfinite(slope)}

    def pontryagin(self) -> dict[str, float]:
        """Residuals of the necessary conditions, without units; each is 0 where its condition holds."""
        iterate, bounds = self.iterate, self.iterate.bounds
        duration = iterate.steps.sum()
        slopes, _ = pointwise_slopes(iterate, iterate.arguments(), iterate.conditions)
        stepped = (iterate.controls - duration * slopes).clip(bounds.lower, bounds.upper)
        stationarity = iterate.integral(np.abs(stepped - iterate.controls)).max(initial=0) / duration

        mismatch = np.abs(iterate.costates[-1, -1] - self.at_ends.states).max(initial=0)
        transversality = mismatch / max(np.abs(iterate.costates).max(initial=0), 1e-12)

        # H changes only through its own dependence on time, and is -d(terminal)/dT at a free end.
        means = self.hamiltonian @ iterate.weights
        rises = iterate.steps * (self.partials.time[..., 0] @ iterate.weights)
        within = iterate.steps * ((self.partials.time[..., 0] * (1 - iterate.fractions)) @ iterate.weights)
        changes = np.diff(means - within) - rises[:-1]
        times, jumps = self.model.breaks(iterate.end)
        changes[np.isin(iterate.edges[1:-1], np.r_[times[jumps], iterate.event_times])] = 0
        level = np.r_[0, np.cumsum(changes)]
        residual = np.abs(level - np.median(level)) @ iterate.steps
        if not any(self._end_on_bounds):
            residual += abs(self.end_slope) * duration
        residuals = {"stationarity": stationarity, "transversality": transversality, "hamiltonian": residual}
        return {name: float(value) for name, value in residuals.items() if np.isfinite(value)}

    @cached_property
    def _end_on_bounds(self) -> tuple[bool, bool]:
        early, late = (
            abs(self.iterate.end - bound) <= NLP.on_bound * self.iterate.end
            for bound in (self.model.earliest_end, self.model.latest_end)
        )
        return early and not late, late

    @cached_property
    def _on_limits(self) -> tuple[Array, Array, Array]:
        """Where each control lies on its declared lower bound, or on its upper; and [interval, node, limit]:
        dH/du where it lies on a constraint that acts as its bound, else 0."""
        iterate, limits = self.iterate, self.model.equations.control_limits
        lower, upper = _on_bounds(iterate.controls, iterate.bounds)
        # A control that is pinned from both sides leans on the one that its slope points to.
        pinned = iterate.bounds.upper - iterate.bounds.lower < NLP.on_bound
        lower, upper = np.where(pinned, self.slopes > 0, lower), np.where(pinned, self.slopes <= 0, upper)
        tightest = self.model.interval_bounds(iterate.edges).tightest
        slopes = np.zeros((*iterate.times.shape, len(limits)))
        for index, limit in enumerate(limits):
            side = (upper if limit.upper else lower)[..., limit.control]
            leans = side & tightest[:, index, None]
            slopes[..., index] = (
                self.slopes[..., limit.control] * leans / self.scaling.control_unit[limit.control]
            )
            side &= ~leans
        return lower, upper, slopes

    def _by_limits(self) -> Array:
        """d objective / d fixed parameter through the constraints that act as bounds."""
        equations = self.model.equations
        if not equations.control_limits:
            return np.zeros(len(self.model.fixed))
        time, fixed = equations.symbols.time, equations.symbols.fixed
        values = column(equations.translate(limit.value) for limit in equations.control_limits)
        weights = ca.SX.sym("weights", values.numel())
        slopes = function("slopes", [time, fixed, weights], [ca.gradient(ca.dot(weights, values), fixed)])
        times = times_inside(self.iterate.edges, self.iterate.fractions)[..., None]
        _, _, leaning = self._on_limits
        return self.iterate.integral(evaluate(slopes, times, self.model.fixed, leaning)[0])


def _on_bounds(values: Array, box: Box) -> tuple[Array, Array]:
    upper = values > box.upper - NLP.on_bound
    return (values < box.lower + NLP.on_bound) & ~upper, upper
