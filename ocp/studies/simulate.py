"""`ocp.simulate`: what a given policy costs, and which constraints it breaks."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from ocp.errors import InputError
from ocp.model.functions import Array, evaluate
from ocp.model.guards import guarded
from ocp.model.model import Model
from ocp.model.simulator import Policy
from ocp.problem.definition import Bounds
from ocp.problem.problem import Problem
from ocp.results.assemble import simulated
from ocp.results.feedback import Feedback
from ocp.results.solution import Solution
from ocp.stochastic.chain import ending
from ocp.studies.plans import Plan, read_plan, sample
from ocp.studies.read import read

if TYPE_CHECKING:
    from ocp.results.ensemble import Ensemble

_ROUNDING = 1e-6  # a plan saved with fewer digits may pass a bound by this share of it


@overload
def simulate(
    problem: Problem, policy: Any = None, *, steps: bool = False, end: float | None = None
) -> Solution: ...


@overload
def simulate(
    problem: Problem,
    policy: Any = None,
    *,
    steps: bool = False,
    end: float | None = None,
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
    end: float | None = None,
    runs: int | None = None,
    seed: int = 0,
    population: float | None = None,
    observe: Mapping[str, str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Solution | Ensemble:
    """Run a policy on the exact model, and report its cost, outputs and violations as they are.

    policy: a DataFrame or CSV file with a column `t` and one for each control, a function of t, a Solution,
        a Feedback, or a saved result's folder. None will do when `problem.set` has prescribed every control.
    steps: hold each row of a table until the next, in place of joining them by straight lines.
    end: when to stop. By default the problem's end time or, if that is free, the plan's last row.
    runs: simulate this many random epidemics among whole people, drawn from `seed`, and return an Ensemble.
    population: with `runs`, the number of people in a model written in fractions.
    observe: with a Feedback, the expression of this model that stands for each compartment it reads.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem: found a {type(problem).__name__}. Expected a Problem, as from ocp.load.")
    if end is not None:
        if not (isinstance(end, Real) and 0 < end < math.inf):
            raise InputError(f"end: found {end!r}. Expected a time after 0.")
        problem = problem._override({"time": {"end": end}})
    if isinstance(policy, str | PathLike) and Path(policy).is_dir():
        policy = read(policy)
    notes: list[str] = []
    if not isinstance(policy, Feedback):
        problem, policy = _fitted(problem, policy, steps, runs is not None, notes)
    result: Solution | Ensemble
    if runs is not None:
        from ocp.stochastic.runs import simulate_runs

        result = simulate_runs(
            problem, policy, runs=runs, seed=seed, population=population, observe=observe, progress=progress
        )
    elif isinstance(policy, Feedback) or population is not None or observe:
        raise InputError(
            "A feedback policy, a population and observe are for random runs. Add --runs N (runs=N)."
        )
    else:
        with np.errstate(all="ignore"):
            result = simulated(problem, guarded(problem._definition), policy)
        # A strategy is a name for an optimum, and a plan is not one.
        result = replace(result, strategy=None)
    return replace(result, message=" ".join([result.message, *notes]))


def _fitted(
    problem: Problem, policy: Any, steps: bool, random: bool, notes: list[str]
) -> tuple[Problem, Policy]:
    """The policy from 0 to the end time, for exactly the controls that the problem leaves open."""
    model = Model(problem._definition)
    if callable(policy):
        end = _end(model, Plan("policy"), random, notes)
        plan = sample(problem._definition, policy, end)
    else:
        plan = read_plan(problem, policy, steps)
        end = _end(model, plan, random, notes)
    if replaced := _contradicted(model, plan):
        problem = problem._override({"controls": {name: {} for name in replaced}})
        model = Model(problem._definition)
        notes.append(f"The plan's {', '.join(replaced)} replaced what the problem prescribes.")
    if 0 < plan.times[-1] < end * (1 - 1e-9):
        notes.append(f"The plan's last values, at t = {plan.times[-1]:g}, were kept until t = {end:g}.")
    if plan.times[-1] > 2 * end:
        notes.append(f"The plan runs to t = {plan.times[-1]:g}; only its part up to t = {end:g} was used.")
    controls = _columns(plan, model.symbols.control_names, model.controls.lower, model.controls.upper)
    chosen = _columns(plan, model.symbols.chosen_names, model.chosen.lower, model.chosen.upper)
    for name, values in zip(model.symbols.chosen_names, chosen.T, strict=True):
        if np.ptp(values) > 0:
            raise InputError(
                f"{plan.source}: {name} changes from row to row, but it is a constant parameter."
            )
    # A further row keeps the last values, however early the plan ends.
    whole = Policy(
        np.r_[plan.times, max(plan.times[-1], end) + end], np.vstack([controls, controls[-1]]), chosen[0]
    )
    inside = (plan.times > 0) & (plan.times < end * (1 - 1e-12))
    rows = np.vstack([whole.at(np.zeros(1)), controls[inside], whole.at(np.array([end]), "left")])
    return problem, Policy(np.r_[0, plan.times[inside], end], rows, chosen[0])


def _end(model: Model, plan: Plan, random: bool, notes: list[str]) -> float:
    earliest, latest, last = model.earliest_end, model.latest_end, float(plan.times[-1])
    if earliest == latest:
        return latest
    if last > 0:
        if not earliest * (1 - _ROUNDING) <= last <= latest * (1 + _ROUNDING):
            raise InputError(
                f"{plan.source}: the plan ends at t = {last:g}, and the end time must lie in "
                f"[{earliest:g}, {latest:g}]. Change its last row, or give --end (end=)."
            )
        return last
    if math.isinf(latest):
        raise InputError(
            f"{model.definition.source}: time.end: it is free. Say when to stop, with --end (end=)."
        )
    if random and ending(model).any():
        return latest
    notes.append(
        f"The end time is free, so its latest value, {latest:g}, was used; --end (end=) sets another."
    )
    return latest


def _contradicted(model: Model, plan: Plan) -> list[str]:
    """The prescribed controls for which the plan has other values. A trajectory.csv repeats them."""
    controls = model.definition.controls
    names = [name for name in controls if name in plan.values and not isinstance(controls[name], Bounds)]
    if not names:
        return []
    chosen = np.array([plan.values.get(name, [np.nan])[0] for name in model.symbols.chosen_names])
    times = plan.times[:, None] + 1e-9 * plan.times[-1] * np.array([-1, 0, 1])  # either side of a jump
    point = times[..., None], model.typical_start, model.controls.at(0.5), chosen, model.fixed
    prescribed = dict(
        zip(controls, np.moveaxis(evaluate(model.equations.columns, *point)[0], 2, 0), strict=True)
    )

    def agrees(name: str) -> bool:
        gaps = np.abs(prescribed[name] - plan.values[name][:, None])
        return bool((gaps <= _ROUNDING * np.abs(plan.values[name]).max()).any(axis=1).all())

    return [name for name in names if not agrees(name)]


def _columns(plan: Plan, names: list[str], lower: Array, upper: Array) -> Array:
    """The plan's values of `names`, rows by names, which must lie within their bounds."""
    if missing := [name for name in names if name not in plan.values]:
        raise InputError(
            f"{plan.source}: nothing gives a value to {', '.join(missing)}. Prescribe it, as in "
            f"--set {missing[0]}=VALUE or problem.set, or give a policy with a column of that name."
        )
    values = np.array([plan.values[name] for name in names]).reshape(len(names), len(plan.times)).T
    slack = _ROUNDING * np.abs(values).max(axis=0)
    for row, index in np.argwhere((values < lower - slack) | (values > upper + slack)):
        raise InputError(
            f"{plan.source}: {names[index]} is {values[row, index]:g} at t = {plan.times[row]:g}, outside "
            f"its bounds [{lower[index]:g}, {upper[index]:g}]. Correct it, or mark a percentage with %."
        )
    return values.clip(lower, upper)
