"""The fan chart of many epidemics: draws of the parameters, or random runs."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ocp.model.symbolic.functions import Array
from ocp.present.figures import style
from ocp.present.figures.solution import Course, in_focus
from ocp.present.figures.style import COLOURS, LIMIT_COLOUR, caption, label
from ocp.problem.definition import Call, Definition, Name, Number
from ocp.problem.language.expression import split_name
from ocp.stochastic.runs import SO_FAR

Columns = Mapping[str, Array]

_MOST_FANS = {"draws": 8, "runs": 12}  # with the controls; draws have a further panel of correlations
_MOST_CONTROLS = 6
_MOST_HISTOGRAMS = 2
_MOST_RESULTS = 3  # whose correlations are shown
_MOST_PARAMETERS = 8
_BANDS = (("min", "max", 0.1, "100%"), ("q05", "q95", 0.2, "90%"), ("q25", "q75", 0.3, "50%"))


@dataclass(frozen=True)
class Spread:
    definition: Definition
    parameters: Mapping[str, float]
    unit: str  # "draws" or "runs"
    bands: Columns  # as in bands.csv
    results: Columns  # a number for each epidemic
    course: Course | None = None  # of a policy that is the same in all, whose controls have no bands
    correlations: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    today: float = 0.0
    paths: Columns = field(default_factory=dict)  # of a few single runs

    def band(self, name: str) -> Columns:
        return {key: values[self.bands["variable"] == name] for key, values in self.bands.items()}


@style.own_settings()
def fan_chart(spread: Spread, title: str, names: style.Names, ax: style.Target) -> Figure:
    """The controls; the spread of each variable, the limited ones first; the results and what drives them."""
    definition, course = spread.definition, spread.course
    banded = list(dict.fromkeys(spread.bands["variable"].tolist()))
    limits = variable_limits(definition, spread.parameters, course)
    shown, results, correlated = _default_names(spread, banded, limits), [], {}
    if names is None and not isinstance(ax, Axes):
        results = [name for name, values in spread.results.items() if style.varies(values)][:_MOST_HISTOGRAMS]
        correlated = dict(list(spread.correlations.items())[:_MOST_RESULTS])
    else:
        wanted = style.chosen(shown[:1] if names is None else names, [*definition.controls, *banded])
        shown = list(dict.fromkeys(name for members in wanted.values() for name in members))
    fans, controls = (
        [name for name in shown if name in banded],
        [name for name in shown if name not in banded],
    )
    figure, grid = style.panels(bool(controls) + len(fans) + len(results) + bool(correlated), title, ax=ax)
    places = iter(grid)

    def finish(axes: Axes, heading: str) -> None:
        if spread.today:
            axes.axvspan(0, spread.today, color="0.5", alpha=0.12, lw=0)
        caption(axes, heading, style.time_axis(axes, definition.calendar))

    if course and controls:
        axes, several = next(places), len(controls) > 1
        for position, name in enumerate(controls):
            text = label(name) if several else ""
            axes.plot(course.columns["t"], course.columns[name], label=text, **style.line_style(position))
        finish(axes, "controls" if several else controls[0])
    entries: dict[str, Artist] = {}
    for name, axes in zip(fans, places, strict=False):
        fanned = _fan(axes, spread, name)
        if ax is None:  # one legend serves all the fans
            handles, labels = axes.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
            for artist in handles:
                artist.set_label("")
        draw_limits(axes, course.columns["t"] if course else spread.band(name)["t"], limits.get(name, {}))
        finish(axes, name if fanned or name not in definition.controls else f"{name}, the same in every run")
    for name, axes in zip(results, places, strict=False):
        values = spread.results[name]
        axes.hist(values, bins=int(np.clip(2 * len(values) ** 0.5, 5, 30)), color=COLOURS[0], alpha=0.6)
        axes.axvline(values.mean(), color=LIMIT_COLOUR, lw=1, label="mean")
        axes.locator_params(axis="x", nbins=5)
        caption(axes, style.column_title(name), x="", y=spread.unit)
    if correlated:
        _draw_correlations(next(places), correlated)
    if entries:
        style.shared_legend(figure, list(entries.values()), list(entries))
    return figure


def _default_names(spread: Spread, banded: list[str], limits: Mapping[str, object]) -> list[str]:
    definition, focus = spread.definition, in_focus(spread.definition)
    controls = [
        name
        for name in definition.controls
        if (spread.course.columns[name] if spread.course else spread.band(name)["mean"]).any()
    ][:_MOST_CONTROLS]
    variables = [name for name in banded if name in definition.states or name in definition.outputs]
    varying = [name for name in variables if (spread.band(name)["q05"] != spread.band(name)["q95"]).any()]
    wanted = {name for name in variables if name in limits or split_name(name)[0] in focus} | {*varying}
    ranked = sorted(
        (name for name in variables if name in wanted or not wanted),
        key=lambda name: (name not in limits, split_name(name)[0] not in focus),
    )
    kept = ranked[: _MOST_FANS[spread.unit] - len(controls)]
    shown = [*controls, *sorted(kept, key=lambda name: (name not in limits, variables.index(name)))]
    return [*shown, SO_FAR] if definition.costs else shown


def _fan(axes: Axes, spread: Spread, name: str) -> bool:
    """Returns whether the epidemics differ. If not, as in a plan's controls, there is just one line."""
    fan = spread.band(name)
    bands = [band for band in _BANDS if band[0] in fan]
    paths = spread.paths.get(name, np.empty(0)).reshape(-1, len(fan["t"]))
    if np.array_equal(fan[bands[0][0]], fan[bands[0][1]]) and (paths == fan["median"]).all():
        axes.plot(fan["t"], fan["median"], color=COLOURS[0])
        return False
    for low, high, alpha, share in bands:
        text = f"{share} of {spread.unit}"
        axes.fill_between(fan["t"], fan[low], fan[high], color=COLOURS[0], alpha=alpha, lw=0, label=text)
    for run, path in enumerate(paths):
        axes.plot(fan["t"], path, color=COLOURS[1], lw=0.5, alpha=0.7, label="" if run else "single runs")
    axes.plot(fan["t"], fan["median"], color=COLOURS[0], label="median")
    # The way to the last case shows only on a logarithmic axis.
    dies_out = fan["median"][-1] <= 1 and fan["median"].max() > 100 and fan["q05"].min() >= 0
    if spread.paths and name in spread.definition.states and dies_out:
        axes.set_yscale("symlog", linthresh=1, linscale=0.4)
        axes.set_ylim(bottom=0)
    return True


def variable_limits(
    definition: Definition, parameters: Mapping[str, float], course: Course | None
) -> dict[str, dict[str, Array | float]]:
    """For each variable that a constraint bounds, or whose peak it bounds: the other side.

    Without a course, only constant limits are known.
    """
    curves = course.curves().limits if course else {}
    found: dict[str, dict[str, Array | float]] = {}
    for key, entry in definition.constraints.items():
        for side, other, index in ((entry.left, entry.right, 1), (entry.right, entry.left, 0)):
            side = definition.totals.get(side.name, side) if isinstance(side, Name) else side
            side = side.arguments[0] if isinstance(side, Call) and side.function == "peak" else side
            if not (isinstance(side, Name) and side.name in (definition.states | definition.outputs)):
                continue
            if course:
                found.setdefault(side.name, {})[key] = curves[key][index]
            elif isinstance(other, Number):
                found.setdefault(side.name, {})[key] = other.value
            elif isinstance(other, Name) and other.name in parameters:
                found.setdefault(side.name, {})[key] = parameters[other.name]
    return found


def draw_limits(axes: Axes, times: Array, limits: Mapping[str, Array | float]) -> None:
    for name, limit in limits.items():
        axes.plot(
            times, np.broadcast_to(limit, times.shape), "--", color=LIMIT_COLOUR, lw=1, label=label(name)
        )


def _draw_correlations(axes: Axes, correlated: Mapping[str, Mapping[str, float]]) -> None:
    first = ChainMap(*map(dict, correlated.values()))  # each parameter's, with the first result that has one
    names = sorted(first, key=lambda name: abs(first[name]))[-_MOST_PARAMETERS:]
    height = 0.8 / len(correlated)
    for position, (result, values) in enumerate(correlated.items()):
        places = np.arange(len(names)) + 0.4 - (position + 0.5) * height
        lengths = [values.get(name, 0) for name in names]
        axes.barh(places, lengths, height, color=COLOURS[position], label=label(style.column_title(result)))
    axes.set_yticks(range(len(names)), [label(name, 20) for name in names])
    axes.set_xlim(-1, 1)
    axes.axvline(0, color=LIMIT_COLOUR, lw=0.8)
    caption(axes, "partial rank correlations", x="")
