"""A policy across draws, and a rehearsal's successive plans and estimates."""

from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ocp.model.symbolic.functions import Array
from ocp.present.figures.solution import Course
from ocp.present.figures.style import (
    COLOURS,
    LIMIT_COLOUR,
    Names,
    Target,
    caption,
    chosen,
    label,
    line_style,
    panels,
    time_axis,
)
from ocp.problem.definition import Call, Name

Tables = Mapping[str, Mapping[str, Array]]

_MOST_CONTROLS = 3
_MOST_FANS = 7
_MOST_RESULTS = 3  # whose correlations are shown
_MOST_PARAMETERS = 8
_MOST_ESTIMATES = 4
_OTHERS = {"perfect_knowledge": (COLOURS[2], "--"), "never_replanning": (COLOURS[3], ":")}


def fan_chart(course: Course, details: Mapping[str, Any], tables: Tables, names: Names, ax: Target) -> Figure:
    """The controls; the spread of each variable, the limited ones first; the results and what drives them."""
    definition, bands, draws = course.definition, tables["bands"], tables["draws"]
    limits = _limits(course)

    def band(name: str) -> dict[str, Array]:
        return {key: values[bands["variable"] == name] for key, values in bands.items()}

    *variables, so_far = dict.fromkeys(bands["variable"].tolist())
    varying = [name for name in variables if (band(name)["max"] > band(name)["min"]).any()]
    fans = sorted(varying or variables, key=lambda name: name not in limits)[:_MOST_FANS]
    fans += [so_far] * bool(definition.costs)
    controls = _controls(course)
    results = [
        name for name in details["distributions"] if np.isfinite(draws[name]).all() and np.ptp(draws[name])
    ]
    correlated = dict(list(details["correlations"].items())[:_MOST_RESULTS])
    if names is not None or isinstance(ax, Axes):
        wanted = chosen(names or controls or fans[:1], [*definition.controls, *variables, so_far]).values()
        flat = [name for group in wanted for name in group]
        controls = [name for name in flat if name in definition.controls]
        fans, results, correlated = [name for name in flat if name not in controls], [], {}
    count = bool(controls) + len(fans) + len(results[:1]) + bool(correlated)
    figure, grid = panels(count, f"{definition.title or 'The policy'}: {details['draws']:,} draws", ax=ax)
    places = iter(grid)
    if controls:
        axes = next(places)
        for position, name in enumerate(controls):
            text = label(name) * (len(controls) > 1)
            axes.plot(course.columns["t"], course.columns[name], label=text, **line_style(position))
        caption(axes, "controls" if len(controls) > 1 else controls[0], time_axis(axes, definition.calendar))
    for name, axes in zip(fans, places, strict=False):
        fan, first = band(name), name == fans[0]
        for low, high, alpha, text in [
            ("min", "max", 0.1, "all"),
            ("q05", "q95", 0.2, "90%"),
            ("q25", "q75", 0.3, "50%"),
        ]:
            axes.fill_between(
                fan["t"], fan[low], fan[high], color=COLOURS[0], alpha=alpha, lw=0, label=text * first
            )
        axes.plot(fan["t"], fan["median"], color=COLOURS[0], label="median" * first)
        _draw_limits(axes, course, limits.get(name, {}))
        caption(axes, name, time_axis(axes, definition.calendar))
    if "today" in details:
        for axes in grid[: bool(controls) + len(fans)]:
            axes.axvspan(0, details["today"], color="0.5", alpha=0.12, lw=0)
    for name, axes in zip(results[:1], places, strict=False):
        axes.hist(draws[name], bins=int(np.clip(len(draws[name]) ** 0.5, 5, 30)), color=COLOURS[0], alpha=0.6)
        axes.axvline(draws[name].mean(), color=LIMIT_COLOUR, lw=1, label="mean")
        axes.locator_params(axis="x", nbins=5)
        caption(axes, name.removeprefix("outputs."), x="", y="draws")
    if correlated:
        _draw_correlations(next(places), correlated)
    return figure


def rehearsal_figure(course: Course, details: Mapping[str, Any], tables: Tables, ax: Target) -> Figure:
    """Each plan beside what was done; the limited variables beside the other policies'; the estimates."""
    definition, plans, estimates = course.definition, tables["plans"], tables["estimates"]
    limits = _limits(course)
    controls = definition.optimised_controls[:_MOST_CONTROLS]
    variables = list(limits)[:_MOST_CONTROLS] or list(definition.states)[:_MOST_CONTROLS]
    parameters = list(dict.fromkeys(estimates["parameter"].tolist()))[:_MOST_ESTIMATES]
    unit = (
        f"{definition.calendar.unit}s"
        if definition.calendar.unit
        else "days"
        if definition.calendar.start
        else "units of time"
    )
    title = f"{definition.title or 'A rehearsal'}: deciding every {details['every']:g} {unit}"
    figure, grid = panels(len(controls) + len(variables) + len(parameters), title, ax=ax)
    places, decisions = iter(grid), np.unique(plans["decided at"])
    for name, axes in zip([*controls, *variables], places, strict=False):
        for position, today in enumerate(decisions if name in controls else ()):
            rows, colour = (
                plans["decided at"] == today,
                colormaps["Wistia"](0.3 + 0.7 * position / len(decisions)),
            )
            axes.plot(
                plans["t"][rows], plans[name][rows], color=colour, lw=0.7, label="plans" * (not position)
            )
        for other, (shade, dashes) in _OTHERS.items():
            if "others" in tables and (rows := tables["others"]["policy of"] == other).any():
                times, values = (tables["others"][key][rows] for key in ("t", name))
                axes.plot(times, values, color=shade, ls=dashes, lw=1.2, label=other.replace("_", " "))
        axes.plot(course.columns["t"], course.columns[name], color=COLOURS[0], label="what happened")
        _draw_limits(axes, course, limits.get(name, {}))
        caption(axes, name, time_axis(axes, definition.calendar))
    for name, axes in zip(parameters, places, strict=True):
        own = {key: values[estimates["parameter"] == name] for key, values in estimates.items()}
        axes.fill_between(
            own["t"], own["low"], own["high"], color=COLOURS[0], alpha=0.2, lw=0, label="planned for"
        )
        axes.plot(own["t"], own["value"], color=COLOURS[0], marker=".", ms=3, label="estimate")
        axes.plot(own["t"], own["truth"], color=LIMIT_COLOUR, ls="--", lw=1, label="truth")
        caption(axes, name, time_axis(axes, definition.calendar))
    return figure


def _controls(course: Course) -> list[str]:
    return [name for name in course.definition.controls if course.columns[name].any()][: 2 * _MOST_CONTROLS]


def _limits(course: Course) -> dict[str, dict[str, Array]]:
    """For each variable that a constraint bounds, or whose peak it bounds: the other side, over time."""
    definition, sides = course.definition, course.curves().limits
    found: dict[str, dict[str, Array]] = {}
    for key, entry in definition.constraints.items():
        for side, limit in zip((entry.left, entry.right), reversed(sides[key]), strict=True):
            side = definition.totals.get(side.name, side) if isinstance(side, Name) else side
            side = side.arguments[0] if isinstance(side, Call) and side.function == "peak" else side
            if isinstance(side, Name) and side.name in (definition.states | definition.outputs):
                found.setdefault(side.name, {})[key] = limit
    return found


def _draw_limits(axes: Axes, course: Course, limits: Mapping[str, Array]) -> None:
    for name, limit in limits.items():
        axes.plot(course.columns["t"], limit, color=LIMIT_COLOUR, ls="--", lw=1, label=label(name))


def _draw_correlations(axes: Axes, correlated: Mapping[str, Mapping[str, float]]) -> None:
    first = ChainMap(*map(dict, correlated.values()))  # each parameter's, with the first result that has one
    names = sorted(first, key=lambda name: abs(first[name]))[-_MOST_PARAMETERS:]
    height = 0.8 / len(correlated)
    for position, (result, values) in enumerate(correlated.items()):
        places = np.arange(len(names)) + 0.4 - (position + 0.5) * height
        lengths = [values.get(name, 0) for name in names]
        axes.barh(
            places, lengths, height, color=COLOURS[position], label=label(result.removeprefix("outputs."))
        )
    axes.set_yticks(range(len(names)), [label(name, 20) for name in names])
    axes.set_xlim(-1, 1)
    axes.axvline(0, color=LIMIT_COLOUR, lw=0.8)
    caption(axes, "partial rank correlations", x="")
