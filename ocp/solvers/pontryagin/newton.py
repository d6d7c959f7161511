"""Newton's method for equations that give way at bounds: a mixed complementarity problem.

Guessing which bounds are met fails along a path constraint, whose neighbouring multipliers are nearly
interchangeable. So the steps stay inside the bounds, and approach them by Mehrotra's predictor and corrector.
"""

import logging
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ocp.model.ranges.bounds import Box
from ocp.model.symbolic.functions import Array
from ocp.runtime.clock import Clock
from ocp.runtime.endings import Ending, SolverError
from ocp.solvers.pontryagin.tuning import SHOOTING

log = logging.getLogger(__name__)

_BORDER_WEIGHT = 1e-8


class ComplementarityProblem(Protocol):
    """An unknown's equation is zero, or positive with it on its lower bound, or negative on its upper."""

    guess: Array
    box: Box
    # When each unknown acts; infinite if throughout. In that order, the Jacobian is a band with a border.
    moments: Array
    reach: Array  # how far each unknown should go in one step, were the others to stand still
    sizes: Array  # of the unknowns, which say how near a bound is near
    damping: Array  # added to the Jacobian's diagonal: an unknown that nothing determines stays where it is

    def equations(self, values: Array) -> Array: ...

    def jacobian(self, values: Array) -> sparse.csr_array: ...


class _Point(NamedTuple):
    """Or a step from one."""

    values: Array
    slacks: Array  # the distance from each bound, as a share of its unknown's size
    forces: Array  # the part of that unknown's equation which the bound takes up

    def moved(self, step: "_Point", share: float) -> "_Point":
        return _Point(*(here + share * change for here, change in zip(self, step, strict=True)))

    def reach(self, step: "_Point") -> float:
        """The share of the step at which a slack or a force is zero."""
        return 1 / np.r_[-step.slacks / self.slacks, -step.forces / self.forces].max(initial=1e-9)

    @property
    def gap(self) -> float:
        return float(self.slacks @ self.forces) / max(len(self.slacks), 1)


def newton(problem: ComplementarityProblem, precision: float, clock: Clock) -> Array:
    """The root near the problem's guess."""
    solver = _Newton(problem)
    first_gap, last_gap, jams = SHOOTING.first_gap, precision * SHOOTING.last_gap, 0
    point = solver.inside(problem.guess, first_gap)
    residual = solver.residual(point)
    for iteration in range(SHOOTING.newton_iterations):
        clock.check()
        step, error = solver.step(point, residual, last_gap)
        log.debug("Newton step %d: a residual of %.1e and a gap of %.1e", iteration, error, point.gap)
        longest = min(1.0, SHOOTING.to_boundary * point.reach(step))
        allowed = SHOOTING.residual_growth * max(np.abs(residual).max(), SHOOTING.harmless_residual)
        for share in longest * 0.5 ** np.arange(SHOOTING.step_halvings):
            left = solver.residual(trial := point.moved(step, share))
            if np.abs(left).max() <= allowed:
                break
        else:
            break
        if error <= precision and trial.gap <= 10 * last_gap:
            return trial.values
        point = solver.without_overshoots(point, trial, residual, left)
        jams = jams + 1 if longest < SHOOTING.jammed_step else 0
        if jams == SHOOTING.most_jams:  # it keeps too near the bounds for how far it has to go
            first_gap, jams = first_gap * SHOOTING.gap_growth, 0
            if first_gap > 1:
                break
            point = solver.inside(point.values, first_gap)
        residual = left if point is trial else solver.residual(point)
    raise SolverError(Ending.NEWTON_FAILED)


def _row_sizes(matrix: sparse.csr_array) -> Array:
    return abs(matrix).max(axis=1).toarray().clip(1e-30)


class _Newton:
    def __init__(self, problem: ComplementarityProblem) -> None:
        self._problem, box = problem, problem.box
        free = box.lower < box.upper
        order = np.argsort(problem.moments, kind="stable")
        self._free = order[free[order]]
        self._reach = problem.reach[self._free]
        lower, upper = (np.flatnonzero(free & np.isfinite(side)) for side in (box.lower, box.upper))
        # Of each bound: its unknown, its value, and the direction that leads inside.
        self._owners, self._bounds = np.r_[lower, upper], np.r_[box.lower[lower], box.upper[upper]]
        self._signs = np.r_[np.ones(len(lower)), -np.ones(len(upper))]
        self._sizes = problem.sizes[self._owners]

    def _summed(self, by_bound: Array) -> Array:
        return np.bincount(self._owners, by_bound, len(self._problem.guess)).astype(float)

    def _slacks(self, values: Array) -> Array:
        return self._signs * (values[self._owners] - self._bounds) / self._sizes

    def _opening(self, change: Array) -> Array:
        return self._signs * change[self._owners] / self._sizes

    def inside(self, values: Array, gap: float) -> _Point:
        """Moved so far inside their bounds that each slack times its force is at least the gap."""
        problem, box = self._problem, self._problem.box
        values = box.clip(values)
        equations = np.nan_to_num(problem.equations(values), posinf=0, neginf=0)
        forces = self._signs * equations[self._owners]
        # A force far below its equation's error would cut the first steps short.
        errors = np.abs(values - box.clip(values - equations))[self._owners].clip(None, SHOOTING.first_force)
        widths = (box.upper - box.lower)[self._owners] / self._sizes
        least = np.minimum(gap / forces.clip(np.sqrt(gap)), widths / 4)
        values = values + self._summed(self._signs * self._sizes * (least - self._slacks(values)).clip(0))
        slacks = np.maximum(self._slacks(values), least)
        return _Point(values, slacks, np.maximum(gap / slacks, errors))

    def residual(self, point: _Point) -> Array:
        return (self._problem.equations(point.values) - self._summed(self._signs * point.forces))[self._free]

    def without_overshoots(self, point: _Point, trial: _Point, before: Array, after: Array) -> _Point:
        """With each unknown of limited reach that has stepped across the root of its own equation taken back
        to it, by bisection. Newton's steps alone would hop to and fro across a kink."""
        crossed = (before * after < 0) & (np.abs(after) > SHOOTING.overshoot * np.abs(before))
        crossed &= np.isfinite(self._reach) & (np.abs(after) > SHOOTING.harmless_overshoot)
        if not crossed.any():
            return trial

        def back(shares: Array) -> _Point:
            change = np.zeros(len(trial.values))
            change[self._free] = shares * (point.values - trial.values)[self._free]
            return _Point(trial.values + change, trial.slacks + self._opening(change), trial.forces)

        crossed &= self.residual(back(1.0 * crossed)) * after < 0
        shares = crossed / 2
        for width in 0.5 ** np.arange(2, SHOOTING.bisections) if crossed.any() else ():
            shares += crossed * width * np.sign(self.residual(back(shares)) * after)
        return back(shares)

    def step(self, point: _Point, residual: Array, least_gap: float) -> tuple[_Point, float]:
        """Also the largest residual, each measured against its own equation's slopes."""
        free, signs, (values, slacks, forces) = self._free, self._signs, point
        jacobian = self._problem.jacobian(values)[free][:, free]
        error = float((np.abs(residual) / _row_sizes(jacobian).clip(1)).max())
        diagonal = (self._problem.damping + self._summed(forces / slacks / self._sizes))[free]
        jacobian = jacobian + sparse.diags_array(diagonal + np.abs(residual) / self._reach)
        # A row of the border would fill the band, were it taken as a pivot early.
        weights = np.where(np.isfinite(self._problem.moments[free]), 1, _BORDER_WEIGHT) / _row_sizes(jacobian)
        try:
            factors = splu(sparse.csc_array(sparse.diags_array(weights) @ jacobian), permc_spec="NATURAL")
        except RuntimeError:  # singular
            raise SolverError(Ending.NEWTON_FAILED) from None

        def towards(products: Array | float) -> _Point:
            """The step after which slacks times forces would be these."""
            pull, change = products / slacks - forces, np.zeros(len(values))
            change[free] = factors.solve(weights * (self._summed(signs * pull)[free] - residual))
            opening = self._opening(change)
            return _Point(change, opening, pull - forces / slacks * opening)

        predictor = towards(0.0)
        if not len(slacks):
            return predictor, error
        share = min(1.0, point.reach(predictor))
        gap = point.gap * np.clip(point.moved(predictor, share).gap / point.gap, 0, 1) ** 3
        return towards(max(gap, least_gap) - share**2 * predictor.slacks * predictor.forces), error
