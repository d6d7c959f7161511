"""`ocp.compare`: a search for every local optimum."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.problem.problem import Problem, definition_of
from ocp.results.assemble import solution_of
from ocp.results.comparison import Comparison
from ocp.runtime.deadline import Overdue
from ocp.search.optima import all_optima
from ocp.search.search import out_of_time
from ocp.studies.arguments import check_jobs, checked_clock, checked_job, checked_method
from ocp.studies.baselines import baselines as simple_plans
from ocp.studies.compare_draws import compare_across
from ocp.studies.draws import uncertainty_of
from ocp.studies.simulate import simulate
from ocp.studies.subsets import compare_subsets, wants_subsets


def compare(
    problem: Problem,
    *,
    methods: Sequence[str] = (),
    plans: Mapping[str, Any] | None = None,
    baselines: bool = False,
    subsets: bool = False,
    effect: str | None = None,
    cost: Sequence[str] | None = None,
    seed: int = 0,
    jobs: int | None = None,
    samples: Any = None,
    draws: int | None = None,
    risk: float | None = None,
    hold: float | None = None,
    executor: Executor | None = None,
    tolerance: float = 1e-5,
    time_limit: float = 120.0,
    progress: Callable[[str], None] | None = None,
) -> Comparison:
    """Search for local optima from the declared strategies and from varied starts, and rank them.

    Parameters
    ----------
    problem
        From `ocp.load` or `ocp.Problem`.
    methods
        The first one searches. Each further one solves again from every optimum found.
    plans
        Policies, by name, to simulate and set beside the optima.
    baselines
        Add simple plans with the best optimum's mean effort.
    subsets, effect, cost
        Solve instead for each subset of the controls, and rank them by what they avert of the output
        `effect`. `cost` lists terms of the objective, or outputs; by default the terms that name a control.
    seed
        Of the varied starts, and of the draws.
    jobs
        The most processes to use, if the search is long enough to gain from them. By default one for each
        core.
    samples, draws, risk, hold, executor
        Compare the optima, and any plans, across draws of the parameters, as in `solve`.
    tolerance
        The relative accuracy of each objective.
    time_limit
        In seconds, for the whole search.
    progress
        Called with a line of text at each step.

    Returns
    -------
    Comparison
        Its `optima` are sorted with the best first.

    Examples
    --------
    >>> [optimum.strategy for optimum in ocp.compare(ocp.load("seihrd")).optima]
    ['suppression', 'mitigation']
    """
    methods = list(dict.fromkeys([methods] if isinstance(methods, str) else methods))
    first = next(iter(methods), None)
    clock = checked_clock(problem, first, tolerance, time_limit, progress)
    check_jobs(jobs)
    across = {"samples": samples is not None, "draws": draws, "risk": risk, "hold": hold, "cluster": executor}
    if wants_subsets(
        subsets, effect, cost, plans=plans, baselines=baselines, methods=methods[1:] or None, **across
    ):
        return compare_subsets(
            problem, effect, cost, jobs, progress, method=first, tolerance=tolerance, time_limit=time_limit
        )
    further = [checked_method(method) for method in methods[1:]]
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed: found {seed!r}; expected a whole number, 0 or more.")
    if uncertainty := uncertainty_of(problem, samples, draws, seed, risk, jobs, executor):
        return compare_across(
            uncertainty, methods, plans, baselines, hold, risk, tolerance, seed, clock, jobs, executor
        )
    if hold is not None:
        raise InputError("hold: compare takes it only with draws. Use `solve` with --hold and --strategy.")
    scored = {name: simulate(problem, plan) for name, plan in (plans or {}).items()}
    try:
        with clock.enforced(), np.errstate(all="ignore"):
            job = checked_job(problem, first, tolerance, clock)
            found = all_optima(job, further, seed, jobs)
    except Overdue:
        return Comparison([], [solution_of(problem, out_of_time(clock), first or "collocation")], [], scored)

    optima = [solution_of(problem, each, job.method) for each in found.verified]
    # So that an optimum's saved problem file leads to it again.
    optima[1:] = [
        replace(each, details=each.details | {"strategy": each.strategy}) if each.strategy else each
        for each in optima[1:]
    ]
    by_method = [
        [solution_of(problem, each, method) for each, method in zip(others, further, strict=True)]
        for others in found.by_method
    ]
    if baselines and optima and definition_of(problem).optimised_controls:
        scored |= {name: simulate(problem, plan) for name, plan in simple_plans(optima[0]).items()}
    unverified = [solution_of(problem, each, job.method) for each in found.unverified]
    return Comparison(optima, unverified, by_method, scored)
