"""A primal-dual interior-point iteration: Mehrotra's (1992) predictor and corrector, under the filter line
search of Wächter and Biegler (2006).

It leaves the linear algebra to a `Stepper`, which is the reason for having it beside IPOPT. It has no
restoration phase, so it gives up where IPOPT would search for feasibility.
"""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ocp.model.symbolic.functions import Array
from ocp.runtime.clock import Clock
from ocp.runtime.endings import Ending, SolverError
from ocp.solvers.collocation.adjoint.system import Derivatives, Factorisation, KktSystem, Stepper
from ocp.solvers.collocation.adjoint.tuning import ADJOINT
from ocp.solvers.collocation.tuning import COLLOCATION
from ocp.solvers.nlp.ipopt import Limits, Point, Preset, options_of

log = logging.getLogger(__name__)


class IterationLimit(SolverError):
    """The steps were sound but too many, so a search for feasibility would not help."""


class _Bounds:
    """The finite bounds of some values, but for those that are fixed."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper, self.fixed = lower, upper, lower == upper
        side, self.index = np.nonzero(np.isfinite([lower, upper]) & ~self.fixed)
        self.sign = 1.0 - 2 * side
        self._limit = np.where(side, upper[self.index], lower[self.index])

    def distances(self, values: Array) -> Array:
        return self.sign * (values[self.index] - self._limit)

    def summed(self, each: Array) -> Array:
        """For each value, over its bounds."""
        return np.bincount(self.index, each, len(self.fixed))


@dataclass(frozen=True)
class _Direction:
    values: Array
    multipliers: Array  # of the limits; these are the new ones, and no change
    distances: Array
    duals: Array
    gradient: Array  # that it was found for
    length: float  # the longest steps that the bounds allow: of the values, and of the duals
    dual_length: float


class InteriorPoint:
    """`values` holds the variables, then a slack for each limit."""

    _values: Array
    _objective: float
    _residual: Array  # each row less its slack
    _multipliers: Array  # of the rows
    _duals: Array  # the multipliers of the bounds
    _softness: Array  # of each limit: by how much its slack gives way to a unit of its multiplier
    _barrier: float
    _filter: list[tuple[float, float]]  # a new point must lower the infeasibility or the merit of each

    def __init__(self, derivatives: Derivatives, constants: Array, limits: Limits, stepper: Stepper) -> None:
        self._derivatives, self._constants, self._stepper = derivatives, constants, stepper
        self._width, self._count = len(limits.lower), derivatives.count
        self._bounds = _Bounds(
            np.r_[limits.lower, limits.row_lower[self._count :]],
            np.r_[limits.upper, limits.row_upper[self._count :]],
        )
        self._stale = ADJOINT.stale
        self._added = 0.0  # the curvature that the last step needed

    def solve(self, start: Point, preset: Preset, precision: float, clock: Clock) -> Point:
        began, first_iteration = time.perf_counter(), clock.iterations
        ending = "converged"
        try:
            return self._iterate(start, preset, precision, clock)
        except SolverError as error:
            ending = error.ending.name.lower()
            raise
        finally:
            log.info(
                "Adjoint sweeps (%s, %d variables): %s after %d iterations in %.3f s",
                *(preset.name.lower(), self._width, ending, clock.iterations - first_iteration),
                time.perf_counter() - began,
            )

    def _iterate(self, start: Point, preset: Preset, precision: float, clock: Clock) -> Point:
        bounds, width = self._bounds, self._width
        self._start(start, preset)
        # The infeasibility is a sum over the rows, so a larger program is allowed more of it.
        usual = max(1.0, ADJOINT.usual_defect * len(self._residual), np.abs(self._residual).sum())
        self._most_infeasible = ADJOINT.most_infeasible * usual
        allowed = COLLOCATION.objective_weight * min(ADJOINT.gap_share * precision, ADJOINT.widest_gap)
        share = ADJOINT.warm_residual_share if preset.uses_multipliers else ADJOINT.residual_share
        for _ in range(options_of(preset)["max_iter"]):
            clock.check()
            gradient, dynamics, limits = self._derivatives.slopes(self._values[:width], self._constants)
            slopes, distances = self._slopes(gradient, dynamics, limits), bounds.distances(self._values)
            stationarity = np.abs(slopes - bounds.summed(bounds.sign * self._duals))[~bounds.fixed]
            infeasibility = np.abs(self._residual).max()
            # To first order, the most that the objective could still gain or lose.
            gap = self._duals @ distances + abs(self._multipliers @ self._residual)
            if (
                gap + ADJOINT.reach * stationarity.sum() <= allowed
                and infeasibility <= ADJOINT.feasibility * precision
            ):
                found = self._values[:width], -slopes[:width], self._multipliers, self._objective
                return Point(*found, indefinite=self._added > 0)
            least_barrier = max(
                ADJOINT.last_barrier * allowed / max(len(distances), 1),
                min(self._barrier, share * max(stationarity.max(), infeasibility)),
            )
            self._step(self._system(dynamics, limits), gradient, least_barrier, clock)
            clock.tick()
        raise IterationLimit(Ending.NOT_CONVERGED)

    def _start(self, start: Point, preset: Preset) -> None:
        """Near the central path, where each bound's distance and dual multiply to the barrier. That of a warm
        start is as high as its bounds' multipliers are wrong."""
        bounds, width, count = self._bounds, self._width, self._count
        self._barrier, self._filter = options_of(preset)["mu_init"], []
        self._multipliers = start.multipliers if preset.uses_multipliers else np.zeros_like(start.multipliers)
        signed, push = np.zeros(len(bounds.fixed)), np.full(len(bounds.fixed), ADJOINT.bound_push)
        if preset.uses_multipliers:
            signed = self._slopes(*self._derivatives.slopes(start.variables, self._constants))
            _, rows = self._derivatives.values(start.variables, self._constants)
            distances = np.abs(bounds.distances(np.r_[start.variables, rows[count:]]))
            mean = distances @ (bounds.sign * signed[bounds.index]).clip(0) / max(len(distances), 1)
            self._barrier = max(self._barrier, ADJOINT.warm_share * mean)
            push = np.minimum(push, self._barrier / np.abs(signed).clip(ADJOINT.least_dual))
        push *= np.minimum(bounds.upper - bounds.lower, 1)
        lower, upper = bounds.lower + push, bounds.upper - push
        variables = start.variables.clip(lower[:width], upper[:width])
        self._objective, self._residual = self._derivatives.values(variables, self._constants)
        self._values = np.r_[variables, self._residual[count:].clip(lower[width:], upper[width:])]
        self._residual[count:] -= self._values[width:]
        if not np.isfinite(self._objective + self._residual.sum()):
            raise SolverError(Ending.NOT_A_NUMBER)
        central = self._barrier / bounds.distances(self._values)
        self._duals = (bounds.sign * signed[bounds.index]).clip(central, ADJOINT.warm_spread * central)

    def _slopes(self, gradient: Array, dynamics: sparse.csr_array, limits: sparse.csr_array) -> Array:
        """Of the Lagrangian in the values, without the bounds."""
        costates, multipliers = np.split(self._multipliers, [self._count])
        return np.r_[gradient + costates @ dynamics + multipliers @ limits, -multipliers]

    def _system(self, dynamics: sparse.csr_array, limits: sparse.csr_array) -> KktSystem:
        bounds, width = self._bounds, self._width
        curvature = bounds.summed(self._duals / bounds.distances(self._values))
        self._softness = ~bounds.fixed[width:] / curvature[width:].clip(1e-20)
        return KktSystem(
            hessian=self._derivatives.curvatures(self._values[:width], self._constants, self._multipliers),
            curvature=np.where(bounds.fixed[:width], ADJOINT.fixed_stiffness, curvature[:width]),
            dynamics=dynamics,
            defects=self._residual[: self._count],
            limits=limits,
            stiffness=1 / (self._softness + ADJOINT.least_softness),
            stale=self._stale,
        )

    def _step(self, system: KktSystem, gradient: Array, least_barrier: float, clock: Clock) -> None:
        bounds, count = self._bounds, self._count
        factors, distances = self._factorised(system, clock), bounds.distances(self._values)
        # With the present costates in the gradient, an error in the factors only slows the iteration.
        with_costates = gradient + self._multipliers[:count] @ system.dynamics
        aimed_at = partial(self._direction, system, factors, with_costates, distances)
        step = self._corrected(aimed_at, distances, least_barrier) if len(distances) else None
        slopes = np.r_[gradient, np.zeros(len(system.stiffness))]
        slopes -= bounds.summed(bounds.sign * self._barrier / distances)
        if step is None or not (length := self._search(step, slopes, ADJOINT.corrected_halvings)):
            step = aimed_at(np.full(len(distances), self._barrier))  # with exact factors, this one descends
            length = self._search(step, slopes, ADJOINT.most_halvings)
        if not (length or self._stale):
            raise SolverError(Ending.NOT_CONVERGED)
        self._stale = ADJOINT.stale if length == step.length else 0.0
        change = step.values[: self._width]
        left = system.hessian @ change + system.curvature * change + step.multipliers @ system.limits
        changes = np.r_[factors.costates(left + step.gradient), step.multipliers - self._multipliers[count:]]
        self._multipliers = self._multipliers + length * changes
        duals = self._duals + step.dual_length * length / step.length * step.duals
        central = self._barrier / bounds.distances(self._values)
        self._duals = duals.clip(central / ADJOINT.multiplier_spread, central * ADJOINT.multiplier_spread)

    def _factorised(self, system: KktSystem, clock: Clock) -> Factorisation:
        factors, added = self._stepper(system, clock), 0.0
        while not factors.factorise(added):
            first = self._added / ADJOINT.curvature_decay or ADJOINT.first_curvature
            added = added * ADJOINT.curvature_growth or first
            if added > ADJOINT.most_curvature:
                raise SolverError(Ending.NOT_CONVERGED)
        self._added = added
        return factors

    def _corrected(
        self, aimed_at: Callable[[Array], _Direction], distances: Array, least: float
    ) -> _Direction:
        """Lower the barrier as far as a step without one would get, and make up for that step's second-order
        error. Then lift the few products that still cut the step short (Gondzio 1996)."""

        def products(step: _Direction, length: float, dual_length: float) -> Array:
            return (distances + length * step.distances) * (self._duals + dual_length * step.duals)

        ahead, mean = aimed_at(np.zeros(len(distances))), float(np.mean(distances * self._duals))
        share = products(ahead, ahead.length, ahead.dual_length).mean() / mean
        barrier = max(mean * max(share**3, ADJOINT.fastest_fall), least)
        if barrier < self._barrier:
            self._barrier, self._filter = barrier, []
        barrier = self._barrier
        trust = min(1.0, ADJOINT.trust * ahead.length) * min(1.0, ADJOINT.trust * ahead.dual_length)
        aims = barrier - trust * ahead.distances * ahead.duals
        step = aimed_at(aims)
        for _ in range(ADJOINT.correctors):
            if min(step.length, step.dual_length) > ADJOINT.long_step:
                break
            found = products(
                step, *(min(1.0, each + ADJOINT.longer) for each in (step.length, step.dual_length))
            )
            low, high = barrier / ADJOINT.central_spread, barrier * ADJOINT.central_spread
            aims = aims + np.maximum(found.clip(low, high) - found, -high)
            other = aimed_at(aims)
            if other.length + other.dual_length <= step.length + step.dual_length:
                break
            step = other
        return step

    def _direction(
        self, system: KktSystem, factors: Factorisation, gradient: Array, distances: Array, aims: Array
    ) -> _Direction:
        """Newton's step towards these products of each bound's distance and dual."""
        bounds, pushes, gaps = self._bounds, aims / distances, self._residual[self._count :]
        on_variables, on_slacks = np.split(bounds.summed(bounds.sign * pushes), [self._width])
        # A slack's step follows from its row's new multiplier, so it is eliminated.
        shift = self._multipliers[self._count :] * ADJOINT.least_softness - on_slacks * self._softness
        change, multipliers = factors.solve(gradient - on_variables, gaps + shift)
        # The two ways to a slack's step agree, but a stiff row would amplify the second one's rounding.
        slacks = np.where(
            system.stiffness > 1, (multipliers + on_slacks) * self._softness, system.limits @ change + gaps
        )
        change = np.r_[change, slacks] * ~bounds.fixed
        approach = bounds.sign * change[bounds.index]
        duals = pushes - self._duals - self._duals / distances * approach
        lengths = _longest(distances, approach), _longest(self._duals, duals)
        return _Direction(change, multipliers, approach, duals, gradient - on_variables, *lengths)

    def _merit(self, objective: float, values: Array) -> float:
        return objective - self._barrier * float(np.log(self._bounds.distances(values)).sum())

    def _search(self, step: _Direction, slopes: Array, halvings: int) -> float:
        """Halve the step until it lowers the infeasibility or the barrier function, and no earlier point
        beats it. Take it and return its length, or 0 if there is none."""
        infeasibility, merit = float(np.abs(self._residual).sum()), self._merit(self._objective, self._values)
        bar = infeasibility * (1 - ADJOINT.filter_margin), merit - ADJOINT.filter_margin * infeasibility
        rounding, slope = 1e-14 * abs(merit), float(slopes @ step.values)
        for length in (step.length / 2 ** np.arange(halvings + 1)).tolist():
            values = self._values + length * step.values
            objective, residual = self._derivatives.values(values[: self._width], self._constants)
            residual[self._count :] -= values[self._width :]
            new_infeasibility = float(np.abs(residual).sum())
            new_merit = self._merit(objective, values) - rounding
            descends = (
                infeasibility <= ADJOINT.nearly_feasible
                and length * max(-slope, 0) ** 2.3 > infeasibility**1.1
            )
            bars = self._filter if descends else [*self._filter, bar]
            passes = all(new_infeasibility < most or new_merit < highest for most, highest in bars)
            if descends:
                passes &= new_merit <= merit + ADJOINT.armijo * length * slope
            if passes and new_infeasibility < self._most_infeasible and np.isfinite(new_merit):
                self._values, self._objective, self._residual = values, objective, residual
                self._filter = bars
                return float(length)
        return 0.0


def _longest(values: Array, changes: Array) -> float:
    """The longest step, up to 1, that keeps positive values well short of zero."""
    return ADJOINT.to_boundary / float((-changes / values).max(initial=ADJOINT.to_boundary))
