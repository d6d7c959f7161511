"""The look that all figures share. It is set on each figure, never in matplotlib's global settings."""

import io
import logging
import math
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from datetime import UTC
from typing import Any

import numpy as np
from matplotlib import dates, rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from ocp.errors import InputError, did_you_mean
from ocp.formats import printable
from ocp.problem.language.expression import join_name, split_name, split_names
from ocp.tables.calendar import Calendar

# Paul Tol's palettes, which readers with any colour vision can tell apart.
COLOURS = (
    *("#0077BB", "#EE7733", "#009988", "#CC3311", "#AA4499", "#33BBEE"),
    *("#999933", "#332288", "#EE3377", "#117733", "#DDCC77", "#777777"),
)
LIMIT_COLOUR = "#333333"
UNCONTROLLED: dict[str, Any] = {"color": "#888888", "linestyle": (0, (4, 1.5, 1, 1.5)), "linewidth": 1.2}
_LEGEND_DROP = 0.42  # inches below the axes, which clears the ticks and their label
_SHORT_TITLE = 24  # characters, which stay clear of the power of ten above an axis
_CHARACTERS_PER_INCH = 14.5  # of a legend
# Without dates or random names, so that equal figures are equal files.
FORMATS: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}
# Journals refuse Type 3 fonts. TeX may be missing, and would take users' names for commands.
_SETTINGS: Any = {"svg.hashsalt": "ocp", "pdf.fonttype": 42, "text.usetex": False, "text.parse_math": True}
_ROUNDING = 1e-9  # values that differ by less than this share are equal
_DASHES = ("-", "--", ":", "-.")
_MOST_COLUMNS = ContextVar("most_columns", default=3)

Names = str | Sequence[str] | None  # the quantities that a user chose
Target = Axes | Sequence[Axes] | np.ndarray | None  # a user's own axes


@contextmanager
def own_settings() -> Iterator[None]:
    """What a figure needs of matplotlib's settings, whatever a user's matplotlibrc says."""
    with rc_context(_SETTINGS):
        yield


def not_drawn(what: str, error: Exception) -> str:
    return f"{what} was not drawn: {type(error).__name__}: {textwrap.shorten(str(error), 300)}"


@contextmanager
def sparing(what: str) -> Iterator[list[str]]:
    """A figure that fails inside the block costs nothing else. Why it did is logged, and put in the list."""
    failures: list[str] = []
    try:
        yield failures
    except Exception as error:
        failures.append(not_drawn(what, error))
        logging.getLogger(__name__).warning("%s", failures[0])


class _Figure(Figure):
    @own_settings()
    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        """Ticks are made only now."""
        super().savefig(*arguments, **keywords)

    def _repr_png_(self) -> bytes:
        """A notebook shows the figure without pyplot."""
        return image(self, dpi=100)


def label(text: str, width: int = 60) -> str:
    """Users' text as matplotlib will draw it literally, and short enough to fit."""
    text = printable(text)
    text = text if len(text) <= width else f"{text[: width - 1]}…"
    # Between dollars is mathtext, and a legend drops a label that starts with an underscore.
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def size(values: np.ndarray) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def varies(values: np.ndarray) -> bool:
    """Whether the values are finite and differ by more than rounding, as a histogram needs."""
    return bool(np.isfinite(values).all() and np.ptp(values) > _ROUNDING * size(values))


def column_title(column: str) -> str:
    """Of `end_time`, or of a column such as `outputs.deaths`."""
    return "end time" if column == "end_time" else column.partition(".")[2] or column


def line_style(position: int) -> dict[str, Any]:
    """Keywords for `axes.plot` that set the n-th line apart from the others."""
    turn, colour = divmod(position, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": _DASHES[turn % len(_DASHES)]}


def chosen(names: str | Sequence[str], known: Iterable[str]) -> dict[str, list[str]]:
    """Each name that a user chose, with the `known` ones that it stands for: itself, or its groups."""
    known = list(known)
    wanted = split_names(names) if isinstance(names, str) else names
    if not isinstance(wanted, Iterable) or not (wanted := list(wanted)):
        raise InputError(f"plot: found {names!r}; expected the names of one or more quantities.")
    found = {}
    for name in (join_name(*split_name(str(each))) for each in wanted):
        found[name] = [name] if name in known else [each for each in known if split_name(each)[0] == name]
        if not found[name]:
            options = dict.fromkeys([*(split_name(each)[0] for each in known), *known])
            raise InputError(f"plot: there is no {name!r} to show. {did_you_mean(name, options)}")
    return found


@contextmanager
def one_column() -> Iterator[None]:
    """Figures made inside the block suit a narrow screen."""
    token = _MOST_COLUMNS.set(1)
    try:
        yield
    finally:
        _MOST_COLUMNS.reset(token)


def panels(
    count: int, title: str = "", columns: int | None = None, ax: Target = None
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` styled panels in reading order, or else the user's axes, as they are."""
    if ax is not None:
        given = list(np.ravel(np.array(ax, dtype=object)))
        if len(given) < count or not all(isinstance(axes, Axes) for axes in given):
            raise InputError(
                f"plot: ax: expected {count} matplotlib Axes, one for each panel. Give that many, or "
                "fewer names."
            )
        return given[0].figure.figure, given[:count]
    columns = min(columns or (count if count <= 2 else 2 if count == 4 else 3), _MOST_COLUMNS.get())
    rows = math.ceil(count / columns)
    width = max(4.2 * columns, 6) if _MOST_COLUMNS.get() > 1 else 4.2
    figure = _Figure(figsize=(width, 3.1 * rows + 0.5), layout="constrained")
    FigureCanvasAgg(figure)
    if title:
        figure.suptitle(textwrap.fill(label(title, 200), int(9.6 * width)), fontsize=12)
    grid = [figure.add_subplot(rows, columns, position + 1) for position in range(count)]
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[:].set_in_layout(False)  # the ticks' labels reach further
        axes.grid(color="0.92", linewidth=0.7)
        axes.set_axisbelow(True)
        axes.tick_params(labelsize=8)
        axes.ticklabel_format(axis="y", scilimits=(-3, 5), useOffset=False)
        axes.yaxis.get_offset_text().set_fontsize(8)
        axes.margins(x=0)
    return figure, grid


def time_unit(calendar: Calendar) -> str:
    """In the plural, or nothing if the problem does not say."""
    return f"{calendar.unit or 'day'}s" if calendar.unit or calendar.start else ""


def time_label(calendar: Calendar) -> str:
    """`time`, or as much as the problem says of it: `time (weeks from 2020-03-01)`."""
    if calendar.start:
        return f"time ({time_unit(calendar)} from {calendar.start:%Y-%m-%d})"
    return f"time ({calendar.unit}s)" if calendar.unit else "time"


def date_formatter(locator: dates.DateLocator) -> dates.ConciseDateFormatter:
    """Each day has its month."""
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S.%f"]
    firsts = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]  # of a year, a month, a day and so on
    offsets = ["", "%Y", "%Y", "%d %b %Y", "%d %b %Y", "%d %b %Y %H:%M"]
    return dates.ConciseDateFormatter(locator, UTC, formats, offsets, firsts)


def time_axis(axes: Axes, calendar: Calendar) -> str:
    """Mark a drawn panel's times as dates, if the problem has a start. Returns the axis's label."""
    low, high = axes.get_xlim()
    if calendar.start is None:
        return time_label(calendar)
    try:
        first, last = (calendar.date_at(time).replace(tzinfo=UTC) for time in (low, high))
        locator = dates.AutoDateLocator(UTC, minticks=3, maxticks=7)
        ticks = locator.tick_values(first, last)  # type: ignore[arg-type]
    except (InputError, OverflowError, ValueError):  # beyond the year 9999
        return time_label(calendar)
    places = np.array(calendar.times(dates.num2date(ticks, UTC)))
    inside = (places >= low) & (places <= high)
    formatter = date_formatter(locator)
    axes.set_xticks(places[inside], formatter.format_ticks(list(np.asarray(ticks)[inside])))
    return f"date ({first.year})" if first.year == last.year else f"date ({first.year} to {last.year})"


def caption(axes: Axes, title: str, x: str = "time", y: str = "", *, legend: bool = True) -> None:
    """Name a panel and its axes. If its lines have labels, a legend goes below it, where it hides nothing."""
    # To place a title by itself, matplotlib measures every tick again in each pass over the figure.
    ours = isinstance(axes.figure, _Figure)
    axes.set_title(label(title, 42), fontsize=10, y=1 if ours and len(title) <= _SHORT_TITLE else None)
    axes.set_xlabel(label(x), fontsize=9)
    if y:
        axes.set_ylabel(label(y), fontsize=9)
    labels = axes.get_legend_handles_labels()[1]
    if labels and legend:
        below = axes.transAxes + ScaledTranslation(0, -_LEGEND_DROP, axes.figure.dpi_scale_trans)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below, **_legend(labels, 3.8))


def shared_legend(figure: Figure, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """One legend for all the panels, on a strip that is added below them."""
    width, height = figure.get_size_inches()
    layout = _legend(labels, width)
    figure.set_size_inches(width, height + 0.2 * math.ceil(len(labels) / layout["ncols"]))
    figure.legend(handles, labels, loc="outside lower center", **layout | {"handlelength": 2.5})


def _legend(labels: Sequence[str], inches: float) -> dict[str, Any]:
    columns = int(_CHARACTERS_PER_INCH * inches // (max(map(len, labels)) + 6))
    return {
        "ncols": min(max(columns, 1), len(labels)),
        "columnspacing": 1,
        "handlelength": 1.5,
        "borderaxespad": 0.1,
        "fontsize": 8,
        "frameon": False,
    }


def image(figure: Figure, kind: str = "png", dpi: int = 160) -> bytes:
    """The figure as a file in one of the FORMATS."""
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        with _laid_out(figure, dpi) if kind == "png" else nullcontext():
            figure.savefig(file, format=kind, dpi=dpi, metadata=FORMATS[kind])
    return file.getvalue()


@contextmanager
def _laid_out(figure: Figure, dpi: int) -> Iterator[None]:
    """Arranged, and for now without its layout engine, for whose sake `savefig` would draw it twice."""
    engine, own_dpi = figure.get_layout_engine(), figure.dpi
    try:
        figure.set_dpi(dpi)
        with own_settings():
            if engine:
                engine.execute(figure)
            figure.set_layout_engine(None)
        yield
    finally:
        figure.set_layout_engine(engine)
        figure.set_dpi(own_dpi)


def spans_decades(values: np.ndarray) -> bool:
    """Whether the values need a logarithmic axis, since they also crowd at the low end."""
    values = np.unique(values[np.isfinite(values)])
    return bool(values.size > 2 and 0 < 20 * values[0] < values[-1] > 4 * np.median(values))


def scale_across(axes: Axes, values: np.ndarray) -> None:
    """The horizontal axis, for a parameter with these values."""
    axes.margins(x=0.04)
    if spans_decades(values):
        axes.set_xscale("log")
    else:
        axes.locator_params(axis="x", nbins=5)
        axes.ticklabel_format(axis="x", scilimits=(-2, 5), useOffset=False)
        axes.xaxis.get_offset_text().set_fontsize(8)


def hide_noise(axes: Axes) -> None:
    """Keep a line that is constant but for rounding from filling the panel with its wiggles."""
    low, high = axes.get_ylim()
    middle = (low + high) / 2
    if high - low < 0.01 * abs(middle):
        axes.set_ylim(middle - 0.05 * abs(middle), middle + 0.05 * abs(middle))
