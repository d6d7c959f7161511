"""The best plan, also when a limit is already lost: then, the cheapest of those that pass it least."""

import logging
import math
from dataclasses import replace

import numpy as np

from ocp.model.bolza import bolza_of
from ocp.planning.tuning import PLANNING
from ocp.problem.definition import Name
from ocp.search.candidate import Candidate, Status
from ocp.search.guesses import bounded_policy, horizons
from ocp.search.infeasibility import excess_at_start
from ocp.search.request import Request
from ocp.search.search import search
from ocp.simulation.draws.outcomes import Outcomes
from ocp.simulation.draws.table import Draws
from ocp.simulation.draws.tuning import SIMULATION
from ocp.simulation.limits import ALLOWED_VIOLATION
from ocp.transforms.limits import least_slack, loosened_for_a_time

log = logging.getLogger(__name__)


def best_or_least_passing(
    request: Request, earlier: Candidate | None, iterations: float = math.inf
) -> Candidate:
    """With its outcomes. If no policy keeps the limits, its status is `infeasible`; the search for the one
    that passes them least may then take so many iterations."""

    def best(start: Candidate | None) -> Candidate:
        found = search(request, start)
        return found if found.outcomes else request.in_all_draws(found)

    # To find that a problem is infeasible takes long. So the search waits if some limit looks lost: if
    # neither all effort nor none keeps it.
    extremes = _extremes(request) if limits(request.draws) else []
    counts = [_passed(request, each).sum(axis=0) for each in extremes]
    found = None if counts and (np.min(counts, axis=0) > request.allowance).any() else best(earlier)
    if found and (request.is_served_by(found) or request.clock.expired or not extremes):
        return found
    closest = _least_passing(request, extremes, iterations)
    if _has_room(request, closest):
        found = found or best(earlier)
        return found if request.is_served_by(found) else best(closest)
    allowed = replace(request, draws=_allowing(request, closest), risk=None)
    cheapest = search(allowed, earlier) if earlier else None
    if not (cheapest and cheapest.is_optimal):
        cheapest = search(allowed, guess=allowed.in_all_draws(closest, SIMULATION.rough_accuracy))
    plan = request.in_all_draws(cheapest) if cheapest.is_optimal else closest
    if request.is_served_by(plan):  # it passes them by less than any optimum may
        return plan if plan.is_optimal else best(plan)
    assert plan.outcomes is not None
    cost = ", and is the cheapest that does" if cheapest.is_optimal else "; its cost is not optimised"
    notes = (
        f"This one passes it least{cost}.",
        f"It passes {'; '.join(_breaches(request.draws, plan.outcomes))}.",
    )
    policies = "no schedule that was found on these levels" if request.levels else "no policy"
    headline = f"A limit is already lost: {policies} keeps it from today on"
    return replace(plan, status=Status.INFEASIBLE, headline=headline, cause=None, notes=notes, details={})


def limits(draws: Draws) -> list[str]:
    """The constraints that can be passed: all but the controls' bounds and the compartments' floors."""
    equations = draws.model.equations
    bounds = {equations.path_names[limit.path] for limit in equations.control_limits}
    return [
        name
        for name, entry in draws.definition.constraints.items()
        if name not in bounds and not (isinstance(entry.left, Name) and name == f"{entry.left.name} >= 0")
    ]


def sizes_of(draws: Draws, outcomes: Outcomes) -> dict[str, float]:
    sizes = dict(zip(outcomes.names, np.nanmedian(outcomes.sizes, axis=0).tolist(), strict=True))
    return {name: sizes[name] for name in limits(draws)}


def _extremes(request: Request) -> list[Candidate]:
    """The policies that keep every control at the same end of its range, or of its levels."""
    model, levels, found = request.draws.model, request.stated.get("levels", {}), []
    for share, pick in [(1.0, max), (0.0, min)]:
        ends = zip(model.symbols.control_names, model.control_range.at(share), strict=True)
        values = np.array([pick(levels.get(name, [end])) for name, end in ends])
        policy = bounded_policy(
            model,
            lambda times: np.tile(values, (len(times), 1)),  # noqa: B023
            model.typical_chosen,
            horizons(model)[1],
            request.hold,
            inset=0.0,
        )
        extreme = request.in_all_draws(Candidate.given(model, policy.simplified()))
        if extreme.outcomes and not (len(extreme.outcomes.failed) or extreme.outcomes.negative.any()):
            found.append(extreme)
            if _has_room(request, extreme):
                break
    return found


def _passed(request: Request, found: Candidate) -> np.ndarray:
    """[draw, constraint]: whether it is broken, or else comes so near that a solver has no solution. That
    keeps a little short of a limit at which the equations have a kink."""
    outcomes, equations = found.outcomes, request.draws.model.equations
    assert outcomes is not None
    kinks = dict(zip(equations.path_names, bolza_of(equations).settles_kink, strict=False))
    short = np.array([kinks.get(name, False) for name in outcomes.names]) * request.tolerance / 2
    at_start = excess_at_start(request.draws) / outcomes.sizes
    most = np.where(at_start > 0, at_start, -short) + 10 * SIMULATION.accuracy
    return outcomes.profiles.max(axis=1) / outcomes.sizes > np.minimum(most, ALLOWED_VIOLATION)


def _has_room(request: Request, found: Candidate) -> bool:
    return request.is_served_by(found) and _passed(request, found).any(axis=1).sum() <= request.allowance


def _passing(found: Candidate) -> float:
    """The sum, over the constraints, of the worst draw's violation."""
    assert found.outcomes is not None
    return float(np.nan_to_num(found.outcomes.violations.max(axis=0), nan=np.inf).sum())


def _margin(request: Request) -> float:
    return min(PLANNING.lost_margin * request.tolerance, PLANNING.most_lost_margin)


def _least_passing(request: Request, extremes: list[Candidate], iterations: float) -> Candidate:
    """Where a limit is lost, all effort at once is usually the best that can be done. It is also back within
    the limit first, so another policy must pass it by less to be preferred."""
    draws, extreme = request.draws, min(extremes, key=_passing)
    assert extreme.outcomes is not None and extreme.policy is not None
    unavoidable = (excess_at_start(draws) / extreme.outcomes.sizes).max(axis=0).sum()
    if _passing(extreme) <= unavoidable + _margin(request):
        return extreme
    log.info("Looking for the policy that passes the limits least")
    weight = PLANNING.duration_weight / extreme.policy.end
    relaxed = least_slack(
        draws.definition, sizes_of(draws, extreme.outcomes), moves=False, duration_weight=weight
    )
    with request.clock.at_most(iterations):
        found = search(replace(request, draws=draws.transformed(relaxed), strategy=None, risk=None))
    if not found.is_optimal or found.policy is None:
        return extreme
    policy = replace(found.policy, chosen=found.policy.chosen[: len(draws.definition.chosen)])
    closest = request.in_all_draws(replace(Candidate.given(draws.model, policy), method=found.method))
    return closest if _passing(closest) < _passing(extreme) - ALLOWED_VIOLATION else extreme


def _allowing(request: Request, closest: Candidate) -> Draws:
    """Each draw may pass its limits by as much as it does under the closest policy, and for as long."""
    draws, policy, outcomes, margin = request.draws, closest.policy, closest.outcomes, _margin(request)
    assert policy is not None and outcomes is not None
    places = {name: outcomes.names.index(name) for name in limits(draws)}
    paths = [place for name, place in places.items() if draws.definition.constraints[name].path]

    def near(simulated: Outcomes) -> np.ndarray:
        """A draw that comes within a quarter of the margin leaves a solver no room either."""
        return simulated.profiles > -margin / 4 * outcomes.sizes[:, None]

    def share_until_back(simulated: Outcomes) -> float:
        return (
            np.flatnonzero(near(simulated)[..., paths].any(axis=(0, 2))).max(initial=0) + 1
        ) / SIMULATION.cells

    # A second look at the stretch before it is back finds that time far more finely.
    back = policy.end * share_until_back(outcomes)
    back *= share_until_back(request.simulate(policy.between(0, back), SIMULATION.rough_accuracy))
    slacks = np.where(near(outcomes).any(axis=1), outcomes.excess + margin * outcomes.sizes, 0)
    amounts = {name: f"(passed) {name}" for name in places}
    definition = loosened_for_a_time(draws.definition, amounts, "<", back * PLANNING.lost_time, moves=False)
    return draws.transformed(definition, {amounts[name]: slacks[:, place] for name, place in places.items()})


def _breaches(draws: Draws, outcomes: Outcomes) -> list[str]:
    """A phrase for each constraint that is broken: by how much, and in which draws, the worst first."""
    phrases = []
    for name, violations, excess in zip(
        outcomes.names, outcomes.violations.T, outcomes.excess.T, strict=True
    ):
        if count := int((violations > ALLOWED_VIOLATION).sum()):
            worst = np.argsort(-violations, kind="stable")[:count]
            amount = f"{excess[worst[0]]:.4g} ({violations[worst[0]]:.2%} of its size)"
            where = f" in {count:,} of {len(draws):,} draws: {draws.named(worst)}" if len(draws) > 1 else ""
            phrases.append(f"'{name}' by {'up to ' if count > 1 else ''}{amount}{where}")
    return phrases
