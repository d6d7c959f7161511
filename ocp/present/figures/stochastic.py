"""The fan chart of an ensemble, and the map of a feedback policy."""

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

from ocp.model.symbolic.functions import Array
from ocp.present.figures.solution import in_focus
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
    shared_legend,
    time_axis,
)
from ocp.problem.definition import Call, Constraint, Definition, Name, Number
from ocp.problem.language.expression import split_name
from ocp.stochastic.runs import SO_FAR
from ocp.stochastic.table import FeedbackTable

Columns = dict[str, Array]

_MOST_FANS = 13


def fan_chart(
    definition: Definition,
    parameters: dict[str, float],
    runs: Columns,
    bands: Columns,
    paths: Columns,
    names: Names = None,
    ax: Target = None,
) -> Figure:
    def band(name: str) -> Columns:
        return {key: values[bands["variable"] == name] for key, values in bands.items()}

    def varies(name: str) -> bool:
        return bool(band(name)["q05"].min() != band(name)["q95"].max())

    spreads = []
    if names is None:
        variables, focus = [*definition.states, *definition.outputs], in_focus(definition)
        controls = [name for name in definition.controls if varies(name) or band(name)["mean"].any()]
        limited = [name for name in variables if _limits(definition, name, parameters)]
        focused = [name for name in variables if split_name(name)[0] in focus]
        wanted = dict.fromkeys([*controls[:4], *limited, *focused, *filter(varies, definition.states)])
        shown = [
            *(name for name in [*controls, *variables] if name in list(wanted)[: _MOST_FANS - 1]),
            SO_FAR,
        ]
        spreads = [
            name
            for name in ("objective", "end_time")
            if np.isfinite(runs[name]).all() and np.ptp(runs[name]) > 1e-9 * np.abs(runs[name]).max()
        ]
    else:
        known = dict.fromkeys(bands["variable"].tolist())
        shown = [name for members in chosen(names, known).values() for name in members]
    figure, grid = panels(len(shown) + len(spreads), definition.title, ax=ax)
    entries: dict[str, Artist] = {}
    for axes, name in zip(grid, shown, strict=False):
        fan = band(name)
        fanned = _fan(axes, fan, paths[name].reshape(-1, len(fan["t"])))
        if fanned and not entries:
            handles, labels = axes.get_legend_handles_labels()
            entries = dict(zip(labels, handles, strict=True))
        for artist in [*axes.lines, *axes.collections] if ax is None else ():
            artist.set_label("")
        for constraint, limit in _limits(definition, name, parameters).items():
            axes.axhline(limit, color=LIMIT_COLOUR, ls="--", lw=1, label=label(constraint))
        # The way to extinction shows only on a logarithmic axis.
        if (
            name in definition.states
            and fan["median"][-1] <= 1
            and fan["median"].max() > 100
            and fan["q05"].min() >= 0
        ):
            axes.set_yscale("symlog", linthresh=1, linscale=0.4)
            axes.set_ylim(bottom=0)
        title = name if fanned or name not in definition.controls else f"{name}, the same in every run"
        caption(axes, title, time_axis(axes, definition.calendar))
    for axes, name in zip(grid[len(shown) :], spreads, strict=True):
        axes.hist(runs[name], bins=30, color=COLOURS[0], alpha=0.6)
        axes.axvline(runs[name].mean(), color=LIMIT_COLOUR, lw=1, label="mean")
        axes.locator_params(axis="x", nbins=5)
        caption(axes, name.replace("_", " "), x="", y="runs")
    if entries and ax is None:
        shared_legend(figure, list(entries.values()), list(entries))
    return figure


def _fan(axes: Axes, fan: Columns, paths: Array) -> bool:
    """Returns whether the runs differ. If they do not, as in a plan's controls, there is just one line."""
    if np.array_equal(fan["q05"], fan["q95"]) and (paths == fan["median"]).all():
        axes.plot(fan["t"], fan["median"], color=COLOURS[0])
        return False
    for low, high, alpha, text in (("q05", "q95", 0.18, "90% of runs"), ("q25", "q75", 0.35, "50%")):
        axes.fill_between(fan["t"], fan[low], fan[high], color=COLOURS[0], alpha=alpha, lw=0, label=text)
    for run, path in enumerate(paths):
        axes.plot(fan["t"], path, color=COLOURS[1], lw=0.5, alpha=0.7, label="single runs" * (not run))
    axes.plot(fan["t"], fan["median"], color=COLOURS[0], label="median")
    return True


def _limits(definition: Definition, name: str, parameters: dict[str, float]) -> dict[str, float]:
    """The constant limits that constraints put on one variable over time."""
    found = {}
    for key, constraint in definition.constraints.items():
        for side, other in _sides(constraint):
            if side == (Name(name) if constraint.path else Call("peak", (Name(name),))):
                if isinstance(other, Number):
                    found[key] = other.value
                elif isinstance(other, Name) and other.name in parameters:
                    found[key] = parameters[other.name]
    return found


def _sides(constraint: Constraint) -> list[tuple[object, object]]:
    return [(constraint.left, constraint.right), (constraint.right, constraint.left)]


def policy_map(title: str, policy: FeedbackTable, wanted: Names = None, ax: Target = None) -> Figure:
    gridded, names, controls = policy.gridded, list(policy.start), policy.control_names
    columns = [*controls, "value"]
    picked = (
        columns if wanted is None else [name for each in chosen(wanted, columns).values() for name in each]
    )
    shown = [name if name in controls else "objective still to come" for name in picked]
    counts, table = gridded.axes, np.concatenate([gridded.controls, gridded.value[..., None]], axis=-1)
    table[gridded.ended != 0] = np.nan
    table, two = table[..., [columns.index(name) for name in picked]], len(names) == 2
    figure, grid = panels(len(shown) + 2 * len(controls) * (two and wanted is None), title, ax=ax)
    for index, (axes, name) in enumerate(zip(grid, shown, strict=False)):
        if two:
            _map(axes, counts, table[..., index], policy.levels.get(name))
            start = tuple(policy.start.values())
            axes.plot(*start, "o", color=COLOURS[3], mec="white", clip_on=False)
            box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.8, "linewidth": 0}
            axes.annotate(
                "start", (start[0], start[1]), (-28, -3), textcoords="offset points", size=8, bbox=box
            )
            caption(axes, name, *names)
        else:
            axes.plot(counts[0], table[..., index], color=COLOURS[0])
            axes.set_xscale("symlog", linthresh=1, linscale=0.4)
            caption(axes, name, names[0])
    for position, axes in enumerate(grid[len(shown) :]):
        _slices(axes, policy, table[..., position // 2], along=1 - position % 2)
        caption(axes, controls[position // 2], names[1 - position % 2])
    return figure


def _map(axes: Axes, counts: list[Array], values: Array, levels: list[float] | None) -> None:
    colours, norm = colormaps["viridis"], None
    if levels:
        values = np.where(np.isnan(values), np.nan, np.searchsorted(levels, values))
        norm = BoundaryNorm(np.arange(len(levels) + 1) - 0.5, colours.N)
    mesh = axes.pcolormesh(*counts, values.T, cmap=colours, norm=norm, shading="nearest", rasterized=True)
    bar = axes.figure.colorbar(mesh, ax=axes)
    if levels:
        bar.set_ticks(list(range(len(levels))), labels=[f"{level:.4g}" for level in levels])
        bar.minorticks_off()
    bar.ax.tick_params(labelsize=8)
    axes.set_yscale("log")
    axes.set(xlim=(0, counts[0][-1]), ylim=(0.5, max(counts[1][-1], 1)))
    axes.xaxis.get_offset_text().set_fontsize(8)
    axes.grid(visible=False)


def _slices(axes: Axes, policy: FeedbackTable, values: Array, along: int) -> None:
    """A control against one count, at three values of the other."""
    counts, other = policy.gridded.axes, list(policy.start)[1 - along]
    start, fixed = policy.start[other], counts[1 - along]
    wanted = [0.9 * start, 0.6 * start, 0.3 * start] if along else [1, start, (start * fixed[-1]) ** 0.5]
    for line, row in enumerate(dict.fromkeys(int(np.abs(fixed - count).argmin()) for count in wanted)):
        text = label(f"{other} = {fixed[row]:,.0f}")
        axes.plot(counts[along], values.take(row, 1 - along), label=text, **line_style(line))
    if along:
        axes.set_xscale("log")
        axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.xaxis.get_offset_text().set_fontsize(8)
