"""Tables and figures as HTML. The templates escape every value, so users' text stays text."""

from __future__ import annotations

import base64
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from ocp.formats import rounded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 60  # the result's folder has them all
_NARROW_DPI = 170


@dataclass(frozen=True)
class Table:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""

    @property
    def numeric(self) -> list[bool]:
        return [any(isinstance(row[at], int | float) for row in self.rows) for at in range(len(self.header))]


@dataclass(frozen=True)
class Chart:
    caption: str
    draw: Callable[[], Figure]  # it is drawn twice: for wide screens, and for narrow ones


@dataclass
class Section:
    """One result, in the order in which a reader needs it."""

    title: str
    kind: str
    status: str
    trusted: bool  # whether it passed its checks
    heading: str = "What was found"
    findings: list[str] = field(default_factory=list)  # the first is the headline
    lead: str = ""  # into the steps
    steps: list[str] = field(default_factory=list)  # what to do
    charts: list[Chart] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    model: list[Table] = field(default_factory=list)
    checks: list[str] = field(default_factory=list)
    equations: str = ""


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("ocp.present.figures"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"rounded": rounded, "wide": _wide, "narrow": _narrow}
    environment.globals["most_rows"] = _MOST_ROWS
    return environment


def _embedded(figure: Figure, dpi: int) -> str:
    from ocp.present.figures.style import image

    return f"data:image/png;base64,{base64.b64encode(image(figure, dpi=dpi)).decode()}"


def _wide(chart: Chart) -> dict[str, Any]:
    figure = chart.draw()
    return {"address": _embedded(figure, 150), "inches": round(float(figure.get_figwidth()), 1)}


def _narrow(chart: Chart) -> str:
    from ocp.present.figures.style import one_column

    with one_column():
        return _embedded(chart.draw(), _NARROW_DPI)


def page(sections: Sequence[Section], version: str) -> str:
    """A whole page that loads nothing and runs nothing."""
    titles = list(dict.fromkeys(section.title for section in sections))
    title = titles[0] if len(titles) == 1 else f"A report on {len(sections)} results"
    return _templates().get_template("report.html").render(title=title, sections=sections, version=version)


def fragment(lead: str, tables: Sequence[Table], equations: str = "") -> str:
    """For a notebook, which has its own style."""
    return _templates().get_template("notebook.html").render(lead=lead, tables=tables, equations=equations)
