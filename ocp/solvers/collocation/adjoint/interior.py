"""A primal-dual interior-point iteration with a filter line search, after Wächter and Biegler (2006).

It leaves the linear algebra to a `Stepper`, which is the reason for having it beside IPOPT. It has no
restoration phase, so it gives up where IPOPT would search for feasibility.
"""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import casadi as ca
import numpy as np
from scipy import sparse

from ocp.model.clock import Clock
from ocp.model.endings import Ending, SolverError
from ocp.model.functions import Array, call
from ocp.solvers.collocation.adjoint.tuning import ADJOINT
from ocp.solvers.nlp.ipopt import IterationLimit, Limits, Point, Preset, options_of

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class System:
    """Newton's equations for a step dx and the new multipliers y:

    (hessian + diag(curvature)) dx + jacobian' y = -gradient
    jacobian dx - y / stiffness = -residual

    The stiffness of the dynamics is infinite, whatever is given for it.
    """

    hessian: sparse.csr_array
    curvature: Array
    jacobian: sparse.csr_array
    stiffness: Array
    gradient: Array
    residual: Array


class Stepper(Protocol):
    def __call__(self, system: System, clock: Clock) -> Callable[[float], tuple[Array, Array] | None]:
        """A function of the curvature to add to the decisions: dx and y, or None if that is too little."""


class _Functions:
    def __init__(self, functions: dict[str, ca.Function], constants: Array) -> None:
        self._functions, self._constants = functions, constants
        self._patterns = {
            name: (np.array(pattern.row(), np.int32), np.array(pattern.colind(), np.int32), pattern.shape)
            for name, pattern in [
                ("jac_g", functions["jac_g"].sparsity_out(1)),
                ("hess_lag", functions["hess_lag"].sparsity_out(0)),
            ]
        }

    def values(self, variables: Array) -> tuple[float, Array]:
        objective, rows = call(self._functions["nlp"], variables, self._constants)
        return float(objective[0]), rows

    def gradient(self, variables: Array) -> Array:
        return call(self._functions["grad_f"], variables, self._constants).gradient

    def jacobian(self, variables: Array) -> sparse.csr_array:
        return self._matrix("jac_g", variables).tocsr()

    def hessian(self, variables: Array, multipliers: Array) -> sparse.csr_array:
        upper = self._matrix("hess_lag", variables, 1.0, multipliers)
        return (upper + upper.T - sparse.diags_array(upper.diagonal())).tocsr()

    def _matrix(self, name: str, variables: Array, *more: float | Array) -> sparse.csc_array:
        rows, starts, shape = self._patterns[name]
        values = call(self._functions[name], variables, self._constants, *more)[-1]
        if not np.isfinite(values).all():
            raise SolverError(Ending.NOT_A_NUMBER)
        return sparse.csc_array((values, rows, starts), shape=shape)


class InteriorPoint:
    """`values` holds the variables, then a slack for each row. Arrays of bounds are [lower or upper,
    value]."""

    _values: Array
    _objective: float
    _residual: Array  # each row less its slack
    _multipliers: Array  # of the rows
    _duals: Array  # the multipliers of the bounds
    _barrier: float
    _filter: list[tuple[float, float]]  # a new point must lower the infeasibility or the merit of each

    def __init__(
        self,
        functions: dict[str, ca.Function],
        constants: Array,
        limits: Limits,
        dynamics: int,
        stepper: Stepper,
    ) -> None:
        """The first `dynamics` rows are the dynamics."""
        self._dynamics = dynamics
        self._functions, self._stepper, self._width = (
            _Functions(functions, constants),
            stepper,
            len(limits.lower),
        )
        self._bounds = np.array(
            [np.r_[limits.lower, limits.row_lower], np.r_[limits.upper, limits.row_upper]]
        )
        self._fixed = self._bounds[0] == self._bounds[1]
        self._bounded = np.isfinite(self._bounds) & ~self._fixed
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
        options, functions, width = options_of(preset), self._functions, self._width
        self._start(start, preset)
        # The infeasibility is a sum over the rows, so a larger program is allowed more of it.
        usual = max(1.0, ADJOINT.usual_defect * len(self._residual), np.abs(self._residual).sum())
        self._most_infeasible = options["theta_max_fact"] * usual
        for _ in range(options["max_iter"]):
            clock.check()
            gradient, jacobian = (
                functions.gradient(self._values[:width]),
                functions.jacobian(self._values[:width]),
            )
            slopes = np.r_[gradient + self._multipliers @ jacobian, -self._multipliers]
            if self._error(slopes, 0.0) <= precision:
                return replace(self._point(slopes), indefinite=self._added > 0)
            least = precision / (1 + ADJOINT.barrier_accuracy)
            while (
                self._barrier > least
                and self._error(slopes, self._barrier) <= ADJOINT.barrier_accuracy * self._barrier
            ):
                lower = min(ADJOINT.barrier_factor * self._barrier, self._barrier**ADJOINT.barrier_power)
                self._barrier, self._filter = max(lower, least), []
            self._step(gradient, jacobian, clock)
            clock.tick()
        raise IterationLimit(self._point(slopes))

    def _start(self, start: Point, preset: Preset) -> None:
        options, (lower, upper) = options_of(preset), self._bounds
        self._barrier = options["mu_init"]
        self._filter = []

        def pushed(values: Array, part: slice, option: str) -> Array:
            push = options.get(option, ADJOINT.bound_push) * np.minimum(upper[part] - lower[part], 1)
            return values.clip(lower[part] + push, upper[part] - push)

        variables = pushed(start.variables, np.s_[: self._width], "warm_start_bound_push")
        self._objective, rows = self._functions.values(variables)
        self._values = np.r_[variables, pushed(rows, np.s_[self._width :], "warm_start_slack_bound_push")]
        self._residual = rows - self._values[self._width :]
        if not np.isfinite(self._objective + self._residual.sum()):
            raise SolverError(Ending.NOT_A_NUMBER)
        self._multipliers, self._duals = np.zeros_like(rows), 1.0 * self._bounded
        if preset.uses_multipliers:
            signed = np.r_[start.bound_multipliers, start.multipliers]
            self._multipliers = start.multipliers
            self._duals = np.maximum([-signed, signed], options["warm_start_mult_bound_push"]) * self._bounded

    def _distances(self, values: Array) -> Array:
        return np.where(self._bounded, [values - self._bounds[0], self._bounds[1] - values], 1.0)

    def _point(self, slopes: Array) -> Point:
        return Point(self._values[: self._width], -slopes[: self._width], self._multipliers, self._objective)

    def _error(self, slopes: Array, barrier: float) -> float:
        """How far the point is from solving the barrier problem."""
        sizes = np.r_[self._multipliers, self._duals[self._bounded]]
        looseness = max(np.abs(sizes).sum() / max(len(sizes), 1) / ADJOINT.usual_multiplier, 1.0)
        stationarity = (slopes - self._duals[0] + self._duals[1])[~self._fixed]
        complementarity = (self._duals * self._distances(self._values) - barrier)[self._bounded]
        return float(
            np.abs(np.r_[stationarity / looseness, complementarity / looseness, self._residual]).max(
                initial=0
            )
        )

    def _step(self, gradient: Array, jacobian: sparse.csr_array, clock: Clock) -> None:
        width, distances = self._width, self._distances(self._values)
        pushes = self._barrier / distances * self._bounded
        slopes = np.r_[gradient, np.zeros_like(self._residual)] - pushes[0] + pushes[1]
        curvature = (self._duals / distances).sum(axis=0)
        stiffness = np.where(self._fixed[width:], ADJOINT.equality_stiffness, curvature[width:].clip(1e-20))
        # A slack's step follows from its row's new multiplier, so it is eliminated.
        held = np.where(self._fixed[width:], self._multipliers, slopes[width:])
        held[: self._dynamics] = 0
        system = System(
            hessian=self._functions.hessian(self._values[:width], self._multipliers),
            curvature=np.where(self._fixed[:width], ADJOINT.fixed_stiffness, curvature[:width]),
            jacobian=jacobian,
            stiffness=stiffness,
            gradient=slopes[:width],
            residual=self._residual + held / stiffness,
        )
        change, multipliers = self._convexified(self._stepper(system, clock))
        # The two ways to a slack's step agree, but a stiff row would amplify the second one's rounding.
        slacks = np.where(stiffness > 1, (multipliers - held) / stiffness, jacobian @ change + self._residual)
        change = np.r_[change, slacks] * ~self._fixed
        approach = np.array([change, -change]) * self._bounded
        dual_change = pushes - self._duals - self._duals / distances * approach

        self._search(
            change, _longest(distances, approach, self._barrier), float(slopes @ change), multipliers
        )
        duals = self._duals + _longest(self._duals, dual_change, self._barrier) * dual_change
        central = self._barrier / self._distances(self._values) * self._bounded
        self._duals = duals.clip(central / ADJOINT.multiplier_spread, central * ADJOINT.multiplier_spread)

    def _convexified(self, solve: Callable[[float], tuple[Array, Array] | None]) -> tuple[Array, Array]:
        added = 0.0
        while (found := solve(added)) is None:
            first = self._added / ADJOINT.curvature_decay or ADJOINT.first_curvature
            added = added * ADJOINT.curvature_growth or first
            if added > ADJOINT.most_curvature:
                raise SolverError(Ending.NOT_CONVERGED)
        self._added = added
        return found

    def _merit(self, objective: float, values: Array) -> float:
        return objective - self._barrier * float(np.log(self._distances(values)).sum())

    def _search(self, change: Array, length: float, slope: float, multipliers: Array) -> None:
        """Halve the step until it lowers the infeasibility or the barrier function, and no earlier point
        beats it."""
        infeasibility, merit = float(np.abs(self._residual).sum()), self._merit(self._objective, self._values)
        bar = infeasibility * (1 - ADJOINT.filter_margin), merit - ADJOINT.filter_margin * infeasibility
        rounding = 1e-14 * abs(merit)
        while length >= ADJOINT.shortest_step:
            values = self._values + length * change
            objective, rows = self._functions.values(values[: self._width])
            residual = rows - values[self._width :]
            new_infeasibility, new_merit = (
                float(np.abs(residual).sum()),
                self._merit(objective, values) - rounding,
            )
            descends = (
                infeasibility <= ADJOINT.nearly_feasible
                and length * max(-slope, 0) ** 2.3 > infeasibility**1.1
            )
            bars = self._filter if descends else [*self._filter, bar]
            passes = all(new_infeasibility < most or new_merit < highest for most, highest in bars)
            if descends:
                passes &= new_merit <= merit + ADJOINT.armijo * length * slope
            if passes and new_infeasibility < self._most_infeasible and np.isfinite(new_merit):
                self._values, self._objective, self._residual, self._filter = (
                    values,
                    objective,
                    residual,
                    bars,
                )
                self._multipliers = self._multipliers + length * (multipliers - self._multipliers)
                return
            length /= 2
        raise SolverError(Ending.NOT_CONVERGED)


def _longest(values: Array, changes: Array, barrier: float) -> float:
    """The longest step, up to 1, that keeps positive values well short of zero."""
    falling = changes < 0
    return float(
        (max(ADJOINT.to_boundary, 1 - barrier) * values[falling] / -changes[falling]).min(initial=1.0)
    )
