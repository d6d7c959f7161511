"""Simple plans to hold an optimum against, after Djidjou-Demasse et al. (2020)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocp.errors import InputError, did_you_mean
from ocp.model.curves import curves
from ocp.model.model import Model
from ocp.model.symbolic.functions import Array

Columns = dict[str, Any]


@dataclass(frozen=True)
class BaselineSettings:
    # Unless given, each length is about the horizon divided by these.
    periods: int = 12
    lockdowns: int = 4
    half_cycles: int = 16
    most_periods: int = 10_000


_SETTINGS = BaselineSettings()


@dataclass(frozen=True)
class Optimum:
    model: Model
    columns: Mapping[str, Array]  # its trajectory
    parameters: Mapping[str, float]
    no_action: Mapping[str, float]  # each control's, unless the user gives another


def baseline_plans(
    optimum: Optimum,
    period: float | None,
    lockdown: float | None,
    cycle: tuple[float, float] | None,
    no_action: Mapping[str, float],
) -> dict[str, Columns]:
    """The plans of `ocp.baselines`, which describes the arguments."""
    model, times = optimum.model, optimum.columns["t"]
    names, end = model.symbols.control_names, float(times[-1])
    controls = np.column_stack([optimum.columns[name] for name in names])
    idle, strongest = _extremes(model, optimum, controls, no_action)
    mean = _averages(times, controls, np.array([0, end]))[0]

    def plan(edges: Array, levels: Array) -> Columns:
        levels = np.repeat(levels.clip(model.controls.lower, model.controls.upper), 2, axis=0)
        chosen = {name: optimum.parameters[name] for name in model.symbols.chosen_names}
        return {"t": np.repeat(edges, 2)[1:-1], **dict(zip(names, levels.T, strict=True)), **chosen}

    def on_and_off(on: float, off: float) -> Columns:
        starts = np.arange(0, end, on + off)
        edges = _edges(np.column_stack([starts, starts + on]).ravel(), end)
        active = np.arange(len(edges) - 1) % 2 == 0
        share = np.diff(edges)[active].sum() / end
        high = (idle + (mean - idle) / share).clip(np.minimum(idle, strongest), np.maximum(idle, strongest))
        low = (mean - share * high) / (1 - share) if share < 1 else mean
        return plan(edges, np.where(active[:, None], high, low))

    periods = _edges(np.arange(0, end, _length("period", period, end, _SETTINGS.periods)), end)
    on, off = cycle or (None, None)
    return {
        "nothing": plan(np.array([0, end]), idle[None]),
        "mean": plan(np.array([0, end]), mean[None]),
        "period averages": plan(periods, _averages(times, controls, periods)),
        "lockdown": on_and_off(_length("lockdown", lockdown, end, _SETTINGS.lockdowns), end),
        "cycles": on_and_off(
            _length("cycle", on, end, _SETTINGS.half_cycles),
            _length("cycle", off, end, _SETTINGS.half_cycles),
        ),
    }


def _length(name: str, given: float | None, end: float, parts: int) -> float:
    """As given, or about one of `parts` equal parts of the horizon."""
    if given is None:
        return float(f"{end / parts:.2g}")
    shortest = end / _SETTINGS.most_periods
    if not shortest <= given < math.inf:
        raise InputError(f"baselines: {name} is {given}. Expected a length of at least {shortest:g}.")
    return float(given)


def _edges(starts: Array, end: float) -> Array:
    return np.r_[starts[starts < end * (1 - 1e-9)], end]


def _averages(times: Array, controls: Array, edges: Array) -> Array:
    """The exact mean of each control between neighbouring edges."""
    points = np.union1d(times, edges)
    middles, lengths = (points[1:] + points[:-1]) / 2, np.diff(points)
    areas = np.column_stack([np.interp(middles, times, control) * lengths for control in controls.T])
    return np.add.reduceat(areas, np.searchsorted(points, edges[:-1])) / np.diff(edges)[:, None]


def _extremes(
    model: Model, optimum: Optimum, controls: Array, given: Mapping[str, float]
) -> tuple[Array, Array]:
    """Each control's value for no action, and the strongest that has a finite cost."""
    names = model.symbols.control_names
    for name in given.keys() - set(names):
        raise InputError(
            f"baselines: no_action: {name!r} is not an optimised control. {did_you_mean(name, names)}"
        )
    idle, strongest = [], []
    for index, name in enumerate(names):
        lower, upper = model.controls.lower[index], model.controls.upper[index]
        used = controls[:, index]
        # Where a bound is missing or infinitely costly, the optimum's own extreme stands in for it.
        low, high = (
            bound if math.isfinite(bound) and math.isfinite(_direct_cost(optimum, name, bound)) else extreme
            for bound, extreme in ((lower, used.min()), (upper, used.max()))
        )
        if name in given:
            if not lower <= given[name] <= upper:
                raise InputError(f"baselines: no_action: {name} must lie in [{lower:g}, {upper:g}].")
            idle.append(given[name])
        else:
            idle.append(float(np.clip(optimum.no_action[name], low, high)))
        mean = _averages(optimum.columns["t"], used[:, None], optimum.columns["t"][[0, -1]]).item()
        strongest.append(high if mean > idle[-1] else low)
    return np.array(idle), np.array(strongest)


def _direct_cost(optimum: Optimum, name: str, value: float) -> float:
    """The objective with one control held at `value`, if the states did not respond."""
    columns = {key: column for key, column in optimum.columns.items() if not key.startswith("costate_")}
    columns[name] = np.full(len(columns["t"]), value)
    with np.errstate(all="ignore"):
        costs = curves(optimum.model.definition, columns, optimum.parameters, {}).costs
    return float(sum(cost[-1] for cost in costs.values()))
