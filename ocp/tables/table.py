"""A user's table as named columns of text, and those columns as numbers."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, NamedTuple

from ocp.errors import InputError, at, did_you_mean
from ocp.tables import cells, dates

_PERCENT = re.compile(r" ?(?:\(%\)|\[%\]|%)$")
_ROW_NUMBERS = re.compile(r"|id|index|row|no\.?|n°|#|unnamed:0|\.\.\.1")  # folded headers


class Row(NamedTuple):
    line: int  # in the file, from 1
    cells: list[str]


def match_name(name: str, candidates: Iterable[str], taken: Iterable[str] = ()) -> str | None:
    """The candidate spelt as `name`, or else the only one that differs from it in case or spaces.

    A name in `taken` means something else, so `r` does not stand for `R` when both exist.
    """
    candidates, taken = list(candidates), set(taken) - {name}
    if name in candidates:
        return name
    alike = [other for other in candidates if folded(other) == folded(name) and other not in taken]
    if len(alike) > 1:
        raise InputError(f"{name!r} could be {alike[0]!r} or {alike[1]!r}. Spell it exactly.")
    return alike[0] if alike else None


def folded(name: str) -> str:
    """A header without its case, spaces, underscores or percent sign."""
    return "".join(_PERCENT.sub("", name).casefold().replace("_", " ").split())


@dataclass(frozen=True)
class Table:
    """Cells as text. `header` is all empty when the file has none."""

    header: list[str]
    rows: list[Row]
    delimiter: str

    def column(self, name: str, taken: Iterable[str] = ()) -> int | None:
        found = match_name(name, filter(None, self.header), taken)
        if found is not None and self.header.count(found) > 1:
            raise InputError(f"two columns are headed {found!r}. Delete or rename one.")
        return None if found is None else self.header.index(found)

    def required(self, name: str) -> int:
        column = self.column(name)
        if column is None:
            raise InputError(f"no column is headed {name!r}. {did_you_mean(name, filter(None, self.header))}")
        return column

    def texts(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def title(self, column: int) -> str:
        return repr(self.header[column] or column + 1)

    def place(self, row: int, column: int) -> str:
        return f"row {self.rows[row].line}, column {self.title(column)}"

    def holds_numbers(self, column: int) -> bool:
        return any(map(cells.is_number, self.texts(column)))

    def counts_rows(self, column: int) -> bool:
        """Whether this is a column of row numbers or identifiers, as R, pandas and databases write first."""
        first = column == 0 and len(self.header) > 1 and any(self.header)
        whole = all(text.isdigit() for text in self.texts(column))
        header = self.header[column]
        return first and whole and (header == "X" or _ROW_NUMBERS.fullmatch(folded(header)) is not None)

    def only(self, rows: Iterable[int]) -> Table:
        return replace(self, rows=[self.rows[row] for row in rows])

    def where(self, wanted: Mapping[str, Any]) -> Table:
        """The rows that have these values in these columns. A list stands for any of its values."""
        table = self
        for name, value in wanted.items():
            with at(f"rows.{name}"):
                texts = table.texts(table.required(name))
                found = dict.fromkeys(texts)
                kept = {text for each in _listed(value) for text in _spellings(each, list(found))}
            table = table.only(row for row, text in enumerate(texts) if text in kept)
        return table

    def numbers(self, column: int) -> list[float]:
        texts = self.texts(column)
        marks = cells.decimal_marks(texts)
        if not marks and re.search("[.,]", "".join(texts)):
            marks = cells.decimal_marks(cell for row in self.rows for cell in row.cells)
            # Semicolons suggest a language in which 1.234 is a thousand.
            if not marks and self.delimiter != ";" and "," not in "".join(texts):
                marks = {"."}
        mark = marks.pop() if len(marks) == 1 else None
        percent = _PERCENT.search(self.header[column]) is not None
        some_percent = not percent and any(text.endswith("%") for text in texts)
        values = []
        for row, text in enumerate(texts):
            with at(self.place(row, column)):
                values.append(cells.number(text, mark, percent))
                if some_percent and values[-1] and not text.endswith("%"):
                    raise InputError(f"{text!r} has no %, but other rows do. Write them all alike.")
        return values


def _listed(value: Any) -> list[Any]:
    values = value if isinstance(value, list) else [value]
    if not values or any(isinstance(each, list | dict) for each in values):
        raise InputError('expected a value or a list of values, as in rows = { region = "North" }.')
    return values


def _spellings(value: Any, texts: list[str]) -> list[str]:
    """Those of a column's different cells that stand for `value`."""
    if isinstance(value, date):
        day = value.isoformat()[:10]
        readings = dates.date_readings(texts)
        moments = readings[0].moments if len(readings) == 1 else []
        found = [text for text, moment in zip(texts, moments, strict=False) if moment.isoformat()[:10] == day]
    elif isinstance(value, str | bool):
        found = [text] if (text := match_name(str(value), texts)) is not None else []
    else:
        found = [
            text for text in texts if re.fullmatch(r"-?[0-9]+(\.[0-9]*)?", text) and float(text) == value
        ]
    if not found:
        raise InputError(f"no row has {str(value)!r}. {did_you_mean(str(value), filter(None, texts))}")
    return found
