"""`ocp.replan`: the best policy from today on, given what was done and what was seen."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.inference.estimate import estimate
from ocp.inference.predictive import summary_of
from ocp.model.model import Model
from ocp.planning.receding import replanned
from ocp.problem.estimates import with_values
from ocp.problem.language.arithmetic import latest_end
from ocp.problem.problem import Problem, definition_of, document_of, with_options
from ocp.results.assemble import solution_of
from ocp.results.solution import Solution
from ocp.runtime.clock import Clock
from ocp.runtime.deadline import Overdue
from ocp.search.candidate import Candidate, Status, scored
from ocp.search.draws.draws import Draws
from ocp.search.draws.future import followed_by, future
from ocp.search.draws.simulator import simulator
from ocp.search.draws.solving import Settings, policy_in
from ocp.search.draws.summary import standings
from ocp.search.job import Method
from ocp.search.schedules import check_schedule
from ocp.search.search import out_of_time
from ocp.simulation.limits import ALLOWED_VIOLATION
from ocp.simulation.policy import Policy
from ocp.studies.arguments import checked_clock
from ocp.studies.draws import (
    Uncertainty,
    check_draws,
    check_risk,
    check_strategy,
    check_workers,
    from_priors,
    solution_across,
    verdict_of,
)
from ocp.studies.fit import as_observed, time_of
from ocp.studies.simulate import read_plan

_LEAST_SAMPLED = 400  # the sampler's checks need so many draws
_NEXT_SHARE = 0.05  # without a hold, the next period is about this share of the time that is left


def replan(
    problem: Problem,
    policy: Any = None,
    *,
    today: float | date | str | None = None,
    steps: bool = False,
    draws: int = 100,
    seed: int = 0,
    risk: float | None = None,
    strategy: str | None = None,
    hold: float | None = None,
    levels: Mapping[str, Sequence[float]] | None = None,
    tolerance: float = 1e-5,
    jobs: int | None = None,
    executor: Executor | None = None,
    time_limit: float = 120.0,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Fit the data so far, keep the past, and optimise the future across the posterior.

    Each draw goes on from its own present state. What was spent, and the peaks that were reached, count.

    Parameters
    ----------
    problem
        With [uncertain] and [observations]. Without data the draws come from the priors.
    policy, steps
        What was done until today, as for `fit`.
    today
        A time or a date. By default that of the last row of data, or of the policy if that is later.
    draws, seed
        How many draws from the posterior to plan for.
    risk, strategy, hold, levels, tolerance, jobs, executor, time_limit, progress
        As in `solve`. Periods are counted from today.

    Returns
    -------
    Solution
        Of the whole horizon, with the constraints as they stand from today on. `details["next"]` says what to
        do now. If a limit is already lost, its status is "infeasible" and its policy passes that limit least.

    Examples
    --------
    >>> problem = ocp.load("siduhr", "uncertain").set(days=42)
    >>> plan = ocp.replan(problem, {"delta": 0.6}, today=14, hold=14, draws=2)
    >>> plan.details["next"]["from"], plan.details["next"]["to"]
    (14.0, 28.0)
    """
    clock = checked_clock(problem, None, tolerance, time_limit, progress)
    check_draws(draws, seed)
    check_risk(risk)
    check_workers(jobs, executor)
    stated = document_of(problem).get("solve", {})
    given: dict[str, Any] = {"strategy": strategy, "hold": hold, "levels": levels}
    strategy, hold, levels = (stated.get(key) if value is None else value for key, value in given.items())
    check_strategy(problem, strategy)
    problem = with_options(problem, {})
    notes: list[str] = []
    past = _past(problem, policy, steps, _today(problem, policy, steps, today), notes)
    try:
        with clock.enforced(), np.errstate(all="ignore"), simulator(clock, jobs, executor) as simulate:
            settings = Settings(simulate, tolerance, None, strategy, hold, levels, risk or 0.0)
            check_schedule(settings.job(definition_of(problem)), hold, levels, None)
            belief = _belief(problem, past, int(draws), int(seed), clock, notes)
            found = belief if isinstance(belief, Candidate) else _planned(belief, past, settings, notes)
    except Overdue:
        found = out_of_time(clock)
    if isinstance(found, Candidate):
        return solution_of(problem, replace(found, seconds=clock.elapsed), Method.COLLOCATION)
    return replace(found, details=found.details | {"seed": int(seed)})


def _today(problem: Problem, policy: Any, steps: bool, today: Any) -> float:
    definition = definition_of(problem)
    end = latest_end(definition)
    if today is not None:
        time = time_of(definition, today, "today")
    else:
        rows = [each.data.times[-1] for each in definition.evidence.observations.values() if each.data.times]
        done = 0.0 if callable(policy) else float(read_plan(problem, policy, steps).times[-1])
        # A plan that runs to the end says nothing of how much of it has been carried out.
        time = max([*rows, done if done < end else 0.0])
        if time <= 0:
            raise InputError(
                "today: neither the data nor the policy show how far the epidemic has got. "
                "Give --today (today=)."
            )
    if time >= end:
        raise InputError(
            f"today: found t = {time:g}, and the problem ends at {end:g}, so nothing is left to plan. "
            "Give an earlier --today (today=), or a later --end."
        )
    return time


def _past(problem: Problem, policy: Any, steps: bool, today: float, notes: list[str]) -> Policy:
    """The optimised controls until today, from the policy or else from [past]."""
    remarks: list[str] = []
    observed, past = as_observed(problem, policy, steps, today, remarks)
    notes += [remark for remark in remarks if "only its part" not in remark]
    ours, theirs = (definition_of(each).optimised_controls for each in (problem, observed))
    if contradicted := [name for name in theirs if name not in ours]:
        raise InputError(
            f"policy: it has other values for {', '.join(contradicted)} than the problem prescribes. "
            f'Delete the column, and write the past into the problem: "where(t < {today:g}, DONE, PLANNED)".'
        )
    if ours == theirs:
        return past
    found = scored(Model(definition_of(observed)), past)
    if not found.columns:
        raise InputError(f"policy: {found.message}")
    return policy_in(found, definition_of(problem))


def _belief(
    problem: Problem, past: Policy, count: int, seed: int, clock: Clock, notes: list[str]
) -> Uncertainty | Candidate:
    """Draws from the posterior, or why there are none."""
    definition = definition_of(problem)
    unknowns, observations = definition.evidence.unknowns, definition.evidence.observations.values()
    if not unknowns:
        notes.append("Nothing is uncertain, so the problem's own values were used.")
        return Uncertainty(problem, {"(draw)": np.zeros(1)})
    if not any(0 <= time <= past.end for each in observations for time in each.data.times):
        notes.append("No data cover the time so far, so the draws come from the priors.")
        return Uncertainty(problem, from_priors(definition, count, seed))
    with clock.watching():
        found = estimate(definition, past, clock, draws=max(count, _LEAST_SAMPLED), seed=seed)
    if found.faults:
        return Candidate(
            Status.FAILED, f"No policy was sought, since the fit failed. {' '.join(found.faults)}"
        )
    kept = np.random.default_rng(seed).permutation(max(count, _LEAST_SAMPLED))[:count]
    return Uncertainty(
        with_values(problem, found.values), {name: found.draws[name][kept] for name in unknowns}
    )


def _planned(belief: Uncertainty, past: Policy, settings: Settings, notes: list[str]) -> Solution | Candidate:
    draws, simulate, today = belief.draws(), settings.simulate, past.end
    present = simulate(draws, past)
    if len(present.failed):
        return Candidate(Status.FAILED, f"The past cannot be simulated in {draws.named(present.failed)}.")
    left = future(draws, past, present)
    best = replanned(left, settings)
    verdict = verdict_of(best, left, settings)
    if best.policy is None or best.outcomes is None:
        return verdict
    whole = followed_by(past, best.policy)
    constraints = draws.model.definition.constraints
    shares = (present.violations > ALLOWED_VIOLATION).mean(axis=0)
    before = {
        name: float(share) for name, share in zip(constraints, shares, strict=True) if constraints[name].path
    }
    notes += [
        f"Before today, '{name}' was passed in {share:.0%} of the draws."
        for name, share in before.items()
        if share
    ]
    details = {
        "today": today,
        "next": _next(draws, best.policy, today, settings.hold),
        "broken_before": before,
    }
    equal = np.full(len(draws), 1 / len(draws))
    details["posterior"] = {
        name: summary_of(each, equal) for name, each in belief.columns.items() if name[0] != "("
    }
    verdict = replace(
        verdict.noting(*notes),
        constraints=standings(left, best.outcomes, today, whole.end),
        details=verdict.details | details | {"chance_broken": float(best.outcomes.broken.mean())},
    )
    outcomes = simulate(draws, whole)
    with Clock(math.inf).enforced():  # what was reached in time is still to be shown
        return solution_across(belief.problem, draws, whole, outcomes, verdict, Method.COLLOCATION, simulate)


def _next(draws: Draws, policy: Policy, today: float, hold: float | None) -> dict[str, Any]:
    """The controls' means over the next period."""
    length = min(hold or float(f"{_NEXT_SHARE * policy.end:.1g}"), policy.end)
    means = policy.at((np.arange(1000) + 0.5) / 1000 * length).mean(axis=0)
    controls = dict(zip(draws.definition.optimised_controls, means.tolist(), strict=True))
    return {"from": today, "to": today + length, "controls": controls}
