"""The scenarios of a planner who will decide again: an estimate, and the worst cases around it.

The estimate carries the cost, and keeps the limits throughout. The worst cases keep the path constraints only
for as long as today's decision bears on them: by then more will be known. To guard them to the end would be
to plan as if nothing were ever learnt.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy import special

from ocp.inference.estimate import Estimate
from ocp.inference.priors import quantiles
from ocp.model.symbolic.functions import Array
from ocp.planning.lost import sizes_of
from ocp.planning.tuning import PLANNING
from ocp.problem.evidence import Unknown
from ocp.search.request import Request
from ocp.simulation.draws.outcomes import Outcomes
from ocp.simulation.draws.table import Draws
from ocp.simulation.draws.tuning import SIMULATION
from ocp.simulation.limits import ALLOWED_VIOLATION
from ocp.simulation.policy import Policy
from ocp.transforms.limits import loosened_for_a_time


def sigma_points(unknowns: Mapping[str, Unknown], fit: Estimate | None) -> dict[str, Array]:
    """The mode, and two points on each axis of the normal approximation there. Without a fit, the same of the
    priors."""
    count = len(unknowns)
    steps = PLANNING.reach * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])
    if fit is None:
        columns = [
            quantiles(each.prior, shares)
            for each, shares in zip(unknowns.values(), special.ndtr(steps.T), strict=True)
        ]
        return dict(zip(unknowns, columns, strict=True))
    posterior, mode = fit.posterior, fit.modes[0]
    covariance = posterior.covariance(mode.local.curvature)[:count, :count]
    sizes = np.sqrt(np.diag(covariance))
    levels, axes = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    # The symmetric root turns smoothly from one fit to the next, so each point stays near its last place.
    root = axes * np.sqrt(levels.clip(0)) @ axes.T
    points = np.tile(mode.point, (len(steps), 1))
    points[:, :count] += steps @ root * sizes
    return dict(zip(unknowns, posterior.coordinates.values(points).T, strict=False))


def worst_cases(request: Request, policy: Policy, period: float) -> tuple[Draws, float]:
    """From the request's sigma points, under a policy like the one to come; and how long they are guarded."""
    points = request.draws
    reach = min(PLANNING.guarded_time_scales * points.model.time_scale, policy.end)
    guarded = period * max(PLANNING.guarded_periods, 1 + math.ceil(reach / period))
    # Only a constraint on the end makes it worth simulating further.
    until = policy.end if points.model.equations.end_names else min(guarded, policy.end)
    outcomes = request.simulate(policy.between(0.0, until), SIMULATION.rough_accuracy)
    cases = _nearest_to_limits(points, outcomes, guarded / until)
    is_estimate = np.eye(len(cases))[0]
    lifts = {
        name: (1 - is_estimate) * PLANNING.lifted * size
        for name, size in sizes_of(points, outcomes).items()
        if points.definition.constraints[name].path
    }
    amounts = {name: f"(lifted) {name}" for name in lifts}
    # A capacity in the dynamics recedes with its limit, which spares a kink where nothing counts any more.
    definition = loosened_for_a_time(points.definition, amounts, ">=", guarded, moves=True)
    added = cases.added | {amounts[name]: lift for name, lift in lifts.items()}
    return Draws(definition, cases.columns, added, weights=is_estimate), min(guarded, policy.end)


def _nearest_to_limits(points: Draws, outcomes: Outcomes, share: float) -> Draws:
    """The estimate, and those points of the ellipsoid through the others that come nearest to a limit, within
    this first share of the time or at the end. Margins are taken as linear on each side of each axis."""
    constraints = points.model.definition.constraints.values()
    guarded = (np.arange(SIMULATION.cells) < share * SIMULATION.cells)[:, None] | np.array(
        [not each.path for each in constraints], bool
    )
    margins = np.nan_to_num(outcomes.margins[:, guarded.ravel()], nan=-np.inf)
    margins = margins[:, np.isfinite(margins).all(axis=0)]
    rises = (margins[1:] - margins[0]).reshape(2, len(points) // 2, -1)
    slopes = np.where(rises == rises.max(axis=0), rises.clip(0), 0).reshape(len(points) - 1, -1)
    lengths = np.linalg.norm(slopes, axis=0)
    directions: list[Array] = []
    stretches = []
    for place in np.argsort(-(margins[0] + lengths)):
        if lengths[place] > ALLOWED_VIOLATION and len(directions) < PLANNING.worst_cases:
            direction = slopes[:, place] / lengths[place]
            if all(direction @ other < PLANNING.same_direction for other in directions):
                directions.append(direction)
                stretches.append(min(1 + PLANNING.cheap_margin / lengths[place], PLANNING.most_stretch))
    mixes = np.array([np.zeros(len(points) - 1), *directions]) * np.array([0, *stretches])[:, None]

    def mixed(values: Array) -> Array:
        """In logarithms if it can be, so that what is positive stays so."""
        if (values > 0).all():
            return values[0] * np.exp(mixes @ np.log(values[1:] / values[0]))
        return (values[0] + mixes @ (values[1:] - values[0])).clip(values.min(), values.max())

    columns, added = (
        {name: mixed(values) for name, values in each.items()} for each in (points.columns, points.added)
    )
    return Draws(points.definition, columns, added)
