"""A problem's sections as they are written, for `ocp show` and for a report."""

from typing import Any

from ocp.formats import rounded
from ocp.problem.language.arithmetic import fixed_values
from ocp.problem.problem import Problem, definition_of, document_of

_HEADINGS = {
    "flows": "Flow",
    "derivatives": "Derivative",
    "groups": "Group",
    "parameters": "Parameter",
    "states": "Initial value",
    "controls": "Control",
    "outputs": "Output",
    "minimize": "Minimise the sum of",
    "maximize": "Maximise the sum of",
    "constraints": "Constraint",
    "time": "Time",
    "strategies": "Strategy",
    "uncertain": "Prior",
    "observations": "Observation",
    "past": "Past control",
}


def written_sections(problem: Problem, without: tuple[str, ...] = ()) -> dict[str, list[tuple[str, str]]]:
    """By heading: each name, with its entry."""
    values, document = fixed_values(definition_of(problem)), document_of(problem)

    def text(section: str, name: str, entry: Any) -> str:
        if isinstance(entry, str) and section in ("parameters", "states") and name in values:
            return f"{_written(entry)} = {rounded(values[name])}"
        return _keys(entry) if section in ("uncertain", "observations") else _written(entry)

    return {
        heading: [(name, text(section, name, entry)) for name, entry in document.get(section, {}).items()]
        for section, heading in _HEADINGS.items()
        if section not in without
    }


def _keys(entry: dict[str, Any]) -> str:
    """A prior or an observation. Its data, which may be a table for each group, are only counted."""
    data = entry.get("data", {})
    rows = sum(len(each["times"]) for each in ([data] if "times" in data else data.values()))
    return "; ".join(
        f"{rows} rows" if key == "data" else f"{key}: {_written(item)}" for key, item in entry.items()
    )


def _written(entry: Any) -> str:
    if isinstance(entry, list):
        return f"[{', '.join(map(_written, entry))}]"
    if not isinstance(entry, dict):
        return " ".join(entry.split()) if isinstance(entry, str) else rounded(entry)
    if entry.keys() <= {"min", "max"}:
        return f"optimised in [{_written(entry.get('min', '-inf'))}, {_written(entry.get('max', 'inf'))}]"
    if "times" in entry:
        times, joined = entry["times"], "in steps" if entry.get("steps") else "joined linearly"
        return f"{len(times)} values from t = {_written(times[0])} to {_written(times[-1])}, {joined}"
    return "; ".join(f"{key}: {_written(item)}" for key, item in entry.items())
