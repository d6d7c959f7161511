"""`ocp.compare` with `samples` or `draws`."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.problem.problem import definition_of
from ocp.results.assemble import solution_of
from ocp.results.comparison import Comparison
from ocp.results.solution import Solution
from ocp.runtime.clock import Clock
from ocp.runtime.deadline import Overdue
from ocp.search.draws.simulator import simulator
from ocp.search.draws.solving import Settings
from ocp.search.job import Method
from ocp.search.search import out_of_time
from ocp.studies.baselines import baselines as simple_plans
from ocp.studies.draws import Study, Uncertainty
from ocp.studies.simulate import simulate


def compare_across(
    uncertainty: Uncertainty,
    methods: Sequence[str],
    plans: Mapping[str, Any] | None,
    baselines: bool,
    hold: float | None,
    risk: float | None,
    tolerance: float,
    seed: int,
    clock: Clock,
    jobs: int | None,
    executor: Executor | None,
) -> Comparison:
    if len(methods) > 1:
        raise InputError(f"methods: found {len(methods)}. Across draws, expected one.")
    problem, method = uncertainty.problem, Method(methods[0]) if methods else None

    def simulated(named: Mapping[str, Any]) -> dict[str, Solution]:
        return {
            name: simulate(problem, plan, samples=uncertainty.columns, jobs=jobs, executor=executor)
            for name, plan in named.items()
        }

    scored = simulated(plans or {})
    try:
        with clock.enforced(), np.errstate(all="ignore"), simulator(clock, jobs, executor) as each_draw:
            settings = Settings(each_draw, tolerance, method, hold=hold, risk=risk or 0.0)
            found = Study(uncertainty, settings).every(seed, jobs)
    except Overdue:
        found = [solution_of(problem, out_of_time(clock), method or Method.COLLOCATION)]
    optima = [each for each in found if each.status == "optimal"]
    # So that an optimum's saved problem file leads to it again.
    optima[1:] = [
        replace(each, details=each.details | {"strategy": each.strategy}) if each.strategy else each
        for each in optima[1:]
    ]
    if baselines and optima and definition_of(problem).optimised_controls:
        scored |= simulated(simple_plans(optima[0]))
    return Comparison(
        optima, [each for each in found if each.status != "optimal"], [[] for _ in optima], scored
    )
