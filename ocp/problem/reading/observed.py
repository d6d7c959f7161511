"""Reading each observation's data into the problem itself, as `Data` holds them."""

from contextlib import suppress
from datetime import date, datetime
from pathlib import Path
from typing import Any

from ocp.errors import InputError, at, did_you_mean
from ocp.problem.evidence import least_spacing
from ocp.problem.language.expression import split_name
from ocp.problem.reading.arrays import Groups
from ocp.problem.reading.data import SERIES_KEYS, calendar_of, read_readings, read_source
from ocp.problem.reading.document import Document, check_keys, describe
from ocp.problem.reading.entries import check_item
from ocp.tables.calendar import Calendar
from ocp.tables.cells import is_gap

# What a table said beside its times and values.
_PROVENANCE = {"source": str, "lines": list, "gaps": int, "spacing": float, "start": date}
_FORMS = 'Expected { file = "cases.csv", column = "cases" } or { times = [...], values = [...] }.'


def inline_observations(document: Document, folder: Path) -> Document:
    """An observation with groups gets a table of data by label."""
    if not document.get("observations"):
        return document
    calendar, groups = calendar_of(document), Groups(document.get("groups", {}))
    found: Document = {}
    starts: dict[Any, str] = {}
    for key, entry in document["observations"].items():
        found[key] = entry
        if not isinstance(entry, dict) or "data" not in entry:
            continue
        name, written = split_name(key)
        axes = groups.axes(written) or ()
        with at(f"observations.{key}.data"):
            if not isinstance(entry["data"], dict):
                raise InputError(f"found {describe(entry['data'])}. {_FORMS}")
            if len(axes) > 1:
                raise InputError("data may run over one list of groups. Write an observation for each other.")
            if axes:
                data = _shares(entry["data"], axes[0], groups.labels(axes[0]), folder)
                for label, share in data.items():
                    with at(label):
                        data[label] = _rows(share, name, folder, calendar)
            else:
                data = _rows(entry["data"], name, folder, calendar)
        starts |= {each["start"]: key for each in (data.values() if axes else [data]) if "start" in each}
        found[key] = entry | {"data": data}
    if len(starts) > 1:
        listed = " and ".join(f"{key} on {start}" for start, key in starts.items())
        raise InputError(
            f"time.start: it is missing, and the data begin apart: {listed}. Give the date of t = 0."
        )
    return document | {"observations": found}


def _shares(data: Document, axis: str, labels: list[str], folder: Path) -> dict[str, Any]:
    """Each group's data: its rows of a long file, its column of a wide one, or its own list or table."""
    if "file" in data:
        check_keys(data, SERIES_KEYS)
        table = read_source(data, folder, [axis, *labels])
        if table.column(axis) is not None:
            return {label: data | {"rows": data.get("rows", {}) | {axis: label}} for label in labels}
        if "column" in data:
            raise InputError(
                f"no column is headed {axis!r}. Expected one with each row's group or, without column = ..., "
                "a column for each group."
            )
        return {label: data | {"column": label} for label in labels}
    by_label = data.get("values") if "times" in data else data
    if isinstance(by_label, list) and len(by_label) == len(labels):
        by_label = dict(zip(labels, by_label, strict=True))
    if not isinstance(by_label, dict):
        raise InputError(f"expected a list of values for each of {', '.join(labels)}.")
    for label in by_label.keys() - set(labels):
        raise InputError(f"there is no group {label!r}. {did_you_mean(label, labels)}")
    return {
        label: data | {"values": share} if "times" in data else share for label, share in by_label.items()
    }


def _rows(data: Any, name: str, folder: Path, calendar: Calendar) -> Document:
    if not isinstance(data, dict) or data.keys().isdisjoint(("file", "times", "values")):
        raise InputError(f"found {describe(data)}. {_FORMS}")
    if "file" not in data:
        return _written_rows(data, calendar)
    check_keys(data, SERIES_KEYS)
    read = read_readings(data, name, folder, calendar)
    source = Path(data["file"]).name
    rows: Document = {"times": read.times, "values": read.values, "source": source, "lines": read.lines}
    if read.dates and calendar.start is None:
        first = read.dates.moments[0]
        rows["start"] = Calendar(first, calendar.unit).date_at(-read.times[0]).date()
    return rows | _gaps(len(read.gaps), read.all_times)


def _written_rows(data: Document, calendar: Calendar) -> Document:
    check_keys(data, ("times", "values", *_PROVENANCE))
    for key, kind in {"times": list, "values": list, **_PROVENANCE}.items():
        if (key in data or key not in _PROVENANCE) and not isinstance(data.get(key), kind):
            raise InputError(f"{key} is {describe(data[key]) if key in data else 'missing'}. {_FORMS}")
    times, values = list(map(_parsed_date, data["times"])), data["values"]
    lines = data.get("lines", [])
    if len(times) != len(values):
        raise InputError(f"there are {len(times)} times but {len(values)} values. Write nan for a gap.")
    if len(lines) != len(times):  # rows were added or taken away since the file was read
        data = {key: value for key, value in data.items() if key not in ("source", "lines")}
        lines = range(1, len(times) + 1)
    rows, shown = dict(data), data["times"]
    if times and all(isinstance(time, date) for time in times):
        if calendar.start is None:
            rows["start"] = min(date(time.year, time.month, time.day) for time in times)
        times = calendar.times(times)
    gaps = [value != value or (isinstance(value, str) and is_gap(value)) for value in values]
    first: dict[float, int] = {}
    for item, (time, value, gap) in enumerate(zip(times, values, gaps, strict=True), 1):
        for key, number in [("times", time)] if gap else [("times", time), ("values", value)]:
            check_item(key, item, number)
        if not gap and first.setdefault(time, item) != item:
            raise InputError(
                f"item {item} of times, {shown[item - 1]}, is repeated from item {first[time]}. "
                "Keep one row a time."
            )
    kept = [first[time] - 1 for time in sorted(first)]
    rows |= {"times": [times[row] for row in kept], "values": [values[row] for row in kept]}
    if kept != list(range(len(times))):
        rows["lines"] = [lines[row] for row in kept]
    return rows | _gaps(sum(gaps), times)


def _gaps(count: int, times: list[float]) -> Document:
    """Rows without a value still show how far apart the rows are."""
    spacing = least_spacing(times)
    return {"gaps": count, **({"spacing": spacing} if spacing else {})} if count else {}


def _parsed_date(time: Any) -> Any:
    with suppress(TypeError, ValueError):
        return datetime.fromisoformat(time)
    return time
