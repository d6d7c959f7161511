"""The plan for the future that is left, also when a limit is already lost."""

from dataclasses import replace

import numpy as np

from ocp.search.candidate import Candidate, Status
from ocp.search.draws.draws import Draws
from ocp.search.draws.elastic import allowing, out_of_reach, sizes_of
from ocp.search.draws.outcomes import Outcomes
from ocp.search.draws.robust import breaches, is_past_a_limit, rescue, tried
from ocp.search.draws.rounds import Rounds
from ocp.search.draws.solving import Settings, Tried
from ocp.search.draws.tuning import DRAWS
from ocp.search.guesses import graded, horizons
from ocp.search.tuning import SEARCH
from ocp.simulation.limits import ALLOWED_VIOLATION
from ocp.simulation.policy import Policy


def replanned(draws: Draws, settings: Settings) -> Tried:
    """The best policy for all the draws. If none keeps the limits, the best of those that pass them least,
    with the status `infeasible`."""
    rounds, end = Rounds(draws, settings), horizons(draws.model)[1]
    extreme = best_extreme(draws, settings, end, moves=False)
    best, first = None, extreme
    if extreme is None or not is_past_a_limit(draws, extreme, rounds.allowance):
        first = tried(
            draws, settings, settings.solved(settings.job(draws.definition), None), DRAWS.rough_accuracy
        )
        best = first if first.outcomes is None else rounds.best(first)
        served = best.outcomes is not None and best.outcomes.broken.sum() <= rounds.allowance
        if served or first.outcomes is None or settings.simulate.clock.expired:
            return best
    assert first is not None
    rescues = [
        each for each in (extreme, rescue(draws, replace(settings, risk=0), first, moves=False)) if each
    ]
    if not rescues:
        return best or first
    # Of two that pass the limits alike, the extreme one is back within them first.
    least = min(passing(each.outcomes) for each in rescues)
    closest = next(each for each in rescues if passing(each.outcomes) <= least + ALLOWED_VIOLATION)
    assert closest.policy is not None and closest.outcomes is not None
    if closest.outcomes.broken.sum() <= rounds.allowance:
        return Rounds(draws, settings).best(closest)
    margin = DRAWS.lost_margin * settings.tolerance
    allowed = allowing(draws, closest.policy, closest.outcomes, margin, settings.hold, moves=False)
    loosened = Rounds(allowed, replace(settings, risk=0))
    best = loosened.best(
        replace(closest, outcomes=settings.simulate(allowed, closest.policy, DRAWS.rough_accuracy))
    )
    if best.found.is_optimal and best.policy is not None:
        closest = replace(best, outcomes=settings.simulate(draws, best.policy))
    assert closest.outcomes is not None
    message = (
        f"A limit is already lost: no policy keeps it from today on. This one passes it least"
        f"{', and is the cheapest that does' if best.found.is_optimal else '; its cost is not optimised'}. "
        f"It passes {'; '.join(breaches(draws, closest.outcomes))}."
    )
    return replace(
        closest, found=replace(closest.found, status=Status.INFEASIBLE, message=message, details={})
    )


def best_extreme(
    draws: Draws, settings: Settings, end: float, moves: bool, accuracy: float = DRAWS.accuracy
) -> Tried | None:
    """Of the policies that keep every control at the same end of its range, the one that passes the limits
    least. Where a limit is lost, all effort at once is usually the best that can be done."""
    model, found = draws.model, []
    times = graded(end, 5 * model.time_scale, SEARCH.guess_segments)
    for level in (1.0, 0.0):
        controls = np.tile(model.control_range.at(level), (len(times), 1))
        policy = Policy(times, controls, model.typical_chosen)
        outcomes = settings.simulate(draws, policy, accuracy)
        if moves and outcomes.broken.any() and not len(outcomes.failed):
            outcomes = settings.simulate(out_of_reach(draws, sizes_of(draws, outcomes)), policy, accuracy)
        if not len(outcomes.failed) and not outcomes.negative.any():
            found.append(Tried(Candidate(Status.SIMULATED, "", sign=model.sign), policy, outcomes))
            if not outcomes.broken.any():
                break
    return min(found, key=lambda each: passing(each.outcomes), default=None)


def passing(outcomes: Outcomes | None) -> float:
    """The sum, over the constraints, of the worst draw's violation."""
    return (
        np.inf
        if outcomes is None
        else float(np.nan_to_num(outcomes.violations.max(axis=0), nan=np.inf).sum())
    )
