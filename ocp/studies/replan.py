"""`ocp.replan`: the best policy from today on, given what was done and what was seen."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.model.model import Model
from ocp.planning.past import Past
from ocp.planning.replanning import Replanner, UnknownPast
from ocp.planning.samples import check_enough
from ocp.problem.estimates import with_values
from ocp.problem.language.arithmetic import latest_end
from ocp.problem.problem import Problem, definition_of
from ocp.results.assemble import solution_of
from ocp.results.solution import Solution
from ocp.runtime.deadline import Overdue
from ocp.search.candidate import Candidate, Status, out_of_time
from ocp.search.request import Request
from ocp.studies.fit import as_observed, plan_until, time_of
from ocp.studies.request import options_in, request_of
from ocp.studies.simulate import read_plan

_DRAWS = 100


def replan(
    problem: Problem,
    policy: Any = None,
    *,
    today: float | date | str | None = None,
    steps: bool = False,
    samples: Any = None,
    draws: int | None = None,
    seed: int = 0,
    risk: float | None = None,
    confidence: float | None = None,
    lookahead: bool = False,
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

    Each draw goes on from its own past. What was spent, and the peaks that were reached, count.

    Parameters
    ----------
    problem
        With [uncertain] and [observations]. Without data the draws come from the priors.
    policy, steps
        What was done until today, as for `fit`. An optimised parameter that it leaves out must not have
        acted yet, and is still optimised.
    today
        A time or a date. By default that of the last row of data, or of the policy if that is later.
    samples
        Plan from a fit that was made already, or from any table of draws, as in `solve`.
    draws, seed
        How many draws from the posterior to plan for: by default 100, or all of the `samples`.
    lookahead
        Plan instead for the estimate, and for its worst cases in the next few periods, as `rehearse` does.
    risk, confidence, strategy, hold, levels, tolerance, jobs, executor, time_limit, progress
        As in `solve`, and so is the problem's [solve] table. Periods are counted from today.

    Returns
    -------
    Solution
        Of the whole horizon, with the constraints as they stand from today on. `details["next"]` says what to
        do now. If a limit is already lost, its status is "infeasible" and its policy passes that limit least.

    Examples
    --------
    >>> plan = ocp.replan(ocp.load("sir-immunity"), {"u": 1}, today=14, hold=14)
    >>> plan.details["next"]["from"], plan.details["next"]["to"]
    (14.0, 28.0)
    """
    problem, request = request_of(problem, draws_later=True, **options_in(locals()))
    definition, count = definition_of(problem), int(draws or _DRAWS)
    if lookahead:
        check_lookahead(problem, request)
    elif request.samples is None:
        check_enough(count, request)
    notes: list[str] = []
    past = _past(problem, policy, steps, _today(problem, policy, steps, today), notes)
    replanner = Replanner(request, definition, count, request.hold if lookahead else None)
    with request.workers, request.running():
        try:
            request.job(definition)  # which refuses what cannot be planned, before the fit
            found = _planned(replanner, past)
        except Overdue:
            found = out_of_time(request.clock)
    if replanner.fit:
        problem = with_values(problem, replanner.fit.values)
    return solution_of(problem, replace(found.noting(*notes), seconds=request.clock.elapsed))


def check_lookahead(problem: Problem, request: Request) -> None:
    if not (request.hold and definition_of(problem).evidence.unknowns):
        raise InputError(
            "lookahead: it needs [uncertain], and hold (--hold), the time until the next decision."
        )
    if request.samples or request.risk is not None:
        raise InputError(
            "A plan that looks ahead guards the worst cases of its own fit, so it takes neither samples nor "
            "a risk. For those, plan for draws: --draws N (draws=), without --lookahead."
        )


def _planned(replanner: Replanner, past: Past) -> Candidate:
    if faults := replanner.learn(past):
        return Candidate(Status.FAILED, "No policy was sought, since the fit failed", notes=tuple(faults))
    try:
        situation = replanner.situation_for_planning(past)
        ranges = {name: situation.ranges[name] for name in past.undecided}
        for name in (name for name, (low, high) in ranges.items() if low == high):
            raise InputError(
                f"{past.observed.source}: nothing gives a value to {name}, which has acted before today. "
                f"Prescribe it, as in --set {name}=VALUE or problem.set, or give a policy with a column of "
                "that name."
            )
        found = replanner.concluded(situation, replanner.plan(situation), past)
    except UnknownPast as draws:
        return Candidate(Status.FAILED, f"The past cannot be simulated in {draws}")
    notes = [
        f"{name} is taken not to have acted yet, so it was optimised from {low:.4g} to {high:.4g}."
        for name, (low, high) in ranges.items()
    ]
    if not (replanner.request.samples or replanner.fit):
        has_priors = replanner.definition.evidence.unknowns
        notes.append(
            "No data cover the time so far, so the draws come from the priors."
            if has_priors
            else "Nothing is uncertain, so the problem's own values were used."
        )
    return found.noting(*notes)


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


def _past(problem: Problem, policy: Any, steps: bool, today: float, notes: list[str]) -> Past:
    """From the policy, or else from [past]. A parameter that is undecided stands at its upper bound, as a day
    that is still to come would."""
    definition, plan = definition_of(problem), plan_until(problem, policy, steps, today)
    latest = dict(zip(definition.chosen, Model(definition).chosen.at(1.0), strict=True))
    undecided = {
        name: np.full(len(plan.times), value) for name, value in latest.items() if name not in plan.values
    }
    observed, recorded = as_observed(
        problem, replace(plan, values=plan.values | undecided), False, today, notes
    )
    theirs = definition_of(observed).optimised_controls
    if contradicted := [name for name in theirs if name not in definition.optimised_controls]:
        raise InputError(
            f"policy: it has other values for {', '.join(contradicted)} than the problem prescribes. "
            f'Delete the column, and write the past into the problem: "where(t < {today:g}, DONE, PLANNED)".'
        )
    return Past(definition_of(observed), recorded, tuple(undecided))
