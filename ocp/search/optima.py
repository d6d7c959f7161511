"""The search for every local optimum: many starts, each solved in full, on all cores."""

from collections.abc import Callable, Sequence
from concurrent.futures import as_completed
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from ocp.model.clock import Clock
from ocp.model.simulator import Policy, SimulationError, simulate
from ocp.problem.definition import Definition
from ocp.search.attempt import attempted, confirmed
from ocp.search.candidate import Candidate, Grade, Status
from ocp.search.guesses import Guess, constant_guesses, varied_guesses
from ocp.search.job import Job, Method
from ocp.search.search import best_policy
from ocp.search.tuning import SEARCH
from ocp.search.workers import local_executor
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.starts import start_from_run


@dataclass(frozen=True)
class Optima:
    verified: list[Candidate]  # best first
    unverified: list[Candidate]
    by_method: list[list[Candidate]]  # each verified one, by the further methods


def all_optima(job: Job, further_methods: Sequence[Method], seed: int, jobs: int | None) -> Optima:
    task, starts = _Task(job.definition, job.method, job.tolerance, job.clock.seconds), _starts(job, seed)
    # An optimum that costs nothing is found only to within a trace of what the starts cost.
    costs = (abs(guess.run.totals_so_far().costs[-1, -1].sum()) for guess, _ in starts)
    same = partial(_same, job.definition, 1e-9 * max(costs, default=0))
    with local_executor(jobs) as executor:

        def run(label: str, work: Sequence[Callable[[], Candidate]]) -> list[Candidate]:
            futures = [executor.submit(entry) for entry in work]
            for done, _ in enumerate(as_completed(futures), 1):
                job.clock.report(f"{label}: {done} of {len(futures)}")
            return [future.result() for future in futures]

        found = run(
            "starts solved", [partial(task.from_policy, guess.policy, name) for guess, name in starts]
        )
        if not any(entry.is_optimal for entry in found):
            found += run("looking for the cause", [task.thoroughly])
        optima = _distinct([entry for entry in found if entry.is_optimal], same)
        others = [replace(task, method=method) for method in further_methods]
        again = iter(
            run("other methods", [partial(other.from_optimum, each) for each in optima for other in others])
        )
    # A start that fails on its way to a known optimum, or before it has a policy, says nothing new.
    doubtful = _distinct([entry for entry in found if entry.rank.grade is Grade.NEARLY_FEASIBLE], same)
    unverified = [entry for entry in doubtful if not any(same(entry, optimum) for optimum in optima)]
    by_method = [list(islice(again, len(others))) for _ in optima]
    return Optima(optima, unverified if optima or unverified else found[-1:], by_method)


def _starts(job: Job, seed: int) -> list[tuple[Guess, str | None]]:
    model, starts = job.model, []
    with np.errstate(all="ignore"):
        for name, strategy in model.definition.strategies.items():
            if strategy.guess or strategy.end:
                starts += [(guess, name) for guess in constant_guesses(model, job.clock, name)[:1]]
        guesses = [*constant_guesses(model, job.clock), *varied_guesses(model, job.clock, seed)]
    return [*starts, *((guess, None) for guess in guesses)]


@dataclass(frozen=True)
class _Task:
    """What a worker needs to know."""

    definition: Definition
    method: Method
    tolerance: float
    time_limit: float

    def _job(self) -> Job:
        return Job.of(self.definition, self.method, self.tolerance, Clock(self.time_limit))

    def from_policy(self, policy: Policy, strategy: str | None) -> Candidate:
        job = self._job()
        try:
            start = start_from_run(simulate(job.model, policy, 6, 1e-6))
        except SimulationError:
            start = None
        return self._attempt(job, start, strategy)

    def from_optimum(self, optimum: Candidate) -> Candidate:
        job = self._job()
        return self._attempt(job, job.resumed(optimum), optimum.strategy)

    def _attempt(self, job: Job, start: Iterate | None, strategy: str | None) -> Candidate:
        if start is None:
            return Candidate(Status.FAILED, "This start could not be simulated.")
        return replace(confirmed(job, attempted(job.direct, start, strategy)), seconds=job.clock.elapsed)

    def thoroughly(self) -> Candidate:
        return best_policy(self._job())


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
