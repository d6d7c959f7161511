"""No action: the value at which each control does nothing."""

import math

import numpy as np

from ocp.model.functions import Array, call
from ocp.model.model import Model
from ocp.problem.expression import split_name

# Growth rates that differ by this much, in units of the model's time scale, are clearly different.
_CLEARLY_FASTER = 0.05


def no_action(model: Model) -> dict[str, float]:
    """For each optimised control: zero if that is inside its range, and otherwise one of its bounds.

    That is the bound at which an outbreak grows clearly faster, or else the cheaper, or else the one nearer
    zero. A control's groups are judged together.
    """
    names, box = model.symbols.control_names, model.control_range
    bases = np.array([split_name(name)[0] for name in names])
    idle = np.zeros(len(names))
    for base in dict.fromkeys(bases):
        members = (bases == base) & ~((box.lower < 0) & (box.upper > 0))
        ends = [end for end in (box.lower, box.upper) if members.any() and np.isfinite(end[members]).all()]
        if len(ends) == 2:
            ends = [_idler(model, *(np.where(members, end, box.at(0.5)) for end in ends))]
        idle[members] = (ends[0] if ends else idle.clip(box.lower, box.upper))[members]
    return dict(zip(names, idle.tolist(), strict=True))


def _idler(model: Model, low: Array, high: Array) -> Array:
    with np.errstate(all="ignore"):
        costs = [_direct_cost(model, controls) for controls in (low, high)]
        if math.isinf(costs[0]) != math.isinf(costs[1]):
            return high if math.isinf(costs[0]) else low
        faster = _growth(model, high) - _growth(model, low)
    if abs(faster) > _CLEARLY_FASTER / model.time_scale:
        return high if faster > 0 else low
    return low if (costs[0], np.abs(low).sum()) <= (costs[1], np.abs(high).sum()) else high


def _growth(model: Model, controls: Array) -> float:
    """The largest eigenvalue of the model near its start."""
    return float(np.linalg.eigvals(model.couplings_at(model.generic_state, controls, 0.0)).real.max())


def _direct_cost(model: Model, controls: Array) -> float:
    """The objective with the controls held, if the states stayed near their start."""
    end = model.latest_end if math.isfinite(model.latest_end) else model.earliest_end + 1
    point = end / 2, model.generic_state, controls, model.typical_chosen, model.fixed
    integrals = end * call(model.equations.rates, *point).integrands
    peaks = call(model.equations.watched, *point).peaked
    cost = model.sign * float(call(model.equations.totals, *point, integrals, peaks).costs.sum())
    return cost if math.isfinite(cost) else math.inf
