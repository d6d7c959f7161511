"""Policies in steps: controls held over periods, at set levels, or on explicit Euler steps."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np

from ocp.errors import InputError
from ocp.model.functions import call
from ocp.model.levels import checked_levels
from ocp.model.limits import ALLOWED_VIOLATION
from ocp.model.simulator import Run
from ocp.search.candidate import Candidate, Status
from ocp.search.job import Job, Method
from ocp.search.levels import on_levels
from ocp.search.tuning import SEARCH
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.tuning import NLP
from ocp.verification.outcome import outcome_of


def scheduled(
    job: Job,
    continuous: Callable[[], Candidate],
    hold: float | None,
    levels: Mapping[str, Sequence[float]] | None,
    euler: float | None,
) -> Candidate:
    """Starts from the continuous optimum, which is also what the result is measured against."""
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
    _refuse_too_many(job.model.earliest_end, hold, euler)
    optimum = continuous()
    if optimum.iterate is None or optimum.end_time is None:
        return optimum
    _refuse_too_many(optimum.end_time, hold, euler)

    mesh = optimum.iterate.mesh
    switches = np.r_[mesh.moving[:-1], False]
    mesh = replace(
        mesh, jumps=mesh.jumps & ~switches, moving=mesh.moving & ~switches, hold=hold or euler, euler=euler
    )
    start = replace(optimum.iterate, mesh=mesh, converged=False, error=0.0)
    solution = _euler(job, start) if euler else job.attempt(start)
    details = {name: float(value) for name, value in options.items()}
    if solution.status is Status.FAILED and not job.over:
        shorter = "Euler step: a long one can drive a compartment below zero" if euler else "hold"
        message = (
            f"No policy in such steps was found, though a continuous one exists. Try a shorter {shorter}."
        )
        solution = replace(solution, message=message)
    elif allowed and solution.iterate:
        held, solution = solution, on_levels(job, solution.iterate, allowed)
        details |= {"held_objective": held.objective} if held.is_optimal and held.objective else {}
    if optimum.is_optimal and optimum.objective is not None:
        details["continuous_objective"] = optimum.objective
    given = {"levels": {name: values.tolist() for name, values in allowed.items()}} if allowed else {}
    return replace(
        solution, details=solution.details | details | given, strategy=solution.strategy or optimum.strategy
    )


def _refuse_too_many(end: float, hold: float | None, euler: float | None) -> None:
    for name, length, most in [
        ("hold", hold, SEARCH.most_periods),
        ("euler", euler, SEARCH.most_euler_steps),
    ]:
        if length and end / length > most:
            raise InputError(
                f"{name}: {length:g} cuts the horizon into {end / length:.0f} parts; expected at most {most}."
            )


def _euler(job: Job, start: Iterate) -> Candidate:
    """The discrete problem's optimum, beside what the same policy does on the continuous model."""
    checked = job.attempt(start)
    if checked.iterate is None or not checked.iterate.converged:
        return checked
    outcome = outcome_of(_discrete_run(checked.iterate))
    worst = checked.violation
    message = (
        f"The optimum of the discrete problem with explicit Euler steps of {start.mesh.euler:g}, whose "
        f"objective is {outcome.objective:.7g}. On the continuous model the same policy gives "
        f"{checked.objective:.7g}"
        + (f" and breaks a constraint by {worst:.2g} of its size." if worst > ALLOWED_VIOLATION else ".")
    )
    solution = Candidate.of(outcome, checked.status, message)
    return replace(
        solution,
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
