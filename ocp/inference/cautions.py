"""Plain warnings: what the data leave open, and where the model or its noise does not suit them."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import special

from ocp.inference import noise
from ocp.inference.estimate import Estimate
from ocp.inference.posterior import Prediction
from ocp.inference.priors import penalty
from ocp.inference.profiles import Reach
from ocp.inference.rows import Rows
from ocp.inference.tuning import PROFILE, SEARCH, WARNINGS
from ocp.model.symbolic.functions import Array
from ocp.problem.definition import Definition, Node
from ocp.problem.evidence import Family, Noise, least_spacing
from ocp.problem.language.expression import names_behind

_LISTED = 5
_SIDES = ("lower", "upper")


def cautions(result: Estimate) -> list[str]:
    found = [*_on_unknowns(result), *_on_rivals(result)] if result.ends else []
    for prediction in result.predictions:
        found += _on_data(prediction, result.posterior.definition)
        found += _on_residuals(prediction)
    return found


def _listed(words: list[str]) -> str:
    if len(words) > _LISTED + 1:
        words = [*words[:_LISTED], f"{len(words) - _LISTED} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


class _Known(NamedTuple):
    """How well one unknown is known, by its profile."""

    open_sides: list[str]  # on which the prior's range ends before the interval does
    bound: str | None  # the side whose bound the estimate is on
    unmoved: bool  # whether the prior alone would give about this interval
    vague: bool


def _known(result: Estimate, index: int) -> _Known:
    box, name = result.posterior.coordinates, result.posterior.names[index]
    value, (low, high) = result.vector[index], result.interval(name)
    first, last = box.least[index] if low is None else low, box.most[index] if high is None else high
    ends = {
        side: end for side, end in zip(_SIDES, result.ends[name], strict=True) if end.reach is Reach.BOUND
    }
    level = [
        side for side, end in ends.items() if end.path[-1].cost < result.modes[0].cost + SEARCH.same_cost
    ]
    # A level profile alone does not show that the estimate is on a bound: along a ridge it is level too.
    gaps = dict(zip(_SIDES, (value - first, last - value), strict=True))
    on_bound = len(level) == 1 and gaps[level[0]] <= WARNINGS.near * (last - first)
    limits = [end for end in (low, high) if end is not None]
    own = penalty(result.posterior.unknowns[name].prior, np.array([value, *limits])).value
    unmoved = len(ends) == 2 or (bool(limits) and own[1:].mean() - own[0] > WARNINGS.unmoved * PROFILE.rise)
    vague = 0 < WARNINGS.vague * first < last or last - first > (box.most[index] - box.least[index]) / 2
    return _Known(list(ends), level[0] if on_bound else None, unmoved, vague)


def _tangles(result: Estimate, known: list[_Known]) -> list[set[int]]:
    """Sets of unknowns that are poorly known only because they trade off against each other."""
    curvature = result.modes[0].local.curvature
    covariance = result.posterior.covariance(curvature)
    sds = np.sqrt(np.diag(covariance))
    correlations = np.abs(covariance / np.outer(sds, sds)) - np.eye(len(sds))
    inflation = sds * np.sqrt(np.diag(curvature))  # against its sd if the others were known
    tangles: list[set[int]] = []
    for index, each in enumerate(known[: len(result.posterior.definition.evidence.unknowns)]):
        if (each.unmoved or each.vague or each.open_sides) and inflation[index] > WARNINGS.entangled:
            strong = correlations[index] >= min(WARNINGS.correlation, correlations[index].max())
            tangle = {index, *np.flatnonzero(strong).tolist()}
            tangle = tangle.union(*(other for other in tangles if other & tangle))
            tangles = [*(other for other in tangles if not other & tangle), tangle]
    return tangles


def _on_unknowns(result: Estimate) -> Iterator[str]:
    names = result.posterior.names
    known = [_known(result, index) for index in range(len(names))]
    tangles, undetermined = _tangles(result, known), []
    for tangle in tangles:
        yield (
            f"{_listed([names[index] for index in sorted(tangle)])} only matter together: the data "
            "determine a combination of them, and not each one. Fix one, or give it a narrow prior."
        )
    for index, (name, unknown) in enumerate(result.posterior.unknowns.items()):
        each, alone = known[index], not any(index in tangle for tangle in tangles)
        if alone and each.unmoved:
            undetermined.append(name)
        if unknown.prior.family is Family.INVERSE_ROOT and each.open_sides == ["upper"]:
            yield f"The data set no upper limit to {name}: they may vary no more than Poisson counts do."
        elif each.bound:
            advice = "" if unknown.parameter is None else " If it can lie beyond, widen its prior."
            bound = unknown.prior.lower if each.bound == "lower" else unknown.prior.upper
            yield f"The estimate of {name} is on its {each.bound} bound, {bound:g}.{advice}"
        elif each.open_sides and alone and not each.unmoved:
            yield f"The data set no {each.open_sides[0]} limit to {name} within its prior's range."
    if undetermined:
        yield f"The data do not determine {_listed(undetermined)}: the prior says about as much."


def _on_rivals(result: Estimate) -> Iterator[str]:
    posterior, best = result.posterior, result.modes[0]
    for rival in result.rivals[:1]:
        values = posterior.coordinates.values(rival.point)
        farthest = np.argsort(-np.abs(rival.point - best.point) * np.sqrt(np.diag(best.local.curvature)))[:2]
        where = _listed([f"{posterior.names[index]} = {values[index]:.4g}" for index in farthest])
        yield f"Another fit is about as good, with {where}. The intervals span both."


def _on_data(prediction: Prediction, definition: Definition) -> Iterator[str]:
    rows, changes = prediction.rows, np.diff(prediction.rows.values)

    def places(chosen: Array) -> str:
        first, *others = np.flatnonzero(chosen).tolist()
        lines = rows.observation.data.lines
        numbers = [str(lines[rows.used[row]] if lines else rows.used[row] + 1) for row in others]
        return rows.place(first) + (f", and also in {_listed(numbers)}" if others else "")

    if _is_total(prediction, definition):
        yield (
            f"{rows.name} is a cumulative total, whose rows share their errors, "
            "so the intervals are too narrow. "
            "Fit the new cases of each period instead, with count = ..."
        )
        if (changes < 0).any():
            yield f"The total {rows.name} falls in {places(np.r_[False, changes < 0])}."
    elif rows.observation.counted and len(changes) >= WARNINGS.least_rows and _gathers(rows.values):
        yield (
            f"The rows of {rows.name} never fall, and level off as a cumulative total does. "
            "A count needs each period's new cases."
        )
    data, period = rows.observation.data, rows.observation.period
    if rows.observation.counted and period == data.spacing and period < (least_spacing(data.times) or 0):
        yield (
            f"Each row of {rows.name} was taken to count over {period:g}, the spacing with the gaps. "
            "If it also holds the cases of the gaps before it, give its period."
        )
    if rows.observation.counted and (rows.values < 0).any():
        yield f"The count {rows.name} is negative in {places(rows.values < 0)}."
    if rows.noise.discrete and (fractional := rows.values != np.round(rows.values)).any():
        yield (
            f"{rows.name} is no whole number in {places(fractional)}. "
            f"{rows.noise} noise is for counts of people, not for rates or averages."
        )


def _gathers(values: Array) -> bool:
    changes = np.diff(values)
    return bool((changes >= 0).all() and changes[-1] < WARNINGS.levelled * changes.max())


def _is_total(prediction: Prediction, definition: Definition) -> bool:
    """Whether it rises, as the data mostly do, and reads only states that gather or are only drawn on."""
    rows, named = prediction.rows, definition.named

    def states_in(node: Node) -> set[str]:
        return definition.states.keys() & names_behind([node], named)

    sources, targets = ({getattr(flow, end) for flow in definition.flows} for end in ("source", "target"))
    passing = (sources & targets) | {
        name for name, rate in definition.derivatives.items() if name in states_in(rate)
    }
    read = states_in(rows.observation.expression)
    one_way = read and not read & passing and not (read & sources and read & targets)
    if rows.observation.counted or len(rows.values) < 3 or not one_way:
        return False
    rising = (np.diff(prediction.mean) >= -1e-9 * np.abs(prediction.mean).max()).all()
    return bool(rising and np.mean(np.diff(rows.values) >= 0) >= WARNINGS.mostly)


def _on_residuals(prediction: Prediction) -> Iterator[str]:
    rows, count = prediction.rows, len(prediction.mean)
    if count < WARNINGS.least_rows:
        return
    with np.errstate(all="ignore"):
        residuals = noise.residuals(
            rows.noise, rows.values, prediction.mean, prediction.spread, np.random.default_rng(0)
        )
    squares = float(residuals @ residuals)
    if squares > 1e-4 * count:  # else the data are exact, and their signs are rounding error
        yield from _on_runs(rows, residuals > 0)
    if squares > WARNINGS.overdispersion * count and special.chdtrc(count, squares) < WARNINGS.surprise:
        advice = (
            'Try noise = "negative_binomial".'
            if rows.noise is Noise.POISSON
            else f"Leave {rows.noise.spread} out, to have it estimated."
        )
        yield (
            f"{rows.name} scatters more than its {rows.noise} noise allows, "
            f"so the intervals are too narrow. {advice}"
        )


def _on_runs(rows: Rows, above: Array) -> Iterator[str]:
    """Each change of sign is a fair coin's toss if the residuals are independent and centred."""
    lengths = [len(list(run)) for _, run in groupby(above)]
    tosses = len(above) - 1
    if special.bdtr(len(lengths) - 1, tosses, 0.5) < WARNINGS.runs_chance:
        longest = int(np.argmax(lengths))
        first = sum(lengths[:longest])
        yield (
            f"The residuals of {rows.name} come in long runs of one sign: {lengths[longest]} rows from t = "
            f"{rows.times[first]:g} on lie {'above' if above[first] else 'below'} the fit. The model misses "
            "something, and the intervals are too narrow."
        )
