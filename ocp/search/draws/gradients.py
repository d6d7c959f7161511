"""How each draw's objective changes with the policy, by finite differences in a few random directions."""

from dataclasses import replace

import numpy as np

from ocp.model.ranges.bounds import Box
from ocp.model.symbolic.functions import Array
from ocp.problem.definition import Name
from ocp.search.draws.tuning import DRAWS
from ocp.search.request import Request
from ocp.simulation.draws.outcomes import Outcomes
from ocp.simulation.draws.table import Draws
from ocp.simulation.policy import Policy
from ocp.transforms.limits import loosened


def slopes_of(request: Request, policy: Policy, outcomes: Outcomes, random: np.random.Generator) -> Array:
    """[draw, direction], less the mean of all draws. The unit is such that an error in them costs about its
    mean square, as a share of the objective."""
    request = replace(request, draws=_with_room(request.draws, outcomes))
    objectives = request.simulate(policy).objectives
    changes = np.column_stack(
        [
            request.simulate(_moved(request, policy, random)).objectives - objectives
            for _ in range(DRAWS.probes)
        ]
    )
    slopes = np.nan_to_num(changes / DRAWS.probe_step / (np.nanmean(np.abs(objectives)) or 1))
    return (slopes - slopes.mean(axis=0)) * np.sqrt(DRAWS.stretches / (2 * DRAWS.least_curvature))


def _with_room(draws: Draws, outcomes: Outcomes) -> Draws:
    """A probe must not take a draw over a capacity that it only touches, as in `min(U, cap)`: what lies
    beyond that kink is no choice that the optimum has."""
    definition, rooms = draws.definition, {}
    for name, sizes, violations in zip(outcomes.names, outcomes.sizes.T, outcomes.violations.T, strict=True):
        if name in definition.constraints and definition.constraints[name].path:
            rooms[name] = np.where(violations < DRAWS.near, DRAWS.probe_room * sizes, 0.0)
    numbers = definition.numbers | {f"(room) {name}": 0.0 for name in rooms}
    gives = {name: Name(f"(room) {name}") for name in rooms}
    moved = loosened(replace(definition, numbers=numbers), gives, moves=True)
    added = {f"(room) {name}": room for name, room in rooms.items()}
    return draws.transformed(replace(moved, constraints=definition.constraints), added)


def _moved(request: Request, policy: Policy, random: np.random.Generator) -> Policy:
    """With every decision that is off its bounds moved a little, at random."""
    model = request.draws.model

    def moved(values: Array, box: Box, steps: Array) -> Array:
        ranges = np.where(
            np.isfinite(box.upper - box.lower), box.upper - box.lower, np.abs(values).max(axis=0)
        )
        reach = DRAWS.probe_step * ranges
        is_free = (values > box.lower + reach) & (values < box.upper - reach)
        return box.clip(values + np.where(is_free, steps * reach, 0))

    # A held control moves as one in each period: the first of two rows at one time belongs to the earlier.
    times = policy.times
    if request.hold:
        is_first = np.r_[np.diff(times) == 0, True]
        times = np.floor(times / request.hold + np.where(is_first, -1e-9, 1e-9)) * request.hold
    knots = np.linspace(0, policy.end, DRAWS.stretches)
    steps = np.zeros_like(policy.controls)
    for control in range(steps.shape[1]):
        steps[:, control] = np.interp(times, knots, random.standard_normal(len(knots)))
    # A parameter or the end time weighs as much as all the stretches of a control together.
    others = random.standard_normal(len(policy.chosen) + 1) / np.sqrt(DRAWS.stretches)
    end = np.clip(policy.end * (1 + DRAWS.probe_step * others[-1]), model.earliest_end, model.latest_end)
    return Policy(
        policy.times * (end / policy.end),
        moved(policy.controls, model.control_range, steps),
        moved(policy.chosen[None], model.chosen, others[:-1])[0],
    )
