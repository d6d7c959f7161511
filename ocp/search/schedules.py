"""Policies in steps: controls held over periods, at set levels, or on explicit Euler steps."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.model.levels import checked_levels
from ocp.model.symbolic.functions import Array, call
from ocp.runtime.deadline import Overdue
from ocp.search.attempt import attempted
from ocp.search.candidate import Candidate, Status
from ocp.search.job import Job, Method, refuse_too_many
from ocp.search.levels import on_levels
from ocp.search.tuning import SEARCH
from ocp.simulation.cvodes import Run
from ocp.simulation.limits import ALLOWED_VIOLATION
from ocp.simulation.outcome import outcome_of
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.tuning import NLP

log = logging.getLogger(__name__)


def scheduled(
    job: Job,
    search: Callable[[Job], Candidate],
    hold: float | None,
    levels: Mapping[str, Sequence[float]] | None,
    euler: float | None,
) -> Candidate:
    """`search` finds a job's best policy."""
    allowed = check_schedule(job, hold, levels, euler)
    details: dict[str, Any] = {
        name: float(value) for name, value in [("hold", hold), ("euler", euler)] if value
    }
    continuous: Candidate | None
    if euler:
        continuous = search(job)
        found = _euler(job, continuous, hold or euler, euler)
    else:
        job = replace(job, hold=hold)
        held = found = search(job)
        if allowed:
            found = on_levels(job, held.iterate, allowed) if held.iterate else _without_levels(held)
            details["levels"] = {name: values.tolist() for name, values in allowed.items()}
            details |= {"held_objective": held.objective} if held.is_optimal else {}
        found, continuous = replace(found, strategy=found.strategy or held.strategy), _released(job, held)
    if continuous is not None and continuous.is_optimal:
        details["continuous_objective"] = continuous.objective
    return replace(found, details=found.details | details)


def check_schedule(
    job: Job, hold: float | None, levels: Mapping[str, Sequence[float]] | None, euler: float | None
) -> dict[str, Array]:
    """Refuse what does not go together, and return the levels in order."""
    options = {name: value for name, value in [("hold", hold), ("euler", euler)] if value is not None}
    for name, value in options.items():
        if not (isinstance(value, Real) and 0 < value < math.inf):
            raise InputError(f"{name}: found {value!r}; expected a positive length of time.")
    if levels is not None and (hold is None or euler is not None):
        raise InputError("levels: these need hold, the length of a period, and do not go with euler.")
    if hold and euler and not math.isclose(hold / euler, round(hold / euler)):
        raise InputError(f"hold: found {hold:g}; expected a whole number of Euler steps of {euler:g}.")
    if job.method is Method.SHOOTING:
        raise InputError(
            "method: shooting finds controls that vary freely; use collocation or adjoint with hold or euler."
        )
    allowed = checked_levels(job.model, levels) if levels is not None else {}
    for name, value in options.items():
        refuse_too_many(name, value, job.model.earliest_end)
    return allowed


def _without_levels(held: Candidate) -> Candidate:
    """A guess that stands in for a held optimum is on no levels, so it is no answer."""
    return (
        Candidate(Status.FAILED, f"No policy was found: {held.message.partition(': ')[2]}")
        if held.columns
        else held
    )


def _released(job: Job, held: Candidate) -> Candidate | None:
    """The optimum nearby whose controls vary freely, to show what holding costs. It is only a remark, so it
    is left out where it would be far more work than the answer."""
    free = replace(job, hold=None)
    if (
        not held.is_optimal
        or job.over
        or len(job.model.symbols.control_names) > SEARCH.most_released_controls
    ):
        return None
    log.info("Solving without the hold, for comparison")
    with job.clock.rationed(SEARCH.released_iterations), suppress(Overdue):
        start = free.resumed(held)
        if start is not None:
            return attempted(free, replace(start, mesh=start.mesh.thinned(NLP.first_intervals)))
    return None


def _euler(job: Job, continuous: Candidate, hold: float, step: float) -> Candidate:
    """The discrete problem's optimum, beside what the same policy does on the continuous model."""
    if (iterate := continuous.iterate) is None:
        return continuous
    for name, length in [("euler", step), *[("hold", hold)] * (hold != step)]:
        refuse_too_many(name, length, iterate.end)
    mesh = replace(iterate.mesh.freed(iterate.mesh.switches), hold=hold, euler=step)
    checked = attempted(job, replace(iterate, mesh=mesh, converged=False, error=0.0))
    if checked.status is Status.FAILED and not job.over:
        message = (
            "No policy in such steps was found, though a continuous one exists. Try a shorter Euler step: "
            "a long one can drive a compartment below zero."
        )
        return replace(checked, message=message)
    if checked.iterate is None or not checked.iterate.converged:
        return checked
    outcome = outcome_of(_discrete_run(checked.iterate))
    worst = checked.violation
    message = (
        f"The optimum of the discrete problem with explicit Euler steps of {step:g}, whose "
        f"objective is {outcome.objective:.7g}. On the continuous model the same policy gives "
        f"{checked.objective:.7g}"
        + (f" and breaks a constraint by {worst:.2g} of its size." if worst > ALLOWED_VIOLATION else ".")
    )
    solution = Candidate.of(outcome, checked.status, message)
    return replace(
        solution,
        strategy=solution.strategy or continuous.strategy,
        details=checked.details | {"simulated_objective": checked.objective, "simulated_violation": worst},
    )


def _discrete_run(iterate: Iterate) -> Run:
    model, policy = iterate.scaling.model, iterate.policy
    times, controls = iterate.times, iterate.user_controls
    count = len(model.compartments)
    values = [np.r_[model.start(policy.chosen), np.zeros(model.equations.integrals.numel())]]
    for (begin, end), control in zip(times, controls[:, 0], strict=True):
        point = begin + NLP.inside * (end - begin), values[-1][:count], control, policy.chosen, model.fixed
        values.append(values[-1] + (end - begin) * np.concatenate(call(model.equations.rates, *point)))
    pairs = np.stack([values[:-1], values[1:]], axis=1)
    return Run(model, policy.chosen, times, controls, pairs[..., :count], pairs[..., count:])
