"""The parameter values of a sweep, and which of them are neighbours."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.model.symbolic.functions import Array
from ocp.planning.tuning import PLANNING
from ocp.problem.problem import Problem
from ocp.problem.reading.document import describe
from ocp.problem.samples import drawn_columns, number_columns

MOST_POINTS = 100_000


@dataclass(frozen=True)
class Points:
    names: list[str]
    values: Array  # points by names
    # Pairs of neighbours. A grid has a list for each name, with the lower value first in each pair.
    pairs: list[list[tuple[int, int]]]
    is_grid: bool

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, point: int) -> dict[str, float]:
        return dict(zip(self.names, self.values[point].tolist(), strict=True))

    def stretches(self) -> list[list[int]]:
        """Points of a grid that lie close together in a row, along the parameter that has the most values.
        Each stretch has some between its ends, and may share an end with the next."""
        if not self.is_grid:
            return []
        axis = max(range(len(self.names)), key=lambda axis: len(self.pairs[axis]))
        following, values = dict(self.pairs[axis]), self.values[:, axis]
        found = []
        for first in sorted(following.keys() - following.values()):
            while first in following:
                stretch = [first, following[first]]
                while len(stretch) <= PLANNING.stretch_steps and stretch[-1] in following:
                    further = following[stretch[-1]]
                    if values[further] - values[first] > PLANNING.stretch_width * abs(values[first]):
                        break
                    stretch.append(further)
                found.append(stretch)
                first = stretch[-1]
        return [stretch for stretch in found if len(stretch) > 2]


def grid_points(problem: Problem, vary: Mapping[str, Iterable[float]]) -> Points:
    """Every combination, with the last name changing fastest."""
    if not isinstance(vary, Mapping):
        raise InputError(f"vary: found {describe(vary)}. Expected a dictionary, as in {{'R0': [2, 2.5, 3]}}.")
    axes = number_columns(problem, "vary", vary)
    for name, axis in axes.items():
        if len(set(axis)) < len(axis):
            raise InputError(f"vary: {name}: a value is given twice. Give each once.")
    shape = [len(axis) for axis in axes.values()]
    _check_count(math.prod(shape))
    values = np.stack(np.meshgrid(*axes.values(), indexing="ij"), axis=-1).reshape(-1, len(axes))
    numbers = np.arange(len(values)).reshape(shape)
    pairs = []
    for position, axis in enumerate(axes.values()):
        order = np.argsort(axis)
        lower, upper = (numbers.take(part, position).ravel().tolist() for part in (order[:-1], order[1:]))
        pairs.append(list(zip(lower, upper, strict=True)))
    return Points(list(axes), values, pairs, is_grid=True)


def sample_points(problem: Problem, samples: Any) -> Points:
    """The rows of a CSV file, a DataFrame, a dictionary of columns or a list of dictionaries."""
    from scipy.spatial import KDTree

    columns = drawn_columns(problem, samples)
    values = np.column_stack(list(columns.values()))
    _check_count(len(values))
    # Distances are between ranks, so that no parameter's units decide who is a neighbour.
    ranks = np.column_stack([np.searchsorted(np.sort(column), column) for column in values.T])
    count = min(PLANNING.neighbours + 1, len(values))  # each sample is also its own nearest
    _, nearest = KDTree(ranks).query(ranks, k=list(range(1, count + 1)))
    pairs = {
        (min(one, other), max(one, other))
        for one, row in enumerate(nearest.tolist())
        for other in row
        if other != one
    }
    return Points(list(columns), values, [sorted(pairs)], is_grid=False)


def _check_count(count: int) -> None:
    if count > MOST_POINTS:
        raise InputError(
            f"The sweep has {count:,} points. Expected at most {MOST_POINTS:,}: split it, or use samples."
        )
