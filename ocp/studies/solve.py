"""`ocp.solve`: the best verified optimum."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.problem.problem import Problem, document_of, with_options
from ocp.results.assemble import candidate_of, solution_of
from ocp.results.solution import Solution, columns_of
from ocp.runtime.deadline import Overdue
from ocp.search.draws.simulator import simulator
from ocp.search.draws.solving import Settings
from ocp.search.job import Method
from ocp.search.schedules import scheduled
from ocp.search.search import best_policy, out_of_time
from ocp.studies.arguments import checked_clock, checked_job
from ocp.studies.draws import Study, check_strategy, uncertainty_of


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
    samples: Any = None,
    draws: int | None = None,
    seed: int = 0,
    risk: float | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    time_limit: float = 120.0,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Find an optimal policy and verify it by simulation.

    The problem's [solve] table gives defaults for `strategy`, `hold`, `levels` and `euler`.

    Parameters
    ----------
    problem
        From `ocp.load` or `ocp.Problem`.
    method
        "collocation", "shooting" or "adjoint". By default collocation, or adjoint for many coupled states.
    strategy
        The declared strategy whose optimum is wanted. By default the best of all.
    tolerance
        The relative accuracy of the objective.
    start
        An earlier solution to continue from, which leads to the optimum near it.
    hold
        Keep the controls constant over periods of this length.
    levels
        With `hold`, the only values that each named control may take.
    euler
        Solve the discrete problem with explicit Euler steps of this length.
    samples
        Find one policy for all these draws of the parameters: a Fit, its folder, a CSV file or a DataFrame.
        It has the best mean objective, and meets every constraint in every draw.
    draws, seed
        In place of `samples`, so many draws from the priors under [uncertain].
    risk
        The share of the draws that may break the constraints.
    jobs, executor
        Where the draws are simulated, as in `sweep`.
    time_limit
        In seconds. When it is reached, the best policy so far is returned.
    progress
        Called with a line of text at each step.

    Returns
    -------
    Solution
        Look at its `status`: a solve that does not succeed raises nothing.

    Examples
    --------
    >>> solution = ocp.solve(ocp.load("siduhr"), hold=14)
    >>> solution.status, round(solution.objective, 1)
    ('optimal', 271.0)
    """
    clock = checked_clock(problem, method, tolerance, time_limit, progress)
    given: dict[str, Any] = {"strategy": strategy, "hold": hold, "levels": levels, "euler": euler}
    stated = document_of(problem).get("solve", {})
    strategy, hold, levels, euler = (
        stated.get(key) if value is None else value for key, value in given.items()
    )
    check_strategy(problem, strategy)
    if start is not None and not (isinstance(start, Solution) and columns_of(start)):
        raise InputError(
            "start: expected a Solution that holds a policy, from ocp.solve, ocp.simulate or ocp.read."
        )
    earlier = None if start is None else candidate_of(start)
    uncertainty = uncertainty_of(with_options(problem, {}), samples, draws, seed, risk, jobs, executor)
    if uncertainty and euler is not None:
        raise InputError("euler: draws are verified on the continuous model. Leave out one or the other.")
    try:
        with clock.enforced(), np.errstate(all="ignore"):
            if uncertainty:
                with simulator(clock, jobs, executor) as simulate:
                    asked = None if method is None else Method(method)
                    settings = Settings(simulate, tolerance, asked, strategy, hold, levels, risk or 0.0)
                    return Study(uncertainty, settings).best(earlier)
            job = checked_job(problem, method, tolerance, clock)
            method = job.method
            if hold is None and levels is None and euler is None:
                found = best_policy(job, strategy, earlier)
            else:
                found = scheduled(job, lambda each: best_policy(each, strategy, earlier), hold, levels, euler)
    except Overdue:
        found = out_of_time(clock)
    details = found.details | ({"strategy": strategy} if strategy else {})
    found = replace(found, details=details, seconds=clock.elapsed)
    return solution_of(with_options(problem, {}), found, method or "collocation")
