"""Several solutions of one problem, drawn over one another."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ocp.formats import rounded
from ocp.present.figures import groups, style
from ocp.present.figures.solution import (
    MOST_PANELS,
    Course,
    Lines,
    common_limit,
    families,
    in_focus,
    limit_sides,
    use_log_scale,
)
from ocp.present.figures.style import size
from ocp.problem.language.expression import split_name

_UNLIKE_ENDS = 5  # end times further apart than this factor get a compressed time axis
_MOST_MAPS = 6


@dataclass(frozen=True)
class _Quantities:
    """One solution's lines, by panel title."""

    controls: Lines
    states: Lines
    limited: Lines  # each is two rows: the quantity, and its limit
    costs: Lines
    mapped: dict[str, Lines]  # the controls with many groups, which cannot be drawn over one another

    @property
    def all(self) -> Lines:
        return self.controls | self.states | self.limited | self.costs


@style.own_settings()
def overlay_figure(
    courses: Mapping[str, Course], names: style.Names = None, ax: style.Target = None
) -> Figure:
    """A panel for each control, limit and quantity in focus, and the objective; a colour for each solution.

    A control with many groups has a heat map for each solution instead.
    """
    first = next(iter(courses.values()))
    # A control that only some of the solutions optimise is drawn for all.
    free = {name for course in courses.values() for name in course.definition.optimised_controls}
    if names is None:
        known = families([*first.definition.states, *first.definition.outputs])
        members = {base: known[base] for base in in_focus(first.definition) or list(known)[:MOST_PANELS]}
    else:
        members = style.chosen(names, [name for name in first.columns if name != "t"])
    quantities = {name: _quantities(course, free, members) for name, course in courses.items()}
    shown = next(iter(quantities.values()))
    controls, limited, titles = shown.controls, shown.limited, list(shown.states)
    maps = []
    if names is None:
        titles = [*list(controls)[:MOST_PANELS], *list(limited)[:MOST_PANELS], *titles, *shown.costs]
        maps = [(base, name) for name, found in quantities.items() for base in found.mapped][:_MOST_MAPS]
        maps.sort(key=lambda pair: pair[0])
    figure, grid = style.panels(len(maps) + len(titles), first.definition.title, ax=ax)
    calendar = first.definition.calendar
    for axes, (base, name) in zip(grid, maps, strict=False):
        # One scale for all the solutions, so that equal colours are equal values.
        values = [line for found in quantities.values() for line in found.mapped.get(base, {}).values()]
        scale = groups.colour_scale(np.concatenate(values))
        groups.heat_map(axes, courses[name].columns["t"], quantities[name].mapped[base], scale)
        style.caption(axes, f"{name}: {base}", style.time_axis(axes, calendar))
    ends = [float(course.columns["t"][-1]) for course in courses.values()]
    compressed = max(ends) > _UNLIKE_ENDS * min(ends)
    handles = {}
    for axes, title in zip(grid[len(maps) :], titles, strict=True):
        lines = []
        for position, (name, course) in enumerate(courses.items()):
            found = quantities[name].all
            if title not in found:
                continue
            is_plan = course.status == "simulated"
            lines.append(np.atleast_2d(found[title])[0])
            (handles[name],) = axes.plot(
                course.columns["t"],
                lines[-1],
                linewidth=1 if is_plan else 1.8,
                zorder=2 if is_plan else 3,
                marker="o" if max(ends) > min(ends) else "",  # marks where each one ends
                markevery=[-1],
                markersize=4,
                label=style.label(name, 30),
                **style.line_style(position),
            )
        if title in limited:
            longest = list(courses)[int(np.argmax(ends))]
            sides = quantities[longest].limited.get(title)
            if sides is not None:
                _, limit = sides
                axes.plot(courses[longest].columns["t"], limit, "--", color=style.LIMIT_COLOUR, linewidth=1)
        peaks = [size(line) for line in lines]
        if (
            title not in controls
            and title not in free
            and max(peaks) > 20 * min(peaks) > 0
            and min(map(min, lines)) > -1e-9 * min(peaks)
        ):
            use_log_scale(axes, lines)
        else:
            style.hide_noise(axes)
        if compressed:
            _compress_time(axes, min(ends), max(ends))
        axes.set_xlim(0, max(ends) * (1.15 if compressed else 1.02))
        time = f"{style.time_label(calendar)}, compressed" if compressed else style.time_axis(axes, calendar)
        style.caption(axes, title, time, legend=ax is not None and axes is grid[-1])
    if ax is None:
        labels = [style.label(f"{name}: {rounded(courses[name].objective)}") for name in handles]
        style.shared_legend(figure, list(handles.values()), labels)
    return figure


def _compress_time(axes: Axes, shortest: float, longest: float) -> None:
    """Linear at first and logarithmic later, with no bend that a reader could take for the policy's."""
    axes.set_xscale("asinh", linear_width=shortest / 3)
    powers = range(math.floor(math.log10(shortest)) - 1, math.ceil(math.log10(longest)) + 1)
    ticks = [digit * 10.0**power for power in powers for digit in ((1, 3) if len(powers) < 6 else (1,))]
    ticks = [0, *(tick for tick in ticks if shortest / 6 <= tick <= longest)]
    axes.set_xticks(ticks, [rounded(tick) for tick in ticks])
    axes.set_xticks([], minor=True)


def _quantities(course: Course, optimised: set[str], members: Mapping[str, list[str]]) -> _Quantities:
    definition, columns, found = course.definition, course.columns, course.curves()
    free = [name for name in definition.controls if name in optimised]
    mapped = {
        base: {name: columns[name] for name in names}
        for base, names in families(free).items()
        if len(names) > groups.MOST_LINES
    }
    controls = {f"Control {name}": columns[name] for name in free if split_name(name)[0] not in mapped}
    states: Lines = {}
    for base, names in members.items():
        if all(name in columns for name in names):  # a plan has no costates
            added = len(names) == 1 or set(names) <= set(definition.compartments)
            total = np.sum([columns[name] for name in names], axis=0)
            states |= {base: total} if added else {f"{base}, mean of the groups": total / len(names)}
    limited = {}
    for base, names in families(name for name in found.limits if definition.constraints[name].path).items():
        if len(names) > groups.MOST_LINES:
            common = common_limit(definition, found, names)
            limited[f"Constraint: {base}{common.suffix}, worst group"] = np.array(
                [common.worst, common.limit]
            )
        else:
            for name in names:
                quantity, limit = limit_sides(definition, found, name)
                limited[f"Constraint: {name}"] = np.array([*quantity.values(), *limit.values()])
    title = "Objective so far" if definition.maximize else "Accumulated cost"
    costs = {title: np.sum(list(found.costs.values()), axis=0)} if found.costs else {}
    return _Quantities(controls, states, limited, costs, mapped)
