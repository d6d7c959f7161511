"""CSV and JSON text in which numbers read back exactly, and users' text stays text."""

import csv
import io
import json
import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def printable(text: str) -> str:
    """`text` on one line, with escape codes and other control characters spelt out."""
    if text.isprintable():
        return text
    unsafe = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return "".join(ascii(each)[1:-1] if unicodedata.category(each) in unsafe else each for each in text)


def csv_text(columns: Mapping[str, Iterable[Any]]) -> str:
    """A table given by columns. None and NaN are empty cells."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows(zip(*(map(_cell, column) for column in columns.values()), strict=True))
    return text.getvalue()


def by_column(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Rows as columns, for `csv_text` or a DataFrame. A key that a row lacks is None."""
    return {key: [row.get(key) for row in rows] for key in dict.fromkeys(key for row in rows for key in row)}


def _cell(value: Any) -> str:
    if isinstance(value, str):
        text = printable(value)
        # A spreadsheet runs a cell that starts like a formula; an apostrophe marks it as text.
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return "" if value is None or value != value else str(value)


def jsonable(value: Any) -> Any:
    """A copy in JSON's own types. JSON has no NaN or infinity, so those become None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(summary: Mapping[str, Any]) -> str:
    return json.dumps(jsonable(summary), indent=2) + "\n"


def assigned(values: Mapping[str, Any], most: int = 12) -> str:
    """`a = 1, b = 2`, cut short if there are many."""
    return listed([f"{name} = {rounded(value)}" for name, value in values.items()], most)


def listed(words: Sequence[str], most: int = 12) -> str:
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


def rounded(value: Any, digits: int = 6) -> str:
    """A value for people to read: 19,436.0 rather than 1.9436e+04."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return printable(str(value))
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value + 0.0:,.{digits}g}"
