"""The search for every local optimum.

It begins with the search of `solve`, so it never does worse. Then each further start is followed only until
it is seen to lead to an optimum that is already known.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ocp.problem.definition import Definition
from ocp.runtime.deadline import Overdue
from ocp.search.attempt import Attempt, Incumbent, confirmed, with_iterate
from ocp.search.candidate import Candidate, Grade, Status
from ocp.search.job import Job
from ocp.search.multistart import searched
from ocp.search.request import Request
from ocp.search.tuning import SEARCH
from ocp.simulation.cvodes import SimulationError, simulate
from ocp.simulation.policy import Policy
from ocp.solvers.nlp.starts import start_from_run


def all_optima(job: Job, request: Request) -> list[Candidate]:
    """Those of the request's strategy, if it names one. The best comes first, and unverified ones last."""
    starts, best = searched(job.direct, request.strategy, keeps_all=True)
    found = [*starts.found, best]
    if best.status is not Status.INFEASIBLE:
        with suppress(Overdue):
            guesses = starts.untried(request.seed)
            tasks = [partial(_from_guess, starts.job, each.policy, starts.incumbents) for each in guesses]
            found += filter(None, (each for _, each in request.workers.map(tasks, job.clock, "starts")))
    # An optimum that costs nothing is found only to within a trace of what the starts cost.
    negligible = 1e-9 * min((abs(each.run.totals().costs.sum()) for each in starts.constants), default=0)
    # A start that fails before it has a policy, or far from the constraints, says nothing new.
    found = [
        each for each in found if each.rank.grade < Grade.BROKEN and request.strategy in (None, each.strategy)
    ]
    confirming = replace(starts.job, method=job.method)
    optima = [with_iterate(starts.job, each) for each in distinct(found, job.definition, negligible)]
    return [confirmed(confirming, each) for each in optima] or [best]


def _from_guess(job: Job, policy: Policy, known: list[Incumbent]) -> Candidate | None:
    with suppress(SimulationError, Overdue):
        if job.clock.expired:
            return None
        run = simulate(job.model, policy, SEARCH.guess_segments // 3, SEARCH.guess_accuracy)
        attempt = Attempt(
            job, replace(start_from_run(run, intervals=SEARCH.screening_intervals), screening=True)
        )
        with job.clock.at_most(SEARCH.screening_iterations):
            attempt.advance()
        with job.clock.at_most(SEARCH.compared_iterations):
            return attempt.result(known, keeps_all=True)
    return None


def distinct(candidates: list[Candidate], definition: Definition, negligible: float = 0.0) -> list[Candidate]:
    """The best of each set of duplicates, best first."""
    kept: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda each: each.rank):
        twins = (place for place, other in enumerate(kept) if _same(candidate, other, definition, negligible))
        if (twin := next(twins, None)) is None:
            kept.append(candidate)
        elif kept[twin].strategy is None:
            kept[twin] = replace(kept[twin], strategy=candidate.strategy)
    return kept


def _same(one: Candidate, other: Candidate, definition: Definition, negligible: float) -> bool:
    """Nearly the same objective and, while both last, the same course: a flat end time is one optimum."""
    if one.policy is None or other.policy is None:
        return one.policy is other.policy
    size = max(sum(map(abs, each.costs.values())) for each in (one, other))
    if abs(one.score - other.score) > max(SEARCH.same_objective * size, negligible):
        return False
    times = np.linspace(0, min(one.policy.end, other.policy.end), 400)
    for name in definition.states:
        ours, theirs = (each.course(name, times) for each in (one, other))
        if np.abs(ours - theirs).mean() > SEARCH.same_course * np.abs([ours, theirs]).max():
            return False
    return True
