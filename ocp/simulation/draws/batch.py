"""What a policy does in many draws, which the stepper runs side by side.

CVODES takes any that the stepper cannot follow, and those too few to repay compiling a large model.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ocp.errors import InputError
from ocp.model.model import Model
from ocp.model.symbolic.functions import Array, evaluate
from ocp.problem.language.dependencies import Uses
from ocp.runtime.clock import Clock
from ocp.runtime.workers import Workers
from ocp.simulation.cvodes import SimulationError, distances, simulate, units_of
from ocp.simulation.draws.outcomes import ARRAYS, Outcomes, joined, one_by_one, shown
from ocp.simulation.draws.system import DrawnSystem, drawn_system
from ocp.simulation.draws.table import Draws
from ocp.simulation.draws.tuning import SIMULATION
from ocp.simulation.limits import ALLOWED_VIOLATION, excess, limits_at, limits_of, sizes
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
    pays = len(draws) > 1 + draws.model.equations.rates.n_instructions() // SIMULATION.compiled_per_run
    simulator = outcomes_of if pays else one_by_one
    tasks = [partial(simulator, block, policy, accuracy) for block in blocks]
    parts = workers.results(tasks, clock, "simulating blocks of draws")
    log.info("Simulated %d draws in %.3f s", len(draws), clock.elapsed - began)
    definition = draws.model.definition
    names, variables = tuple(definition.constraints), tuple(shown(definition))
    return replace(joined(parts), names=names, variables=variables, weights=draws.weights)


def outcomes_of(draws: Draws, policy: Policy, accuracy: float) -> Outcomes:
    model, fixed = draws.model, draws.fixed()
    system = drawn_system(model.equations, tuple(map(model.symbols.fixed_names.index, draws.varied)))
    try:
        own_sizes = _sizes(draws, policy)
    except SimulationError:
        return one_by_one(draws, policy, accuracy)
    if _may_hide_pulses(draws, system):
        system = drawn_system(model.equations, ())  # all that happens in time then falls on a stop
        alone = (
            _runs(_model_of(draws, draw), system, fixed[[draw]], [policy], accuracy)
            for draw in range(len(draws))
        )
        runs = Runs(*map(np.concatenate, zip(*alone, strict=True)))
    else:
        runs = _runs(model, system, fixed, [policy], accuracy)
    found = _gathered(model, fixed, [policy], runs, own_sizes)
    if len(others := np.flatnonzero(~runs.followed)):
        log.info("%d draws are left to CVODES", len(others))
        exact = one_by_one(draws.taken(others), policy, accuracy)
        for name in ARRAYS:
            getattr(found, name)[others] = getattr(exact, name)
    return found


def disagreement(draws: Draws, policy: Policy, outcomes: Outcomes) -> str | None:
    """What CVODES finds otherwise, in the draw that costs most or in the one that is nearest to a limit."""
    scores = draws.definition.sign * outcomes.objectives, outcomes.margins.max(axis=1, initial=-np.inf)
    for draw in {int(np.nan_to_num(each, nan=-np.inf).argmax()) for each in scores}:
        exact = one_by_one(draws.taken(np.array([draw])), policy, SIMULATION.accuracy)
        size = np.abs(outcomes.costs[draw]).sum() + SIMULATION.absolute_below * np.nanmax(
            np.abs(outcomes.objectives)
        )
        gaps = np.r_[
            np.abs(exact.objectives - outcomes.objectives[draw]) / (size or 1),
            np.abs(exact.excess[0] - outcomes.excess[draw]) / (outcomes.sizes[draw] + outcomes.excess[draw]),
        ]
        if (gaps > ALLOWED_VIOLATION).any():
            return f"two integrators differ by {np.nanmax(gaps):.1e} in {draws.named(np.array([draw]))}"
    return None


def simulate_policies(model: Model, policies: Sequence[Policy], sizes: Array) -> Outcomes:
    """With policies in place of draws, which differ only in the values of their controls. `sizes` are
    those of the constraints."""
    fixed = np.tile(model.fixed, (len(policies), 1))
    runs = _runs(model, drawn_system(model.equations, ()), fixed, policies, SIMULATION.accuracy)
    return _gathered(model, fixed, policies, runs, np.tile(sizes, (len(policies), 1)))


def _runs(
    model: Model, system: DrawnSystem, fixed: Array, policies: Sequence[Policy], accuracy: float
) -> Runs:
    """One for each row of `fixed`, under one policy or each under its own. The model gives the stops."""
    policy = policies[0]
    starts = np.abs(evaluate(model.equations.initial, policy.chosen, fixed).states).min(axis=0)
    start = np.r_[starts, np.zeros(model.equations.integrals.numel())]
    floors = SIMULATION.absolute_below * units_of(model, policy, start)
    constants = np.c_[np.tile(np.r_[floors, policy.chosen], (len(fixed), 1)), fixed]
    edges = np.linspace(0, policy.end, SIMULATION.cells + 1)
    stops = np.union1d(policy.times, model.restarts(policy.end, policy.chosen))
    stops = np.union1d(stops, edges[distances(edges, stops) > 1e-12 * policy.end])
    read = np.isin(np.arange(len(stops)), np.searchsorted(stops, edges - 2e-12 * policy.end))
    rows = np.array([intervals(stops, read, each, system.series) for each in policies])
    return system.stepper.run(constants, rows, accuracy)


def _model_of(draws: Draws, draw: int) -> Model:
    """Or the best guess's, if it is no number from the start."""
    try:
        return draws.model_of(draw)
    except InputError:
        return draws.model


def _may_hide_pulses(draws: Draws, system: DrawnSystem) -> bool:
    """Whether the draws move something that could come and go within one step, so that each needs stops of
    its own."""
    model = draws.model
    return model.equations.timed and (
        system.has_curved_switches
        or uses_any(model.equations.timeline.signals, reached(model.definition, draws.varied))
    )


def _gathered(model: Model, fixed: Array, policies: Sequence[Policy], runs: Runs, sizes: Array) -> Outcomes:
    definition, equations = model.definition, model.equations
    count, paths = len(definition.states), len(equations.path_names)
    states, integrals = np.split(runs.states, [count], axis=1)
    peaks, depths, heights = np.split(runs.tops[:, paths:], [-2 * count, -count], axis=1)
    end, chosen = policies[0].end, policies[0].chosen
    last = end, states, np.array([each.at(np.array(end), "left") for each in policies]), chosen, fixed
    costs, outputs, left, right, _ = evaluate(equations.totals, *last, integrals, peaks)
    profiles = np.full((len(fixed), SIMULATION.cells, len(definition.constraints)), -np.inf)
    profiles[..., :paths] = runs.readings[:, 1:, :paths]
    profiles[:, -1, paths:] = excess(model, equations.end_names, left, right)
    order = list(map([*equations.path_names, *equations.end_names].index, definition.constraints))
    allowed = ALLOWED_VIOLATION * np.maximum(depths, heights) + model.rounding
    counted = model.compartments & ~np.isin(list(definition.states), list(definition.derivatives))
    return Outcomes(
        costs=costs,
        outputs=outputs,
        excess=profiles.max(axis=1).clip(0)[:, order],
        sizes=sizes[:, order],
        profiles=profiles[..., order],
        courses=runs.readings[..., paths:].astype("f4"),
        negative=(depths > allowed)[:, counted].any(axis=1).astype(float),
        states=states.copy(),
        integrals=integrals.copy(),
        peaks=peaks.copy(),
    )


def _sizes(draws: Draws, policy: Policy) -> Array:
    """[draw, constraint]: each draw's own limits and, where a limit is zero, the size in the best guess."""
    model = draws.model
    limits = np.concatenate(limits_of(model, policy.end))
    if not limits.all():
        limits = np.concatenate(
            sizes(simulate(model, policy, SIMULATION.segments, SIMULATION.rough_accuracy))
        )
    sides = [side for each in model.definition.constraints.values() for side in (each.left, each.right)]
    bounds = [side for side in sides if Uses.TRAJECTORY not in model.equations.expressions.uses(side)]
    if not uses_any(bounds, reached(model.definition, draws.varied)):
        return np.tile(limits, (len(draws), 1))
    own = limits_at(model, policy.end, draws.fixed())
    return np.where(own > 0, own, limits)
