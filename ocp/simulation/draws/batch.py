"""Many draws side by side, each with its own steps of Dormand and Prince's (1980) pair.

CVODES starts afresh at every row of a policy, which makes it far slower for this. It takes over where
an explicit method cannot follow, and where the draws move the times at which the equations change.
"""

import logging
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.errors import InputError
from ocp.model.equations import Equations
from ocp.model.symbolic.functions import Array, column, evaluate, function
from ocp.problem.language.dependencies import Uses
from ocp.runtime.caches import cached
from ocp.runtime.clock import Clock
from ocp.runtime.workers import Workers
from ocp.simulation.cvodes import INSIDE, Run, SimulationError, distances, simulate
from ocp.simulation.draws.outcomes import ARRAYS, SO_FAR, Outcomes, joined, one_by_one, shown
from ocp.simulation.draws.table import Draws
from ocp.simulation.draws.tuning import SIMULATION
from ocp.simulation.limits import ALLOWED_VIOLATION, excess, limits_of, sizes
from ocp.simulation.policy import Policy
from ocp.simulation.runge_kutta import DORMAND_PRINCE_ERRORS, DORMAND_PRINCE_STAGES
from ocp.transforms.copies import reached
from ocp.transforms.nodes import uses_any

log = logging.getLogger(__name__)


class _Marched(NamedTuple):
    values: Array  # [draw, edge of a cell, state or integral]
    tops: Array  # [draw, cell, path constraint or peak]: the largest excess, or value
    lowest: Array  # [draw, state or integral]
    finished: Array


def simulate_draws(
    draws: Draws, policy: Policy, workers: Workers, clock: Clock, accuracy: float = SIMULATION.accuracy
) -> Outcomes:
    began, size = clock.elapsed, SIMULATION.block if _suits(draws) else SIMULATION.side_by_side - 1
    blocks = (draws.taken(slice(first, first + size)) for first in range(0, len(draws), size))
    tasks = [partial(outcomes_of, block, policy, accuracy) for block in blocks]
    parts = workers.results(tasks, clock, "simulating blocks of draws")
    log.info("Simulated %d draws in %.3f s", len(draws), clock.elapsed - began)
    definition = draws.model.definition
    names, variables = tuple(definition.constraints), tuple(shown(definition))
    return replace(joined(parts), names=names, variables=variables, weights=draws.weights)


def _suits(draws: Draws) -> bool:
    """Whether there are enough of them, and they share the times at which an integrator must stop."""
    if len(draws) < SIMULATION.side_by_side:
        return False
    model = draws.model
    if not model.equations.timed:
        return True
    timeline = model.equations.timeline
    timed = [*(switch.indicator for switch in timeline.switches), *timeline.signals]
    return not uses_any(timed, reached(model.definition, draws.varied))


def outcomes_of(draws: Draws, policy: Policy, accuracy: float) -> Outcomes:
    try:
        # One run gives the units.
        run = (
            simulate(draws.model_of(0), policy, SIMULATION.segments, SIMULATION.rough_accuracy)
            if _suits(draws)
            else None
        )
    except (SimulationError, InputError):
        run = None
    if run is None or run.sliding:
        return one_by_one(draws, policy, accuracy)
    fixed = draws.fixed()
    marched = _marched(draws, run, policy, fixed, accuracy)
    found = _gathered(draws, run, policy, fixed, marched)
    if len(others := np.flatnonzero(~marched.finished)):
        exact = one_by_one(draws.taken(others), policy, accuracy)
        for name in ARRAYS:
            getattr(found, name)[others] = getattr(exact, name)
    return found


def _marched(draws: Draws, run: Run, policy: Policy, fixed: Array, accuracy: float) -> _Marched:
    model, count = run.model, len(draws)
    drawn = tuple(map(model.symbols.fixed_names.index, draws.varied))
    step = _step(model.equations, drawn)
    edges = np.linspace(0, policy.end, SIMULATION.cells + 1)
    stops = np.union1d(policy.times, model.restarts(policy.end, policy.chosen))
    stops = np.union1d(stops, edges[distances(edges, stops) > 1e-12 * policy.end])
    cells = np.searchsorted(edges, (stops[1:] + stops[:-1]) / 2).clip(1, SIMULATION.cells) - 1
    first = policy.at(stops[:-1])
    slopes = (policy.at(stops[1:], "left") - first) / np.diff(stops)[:, None]

    starts = evaluate(model.equations.initial, policy.chosen, fixed).states
    now = np.c_[starts, np.zeros((count, run.integrals.shape[2]))]
    reach = np.abs(np.concatenate([run.states, run.integrals], axis=2)).max(axis=(0, 1))
    tolerances = SIMULATION.absolute_below * np.where(reach > 0, reach, 1)
    # Infections may fall by many orders of magnitude and grow again.
    tolerances[np.flatnonzero(model.signs.positive & (starts > 0).all(axis=0))] *= 1e-30

    values = np.repeat(now[:, None], SIMULATION.cells + 1, axis=1)
    tops, lowest = np.full((count, SIMULATION.cells, step.numel_out("tops")), -np.inf), now.copy()
    time, length, place = np.zeros(count), np.full(count, policy.end / SIMULATION.cells), np.zeros(count, int)
    live, own = np.arange(count), fixed[:, drawn]
    for _ in range(len(stops) + SIMULATION.most_steps):
        at, left = place[live], stops[place[live] + 1] - time[live]
        tried = left / np.ceil(left / length[live])
        controls = first[at] + slopes[at] * (time[live] - stops[at])[:, None]
        arguments = np.c_[time[live], tried, now[live], controls, slopes[at], own[live]]
        ends, error, largest = evaluate(step, arguments, policy.chosen, model.fixed, tolerances, often=True)
        error = np.where(np.isfinite(ends).all(axis=1), error[:, 0] / accuracy, np.inf)
        good = error <= 1
        wanted = tried * np.clip(0.85 * (error + 1e-30) ** -0.2, 0.2, 5)
        # A step that was cut short by a stop says little about the next one.
        length[live] = np.where(good & (tried == left) & (error < 0.1), np.fmax(wanted, length[live]), wanted)
        moved, cell, arrived = live[good], cells[at[good]], (tried == left)[good]
        now[moved] = values[moved, cell + 1] = ends[good]
        lowest[moved] = np.minimum(lowest[moved], ends[good])
        tops[moved, cell] = np.maximum(tops[moved, cell], largest[good])
        place[moved] += arrived
        time[moved] = np.where(arrived, stops[place[moved]], time[moved] + tried[good])
        live = live[(place[live] < len(cells)) & (length[live] > 1e-14 * policy.end)]
        if not len(live):
            break
    return _Marched(values, tops, lowest, place == len(cells))


def _gathered(draws: Draws, run: Run, policy: Policy, fixed: Array, marched: _Marched) -> Outcomes:
    model = run.model
    definition, equations = model.definition, model.equations
    states, integrals = np.split(marched.values, [len(definition.states)], axis=2)
    paths, peaked = np.split(marched.tops, [len(equations.path_names)], axis=2)
    peaks = np.maximum.accumulate(np.concatenate([peaked[:, :1], peaked], axis=1), axis=1)
    edges = np.linspace(0, policy.end, SIMULATION.cells + 1)
    controls = np.vstack([policy.at(edges[:-1]), policy.at(edges[-1:], "left")])
    outputs, totals = [], []
    # One by one, or a large model's parameters at every time of every draw would fill memory.
    for draw in range(len(draws)):
        point = edges[:, None], states[draw], controls, policy.chosen, fixed[draw]
        outputs.append(evaluate(equations.columns, *point, often=True).outputs)
        totals.append(evaluate(equations.totals, *point, integrals[draw], peaks[draw], often=True))
    costs, results, left, right, _ = map(np.array, zip(*totals, strict=True))
    profiles = np.full((len(draws), SIMULATION.cells, len(definition.constraints)), -np.inf)
    profiles[..., : paths.shape[2]] = paths
    profiles[:, -1, paths.shape[2] :] = excess(model, equations.end_names, left[:, -1], right[:, -1])
    order = list(map([*equations.path_names, *equations.end_names].index, definition.constraints))
    table = np.concatenate([states, np.array(outputs), costs.sum(axis=2, keepdims=True)], axis=2)
    kept = list(map([*definition.states, *definition.outputs, SO_FAR].index, shown(definition)))
    allowed = ALLOWED_VIOLATION * np.abs(states).max(axis=1) + model.rounding
    counted = model.compartments & ~np.isin(list(definition.states), list(definition.derivatives))
    return Outcomes(
        costs=costs[:, -1],
        outputs=results[:, -1],
        excess=profiles.max(axis=1).clip(0)[:, order],
        sizes=_sizes(draws, run, marched.finished)[:, order],
        profiles=profiles[..., order],
        courses=table[..., kept].astype("f4"),
        negative=(marched.lowest[:, : len(counted)] < -allowed)[:, counted].any(axis=1).astype(float),
        states=states[:, -1].copy(),
        integrals=integrals[:, -1].copy(),
        peaks=peaks[:, -1].copy(),
    )


def _sizes(draws: Draws, run: Run, finished: Array) -> Array:
    """Those of the one run, but each draw's own where a limit is drawn."""
    model = run.model
    found = np.tile(np.concatenate(sizes(run)), (len(draws), 1))
    sides = [side for each in model.definition.constraints.values() for side in (each.left, each.right)]
    limits = [side for side in sides if Uses.TRAJECTORY not in model.equations.expressions.uses(side)]
    if uses_any(limits, reached(model.definition, draws.varied)):
        for draw in np.flatnonzero(finished).tolist():
            own = np.concatenate(limits_of(draws.model_of(draw), float(run.times[-1, -1])))
            found[draw] = np.where(own > 0, own, found[draw])
    return found


@cached(8)
def _step(equations: Equations, drawn: tuple[int, ...]) -> ca.Function:
    """One step: its end, its relative error, and the largest of what is watched within it."""
    symbols, count = equations.symbols, equations.symbols.states.numel()
    time, length, own = ca.SX.sym("time"), ca.SX.sym("length"), ca.SX.sym("own", len(drawn))
    start, tolerances = (
        ca.SX.sym(name, count + equations.integrals.numel()) for name in ("start", "tolerances")
    )
    controls, slopes = (ca.SX.sym(name, symbols.controls.numel()) for name in ("controls", "slopes"))
    fixed = ca.SX(symbols.fixed)
    fixed[list(drawn)] = own

    def point(share: float, values: ca.SX) -> list[ca.SX]:
        moment = time + length * min(max(share, INSIDE), 1 - INSIDE)
        return [moment, values[:count], controls + share * length * slopes, symbols.chosen, fixed]

    def combined(weights: tuple[float, ...]) -> ca.SX:
        return length * sum(weight * rate for weight, rate in zip(weights, rates, strict=True) if weight)

    rates = [column(equations.rates(*point(0, start)))]
    for weights in DORMAND_PRINCE_STAGES:
        end = start + combined(weights)
        rates.append(column(equations.rates(*point(sum(weights), end))))
    error = ca.norm_inf(
        combined(DORMAND_PRINCE_ERRORS) / (ca.fmax(ca.fabs(start), ca.fabs(end)) + tolerances)
    )

    # In between, the states follow Hermite's cubic, and what is watched a parabola through three samples.
    relations = [equations.definition.constraints[name].relation for name in equations.path_names]
    samples = []
    for share in np.linspace(0, 1, 5).tolist():
        bend = (1 - 2 * share) * (end - start) + length * ((share - 1) * rates[0] + share * rates[-1])
        left, right, peaked = equations.watched(
            *point(share, start + share * (end - start) + share * (share - 1) * bend)
        )
        gaps = [
            ca.fabs(gap) if relation == "==" else gap if relation == "<=" else -gap
            for gap, relation in zip(ca.vertsplit(left - right), relations, strict=True)
        ]
        samples.append(column([*gaps, peaked]))
    tops = ca.fmax(_vertex(*samples[:3]), _vertex(*samples[2:]))
    inputs = [column([time, length, start, controls, slopes, own]), symbols.chosen, symbols.fixed, tolerances]
    # Every stage repeats what depends on the parameters alone.
    return function(
        "step", inputs, dict(zip(("end", "error", "tops"), ca.cse([end, error, tops]), strict=True))
    )


def _vertex(first: ca.SX, middle: ca.SX, last: ca.SX) -> ca.SX:
    """The highest point between the outer two of three evenly spaced values, on their parabola."""
    slope, bend = (last - first) / 2, 2 * middle - first - last
    return ca.if_else(ca.fabs(slope) < bend, middle + slope**2 / (2 * bend), ca.fmax(first, last))
