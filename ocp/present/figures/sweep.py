"""A sweep's figure. Only verified optima are drawn."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from ocp.model.symbolic.functions import Array
from ocp.present.figures import style
from ocp.present.figures.style import (
    COLOURS,
    LIMIT_COLOUR,
    Names,
    Target,
    caption,
    column_title,
    label,
    panels,
)

_MOST_PANELS = 6
_MOST_SCATTERS = 12


class _Table:
    def __init__(
        self,
        title: str,
        columns: dict[str, list[Any]],
        varied: list[str],
        switches: list[dict[str, Any]],
        wanted: Names,
    ) -> None:
        self.wanted = wanted
        self.title, self.columns, self.varied, self.switches = title, columns, varied, switches
        self.optimal = np.array(columns["status"]) == "optimal"
        self.best = np.array(columns["best"])
        unnamed = "other" if any(columns["strategy"]) else ""
        names = [name or unnamed for name in columns["strategy"]]
        self.strategies = list(dict.fromkeys(names))
        self.strategy = np.array([self.strategies.index(name) for name in names])

    def __getitem__(self, name: str) -> Array:
        return np.array(self.columns[name], dtype=float)

    def verified(self, name: str) -> Array:
        return np.where(self.optimal, self[name], np.nan)

    def results(self, count: int) -> list[str]:
        """The objective, and the first few other results that move; or those that the user chose."""

        def moves(name: str) -> bool:
            values = self[name][self.optimal]
            return bool(values.size and np.ptp(values) > 1e-6 * np.abs(values).max())

        after = list(self.columns)[list(self.columns).index("end_time") :]
        after = [column for column in after if column not in ("message", "best")]
        if self.wanted is not None:
            known = {column.partition(".")[2] or column: column for column in ["objective", *after]}
            known |= {column: column for column in after}
            return [known[name] for members in style.chosen(self.wanted, known).values() for name in members]
        return ["objective", *filter(moves, after)][:count]


@style.own_settings()
def sweep_figure(
    title: str,
    columns: dict[str, list[Any]],
    varied: list[str],
    switches: list[dict[str, Any]],
    names: Names = None,
    ax: Target = None,
) -> Figure:
    """`columns` are those of sweep.csv; `varied` and `switches` are as in the summary."""
    table = _Table(title, columns, varied, switches, names)
    moving = [name for name in table.varied if np.ptp(table[name])] or table.varied[:1]
    if len(moving) == 1:
        return _lines(table, moving[0], ax)
    places = np.column_stack([table[name] for name in moving])
    if len(moving) == 2 and len(np.unique(places, axis=0)) == np.prod([len(set(each)) for each in places.T]):
        return _maps(table, moving[0], moving[1], ax)
    return _scatters(table, moving[:_MOST_SCATTERS], ax)


def _lines(table: _Table, name: str, ax: Target) -> Figure:
    results, values = table.results(_MOST_PANELS), table[name]
    figure, grid = panels(len(results), table.title, ax=ax)
    order = np.argsort(values, kind="stable")
    for axes, result in zip(grid, results, strict=True):
        for index, strategy in enumerate(table.strategies):
            rows = order[table.strategy[order] == index]
            look: dict[str, Any] = style.line_style(index) | {"marker": "o", "ms": 2.5}
            axes.plot(values[rows], table.verified(result)[rows], label=label(strategy), **look)
        for switch in table.switches:
            if switch["value"] is not None:
                text = f"best changes at {switch['value']:.4g}"
                axes.axvline(switch["value"], color=LIMIT_COLOUR, ls=":", lw=1, label=text)
        if (gaps := np.setdiff1d(values, values[table.best])).size:
            marks: dict[str, Any] = {"color": LIMIT_COLOUR, "transform": axes.get_xaxis_transform()}
            axes.plot(gaps, np.full(gaps.size, 0.03), "x", label="no verified optimum", **marks)
        style.scale_across(axes, values)
        style.hide_noise(axes)
        if style.spans_decades(table.verified(result)):
            axes.set_yscale("log")
        caption(axes, column_title(result), name, legend=axes is grid[0])
    return figure


def _maps(table: _Table, across: str, up: str, ax: Target) -> Figure:
    several = len(table.strategies) > 1 and table.wanted is None
    results = table.results(4 - several)
    figure, grid = panels(len(results) + several, table.title, ax=ax)
    (xs, columns), (ys, rows) = (np.unique(table[name], return_inverse=True) for name in (across, up))

    def draw(axes: Axes, values: Array, title: str, **colours: Any) -> Any:
        cells = np.full((len(ys), len(xs)), np.nan)
        cells[rows[table.best], columns[table.best]] = values[table.best]
        bar = figure.colorbar(axes.pcolormesh(_edges(xs), _edges(ys), cells, **colours), ax=axes)
        bar.ax.tick_params(labelsize=8)
        bar.ax.yaxis.get_offset_text().set_fontsize(8)
        style.scale_across(axes, xs)
        axes.set_yscale("log" if style.spans_decades(ys) else "linear")
        for axis, values in [(axes.xaxis, xs), (axes.yaxis, ys)]:
            if len(values) <= 5:  # a few wide cells: mark the values that were solved
                axis.set_ticks(values, labels=[f"{value:.3g}" for value in values])
                axis.set_ticks([], minor=True)
        axes.grid(visible=False)
        caption(axes, title, across, up)
        return bar

    if several:
        count = len(table.strategies)
        colours = ListedColormap([COLOURS[index % len(COLOURS)] for index in range(count)])
        bar = draw(grid[0], table.strategy, "best strategy", cmap=colours, vmin=-0.5, vmax=count - 0.5)
        bar.set_ticks(
            range(count), labels=[label(name, 20) for name in table.strategies], rotation=90, va="center"
        )
        located = [each["others"] | {each["parameter"]: each["value"]} for each in table.switches]
        names = [name.removeprefix("parameters.") for name in (across, up)]
        points = [[place[name] for name in names] for place in located if None not in place.values()]
        if points:
            text = "where the best strategy changes"
            grid[0].plot(*np.transpose(points), "o", color="white", mec=LIMIT_COLOUR, ms=4, label=text)
            caption(grid[0], "best strategy", across, up)
    for axes, result in zip(grid[several:], results, strict=True):
        draw(axes, table[result], column_title(result))
    return figure


def _edges(values: Array) -> Array:
    """Cell edges halfway between the values, as the axis will show them."""
    if style.spans_decades(values):
        return np.exp(_halfway(np.log(values)))
    return _halfway(values)


def _halfway(values: Array) -> Array:
    padded = np.pad(values, 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def _scatters(table: _Table, names: list[str], ax: Target) -> Figure:
    pairs = [(result, name) for result in table.results(1) for name in names]
    figure, grid = panels(len(pairs), table.title, ax=ax)
    for axes, (result, name) in zip(grid, pairs, strict=True):
        for index, strategy in enumerate(table.strategies):
            rows = table.best & (table.strategy == index)
            colour = style.line_style(index)["color"]
            axes.plot(table[name][rows], table[result][rows], "o", ms=3, color=colour, label=label(strategy))
        style.scale_across(axes, table[name])
        caption(
            axes,
            "best objective" if result == "objective" else column_title(result),
            name,
            legend=axes is grid[0],
        )
    return figure
