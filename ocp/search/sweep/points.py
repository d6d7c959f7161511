"""The parameter values of a sweep, and which of them are neighbours."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.formats import by_column
from ocp.model.functions import Array
from ocp.problem.document import describe
from ocp.problem.problem import Problem, settable
from ocp.problem.samples import read_samples, sample_columns
from ocp.search.sweep.settings import SETTINGS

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


def grid_points(problem: Problem, vary: Mapping[str, Iterable[float]]) -> Points:
    """Every combination, with the last name changing fastest."""
    if not isinstance(vary, Mapping):
        raise InputError(f"vary: found {describe(vary)}. Expected a dictionary, as in {{'R0': [2, 2.5, 3]}}.")
    axes = _columns(problem, "vary", vary)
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

    if isinstance(samples, str | PathLike):
        samples = read_samples(problem, samples)
    elif hasattr(samples, "iloc") and hasattr(samples, "columns"):
        found = sample_columns(problem, list(map(str, samples.columns)))
        samples = {name: samples.iloc[:, column] for name, column in found.items()}
    elif isinstance(samples, list | tuple) and all(isinstance(row, Mapping) for row in samples):
        samples = by_column(samples)
    if not hasattr(samples, "items"):
        raise InputError(f"samples: found {describe(samples)}. Expected a CSV file or a DataFrame.")
    columns = _columns(problem, "samples", samples)
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError("samples: the columns differ in length. Expected a value of each in every row.")
    values = np.column_stack(list(columns.values()))
    _check_count(len(values))
    # Distances are between ranks, so that no parameter's units decide who is a neighbour.
    ranks = np.column_stack([np.searchsorted(np.sort(column), column) for column in values.T])
    count = min(SETTINGS.neighbours + 1, len(values))  # each sample is also its own nearest
    _, nearest = KDTree(ranks).query(ranks, k=list(range(1, count + 1)))
    pairs = {
        (min(one, other), max(one, other))
        for one, row in enumerate(nearest.tolist())
        for other in row
        if other != one
    }
    return Points(list(columns), values, [sorted(pairs)], is_grid=False)


def _columns(problem: Problem, argument: str, given: Any) -> dict[str, list[float]]:
    columns = {}
    for name, values in given.items():
        settable(problem, str(name))
        listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
        if not listed:
            raise InputError(f"{argument}: {name}: found {describe(values)}. Expected a list of numbers.")
        for position, value in enumerate(listed, 1):
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(
                    f"{argument}: {name}: value {position} is {describe(value)}. Expected a finite number."
                )
        columns[str(name)] = [float(value) for value in listed]
    if not columns:
        raise InputError(f"{argument}: it is empty. Expected at least one parameter and its values.")
    return columns


def _check_count(count: int) -> None:
    if count > MOST_POINTS:
        raise InputError(
            f"The sweep has {count:,} points. Expected at most {MOST_POINTS:,}: split it, or use samples."
        )
