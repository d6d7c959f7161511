"""Between the search's Candidate and the public Solution."""

import time
from dataclasses import replace

from ocp.model.model import Model
from ocp.problem.problem import Problem, notes_on
from ocp.results.saved import SIMULATION_METHOD
from ocp.results.solution import SUMMARY_KEYS, Solution, columns_of, iterate_of, solution_type
from ocp.search.candidate import Candidate, Status, scored
from ocp.simulation.policy import Policy

_SHARED = [key for key in SUMMARY_KEYS if key not in ("status", "method")]


def solution_of(problem: Problem, found: Candidate, method: str) -> Solution:
    shared = {key: getattr(found, key) for key in _SHARED}
    shared["message"] = " ".join([found.message, *notes_on(problem)])
    return solution_type(found.details)(
        problem, str(found.status), method=str(method), **shared, _columns=found.columns, _warm=found.iterate
    )


def candidate_of(solution: Solution) -> Candidate:
    """A solution as a start."""
    return Candidate(
        Status.SIMULATED,
        solution.message,
        parameters=solution.parameters,
        columns=columns_of(solution),
        iterate=iterate_of(solution),
    )


def simulated(problem: Problem, model: Model, policy: Policy) -> Solution:
    """Any policy on the exact model, with its violations as they are."""
    began = time.perf_counter()
    found = scored(model, policy)
    return solution_of(problem, replace(found, seconds=time.perf_counter() - began), SIMULATION_METHOD)
