"""A policy in plain words."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from ocp.formats import rounded
from ocp.model.symbolic.functions import Array
from ocp.present.record import Record
from ocp.present.words import about, moment, significant
from ocp.problem.definition import Bounds
from ocp.problem.language.expression import split_name
from ocp.problem.problem import Problem, definition_of
from ocp.tables.calendar import Calendar

_MOST_DESCRIBED = 6  # controls; more are summed up
_MOST_PHASES = 7
_MOST_STEPS = 14
_CLOSE = 0.08  # of a control's range: the words follow it this closely, if so many phases allow
_LEVEL = 0.03  # of its range: a smaller change is none
_SUDDEN = 0.01  # of the whole time: a quicker change is a jump


def decisions(record: Record, since: float = 0) -> list[str]:
    """What to do from a time on: with each control, each optimised parameter and a free end."""
    problem, columns, parameters = record.problem, record.tables["trajectory"], record.summary["parameters"]
    definition = definition_of(problem)
    first = max(int(np.searchsorted(columns["t"], since * (1 + 1e-12), "right")) - 1, 0)
    steps = _control_steps(problem, {name: columns[name][first:] for name in ["t", *definition.controls]})
    steps += [f"Set {name} to {about(parameters[name])}." for name in definition.chosen]
    if isinstance(definition.end, Bounds):
        steps.append(f"Stop at {moment(definition.calendar, columns['t'][-1])}.")
    return steps


def _control_steps(problem: Problem, columns: Mapping[str, Array]) -> list[str]:
    """A sentence for each control that is in use."""
    definition, times, bounds = definition_of(problem), columns["t"], problem.controls
    names = definition.optimised_controls or [name for name in definition.controls if columns[name].any()]
    if len(names) <= _MOST_DESCRIBED:
        return [
            f"{name}: {_course(definition.calendar, times, columns[name], bounds[name])}." for name in names
        ]
    steps = []
    for base in dict.fromkeys(split_name(name)[0] for name in names):
        members = [name for name in names if split_name(name)[0] == base]
        if len(members) == 1:
            steps.append(
                f"{base}: {_course(definition.calendar, times, columns[members[0]], bounds[members[0]])}."
            )
            continue
        means = {name: float(np.trapezoid(columns[name], times) / np.ptp(times)) for name in members}
        ranked = [
            f"{', '.join(split_name(name)[1])} ({about(round(means[name], 9))})"
            for name in sorted(means, key=lambda name: -means[name])
        ]
        highest = "; ".join(ranked[:-1][:3])
        steps.append(
            f"{base} differs by group. It is highest on average for {highest}, and lowest for {ranked[-1]}."
        )
    return steps


def _corners(times: Array, values: Array, tolerance: float) -> list[int]:
    """The rows of a broken line that follows the values (Douglas and Peucker 1973), the worst gap first."""
    # Each row is a little later than the last, so that a jump is a steep line.
    times = times + 1e-9 * times[-1] * np.arange(len(times))

    def gaps(rows: list[int]) -> Array:
        return np.abs(values - np.interp(times, times[rows], values[rows]))

    rows = [0, len(times) - 1]
    while gaps(rows).max() > tolerance:
        if len(rows) > 3 * _MOST_PHASES:
            return []
        rows = sorted([*rows, int(gaps(rows).argmax())])
    for row in rows[1:-1]:  # later corners may have made it needless
        if gaps(fewer := [each for each in rows if each != row]).max() <= tolerance:
            rows = fewer
    return rows if len(rows) <= _MOST_PHASES + 1 else []


def _steps(values: Array, least: float) -> list[int]:
    """The first row, and each at which the values have moved by more than the least since the last."""
    rows = [0]
    for row, value in enumerate(values):
        if abs(value - values[rows[-1]]) > least:
            rows.append(row)
    return rows


def _course(calendar: Calendar, times: Array, values: Array, bounds: Any) -> str:
    ends = (
        {side: end for side, end in bounds.items() if isinstance(end, float)}
        if isinstance(bounds, dict)
        else {}
    )
    span, size = (
        float(np.ptp(values)),
        max(float(np.abs(values).max()), 1e-3 * max(map(abs, ends.values()), default=0)),
    )

    def level(value: float) -> str:
        for side, end in ends.items():
            if abs(value - end) <= 0.01 * min(span, size) + 1e-3 * size:
                return f"{rounded(end, 3)} (its {side}imum)" if end else "0"
        return rounded(significant(value, 2)) if span > 0.2 * size else about(value)

    if span <= 2e-3 * size:
        return f"keep it at {level(values[0])} throughout"
    in_steps = not (np.abs(np.diff(values)) > 1e-6 * span)[np.diff(times) > 0].any()
    if in_steps and len(steps := _steps(values, _LEVEL * span)) <= _MOST_STEPS:
        changes = (f"{level(values[row])} from {moment(calendar, times[row])}" for row in steps[1:])
        return f"start at {level(values[0])}; then {'; '.join(changes)}, until the end"
    rows = (
        []
        if in_steps
        else _corners(times, values, _CLOSE * span) or _corners(times, values, 2 * _CLOSE * span)
    )
    if not rows:
        mean = float(np.trapezoid(values, times) / np.ptp(times))
        low, high = level(values.min()), level(values.max())
        return f"it changes often, between {low} and {high}, and is {level(mean)} on average; see the figure"
    phases, previous = [f"start at {level(values[0])}"], "start"
    for first, last in pairwise(rows):
        change, when = values[last] - values[first], moment(calendar, times[last])
        verb = "raise" if change > 0 else "lower"
        if abs(change) <= _LEVEL * span:
            if previous == "hold":
                phases.pop()
            phases.append(f"hold it until {'the end' if times[last] == times[-1] else when}")
            verb = "hold"
        elif times[last] - times[first] <= _SUDDEN * times[-1] and previous == "hold":
            phases.append(f"then {verb} it to {level(values[last])}")
            verb = "jump"
        elif previous == verb:
            phases[-1] += f", then to {level(values[last])} by {when}"
        else:
            phases.append(f"{verb} it to {level(values[last])} by {when}")
        previous = verb
    return "; ".join(phases)
