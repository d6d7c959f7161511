"""What a policy does in many draws, which the stepper runs side by side.

CVODES gives the units from one of them, and takes over any that the stepper cannot follow.
"""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from ocp.errors import InputError
from ocp.model.symbolic.functions import Array, evaluate
from ocp.problem.language.dependencies import Uses
from ocp.runtime.clock import Clock
from ocp.runtime.workers import Workers
from ocp.simulation.cvodes import Run, SimulationError, distances, simulate
from ocp.simulation.draws.outcomes import ARRAYS, Outcomes, joined, one_by_one, shown
from ocp.simulation.draws.system import DrawnSystem, drawn_system
from ocp.simulation.draws.table import Draws
from ocp.simulation.draws.tuning import SIMULATION
from ocp.simulation.limits import ALLOWED_VIOLATION, excess, limits_of, sizes
from ocp.simulation.policy import Policy
from ocp.simulation.stepper.stepper import Runs, intervals
from ocp.transforms.copies import reached
from ocp.transforms.nodes import uses_any

log = logging.getLogger(__name__)


def simulate_draws(
    draws: Draws, policy: Policy, workers: Workers, clock: Clock, accuracy: float = SIMULATION.accuracy
) -> Outcomes:
    began, size = clock.elapsed, SIMULATION.block
    blocks = (draws.taken(slice(first, first + size)) for first in range(0, len(draws), size))
    simulator = outcomes_of if len(draws) >= SIMULATION.side_by_side else one_by_one
    tasks = [partial(simulator, block, policy, accuracy) for block in blocks]
    parts = workers.results(tasks, clock, "simulating blocks of draws")
    log.info("Simulated %d draws in %.3f s", len(draws), clock.elapsed - began)
    definition = draws.model.definition
    names, variables = tuple(definition.constraints), tuple(shown(definition))
    return replace(joined(parts), names=names, variables=variables, weights=draws.weights)


def outcomes_of(draws: Draws, policy: Policy, accuracy: float) -> Outcomes:
    try:
        run = simulate(draws.model_of(0), policy, SIMULATION.segments, SIMULATION.rough_accuracy)
    except (SimulationError, InputError):
        return one_by_one(draws, policy, accuracy)
    fixed = draws.fixed()
    runs = _runs(draws, run, policy, fixed, accuracy)
    found = _gathered(draws, run, policy, fixed, runs)
    if len(others := np.flatnonzero(~runs.followed)):
        log.info("%d draws are left to CVODES", len(others))
        exact = one_by_one(draws.taken(others), policy, accuracy)
        for name in ARRAYS:
            getattr(found, name)[others] = getattr(exact, name)
    return found


def _runs(draws: Draws, run: Run, policy: Policy, fixed: Array, accuracy: float) -> Runs:
    model = run.model
    system = drawn_system(model.equations, tuple(map(model.symbols.fixed_names.index, draws.varied)))
    reach = np.abs(np.concatenate([run.states, run.integrals], axis=2)).max(axis=(0, 1))
    floors = SIMULATION.absolute_below * np.where(reach > 0, reach, 1)
    # Infections may fall by many orders of magnitude and grow again.
    starts = evaluate(model.equations.initial, policy.chosen, fixed).states
    floors[np.flatnonzero(model.signs.positive & (starts > 0).all(axis=0))] *= 1e-30
    constants = np.c_[np.tile(np.r_[floors, policy.chosen], (len(draws), 1)), fixed]

    def together(rows: slice, restarts: Array) -> Runs:
        edges = np.linspace(0, policy.end, SIMULATION.cells + 1)
        stops = np.union1d(policy.times, restarts)
        stops = np.union1d(stops, edges[distances(edges, stops) > 1e-12 * policy.end])
        read = np.isin(np.arange(len(stops)), np.searchsorted(stops, edges - 2e-12 * policy.end))
        return system.stepper.run(constants[rows], intervals(stops, read, policy, system.series), accuracy)

    if not _may_hide_pulses(draws, system):
        return together(slice(None), model.restarts(policy.end, policy.chosen))
    parts = []
    for draw in range(len(draws)):
        try:
            restarts = draws.model_of(draw).restarts(policy.end, policy.chosen)
        except InputError:  # it is no number from the start
            restarts = np.zeros(0)
        parts.append(together(slice(draw, draw + 1), restarts))
    return Runs(*map(np.concatenate, zip(*parts, strict=True)))


def _may_hide_pulses(draws: Draws, system: DrawnSystem) -> bool:
    """Whether the draws move something that could come and go within one step, so that each needs stops of
    its own."""
    model = draws.model
    return model.equations.timed and (
        system.has_curved_switches
        or uses_any(model.equations.timeline.signals, reached(model.definition, draws.varied))
    )


def _gathered(draws: Draws, run: Run, policy: Policy, fixed: Array, runs: Runs) -> Outcomes:
    model = run.model
    definition, equations = model.definition, model.equations
    count, paths = len(definition.states), len(equations.path_names)
    states, integrals = np.split(runs.states, [count], axis=1)
    peaks, depths, heights = np.split(runs.tops[:, paths:], [-2 * count, -count], axis=1)
    last = policy.end, states, policy.at(np.array(policy.end), "left"), policy.chosen, fixed
    costs, outputs, left, right, _ = evaluate(equations.totals, *last, integrals, peaks)
    profiles = np.full((len(draws), SIMULATION.cells, len(definition.constraints)), -np.inf)
    profiles[..., :paths] = runs.readings[:, 1:, :paths]
    profiles[:, -1, paths:] = excess(model, equations.end_names, left, right)
    order = list(map([*equations.path_names, *equations.end_names].index, definition.constraints))
    allowed = ALLOWED_VIOLATION * np.maximum(depths, heights) + model.rounding
    counted = model.compartments & ~np.isin(list(definition.states), list(definition.derivatives))
    return Outcomes(
        costs=costs,
        outputs=outputs,
        excess=profiles.max(axis=1).clip(0)[:, order],
        sizes=_sizes(draws, run, runs.followed)[:, order],
        profiles=profiles[..., order],
        courses=runs.readings[..., paths:].astype("f4"),
        negative=(depths > allowed)[:, counted].any(axis=1).astype(float),
        states=states.copy(),
        integrals=integrals.copy(),
        peaks=peaks.copy(),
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
