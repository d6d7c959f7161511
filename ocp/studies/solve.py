"""`ocp.solve`: the best verified optimum among a problem's strategies."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ocp.errors import InputError, did_you_mean
from ocp.problem.problem import Problem, with_options
from ocp.results.solution import Solution
from ocp.search.attempt import job_of
from ocp.search.schedules import scheduled
from ocp.search.search import Search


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
    The problem's [solve] table gives defaults for strategy, hold, levels and euler.
    time_limit: in seconds. progress: called with a line of text at each step.
    """
    job = job_of(problem, method, tolerance, time_limit, progress)
    given: dict[str, Any] = {"strategy": strategy, "hold": hold, "levels": levels, "euler": euler}
    stated = problem._document.get("solve", {})
    strategy, hold, levels, euler = (
        stated.get(key) if value is None else value for key, value in given.items()
    )
    strategies = problem._definition.strategies
    if strategy is not None and not (isinstance(strategy, str) and strategy in strategies):
        raise InputError(
            f"{problem._definition.source}: there is no strategy '{strategy}'. "
            f"{did_you_mean(str(strategy), strategies)}"
        )
    if start is not None and not (isinstance(start, Solution) and start._columns):
        raise InputError(
            "start: expected a Solution that holds a policy, from ocp.solve, ocp.simulate or ocp.read."
        )
    with job.clock.watching(), np.errstate(all="ignore"):
        if hold is None and levels is None and euler is None:
            solution = Search(job).best(strategy, start)
        else:
            solution = scheduled(job, lambda: Search(job).best(strategy, start), hold, levels, euler)
    details = solution.details | ({"strategy": strategy} if strategy else {})
    return replace(solution, problem=with_options(problem, {}), details=details, seconds=job.clock.elapsed)
