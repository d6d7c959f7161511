"""The cost-effectiveness plane."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ocp.present.figures import style
from ocp.present.words import about, subset_standing

Row = Mapping[str, Any]
_MARKERS = "osD^vP*X<>ph"
_MOST_NAMED = 16  # beyond this only the frontier is named
_CROWDED = 0.15  # points within this share of the axis get a closer view


@style.own_settings()
def plane_figure(title: str, rows: Sequence[Row], effect: str, ax: style.Target = None) -> Figure:
    """Each subset's cost against what it averts. `rows` are the summary's `subsets`, cheapest first."""
    rows = [row for row in rows if row["averted"] is not None]
    most = max(row["averted"] for row in rows)
    crowd = [row for row in rows if row["averted"] > (1 - _CROWDED) * most]
    closer = ax is None and 2 < len(crowd) < len(rows)
    figure, grid = style.panels(1 + closer, title, ax=ax)
    for axes in grid:
        _draw(axes, rows, named=axes is grid[0])
    style.caption(grid[0], "Cost-effectiveness plane", f"{effect} averted", "cost", legend=ax is not None)
    if closer:
        for key, limit in (("averted", grid[1].set_xlim), ("cost", grid[1].set_ylim)):
            values = [row[key] for row in crowd]
            margin = 0.1 * np.ptp(values) or 0.01 * abs(values[0]) or 1
            limit(min(values) - margin, max(values) + margin)
        style.caption(grid[1], "The most effective, enlarged", f"{effect} averted", "cost")
    if ax is None:
        style.shared_legend(figure, *grid[0].get_legend_handles_labels())
    return figure


def _draw(axes: Axes, rows: Sequence[Row], named: bool) -> None:
    frontier = [row for row in rows if row["dominated"] is False]
    line = [row["averted"] for row in frontier], [row["cost"] for row in frontier]
    axes.plot(*line, color=style.LIMIT_COLOUR, linewidth=1, label="efficient frontier" if named else "")
    for position, row in enumerate(rows):
        colour, efficient = style.line_style(position)["color"], row in frontier
        text = f"{style.label(row['name'], 36)}{_standing(row)}"
        axes.plot(
            row["averted"],
            row["cost"],
            linestyle="",
            marker=_MARKERS[position % len(_MARKERS)],
            color=colour,
            markerfacecolor=colour if efficient else "none",
            label=text if named and (efficient or len(rows) <= _MOST_NAMED) else "",
        )
    axes.margins(0.06)
    axes.locator_params(axis="x", nbins=5)
    axes.ticklabel_format(axis="x", scilimits=(-3, 6), useOffset=False)


def _standing(row: Row) -> str:
    if remark := subset_standing(row):
        return f": {remark}"
    return "" if row["icer"] is None else f": ICER {about(row['icer'])}"
