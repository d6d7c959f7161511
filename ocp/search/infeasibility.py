"""Why there is no solution: the constraints at fault, and the tightest limits that can be met."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ocp.model.symbolic.functions import evaluate as evaluated
from ocp.problem.language.arithmetic import evaluate, fixed_values
from ocp.problem.language.dependencies import Uses
from ocp.search.candidate import Candidate, Status
from ocp.search.guesses import constant_guesses
from ocp.search.job import Method
from ocp.search.multistart import limit_sizes
from ocp.search.request import Request
from ocp.simulation.draws.table import Draws
from ocp.simulation.limits import ALLOWED_VIOLATION, excess
from ocp.transforms.copies import reached
from ocp.transforms.limits import from_below, least_slack, sides_of, slack_name
from ocp.transforms.nodes import uses_any

Search = Callable[[Request, Candidate | None], Candidate]

_DIGITS = 4  # of a limit in a message


def explained(request: Request, found: Candidate, search: Search) -> Candidate:
    """An infeasible result with its remedy. Across draws it may instead turn out that the wrong ones were let
    go, and then this is the optimum that lets the right ones go."""
    draws, model = request.draws, request.draws.model
    guesses = constant_guesses(model, request.clock)
    sizes = limit_sizes(draws.definition, guesses[0].run) if guesses else {}

    def least(names: list[str]) -> Candidate | None:
        """The optimum of the least slack in these constraints, with the others as they are."""
        # A compartment's floor is no part of the definition, and gives way only if nothing else can.
        definition = draws.definition if draws.definition.constraints else model.definition
        relaxed = draws.transformed(
            least_slack(definition, {name: sizes[name] for name in names}, moves=True)
        )
        method = None if request.method is Method.SHOOTING else request.method
        options = replace(request, draws=relaxed, method=method, strategy=None, euler=None, tolerance=1e-5)
        closest = search(options, None)
        return closest if closest.is_optimal else None

    if not sizes or (together := least(list(sizes))) is None:
        return found
    slacks = {name: together.parameters[slack_name(name)] for name in sizes}
    needed = {name: slack for name, slack in slacks.items() if slack > ALLOWED_VIOLATION}
    if not needed:
        return search(request, together)
    alone = dict(needed) if len(needed) == 1 else {}
    for name in sizes:  # only a constraint that binds can help by giving way
        if (
            name not in alone
            and _binds(together, name)
            and not request.clock.expired
            and (one := least([name]))
        ):
            alone[name] = one.parameters[slack_name(name)]
    remedies = {name: _remedy(draws, name, slack, sizes[name]) for name, slack in (alone or needed).items()}
    listed = (", or " if alone else " and ").join(
        f"'{name}' {words}" for name, (words, _) in remedies.items()
    )
    notes = [f"The tightest that can be met is {listed}."]
    if not alone and not request.clock.expired:
        notes.append("Loosening only one does not help.")
    details: dict[str, object] = {
        "tightest_limits": {name: limit for name, (_, limit) in remedies.items() if limit is not None}
    }
    headline, advice = (
        "No policy meets the constraints",
        "Loosen a limit, or give the controls a wider range.",
    )
    if len(draws) > 1:
        unserved = _unserved(together, draws, {name: slack * sizes[name] for name, slack in needed.items()})
        wanted = f"all but {request.allowance:,} of the draws" if request.allowance else "every draw"
        headline += f" in {wanted}"
        notes.insert(0, f"The one that comes closest breaks them in {draws.named(unserved)}.")
        details["unserved_draws"] = sorted((unserved + 1).tolist())
        advice = "Loosen a limit, give the controls a wider range, or allow a larger risk (--risk)."
    if (excess_at_start(draws) > 0).any(axis=1).sum() > request.allowance:
        notes.append("A limit is passed from the start, which no control can change.")
    return Candidate(
        Status.INFEASIBLE, headline, notes=(*notes, advice), details=details, method=found.method
    )


def excess_at_start(draws: Draws) -> np.ndarray:
    """[draw, constraint]: by how much each path constraint is passed at t = 0, whatever is decided."""
    model, fixed = draws.model, draws.fixed()
    equations, names = model.equations, list(model.definition.constraints)
    passed = []
    for share in (0.0, 1.0):
        chosen = model.chosen.at(share)
        starts = evaluated(equations.initial, chosen, fixed).states
        left, right, _ = evaluated(
            equations.watched, 0.0, starts, model.control_range.at(share), chosen, fixed
        )
        passed.append(excess(model, equations.path_names, left, right))
    found = np.zeros((len(draws), len(names)))
    found[:, list(map(names.index, equations.path_names))] = np.where(passed[0] == passed[1], passed[0], 0)
    return found.clip(0)


def _binds(relaxed: Candidate, name: str) -> bool:
    """In the problem itself, or in any of its copies."""
    keys = (name, from_below(name))
    return any(
        entry["active"]
        for key, entry in relaxed.constraints.items()
        if key in keys or key.rpartition("#")[0] in keys
    )


def _unserved(closest: Candidate, draws: Draws, gives: Mapping[str, float]) -> np.ndarray:
    """The draws that need some of the slack, the worst first."""
    assert closest.outcomes is not None
    shares = [
        (closest.outcomes.profiles[:, :, index].max(axis=1) + give) / closest.outcomes.sizes[:, index]
        for index, key in enumerate(closest.outcomes.names)
        for name, give in gives.items()
        if key in (name, from_below(name))
    ]
    worst = np.max(shares, axis=0)
    return np.argsort(-worst, kind="stable")[: (worst > ALLOWED_VIOLATION).sum()]


def _remedy(draws: Draws, name: str, slack: float, size: float) -> tuple[str, float | None]:
    """The loosened limit in words and, if it is one number in all draws, as a number. It leaves a solver a
    little room, and the words round it outwards, so that to follow them works."""
    definition, expressions = draws.model.definition, draws.model.equations.expressions
    entry, give = definition.constraints[name], (slack + ALLOWED_VIOLATION / 4) * size
    _, limit, is_upper = sides_of(entry, expressions)
    is_fixed = expressions.uses(limit) is Uses.NOTHING and not uses_any(
        [limit], reached(definition, draws.varied)
    )
    with suppress(KeyError):  # the limit is a prescribed control
        if entry.relation != "==" and is_fixed:
            old, sign = evaluate(limit, fixed_values(definition)), 1 if is_upper else -1
            new = old + sign * give
            return (
                f"with a limit of {sign * _rounded_up(sign * new):.{_DIGITS}g} in place of {old:.{_DIGITS}g}",
                new,
            )
    return f"loosened by {_rounded_up(give):.{_DIGITS}g}", None


def _rounded_up(value: float) -> float:
    step = 10.0 ** (math.floor(math.log10(abs(value) or 1)) + 1 - _DIGITS)
    return math.ceil(value / step) * step
