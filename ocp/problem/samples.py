"""Draws of a problem's parameters, from a table that may hold much else, as a sampler's output does."""

import logging
import math
import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from ocp.errors import InputError, at, did_you_mean
from ocp.formats import by_column, listed
from ocp.problem.language.expression import join_name, split_name
from ocp.problem.problem import Problem, definition_of, document_of, settable
from ocp.problem.reading.arrays import Groups
from ocp.problem.reading.document import describe
from ocp.tables.layout import read_table
from ocp.tables.table import match_name

_MISSPELT = 0.85  # a header this like a parameter's name is taken for a slip, not for another quantity
_BOOKKEEPING = re.compile(r"|.*__|\.?(chain|iteration|draw|sample|id)", re.IGNORECASE)
_ELEMENT = re.compile(r"(\w+)[.\[]([0-9]+(?:[.,][0-9]+)*)\]?")  # Stan's beta.2 and beta[2], counted from 1

_log = logging.getLogger(__name__)


def drawn_columns(problem: Problem, samples: Any) -> dict[str, list[float]]:
    """Of a CSV file, a DataFrame, a dictionary of columns or a list of dictionaries."""
    if isinstance(samples, str | PathLike):
        samples = read_samples(problem, samples)
    elif hasattr(samples, "iloc") and hasattr(samples, "columns"):
        found = sample_columns(problem, list(map(str, samples.columns)))
        samples = {name: samples.iloc[:, column] for name, column in found.items()}
    elif isinstance(samples, list | tuple) and all(isinstance(row, Mapping) for row in samples):
        samples = by_column(samples)
    if not hasattr(samples, "items"):
        raise InputError(f"samples: found {describe(samples)}. Expected a CSV file or a DataFrame.")
    columns = number_columns(problem, "samples", samples)
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError("samples: the columns differ in length. Expected a value of each in every row.")
    return columns


def number_columns(problem: Problem, argument: str, given: Any) -> dict[str, list[float]]:
    columns = {}
    for name, values in given.items():
        if str(name) not in _series_rows(problem):
            settable(problem, str(name))
        numbers = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
        if not numbers:
            raise InputError(f"{argument}: {name}: found {describe(values)}. Expected a list of numbers.")
        for position, value in enumerate(numbers, 1):
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(
                    f"{argument}: {name}: value {position} is {describe(value)}. Expected a finite number."
                )
        columns[str(name)] = [float(value) for value in numbers]
    if not columns:
        raise InputError(f"{argument}: it is empty. Expected at least one parameter and its values.")
    return columns


def read_samples(problem: Problem, path: str | PathLike[str]) -> dict[str, list[float]]:
    """The columns of a file that give parameters or controls, under the problem's names for them."""
    with at(str(path)):
        table = read_table(Path(path), _settable(problem))
        return {name: table.numbers(column) for name, column in sample_columns(problem, table.header).items()}


def sample_columns(problem: Problem, headers: list[str]) -> dict[str, int]:
    """The position of each header that names a parameter or a control. The others are logged as left out."""
    known, columns, others = _settable(problem), {}, []
    for column, header in enumerate(headers):
        name = None if header.endswith("__") else match_name(header, known)
        name = name or _element(problem, header)
        # Of R and r, the one that is spelt exactly is meant.
        if name is None or (name != header and name in headers):
            if not _BOOKKEEPING.fullmatch(header):
                others.append(header)
        elif name in columns:
            raise InputError(f"two columns give {name!r}. Delete one.")
        else:
            columns[name] = column
    missing = {name.lower(): name for name in known if name not in columns}
    for header in others:
        if near := get_close_matches(header.lower(), missing, 1, _MISSPELT):
            raise InputError(
                f"the column {header!r} is not a parameter. Did you mean '{missing[near[0]]}'? "
                "Rename it, or delete it."
            )
    if not columns:
        raise InputError(f"no column is headed by a parameter. {did_you_mean(next(iter(others), ''), known)}")
    if others:
        shown = listed(list(map(repr, others)), 8)
        _log.warning("The samples give %s. Left out, as no parameter: %s.", ", ".join(columns), shown)
    return columns


def _settable(problem: Problem) -> list[str]:
    definition = definition_of(problem)
    names = [*definition.numbers, *definition.chosen, *definition.derived, *definition.controls]
    names += [*definition.signals, *definition.series]
    return list(dict.fromkeys([*names, *(split_name(name)[0] for name in names), *_series_rows(problem)]))


def _series_rows(problem: Problem) -> list[str]:
    """Those of the uncertain series, as in `beta[t=14]`."""
    return [name for name, each in definition_of(problem).evidence.unknowns.items() if each.row is not None]


def _element(problem: Problem, header: str) -> str | None:
    """`beta.2` as `beta[adults]`, if beta has a value for each group."""
    if not (found := _ELEMENT.fullmatch(header)):
        return None
    document, positions = document_of(problem), [int(each) for each in re.split("[.,]", found[2])]
    groups = Groups(document.get("groups", {}))
    for base, written in map(split_name, [*document.get("parameters", {}), *document.get("controls", {})]):
        if base == found[1] and (axes := groups.axes(written)) and len(axes) == len(positions):
            pairs = list(zip(map(groups.labels, axes), positions, strict=True))
            if not all(1 <= position <= len(labels) for labels, position in pairs):
                raise InputError(f"the column {header!r} is no group of {base}. Groups count from 1.")
            return join_name(base, tuple(labels[position - 1] for labels, position in pairs))
    return None
