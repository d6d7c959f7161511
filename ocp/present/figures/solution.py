"""The figures of one solution."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from ocp.analysis.r0.transmission import infected_families
from ocp.errors import InputError
from ocp.formats import rounded
from ocp.model.curves import Curves, curves
from ocp.present.figures import groups, style
from ocp.present.figures.style import size
from ocp.problem.definition import Bounds, Call, Definition, Name, Node
from ocp.problem.language.expression import names_in, split_name

Lines = dict[str, np.ndarray]
MOST_PANELS = 4  # of one kind; the trajectory has the rest
_MOST_IN_LEGEND = 18
_MOST_IN_FOCUS = 6
_DWARFS = 30  # an uncontrolled peak that is this many times higher needs a logarithmic axis


@dataclass(frozen=True)
class Course:
    """One policy's trajectory, and what a figure says about it."""

    definition: Definition
    columns: Lines
    parameters: Mapping[str, float]
    constraints: Mapping[str, Mapping[str, Any]]
    status: str
    strategy: str | None
    objective: float | None
    uncontrolled: Course | None = None  # the same problem with its optimised controls at no action

    def curves(self) -> Curves:
        return curves(self.definition, self.columns, self.parameters, self.constraints)


@dataclass
class _Panel:
    title: str
    lines: Lines
    limits: Lines = field(default_factory=dict)
    log: bool = False
    heat: bool = False  # whether many groups make a heat map, or a bundle of lines
    by_group: bool = False  # whether the lines are one quantity's groups, and are named by those
    uncontrolled: Lines = field(default_factory=dict)  # of the same names as `lines`, over its own times


def families(names: Iterable[str]) -> dict[str, list[str]]:
    """Flat names under the name that they share: `S` has `S[children]` and `S[adults]`."""
    found: dict[str, list[str]] = {}
    for name in names:
        found.setdefault(split_name(name)[0], []).append(name)
    return found


def compartment_totals(definition: Definition, columns: Mapping[str, np.ndarray]) -> Lines:
    """Each compartment, added up over its groups."""
    members = families(definition.compartments)
    return {base: np.sum([columns[name] for name in names], axis=0) for base, names in members.items()}


def limit_sides(definition: Definition, found: Curves, name: str) -> tuple[Lines, Lines]:
    """A constraint's quantity and its limit, which is the side that follows no state or control."""
    constraint = definition.constraints[name]
    sides = list(zip((constraint.left, constraint.right), found.limits[name], strict=True))
    moving = {*definition.states, *definition.controls, *definition.outputs, *definition.totals}
    moving |= set() if constraint.path else {"t"}
    if moving.isdisjoint(names_in(constraint.left)):
        sides.reverse()
    quantity, limit = (
        {node.name if isinstance(node, Name) else default: values}
        for (node, values), default in zip(sides, (name, "limit"), strict=True)
    )
    return quantity, limit


@dataclass(frozen=True)
class CommonLimit:
    """Many groups' constraints, brought to one limit that serves for all."""

    suffix: str  # for a title: what was done to the quantities
    lines: Lines  # the group that comes nearest to the limit, or goes furthest past it, is first
    limit: np.ndarray
    worst: np.ndarray  # of all the groups, at each time


def common_limit(definition: Definition, found: Curves, names: list[str]) -> CommonLimit:
    sides = [limit_sides(definition, found, name) for name in names]
    quantities = np.array([line for quantity, _ in sides for line in quantity.values()])
    limits = np.array([line for _, limit in sides for line in limit.values()])
    left, _ = found.limits[names[0]]
    on_the_left = np.array_equal(quantities[0], left, equal_nan=True)
    sign = -1 if on_the_left == (definition.constraints[names[0]].relation == ">=") else 1  # 1 for a ceiling
    if (limits == limits[0]).all():
        suffix, limit = "", limits[0]
    elif (limits > 0).all():
        suffix, quantities, limit = " / limit", quantities / limits, np.ones_like(limits[0])
    else:
        suffix, quantities, limit = " − limit", quantities - limits, np.zeros_like(limits[0])
    excess = sign * (quantities - limit)
    lines = {names[row]: quantities[row] for row in np.argsort(-excess.max(axis=1))}
    return CommonLimit(suffix, lines, limit, limit + sign * excess.max(axis=0))


def use_log_scale(axes: Axes, lines: Iterable[np.ndarray]) -> None:
    """Down to the lowest end value, but not to the depths from which an empty compartment starts."""
    lines = [line for line in lines if size(line) > 0]
    if not lines:
        return
    top = max(map(size, lines))
    bottom = min(min(size(line) / 30, line[-1] if line[-1] > 0 else np.inf, _trough(line)) for line in lines)
    axes.set_yscale("log", nonpositive="mask")
    axes.set_ylim(max(bottom / 2, top * 1e-8), top * 2)
    if top > 100 * bottom:  # the decades are guide enough, and the ticks between them are slow to draw
        axes.yaxis.set_minor_locator(NullLocator())


def _trough(line: np.ndarray) -> float:
    """The lowest value that the line falls to, after it has risen from an empty start."""
    fallen = line[(line > 0) & (line < np.maximum.accumulate(line))]
    return float(fallen.min(initial=np.inf))


def in_focus(definition: Definition) -> list[str]:
    """The states and outputs that the objective and the constraints name, and the infected."""
    varying = definition.states | definition.outputs

    def named(nodes: Iterable[Node]) -> list[str]:
        found = []
        for name in (name for node in nodes for name in dict.fromkeys(names_in(node))):
            if name in definition.totals:
                found += named([definition.totals[name]])
            elif name in varying:
                found.append(name)
        return found

    # A constraint on a bare name shows it in its own panel.
    sides = [side for each in definition.constraints.values() for side in (each.left, each.right)]
    bare = {split_name(side.name)[0] for side in sides if isinstance(side, Name)}
    bare |= {
        split_name(side.arguments[0].name)[0]
        for side in sides
        if isinstance(side, Call) and side.function == "final" and isinstance(side.arguments[0], Name)
    }
    bases = [base for base in families(named([*definition.costs.values(), *sides])) if base not in bare]
    infected = infected_families(definition)
    if infected and not {*bases[:_MOST_IN_FOCUS], *bare}.intersection(infected):
        bases.insert(0, infected[-1])
    return bases[:_MOST_IN_FOCUS]


@style.own_settings()
def policy_figure(course: Course, ax: style.Target = None) -> Figure:
    """The controls, what the objective and the constraints depend on, and the costs."""
    definition, columns, found = course.definition, course.columns, course.curves()
    controls = {
        name: columns[name]
        for names in families(definition.controls).values()
        if any(isinstance(definition.controls[name], Bounds) or columns[name].any() for name in names)
        for name in names
    }
    if isinstance(ax, Axes):
        return chosen_figure(course, list(controls or definition.states), ax)
    panels = _by_family("Controls", controls)
    for panel in (panel for panel in panels if len(panel.lines) == 1):
        panel.title = f"Control {next(iter(panel.lines))}"
    members = families([*definition.states, *definition.outputs])
    panels += [_quantity_panel(course, base, members[base]) for base in in_focus(definition)]
    without = course.uncontrolled.curves() if course.uncontrolled else None
    for base, names in list(families(found.limits).items())[: 2 * MOST_PANELS]:
        panels.append(_constraint_panel(definition, found, without, base, names))
    last = [_cost_panel(definition, found)] if found.costs else []
    # The rest of the model fills what is left of the grid, or all of it if there is no objective.
    count = len(panels) + len(last)
    room = (4 - count if count <= 4 else -count % 3) if found.costs else None
    shown = {name for panel in panels for name in panel.lines}
    rest = [panel for panel in _state_panels(definition, columns) if not panel.lines.keys() <= shown]
    return _draw(course, panels + rest[:room] + last, ax)


@style.own_settings()
def chosen_figure(course: Course, names: str | Sequence[str], ax: style.Target = None) -> Figure:
    """A panel for each name, with any limit on it. One Axes takes them all."""
    definition = course.definition
    members = style.chosen(names, [name for name in course.columns if name != "t"])
    if isinstance(ax, Axes) and len(members) > 1:
        members = {"": [name for each in members.values() for name in each]}
    panels = [_quantity_panel(course, title, each, together=not title) for title, each in members.items()]
    found = course.curves()
    for name in (name for name in found.limits if definition.constraints[name].path):
        quantity, limit = limit_sides(definition, found, name)
        for panel in panels:
            if len(panel.lines) == 1 and quantity.keys() == panel.lines.keys():
                panel.limits[name] = next(iter(limit.values()))
    return _draw(course, panels, ax, headed=False)


def _quantity_panel(course: Course, title: str, names: list[str], together: bool = False) -> _Panel:
    """Many groups of a compartment are added up, and those of any other quantity make a heat map."""
    definition, many = course.definition, len(names) > groups.MOST_LINES and not together
    added = many and set(names) <= set(definition.compartments)

    def lines(columns: Lines) -> Lines:
        found = {name: columns[name] for name in names if name in columns}
        return {title: np.sum(list(found.values()), axis=0)} if added else found

    grouped = len(names) > 1 and not (added or together)
    panel = _Panel(title, lines(course.columns), heat=True, by_group=grouped)
    if course.uncontrolled and (added or not many):
        without = lines(course.uncontrolled.columns)
        panel.uncontrolled = {name: line for name, line in without.items() if name not in definition.controls}
    panel.log = _dwarfed_by_uncontrolled(panel)
    return panel


def _dwarfed_by_uncontrolled(panel: _Panel) -> bool:
    own, other = (max(map(size, lines.values()), default=0) for lines in (panel.lines, panel.uncontrolled))
    return other > _DWARFS * own > 0 and all(line.min() > -1e-6 * own for line in panel.lines.values())


def _cost_panel(definition: Definition, found: Curves) -> _Panel:
    costs: Lines = {}
    for base, names in families(found.costs).items():
        terms = {name: found.costs[name] for name in names}
        costs |= {base: np.sum(list(terms.values()), axis=0)} if len(terms) > groups.MOST_LINES else terms
    costs = {name: line for name, line in costs.items() if line.any()} or costs
    total = {"total": np.sum(list(costs.values()), axis=0)} if len(costs) > 1 else {}
    return _Panel("Objective so far" if definition.maximize else "Accumulated costs", costs, total)


@style.own_settings()
def costate_figure(course: Course, ax: style.Target = None) -> Figure:
    columns, found = course.columns, course.curves()
    if found.hamiltonian is None:
        raise InputError("plot: this result has no costates. They come with ocp.solve.")
    costates = {name: columns[f"costate_{name}"] for name in course.definition.states}
    panels = _by_family("Costates", costates, "Costates of ")
    for base, names in list(families(found.switching).items())[:MOST_PANELS]:
        panels.append(_Panel(f"Control {base}", {name: columns[name] for name in names}, heat=True))
        slopes, zero = {name: found.switching[name] for name in names}, np.zeros_like(columns["t"])
        panels.append(_Panel(f"Switching function dH/d({base})", slopes, {"": zero}, heat=True))
    return _draw(course, [*panels, _Panel("Hamiltonian H", {"Hamiltonian H": found.hamiltonian})], ax)


def _constraint_panel(
    definition: Definition, found: Curves, without: Curves | None, base: str, names: list[str]
) -> _Panel:
    panel = _Panel(f"Constraint: {base}", {})
    if len(names) > groups.MOST_LINES:
        common = common_limit(definition, found, names)
        panel = _Panel(panel.title + common.suffix, common.lines, {"limit": common.limit})
    else:
        for name in names:
            quantity, limit = limit_sides(definition, found, name)
            panel.lines |= quantity
            panel.limits |= limit
            panel.uncontrolled |= limit_sides(definition, without, name)[0] if without else {}
    panel.log = _dwarfed(panel) or _dwarfed_by_uncontrolled(panel)
    return panel


def _dwarfed(panel: _Panel) -> bool:
    """Whether the limit would vanish beside its quantity, as an elimination threshold does."""
    limits, lines = np.array(list(panel.limits.values())), panel.lines.values()
    return bool(limits.min() > 0 and max(map(size, lines)) > 100 * limits.max())


def _state_panels(definition: Definition, columns: Lines) -> list[_Panel]:
    totals = compartment_totals(definition, columns)
    largest = max(map(size, totals.values()), default=0)
    large = {name: line for name, line in totals.items() if size(line) >= largest / 10}
    small = {name: line for name, line in totals.items() if 1e-12 * largest < size(line) < largest / 10}
    panels = [_Panel("Compartments", large), _Panel("Smaller compartments", small, log=True)]
    members = families(definition.states)
    # The first flow usually leads to the infected, whose split by group matters most.
    grouped = (split_name(flow.target)[0] for flow in definition.flows if flow.source and flow.target)
    if base := next((base for base in grouped if len(members[base]) > 1), None):
        names = members[base]
        if len(names) > groups.MOST_LINES:  # a bundle names its first few
            names = sorted(names, key=lambda name: -size(columns[name]))
        panels.append(_Panel(base, {name: columns[name] for name in names}, by_group=True))
    others = {name: columns[name] for name in definition.states if split_name(name)[0] not in totals}
    return [panel for panel in panels if panel.lines] + _by_family("States", others)


def _by_family(title: str, lines: Lines, family_title: str = "") -> list[_Panel]:
    """A panel for each quantity with groups. The other lines share panels with those of a like size."""
    members = families(lines)
    single = [name for names in members.values() if len(names) == 1 for name in names]
    largest = max((size(lines[name]) for name in single), default=0)
    ranks: dict[int, Lines] = {}
    for name in single:
        rank = int(math.log(largest / size(lines[name]), 30)) if size(lines[name]) else 0
        ranks.setdefault(min(rank, 2), {})[name] = lines[name]
    panels = [_Panel(title, ranks[rank]) for rank in sorted(ranks)]
    panels += [
        _Panel(f"{family_title}{base}", {name: lines[name] for name in names}, heat=True, by_group=True)
        for base, names in members.items()
        if len(names) > 1
    ]
    return panels[: 2 * MOST_PANELS]


def _draw(course: Course, panels: list[_Panel], ax: style.Target, headed: bool = True) -> Figure:
    verdict = ", ".join(filter(None, (course.strategy, course.status)))
    heading = f"{verdict}, objective {rounded(course.objective)}" if course.definition.costs else verdict
    title = course.definition.title
    heading = f"{title} ({heading})" if title else heading
    figure, grid = style.panels(len(panels), heading if headed else "", ax=ax)
    times = course.columns["t"]
    for axes, panel in zip(grid, panels, strict=True):
        many = len(panel.lines) > groups.MOST_LINES and len(families(panel.lines)) == 1
        if many and panel.heat:
            groups.heat_map(axes, times, panel.lines)
        else:
            if many:
                groups.bundle(axes, times, panel.lines)
            else:
                _draw_lines(axes, times, panel)
            _draw_limits(axes, times, panel)
            if course.uncontrolled:
                _draw_uncontrolled(axes, course.uncontrolled.columns["t"], panel, labelled=ax is not None)
            if panel.log:
                use_log_scale(axes, [*panel.lines.values(), *panel.limits.values()])
                axes.set_ylim(
                    top=max([axes.get_ylim()[1], *(2 * size(each) for each in panel.uncontrolled.values())])
                )
            else:
                style.hide_noise(axes)
        title = f"{panel.title} by group" if panel.by_group else panel.title
        style.caption(axes, title, style.time_axis(axes, course.definition.calendar))
    if ax is None and any(panel.uncontrolled for panel in panels):
        entries = {"without control": Line2D([], [], **style.UNCONTROLLED)}
        if all(len(panel.lines) == 1 for panel in panels):  # or the colour would have two meanings
            entries = {"with control": Line2D([], [], **style.line_style(0)), **entries}
        style.shared_legend(figure, list(entries.values()), list(entries))
    return figure


def _draw_uncontrolled(axes: Axes, times: np.ndarray, panel: _Panel, labelled: bool) -> None:
    """Grey beside one line, and beside several in the colour of each."""
    for position, name in enumerate(panel.lines):
        if name in panel.uncontrolled:
            colour = (
                {"color": style.line_style(position)["color"], "alpha": 0.6} if len(panel.lines) > 1 else {}
            )
            text = f"{style.label(name, 30)} without control" if colour else "without control"
            look = style.UNCONTROLLED | colour
            axes.plot(times, panel.uncontrolled[name], label=text if labelled else "", zorder=1.9, **look)


def _draw_lines(axes: Axes, times: np.ndarray, panel: _Panel) -> None:
    for position, (name, line) in enumerate(panel.lines.items()):
        text = ", ".join(split_name(name)[1]) if panel.by_group else name
        labelled = panel.title not in (name, f"Control {name}") and len(panel.lines) <= _MOST_IN_LEGEND
        axes.plot(times, line, label=style.label(text, 30) if labelled else "", **style.line_style(position))


def _draw_limits(axes: Axes, times: np.ndarray, panel: _Panel) -> None:
    shared = len(panel.limits) != len(panel.lines) or len(panel.limits) == 1
    for position, (name, line) in enumerate(panel.limits.items()):
        colour = style.LIMIT_COLOUR if shared else style.line_style(position)["color"]
        axes.plot(times, line, "--", color=colour, linewidth=1, label=style.label(name, 30) if shared else "")
