"""Panels for a quantity with more groups than a legend can tell apart."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from ocp.model.symbolic.functions import Array
from ocp.present.figures import style
from ocp.problem.language.expression import split_name

MOST_LINES = 8  # a quantity with more groups is drawn by this module
_MOST_LABELS = 20  # beside a heat map
_MOST_CELLS = 600  # across a heat map, which is about as many pixels wide
_NAMED_LINES = 3  # of a bundle


def heat_map(axes: Axes, times: Array, lines: Mapping[str, Array], scale: Normalize | None = None) -> None:
    """A row for each group, in the order of the problem file, coloured by the value at each time."""
    values = np.array(list(lines.values()))
    scale = scale or colour_scale(values)
    # Equal cells, each with the value at its middle: the rows of a trajectory can be many, and far apart.
    edges = np.linspace(times[0], times[-1], _MOST_CELLS + 1)
    cells = [np.interp((edges[1:] + edges[:-1]) / 2, times, line) for line in values]
    signed = scale.vmin is not None and scale.vmax is not None and scale.vmin < 0 < scale.vmax
    rows = np.arange(len(values) + 1) - 0.5
    colours = "RdBu_r" if signed else "YlGnBu"
    mesh = axes.pcolormesh(edges, rows, cells, cmap=colours, norm=scale, rasterized=True)
    bar = axes.figure.colorbar(mesh, ax=axes, pad=0.02)
    bar.ax.tick_params(labelsize=8)
    bar.ax.ticklabel_format(axis="y", scilimits=(-3, 5), useOffset=False)
    bar.ax.yaxis.get_offset_text().set_fontsize(8)
    axes.set_ylim(rows[-1], rows[0])
    axes.grid(visible=False)
    _label_rows(axes, [split_name(name)[1] for name in lines])


def colour_scale(values: Array) -> Normalize:
    """Centred on zero if the values have both signs, and from zero if they have one."""
    finite = values[np.isfinite(values)]
    low, high = finite.min(initial=0), finite.max(initial=0)
    if min(-low, high) > 1e-6 * max(-low, high):  # less is rounding
        return Normalize(-max(-low, high), max(-low, high))
    return Normalize(low, 0) if -low > high else Normalize(0, high or 1)


def _label_rows(axes: Axes, groups: list[tuple[str, ...]]) -> None:
    """Every row if there is room. Otherwise each block of rows that share a first label, or every n-th."""
    firsts = [row for row, labels in enumerate(groups) if row == 0 or labels[0] != groups[row - 1][0]]
    blocks = 1 < len(firsts) < len(groups)
    if blocks and len(firsts) <= _MOST_LABELS:
        for row in firsts[1:]:
            axes.axhline(row - 0.5, color=style.LIMIT_COLOUR, linewidth=0.5)
    if blocks and len(groups) > _MOST_LABELS:
        ends = [*firsts[1:], len(groups)]
        ticks = {(first + end - 1) / 2: groups[first][0] for first, end in zip(firsts, ends, strict=True)}
        within = [", ".join(groups[row][1:]) for row in (0, ends[0] - 1)]
        axes.set_ylabel(style.label(f"each from {within[0]} down to {within[1]}", 44), fontsize=8)
    else:
        ticks = {row: ", ".join(labels) for row, labels in enumerate(groups)}
    shown = list(ticks)[:: math.ceil(len(ticks) / _MOST_LABELS)]
    axes.set_yticks(shown, [style.label(ticks[place], 20) for place in shown], fontsize=7)


def bundle(axes: Axes, times: Array, lines: Mapping[str, Array]) -> None:
    """Thin grey lines, but for the first few, which are coloured and named."""
    ranked = list(lines)
    for position, name in enumerate(ranked[:_NAMED_LINES]):
        text = style.label(", ".join(split_name(name)[1]) or name, 30)
        axes.plot(times, lines[name], label=text, zorder=3, **style.line_style(position))
    others = np.array([lines[name] for name in ranked[_NAMED_LINES:]])
    first, *_ = axes.plot(times, others.T, color="0.55", linewidth=0.5, alpha=0.6)
    first.set_label(f"{len(others)} others")
