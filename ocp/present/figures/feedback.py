"""The map of a feedback policy."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

from ocp.model.symbolic.functions import Array
from ocp.present.figures.style import (
    COLOURS,
    Names,
    Target,
    caption,
    chosen,
    label,
    line_style,
    own_settings,
    panels,
)
from ocp.stochastic.table import FeedbackTable


@own_settings()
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
    slices = 2 * len(controls) if two and wanted is None else 0
    figure, grid = panels(len(shown) + slices, title, ax=ax)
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
