"""`ocp.compare(subsets=True)`: the optimum for each combination of the controls and optimised parameters."""

from collections.abc import Iterable, Sequence
from typing import Any

from ocp.analysis.idle import idle_parameters, no_action
from ocp.errors import InputError, did_you_mean
from ocp.model.model import Model
from ocp.planning.subsets import subset_optima
from ocp.problem.definition import Definition
from ocp.problem.language.dependencies import Expressions
from ocp.problem.language.expression import names_in, split_name
from ocp.problem.problem import Problem, definition_of
from ocp.results.assemble import solution_of
from ocp.results.subsets import Subsets, ranked
from ocp.search.request import Request

_MOST_MEASURES = 8  # 256 solves


def compare_subsets(problem: Problem, request: Request, effect: str | None, cost: Any) -> Subsets:
    definition = definition_of(problem)
    if not definition.costs:
        raise InputError(
            f"{definition.source}: subsets: there is no objective. Add [minimize] or [maximize]."
        )
    model = Model(definition)
    idle = no_action(model) | idle_parameters(model)
    if not 0 < (count := len({split_name(name)[0] for name in idle})) <= _MOST_MEASURES:
        raise InputError(
            f"{definition.source}: subsets: found {count} optimised controls and parameters; expected 1 to "
            f"{_MOST_MEASURES}. Free one with --set 'NAME={{min=0,max=1}}', or prescribe one with "
            "--set NAME=VALUE."
        )
    if effect is not None:
        _check_total(definition, "effect", effect)
    terms = _priced_terms(definition, idle) if cost is None else _listed_terms(definition, cost)
    request.job(definition)  # which refuses levels that do not suit, once and not in each subset
    solutions = {subset: solution_of(*each) for subset, each in subset_optima(problem, request, idle).items()}
    return ranked(solutions, effect, terms, idle, request.tolerance)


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


def _priced_terms(definition: Definition, measures: Iterable[str]) -> list[str]:
    """The terms that name a control. For a control that none names, those that use it through an output.

    Outputs count only then, since a count of infections uses the controls too, through its force.
    """
    expressions, controls = Expressions(definition), set(measures)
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
