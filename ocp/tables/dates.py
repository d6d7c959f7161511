"""Days, weeks, months and years as people and spreadsheets write them in a table's cells."""

import re
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

from ocp.runtime.caches import cached
from ocp.tables.calendar import TimeUnit

_DAYS = [
    *(
        mark.join(order)
        for mark in "/-"
        for year in ("%Y", "%y")
        for order in (("%d", "%m", year), ("%m", "%d", year))
    ),
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y", "%d-%b-%Y", "%d-%b-%y", "%d%b%Y"),
    *("%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%B %d %Y", "%A, %B %d, %Y"),
]
_HOURS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_SHORT_MONTH = "%b-%y"  # Mar-20, as a spreadsheet saves 2020-03
_MONTHS = ("%Y-%m", "%Y/%m", "%YM%m", "%m/%Y", "%m-%Y", "%b %Y", "%B %Y", "%b-%Y", "%Y %b", _SHORT_MONTH)
_FORMS = (*(day + hour for day in _DAYS for hour in _HOURS), *_MONTHS)
_WEEK = re.compile(r"([0-9]{4})[- ]?[WS]([0-9]{1,2})", re.IGNORECASE)
_BARE_WEEK = re.compile(r"([0-9]{4})[-/]?([0-9]{2})")  # a week only under a header that says so
_COMPACT_DAY = re.compile(r"(19|20)[0-9]{6}")
# Trying a format is slow, so text that cannot be a date is turned away first.
_MAY_BE_DATE = re.compile(r"(?=.*[0-9]{2})(?![-+]?[0-9]*\.?[0-9]*$)\w[\w\-/., :+]{5,40}")


class Dates(NamedTuple):
    """`period` is set when each cell names a whole week, month or year, which stands for its first day."""

    moments: list[datetime]
    period: TimeUnit | None = None


@cached(4096)
def is_date(cell: str) -> bool:
    return bool((_MAY_BE_DATE.fullmatch(cell) or _COMPACT_DAY.fullmatch(cell)) and date_readings([cell]))


def date_readings(cells: list[str], weeks: bool = False) -> list[Dates]:
    """Every different way to read all the cells in one format. With `weeks`, 2020-10 is week 10."""
    for pattern in (_WEEK, _BARE_WEEK) if weeks else (_WEEK,):
        if all(matches := [pattern.fullmatch(cell) for cell in cells]):
            try:
                mondays = [
                    datetime.fromisocalendar(int(each[1]), int(each[2]), 1) for each in matches if each
                ]
            except ValueError:
                return []
            return [Dates(mondays, TimeUnit.WEEK)]
    absent = set("-/.,: ").difference(re.sub(r"\s", " ", cells[0]))
    readings: list[Dates] = []
    for form in (None, *filter(absent.isdisjoint, _FORMS)):
        try:
            moments = [_date(cell, form) for cell in cells]
        except ValueError:
            continue
        if form == _SHORT_MONTH and any(one.month == other.month for one, other in pairwise(moments)):
            continue  # Mar-01, Mar-02 are days without a year
        reading = Dates(moments, TimeUnit.MONTH if form in _MONTHS else None)
        if reading not in readings:
            readings.append(reading)
    return readings


def _date(cell: str, form: str | None) -> datetime:
    if form:
        return datetime.strptime(cell, form)
    return datetime.fromisoformat(cell.removesuffix(" UTC")).replace(tzinfo=None)
