"""One column of a table over time."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

from ocp.errors import InputError, did_you_mean
from ocp.tables import cells
from ocp.tables.calendar import Calendar, TimeUnit
from ocp.tables.dates import Dates
from ocp.tables.table import Table, folded
from ocp.tables.timeline import ambiguity, names_time, time_column, timeline, unit_of


@dataclass(frozen=True)
class Readings:
    """The rows that have a value, from the earliest to the latest. No time is repeated."""

    times: list[float]
    values: list[float]
    lines: list[int]  # each row's line in the file
    gaps: list[int]  # the lines of the rows that have no value
    all_times: list[float]  # with those of the gaps, in the file's order
    dates: Dates | None  # if the file gave its times as dates
    counted_in: TimeUnit | None  # or else as numbers, under a header that names their unit
    column: str  # the values' column, as a message names it

    def place(self, row: int) -> str:
        return f"row {self.lines[row]}, column {self.column}"


def readings(
    table: Table, name: str, calendar: Calendar, time: str | None = None, column: str | None = None
) -> Readings:
    """The values in `column`, or else in the one headed `name`, or else in the only one with numbers."""
    values = table.required(column) if column else table.column(name)
    clock = table.required(time) if time else _clock(table, calendar, values)
    if values is None:
        values = value_column(table, name, [clock])
    if values == clock:
        raise InputError(f"column {table.title(clock)} cannot hold both the times and the values. Name two.")
    gaps = {row for row, text in enumerate(table.texts(values)) if cells.is_gap(text)}
    if len(gaps) == len(table.rows):
        raise InputError(f"column {table.title(values)} is empty in all of these rows. Expected numbers.")
    found = timeline(table, clock, calendar, gaps=gaps)
    return Readings(
        times=found.times,
        values=found.table.numbers(values),
        lines=[row.line for row in found.table.rows],
        gaps=[table.rows[row].line for row in sorted(gaps)],
        all_times=found.all_times,
        dates=found.dates,
        counted_in=None if found.dates else unit_of(table.header[clock]),
        column=table.title(values),
    )


def value_column(table: Table, name: str, keys: Collection[int]) -> int:
    """The only column of numbers beside the `keys`, which hold the times or the labels."""
    others = [column for column in range(len(table.header)) if column not in keys]
    if not others:
        raise InputError("there is one column. Expected times and values, separated by commas or semicolons.")
    likely = [
        column
        for column in others
        if table.holds_numbers(column) and not (table.counts_rows(column) or names_time(table.header[column]))
    ]
    if not likely and table.counts_rows(others[0]) and len(others) == 1:
        raise InputError(f"there are no values: column {table.title(others[0])} only numbers the rows.")
    if len(likely or others) > 1:
        headers = [table.header[column] for column in likely or others if table.header[column]]
        raise InputError(
            f'say which column holds the values, with column = "...". {did_you_mean(name, headers)}'
        )
    return (likely or others)[0]


def _clock(table: Table, calendar: Calendar, values: int | None) -> int:
    """The column that is marked as time, or else the only one that could be."""
    if (marked := time_column(table, calendar, [] if values is None else [values])) is not None:
        return marked
    others = [column for column in range(len(table.header)) if column != values]
    if not others:
        raise InputError("there is one column. Expected times and values, separated by commas or semicolons.")
    if not any(table.header) or len(table.header) == 1:
        return 0
    if len(others) == 1:
        if folded(table.header[others[0]]) == "id":
            raise InputError(f"there are no times: column {table.title(others[0])} only numbers the rows.")
        return others[0]
    # Time usually comes first. That is trusted if it starts at 0, or if no other column could be the time.
    ordered = [column for column in others if _is_ordered(table, column)]
    first = next(column for column in others if not table.counts_rows(column) or len(table.header) == 2)
    leads = first in ordered and (values is None or first < values)
    if leads and (ordered == [first] or min(table.numbers(first)) == 0):
        return first
    raise ambiguity(table, others)


def _is_ordered(table: Table, column: int) -> bool:
    try:
        steps = [later - earlier for earlier, later in pairwise(table.numbers(column))]
    except InputError:
        return False
    return all(step > 0 for step in steps) or all(step < 0 for step in steps)
