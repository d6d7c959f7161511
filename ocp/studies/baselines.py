"""Simple plans to hold an optimum against, after Djidjou-Demasse et al. (2020)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ocp.errors import InputError, did_you_mean
from ocp.model.curves import curves
from ocp.model.functions import Array, evaluate
from ocp.model.model import Model
from ocp.results.solution import Solution

if TYPE_CHECKING:
    import pandas as pd

_MOST_PERIODS = 10_000


def baselines(
    optimum: Solution,
    *,
    period: float | None = None,
    lockdown: float | None = None,
    cycle: tuple[float, float] | None = None,
    no_action: Mapping[str, float] | None = None,
) -> dict[str, pd.DataFrame]:
    """Five plans for `simulate` or `compare`. All but `nothing` have the optimum's mean of each control.

    `period averages` holds the optimum's mean over each `period`. `lockdown` spends the effort in a first
    stretch of that length, and `cycles` in the first part of each `cycle=(on, off)`; what the controls'
    bounds do not let them spend there is spread over the rest. `no_action` says which value of a control
    means doing nothing, where the model does not make that plain.
    """
    import pandas as pd

    if not isinstance(optimum, Solution) or not optimum._columns:
        raise InputError("baselines: expected a Solution that holds a policy, such as ocp.solve returns.")
    model, times = Model(optimum.problem._definition), optimum._columns["t"]
    names, end = model.symbols.control_names, float(times[-1])
    if not names:
        raise InputError("baselines: the problem has no optimised control, so there is no effort to spread.")
    controls = np.column_stack([optimum._columns[name] for name in names])
    idle, strongest = _extremes(model, optimum, controls, no_action or {})
    mean = _averages(times, controls, np.array([0, end]))[0]

    def plan(edges: Array, levels: Array) -> pd.DataFrame:
        levels = np.repeat(levels.clip(model.controls.lower, model.controls.upper), 2, axis=0)
        chosen = {name: optimum.parameters[name] for name in model.symbols.chosen_names}
        return pd.DataFrame(
            {"t": np.repeat(edges, 2)[1:-1], **dict(zip(names, levels.T, strict=True)), **chosen}
        )

    def on_and_off(on: float, off: float) -> pd.DataFrame:
        starts = np.arange(0, end, on + off)
        edges = _edges(np.column_stack([starts, starts + on]).ravel(), end)
        active = np.arange(len(edges) - 1) % 2 == 0
        share = np.diff(edges)[active].sum() / end
        high = (idle + (mean - idle) / share).clip(np.minimum(idle, strongest), np.maximum(idle, strongest))
        low = (mean - share * high) / (1 - share) if share < 1 else mean
        return plan(edges, np.where(active[:, None], high, low))

    periods = _edges(np.arange(0, end, _length("period", period, end, 12)), end)
    on, off = cycle or (None, None)
    return {
        "nothing": plan(np.array([0, end]), idle[None]),
        "mean": plan(np.array([0, end]), mean[None]),
        "period averages": plan(periods, _averages(times, controls, periods)),
        "lockdown": on_and_off(_length("lockdown", lockdown, end, 4), end),
        "cycles": on_and_off(_length("cycle", on, end, 16), _length("cycle", off, end, 16)),
    }


def standard(optimum: Solution) -> dict[str, pd.DataFrame]:
    """The plans of `compare(baselines=True)`: none, if no control is optimised."""
    return baselines(optimum) if optimum.problem._definition.optimised_controls else {}


def _length(name: str, given: float | None, end: float, parts: int) -> float:
    """As given, or about one of `parts` equal parts of the horizon."""
    if given is None:
        return float(f"{end / parts:.2g}")
    if not end / _MOST_PERIODS <= given < math.inf:
        raise InputError(
            f"baselines: {name} is {given}. Expected a length of at least {end / _MOST_PERIODS:g}."
        )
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
    model: Model, optimum: Solution, controls: Array, given: Mapping[str, float]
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
            idle.append(0.0 if lower < 0 < upper else _idle_bound(model, optimum, index, low, high))
        mean = _averages(optimum._columns["t"], used[:, None], optimum._columns["t"][[0, -1]]).item()
        strongest.append(high if mean > idle[-1] else low)
    return np.array(idle), np.array(strongest)


def _idle_bound(model: Model, optimum: Solution, index: int, low: float, high: float) -> float:
    """The bound at which an outbreak grows clearly faster, or else the cheaper, or the one nearer zero."""
    slow, fast = (_growth(model, index, bound) for bound in (low, high))
    if abs(fast - slow) > 0.05 / model.time_scale:
        return high if fast > slow else low
    name = model.symbols.control_names[index]
    return min(low, high, key=lambda bound: (model.sign * _direct_cost(optimum, name, bound), abs(bound)))


def _growth(model: Model, index: int, value: float) -> float:
    """The largest eigenvalue of the model near its start, with one control at `value`."""
    state, controls = model.generic_state, model.controls.at(0.5)
    controls[index] = value
    steps = 1e-6 * np.abs(state)
    trial = np.vstack([state, state + np.diag(steps)])
    rates = evaluate(model.equations.rates, 0.0, trial, controls, model.typical_chosen, model.fixed)[0]
    return float(np.linalg.eigvals(np.nan_to_num((rates[1:] - rates[0]).T / steps)).real.max())


def _direct_cost(optimum: Solution, name: str, value: float) -> float:
    """The objective with one control held at `value`, if the states did not respond."""
    columns = {key: column for key, column in optimum._columns.items() if not key.startswith("costate_")}
    columns[name] = np.full(len(columns["t"]), value)
    with np.errstate(all="ignore"):
        costs = curves(optimum.problem._definition, columns, optimum.parameters, {}).costs
    return float(sum(cost[-1] for cost in costs.values()))
