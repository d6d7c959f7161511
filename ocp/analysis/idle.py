"""No action: the value at which each control, or optimised parameter, does nothing."""

import math

import numpy as np

from ocp.analysis.r0.transmission import infected_families
from ocp.model.model import Model
from ocp.model.symbolic.functions import Array, call
from ocp.problem.language.expression import split_name

# Growth rates that differ by this much, in units of the model's time scale, are clearly different.
_CLEARLY_FASTER = 0.05
_NOISE = 1e-5  # relative, of the model's finite differences
_ROUNDING = 1e-12  # relative, of a cost


def no_action(model: Model) -> dict[str, float]:
    """For each optimised control: zero if that is inside its range, and otherwise one of its bounds.

    A control's groups are judged together.
    """
    names, box = model.symbols.control_names, model.control_range
    bases = np.array([split_name(name)[0] for name in names])
    infected = _infected(model) if names else np.zeros(0, dtype=bool)
    idle = np.zeros(len(names))
    for base in dict.fromkeys(bases):
        members = (bases == base) & ~((box.lower < 0) & (box.upper > 0))
        ends = [end for end in (box.lower, box.upper) if members.any() and np.isfinite(end[members]).all()]
        if len(ends) == 2:
            low, high = (np.where(members, end, box.at(0.5)) for end in ends)
            with np.errstate(all="ignore"):
                ends = [high if _idles_high(model, infected, low, high) else low]
        idle[members] = (ends[0] if ends else idle.clip(box.lower, box.upper))[members]
    return dict(zip(names, idle.tolist(), strict=True))


def idle_parameters(model: Model) -> dict[str, float]:
    """For each optimised parameter that is a measure: the cheaper of its bounds or, if it has no price of its
    own, a bound of zero. Any other, such as a day that costs the same whenever it is, has no such value."""
    idle: dict[str, float] = {}
    healthy = np.where(_infected(model), 0, model.generic_state) if model.typical_chosen.size else np.zeros(0)
    for index, name in enumerate(model.symbols.chosen_names):
        ends = [
            float(end[index]) for end in (model.chosen.lower, model.chosen.upper) if np.isfinite(end[index])
        ]
        costs = []
        for value in [*ends, model.typical_chosen[index]]:
            chosen = np.where(np.arange(len(model.typical_chosen)) == index, value, model.typical_chosen)
            with np.errstate(all="ignore"):
                costs.append(
                    np.nan_to_num(
                        _direct_cost(model, healthy, model.control_range.at(0.5), chosen), nan=np.inf
                    )
                )
        *at_ends, between = costs
        if ends and min(at_ends) < between - _ROUNDING * abs(between):
            idle[name] = ends[int(np.argmin(at_ends))]
        elif 0 in ends:
            idle[name] = 0.0
    return idle


def _infected(model: Model) -> Array:
    families = infected_families(model.definition)
    return np.array([split_name(name)[0] in families for name in model.definition.states])


def _idles_high(model: Model, infected: Array, low: Array, high: Array) -> bool:
    """Doing nothing lets the infection grow faster, costs less, and is nearer zero.

    Any one of these can mislead, so the majority decides, and in a tie the first.
    """
    affordable = [math.isfinite(_direct_cost(model, model.generic_state, each)) for each in (low, high)]
    if affordable[0] != affordable[1]:
        return affordable[1]
    # With nobody infected, what is left of the objective is the control's own price.
    healthy = np.where(infected, 0, model.generic_state)
    at_low, at_high = (_direct_cost(model, healthy, each) for each in (low, high))
    votes = [
        _faster(model, infected, low, high),
        _sign(at_low - at_high, _ROUNDING * abs(at_low)),
        _sign(np.abs(low).sum() - np.abs(high).sum(), 0),
    ]
    return (sum(votes) or next(filter(None, votes), 0)) > 0


def _sign(difference: float, noise: float) -> int:
    return int(difference > noise) - int(difference < -noise)


def _faster(model: Model, infected: Array, low: Array, high: Array) -> int:
    """1 if the infected, or else the model as a whole, grow faster at `high`; -1 if at `low`; or 0."""
    at_low, at_high = (model.couplings_at(model.generic_state, each, 0.0) for each in (low, high))
    if infected.any():
        block = np.ix_(infected, infected)  # in its sum, moves among the infected cancel
        return _sign((at_high - at_low)[block].sum(), _NOISE * np.abs(at_low[block]).sum())
    slow, fast = (np.linalg.eigvals(each).real.max() for each in (at_low, at_high))
    return _sign(fast - slow, _CLEARLY_FASTER / model.time_scale)


def _direct_cost(model: Model, states: Array, controls: Array, chosen: Array | None = None) -> float:
    """The objective, were the states and the controls held."""
    end = model.latest_end if math.isfinite(model.latest_end) else model.earliest_end + 1
    point = end / 2, states, controls, model.typical_chosen if chosen is None else chosen, model.fixed
    integrals = end * call(model.equations.rates, *point).integrands
    peaks = call(model.equations.watched, *point).peaked
    return model.sign * float(call(model.equations.totals, *point, integrals, peaks).costs.sum())
