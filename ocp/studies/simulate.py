"""`ocp.simulate`: what a given policy costs, and which constraints it breaks."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from datetime import date
from numbers import Real
from os import PathLike
from typing import Any, overload

import numpy as np

from ocp.errors import InputError
from ocp.model.model import Model
from ocp.problem.definition import Bounds, Definition
from ocp.problem.problem import Problem, definition_of, notes_on, overridden, with_options
from ocp.results.assemble import solution_of
from ocp.results.ensemble import Ensemble
from ocp.results.feedback import Feedback, table_of
from ocp.results.saved import Saved, is_saved_schedule
from ocp.results.solution import Solution, columns_of, read_solution
from ocp.search.request import Request
from ocp.search.search import simulated
from ocp.simulation.plans.functions import plan_from_function
from ocp.simulation.plans.plan import Plan, end_of, fitted
from ocp.simulation.plans.tables import plan_from_table
from ocp.simulation.policy import Policy
from ocp.stochastic.chain import ending
from ocp.stochastic.runs import RunStatistics, simulate_runs
from ocp.stochastic.table import FeedbackTable
from ocp.studies.read import read
from ocp.studies.request import check_problem, options_in, refuse_idle_cluster, request_of
from ocp.tables.text import expanded


@overload
def simulate(
    problem: Problem,
    policy: Any = None,
    *,
    steps: bool = False,
    end: float | date | None = None,
    samples: Any = None,
    draws: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[str], None] | None = None,
) -> Solution: ...


@overload
def simulate(
    problem: Problem,
    policy: Any = None,
    *,
    steps: bool = False,
    end: float | date | None = None,
    runs: int | None,
    seed: int = 0,
    population: float | None = None,
    observe: Mapping[str, str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Solution | Ensemble: ...


def simulate(
    problem: Problem,
    policy: Any = None,
    *,
    steps: bool = False,
    end: float | date | None = None,
    samples: Any = None,
    draws: int | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    runs: int | None = None,
    seed: int = 0,
    population: float | None = None,
    observe: Mapping[str, str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Solution | Ensemble:
    """Run a policy on the exact model, and report its cost, outputs and violations as they are.

    Parameters
    ----------
    problem
        The model, its costs and its constraints.
    policy
        A DataFrame or CSV file with a column `t` and one for each control, a function of t, a Solution, a
        Feedback, or a saved result's folder. None will do when `problem.set` has prescribed every control.
    steps
        Hold each row of a table until the next, in place of joining them by straight lines.
    end
        A time or a date. By default the problem's end time or, if that is free, the plan's last row.
    samples, draws, jobs, executor
        Simulate it in each draw of the parameters, as in `solve`. The Solution then holds means, each
        constraint's `chance_broken`, and `distributions` and `correlations` among its details.
    runs
        Simulate this many random epidemics among whole people, and return an Ensemble, not a Solution.
    seed
        Of the random runs, or of the draws.
    population
        With `runs`, the number of people in a model written in fractions.
    observe
        With a Feedback, the expression of this model that stands for each compartment it reads.
    progress
        With `runs` or draws, called with a line of text as they advance.

    Examples
    --------
    >>> problem = ocp.load("sir-immunity")
    >>> plan = ocp.simulate(problem, {"t": [0, 30, 90], "u": [1, 0.5, 1]}, steps=True)
    >>> plan.status
    'simulated'
    >>> rule = ocp.simulate(problem, lambda t: 0.5 if 30 <= t < 90 else 1)
    """
    check_problem(problem)
    if end is not None:
        if not (isinstance(end, date) or (isinstance(end, Real) and 0 < end < math.inf)):
            raise InputError(f"end: found {end!r}. Expected a time after 0.")
        problem = overridden(problem, {"time": {"end": end}})
    if isinstance(policy, str | PathLike) and expanded(policy).is_dir():
        policy = read(policy)
    # Nothing is sought, so [solve] does not apply.
    problem, request = request_of(with_options(problem, {}), time_limit=math.inf, **options_in(locals()))
    refuse_idle_cluster(request, executor)
    if runs is None:
        if isinstance(policy, Feedback) or population is not None or observe:
            raise InputError(
                "A feedback policy, a population and observe are for random runs. Add --runs N (runs=N)."
            )
        with request.workers:
            return simulated_plan(problem, request, policy, steps)
    if request.samples:
        raise InputError(
            "runs: random runs take one value of each parameter. Leave out the draws or the runs."
        )
    notes: list[str] = []
    if isinstance(policy, Feedback):
        steering: Policy | FeedbackTable = table_of(policy)
    else:
        problem, steering = _fitted(problem, policy, steps, True, notes)
    found = simulate_runs(
        problem, steering, runs=runs, seed=seed, population=population, observe=observe, progress=progress
    )
    return _ensemble(problem, found, notes, request)


def simulated_plan(problem: Problem, request: Request, policy: Any, steps: bool = False) -> Solution:
    """Any policy but a Feedback, in the request's draws."""
    notes: list[str] = []
    problem, policy = _fitted(problem, policy, steps, False, notes)
    request = replace(request, clock=request.clock.unlimited()).about(definition_of(problem))
    return solution_of(problem, simulated(request, policy).noting(*notes))


def read_plan(problem: Problem, policy: Any, steps: bool = False) -> Plan:
    """Any policy but a function or a Feedback. With `steps`, each row of a table holds until the next."""
    if policy is None or isinstance(policy, Plan):
        return policy or Plan(definition_of(problem).source)
    if isinstance(policy, str | PathLike):
        if expanded(policy).is_dir():
            policy = read_solution(Saved(policy))
        else:
            steps = steps or is_saved_schedule(expanded(policy))
    if isinstance(policy, Solution):
        return _from_solution(definition_of(problem), policy)
    return plan_from_table(problem, policy, steps)


def _from_solution(definition: Definition, solution: Solution) -> Plan:
    columns = columns_of(solution)
    if not columns:
        raise InputError(f"policy: this solution holds no policy. Its status is {solution.status}.")
    times, solved = columns["t"], definition_of(solution.problem)
    values = {
        name: columns[name]
        for name, control in solved.controls.items()
        if name in definition.controls
        and (isinstance(control, Bounds) or isinstance(definition.controls[name], Bounds))
    }
    for name in definition.chosen.keys() & solution.parameters.keys():
        values[name] = np.full(len(times), solution.parameters[name])
    return Plan("policy", times, values)


def _fitted(
    problem: Problem, policy: Any, steps: bool, random: bool, notes: list[str]
) -> tuple[Problem, Policy]:
    """Any policy but a Feedback, as the simulator takes it. What the user should know is added to `notes`."""
    model = Model(definition_of(problem))
    ends_itself = random and bool(ending(model).any())
    if callable(policy):
        end = end_of(model, Plan("policy"), ends_itself, notes)
        plan = plan_from_function(model.definition, policy, end)
    else:
        plan = read_plan(problem, policy, steps)
        end = end_of(model, plan, ends_itself, notes)
    return fitted(problem, plan, end, notes)


def _ensemble(problem: Problem, found: RunStatistics, notes: list[str], request: Request) -> Ensemble:
    return Ensemble(
        problem=problem,
        message=" ".join([found.message, *notes_on(problem), *notes]),
        seed=request.seed,
        population=found.population,
        objective=found.distributions["objective"]["mean"],
        end_time=found.distributions["end_time"]["mean"],
        costs=found.costs,
        parameters=found.parameters,
        outputs=found.outputs,
        constraints=found.constraints,
        distributions=found.distributions,
        seconds=request.clock.elapsed,
        _tables=found.tables,
    )
