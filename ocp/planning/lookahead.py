"""The plans of a planner who will decide again, for an estimate and the worst cases around it.

The estimate carries the cost, and keeps the limits throughout. The worst cases keep the path constraints only
for as long as today's decision bears on them: by then more will be known. To guard them to the end would be
to plan as if nothing were ever learnt.
"""

import logging
import math
from dataclasses import replace

import numpy as np

from ocp.model.symbolic.functions import Array
from ocp.planning.receding import best_extreme, passing
from ocp.search.candidate import scored
from ocp.search.draws.copies import joint
from ocp.search.draws.draws import Draws
from ocp.search.draws.elastic import allowing, relieved, sizes_of
from ocp.search.draws.future import between
from ocp.search.draws.outcomes import Outcomes
from ocp.search.draws.robust import is_past_a_limit, rescue, tried
from ocp.search.draws.solving import Settings, Tried, first_solution
from ocp.search.draws.tuning import DRAWS
from ocp.search.job import Job
from ocp.search.search import best_policy
from ocp.search.tuning import SEARCH
from ocp.simulation.cvodes import SimulationError, simulate
from ocp.simulation.limits import ALLOWED_VIOLATION
from ocp.simulation.policy import Policy
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.mesh import Mesh
from ocp.solvers.nlp.starts import start_from_run

log = logging.getLogger(__name__)


class Lookahead:
    """Its draws are the estimate, then a point on each axis of the uncertainty, then the opposite points.

    Only the first period of a plan is carried out, so each is solved on one mesh, which is fine at first.
    """

    def __init__(self, settings: Settings) -> None:
        assert settings.hold is not None
        self._settings, self._hold, self._clock = settings, settings.hold, settings.simulate.clock
        self._last: Iterate | None = None  # of the plan one period ago
        self._count = 0

    def first(self, draws: Draws) -> Policy | None:
        """From the best of several starts for the best guess alone."""
        found = best_policy(self._settings.job(draws.definition))
        start = tried(draws.taken(slice(1)), self._settings, found, DRAWS.rough_accuracy).policy
        return start and self._planned(draws, [start])

    def next(self, draws: Draws, rest: Policy) -> Policy:
        """`rest` is what is left of the last plan. What was learnt may favour another strategy; most is
        learnt early, so that is asked ever less often."""
        self._count += 1
        starts = [rest]
        if self._count == DRAWS.rival_spacing ** round(math.log(self._count, DRAWS.rival_spacing)):
            with self._clock.rationed(DRAWS.rival_iterations):
                best = best_policy(self._settings.job(draws.definition))
            if best.is_optimal and best.iterate and best.iterate.distance(rest) > SEARCH.same_policy:
                starts.append(best.iterate.policy)
        return self._planned(draws, starts)

    def _planned(self, points: Draws, starts: list[Policy]) -> Policy:
        settings, rest = self._settings, starts[0]
        reach = min(DRAWS.guarded_time_scales * points.model.time_scale, rest.end)
        guarded = self._hold * max(DRAWS.guarded_periods, 1 + math.ceil(reach / self._hold))
        # Only a constraint on the end makes it worth simulating further.
        until = min(guarded, rest.end) if not points.model.equations.end_names else rest.end
        outcomes = settings.simulate(points, between(rest, 0.0, until), DRAWS.rough_accuracy)
        draws = worst_cases(points, outcomes, guarded / until)

        def stale() -> Tried:
            return Tried(
                scored(draws.model, rest), rest, settings.simulate(draws, rest, DRAWS.rough_accuracy)
            )

        # An extreme policy that passes the limits by less than the margin is as good a rescue as any.
        extreme = best_extreme(draws, settings, until, True, DRAWS.rough_accuracy) or stale()
        slight = passing(extreme.outcomes) <= DRAWS.lost_margin * settings.tolerance
        if slight or not is_past_a_limit(draws, extreme, 0):
            for margin in DRAWS.plan_margins if slight else [0.0]:
                if plan := self._solved(self._job(draws, extreme, margin, guarded), starts):
                    return plan
        if self._clock.expired:
            return rest
        log.info("No plan nearby keeps the limits, so the policy that passes them least is sought")
        extreme = best_extreme(draws, settings, rest.end, True) or extreme
        with self._clock.rationed(DRAWS.rescue_iterations):
            rescues = [extreme, rescue(draws, settings, stale(), moves=True, continues=True) or extreme]
        closest = min(rescues, key=lambda each: passing(each.outcomes))
        assert closest.policy is not None
        job = self._job(draws, closest, DRAWS.plan_margins[0], guarded)
        plan = self._solved(job, [rest, closest.policy]) or self._searched(job)
        return plan or (rest if self._clock.expired else closest.policy)

    def _job(self, draws: Draws, closest: Tried, margin: float, guarded: float) -> Job:
        """The limits may be passed by the margin more than under the closest policy, if there is one."""
        assert closest.policy is not None and closest.outcomes is not None
        outcomes = closest.outcomes
        if not margin:
            outcomes = replace(outcomes, excess=0 * outcomes.excess)
        loosened = allowing(draws, closest.policy, outcomes, margin, self._hold, moves=True)
        loosened = relieved(loosened, sizes_of(draws, outcomes), guarded)
        return self._settings.job(joint(loosened, range(len(draws)), np.eye(len(draws))[0].tolist()))

    def _solved(self, job: Job, starts: list[Policy]) -> Policy | None:
        found = []
        for policy in starts:
            with self._clock.rationed(DRAWS.plan_iterations):
                found.append(first_solution(job, self._start(job, policy)))
        return self._adopted(min(filter(None, found), key=lambda each: each.objective, default=None))

    def _searched(self, job: Job) -> Policy | None:
        log.info("No plan was found nearby, so several starts are tried")
        with self._clock.rationed(DRAWS.rescue_iterations):
            best = best_policy(job)
        return self._adopted(best.iterate if best.is_feasible else None)

    def _adopted(self, found: Iterate | None) -> Policy | None:
        """Its policy without the mesh's own rows, at each of which every later simulation would stop."""
        self._last = found
        if found is None:
            return None
        periods = self._periods(found.end)
        levels = found.policy.at((periods[1:] + periods[:-1]) / 2)
        return Policy(np.repeat(periods, 2)[1:-1], np.repeat(levels, 2, axis=0), found.policy.chosen)

    def _periods(self, end: float) -> Array:
        return np.r_[np.arange(0, end * (1 - 1e-9), self._hold), end]

    def _start(self, job: Job, policy: Policy) -> Iterate | None:
        model = job.model
        try:
            start = start_from_run(simulate(model, policy, accuracy=DRAWS.rough_accuracy), error=0.0)
        except SimulationError:
            return None
        periods = self._periods(policy.end)
        least = int(np.clip(DRAWS.plan_intervals // (len(periods) - 1), 1, DRAWS.period_intervals))
        pieces = np.r_[DRAWS.near_intervals, np.ones(len(periods), int)][: len(periods) - 1] * least
        mesh = Mesh.plain(periods, model.earliest_end < model.latest_end).split(pieces)
        start = replace(start, mesh=replace(mesh, hold=self._hold), warm=True)
        if self._last is None or self._last.scaling.model.equations is not model.equations:
            return start
        return _with_multipliers_of(start, self._last, self._hold)


def worst_cases(points: Draws, outcomes: Outcomes, share: float) -> Draws:
    """The estimate, and those points of the ellipsoid through the others that come nearest to a limit, within
    this first share of the time or at the end. Margins are taken as linear on each side of each axis."""
    constraints = points.model.definition.constraints.values()
    guarded = (np.arange(DRAWS.cells) < share * DRAWS.cells)[:, None] | np.array(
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
        if lengths[place] > ALLOWED_VIOLATION and len(directions) < DRAWS.worst_cases:
            direction = slopes[:, place] / lengths[place]
            if all(direction @ other < DRAWS.same_direction for other in directions):
                directions.append(direction)
                stretches.append(min(1 + DRAWS.cheap_margin / lengths[place], DRAWS.most_stretch))
    mixes = np.array([np.zeros(len(points) - 1), *directions]) * np.array([0, *stretches])[:, None]

    def mixed(values: Array) -> Array:
        """In logarithms if it can be, so that what is positive stays so."""
        if (values > 0).all():
            return values[0] * np.exp(mixes @ np.log(values[1:] / values[0]))
        return (values[0] + mixes @ (values[1:] - values[0])).clip(values.min(), values.max())

    return Draws(points.definition, {name: mixed(values) for name, values in points.columns.items()})


def _with_multipliers_of(start: Iterate, last: Iterate, shift: float) -> Iterate:
    """Those of a solution that began so much earlier, in the start's units. They halve the iterations."""
    old, new, then = last.scaling, start.scaling, last.at(start.times + shift)
    ratio = old.objective_size / new.objective_size
    paths = ratio * new.time_unit / old.time_unit * new.path_sizes / old.path_sizes
    return replace(
        start,
        costates=then.costates * ratio * new.slope(start.states) / old.slope(then.states),
        path_multipliers=then.path_multipliers * paths,
        row_multipliers=last.row_multipliers * ratio * new.row_sizes / old.row_sizes,
    )
