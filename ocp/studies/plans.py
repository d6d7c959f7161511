"""A user's policy, from a file, a table, a function or a solution, as rows joined by straight lines."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ocp.errors import InputError, did_you_mean
from ocp.model.functions import Array
from ocp.problem.data import start_date
from ocp.problem.definition import Bounds, Definition
from ocp.problem.document import at
from ocp.problem.expression import split_name
from ocp.problem.problem import Problem
from ocp.results.saved import read_solution
from ocp.results.solution import Solution
from ocp.tables.table import TIME_HEADERS, Table, parse_table, read_table

_FIRST_SAMPLES = 2048
_MOST_SAMPLES = 50_000
_SAMPLING_ERROR = 1e-5  # of a control's largest value


@dataclass(frozen=True)
class Plan:
    """Controls, and optimised parameters, that are linear between rows. A jump is two rows with one time."""

    source: str  # what a message cites
    times: Array = field(default_factory=lambda: np.zeros(1))
    values: dict[str, Array] = field(default_factory=dict)


def read_plan(problem: Problem, policy: Any, steps: bool = False) -> Plan:
    """Any policy but a function. With `steps`, each row of a table holds until the next."""
    if policy is None or isinstance(policy, Plan):
        return policy or Plan(problem._definition.source)
    if isinstance(policy, str | PathLike) and Path(policy).is_dir():
        policy = read_solution(policy)
    if isinstance(policy, Solution):
        return _from_solution(problem._definition, policy)
    source = str(policy) if isinstance(policy, str | PathLike) else "policy"
    with at(source):
        expected = (*TIME_HEADERS, *problem._definition.controls)
        if isinstance(policy, str | PathLike):
            table = read_table(Path(policy), expected)
        else:
            table = parse_table(_as_csv(policy), expected)
        times, values = _from_table(problem, table)
    # Our own schedule of held controls is in steps, whether or not that was said.
    if steps or (Path(source).name == "schedule.csv" and Path(source).with_name("summary.json").is_file()):
        rows = np.repeat(np.flatnonzero(np.r_[np.diff(times) > 0, True]), 2)
        times, values = times[rows[1:]], {name: column[rows[:-1]] for name, column in values.items()}
    return Plan(source, times, values)


def _as_csv(policy: Any) -> str:
    """A DataFrame goes the way of a file, so that both get the same checks."""
    import pandas as pd

    if not isinstance(policy, pd.DataFrame | pd.Series | Mapping):
        raise InputError(
            f"found a {type(policy).__name__}. Expected a DataFrame, a CSV file, a function or a Solution."
        )
    if isinstance(policy, Mapping) and all(np.isscalar(value) for value in policy.values()):
        policy = {name: [value] for name, value in {"t": 0, **policy}.items()}  # a constant plan
    try:
        frame = pd.DataFrame(policy)
    except ValueError as error:
        raise InputError(f"{error}. Expected columns of one length, among them t.") from None
    timed = frame.index.name is not None or isinstance(frame.index, pd.DatetimeIndex)
    if timed and not any(str(name).lower() in TIME_HEADERS for name in frame.columns):
        frame = frame.rename_axis(frame.index.name or "date").reset_index()
    return frame.to_csv(index=False, na_rep="NaN")


def _from_table(problem: Problem, table: Table) -> tuple[Array, dict[str, Array]]:
    definition = problem._definition
    wanted = [*definition.controls, *definition.chosen]
    known = {*wanted, *definition.states, *definition.outputs, *(split_name(name)[0] for name in wanted)}
    clock = table.time_column(known)
    if clock is None:
        found = f"the header is {', '.join(table.header[:8])}" if any(table.header) else "there is no header"
        raise InputError(f"{found}. Expected a column t (or time, day or date), and one for each control.")
    values, used = {}, {clock}
    for name in wanted:
        column = table.column(name, known)
        if column is None:  # one column may serve every group
            column = table.column(split_name(name)[0], known)
        if column is not None and (column != clock):
            values[name] = np.array(table.numbers(column))
            used.add(column)
    for column, header in enumerate(table.header):
        missing = [name for name in wanted if name not in values]
        if (
            column not in used
            and header not in known
            and (near := get_close_matches(header, missing, 1, 0.8))
        ):
            raise InputError(f"the column {header!r} is not a control. Did you mean '{near[0]}'?")
    if not values:
        raise InputError(f"no column is headed by a control's name. {did_you_mean(table.header[-1], wanted)}")
    times = np.array(table.times(clock, start_date(problem._document), jumps=True))
    if times[0] > 0:
        raise InputError(
            f"{table.place(0, clock)}: the plan starts at t = {times[0]:g}. Add a row for t = 0."
        )
    return times, values


def _from_solution(definition: Definition, solution: Solution) -> Plan:
    if not solution._columns:
        raise InputError(f"policy: this solution holds no policy. Its status is {solution.status}.")
    times, solved = solution._columns["t"], solution.problem._definition
    values = {
        name: solution._columns[name]
        for name, control in solved.controls.items()
        if name in definition.controls
        and (isinstance(control, Bounds) or isinstance(definition.controls[name], Bounds))
    }
    for name in definition.chosen.keys() & solution.parameters.keys():
        values[name] = np.full(len(times), solution.parameters[name])
    return Plan("policy", times, values)


def sample(definition: Definition, rule: Callable[[float], Any], end: float) -> Plan:
    """A function of time as rows: close together where it bends, and doubled where it jumps."""
    free = definition.optimised_controls
    names = list(_call(rule, 0.0, definition, free))

    def rows(times: Array) -> Array:
        found = [_call(rule, float(time), definition, free) for time in times]
        if any(each.keys() != set(names) for each in found):
            raise InputError(f"policy: the function must give {', '.join(names)} at every time.")
        return np.array([[each[name] for name in names] for each in found]).reshape(len(times), len(names))

    times = np.linspace(0, end, _FIRST_SAMPLES + 1)
    values = rows(times)
    sizes, shortest = np.abs(values).max(axis=0), 1e-13 * end
    open_ = np.arange(_FIRST_SAMPLES)  # the intervals not yet known to be straight
    while open_.size:
        middles = (times[open_] + times[open_ + 1]) / 2
        found = rows(middles)
        bent = (np.abs(found - (values[open_] + values[open_ + 1]) / 2) > _SAMPLING_ERROR * sizes).any(axis=1)
        bent &= middles - times[open_] > shortest
        times = np.insert(times, open_[bent] + 1, middles[bent])
        values = np.insert(values, open_[bent] + 1, found[bent], axis=0)
        open_ = ((open_[bent] + np.arange(bent.sum()))[:, None] + [0, 1]).ravel()
        if len(times) > _MOST_SAMPLES:
            raise InputError("policy: the function changes too often to follow. Give a table of its values.")
    # Keep only the corners, and close the sliver that bisection leaves at each jump.
    share = ((times[1:-1] - times[:-2]) / (times[2:] - times[:-2]))[:, None]
    off_line = np.abs(values[1:-1] - values[:-2] - share * (values[2:] - values[:-2])) > 1e-13 * sizes
    keep = np.r_[True, off_line.any(axis=1), True]
    times, values = times[keep], values[keep]
    for row in np.flatnonzero(np.diff(times) <= 2 * shortest):
        times[row : row + 2] = min(round(times[row], 11 - math.ceil(math.log10(end))), end)
    return Plan("policy", times, dict(zip(names, values.T, strict=True)))


def _call(
    rule: Callable[[float], Any], time: float, definition: Definition, free: list[str]
) -> dict[str, float]:
    found = rule(time)
    if not isinstance(found, Mapping):
        if len(free) != 1:
            raise InputError(f"policy: the function must return a dict with the keys {', '.join(free)}.")
        found = {free[0]: found}
    known = [*definition.controls, *definition.chosen]
    values: dict[str, float] = {}
    for key, value in found.items():
        names = [name for name in known if key in (name, split_name(name)[0])]
        if not names:
            raise InputError(f"policy: {key!r} is not a control. {did_you_mean(str(key), known)}")
        value = value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value
        if not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"policy: {key} is {value!r} at t = {time:g}. Expected a finite number.")
        values |= dict.fromkeys(names, float(value))
    return values
