"""Profile intervals: how far one unknown can move, with the others fitted anew, before the cost has risen
by 1.92."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ocp.inference.minimise import Minimum, minimise
from ocp.inference.posterior import Posterior
from ocp.inference.tuning import PROFILE, SEARCH
from ocp.simulation.cvodes import SimulationError

_TARGET = np.sqrt(2 * PROFILE.rise)


class Reach(Enum):
    LIMIT = auto()  # the cost has risen enough
    BOUND = auto()  # the prior's range ended first
    LOST = auto()  # the profile could not be followed
    BETTER = auto()  # it led to a lower cost than the estimate's


class End(NamedTuple):
    """One end of an interval."""

    reach: Reach
    coordinate: float
    path: list[Minimum]  # the profile's points, in the order of their finding


def profile(posterior: Posterior, best: Minimum, index: int, side: int, least: float) -> End:
    """Newton's method on the root of twice the rise, which is nearly linear, within a bracket.

    It sets out from the mode `best`, and the rise is above the cost `least`.
    """
    box = posterior.coordinates
    origin, bound = best.point[index], (box.upper if side > 0 else box.lower)[index]
    room, path = abs(bound - origin), [best]
    if room < SEARCH.shortest_step:
        return End(Reach.BOUND, bound, path)
    inner, near, far, failed = best, 0.0, np.inf, False  # distances within the interval, and beyond it
    distance = _TARGET * np.sqrt(posterior.covariance(best.local.curvature)[index, index])
    for _ in range(PROFILE.steps):
        distance = min(distance, room, near + max(PROFILE.longest_step, near / 2))
        target = bound if distance == room else origin + side * distance
        try:
            found = _held(posterior, inner, index, target)
        except SimulationError:
            far, failed, distance = distance, True, (near + distance) / 2
            continue
        path.append(found)
        if found.cost < least - SEARCH.same_cost:
            return End(Reach.BETTER, target, path)
        root, slope = np.sqrt(max(2 * (found.cost - least), 0)), side * found.local.gradient[index]
        newton = distance + (_TARGET - root) * root / slope if slope > 0 and root > 0 else np.inf
        if root < _TARGET and distance == room:
            return End(Reach.BOUND, bound, path)
        if abs(root - _TARGET) < PROFILE.accuracy:
            close = abs(newton - distance) < 10 * PROFILE.accuracy * distance
            return End(Reach.LIMIT, origin + side * min(newton if close else distance, room), path)
        if root < _TARGET:
            inner, near = found, distance
        else:
            far, failed = distance, False
        if far - near < PROFILE.accuracy * near / 10:
            # A cliff, unless the point beyond it was only fitted badly, from too far away.
            if not failed and _held(posterior, inner, index, origin + side * far).cost < least + PROFILE.rise:
                far, distance = np.inf, min(2 * far, room)
                continue
            return End(Reach.LOST if failed else Reach.LIMIT, origin + side * far, path)
        distance = newton if near < newton < far else (near + far) / 2
    return End(Reach.LOST, origin + side * near, path)


def _held(posterior: Posterior, known: Minimum, index: int, target: float) -> Minimum:
    """The minimum with one coordinate at `target`, from where the ridge through a known one leads."""
    lower, upper = posterior.coordinates.lower.copy(), posterior.coordinates.upper.copy()
    pinned = (known.point <= lower) | (known.point >= upper)
    pinned[index] = False
    curvature = known.local.curvature * np.outer(~pinned, ~pinned)
    ridge = posterior.covariance(curvature)[index]
    move = (ridge / ridge[index] * (target - known.point[index])).clip(
        -SEARCH.longest_step, SEARCH.longest_step
    )
    lower[index] = upper[index] = target
    return minimise(
        posterior.cost, known.point + move, lower, upper, PROFILE.gain, SEARCH.rough_iterations * 2
    )
