"""From a policy, or a solver's verified answer, to a Solution."""

import time
from dataclasses import replace

import numpy as np

from ocp.model.functions import call
from ocp.model.guards import oddities
from ocp.model.model import Model
from ocp.model.simulator import Policy, SimulationError, simulate
from ocp.problem.problem import Problem
from ocp.results.solution import Solution
from ocp.solvers.nlp.iterate import Iterate
from ocp.verification.multipliers import Multipliers
from ocp.verification.outcome import Outcome, outcome_of, trajectory_of

_SEGMENTS = 200


def simulated(problem: Problem, model: Model, policy: Policy) -> Solution:
    """Any policy on the exact model, with its violations as they are."""
    began = time.perf_counter()
    try:
        outcome = outcome_of(simulate(model, policy, _SEGMENTS))
    except SimulationError:
        message = (
            "The integrator could not follow this policy. Look for a state that grows without bound, "
            "or a rate or cost that is infinite or no number, such as the log of a control at 0."
        )
        return Solution(problem, "failed", message, "simulation")
    broken = ", ".join(
        f"'{name}' by {violation:.3g} of its size" for name, violation in outcome.broken.items()
    )
    message = f"The policy breaks {broken}." if broken else "The policy meets every constraint."
    if not outcome.constraints:
        message = "The policy was simulated."
    message = " ".join([message, *oddities(outcome.run)])
    solution = solution_of(problem, outcome, "simulated", message, "simulation")
    return replace(solution, seconds=time.perf_counter() - began)


def solution_of(problem: Problem, outcome: Outcome, status: str, message: str, method: str) -> Solution:
    run = outcome.run
    equations = run.model.equations
    values = call(equations.initial, run.chosen, run.model.fixed)[1].tolist()
    return Solution(
        problem,
        status,
        message,
        method,
        strategy=next(iter(outcome.strategies), None),
        objective=outcome.objective,
        end_time=float(run.times[-1, -1]),
        costs=outcome.costs,
        parameters=dict(zip(equations.parameter_names, values, strict=True)),
        outputs=outcome.outputs,
        constraints=outcome.constraints,
        _columns=trajectory_of(run),
    )


def with_multipliers(solution: Solution, iterate: Iterate) -> Solution:
    """With costates, prices, sensitivities and Pontryagin's residuals."""
    with np.errstate(all="ignore"):
        multipliers = Multipliers(iterate)
        prices = multipliers.prices()
        return replace(
            solution,
            constraints={
                name: entry | {"multiplier": prices[name]} for name, entry in solution.constraints.items()
            },
            sensitivities=multipliers.sensitivities(),
            pontryagin=multipliers.pontryagin(),
            _columns=solution._columns | multipliers.costates(solution._columns["t"]),
        )
