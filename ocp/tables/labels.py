"""Lists and matrices over groups, found by their labels."""

import re
from dataclasses import replace
from itertools import product

from ocp.errors import InputError, did_you_mean
from ocp.tables.dates import is_date
from ocp.tables.series import value_column
from ocp.tables.table import Table, folded, match_name

_HALF_OPEN = re.compile(r"\[([0-9]+),([0-9]+|inf)[)\]]")
_RANGE = re.compile(r"x?0*([0-9]+)(?:[-–—−.]|to)0*([0-9]+)")  # R makes the header X0.4 of 0-4


def labels_in(table: Table, column: str | None) -> list[str]:
    """The labels in a column, by default the first after any row numbers. A long file repeats them."""
    numbered = table.counts_rows(0) and not table.header[0]
    return list(dict.fromkeys(table.texts(table.required(column) if column else int(numbered))))


def vector(table: Table, labels: list[str], name: str, column: str | None) -> list[float]:
    """A value for each label: from `column`, or else the one headed `name`, or else the only one."""
    values = table.required(column) if column else table.column(name)
    others = [at for at in range(len(table.header)) if at != values]
    key = next(iter(_label_columns(table, labels, others)), None)
    if key is None and values != 0 and len(table.header) > 1:
        key = int(table.counts_rows(0) and len(table.header) > 2 and values != 1)
    if values is None:
        values = value_column(table, name, [] if key is None else [key])
    numbers = table.numbers(values)
    return [numbers[row] for row in _row_order(table, labels, key) or range(len(labels))]


def matrix(table: Table, rows: list[str], columns: list[str], column: str | None) -> list[list[float]]:
    """From a grid, with or without labels, or from a long table that has a row for each pair of labels."""
    if len(table.rows) == len(rows) * len(columns) > len(rows) + 1 and any(table.header):
        return _from_pairs(table, rows, columns, column)
    if len(table.rows) == len(rows) + 1 and not any(table.header):
        top = table.rows[0].cells
        if _are_positions(top[-len(columns) :]) or all(_find(text, columns) for text in top[-len(columns) :]):
            table = replace(table, header=top, rows=table.rows[1:])
    named = [at for at, header in enumerate(table.header) if _find(header, columns)]
    others = [at for at in range(len(table.header)) if at not in named]
    keys = _label_columns(table, rows, others)[:1]
    if not (keys and len(named) == len(columns)):  # then the values are the last columns
        first = len(table.header) - len(columns)
        if first not in (0, 1):
            raise InputError(
                f"there are {len(table.header)} columns. Expected labels, then {len(columns)} columns."
            )
        named, keys = list(range(first, len(table.header))), [0] if first else []
    header = [table.header[at] for at in named]
    if not keys and _label_columns(table, rows, [0]) and not table.holds_numbers(0):
        raise InputError(f"there are {len(columns) - 1} columns after the labels. Expected {len(columns)}.")
    across = _positions(header, columns, ["the header"] * len(columns)) if any(header) else None
    down = _row_order(table, rows, next(iter(keys), None))
    # A side without labels may follow the groups' order or the other side's, so those must be the same.
    if down is None and across and across != sorted(across):
        raise InputError("the columns are not in the groups' order. Label the rows too, in a first column.")
    if across is None and down and down != sorted(down) and any(header) and rows == columns:
        raise InputError("the rows are not in the groups' order. Label the columns too, in the header.")
    values = [table.numbers(named[at]) for at in across or range(len(columns))]
    return [[each[row] for each in values] for row in down or range(len(rows))]


def _from_pairs(table: Table, rows: list[str], columns: list[str], column: str | None) -> list[list[float]]:
    everywhere = list(range(len(table.header)))
    down = _label_columns(table, rows, everywhere)[:1]
    across = _label_columns(table, columns, [at for at in everywhere if at not in down])[:1]
    if not (down and across):
        raise InputError(
            f"there are {len(table.rows)} rows. Expected {len(rows)}, one for each group, "
            "or two columns of labels and a row for each pair."
        )
    values = table.numbers(table.required(column) if column else value_column(table, "", down + across))
    found = {
        (_find(row.cells[down[0]], rows), _find(row.cells[across[0]], columns)): value
        for row, value in zip(table.rows, values, strict=True)
    }
    for pair in product(rows, columns):
        if pair not in found:
            raise InputError(f"the pair {pair[0]!r}, {pair[1]!r} is missing. Give a value for every pair.")
    return [[found[row, each] for each in columns] for row in rows]


def _label_columns(table: Table, labels: list[str], columns: list[int]) -> list[int]:
    return [at for at in columns if all(_find(text, labels) for text in set(table.texts(at)))]


def _row_order(table: Table, labels: list[str], key: int | None) -> list[int] | None:
    """The row of each group, by the labels in column `key`. None if the rows are to be taken as they come."""
    places = [table.place(row, key or 0) for row in range(len(table.rows))]
    order = None if key is None else _positions(table.texts(key), labels, places)
    if order is None and len(table.rows) != len(labels):
        raise InputError(f"there are {len(table.rows)} rows. Expected {len(labels)}, one for each group.")
    return order


def _positions(found: list[str], labels: list[str], places: list[str]) -> list[int] | None:
    """Where each label is. None if `found` only counts: 1, 2, 3, or R's X1, X2, X3."""
    if _are_positions(found) and not any(_find(text, labels) for text in found):
        return None
    positions: dict[str, int] = {}
    for position, text in enumerate(found):
        label = _find(text, labels)
        if label is None:
            mangled = is_date(text) or re.fullmatch(r"[0-9]+-[A-Z][a-z]{2}", text)
            advice = (
                "A spreadsheet may have turned it into a date." if mangled else did_you_mean(text, labels)
            )
            raise InputError(f"{places[position]}: {text!r} is not a group. {advice}")
        if label in positions:
            raise InputError(
                f"{places[position]}: the group {label!r} comes twice. "
                "Keep one, or choose among the rows with rows = { COLUMN = VALUE }."
            )
        positions[label] = position
    for label in labels:
        if label not in positions:
            raise InputError(f"the group {label!r} is missing. Give values for every group.")
    return [positions[label] for label in labels]


def _are_positions(texts: list[str]) -> bool:
    numbers = [re.sub(r"^[XV]|^\[,?|,?\]$", "", text) for text in texts]
    return any(numbers == [str(first + at) for at in range(len(texts))] for first in (0, 1))


def _find(text: str, labels: list[str]) -> str | None:
    """The label that `text` spells, or else the only one that is the same band of ages."""
    if (label := match_name(text, labels)) is not None:
        return label
    alike = [label for label in labels if _band(label) == _band(text)]
    return alike[0] if len(alike) == 1 else None


def _band(label: str) -> str:
    """`[0,5)`, `0–4` and `0 to 4` as `0-4`; `[75,Inf)` as `75+`."""
    text = folded(label)
    if found := _HALF_OPEN.fullmatch(text):
        return f"{found[1]}+" if found[2] == "inf" else f"{found[1]}-{int(found[2]) - text.endswith(')')}"
    if found := _RANGE.fullmatch(text):
        return f"{found[1]}-{found[2]}"
    return re.sub(r"^x([0-9]+)\.$", r"\1+", text)
