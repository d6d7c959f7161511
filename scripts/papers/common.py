"""What the papers' scripts share: solves that must succeed, figures, and the tables of a docs page."""

import io
import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import cycler, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image
from scipy.integrate import cumulative_trapezoid

import ocp

ROOT = Path(__file__).parents[2]
SOLUTIONS = ROOT / "solutions"
COLOURS = ["#0077BB", "#EE7733", "#009988", "#CC3311", "#AA4499", "#999933", "#332288"]  # Paul Tol's
LIMIT = {"color": "0.3", "linestyle": ":", "linewidth": 1.2}
STYLE = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.titlesize": 10,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "font.size": 9,
    "grid.color": "0.92",
    "legend.edgecolor": "none",
    "lines.markersize": 4,
}
PRINTED_AND_OURS = ("Quantity", "Printed", "Ours", "Why they differ")


def optimal(result: Any) -> Any:
    """Stop the script, so that nothing unverified is ever drawn."""
    if result.status != "optimal":
        raise RuntimeError(f"{result.problem.title}: the status is {result.status}. {result.message}")
    return result


def solve(problem: ocp.Problem, **options: Any) -> ocp.Solution:
    return optimal(ocp.solve(problem, **options))


def sweep(problem: ocp.Problem, **vary: Sequence[float]) -> ocp.Sweep:
    """Every row is optimal, or says that its strategy has no optimum there."""
    result = ocp.sweep(problem, vary)
    for row in result.table.to_dict("records"):
        if row["status"] != "optimal" and not row["message"].startswith("No optimum of the strategy"):
            point = {name: row[name] for name in vary}
            raise RuntimeError(f"{problem.title} at {point}: the status is {row['status']}. {row['message']}")
    return result


def edited(problem: ocp.Problem, **tables: dict[str, Any]) -> ocp.Problem:
    """A copy with entries added to the tables of its file, or replaced."""
    document = tomllib.loads(problem.to_toml())
    return ocp.Problem(**document | {name: document.get(name, {}) | new for name, new in tables.items()})


def accumulated(times: Any, rates: Any) -> np.ndarray:
    return cumulative_trapezoid(rates, times, initial=0)


def legend_below(axes: Axes, columns: int = 4) -> None:
    """One legend for the whole figure, with the labels of this panel."""
    axes.figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns)


class Page:
    """A page of docs/papers, and the files in solutions/ that it lists."""

    def __init__(self, name: str, problem: str) -> None:
        self.path = ROOT / "docs" / "papers" / f"{name}.md"
        self.problem = problem  # whose folder takes the files, unless a call names another
        self.blocks: dict[str, str] = {}
        self.index: dict[str, str] = {}

    def _file(self, name: str, problem: str | None) -> Path:
        folder = SOLUTIONS / (problem or self.problem)
        folder.mkdir(parents=True, exist_ok=True)
        return folder / name

    @contextmanager
    def figure(
        self, number: str, title: str, rows: int = 1, columns: int = 1, problem: str | None = None
    ) -> Iterator[list[Axes]]:
        """Yields the panels in reading order, then saves the figure and lists it in the page's index."""
        label = f"Figure {number}" if re.fullmatch(r"S?\d+", number) else number.capitalize()
        stem = f"Figure {number:0>2}" if label.startswith("Figure") else number
        path = self._file(f"{stem.lower().replace(' ', '-')}.png", problem)
        with rc_context(STYLE):
            figure = Figure(figsize=(max(3.7 * columns, 8), 2.5 * rows + 1.1), layout="constrained")
            figure.suptitle(f"{label}. {title}")
            yield list(figure.subplots(rows, columns, squeeze=False).flat)
            image = io.BytesIO()
            figure.savefig(image, dpi=100)
        # A palette makes the file a third of the size.
        Image.open(image).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(path, optimize=True)
        self.index[path.name] = f"| [{label}](../../{path.relative_to(ROOT).as_posix()}) | {title} |"

    def table(self, name: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        """Goes to NAME.csv, and between the page's markers of that name."""
        pd.DataFrame(rows, columns=header).to_csv(self._file(f"{name}.csv", None), index=False)
        lines = [f"| {' | '.join(row)} |" for row in [header, *rows]]
        self.blocks[name] = "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])

    def write(self) -> None:
        index = ["| Figure | Shows |", "|---|---|", *(self.index[name] for name in sorted(self.index))]
        text = self.path.read_text("utf-8")
        for name, block in (self.blocks | {"figures": "\n".join(index)}).items():
            opening, closing = f"<!-- scripts/reproduce: {name} -->\n", "<!-- end -->"
            before, found, rest = text.partition(opening)
            if not found or closing not in rest:
                raise RuntimeError(f"{self.path}: expected the line {opening.strip()}, and then {closing}")
            text = f"{before}{opening}\n{block}\n\n{rest[rest.index(closing) :]}"
        self.path.write_text(text, "utf-8")
