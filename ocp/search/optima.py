"""The search for every local optimum.

It begins with the search of `solve`, so it never does worse. Then each further start is followed only until
it is seen to lead to an optimum that is already known. If that is slow, it is spread over the cores.
"""

import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ocp.model.model import Model
from ocp.problem.definition import Definition
from ocp.runtime.clock import Clock
from ocp.runtime.deadline import Overdue
from ocp.search.attempt import Attempt, Rival, attempted, confirmed
from ocp.search.candidate import Candidate, Grade, Status
from ocp.search.guesses import Guess
from ocp.search.job import Job, Method
from ocp.search.search import out_of_time, searched
from ocp.search.tuning import SEARCH
from ocp.simulation.cvodes import SimulationError, simulate
from ocp.simulation.policy import Policy
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.starts import start_from_run

log = logging.getLogger(__name__)

Task = Callable[[Job], Candidate | None]


@dataclass(frozen=True)
class Optima:
    verified: list[Candidate]  # best first
    unverified: list[Candidate]
    by_method: list[list[Candidate]]  # each verified one, by the further methods


def all_optima(job: Job, further_methods: Sequence[Method], seed: int, jobs: int | None) -> Optima:
    search, best = searched(job.direct, keeps_all=True)
    found, guesses = [*search.found, best], []
    if best.status is not Status.INFEASIBLE:
        with suppress(Overdue):
            guesses = search.untried(seed)
    tasks = [partial(_from_guess, guess.policy, search.rivals) for guess in guesses]
    found += filter(None, _run(search.job, "starts", tasks, jobs))

    same = partial(_same, job.definition, _negligible(search.constants))
    optima = _distinct([entry for entry in found if entry.is_optimal], same)
    confirmations = [confirmed(replace(search.job, method=job.method), optimum) for optimum in optima]
    # A start that fails on its way to a known optimum, or before it has a policy, says nothing new.
    doubtful = _distinct([entry for entry in found if entry.rank.grade is Grade.NEARLY_FEASIBLE], same)
    unverified = [entry for entry in doubtful if not any(same(entry, optimum) for optimum in optima)]
    unverified += [entry for entry in confirmations if not entry.is_optimal]
    verified = [entry for entry in confirmations if entry.is_optimal]

    tasks = [partial(_by_method, method, optimum) for optimum in verified for method in further_methods]
    again = (entry or out_of_time(job.clock) for entry in _run(search.job, "other methods", tasks, jobs))
    by_method = [list(islice(again, len(further_methods))) for _ in verified]
    return Optima(verified, unverified if verified or unverified else [best], by_method)


def _from_guess(policy: Policy, known: list[Rival], job: Job) -> Candidate | None:
    try:
        run = simulate(job.model, policy, SEARCH.guess_segments // 3, SEARCH.guess_accuracy)
    except SimulationError:
        return None
    start: Iterate = replace(start_from_run(run, intervals=SEARCH.screening_intervals), screening=True)
    attempt = Attempt(job, start)
    with job.clock.rationed(SEARCH.screening_iterations):
        attempt.advance()
    with job.clock.rationed(SEARCH.compared_iterations):
        return attempt.result(known, keeps_all=True)


def _by_method(method: Method, optimum: Candidate, job: Job) -> Candidate | None:
    job = Job.of(job.definition, method, job.tolerance, job.clock)
    start = job.direct.resumed(optimum)
    return None if start is None else confirmed(job, attempted(job.direct, start, optimum.strategy))


def _run(job: Job, label: str, tasks: Sequence[Task], jobs: int | None) -> list[Candidate | None]:
    """Each task's result. They are run here until it is clear that workers would pay for their start."""
    results: list[Candidate | None] = [None] * len(tasks)
    began = job.clock.elapsed
    for done, task in enumerate(tasks):
        remaining = (job.clock.elapsed - began) / max(done, 1) * (len(tasks) - done)
        if job.clock.expired:
            break
        if jobs != 1 and remaining > SEARCH.worth_workers and len(tasks) - done > 1:
            results[done:] = _in_workers(job, label, tasks[done:], jobs)
            break
        job.clock.report(f"{label}: {done + 1} of {len(tasks)}")
        results[done] = _timed(job, task)
    return results


def _timed(job: Job, task: Task) -> Candidate | None:
    began = job.clock.elapsed
    with suppress(Overdue):
        found = task(job)
        return found and replace(found, seconds=job.clock.elapsed - began)
    return None


def _in_workers(job: Job, label: str, tasks: Sequence[Task], jobs: int | None) -> list[Candidate | None]:
    from ocp.runtime.processes import local_executor

    left = job.clock.seconds - job.clock.elapsed
    remote = partial(
        _in_worker,
        _Remote(
            job.definition,
            job.model.definition,
            job.method,
            job.tolerance,
            job.clock.seconds,
            time.time() + left,
        ),
    )
    results: list[Candidate | None] = [None] * len(tasks)
    with local_executor(jobs) as executor, suppress(TimeoutError):
        futures = {executor.submit(remote, task): index for index, task in enumerate(tasks)}
        for done, future in enumerate(as_completed(futures, min(left + 1, 1e6)), 1):
            job.clock.report(f"{label}: {len(tasks) - done} to go")
            try:
                results[futures[future]] = future.result()
            except BrokenExecutor:
                log.info("A worker died, so its start is solved here")
                results[futures[future]] = _timed(job, tasks[futures[future]])
    return results


class _Remote(NamedTuple):
    """A job in a form that can be sent to a worker."""

    definition: Definition
    solved: Definition  # of its model
    method: Method
    tolerance: float
    seconds: float
    deadline: float  # by the wall clock


def _in_worker(remote: _Remote, task: Task) -> Candidate | None:
    clock = Clock(remote.seconds)
    clock.began -= remote.seconds - (remote.deadline - time.time()) if remote.seconds < np.inf else 0
    if clock.expired:
        return None
    with np.errstate(all="ignore"):
        return _timed(
            Job(remote.definition, Model(remote.solved), remote.method, remote.tolerance, clock), task
        )


def _negligible(guesses: list[Guess]) -> float:
    """An optimum that costs nothing is found only to within a trace of what the starts cost."""
    return 1e-9 * min((abs(guess.run.totals().costs.sum()) for guess in guesses), default=0)


def _distinct(candidates: list[Candidate], same: Callable[[Candidate, Candidate], bool]) -> list[Candidate]:
    """The best of each set of duplicates, best first."""
    kept: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda entry: entry.rank):
        twin = next((index for index, other in enumerate(kept) if same(candidate, other)), None)
        if twin is None:
            kept.append(candidate)
        elif kept[twin].strategy is None:
            kept[twin] = replace(kept[twin], strategy=candidate.strategy)
    return kept


def _same(definition: Definition, negligible: float, one: Candidate, other: Candidate) -> bool:
    """Nearly the same objective and, while both last, the same course: a flat end time is one optimum."""
    size = max(sum(map(abs, entry.costs.values())) for entry in (one, other))
    if abs((one.objective or 0) - (other.objective or 0)) > max(SEARCH.same_objective * size, negligible):
        return False
    times = np.linspace(0, min(one.end_time or 0, other.end_time or 0), 400)
    for name in definition.states:
        ours, theirs = (np.interp(times, entry.columns["t"], entry.columns[name]) for entry in (one, other))
        if np.abs(ours - theirs).mean() > SEARCH.same_course * np.abs([ours, theirs]).max():
            return False
    return True
