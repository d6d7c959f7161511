"""A problem with values in place of its unknowns."""

from collections.abc import Mapping
from typing import Any

from ocp.problem.problem import Problem, definition_of, overridden


def with_values(problem: Problem, values: Mapping[str, float]) -> Problem:
    """A copy whose best guesses are these values of its unknowns. Other names are ignored."""
    definition = definition_of(problem)
    changes: dict[str, Any] = {}
    for name, unknown in definition.evidence.unknowns.items():
        if name not in values or unknown.parameter is None:
            continue
        if unknown.row is None:
            changes[name] = values[name]
        else:
            series = definition.series[unknown.parameter]
            whole = {"times": series.times, "values": list(series.values), "steps": series.steps}
            changes.setdefault(unknown.parameter, whole)["values"][unknown.row] = values[name]
    return overridden(problem, {"parameters": changes}) if changes else problem
