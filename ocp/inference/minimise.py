"""A trust-region method for a cost that brings its own estimate of curvature, within bounds.

SciPy has this only for sums of squares, and its general methods need ten times the evaluations here.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ocp.inference.tuning import SEARCH
from ocp.model.symbolic.functions import Array
from ocp.simulation.cvodes import SimulationError


class Local(NamedTuple):
    """A cost near a point."""

    cost: float
    gradient: Array
    curvature: Array


class Minimum(NamedTuple):
    point: Array
    local: Local
    converged: bool

    @property
    def cost(self) -> float:
        return self.local.cost


def minimise(
    cost: Callable[[Array], Local], point: Array, lower: Array, upper: Array, gain: float, iterations: int
) -> Minimum:
    """What the given curvature leaves out is learnt from the gradients, and used while it predicts better,
    as in NL2SOL (Dennis, Gay and Welsch 1981). `cost` raises a SimulationError where it has no value."""
    point = point.clip(lower, upper)
    local, radius = cost(point), 1.0
    correction, corrected = np.zeros_like(local.curvature), False
    for _ in range(iterations):
        room = lower - point, upper - point
        step = _step(local.gradient, local.curvature, 1.0, *room)
        promise = _gain(local.gradient, local.curvature, step)
        # A step well inside both radii is the same for either.
        same = radius == 1.0 or step @ step < min(radius, 1.0) ** 2 / 2
        if promise < gain:
            return Minimum(point, local, True)
        if radius < SEARCH.shortest_step:
            return Minimum(point, local, promise < max(gain, SEARCH.stalled_gain))
        curvature = local.curvature + correction if corrected else local.curvature
        if corrected or not same:
            step = _step(local.gradient, curvature, radius, *room)
        length, target = float(np.linalg.norm(step)), (point + step).clip(lower, upper)
        try:
            trial = cost(target)
        except SimulationError:
            radius = length / 4
            continue
        gained, expected = local.cost - trial.cost, _gain(local.gradient, curvature, step)
        misses = [
            abs(gained - _gain(local.gradient, local.curvature + extra, step)) for extra in (0, correction)
        ]
        corrected = misses[1] < misses[0]
        if gained <= expected / 4:
            radius = length / 3
        elif gained > 3 * expected / 4:
            radius = min(max(radius, 2 * length), SEARCH.longest_step)
        if gained > 0:
            correction = _updated(correction, step, local, trial)
            point, local = target, trial
    return Minimum(point, local, False)


def _gain(gradient: Array, curvature: Array, step: Array) -> float:
    return -float(step @ (gradient + curvature @ step / 2))


def _step(gradient: Array, curvature: Array, radius: float, down: Array, up: Array) -> Array:
    """Goes towards the best step within the radius. A coordinate that meets its bound stays there, and the
    others go on."""
    step = np.zeros(len(gradient))
    free = ~(((down >= 0) & (gradient >= 0)) | ((up <= 0) & (gradient <= 0)))
    while free.any():
        slope = (gradient + curvature @ (step * ~free))[free]
        move = np.zeros(len(step))
        move[free] = _within(slope, curvature[free][:, free], radius) - step[free]
        shares = np.where(move != 0, (np.where(move > 0, up, down) - step) / np.where(move != 0, move, 1), 1)
        first = shares.argmin()
        if shares[first] >= 1:
            return step + move
        step += shares[first] * move
        step[first], free[first] = up[first] if move[first] > 0 else down[first], False
    return step


def _within(gradient: Array, curvature: Array, radius: float) -> Array:
    """Levenberg and Marquardt's step, with the damping found by Newton's method (Moré 1978)."""
    levels, axes = np.linalg.eigh(curvature)
    levels = np.abs(levels) + 1e-15 * np.abs(levels).max() + 1e-12
    slopes = gradient @ axes
    damping = max((np.abs(slopes) / radius - levels).max(), 0)
    while True:
        parts = slopes / (levels + damping)
        length = np.sqrt(parts @ parts)
        if not length > 1.1 * radius:
            return -axes @ parts
        damping += (length / radius - 1) / ((parts / length) ** 2 / (levels + damping)).sum()


def _updated(correction: Array, step: Array, before: Local, after: Local) -> Array:
    change = after.gradient - before.gradient
    if change @ step <= 0:
        return correction
    missing, known = change - (before.curvature + after.curvature) @ step / 2, abs(step @ correction @ step)
    if known > abs(step @ missing):
        correction = correction * abs(step @ missing) / known
    error, direction = missing - correction @ step, change / (change @ step)
    half = np.outer(error - (error @ step) * direction / 2, direction)
    return correction + half + half.T
