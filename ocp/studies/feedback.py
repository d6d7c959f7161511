"""`ocp.feedback`: the optimal feedback policy of a stochastic epidemic."""

import time
from collections.abc import Callable, Iterable, Mapping

from ocp.model.model import Model
from ocp.problem.problem import Problem, definition_of, notes_on
from ocp.results.feedback import Feedback
from ocp.stochastic.feedback import optimal_feedback
from ocp.studies.request import check_problem


def feedback(
    problem: Problem,
    *,
    levels: Mapping[str, Iterable[float]] | None = None,
    population: float | None = None,
    exact: bool | None = None,
    progress: Callable[[str], None] | None = None,
) -> Feedback:
    """The policy that minimises the expected cost of a stochastic epidemic with two live compartments.

    Parameters
    ----------
    problem
        A model written as flows, with a free end time and a constraint that says when a run is over.
    levels
        The only values that each named control may take.
    population
        The number of people, for a model written in fractions.
    exact
        Whether to solve in every state or on a coarse grid. By default small populations are solved exactly.
    progress
        Called with a line of text at each grid.

    Examples
    --------
    >>> policy = ocp.feedback(ocp.load("sir-stochastic").set(N=100))
    >>> policy.status
    'optimal'
    >>> transmission = policy.at(S=80, I=5)["beta"]
    """
    started = time.perf_counter()
    check_problem(problem)
    definition = definition_of(problem)
    found = optimal_feedback(Model(definition), levels, population, exact, progress)
    table, forecast = found.table, found.forecast
    return Feedback(
        problem=problem,
        status="optimal" if found.verified else "unverified",
        message=" ".join([found.message, *notes_on(problem)]),
        objective=sum(forecast.costs),
        end_time=forecast.duration,
        costs=dict(zip(definition.costs, forecast.costs, strict=True)),
        parameters=found.parameters,
        population=table.population,
        compartments=dict(table.start),
        first_controls=table.first_controls(),
        levels=table.levels,
        grid={"exact": found.exact, "states": found.states, "error": forecast.objective_error},
        seconds=time.perf_counter() - started,
        _table=table,
    )
