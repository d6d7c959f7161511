"""A rehearsal's successive plans and estimates."""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ocp.model.symbolic.functions import Array
from ocp.present.figures.fans import draw_limits, variable_limits
from ocp.present.figures.solution import Course
from ocp.present.figures.style import (
    COLOURS,
    LIMIT_COLOUR,
    Target,
    caption,
    own_settings,
    panels,
    time_axis,
    time_unit,
)

Tables = Mapping[str, Mapping[str, Array]]

_MOST_CONTROLS = 3
_MOST_ESTIMATES = 4
_OTHERS = {"perfect_knowledge": (COLOURS[2], "--"), "never_replanning": (COLOURS[3], ":")}


@own_settings()
def rehearsal_figure(course: Course, every: float, tables: Tables, ax: Target) -> Figure:
    """Each plan beside what was done; the limited variables beside the other policies'; the estimates."""
    definition, plans, estimates = course.definition, tables["plans"], tables["estimates"]
    limits = variable_limits(definition, course.parameters, course)
    controls = definition.optimised_controls[:_MOST_CONTROLS]
    variables = list(limits)[:_MOST_CONTROLS] or list(definition.states)[:_MOST_CONTROLS]
    parameters = list(dict.fromkeys(estimates["parameter"].tolist()))[:_MOST_ESTIMATES]
    unit = time_unit(definition.calendar) or "units of time"
    title = f"{definition.title or 'A rehearsal'}: deciding every {every:g} {unit}"
    figure, grid = panels(len(controls) + len(variables) + len(parameters), title, ax=ax)
    places, decisions = iter(grid), np.unique(plans["decided at"])
    for name, axes in zip([*controls, *variables], places, strict=False):
        for position, today in enumerate(decisions if name in controls else ()):
            rows = plans["decided at"] == today
            colour = colormaps["Wistia"](0.3 + 0.7 * position / len(decisions))
            axes.plot(
                plans["t"][rows], plans[name][rows], color=colour, lw=0.7, label="" if position else "plans"
            )
        for other, (shade, dashes) in _OTHERS.items():
            if "others" in tables and (rows := tables["others"]["policy of"] == other).any():
                times, values = (tables["others"][key][rows] for key in ("t", name))
                axes.plot(times, values, color=shade, ls=dashes, lw=1.2, label=other.replace("_", " "))
        axes.plot(course.columns["t"], course.columns[name], color=COLOURS[0], label="what happened")
        draw_limits(axes, course.columns["t"], limits.get(name, {}))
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
