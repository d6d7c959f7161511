"""An Excel workbook's sheets, as the rows of text that a CSV file would hold."""

import warnings
from contextlib import closing
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any
from unicodedata import normalize
from zipfile import ZipFile, is_zipfile

from ocp.errors import InputError

_UNPACKED_BYTES = 200_000_000  # docs/problem-file.md states the same figure


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm") and is_zipfile(path)


def read_sheets(path: Path) -> dict[str, list[list[str]]]:
    """The visible sheets by name. A formula gives the value that was last worked out for it."""
    try:
        with ZipFile(path) as archive:
            too_large = sum(each.file_size for each in archive.infolist()) > _UNPACKED_BYTES
        values, formulas = ({}, {}) if too_large else (_cells(path, True), _cells(path, False))
    except Exception as error:  # openpyxl passes on whatever a damaged file causes in its parsers
        raise InputError(f"cannot read this workbook ({error}). Save it again, or as CSV.") from None
    if too_large:
        raise InputError(f"unpacked, the workbook is larger than the limit of {_UNPACKED_BYTES // 10**6} MB.")
    return {
        name: [list(map(_text, *pair)) for pair in zip(rows, formulas[name], strict=True)]
        for name, rows in values.items()
    }


def _cells(path: Path, values: bool) -> dict[str, list[Any]]:
    from openpyxl import load_workbook

    sheets = {}
    # Its warnings are about styles and extensions, which are not read.
    with (
        warnings.catch_warnings(action="ignore"),
        closing(load_workbook(path, True, data_only=values)) as book,
    ):
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # some programs record them wrongly
                sheets[sheet.title] = list(sheet.iter_rows())
    return sheets


def _text(cell: Any, written: Any) -> str:
    value = cell.value
    if value is None:  # a formula that was never worked out must not pass for a gap
        return str(written.value) if written.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00")
    if type(value) in (int, float) and "%" in cell.number_format:
        return f"{Decimal(str(value)).scaleb(2):f}%"
    return normalize("NFC", str(value))
