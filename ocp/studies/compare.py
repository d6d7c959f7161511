"""`ocp.compare`: a search for every local optimum."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from ocp.errors import InputError
from ocp.problem.problem import Problem, definition_of
from ocp.results.assemble import solution_of
from ocp.results.comparison import Comparison
from ocp.search.candidate import Candidate
from ocp.search.request import Request
from ocp.search.search import best, every
from ocp.studies.baselines import baselines as simple_plans
from ocp.studies.request import options_in, request_of, with_method
from ocp.studies.simulate import simulated_plan
from ocp.studies.subsets import compare_subsets


def compare(
    problem: Problem,
    *,
    methods: Sequence[str] = (),
    plans: Mapping[str, Any] | None = None,
    baselines: bool = False,
    subsets: bool = False,
    effect: str | None = None,
    cost: Sequence[str] | None = None,
    seed: int = 0,
    jobs: int | None = None,
    samples: Any = None,
    draws: int | None = None,
    risk: float | None = None,
    confidence: float | None = None,
    strategy: str | None = None,
    hold: float | None = None,
    levels: Mapping[str, Sequence[float]] | None = None,
    executor: Executor | None = None,
    tolerance: float = 1e-5,
    time_limit: float = 120.0,
    progress: Callable[[str], None] | None = None,
) -> Comparison:
    """Search for local optima from the declared strategies and from varied starts, and rank them.

    The problem's [solve] table applies, as in `solve`.

    Parameters
    ----------
    problem
        From `ocp.load` or `ocp.Problem`.
    methods
        The first one searches. Each further one solves again from every optimum found.
    plans
        Policies, by name, to simulate and set beside the optima.
    baselines
        Add simple plans with the best optimum's mean effort.
    subsets, effect, cost
        Solve instead for each subset of the controls and optimised parameters, and rank them by what they
        avert of the output `effect`. `cost` lists terms of the objective, or outputs; by default the terms
        that name one of those.
    seed
        Of the varied starts, and of the draws.
    jobs
        The most processes to use, if the search is long enough to gain from them. By default one for each
        core.
    samples, draws, risk, confidence, hold, levels, executor
        As in `solve`. Any plans are simulated in the same draws.
    strategy
        List only the optima of this strategy.
    tolerance
        The relative accuracy of each objective.
    time_limit
        In seconds, for the whole search.
    progress
        Called with a line of text at each step.

    Returns
    -------
    Comparison
        Its `optima` are sorted with the best first.

    Examples
    --------
    >>> [optimum.status for optimum in ocp.compare(ocp.load("sir-immunity"), jobs=1).optima]
    ['optimal']
    """
    methods = list(dict.fromkeys([methods] if isinstance(methods, str) else methods))
    problem, request = request_of(problem, method=next(iter(methods), None), **options_in(locals()))
    further = [with_method(request, method) for method in methods[1:]]
    with request.workers:
        if subsets:
            for name, given in {"plans": plans, "baselines": baselines, "methods": further}.items():
                if given:
                    raise InputError(f"subsets: it cannot be combined with {name}. Leave out one of the two.")
            return compare_subsets(problem, request, effect, cost)
        if effect is not None or cost is not None:
            raise InputError(
                "effect and cost are for comparing subsets of the controls. Add --subsets (subsets=True)."
            )
        scored = {name: simulated_plan(problem, request, plan) for name, plan in (plans or {}).items()}
        found = every(request)
        verified = [each for each in found if each.is_optimal]
        # So that an optimum's saved problem file leads to it again.
        verified[1:] = [
            replace(each, details=each.details | {"strategy": each.strategy}) if each.strategy else each
            for each in verified[1:]
        ]
        optima = [solution_of(problem, each) for each in verified]
        by_method = [
            [solution_of(problem, each) for each in _again(optimum, further)] for optimum in verified
        ]
        if baselines and optima and definition_of(problem).optimised_controls:
            scored |= {
                name: simulated_plan(problem, request, plan) for name, plan in simple_plans(optima[0]).items()
            }
    return Comparison(
        optima, [solution_of(problem, each) for each in found if not each.is_optimal], by_method, scored
    )


def _again(optimum: Candidate, further: list[Request]) -> list[Candidate]:
    """An optimum by each further method."""
    return [best(replace(request, strategy=optimum.strategy), optimum) for request in further]
