"""The elasticities of R0."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from ocp.formats import rounded
from ocp.present.figures import style

_MOST_BARS = 16


@style.own_settings()
def elasticity_figure(
    title: str, value: float | None, elasticities: Mapping[str, float], names: style.Names, ax: style.Target
) -> Figure:
    """`elasticities` has the largest first."""
    if names is None:
        shown = [name for name, each in elasticities.items() if each][:_MOST_BARS]
    else:
        shown = [name for members in style.chosen(names, elasticities).values() for name in members]
    figure, (axes,) = style.panels(1, title, ax=ax)
    values = [elasticities[name] for name in shown]
    bars = axes.barh(range(len(shown)), values, 0.7, color=[style.COLOURS[each > 0] for each in values])
    axes.bar_label(bars, [f"{each:+.3g}".replace("-", "−") for each in values], padding=2, fontsize=7)
    axes.set_yticks(range(len(shown)), [style.label(name, 28) for name in shown])
    axes.axvline(0, color=style.LIMIT_COLOUR, linewidth=0.8)
    axes.use_sticky_edges = False
    axes.margins(x=0.2)
    axes.invert_yaxis()
    axes.grid(visible=False, axis="y")
    style.caption(axes, f"Elasticities of R0 = {rounded(value, 4)}", "% change in R0 for 1% more")
    return figure
