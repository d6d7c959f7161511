"""The optimum for each combination of a problem's measures, with the others at no action."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from ocp.errors import InputError
from ocp.model.model import Model
from ocp.problem.definition import Bounds
from ocp.problem.language.expression import split_name
from ocp.problem.problem import Problem, definition_of, overridden
from ocp.search.candidate import Candidate, Status
from ocp.search.request import Request
from ocp.search.search import best, simulated
from ocp.simulation.policy import Policy

Subset = tuple[str, ...]


def subset_optima(
    problem: Problem, request: Request, idle: Mapping[str, float]
) -> dict[Subset, tuple[Problem, Candidate]]:
    """From the empty subset to the whole. `idle` has no action for each measure; its groups count as one.
    The time limit is for each subset."""
    measures = list(dict.fromkeys(split_name(name)[0] for name in idle))
    subsets = [each for size in range(len(measures) + 1) for each in combinations(measures, size)]
    problems = [_restricted(problem, each, idle) for each in subsets]
    tasks = [partial(_optimum, each, request) for each in problems]
    found = request.workers.results(tasks, request.clock.unlimited(), "subsets")
    return dict(zip(subsets, zip(problems, found, strict=True), strict=True))


def _restricted(problem: Problem, subset: Subset, idle: Mapping[str, float]) -> Problem:
    changes: dict[str, dict[str, float]] = {}
    for name, value in idle.items():
        if split_name(name)[0] not in subset:
            changes.setdefault("parameters" if name in definition_of(problem).chosen else "controls", {})[
                name
            ] = value
    return overridden(problem, changes)


def _optimum(problem: Problem, whole: Request) -> Candidate:
    """Without measures, a simulation serves if there is nothing else to choose, or no choice is feasible."""
    definition = definition_of(problem)
    levels = {
        name: each for name, each in (whole.levels or {}).items() if name in definition.optimised_controls
    }
    request = replace(whole.restarted().about(definition), levels=levels or None)
    if not definition.optimised_controls:
        request = replace(request, hold=None, euler=None, strategy=None)
    has_choices = definition.optimised_controls or definition.chosen
    try:
        if has_choices or isinstance(definition.end, Bounds):
            found = best(request)
            if has_choices or found.policy or np.isinf(Model(definition).latest_end):
                return found
        nothing = Policy(np.array([0, Model(definition).latest_end]), np.zeros((2, 0)), np.zeros(0))
        return simulated(replace(request, clock=request.clock.unlimited()), nothing)
    except InputError as error:  # such as a constraint that these measures cannot move
        return Candidate(Status.FAILED, "It cannot be solved", notes=(str(error),))
