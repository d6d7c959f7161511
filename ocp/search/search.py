"""The one search: from a Request to a Candidate.

One draw is the plain case, in which `multistart` solves the problem as it stands. More draws take `rounds`,
in each of which a few of them are solved in that way, as one problem.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from ocp.runtime.clock import Clock
from ocp.runtime.deadline import Overdue
from ocp.search.candidate import Candidate, Status, out_of_time, scored
from ocp.search.draws.risk import calibrated, tested
from ocp.search.draws.rounds import from_earlier, from_starts
from ocp.search.draws.summary import across, described, in_brief
from ocp.search.guesses import constant_guesses
from ocp.search.infeasibility import explained
from ocp.search.multistart import best_policy
from ocp.search.optima import all_optima, distinct
from ocp.search.request import Request
from ocp.search.schedules import on_schedule, scheduled, with_continuous_optimum
from ocp.simulation.policy import Policy


def best(request: Request, earlier: Candidate | None = None) -> Candidate:
    """The best policy, with all that a result says of it. An `earlier` one leads to the optimum near it."""

    def find(guess: Candidate | None) -> list[Candidate]:
        return [calibrated(request, partial(search, guess=guess), earlier)]

    return _answers(request, find)[0]


def every(request: Request) -> list[Candidate]:
    """Each local optimum, the best first, and then what was not verified."""

    def find(guess: Candidate | None) -> list[Candidate]:
        optima = distinct(_optima(request, None, guess, widely=True), request.draws.definition)
        return [
            calibrated(request, search, each) if request.confidence and each.policy else each
            for each in optima
        ]

    return _answers(request, find)


def simulated(request: Request, policy: Policy) -> Candidate:
    """A given policy, with its violations as they are."""
    draws = request.draws
    with request.running():
        if request.samples is None:
            found = scored(draws.model, policy)
        elif len((outcomes := request.simulate(policy)).failed):
            advice = (
                "Look for a value at which a rate or a cost is no finite number, and narrow the prior or "
                "delete the row."
            )
            headline = f"The integrator could not follow this policy in {draws.named(outcomes.failed)}"
            found = Candidate(Status.FAILED, headline, notes=(advice,))
        else:
            headline = f"The policy was simulated in {len(draws):,} draws"
            found = Candidate(Status.SIMULATED, headline, policy=policy, outcomes=outcomes)
            found = across(draws, described(request, found))
    # A strategy is a name for an optimum, and a plan is not one.
    return replace(found, strategy=None, method="simulation", seconds=request.clock.elapsed)


def search(request: Request, earlier: Candidate | None = None, guess: Candidate | None = None) -> Candidate:
    """The bare result. Across draws it has their outcomes, but its other numbers are those of the few draws
    that it was solved on. `guess` is the best guess's optimum, if that is known already."""
    return _optima(request, earlier, guess, widely=False)[0]


def _optima(
    request: Request, earlier: Candidate | None, guess: Candidate | None, widely: bool
) -> list[Candidate]:
    if len(request.draws) == 1:
        job = request.job(request.draws.definition_of(0))
        found = all_optima(job, request) if widely else [best_policy(job, request.strategy, earlier)]
        found = [replace(scheduled(job, each, request), method=job.method) for each in found]
    elif earlier is not None:
        found = [from_earlier(request, earlier)]
    else:
        found = from_starts(request, _first(request, guess or _for_best_guess(request)), widely)
    return [on_schedule(each, request) for each in found]


def _for_best_guess(request: Request) -> Candidate:
    alone = replace(request, draws=replace(request.draws, columns={}, added={}, weights=None))
    return request.in_all_draws(search(alone))


def _first(request: Request, guess: Candidate) -> Candidate:
    """A policy that shows which draws are extreme: failing the best guess's, a promising constant one."""
    if guess.policy is None and (constants := constant_guesses(request.draws.model, request.clock)):
        constant = scored(request.draws.model, constants[0].policy)
        return request.in_all_draws(constant) if constant.policy else guess
    return guess


def _answers(request: Request, find: Callable[[Candidate | None], list[Candidate]]) -> list[Candidate]:
    guess = None
    with request.running():
        try:
            request.clock.report("building the model")
            guess = _for_best_guess(request) if request.samples else None
            stated, found = request.stated, find(guess)
        except Overdue:
            stated, found = {}, [replace(out_of_time(request.clock), method=request.method or "collocation")]
        if guess and guess.outcomes:
            stated["best_guess"] = in_brief(guess.outcomes) | {"strategy": guess.strategy}
        answers = [_concluded(request, each) for each in found]
    return [replace(each, details=each.details | stated, seconds=request.clock.elapsed) for each in answers]


def _concluded(request: Request, found: Candidate) -> Candidate:
    with suppress(Overdue):
        if found.status is Status.INFEASIBLE:
            found = explained(request, found, search)
        if not request.samples:
            remarks = partial(_continuous_objective, request, found, request.clock.elapsed)
            return replace(found, remarks=remarks) if request.hold or request.euler else found
        found = found if found.outcomes else request.in_all_draws(found)
    return (
        across(request.draws, described(request, tested(request, found, search)))
        if request.samples
        else found
    )


def _continuous_objective(request: Request, found: Candidate, spent: float) -> dict[str, Any]:
    """As a detail, if it is found in the time that the search had left."""
    request = replace(request, clock=Clock(request.clock.seconds, spent=spent))
    with request.running(), suppress(Overdue):
        return with_continuous_optimum(replace(found, details={}), request).details
    return {}
