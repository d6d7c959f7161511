"""`ocp.solve`: the best verified optimum among a problem's strategies."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice
from numbers import Real

import numpy as np

from ocp.errors import InputError, did_you_mean
from ocp.model.bolza import bolza_of
from ocp.model.model import Model
from ocp.problem.problem import Problem
from ocp.solution import Solution
from ocp.solvers.collocation import Stage
from ocp.solvers.guess import Guess, default_guesses, varied_guesses
from ocp.solvers.ipopt import Clock
from ocp.studies.attempt import METHODS, Job, cold, rank

# With this many live states for each control, eliminating the states is quicker than solving for them.
_LARGE = 24
_MOST_RETRIES = 4


def solve(
    problem: Problem,
    *,
    method: str | None = None,
    strategy: str | None = None,
    tolerance: float = 1e-5,
    start: Solution | None = None,
    hold: float | None = None,
    levels: Mapping[str, Sequence[float]] | None = None,
    euler: float | None = None,
    time_limit: float = 120.0,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Find an optimal policy and verify it by simulation. Look at the result's `status`.

    method: "collocation", "shooting" or "adjoint"; by default collocation, or adjoint for a large model.
    strategy: the declared strategy whose optimum is wanted; by default the best of them.
    tolerance: the relative accuracy of the objective.
    start: an earlier solution to continue from, which leads to the optimum near it.
    hold: keep the controls constant over periods of this length.
    levels: with `hold`, the only values that each named control may take.
    euler: solve the discrete problem with explicit Euler steps of this length.
    time_limit: in seconds. progress: called with a line of text at each step.
    """
    job = job_of(problem, method, tolerance, time_limit, progress)
    strategies = problem._definition.strategies
    if strategy is not None and strategy not in strategies:
        raise InputError(f"{problem._definition.source}: there is no strategy '{strategy}'. {did_you_mean(str(strategy), strategies)}")
    if start is not None and not (isinstance(start, Solution) and start._columns):
        raise InputError("start: expected a Solution that holds a policy, from ocp.solve, ocp.simulate or ocp.read.")
    with job.clock.watching(), np.errstate(all="ignore"):
        if hold is None and levels is None and euler is None:
            solution = optimum(job, strategy, start)
        else:
            from ocp.studies.schedules import scheduled

            solution = scheduled(job, lambda: optimum(job, strategy, start), hold, levels, euler)
    return replace(solution, seconds=job.clock.elapsed)


def job_of(
    problem: Problem, method: str | None, tolerance: float, time_limit: float, progress: Callable[[str], None] | None
) -> Job:
    """Checks the arguments that all studies share."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem: found {type(problem).__name__}; expected a Problem, from ocp.load or ocp.Problem.")
    if method is not None and method not in METHODS:
        raise InputError(f"method: there is no method '{method}'. {did_you_mean(str(method), METHODS)}")
    if not (isinstance(tolerance, Real) and 1e-9 <= tolerance <= 0.1):
        raise InputError(f"tolerance: found {tolerance!r}; expected a number from 1e-9 to 0.1.")
    if not (isinstance(time_limit, Real) and 0 < time_limit <= math.inf):
        raise InputError(f"time_limit: found {time_limit!r}; expected a positive number of seconds.")
    clock, definition = Clock(time_limit, progress), problem._definition
    model = Model(definition)
    if not definition.costs:
        raise InputError(f"{definition.source}: there is no objective. Add [minimize] or [maximize], or simulate the problem.")
    if not (model.symbols.control_names or definition.chosen or model.earliest_end < model.latest_end):
        raise InputError(f"{definition.source}: there is nothing to optimise. Give a control a range, as in {{ min = 0, max = 1 }}, or simulate the problem.")
    live = int(bolza_of(model.equations).live.sum())
    large = live >= _LARGE and live >= 4 * len(model.symbols.control_names)
    return Job(problem, model, method or ("adjoint" if large else "collocation"), tolerance, clock)


def optimum(job: Job, strategy: str | None, start: Solution | None) -> Solution:
    found: list[Solution] = []

    def search(name: str | None, starts: Iterable[Stage], insist: bool) -> None:
        """Until an optimum turns up, which must be the strategy's own if we `insist`."""
        failures = 0
        for stage in starts:
            solution = job.attempt(stage)
            if name and job.model.definition.strategies[name].when is None and solution.strategy is None:
                solution = replace(solution, strategy=name)
            found.append(solution)
            failures += solution.status != "optimal"
            done = solution.status == "optimal" and (solution.strategy == name or not insist)
            if done or failures >= _MOST_RETRIES + 4 * insist or job.clock.expired:
                return
            if failures == 1 and solution.status != "optimal" and not any(rank(other)[0] < 2 for other in found):
                from ocp.studies.infeasibility import diagnose

                if verdict := diagnose(job):
                    found.append(verdict)
                    return

    def settled() -> bool:
        wanted = (entry.status == "optimal" and strategy in (None, entry.strategy) for entry in found)
        return any(wanted) or any(entry.status == "infeasible" for entry in found) or job.clock.expired

    if start is not None and (stage := job.resumed(start)):
        search(strategy, [stage], insist=False)
    if not (found and settled()):
        declared = job.model.definition.strategies
        for name in [strategy] if strategy else declared or [None]:
            unguided = name is not None and not declared[name].guess and declared[name].end is None
            if not any(entry.status == "infeasible" or (entry.status == "optimal" and name and entry.strategy == name) for entry in found):
                search(name, (cold(guess.run) for guess in _guesses(job.model, name)), bool(strategy) or unguided)
    return _best(job, strategy, found)


def _guesses(model: Model, strategy: str | None) -> Iterator[Guess]:
    def lazily() -> Iterator[Iterable[Guess]]:
        if strategy and ((entry := model.definition.strategies[strategy]).guess or entry.end is not None):
            yield default_guesses(model, entry)
        yield default_guesses(model)
        yield islice(varied_guesses(model, seed=0), 8)

    return chain.from_iterable(lazily())


def _best(job: Job, strategy: str | None, found: list[Solution]) -> Solution:
    for solution in found:
        if solution.status == "infeasible":
            return solution
    if not found:
        message = "No policy was found: no simple policy could be simulated to the end. Look for a state that grows without bound or a rate that is no number, or give a guess under [strategies]."
        return Solution(job.problem, "failed", message, job.method)
    wanted = [solution for solution in found if strategy in (None, solution.strategy)]
    best = min(wanted or found, key=rank)
    if not wanted and best.status == "optimal":
        other = f"'{best.strategy}'" if best.strategy else "an optimum of no declared strategy"
        message = f"No optimum of the strategy '{strategy}' was found: the starts led to {other}. It may not exist for these parameters; `compare` lists those that do."
        return Solution(job.problem, "failed", message, job.method)
    return best
