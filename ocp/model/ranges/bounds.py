"""Path constraints on a bare control, such as `u <= where(t < 60, 0, 1)`: bounds that may vary in time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ocp.model.ranges.intervals import Enclosure, Interval
from ocp.model.symbolic.functions import Array
from ocp.problem.definition import Name, Node
from ocp.problem.language.dependencies import Expressions, Uses


@dataclass(frozen=True)
class Box:
    lower: Array
    upper: Array

    def clip(self, values: Array) -> Array:
        return values.clip(self.lower, self.upper)

    def at(self, level: float | Array) -> Array:
        """The point a share `level` of the way across. An open side counts as one unit away."""
        lower, upper = np.isfinite(self.lower), np.isfinite(self.upper)
        bound = np.where(lower, self.lower, np.where(upper, self.upper, 0))
        unit = np.where(bound != 0, np.abs(bound), 1.0)
        low = np.where(lower, self.lower, bound - unit)
        return low + level * (np.where(upper, self.upper, bound + unit) - low)


@dataclass(frozen=True)
class ControlLimit:
    path: int  # which path constraint it is
    control: int
    upper: bool
    value: Node  # of the time and the fixed parameters


@dataclass(frozen=True)
class IntervalBounds:
    """The bounds of the controls on each interval of a mesh."""

    box: Box  # [interval, control]
    # [interval, limit]: the limit is constant there, so the box enforces it; and it is what sets the box
    covered: Array
    tightest: Array


def control_limits(expressions: Expressions) -> list[ControlLimit]:
    definition, found = expressions.definition, []
    controls = {Name(name): index for index, name in enumerate(definition.optimised_controls)}
    for path, entry in enumerate(entry for entry in definition.constraints.values() if entry.path):
        for side, other, relation in [(entry.left, entry.right, "<="), (entry.right, entry.left, ">=")]:
            bare = isinstance(side, Name) and side in controls
            if bare and not expressions.uses(other) & (Uses.CHOSEN | Uses.TRAJECTORY):
                sides = (False, True) if entry.relation == "==" else (entry.relation == relation,)
                found += [ControlLimit(path, controls[side], upper, other) for upper in sides]  # type: ignore[index]
    return found


def widest_box(declared: Box, limits: list[ControlLimit], enclose: Enclosure) -> Box:
    """The values that each control may take at some time. `enclose` covers the horizon in cells."""
    lower, upper = declared.lower.copy(), declared.upper.copy()
    for limit in limits:
        low, high = enclose(limit.value)
        if limit.upper:
            upper[limit.control] = min(upper[limit.control], np.max(high))
        else:
            lower[limit.control] = max(lower[limit.control], np.min(low))
    empty = lower > upper  # left to the constraints, so that the search can say what is infeasible
    return Box(np.where(empty, declared.lower, lower), np.where(empty, declared.upper, upper))


def interval_bounds(
    declared: Box,
    widest: Box,
    limits: list[ControlLimit],
    enclose: Callable[[Interval], Enclosure],
    edges: Array,
) -> IntervalBounds:
    count, inside = len(edges) - 1, 1e-9 * np.diff(edges)
    lower, upper = np.tile(declared.lower, (count, 1)), np.tile(declared.upper, (count, 1))
    covered, tightest = np.zeros((2, count, len(limits)), dtype=bool)
    enclosure = enclose(Interval(edges[:-1] + inside, edges[1:] - inside))
    for index, limit in enumerate(limits):
        low, high = (np.broadcast_to(side, count) for side in enclosure(limit.value))
        below, above = lower[:, limit.control], upper[:, limit.control]
        covered[:, index] = (low == high) & (low >= below if limit.upper else low <= above)
        tighter = covered[:, index] & (low < above if limit.upper else low > below)
        (above if limit.upper else below)[tighter] = low[tighter]
        same_side = [(other.control, other.upper) == (limit.control, limit.upper) for other in limits]
        tightest &= ~np.outer(tighter, same_side)
        tightest[:, index] = tighter
    return IntervalBounds(Box(widest.clip(lower), widest.clip(upper)), covered, tightest)
