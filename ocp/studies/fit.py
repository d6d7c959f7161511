"""`ocp.fit`: the uncertain parameters, from the observations."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime
from numbers import Real
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.inference.cautions import cautions
from ocp.inference.estimate import Estimate, check_evidence, estimate
from ocp.inference.predictive import curves, derived, summary_of
from ocp.inference.starts import times_reached
from ocp.problem.definition import Definition
from ocp.problem.estimates import with_values
from ocp.problem.language.arithmetic import latest_end
from ocp.problem.language.expression import split_name
from ocp.problem.problem import Problem, definition_of, document_of, notes_on, overridden
from ocp.results.fit import Fit
from ocp.simulation.plans.functions import plan_from_function
from ocp.simulation.plans.plan import Plan, fitted
from ocp.simulation.policy import Policy
from ocp.studies.request import check_problem, check_whole, clock_of
from ocp.studies.simulate import read_plan
from ocp.tables.calendar import Calendar

_LEAST_AHEAD = 0.2  # the curves run on past the last row by this share of its time, even past the end
_MOST_DRAWS = 1_000_000


def fit(
    problem: Problem,
    policy: Any = None,
    *,
    steps: bool = False,
    until: float | date | str | None = None,
    draws: int = 1000,
    seed: int = 0,
    time_limit: float = 120,
    progress: Callable[[str], None] | None = None,
) -> Fit:
    """Estimate the parameters under [uncertain] from the [observations], with intervals and draws.

    Parameters
    ----------
    problem
        The model, its priors and its data. Its parameters' values serve as one start among several.
    policy, steps
        The controls under which the data were seen, as for `simulate`. Any that it leaves out come from the
        problem's [past].
    until
        Use only the rows up to this time or date.
    draws
        How many to take from the posterior; at least as many are effective. 0 skips the posterior.
    seed
        Of the starts and the draws.
    time_limit
        In seconds. What was reached by then is returned as `unverified`.
    progress
        Called with a line of text at each stage.

    Examples
    --------
    >>> fit = ocp.fit(ocp.load("flu-school"), draws=0)
    >>> {end: round(value, 2) for end, value in fit.estimates["gamma"].items()}
    {'value': 0.54, 'low': 0.47, 'high': 0.63}
    >>> ocp.solve(fit.problem).status
    'optimal'
    """
    check_problem(problem)
    check_whole("draws", draws, 0, _MOST_DRAWS)
    check_whole("seed", seed, 0)
    clock, definition = clock_of(time_limit, progress), definition_of(problem)
    check_evidence(definition)
    latest = latest_end(definition)
    end = latest if until is None else min(latest, time_of(definition, until, "until"))
    last = min(
        end, max(each.data.times[-1] for each in definition.evidence.observations.values() if each.data.times)
    )
    horizon = max(latest if latest < math.inf else 2 * last, last * (1 + _LEAST_AHEAD))
    notes: list[str] = []
    observed, past = as_observed(problem, policy, steps, horizon if horizon > 0 else 1.0, notes)
    with clock.watching():
        found = estimate(definition_of(observed), past, clock, until=end, draws=int(draws), seed=int(seed))
        return fit_of(problem, found, int(seed), notes)


def time_of(definition: Definition, written: Any, argument: str) -> float:
    """A time after the start, which may be written as a date."""
    value = written
    if isinstance(value, str):
        for parse in (float, datetime.fromisoformat):
            with suppress(ValueError, TypeError):
                value = parse(value)
    if isinstance(value, date):
        starts = [
            definition.calendar.start,
            *(each.data.start for each in definition.evidence.observations.values()),
        ]
        if not any(starts):
            raise InputError(
                f"{argument}: found the date {written}. Give the date of t = 0 too, as time.start."
            )
        (value,) = Calendar(next(filter(None, starts)), definition.calendar.unit).times([value])
    if isinstance(value, bool) or not (isinstance(value, Real) and float(value) > 0):
        raise InputError(
            f"{argument}: found {written}. Expected a time after the start, or a date such as 2020-04-01."
        )
    return float(value)


def plan_until(problem: Problem, policy: Any, steps: bool, end: float) -> Plan:
    if callable(policy):
        return plan_from_function(definition_of(problem), policy, end)
    return read_plan(problem, policy, steps)


def as_observed(
    problem: Problem, policy: Any, steps: bool, end: float, notes: list[str]
) -> tuple[Problem, Policy]:
    """The problem with [past] in place of the optimised controls that the policy leaves out, and the policy
    up to `end` for the others."""
    definition = definition_of(problem)
    plan = plan_until(problem, policy, steps, end)
    missing = [name for name in definition.optimised_controls if name not in plan.values]
    past = {
        key: value
        for key, value in document_of(problem).get("past", {}).items()
        if split_name(key)[0] in {split_name(name)[0] for name in missing}
    }
    return fitted(overridden(problem, {"controls": past}) if past else problem, plan, end, notes)


def fit_of(problem: Problem, found: Estimate, seed: int, notes: list[str]) -> Fit:
    """The public result of an estimate."""
    values, sample = found.values, found.sample
    tables: dict[str, dict[str, Any]] = {}
    estimates = {
        name: dict(zip(("value", "low", "high"), (value, *found.interval(name)), strict=True))
        for name, value in values.items()
    }
    followers = {}
    if values:
        at_best = derived(found, {name: np.array([value]) for name, value in values.items()})
        followers = {name: {"value": float(value[0])} for name, value in at_best.items()}
    posterior = {}
    if sample:
        pool = dict(zip(values, sample.pool.T, strict=True))
        posterior = {name: summary_of(each, sample.weights) for name, each in pool.items()}
        for name, each in derived(found, pool).items():
            followers[name] |= summary_of(each, sample.weights)
        tables |= {"samples": found.draws, "reserve": found.reserve}
    if found.predictions:
        found.posterior.clock.seconds = math.inf  # what was reached in time is still to be shown
        tables["curves"] = curves(found, found.posterior.policy.end, seed)
    used = {rows.name: len(rows.times) for rows in found.posterior.rows}
    counts = {
        name: {
            "rows": used.get(name, 0),
            "left_out": len(each.data.times) - used.get(name, 0),
            "gaps": each.data.gaps,
        }
        for name, each in found.posterior.definition.evidence.observations.items()
    }
    convergence = _convergence(found)
    sentences = [
        *(found.faults or [_checked(convergence)]),
        *_on_rows(found, counts),
        *notes,
        *notes_on(problem),
    ]
    return Fit(
        problem=with_values(problem, values),
        status="fitted" if not found.faults else "unverified" if values else "failed",
        message=" ".join(sentences),
        negative_log_likelihood=found.negative_log_likelihood,
        estimates=estimates,
        posterior=posterior,
        derived=followers,
        warnings=cautions(found),
        observations=counts,
        convergence=convergence,
        seed=seed,
        seconds=found.posterior.clock.elapsed,
        _tables=tables,
    )


def _convergence(found: Estimate) -> dict[str, Any]:
    best = min((each.cost for each in found.found), default=0.0)
    convergence: dict[str, Any] = {
        "starts": len(found.found),
        "starts_at_best": times_reached(found.found, best),
        "simulation_gap": found.disagreement,
    }
    if sample := found.sample:
        convergence |= {"sampler": sample.method, "draws": len(sample.draws)}
        convergence |= {
            "effective_draws": round(sample.effective),
            "evaluations": sample.evaluations,
            **sample.checks,
        }
    return convergence


def _checked(convergence: dict[str, Any]) -> str:
    text = (
        f"{convergence['starts_at_best']} of {convergence['starts']} starts reached this fit, "
        "and an independent "
        "simulation confirms its likelihood."
    )
    if "sampler" not in convergence:
        return text
    check = (
        f"R-hat {convergence['r_hat']:.3f}"
        if "r_hat" in convergence
        else f"Pareto k {convergence['pareto_k']:.2f}"
    )
    return (
        f"{text} The posterior has {convergence['effective_draws']:,} effective draws, "
        f"by {convergence['sampler']} ({check})."
    )


def _on_rows(found: Estimate, counts: dict[str, dict[str, int]]) -> list[str]:
    sentences = []
    if left := sum(each["left_out"] for each in counts.values()):
        sentences.append(
            f"{left:,} row{'s were' if left > 1 else ' was'} left out, as outside the time fitted."
        )
    if unused := [name for name, each in counts.items() if not each["rows"]]:
        sentences.append(f"There is no row to fit for {', '.join(unused)}.")
    for start in {rows.observation.data.start for rows in found.posterior.rows} - {None}:
        sentences.append(f"The data's first date, {start}, was taken as t = 0; time.start sets another.")
    return sentences
