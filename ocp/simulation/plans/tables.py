"""A plan from a CSV file, a workbook or a DataFrame."""

from __future__ import annotations

from collections.abc import Mapping
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ocp.errors import InputError, at, did_you_mean
from ocp.model.symbolic.functions import Array
from ocp.problem.language.arithmetic import latest_end
from ocp.problem.language.expression import split_name
from ocp.problem.problem import Problem, definition_of
from ocp.simulation.plans.plan import Plan
from ocp.tables.calendar import TimeUnit
from ocp.tables.layout import parse_table, read_table
from ocp.tables.table import Table
from ocp.tables.timeline import TIME_HEADERS, time_column, timeline, unit_of


def plan_from_table(problem: Problem, policy: Any, steps: bool) -> Plan:
    """With `steps`, each row holds until the next."""
    source = str(policy) if isinstance(policy, str | PathLike) else "policy"
    with at(source):
        expected = (*TIME_HEADERS, *definition_of(problem).controls)
        if isinstance(policy, str | PathLike):
            table = read_table(Path(policy), expected)
        else:
            table = parse_table(_as_csv(policy), expected)
        times, values = _from_table(problem, table)
    if steps:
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
    definition = definition_of(problem)
    wanted = [*definition.controls, *definition.chosen]
    known = {*wanted, *definition.states, *definition.outputs, *(split_name(name)[0] for name in wanted)}
    taken = [column for column, header in enumerate(table.header) if header in known]
    clock = time_column(table, definition.calendar, taken)
    if clock is None:
        found = f"the header is {', '.join(table.header[:8])}" if any(table.header) else "there is no header"
        raise InputError(f"{found}. Expected a column t (or time, day or date), and one for each control.")
    found_times = timeline(table, clock, definition.calendar, jumps=True)
    table, times = found_times.table, np.array(found_times.times)
    if found_times.dates:
        definition.calendar.check_unit(found_times.times, latest_end(definition))
    elif not definition.calendar.unit and (unit := unit_of(table.header[clock])) not in (None, TimeUnit.DAY):
        raise InputError(
            f"column {table.title(clock)} counts {unit}s, and the problem does not say what t counts. "
            "Give it a time.unit, or head the column t."
        )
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
    if times[0] > 0:
        raise InputError(
            f"{table.place(0, clock)}: the plan starts at t = {times[0]:g}. Add a row for t = 0."
        )
    return times, values
