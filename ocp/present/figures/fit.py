"""The data against a fit, and its posterior."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ocp.model.symbolic.functions import Array
from ocp.present.figures import style
from ocp.present.figures.style import COLOURS, LIMIT_COLOUR, Names, Target, caption, label, panels
from ocp.problem.definition import Definition

Columns = Mapping[str, Array]

_MOST_PANELS = 24
_MOST_PAIRS = 6
_BANDS = (("q025", "q975", 0.18, "95%"), ("q25", "q75", 0.35, "50%"))
_AHEAD = 1.0  # the bands run on for this share of the rows' own span
_HEADROOM = 3.0  # times the data and the median; a band that goes higher would flatten them


@style.own_settings()
def data_and_fit(
    definition: Definition, curves: Columns, sampled: bool, wanted: Names = None, ax: Target = None
) -> Figure:
    names = list(dict.fromkeys(curves["observation"].tolist()))
    if wanted is not None:
        names = [name for members in style.chosen(wanted, names).values() for name in members]
    shown = names[:_MOST_PANELS]
    title = definition.title
    if shown != names:
        title += f" (the first {len(shown)} of {len(names)} series)"
    figure, grid = panels(len(shown), title, ax=ax)
    used, seen = curves["used"] == 1, np.isfinite(curves["observed"])
    first, last = curves["t"][used].min(), curves["t"][used].max()
    end = max(last + _AHEAD * ((last - first) or last), curves["t"][seen].max())
    for axes, name in zip(grid, shown, strict=True):
        kept = (curves["observation"] == name) & (curves["t"] <= end)
        _series(axes, {key: values[kept] for key, values in curves.items()}, sampled)
        caption(
            axes,
            str(name),
            "date" if "date" in curves else style.time_label(definition.calendar),
            legend=axes is grid[0],
        )
    return figure


def _series(axes: Axes, curve: Columns, sampled: bool) -> None:
    times = curve["t"]
    if "date" in curve:
        times = dates.date2num(curve["date"].astype("datetime64[m]"))
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set(major_locator=locator, major_formatter=style.date_formatter(locator))
        axes.xaxis.get_offset_text().set_fontsize(8)
    for low, high, alpha, text in _BANDS:
        text += " predictive" if sampled else " of the noise"
        axes.fill_between(times, curve[low], curve[high], color=COLOURS[0], alpha=alpha, lw=0, label=text)
    axes.plot(times, curve["fitted"], color=COLOURS[0], lw=1.3, label="best fit")
    used, seen = curve["used"] == 1, np.isfinite(curve["observed"])
    size = 3.5 if seen.sum() < 60 else 2
    axes.plot(times[used], curve["observed"][used], "o", ms=size, color=LIMIT_COLOUR, label="data")
    if (later := seen & ~used).any():
        hollow: dict[str, Any] = {"ms": size, "mfc": "none", "mew": 0.7, "color": COLOURS[1]}
        axes.plot(times[later], curve["observed"][later], "o", label="not fitted", **hollow)
        axes.axvline(times[used].max(), color=LIMIT_COLOUR, ls=":", lw=0.8)
    highest = _HEADROOM * np.nanmax(np.abs([curve["observed"], curve["median"]]))
    bottom, top = axes.get_ylim()
    negative = (curve["q025"] < 0).any() or (curve["observed"] < 0).any()
    axes.set_ylim(bottom if negative else 0, min(top, highest or top))


@style.own_settings()
def posterior(definition: Definition, samples: Columns, estimates: Mapping[str, Mapping[str, Any]]) -> Figure:
    """A panel for each unknown, for each series and for each week; then the most correlated pairs."""
    unknowns = definition.evidence.unknowns
    series: dict[str, list[str]] = {}
    for name in samples:
        if name in unknowns and unknowns[name].row is not None:
            series.setdefault(str(unknowns[name].parameter), []).append(name)
        elif name not in unknowns and not name.endswith((".sd", ".dispersion")):
            series.setdefault(f"{name.rpartition('.')[0]}: weekday factors", []).append(name)
    single = [name for name in samples if not any(name in members for members in series.values())]
    single = single[:_MOST_PANELS]
    ranks = {name: np.argsort(np.argsort(samples[name])) for name in single if name in unknowns}
    pairs = list(combinations(ranks, 2)) if len(next(iter(samples.values()))) > 2 else []
    pairs.sort(key=lambda pair: -abs(np.corrcoef(ranks[pair[0]], ranks[pair[1]])[0, 1]))
    series, pairs = dict(list(series.items())[:_MOST_PANELS]), pairs[:_MOST_PAIRS]
    figure, grid = panels(len(single) + len(series) + len(pairs), definition.title)
    free = iter(grid)
    for name, axes in zip(single, free, strict=False):
        _marginal(axes, samples[name], estimates[name])
        caption(axes, name, "", "draws", legend=axes is grid[0])
    for (title, names), axes in zip(series.items(), free, strict=False):
        _along(axes, definition, title, {name: samples[name] for name in names}, estimates)
    for (across, up), axes in zip(pairs, free, strict=False):
        axes.plot(samples[across], samples[up], ".", ms=2.5, alpha=0.35, mew=0, color=COLOURS[0])
        axes.plot(estimates[across]["value"], estimates[up]["value"], "+", ms=9, color=COLOURS[1])
        style.scale_across(axes, samples[across])
        if style.spans_decades(samples[up]):
            axes.set_yscale("log")
        caption(axes, "", across, up)
    return figure


def _marginal(axes: Axes, draws: Array, estimate: Mapping[str, Any]) -> None:
    bins: Any = np.geomspace(draws.min(), draws.max(), 31) if style.spans_decades(draws) else 30
    if not style.varies(draws):
        bins = draws[0] + (abs(draws[0]) or 1) * np.linspace(-0.05, 0.05, 32)
    axes.hist(draws, bins=bins, color=COLOURS[0], alpha=0.6)
    style.scale_across(axes, draws)
    axes.axvline(estimate["value"], color=COLOURS[1], label="estimate")
    ends = [estimate[end] for end in ("low", "high") if estimate[end] is not None]
    for position, end in enumerate(ends):
        axes.axvline(end, color=COLOURS[1], ls="--", lw=1, label="" if position else "95% profile")


def _along(
    axes: Axes, definition: Definition, title: str, draws: Columns, estimates: Mapping[str, Mapping[str, Any]]
) -> None:
    series = definition.series.get(title)
    places = np.array(series.times if series else range(len(draws)))
    values = np.array(list(draws.values()))
    for share, width, text in ((0.025, 1, "95%"), (0.25, 4, "50%")):
        low, high = np.quantile(values, [share, 1 - share], axis=1)
        axes.vlines(places, low, high, color=COLOURS[0], lw=width, label=text)
    best = [estimates[name]["value"] for name in draws]
    joins = "steps-post" if series and series.steps else "default"
    axes.plot(
        places, best, "o-" if series else "o", ms=3, lw=1, color=COLOURS[1], drawstyle=joins, label="estimate"
    )
    if not series:
        axes.set_xticks(places, [label(name.rpartition(".")[2].removeprefix("day")[:3]) for name in draws])
    axes.margins(x=0.05)
    caption(axes, title, style.time_axis(axes, definition.calendar) if series else "")
