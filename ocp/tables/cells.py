"""Numbers as people and spreadsheets write them in a table's cells."""

import math
import re
from collections.abc import Iterable

from ocp.errors import InputError

_NUMBER = re.compile(r"([-+]?)([0-9.,]*[0-9][0-9.,]*)(?:[eE]([-+]?[0-9]{1,4}))?\s*(%?)")
_SPACED_THOUSANDS = re.compile(r"(?<=[0-9])[\s'’](?=[0-9]{3}(?![0-9]))")
_PLAIN = str.maketrans("−０１２３４５６７８９．，％－", "-0123456789.,%-")
_EITHER = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 is a thousand or one and a bit
_THOUSANDS = {
    mark: re.compile(rf"[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{2}})*(?:[{mark}][0-9]{{3}})+") for mark in ".,"
}
_GAPS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", ".", ".."}
INTERVAL = r"[\[(] ?-?(?:[0-9.]+|Inf) ?, ?(?:[0-9.]+|Inf) ?[)\]]"  # a band as R labels it: [0,5)


def _match(cell: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(_SPACED_THOUSANDS.sub("", cell.translate(_PLAIN))) if len(cell) < 400 else None


def is_number(cell: str) -> bool:
    return _match(cell) is not None


def is_gap(cell: str) -> bool:
    return cell.casefold() in _GAPS


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells leave no doubt about."""
    return {mark for cell in cells if (match := _match(cell)) and (mark := _own_mark(match))}


def _own_mark(match: re.Match[str]) -> str | None:
    digits = match[2]
    marks = [character for character in digits if character in ".,"]
    if not marks or (_EITHER.fullmatch(digits) and not match[3]):
        return None
    if marks.count(marks[-1]) == 1:
        return marks[-1]
    return _other(marks[-1]) if _THOUSANDS[marks[-1]].fullmatch(digits) else None


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def number(cell: str, mark: str | None, percent: bool = False) -> float:
    """`mark` is the table's decimal mark, if it is known, and `percent` says that the header has a %."""
    match = _match(cell)
    if not match:
        found = f"found {cell[:40]!r}" if cell else "the cell is empty"
        raise InputError(f"{found}. Expected a number: fill it in, or delete the row.")
    sign, digits, exponent, percent_sign = match.groups()
    mark = _own_mark(match) or mark
    if mark is None and _EITHER.fullmatch(digits):
        small, large = digits.replace(",", "."), re.sub("[.,]", "", digits)
        raise InputError(
            f"{cell!r} could be {small} or {large}. Write {digits}0 for one, {large} for the other."
        )
    whole, _, fraction = digits.partition(mark or ".")
    separator = _other(mark or ".")
    if _THOUSANDS[separator].fullmatch(whole):
        whole = whole.replace(separator, "")
    # Shifting the exponent makes 7% exactly 0.07, which 7 / 100 need not be.
    shift = int(exponent or 0) - (2 if percent or percent_sign else 0)
    value = float(f"{sign}{whole}.{fraction}e{shift}") if (whole + fraction).isdigit() else math.nan
    if not math.isfinite(value):
        raise InputError(f"found {cell[:40]!r}. Expected a finite number, such as 1234.5.")
    return value
