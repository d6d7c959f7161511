"""`ocp.compare`: a search for every local optimum."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import as_completed
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.model.simulator import Policy, SimulationError, simulate
from ocp.problem.problem import Problem
from ocp.results.comparison import Comparison
from ocp.results.solution import Solution
from ocp.search.attempt import Job, job_of, rank
from ocp.search.guesses import Guess, default_guesses, varied_guesses
from ocp.search.search import Search
from ocp.search.workers import local_executor
from ocp.solvers.stage import Stage

_SAME_OBJECTIVE = 1e-3
_SAME_COURSE = 0.05


def compare(
    problem: Problem,
    *,
    methods: Sequence[str] = (),
    plans: Mapping[str, Any] | None = None,
    baselines: bool = False,
    seed: int = 0,
    jobs: int | None = None,
    tolerance: float = 1e-5,
    time_limit: float = 120.0,
    progress: Callable[[str], None] | None = None,
) -> Comparison:
    """Search for local optima from the declared strategies and from varied starts, and rank them.

    methods: the first searches; each further one solves again from every optimum found.
    plans: policies, by name, to simulate and set beside the optima.
    baselines: add simple plans with the best optimum's mean effort.
    seed: of the varied starts. jobs: the number of processes; by default one for each core.
    time_limit: in seconds, for each start.
    """
    from ocp.studies.baselines import standard
    from ocp.studies.simulate import simulate as simulate_plan

    methods = list(dict.fromkeys([methods] if isinstance(methods, str) else methods))
    job = job_of(problem, next(iter(methods), None), tolerance, time_limit, progress)
    for method in methods[1:]:
        job_of(problem, method, tolerance, time_limit, None)  # to refuse a misspelt one now
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed: found {seed!r}; expected a whole number, 0 or more.")
    scored = {name: simulate_plan(problem, plan) for name, plan in (plans or {}).items()}
    task = _Task(problem, job.method, tolerance, time_limit)
    starts = _starts(job, seed)
    # An optimum that costs nothing is found only to within a trace of what the starts cost.
    negligible = 1e-9 * max(
        (abs(guess.run.totals_so_far()[0][-1, -1].sum()) for guess, _ in starts), default=0
    )
    with local_executor(jobs) as executor:

        def run(label: str, work: list[tuple[Any, ...]]) -> list[Solution]:
            futures = [executor.submit(*entry) for entry in work]
            for done, _ in enumerate(as_completed(futures), 1):
                job.clock.report(f"{label}: {done} of {len(futures)}")
            return [future.result() for future in futures]

        found = run("starts solved", [(task.from_policy, guess.policy, name) for guess, name in starts])
        if not any(solution.status == "optimal" for solution in found):
            found += run("looking for the cause", [(task.thoroughly,)])
        optima = _distinct([solution for solution in found if solution.status == "optimal"], negligible)
        others = [
            (replace(task, method=method).from_solution, optimum)
            for optimum in optima
            for method in methods[1:]
        ]
        again = iter(run("other methods", others))
    # So that an optimum's saved problem file leads to it again.
    optima[1:] = [
        replace(each, details=each.details | {"strategy": each.strategy}) if each.strategy else each
        for each in optima[1:]
    ]
    by_method = [list(islice(again, len(methods[1:]))) for _ in optima]
    # A start that fails on its way to a known optimum, or before it has a policy, says nothing new.
    doubtful = [entry for entry in found if entry.status != "optimal" and rank(entry)[0] < 2]
    unverified = [
        entry
        for entry in _distinct(doubtful, negligible)
        if not any(_same(entry, optimum, negligible) for optimum in optima)
    ]
    if not optima and not unverified:
        unverified = found[-1:]
    if baselines and optima:
        scored |= {name: simulate_plan(problem, plan) for name, plan in standard(optima[0]).items()}
    return Comparison(optima, unverified, by_method, scored)


def _starts(job: Job, seed: int) -> list[tuple[Guess, str | None]]:
    model, starts = job.model, []
    with np.errstate(all="ignore"):
        for name, strategy in model.definition.strategies.items():
            if strategy.guess or strategy.end:
                starts += [(guess, name) for guess in default_guesses(model, strategy)[:1]]
        guesses = [*default_guesses(model), *varied_guesses(model, seed)]
    return [*starts, *((guess, None) for guess in guesses)]


@dataclass(frozen=True)
class _Task:
    """What a worker needs to know."""

    problem: Problem
    method: str
    tolerance: float
    time_limit: float

    def _job(self) -> Job:
        return job_of(self.problem, self.method, self.tolerance, self.time_limit, None)

    def from_policy(self, policy: Policy, strategy: str | None) -> Solution:
        job, stage = self._job(), None
        with suppress(SimulationError):
            stage = Stage.of(simulate(job.model, policy, 6, 1e-6))
        return self._attempt(job, stage, strategy)

    def from_solution(self, earlier: Solution) -> Solution:
        job = self._job()
        return self._attempt(job, job.resumed(earlier), earlier.strategy)

    def _attempt(self, job: Job, stage: Stage | None, strategy: str | None) -> Solution:
        if stage is None:
            return Solution(self.problem, "failed", "This start could not be simulated.", self.method)
        return replace(Search(job).attempt(stage, strategy), seconds=job.clock.elapsed)

    def thoroughly(self) -> Solution:
        return Search(self._job()).best(None, None)


def _distinct(solutions: list[Solution], negligible: float) -> list[Solution]:
    """The best of each set of duplicates, best first."""
    kept: list[Solution] = []
    for solution in sorted(solutions, key=rank):
        twin = next((index for index, other in enumerate(kept) if _same(solution, other, negligible)), None)
        if twin is None:
            kept.append(solution)
        elif kept[twin].strategy is None:
            kept[twin] = replace(kept[twin], strategy=solution.strategy)
    return kept


def _same(one: Solution, other: Solution, negligible: float) -> bool:
    """Nearly the same objective and, while both last, the same course: a flat end time is one optimum."""
    size = max(sum(map(abs, entry.costs.values())) for entry in (one, other))
    if abs((one.objective or 0) - (other.objective or 0)) > max(_SAME_OBJECTIVE * size, negligible):
        return False
    times = np.linspace(0, min(one.end_time or 0, other.end_time or 0), 400)
    for name in one.problem._definition.states:
        courses = np.array(
            [np.interp(times, entry._columns["t"], entry._columns[name]) for entry in (one, other)]
        )
        if np.abs(courses[0] - courses[1]).mean() > _SAME_COURSE * np.abs(courses).max():
            return False
    return True
