"""Policies in steps: controls held over periods, at set levels, or on explicit Euler steps."""

import logging
from dataclasses import replace

import numpy as np

from ocp.model.symbolic.functions import call
from ocp.search.attempt import attempted
from ocp.search.candidate import Candidate, Cause, Status
from ocp.search.job import Job, refuse_too_many
from ocp.search.levels import on_levels
from ocp.search.request import Request
from ocp.search.tuning import SEARCH
from ocp.simulation.cvodes import Run
from ocp.simulation.limits import ALLOWED_VIOLATION
from ocp.simulation.outcome import outcome_of
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.tuning import NLP

log = logging.getLogger(__name__)


def scheduled(job: Job, found: Candidate, request: Request) -> Candidate:
    """The job's optimum, taken on to the levels or the Euler steps that are asked for."""
    if request.euler:
        return replace(_euler(job, found, request.hold or request.euler, request.euler), relaxation=found)
    return on_levels(job, found) if job.levels else found


def on_schedule(found: Candidate, request: Request) -> Candidate:
    """A policy that has not come as far as the levels is no answer, however good."""
    if request.levels and found.policy and found.relaxation is None:
        cause = found.cause or Cause(("the search ended before it came to the levels",))
        return replace(Candidate.failure(cause), method=found.method)
    return found


def with_continuous_optimum(found: Candidate, request: Request) -> Candidate:
    """Beside the optimum nearby whose controls vary freely, to show what the steps cost. It is only a remark,
    so it is left out where it would be far more work than the answer."""
    free = found.relaxation or found
    if not (request.hold or request.euler) or not free.is_optimal:
        return found
    if not request.euler:
        job = replace(request.job(request.draws.definition), hold=None)
        if job.over or len(job.model.symbols.control_names) > SEARCH.most_released_controls:
            return found
        log.info("Solving without the hold, for comparison")
        with job.clock.at_most(SEARCH.released_iterations):
            if (start := job.resumed(free)) is None:
                return found
            free = attempted(job, replace(start, mesh=start.mesh.thinned(NLP.first_intervals)))
    if not free.is_optimal:
        return found
    return replace(found, details=found.details | {"continuous_objective": free.objective})


def _euler(job: Job, continuous: Candidate, hold: float, step: float) -> Candidate:
    """The discrete problem's optimum, beside what the same policy does on the continuous model."""
    if (iterate := continuous.iterate) is None:
        return continuous
    refuse_too_many("euler", step, iterate.end)
    if hold != step:
        refuse_too_many("hold", hold, iterate.end)
    mesh = replace(iterate.mesh.freed(iterate.mesh.switches), hold=hold, euler=step)
    checked = attempted(job, replace(iterate, mesh=mesh, converged=False, error=0.0))
    if checked.status is Status.FAILED and not job.over:
        advice = "Try a shorter Euler step: a long one can drive a compartment below zero."
        headline = "No policy in such steps was found, though a continuous one exists"
        return Candidate(Status.FAILED, headline, notes=(advice,))
    if checked.iterate is None or not checked.iterate.converged:
        return checked
    outcome = outcome_of(_discrete_run(checked.iterate))
    worst = checked.violation
    headline = (
        f"The optimum of the discrete problem with explicit Euler steps of {step:g}, whose "
        f"objective is {outcome.objective:.7g}"
    )
    breach = f" and breaks a constraint by {worst:.2g} of its size" if worst > ALLOWED_VIOLATION else ""
    solution = Candidate.of(outcome, checked.iterate.policy, checked.status, headline).noting(
        f"On the continuous model the same policy gives {checked.objective:.7g}{breach}."
    )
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
