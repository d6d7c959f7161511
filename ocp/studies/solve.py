"""`ocp.solve`: the best verified optimum."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from ocp.errors import InputError
from ocp.problem.problem import Problem
from ocp.results.assemble import candidate_of, solution_of
from ocp.results.solution import Solution, columns_of
from ocp.search.search import best
from ocp.studies.request import options_in, refuse_idle_cluster, request_of


def solve(
    problem: Problem,
    *,
    method: str | None = None,
    strategy: str | None = None,
    tolerance: float = 1e-5,
    start: Solution | None = None,
    hold: float | None = None,
    levels: Mapping[str, Sequence[float]] | None = None,
    euler: float | None = None,
    samples: Any = None,
    draws: int | None = None,
    seed: int = 0,
    risk: float | None = None,
    confidence: float | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    time_limit: float = 120.0,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Find an optimal policy and verify it by simulation.

    The problem's [solve] table gives defaults for `strategy`, `hold`, `levels` and `euler`.

    Parameters
    ----------
    problem
        From `ocp.load` or `ocp.Problem`.
    method
        "collocation", "shooting" or "adjoint". By default collocation, or adjoint for many coupled states.
    strategy
        The declared strategy whose optimum is wanted. By default the best of all.
    tolerance
        The relative accuracy of the objective.
    start
        An earlier solution to continue from, which leads to the optimum near it.
    hold
        Keep the controls constant over periods of this length.
    levels
        With `hold`, the only values that each named control may take.
    euler
        Solve the discrete problem with explicit Euler steps of this length.
    samples
        Find one policy for all these draws of the parameters: a Fit, its folder, a CSV file or a DataFrame.
        It has the best mean objective, and meets every constraint in every draw.
    draws, seed
        So many draws from the priors under [uncertain] or, with `samples`, so many of those.
    risk
        The share of the draws that may break the constraints.
    confidence
        The risk must hold, with this confidence, in draws that the policy was not chosen for.
    jobs, executor
        Where the draws are simulated, as in `sweep`.
    time_limit
        In seconds. When it is reached, the best policy so far is returned.
    progress
        Called with a line of text at each step.

    Returns
    -------
    Solution
        Look at its `status`: a solve that does not succeed raises nothing.

    Examples
    --------
    >>> solution = ocp.solve(ocp.load("sir-immunity"), hold=10)
    >>> solution.status, solution.details["hold"]
    ('optimal', 10.0)
    """
    if start is not None and not (isinstance(start, Solution) and columns_of(start)):
        raise InputError(
            "start: expected a Solution that holds a policy, from ocp.solve, ocp.simulate or ocp.read."
        )
    problem, request = request_of(problem, **options_in(locals()))
    refuse_idle_cluster(request, executor)
    with request.workers:
        return solution_of(problem, best(request, candidate_of(start) if start else None))
