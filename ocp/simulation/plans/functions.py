"""A plan from a function of time, by adaptive bisection."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ocp.errors import InputError, did_you_mean
from ocp.model.symbolic.functions import Array
from ocp.problem.definition import Definition
from ocp.problem.language.expression import split_name
from ocp.simulation.plans.plan import Plan


@dataclass(frozen=True)
class SamplingSettings:
    first_intervals: int = 2048
    most_samples: int = 50_000
    tolerance: float = 1e-5  # an interval is halved if its middle is off by this share of the largest value
    shortest: float = 1e-13  # an interval that is still bent at this share of the horizon holds a jump
    collinear: float = 1e-13  # a sample within this share of the largest value of a line is dropped


_SETTINGS = SamplingSettings()


def plan_from_function(definition: Definition, rule: Callable[[float], Any], end: float) -> Plan:
    """A function of time as rows: close together where it bends, and doubled where it jumps."""
    free = definition.optimised_controls
    names = list(_call(rule, 0.0, definition, free))

    def rows(times: Array) -> Array:
        found = [_call(rule, float(time), definition, free) for time in times]
        if any(each.keys() != set(names) for each in found):
            raise InputError(f"policy: the function must give {', '.join(names)} at every time.")
        return np.array([[each[name] for name in names] for each in found]).reshape(len(times), len(names))

    times = np.linspace(0, end, _SETTINGS.first_intervals + 1)
    values = rows(times)
    sizes, shortest = np.abs(values).max(axis=0), _SETTINGS.shortest * end
    open_ = np.arange(_SETTINGS.first_intervals)  # the intervals not yet known to be straight
    while open_.size:
        middles = (times[open_] + times[open_ + 1]) / 2
        found = rows(middles)
        bent = (np.abs(found - (values[open_] + values[open_ + 1]) / 2) > _SETTINGS.tolerance * sizes).any(
            axis=1
        )
        bent &= middles - times[open_] > shortest
        times = np.insert(times, open_[bent] + 1, middles[bent])
        values = np.insert(values, open_[bent] + 1, found[bent], axis=0)
        open_ = ((open_[bent] + np.arange(bent.sum()))[:, None] + [0, 1]).ravel()
        if len(times) > _SETTINGS.most_samples:
            raise InputError("policy: the function changes too often to follow. Give a table of its values.")
    # Keep only the corners, and close the sliver that bisection leaves at each jump.
    share = ((times[1:-1] - times[:-2]) / (times[2:] - times[:-2]))[:, None]
    off_line = (
        np.abs(values[1:-1] - values[:-2] - share * (values[2:] - values[:-2])) > _SETTINGS.collinear * sizes
    )
    keep = np.r_[True, off_line.any(axis=1), True]
    times, values = times[keep], values[keep]
    for row in np.flatnonzero(np.diff(times) <= 2 * shortest):
        times[row : row + 2] = min(round(times[row], 11 - math.ceil(math.log10(end))), end)
    return Plan("policy", times, dict(zip(names, values.T, strict=True)))


def _call(
    rule: Callable[[float], Any], time: float, definition: Definition, free: list[str]
) -> dict[str, float]:
    found = rule(time)
    if not isinstance(found, Mapping):
        if len(free) != 1:
            raise InputError(f"policy: the function must return a dict with the keys {', '.join(free)}.")
        found = {free[0]: found}
    known = [*definition.controls, *definition.chosen]
    values: dict[str, float] = {}
    for key, value in found.items():
        names = [name for name in known if key in (name, split_name(name)[0])]
        if not names:
            raise InputError(f"policy: {key!r} is not a control. {did_you_mean(str(key), known)}")
        value = value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value
        if not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"policy: {key} is {value!r} at t = {time:g}. Expected a finite number.")
        values |= dict.fromkeys(names, float(value))
    return values
