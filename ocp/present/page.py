"""Tables and figures as HTML. The templates escape every value, so users' text stays text."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from ocp.formats import rounded
from ocp.present.record import Record
from ocp.present.report.section import Chart, Section
from ocp.present.tables.digest import digest_of

_WIDE_DPI, _NARROW_DPI = 150, 170


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("ocp.present"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"rounded": rounded, "drawn": _drawn}
    return environment


def _drawn(chart: Chart) -> dict[str, Any]:
    """For wide screens and for narrow ones, or else why it was not drawn."""
    from ocp.present.figures.style import image, one_column, sparing

    def embedded(png: bytes) -> str:
        return f"data:image/png;base64,{base64.b64encode(png).decode()}"

    with sparing(f'The report\'s figure "{chart.caption}"') as failures:
        figure = chart.draw()
        wide = embedded(image(figure, dpi=_WIDE_DPI))
        with one_column():
            narrow = embedded(image(chart.draw(), dpi=_NARROW_DPI))
        return {"wide": wide, "narrow": narrow, "inches": round(float(figure.get_figwidth()), 1)}
    return {"failure": failures[0]}


def page(sections: Sequence[Section], version: str) -> str:
    """A whole page that loads nothing and runs nothing."""
    titles = list(dict.fromkeys(section.title for section in sections))
    title = titles[0] if len(titles) == 1 else f"A report on {len(sections)} results"
    return _templates().get_template("report.html").render(title=title, sections=sections, version=version)


def notebook_html(record: Record) -> str:
    """For a notebook, which has its own style."""
    return (
        _templates().get_template("notebook.html").render(digest=digest_of(record), warnings=record.warnings)
    )
