"""Which of a table's columns holds its times, and what those are in a model's own time."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

from ocp.errors import InputError
from ocp.formats import listed
from ocp.tables import cells
from ocp.tables.calendar import Calendar, TimeUnit
from ocp.tables.dates import Dates, date_readings, is_date
from ocp.tables.table import Table, folded

TIME_HEADERS = ("t", "time", "day", "days", "date")
_UNIT_WORDS = {
    TimeUnit.HOUR: "hours?|heures?|stunden?|horas?",
    TimeUnit.DAY: "days?|jours?|tage?|d[ií]as?|giorn[oi]",
    TimeUnit.WEEK: "weeks?|wk|epiweek|isoweek|yearweek|semaines?|wochen?|semanas?|settiman[ae]",
    TimeUnit.MONTH: "months?|mois|monate?|m[eê]s|mes[ei]|meses",
    TimeUnit.YEAR: "years?|yr|ann[ée]es?|jahre?|a[ñn]os?|ann[oi]",
}
_TIME_WORDS = "t|times?|date|temps|zeit|tiempo|tempo"
_BARE_WEEK = re.compile(r"(19|20)[0-9]{2}-?[0-9]{2}")
_YEARS = range(1500, 2500)
_SERIAL_DAYS = range(20_000, 60_000)  # 1954 to 2064, as a spreadsheet counts


@dataclass(frozen=True)
class Timeline:
    """A table with its rows from the earliest to the latest, and their times."""

    table: Table
    times: list[float]
    dates: Dates | None  # if the column held them
    all_times: list[float]  # with those of the gaps


def time_column(table: Table, calendar: Calendar, others: Collection[int] = ()) -> int | None:
    """The column that its header or its dates mark as time. `others` are known to hold something else."""
    free = [column for column in range(len(table.header)) if column not in others]
    dated = [column for column in free if _holds_dates(table, column)]
    usable = [column for column in free if column in dated or table.holds_numbers(column)]
    if (parts := _date_parts(table)) and not dated and parts[0] in free:
        return parts[0]
    plain = [column for name in TIME_HEADERS for column in usable if folded(table.header[column]) == name]
    if plain and (plain[0] in dated or folded(table.header[plain[0]]) == "t"):
        return plain[0]
    if plain:
        # A count of days may begin anywhere, so dates that put it elsewhere raise a doubt.
        for column in dated if calendar.start else ():
            if calendar.times(_dates(table, column).moments) != table.numbers(plain[0]):
                raise ambiguity(table, [column, plain[0]])
        return plain[0]
    found = dated or [column for column in usable if names_time(table.header[column])]
    if len(found) > 1:
        raise ambiguity(table, found)
    return found[0] if found else None


def ambiguity(table: Table, columns: list[int]) -> InputError:
    return InputError(
        f"the times could be in column {' or '.join(map(table.title, columns[:8]))}. "
        'Head the right one t, or in a problem file name it, with time = "...".'
    )


def names_time(header: str) -> bool:
    return bool(unit_of(header) or re.fullmatch(_TIME_WORDS, _words(header)[0]))


def timeline(
    table: Table, column: int, calendar: Calendar, jumps: bool = False, gaps: Collection[int] = ()
) -> Timeline:
    """Rows may come oldest or newest first. With `jumps`, two may share a time.

    The rows in `gaps` are left out. Their dates still count, so that all of a file's columns share a day 0.
    """
    texts = table.texts(column)
    timed = [
        row for row, text in enumerate(texts) if row not in gaps or is_date(text) or cells.is_number(text)
    ]
    kept = [at for at, row in enumerate(timed) if row not in gaps]
    table = table.only(timed)
    dates = _any_dates(table, column, calendar)
    times = calendar.times(dates.moments) if dates else _counts(table, column, calendar)
    steps = [times[later] - times[earlier] for earlier, later in pairwise(kept)]
    direction = -1 if sum(step < 0 for step in steps) > sum(step > 0 for step in steps) else 1
    _check_order(table.only(kept), column, [direction * times[row] for row in kept], jumps)
    kept = kept[::direction]
    dates = dates and dates._replace(moments=[dates.moments[row] for row in kept])
    return Timeline(table.only(kept), [times[row] for row in kept], dates, times)


def _words(header: str) -> list[str]:
    return re.findall(r"[^\W_]+", header.casefold()) or [""]


def unit_of(header: str) -> TimeUnit | None:
    """The unit in `week`, `week number`, `epi week` or `time (weeks)`, but not in `cases per week`."""
    words = [word for word in _words(header) if not re.fullmatch(f"{_TIME_WORDS}|in|epi|iso|mmwr", word)]
    word = "yearweek" if words == ["year", "week"] else next(iter(words), "")
    return next((unit for unit, names in _UNIT_WORDS.items() if re.fullmatch(names, word)), None)


def _holds_dates(table: Table, column: int) -> bool:
    texts = [text for text in table.texts(column) if not cells.is_gap(text)]
    if not texts:
        return False
    if _iso_weeks(table.header[column]) and date_readings(texts[:1], weeks=True):
        return True
    return all(map(is_date, texts)) if texts[0].isdigit() else is_date(texts[0])  # 20200301 may be a count


def _iso_weeks(header: str) -> bool:
    """Whether 2020-10 under this header is an ISO week. Epidemiological weeks may begin on Sunday."""
    return unit_of(header) is TimeUnit.WEEK and not re.search("epi|mmwr", header, re.IGNORECASE)


def _date_parts(table: Table) -> list[int]:
    """The columns of the year, the month and any day, where a date is spread over several."""
    units = {unit_of(header): column for column, header in enumerate(table.header)}
    parts = [units[unit] for unit in (TimeUnit.YEAR, TimeUnit.MONTH, TimeUnit.DAY) if unit in units]
    whole = TimeUnit.YEAR in units and TimeUnit.MONTH in units
    return parts if whole and _are_years(table.texts(parts[0])) else []


def _are_years(texts: list[str]) -> bool:
    return all(re.fullmatch(r"[0-9]{4}(\.[0-9]+)?", text) and int(text[:4]) in _YEARS for text in texts)


def _any_dates(table: Table, column: int, calendar: Calendar) -> Dates | None:
    if (parts := _date_parts(table)) and column == parts[0]:
        joined = ["-".join(row.cells[part] for part in parts) for row in table.rows]
        return _dates(table, column, joined)
    header, texts = table.header[column], table.texts(column)
    if unit_of(header) is TimeUnit.WEEK and not _iso_weeks(header) and _BARE_WEEK.fullmatch(texts[0]):
        raise InputError(
            f"{table.place(0, column)}: {texts[0]!r} is an epidemiological week, which may begin on Sunday. "
            "Write its first day, or an ISO week as 2020-W10."
        )
    if _holds_dates(table, column):
        return _dates(table, column)
    said = unit_of(header) is TimeUnit.YEAR or folded(header) == "date"
    if _are_years(texts) and (calendar.unit is TimeUnit.YEAR or (said and calendar != Calendar())):
        years = Calendar(datetime(_YEARS[0], 1, 1), TimeUnit.YEAR)
        moments = [years.date_at(float(text) - _YEARS[0]) for text in texts]
        return Dates(moments, TimeUnit.YEAR if all(map(str.isdigit, texts)) else None)
    return None


def _dates(table: Table, column: int, texts: list[str] | None = None) -> Dates:
    texts, weeks = texts or table.texts(column), _iso_weeks(table.header[column])
    readings = date_readings(texts, weeks)
    if len(readings) == 1:
        return readings[0]
    if readings:
        pairs = enumerate(zip(readings[0].moments, readings[1].moments, strict=True))
        row, (first, second) = next((row, pair) for row, pair in pairs if pair[0] != pair[1])
        complaint = f"could be {first:%d %B %Y} or {second:%d %B %Y}"
    else:
        odd = (row for row, text in enumerate(texts) if not date_readings([texts[0], text], weeks))
        row, complaint = next(odd, len(texts) - 1), "is not a date like the others"
    raise InputError(f"{table.place(row, column)}: {texts[row]!r} {complaint}. Write dates as 2020-03-31.")


def _counts(table: Table, column: int, calendar: Calendar) -> list[float]:
    """Times that are numbers. They are in the model's unit, unless that and the header both say otherwise."""
    first = table.texts(column)[0]
    if not cells.is_number(first) and not cells.is_gap(first):
        raise InputError(
            f"{table.place(0, column)}: found {first[:40]!r}. Expected a number, a date such as 2020-03-31, "
            "a month such as 2020-03 or an ISO week such as 2020-W10."
        )
    counts, unit = table.numbers(column), unit_of(table.header[column])
    if folded(table.header[column]) == "date" and all(int(count) in _SERIAL_DAYS for count in counts):
        raise InputError(
            f"{table.place(0, column)}: {first} is a spreadsheet's number for a day. "
            "Format the column as dates, and save it again."
        )
    if unit is None or calendar.unit in (None, unit):
        return counts
    assert calendar.unit is not None
    if unit.days > calendar.unit.days and min(counts) != 0:
        raise InputError(
            f"column {table.title(column)} numbers {unit}s from {min(counts):g}, and time.unit is "
            f"{calendar.unit}. Write dates, or count the {unit}s from 0 at the start."
        )
    return [count * unit.days / calendar.unit.days for count in counts]


def _check_order(table: Table, column: int, times: list[float], jumps: bool) -> None:
    texts, first_rows = table.texts(column), dict(zip(times[::-1], reversed(range(len(times))), strict=True))
    for row in range(1, len(times)):
        first = first_rows[times[row]]
        if first < row and not (jumps and first == row - 1):
            advice = "Keep one row a time, or two for a jump." if jumps else "Keep one row a time."
            if not jumps and (labels := _telling_apart(table, first, row, column)):
                advice = f"Delete one, or choose among the rows: {labels}."
            complaint = f"{texts[row]} is repeated from row {table.rows[first].line}. {advice}"
        elif times[row] < times[row - 1]:
            complaint = f"{texts[row]} comes after {texts[row - 1]}. Correct it, or sort the rows by time."
        else:
            continue
        raise InputError(f"{table.place(row, column)}: {complaint}")


def _telling_apart(table: Table, first: int, second: int, clock: int) -> str:
    """A filter that keeps one of two rows: by a column of labels, with as few different ones as can be."""
    one, other = table.rows[first].cells, table.rows[second].cells
    columns = [
        column
        for column, header in enumerate(table.header)
        if column != clock and header and one[column] not in ("", other[column])
        if not table.holds_numbers(column)
    ]
    if not columns:
        return ""
    column = min(columns, key=lambda column: len(set(table.texts(column))))
    header = table.header[column]
    key = header if re.fullmatch(r"[\w-]+", header, re.ASCII) else f'"{header}"'
    held = [repr(text) for text in dict.fromkeys(table.texts(column)) if text]
    return f'rows = {{ {key} = "..." }} with one of {listed(held, 6)}'
