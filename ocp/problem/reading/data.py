"""Reading the files that a problem names into the problem itself, so that a saved result carries them."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from ocp.errors import InputError, at, did_you_mean
from ocp.formats import listed
from ocp.problem.definition import Definition
from ocp.problem.language.arithmetic import latest_end
from ocp.problem.language.expression import split_name
from ocp.problem.reading.arrays import Groups
from ocp.problem.reading.document import Document, check_keys, describe
from ocp.tables.calendar import Calendar, TimeUnit
from ocp.tables.labels import labels_in, matrix, vector
from ocp.tables.layout import read_table
from ocp.tables.series import Readings, readings
from ocp.tables.table import Table
from ocp.tables.text import expanded
from ocp.tables.timeline import TIME_HEADERS

FILE_KEYS = ("file", "sheet", "rows", "column")
SERIES_KEYS = (*FILE_KEYS, "time")
_DOUBTFUL_SPAN = 5  # dates that outlast a problem by this factor may have been meant in weeks


@dataclass
class Inlined:
    """A document with each `{ file = ... }` replaced by its data, and dates by times."""

    document: Document
    dated: dict[str, list[float]] = field(default_factory=dict)  # the times that were dates, by place
    first_dates: dict[str, date] = field(default_factory=dict)  # of the same series
    notes: list[str] = field(default_factory=list)


def inline_data(document: Document, folder: Path) -> Inlined:
    calendar, found = calendar_of(document), Inlined(dict(document))
    if isinstance(end := document.get("time", {}).get("end"), str) and re.fullmatch(r"\d{4}-\d\d-\d\d", end):
        with suppress(ValueError):  # a date in quotes, as `set(end="2020-06-01")` has it
            found.document["time"] = document["time"] | {"end": date.fromisoformat(end)}
    for section in ("groups", "parameters", "states"):
        for key, entry in document.get(section, {}).items():
            if isinstance(entry, dict) and not entry.keys().isdisjoint(("file", "times")):
                groups = Groups(found.document.get("groups", {}) if section != "groups" else {})
                name, written = split_name(key)
                labels = [groups.labels(axis) for axis in groups.axes(written) or ()]
                with at(f"{section}.{key}"):
                    if "file" in entry and (labels or section == "groups"):
                        data = _by_group(entry, name, labels, folder)
                    else:
                        data = _series(entry, f"{section}.{key}", name, folder, calendar, found)
                found.document[section] = found.document[section] | {key: data}
    if found.first_dates and calendar.start is None:
        shared = dict(zip(found.first_dates, calendar.times(found.first_dates.values()), strict=True))
        if len({round(time - found.dated[place][0], 6) for place, time in shared.items()}) > 1:
            found.notes.append(
                f"{' and '.join(list(shared)[:3])} begin on different dates, and each counts from its own. "
                "Give time.start to line them up."
            )
    return found


def check_dates(definition: Definition, dated: dict[str, list[float]]) -> list[str]:
    """Refuse dates that were plainly not meant in days, and note those that may not have been."""
    notes = []
    for place, times in dated.items():
        end = latest_end(definition)
        with at(place):
            definition.calendar.check_unit(times, end)
        if definition.calendar.unit is None and times[-1] > _DOUBTFUL_SPAN * end:
            notes.append(
                f"The dates of {place} were counted in days, and run to t = {times[-1]:g}; "
                "time.unit says what t counts."
            )
    return notes


def calendar_of(document: Document) -> Calendar:
    """The date of t = 0 and the unit of time, as far as the problem gives them."""
    time = document.get("time", {})
    start, unit = time.get("start"), time.get("unit")
    if type(start) is int and 1000 <= start <= 9000:
        start = date(start, 1, 1)
    if start is not None and not isinstance(start, date):
        raise InputError(
            f"time.start: found {describe(start)}. "
            "Expected a date without quotes, such as 2020-03-31, or a year. Time itself starts at 0."
        )
    word = str(unit).lower().removesuffix("s")
    if unit is not None and word not in list(TimeUnit):
        raise InputError(f"time.unit: found {describe(unit)}. {did_you_mean(word, map(str, TimeUnit))}")
    return Calendar(start, None if unit is None else TimeUnit(word))


def read_readings(entry: Document, name: str, folder: Path, calendar: Calendar) -> Readings:
    """The times and values of an entry with `SERIES_KEYS`, whose column is by default `name`."""
    table = read_source(entry, folder, [entry.get("column", name), entry.get("time", "t"), *TIME_HEADERS])
    with at(str(_path(entry, folder))):
        return readings(table, name, calendar, entry.get("time"), entry.get("column"))


def _series(entry: Document, place: str, name: str, folder: Path, calendar: Calendar, found: Inlined) -> Any:
    if "file" not in entry:
        times = entry["times"]
        if not (isinstance(times, list) and times and all(isinstance(time, date) for time in times)):
            return entry
        found.dated[place], found.first_dates[place] = calendar.times(times), times[0]
        return entry | {"times": found.dated[place]}
    check_keys(entry, (*SERIES_KEYS, "steps"))
    read = read_readings(entry, name, folder, calendar)
    if read.dates:
        found.dated[place], found.first_dates[place] = read.times, read.dates.moments[0]
    if calendar.start and not calendar.unit and read.counted_in not in (None, TimeUnit.DAY):
        found.notes.append(
            f"The {read.counted_in}s of the series {name} were taken as t itself. "
            'If t counts days, set time.unit = "day", and they are converted.'
        )
    if read.gaps:
        rows = listed([str(line) for line in read.gaps], 5)
        found.notes.append(f"The series {name} skips the rows of {entry['file']} that have no value: {rows}.")
    return {"times": read.times, "values": read.values, "steps": entry.get("steps", False)}


def _by_group(entry: Document, name: str, labels: list[list[str]], folder: Path) -> Any:
    """A matrix, a list or, with no `labels` yet, the labels themselves."""
    check_keys(entry, FILE_KEYS)
    if len(labels) > 2:
        raise InputError("a file holds a list or a matrix. Write more dimensions inline.")
    column = entry.get("column")
    table = read_source(entry, folder, labels[1] if len(labels) == 2 and not column else [column or name])
    with at(str(_path(entry, folder))):
        if len(labels) == 2:
            return matrix(table, labels[0], labels[1], column)
        return vector(table, labels[0], name, column) if labels else labels_in(table, column)


def _path(entry: Document, folder: Path) -> Path:
    return folder / expanded(entry["file"])


def read_source(entry: Document, folder: Path, expected: list[str]) -> Table:
    for option in ("file", "sheet", "column", "time"):
        if not isinstance(entry.get(option, ""), str):
            raise InputError(f"{option} is {describe(entry[option])}. Expected text in quotes.")
    rows = entry.get("rows", {})
    if not isinstance(rows, dict):
        raise InputError(f'rows is {describe(rows)}. Expected a table, as in {{ region = "North" }}.')
    with at(str(_path(entry, folder))):
        return read_table(_path(entry, folder), [*expected, *rows], entry.get("sheet")).where(rows)
