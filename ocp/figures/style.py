"""The look that all figures share. It is set on each figure, never in matplotlib's global settings."""

import io
import math
import textwrap
import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ocp.formats import printable
from ocp.tables.calendar import Calendar

# Paul Tol's palettes, which readers with any colour vision can tell apart.
COLOURS = (
    *("#0077BB", "#EE7733", "#009988", "#CC3311", "#AA4499", "#33BBEE"),
    *("#999933", "#332288", "#EE3377", "#117733", "#DDCC77", "#777777"),
)
LIMIT_COLOUR = "#333333"
_LEGEND_INSIDE = 4  # a longer legend would hide the curves, so it goes below them
_DASHES = ("-", "--", ":", "-.")


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows the figure without pyplot."""
        return png(self, dpi=100)


def label(text: str, width: int = 60) -> str:
    """Users' text as matplotlib will draw it literally, and short enough to fit."""
    text = printable(text)
    text = text if len(text) <= width else f"{text[: width - 1]}…"
    # Between dollars is mathtext, and a legend drops a label that starts with an underscore.
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def size(values: np.ndarray) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def line_style(position: int) -> dict[str, Any]:
    """Keywords for `axes.plot` that set the n-th line apart from the others."""
    turn, colour = divmod(position, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": _DASHES[turn % len(_DASHES)]}


def panels(count: int, title: str = "", columns: int | None = None) -> tuple[Figure, list[Axes]]:
    """A figure with `count` styled panels in reading order."""
    columns = columns or (count if count <= 2 else 2 if count == 4 else 3)
    rows = math.ceil(count / columns)
    figure = _Figure(figsize=(max(4.2 * columns, 6), 3.1 * rows + 0.5), layout="constrained")
    FigureCanvasAgg(figure)
    if title:
        figure.suptitle(textwrap.fill(label(title, 200), max(40 * columns, 60)), fontsize=12)
    grid = [figure.add_subplot(rows, columns, position + 1) for position in range(count)]
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="0.92", linewidth=0.7)
        axes.set_axisbelow(True)
        axes.tick_params(labelsize=8)
        axes.ticklabel_format(axis="y", scilimits=(-3, 5), useOffset=False)
        axes.yaxis.get_offset_text().set_fontsize(8)
        axes.margins(x=0)
    return figure, grid


def time_label(calendar: Calendar) -> str:
    """`time`, or as much as the problem says of it: `time (weeks from 2020-03-01)`."""
    if calendar.start:
        return f"time ({calendar.unit + 's' if calendar.unit else 'days'} from {calendar.start:%Y-%m-%d})"
    return f"time ({calendar.unit}s)" if calendar.unit else "time"


def caption(axes: Axes, title: str, x: str = "time", y: str = "") -> None:
    """Name a panel and its axes, and give it a legend if its lines have labels."""
    axes.set_title(label(title, 42), fontsize=10)
    axes.set_xlabel(label(x), fontsize=9)
    if y:
        axes.set_ylabel(label(y), fontsize=9)
    count = len(axes.get_legend_handles_labels()[1])
    if count > _LEGEND_INSIDE:
        longest = max(map(len, axes.get_legend_handles_labels()[1]))
        axes.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, -0.2),
            ncols=max(56 // (longest + 7), 1),
            columnspacing=1,
            handlelength=1.5,
            fontsize=8,
            frameon=False,
        )
    elif count:
        axes.legend(fontsize=8, framealpha=0.8, edgecolor="none")


def png(figure: Figure, dpi: int = 160) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(image, format="png", dpi=dpi, metadata={"Software": None})
    return image.getvalue()


def hide_noise(axes: Axes) -> None:
    """Keep a line that is constant but for rounding from filling the panel with its wiggles."""
    low, high = axes.get_ylim()
    middle = (low + high) / 2
    if high - low < 0.01 * abs(middle):
        axes.set_ylim(middle - 0.05 * abs(middle), middle + 0.05 * abs(middle))
