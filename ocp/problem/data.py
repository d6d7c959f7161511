"""Reading the CSV files that a problem names into the problem itself, so that a saved result carries them."""

from datetime import date
from pathlib import Path
from typing import Any

from ocp.errors import InputError, at, did_you_mean
from ocp.problem.arrays import Groups
from ocp.problem.document import Document, check_keys, describe
from ocp.problem.expression import split_name
from ocp.tables import cells
from ocp.tables.table import TIME_HEADERS, Table, days_since, match_name, read_table


def inline_data(document: Document, folder: Path) -> Document:
    """`document` with each `{ file = ... }` replaced by its data, and dates by days."""
    start = start_date(document)
    document = dict(document)
    for section in ("groups", "parameters", "states"):
        for key, entry in document.get(section, {}).items():
            if isinstance(entry, dict) and not entry.keys().isdisjoint(("file", "times")):
                groups = Groups(document.get("groups", {}) if section != "groups" else {})
                with at(f"{section}.{key}"):
                    if "file" in entry:
                        data = _read(section, key, entry, folder, groups, start)
                    else:
                        data = entry | {"times": _days(entry["times"], start)}
                document[section] = document[section] | {key: data}
    return document


def start_date(document: Document) -> date | None:
    """The date of t = 0, if the problem gives one."""
    start = document.get("time", {}).get("start")
    if start is not None and not isinstance(start, date):
        raise InputError(
            f"time.start: found {describe(start)}. Expected a date without quotes, such as 2020-03-31."
        )
    return start


def _days(times: Any, start: date | None) -> Any:
    dated = isinstance(times, list) and times and all(isinstance(time, date) for time in times)
    return days_since(times, start) if dated else times


def _read(section: str, key: str, entry: Document, folder: Path, groups: Groups, start: date | None) -> Any:
    name, written = split_name(key)
    axes = groups.axes(written)
    check_keys(entry, ("file", "column") if axes or section == "groups" else ("file", "column", "steps"))
    for option in ("file", "column"):
        if not isinstance(entry.get(option, ""), str):
            raise InputError(f"{option} is {describe(entry[option])}. Expected text in quotes.")
    path, wanted = folder / entry["file"], entry.get("column")
    labels = [groups.labels(axis) for axis in axes or ()]
    with at(str(path)):
        if len(labels) > 2:
            raise InputError("a file holds a list or a matrix. Write more dimensions inline.")
        if len(labels) == 2:
            return _matrix(read_table(path, labels[1]), *labels)
        table = read_table(path, (wanted or name, *TIME_HEADERS))
        if section == "groups":
            return table.texts(_value_column(table, wanted, name, 0) if wanted else 0)
        if labels:
            column = _value_column(table, wanted, name, 0 if len(table.header) > 1 else None)
            values = table.numbers(column)
            return [values[row] for row in _row_order(table, labels[0], labelled=column > 0)]
        clock = table.time_column()
        if clock is None:
            clock = int(len(table.header) > 2 and not table.header[0] and any(table.header))
        values = table.numbers(_value_column(table, wanted, name, clock))
        return {"times": table.times(clock, start), "values": values, "steps": entry.get("steps", False)}


def _value_column(table: Table, wanted: str | None, name: str, key_column: int | None) -> int:
    """The column asked for, or the one headed `name`, or the only one beside the times or labels."""
    column = table.column(wanted or name)
    if column is not None:
        return column
    headers = [header for header in table.header if header]
    if wanted:
        raise InputError(f"no column is headed {wanted!r}. {did_you_mean(wanted, headers)}")
    others = [at for at, header in enumerate(table.header) if at != key_column and (header or not headers)]
    if not others:
        raise InputError("there is one column. Expected times and values, separated by commas or semicolons.")
    if len(others) > 1:
        raise InputError(
            f'say which column holds the values, with column = "...". {did_you_mean(name, headers)}'
        )
    return others[0]


def _row_order(table: Table, labels: list[str], labelled: bool) -> list[int]:
    """The row of each group: by the labels in the first column, or else as they come."""
    if labelled:
        return _positions(table.texts(0), labels, [table.place(row, 0) for row in range(len(table.rows))])
    if len(table.rows) != len(labels):
        raise InputError(f"there are {len(table.rows)} rows. Expected {len(labels)}, one for each group.")
    return list(range(len(labels)))


def _positions(found: list[str], labels: list[str], places: list[str]) -> list[int]:
    positions: dict[str, int] = {}
    for position, text in enumerate(found):
        label = match_name(text, labels)
        if label is None:
            advice = (
                "A spreadsheet may have turned it into a date."
                if cells.is_date(text)
                else did_you_mean(text, labels)
            )
            raise InputError(f"{places[position]}: {text!r} is not a group. {advice}")
        if label in positions:
            raise InputError(f"{places[position]}: the group {label!r} comes twice. Keep one.")
        positions[label] = position
    for label in labels:
        if label not in positions:
            raise InputError(f"the group {label!r} is missing. Give values for every group.")
    return [positions[label] for label in labels]


def _matrix(table: Table, rows: list[str], columns: list[str]) -> list[list[float]]:
    first = len(table.header) - len(columns)  # 1 if the rows are labelled
    if first not in (0, 1):
        raise InputError(
            f"there are {len(table.header)} columns. Expected labels, then {len(columns)} columns."
        )
    order = list(range(len(columns)))
    if any(table.header):
        order = _positions(table.header[first:], columns, ["the header"] * len(columns))
    if not first and order != sorted(order):
        raise InputError("the columns are not in the groups' order. Label the rows too, in a first column.")
    values = [table.numbers(first + column) for column in order]
    return [[column[row] for column in values] for row in _row_order(table, rows, labelled=bool(first))]
