"""The one place where a CSV file becomes named columns: policies, series, matrices and samples."""

import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import pairwise
from os import PathLike
from pathlib import Path

from ocp.errors import InputError, at, did_you_mean
from ocp.tables import cells
from ocp.tables.text import read_text

TIME_HEADERS = ("t", "time", "day", "days", "date")
_PERCENT = re.compile(r" ?(?:\(%\)|\[%\]|%)$")
_LONGEST_PREAMBLE = 100  # rows of titles and notes above the header
_Row = tuple[int, list[str]]  # the line in the file, and its cells


def match_name(name: str, candidates: Iterable[str], taken: Iterable[str] = ()) -> str | None:
    """The candidate spelt as `name`, or else the only one that differs from it in case or spaces.

    A name in `taken` means something else, so `r` does not stand for `R` when both exist.
    """
    candidates, taken = list(candidates), set(taken) - {name}
    if name in candidates:
        return name
    alike = [other for other in candidates if _folded(other) == _folded(name) and other not in taken]
    if len(alike) > 1:
        raise InputError(f"{name!r} could be {alike[0]!r} or {alike[1]!r}. Spell it exactly.")
    return alike[0] if alike else None


def _folded(name: str) -> str:
    return "".join(_PERCENT.sub("", name).casefold().replace("_", " ").split())


@dataclass(frozen=True)
class Table:
    """Cells as text. `header` is all empty when the file has none."""

    header: list[str]
    rows: list[_Row]
    delimiter: str

    def column(self, name: str, taken: Iterable[str] = ()) -> int | None:
        found = match_name(name, filter(None, self.header), taken)
        if found is not None and self.header.count(found) > 1:
            raise InputError(f"two columns are headed {found!r}. Delete or rename one.")
        return None if found is None else self.header.index(found)

    def time_column(self, taken: Iterable[str] = ()) -> int | None:
        free = (name for name in TIME_HEADERS if name not in taken)
        return next((found for name in free if (found := self.column(name, taken)) is not None), None)

    def texts(self, column: int) -> list[str]:
        return [row[column] for _, row in self.rows]

    def place(self, row: int, column: int) -> str:
        return f"row {self.rows[row][0]}, column {self.header[column] or column + 1!r}"

    def numbers(self, column: int) -> list[float]:
        texts = self.texts(column)
        marks = cells.decimal_marks(texts)
        if not marks and re.search("[.,]", "".join(texts)):
            marks = cells.decimal_marks(cell for _, row in self.rows for cell in row)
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

    def times(self, column: int, start: date | None = None, jumps: bool = False) -> list[float]:
        """Increasing times. Dates count days from `start`, or else from the first; a jump repeats a time."""
        texts = self.texts(column)
        times = days_since(self._dates(column), start) if cells.is_date(texts[0]) else self.numbers(column)
        for row in range(1, len(times)):
            repeated = times[row] == times[row - 1]
            if times[row] < times[row - 1]:
                complaint = f"{texts[row]} comes after {texts[row - 1]}. Sort the rows by time."
            elif repeated and (not jumps or (row > 1 and times[row] == times[row - 2])):
                complaint = f"{texts[row]} is repeated. Keep one row a time{', or two for a jump' * jumps}."
            else:
                continue
            raise InputError(f"{self.place(row, column)}: {complaint}")
        return times

    def _dates(self, column: int) -> list[datetime]:
        texts = self.texts(column)
        readings = cells.date_readings(texts)
        if len(readings) == 1:
            return readings[0]
        if readings:
            row, first, second = next(
                (row, *pair) for row, pair in enumerate(zip(*readings[:2], strict=True)) if pair[0] != pair[1]
            )
            complaint = f"could be {first:%d %B %Y} or {second:%d %B %Y}"
        else:
            odd = (row for row, text in enumerate(texts) if not cells.date_readings([texts[0], text]))
            row, complaint = next(odd, len(texts) - 1), "is not a date like the others"
        raise InputError(f"{self.place(row, column)}: {texts[row]!r} {complaint}. Write dates as 2020-03-31.")


def days_since(dates: Iterable[date], start: date | None) -> list[float]:
    def moment(day: date) -> datetime:
        return (
            day.replace(tzinfo=None) if isinstance(day, datetime) else datetime(day.year, day.month, day.day)
        )

    moments = [moment(day) for day in dates]
    origin = moment(start) if start else moments[0]
    return [(each - origin) / timedelta(days=1) for each in moments]


def read_table(path: Path, expected: Iterable[str] = ()) -> Table:
    """The table in a CSV file. `expected` headers help to tell the header from a title above it."""
    return parse_table(read_text(path), expected)


def parse_table(text: str, expected: Iterable[str] = ()) -> Table:
    delimiter = _delimiter(text)
    rows = _rows(text, delimiter)
    if not rows:
        raise InputError("the file is empty. Expected a header and rows of numbers.")
    first = _header_position(rows, {_folded(name) for name in expected})
    header = [] if first is None else rows[first][1]
    body = rows if first is None else rows[first + 1 :]
    if not body:
        raise InputError(f"there is nothing below row {rows[-1][0]}. Expected a header and rows of numbers.")
    width = len(header or body[0][1])
    for line, row in body:
        if len(row) > width:
            raise InputError(
                f"row {line} has {len(row)} cells, and the top row has {width}. Give every column a header; "
                "with decimal commas, separate the cells by semicolons."
            )
    body = [(line, row + [""] * (width - len(row))) for line, row in body]
    header = header or [""] * width
    used = [column for column in range(width) if header[column] or any(row[column] for _, row in body)]
    body = [(line, [row[column] for column in used]) for line, row in body]
    return Table([header[column] for column in used], body, delimiter)


def read_columns(path: str | PathLike[str], known: Iterable[str]) -> dict[str, list[float]]:
    """Every column of a CSV file as numbers, under the `known` name that its header spells."""
    known, columns = list(known), {}
    with at(str(path)):
        table = read_table(Path(path), known)
        for column, header in enumerate(table.header):
            if not header and column == 0 and any(table.header):
                continue  # the row numbers that pandas and R write
            name = match_name(header, known)
            if name is None:
                raise InputError(f"column {column + 1} is headed {header!r}. {did_you_mean(header, known)}")
            if name in columns:
                raise InputError(f"two columns give {name!r}. Delete one.")
            columns[name] = table.numbers(column)
    return columns


def _delimiter(text: str) -> str:
    if declared := re.match(r'"?sep=(.)', text):
        return declared[1]
    # Decimal commas may sit between any other delimiter, so the comma comes last.
    lines = [re.sub(r'"[^"]*"', "0", line).strip() for line in text.split("\n") if re.search("[0-9]", line)]
    return next((mark for mark in ";\t|" if 2 * sum(mark in line for line in lines) > len(lines)), ",")


def _rows(text: str, delimiter: str) -> list[_Row]:
    """Without blank rows, comments, stray spaces or empty cells at the end."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for written in reader:
            row = [cell.replace("\u200b", "").strip().removeprefix("'") for cell in written]
            while row and not row[-1]:
                row.pop()
            if row and not re.match(r"sep=|#(?![A-Z/0]+[!?]?$|#+$)", row[0]):  # but #N/A is a gap
                rows.append((reader.line_num, row))
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: {error}. Look for a quote that is never closed.") from None
    return rows


def _header_position(rows: list[_Row], expected: set[str]) -> int | None:
    """The row with the most expected names, or else the text just above the data. None if there is none."""

    def is_value(cell: str) -> bool:
        return cells.is_number(cell) or cells.is_date(cell)

    scores = {}
    for position, ((_, row), (_, below)) in enumerate(pairwise(rows[:_LONGEST_PREAMBLE])):
        if row[0] and all(map(is_value, row)):
            break
        names = len(expected.intersection(map(_folded, row)))
        above_data = any(map(is_value, below))
        if (len(row) > 1 or len(rows[-1][1]) == 1) and (
            names or (above_data and not any(map(is_value, row)))
        ):
            scores[position] = names, above_data
    if scores:
        return max(scores, key=lambda position: scores[position])
    return None if any(map(is_value, rows[0][1])) else 0
