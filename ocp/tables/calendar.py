"""Between dates and a model's own time."""

from __future__ import annotations

import math
from calendar import monthrange
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from enum import StrEnum
from itertools import pairwise

from ocp.errors import InputError

# Dates that outlast a problem by this factor were not meant to be counted in days.
_FAR_TOO_LONG = 100


class TimeUnit(StrEnum):
    SECOND = "second"
    MINUTE = "minute"
    HOUR = "hour"
    DAY = "day"
    WEEK = "week"
    MONTH = "month"
    YEAR = "year"

    @property
    def days(self) -> float:
        """Its mean length."""
        return _DAYS[self]


_DAYS = dict(zip(TimeUnit, (1 / 86400, 1 / 1440, 1 / 24, 1, 7, 365.25 / 12, 365.25), strict=True))
_MONTHS = {TimeUnit.MONTH: 1, TimeUnit.YEAR: 12}


@dataclass(frozen=True)
class Calendar:
    """A problem's `time.start` and `time.unit`. Without a unit, dates count days.

    Months and years are the calendar's, so the same day of the next one is exactly 1 later.
    """

    start: date | None = None
    unit: TimeUnit | None = None

    def times(self, dates: Iterable[date]) -> list[float]:
        """Each date's time since the start, or else since the earliest of them."""
        moments = [_moment(day) for day in dates]
        origin = _moment(self.start) if self.start else min(moments)
        if self.unit in _MONTHS:
            return [_periods(origin, moment, _MONTHS[self.unit]) for moment in moments]
        return [(moment - origin) / timedelta(days=(self.unit or TimeUnit.DAY).days) for moment in moments]

    def date_at(self, time: float) -> datetime:
        """The inverse of `times`, for a calendar that has a start."""
        assert self.start is not None
        origin, whole = _moment(self.start), math.floor(time)
        if self.unit not in _MONTHS:
            return origin + timedelta(days=time * (self.unit or TimeUnit.DAY).days)
        before, after = (_months_later(origin, count * _MONTHS[self.unit]) for count in (whole, whole + 1))
        return before + (time - whole) * (after - before)

    def check_unit(self, times: Sequence[float], end: float) -> None:
        """Refuse to count dates in days, for want of a unit, when a problem plainly counts otherwise."""
        yearly = len(times) > 1 and min(later - earlier for earlier, later in pairwise(times)) >= 365 > end
        if self.unit is None and (yearly or times[-1] > _FAR_TOO_LONG * end):
            raise InputError(
                f"its dates run to day {times[-1]:g}, and the problem ends at t = {end:g}. "
                'Say what t counts, with time.unit = "year", "month", "week" or "day".'
            )


def _moment(day: date) -> datetime:
    return day.replace(tzinfo=None) if isinstance(day, datetime) else datetime(day.year, day.month, day.day)


def _months_later(origin: datetime, months: int) -> datetime:
    year, month = divmod(12 * origin.year + origin.month - 1 + months, 12)
    if not datetime.min.year <= year <= datetime.max.year:
        raise InputError(f"the year {year} is outside the calendar. Correct the date.")
    return origin.replace(year, month + 1, min(origin.day, monthrange(year, month + 1)[1]))


def _periods(origin: datetime, moment: datetime, months: int) -> float:
    """The periods of so many months from `origin` to `moment`, with the last one's share."""
    whole = (12 * (moment.year - origin.year) + moment.month - origin.month) // months
    if _months_later(origin, whole * months) > moment:
        whole -= 1
    before, after = (_months_later(origin, count * months) for count in (whole, whole + 1))
    return whole + (moment - before) / (after - before)
