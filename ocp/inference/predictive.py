"""What a fit says about more than its unknowns: the observations over time, and derived parameters."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ocp.inference import noise
from ocp.inference.estimate import Estimate
from ocp.inference.posterior import Readout
from ocp.inference.rows import Rows, within
from ocp.inference.tuning import SAMPLING
from ocp.model.symbolic.functions import Array
from ocp.problem.language.arithmetic import evaluate
from ocp.problem.language.dependencies import Expressions, Uses
from ocp.problem.language.expression import names_in
from ocp.simulation.cvodes import distances

LEVELS = {"q025": 0.025, "q25": 0.25, "median": 0.5, "q75": 0.75, "q975": 0.975}


def curves(result: Estimate, end: float, seed: int) -> dict[str, Array]:
    """A table of each observation at its rows' times and on to `end`: what was seen, whether the fit used it,
    the best fit, and the quantiles of a new observation. Without draws, those show the noise alone."""
    posterior, random = result.posterior, np.random.default_rng(seed)
    last = max(rows.times[-1] for rows in posterior.rows)
    for horizon in (end, min(end, 2 * last), last):  # the model may not last until the end
        times = [_times(rows, horizon) for rows in posterior.rows]
        readout = Readout(posterior, times, result.vector)
        if np.isfinite(
            estimated := readout.predictor.predict(result.vector[None], posterior.tolerance)
        ).any():
            break
    draws = result.sample.draws[: SAMPLING.curves] if result.sample else result.vector[None]
    tables = []
    with np.errstate(all="ignore"):
        best = readout.split(estimated[0], result.vector)
        results = readout.predictor.predict(draws, posterior.tolerance * SAMPLING.leniency)
        for each, fitted, (rows, means, spreads) in zip(
            times, best, readout.split(results, draws), strict=True
        ):
            followed = np.flatnonzero((np.isfinite(means) & (spreads >= 0)).all(axis=1))
            bands = np.full((len(LEVELS), len(each)), np.nan)
            if followed.size:
                levels = np.array(list(LEVELS.values()))
                bands = noise.quantiles(rows.noise, means[followed], spreads[followed], levels, random)
            seen = dict(zip(rows.observation.data.times, rows.observation.data.values, strict=True))
            table: dict[str, Any] = {"observation": [rows.name] * len(each), "t": each}
            if all(other.calendar.start for other in posterior.rows):
                table["date"] = [
                    rows.calendar.date_at(time).isoformat(" ", "minutes").removesuffix(" 00:00")
                    for time in each
                ]
            table["observed"] = [float(seen.get(time, np.nan)) for time in each]
            table |= {"used": np.isin(each, rows.times).astype(int), "fitted": fitted.mean}
            tables.append(table | dict(zip(LEVELS, bands, strict=True)))
    return {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}


def _times(rows: Rows, end: float) -> Array:
    """The rows' own times, and a grid in step with them wherever they leave room."""
    observation, last = rows.observation, rows.times[-1]
    own = np.array(observation.data.times, float)
    own = own[within(observation, own, end)]
    step = observation.period
    if not (observation.counted or observation.weekday):
        step /= np.ceil(SAMPLING.most_times / 4 * step / (last or end))

    def grid(first: float, final: float) -> Array:
        stride = step * max(np.ceil((final - first) / step / SAMPLING.most_times), 1)
        return last + stride * np.arange(
            np.ceil((first - last) / stride), np.floor((final - last) / stride + 1e-9) + 1
        )

    near = min(2 * last, end)
    others = np.unique(np.r_[grid(0, last), grid(last, near), grid(near, end)].round(12))
    others = others[within(observation, others, end)]
    return np.union1d(own, others[distances(others, own) > step / 4])


def derived(result: Estimate, draws: Mapping[str, Array]) -> dict[str, Array]:
    """The constant parameters and outputs that follow from the unknowns, at these values of them."""
    definition = result.posterior.definition
    expressions, moved = Expressions(definition), set(draws)
    nodes = {
        name: node
        for name, node in (definition.derived | definition.totals).items()
        if name not in draws and expressions.uses(node) in (Uses.NOTHING, Uses.CHOSEN)
    }
    decided = dict(zip(definition.chosen, result.posterior.policy.chosen, strict=True))
    known, varying = definition.numbers | decided, {}
    for name, node in nodes.items():
        if moved.intersection(names_in(node)):
            moved.add(name)
            varying[name] = node
        else:
            with suppress(KeyError):
                known[name] = evaluate(node, known)
    found: dict[str, list[float]] = {name: [] for name in varying}
    for row in np.column_stack(list(draws.values())).tolist() if varying else ():
        known.update(zip(draws, row, strict=True))
        for name, node in varying.items():
            known[name] = evaluate(node, known)
            found[name].append(known[name])
    return {name: np.array(each) for name, each in found.items()}


def summary_of(values: Array, weights: Array) -> dict[str, float]:
    """The mean, sd and quantiles of weighted draws."""
    mean = float(weights @ values)
    order = np.argsort(values)
    levels = np.interp(list(LEVELS.values()), np.cumsum(weights[order]) - weights[order] / 2, values[order])
    sd = float(np.sqrt(weights @ (values - mean) ** 2))
    return {"mean": mean, "sd": sd, **dict(zip(LEVELS, levels.tolist(), strict=True))}
