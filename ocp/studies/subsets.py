"""`ocp.compare(subsets=True)`: the optimum for each combination of the controls."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from itertools import combinations
from typing import Any

from ocp.analysis.idle import no_action
from ocp.errors import InputError, did_you_mean
from ocp.model.model import Model
from ocp.problem.definition import Bounds, Definition
from ocp.problem.language.dependencies import Expressions
from ocp.problem.language.expression import names_in, split_name
from ocp.problem.problem import Problem, definition_of, document_of, overridden, with_options
from ocp.results.solution import Solution
from ocp.results.subsets import Subsets, ranked
from ocp.runtime.processes import local_executor
from ocp.studies.simulate import simulate
from ocp.studies.solve import solve

_MOST_CONTROLS = 8  # 256 solves


def wants_subsets(subsets: bool, effect: str | None, cost: Any, **others: Any) -> bool:
    """`others` are the arguments of `compare` that do not go with subsets."""
    if not subsets and (effect is not None or cost is not None):
        raise InputError(
            "effect and cost are for comparing subsets of the controls. Add --subsets (subsets=True)."
        )
    given = [name for name, value in others.items() if value is not None and value is not False]
    if subsets and given:
        remedy = "Put it in the file's [solve] table." if "hold" in given[0] else "Leave out one of the two."
        raise InputError(f"subsets: it cannot be combined with {given[0]}. {remedy}")
    return bool(subsets)


def compare_subsets(
    problem: Problem,
    effect: str | None,
    cost: str | Sequence[str] | None,
    jobs: int | None,
    progress: Callable[[str], None] | None,
    **options: Any,
) -> Subsets:
    """`options` are those of `solve`."""
    definition = definition_of(problem)
    controls = list(dict.fromkeys(split_name(name)[0] for name in definition.optimised_controls))
    if not 0 < len(controls) <= _MOST_CONTROLS:
        raise InputError(
            f"{definition.source}: subsets: found {len(controls)} optimised controls; expected 1 to "
            f"{_MOST_CONTROLS}. Free one with --set 'NAME={{min=0,max=1}}', or prescribe one with "
            "--set NAME=VALUE."
        )
    if not definition.costs:
        raise InputError(
            f"{definition.source}: subsets: there is no objective. Add [minimize] or [maximize]."
        )
    if effect is not None:
        _check_total(definition, "effect", effect)
    terms = _control_terms(definition) if cost is None else _listed_terms(definition, cost)
    idle = no_action(Model(definition))
    chosen = [subset for size in range(len(controls) + 1) for subset in combinations(controls, size)]
    problems = [_restricted(problem, subset, idle) for subset in chosen]
    solutions = _solve_all(problems, jobs, progress or (lambda _: None), options)
    return ranked(dict(zip(chosen, solutions, strict=True)), effect, terms, idle, options["tolerance"])


def _check_total(definition: Definition, argument: str, name: Any) -> None:
    totals = [*definition.totals, *definition.costs]
    known = dict.fromkeys([*(split_name(each)[0] for each in totals), *totals])
    if isinstance(name, str) and name in known:
        return
    varying = {split_name(each)[0] for each in [*definition.states, *definition.outputs]}
    advice = (
        f'It varies in time: add an output such as total = "final({name})" or "integral({name})".'
        if str(name) in varying
        else did_you_mean(str(name), known)
    )
    raise InputError(
        f"{definition.source}: {argument}: {name!r} is neither an output that is one number nor a term of "
        f"the objective. {advice}"
    )


def _listed_terms(definition: Definition, cost: Any) -> list[str]:
    names = [name.strip() for name in cost.split(",")] if isinstance(cost, str) else cost
    if not isinstance(names, Sequence) or not names:
        raise InputError(
            f"cost: found {cost!r}; expected the names of terms of the objective, or of outputs."
        )
    for name in names:
        _check_total(definition, "cost", name)
    return list(dict.fromkeys(names))


def _control_terms(definition: Definition) -> list[str]:
    """The terms that name a control. For a control that none names, those that use it through an output.

    Outputs count only then, since a count of infections uses the controls too, through its force.
    """
    expressions, controls = Expressions(definition), set(definition.optimised_controls)
    named = {term: controls.intersection(names_in(node)) for term, node in definition.costs.items()}
    unpriced = controls.difference(*named.values())
    return [
        term
        for term, node in definition.costs.items()
        if named[term]
        or any(
            unpriced.intersection(names_in(expressions.named[each])) for each in expressions.needed_by([node])
        )
    ]


def _restricted(problem: Problem, subset: tuple[str, ...], idle: Mapping[str, float]) -> Problem:
    """The problem with every other control at no action."""
    off = {name: value for name, value in idle.items() if split_name(name)[0] not in subset}
    options = dict(document_of(problem).get("solve", {}))
    levels = {name: each for name, each in options.pop("levels", {}).items() if split_name(name)[0] in subset}
    options |= {"levels": levels} if levels else {}
    return overridden(with_options(problem, options if subset else {}), {"controls": off})


def _solve_all(
    problems: list[Problem], jobs: int | None, progress: Callable[[str], None], options: Mapping[str, Any]
) -> list[Solution]:
    solutions: list[Solution] = []
    with local_executor(jobs) as executor:
        alone = jobs == 1 or len(problems) == 2  # one of two is a mere simulation
        futures = [None if alone else executor.submit(_optimum, each, options) for each in problems]
        for problem, future in zip(problems, futures, strict=True):
            progress(f"subset {len(solutions) + 1} of {len(problems)}")
            try:
                solutions.append(future.result() if future else _optimum(problem, options))
            except BrokenExecutor as error:
                solutions.append(Solution(problem, "failed", f"Not solved: {error}.", "collocation"))
    return solutions


def _optimum(problem: Problem, options: Mapping[str, Any]) -> Solution:
    """Without controls, a simulation serves if there is nothing else to choose, or no choice is feasible."""
    definition = definition_of(problem)
    if not (definition.optimised_controls or definition.chosen or isinstance(definition.end, Bounds)):
        return simulate(problem)
    try:
        solution = solve(problem, **options)
        if solution.objective is None and not (definition.optimised_controls or definition.chosen):
            return simulate(problem)
    except InputError as error:  # such as a constraint that these controls cannot move
        return Solution(problem, "failed", str(error), options["method"] or "collocation")
    return solution
