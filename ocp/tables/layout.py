"""The one place where a CSV file or a workbook becomes a table: policies, series, matrices and samples.

pandas would take longer to import than most problems take to solve, and keeps no row's line for a message.
"""

import csv
import io
import re
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

from ocp.errors import InputError, did_you_mean
from ocp.tables import cells, dates
from ocp.tables.table import Row, Table, folded, match_name
from ocp.tables.text import expanded, read_text
from ocp.tables.workbook import is_workbook, read_sheets

_LONGEST_PREAMBLE = 100  # rows of titles and notes above the header
_LINES_JUDGED = 1000  # for the delimiter
_COMMENT = re.compile(r"sep=|#(?![A-Z/0]+[!?]?$|#+$)")  # but #N/A is a gap
_QUOTED = re.compile(r'"[^"]*"')
_BARE_INTERVAL = re.compile(rf"(?:^|(?<=,))({cells.INTERVAL})(?=,|$)", re.MULTILINE)


def read_table(path: Path, expected: Iterable[str] = (), sheet: str | None = None) -> Table:
    """The table in a file. `expected` headers help to tell the header from a title above it."""
    path = expanded(path)
    if is_workbook(path):
        return _table(_sheet(path, sheet), ",", expected)
    text = read_text(path)
    if sheet is not None:
        raise InputError("this is text, which has no sheets. Leave out `sheet`.")
    return parse_table(text, expected)


def parse_table(text: str, expected: Iterable[str] = ()) -> Table:
    delimiter = delimiter_of(text)
    if delimiter == ",":
        text = _BARE_INTERVAL.sub(r'"\1"', text)
    # A comment's lone quote would swallow the rows below it.
    lines = (line.replace('"', "") if line.startswith("# ") else line for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = _tidy(Row(reader.line_num, written) for written in reader)
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: {error}. Look for a quote that is never closed.") from None
    quoted = all(line.startswith('"') for line in text.split("\n") if line)
    return _table(rows, delimiter, expected, quoted)


def _sheet(path: Path, wanted: str | None) -> list[Row]:
    sheets = {
        name: _tidy(Row(line, written) for line, written in enumerate(rows, 1))
        for name, rows in read_sheets(path).items()
    }
    if wanted is not None:
        if (name := match_name(wanted, sheets)) is None:
            raise InputError(f"there is no sheet {wanted!r}. {did_you_mean(wanted, sheets)}")
        return sheets[name]
    filled = [
        name for name, rows in sheets.items() if any(any(map(cells.is_number, row.cells)) for row in rows)
    ]
    if len(filled) > 1:
        raise InputError(
            f"the sheets {', '.join(map(repr, filled))} all hold numbers. In a problem file name one, "
            f'as in sheet = "{filled[0]}"; elsewhere, save that sheet by itself.'
        )
    return sheets[filled[0]] if filled else next(iter(sheets.values()), [])


def _table(rows: list[Row], delimiter: str, expected: Iterable[str], quoted: bool = False) -> Table:
    """`quoted` says that every row's first cell was in quotes, as R writes the names of rows."""
    if not rows:
        raise InputError("the file is empty. Expected a header and rows of numbers.")
    first = _header_position(rows, set(map(folded, expected)))
    header = [] if first is None else rows[first].cells
    body = rows if first is None else rows[first + 1 :]
    if not body:
        raise InputError(
            f"there is nothing below row {rows[-1].line}. Expected a header and rows of numbers."
        )
    named_rows = quoted or not any(_is_value(row.cells[0]) for row in body)
    if header and named_rows and all(len(row.cells) == len(header) + 1 for row in body):
        header = ["", *header]  # R's write.table puts nothing above the rows' names
    width = len(header or body[0].cells)
    for line, row in body:
        if len(row) > width:
            raise InputError(
                f"row {line} has {len(row)} cells, and the top row has {width}. Give every column a header; "
                "with decimal commas, separate the cells by semicolons."
            )
    body = [Row(line, row + [""] * (width - len(row))) for line, row in body]
    header = header or [""] * width
    used = [column for column in range(width) if header[column] or any(row.cells[column] for row in body)]
    body = [Row(line, [row[column] for column in used]) for line, row in body]
    return Table([header[column] for column in used], body, delimiter)


def delimiter_of(text: str) -> str:
    if declared := re.match(r'"?sep=(.)', text):
        return declared[1]
    top = text.split("\n", _LINES_JUDGED)[:_LINES_JUDGED]
    written = [line for line in top if line.strip() and not line.startswith("# ")]
    lines = [_QUOTED.sub("0", line).strip() for line in written if re.search("[0-9]", line)]
    # Decimal commas may sit between any other delimiter, so the comma comes after them.
    for mark in ";\t|,":
        if 2 * sum(mark in line for line in lines) > len(lines):
            return mark
    # Spaces, as from R's write.table: the same number in each row, and a header that has them too.
    words = [line.split() for line in lines[1:]]
    spaced = len(set(map(len, words))) == 1 and len(words[0]) > 1 and " " in written[0].strip()
    numeric = all(all(map(cells.is_number, row[1:])) and (len(row) > 2 or _is_value(row[0])) for row in words)
    return " " if spaced and numeric else ","


def _tidy(rows: Iterable[Row]) -> list[Row]:
    """Without blank rows, comments, stray spaces or empty cells at the end."""
    kept = []
    for line, written in rows:
        row = [cell.replace("\u200b", "").strip().removeprefix("'") for cell in written]
        while row and not row[-1]:
            row.pop()
        if row and not _COMMENT.match(row[0]):
            kept.append(Row(line, row))
    return kept


def _is_value(cell: str) -> bool:
    return cells.is_number(cell) or dates.is_date(cell)


def _header_position(rows: list[Row], expected: set[str]) -> int | None:
    """The row with the most expected names, or else the text just above the data. None if there is none."""
    scores: dict[int, tuple[int, bool]] = {}
    for position, ((_, row), (_, below)) in enumerate(pairwise(rows[:_LONGEST_PREAMBLE])):
        if row[0] and all(map(_is_value, row)):
            break
        names = len(expected.intersection(map(folded, row)))
        above_data = any(map(_is_value, below))
        if any(map(_is_value, row)) and any(len(rows[other].cells) == len(row) for other in scores):
            continue  # data under a header, whose labels may be among the expected names
        if (len(row) > 1 or len(rows[-1].cells) == 1) and (
            names or (above_data and not any(map(_is_value, row)))
        ):
            scores[position] = names, above_data
    if scores:
        return max(scores, key=lambda position: scores[position])
    return None if any(map(_is_value, rows[0].cells)) else 0
