"""`ocp.rehearse`: re-planning, played against a simulated epidemic."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

from ocp.errors import InputError
from ocp.inference.priors import draw
from ocp.planning.observer import Observer
from ocp.planning.rehearsal import Rehearsal
from ocp.planning.replanning import Replanner
from ocp.planning.samples import check_enough
from ocp.planning.tuning import PLANNING
from ocp.problem.estimates import with_values
from ocp.problem.problem import Problem, definition_of, document_of, with_options
from ocp.results.assemble import solution_of
from ocp.results.kinds import SIMULATION_METHOD
from ocp.results.solution import Solution
from ocp.studies.replan import check_lookahead
from ocp.studies.request import check_problem, length_of, options_in, request_of


def rehearse(
    problem: Problem,
    every: float,
    *,
    truth: Mapping[str, Any] | None = None,
    seed: int = 0,
    strategy: str | None = None,
    levels: Mapping[str, Sequence[float]] | None = None,
    draws: int | None = None,
    risk: float | None = None,
    confidence: float | None = None,
    time_limit: float = 600.0,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Observe, fit, plan and act in turn, against an epidemic whose true values the planner never sees.

    Parameters
    ----------
    problem
        With [uncertain] and [observations]. Any data in it are left aside.
    every
        The time between decisions, over which the controls are held. A `hold` under [solve] may divide it.
    truth
        The true epidemic's values, as for `Problem.set`; the others are the problem's own. By default all
        that is uncertain is drawn from the priors.
    seed
        Of the noise, and of a truth that is drawn.
    strategy, levels
        As in `replan`.
    draws, risk, confidence
        Plan for so many draws from the posterior, as `replan` does by default. Without them it plans as
        `replan(lookahead=True)` does, which is quicker.
    time_limit
        In seconds. When it is reached, the latest plan is followed to the end.
    progress
        Called with a line of text at each decision.

    Returns
    -------
    Solution
        What happened in the true epidemic. Its details set it beside `perfect_knowledge` and
        `never_replanning`, and its `tables` hold the successive plans and estimates.

    Examples
    --------
    >>> rehearsal = ocp.rehearse(ocp.load("siduhr", "uncertain").set(days=28), every=14, truth={"R0": 3.4})
    >>> rehearsal.details["decisions"]
    2
    """
    options = options_in(locals())
    check_problem(problem)
    if not (period := length_of("every", every)):
        raise InputError("every: found None; expected a positive length of time.")
    stated = {"hold": period} | document_of(problem).get("solve", {})
    problem, request = request_of(with_options(problem, stated), jobs=1, draws_later=True, **options)
    definition = definition_of(problem)
    _check(problem, truth)
    if request.hold and not math.isclose(period / request.hold, round(period / request.hold)):
        raise InputError(
            f"every: found {period:g}; expected a whole number of the periods of {request.hold:g} "
            "under [solve]."
        )
    if draws is None:
        check_lookahead(problem, request)
    else:
        check_enough(draws, request)
    drawn = draw(definition.evidence.unknowns, 1, request.seed)
    values = dict(truth or {name: float(each[0]) for name, each in drawn.items()})
    actual, spreads = _true_problem(problem, values)
    rough = replace(request, tolerance=PLANNING.rehearsed_tolerance)
    replanner = Replanner(rough, definition, int(draws or 0), None if draws else period)
    rehearsal = Rehearsal(replanner, Observer(definition_of(actual), spreads, request.seed), period)
    found = rehearsal.result(replace(request, risk=None, confidence=None).about(definition_of(actual)))
    details = found.details | {"truth": values} if found.columns else {}
    return solution_of(
        actual, replace(found, details=details, method=SIMULATION_METHOD, seconds=request.clock.elapsed)
    )


def _check(problem: Problem, truth: Any) -> None:
    definition = definition_of(problem)
    if truth is not None and not isinstance(truth, Mapping):
        raise InputError(
            f"truth: found a {type(truth).__name__}. Expected a dictionary, as in {{'R0': 3.5}}."
        )
    if not (definition.evidence.unknowns and definition.evidence.observations):
        raise InputError(
            f"{definition.source}: a rehearsal needs something to learn, and a way to learn it. Add "
            "[uncertain], as in R0 = { min = 3, max = 3.6 }, and [observations.NAME] with its noise."
        )


def _true_problem(problem: Problem, values: Mapping[str, Any]) -> tuple[Problem, dict[str, float]]:
    """And the true spreads of the observations, where those are given."""
    definition = definition_of(problem)
    evidence = definition.evidence
    keys = {
        f"{name}.{each.noise.spread}" for name, each in evidence.observations.items() if each.noise.spread
    }
    rows = {name for name, each in evidence.unknowns.items() if each.row is not None}
    for name in values.keys() & (keys | rows):
        value = values[name]
        if not isinstance(value, Real) or not (0 if name in keys else -math.inf) < float(value) < math.inf:
            raise InputError(
                f"truth: {name}: found {value!r}. Expected a {'positive ' if name in keys else ''}number."
            )
    actual = with_values(problem, {name: values[name] for name in values.keys() & rows})
    actual = actual.set(**{name: value for name, value in values.items() if name not in keys | rows})
    theirs = definition_of(actual)
    if (theirs.optimised_controls, list(theirs.chosen), theirs.end) != (
        definition.optimised_controls,
        list(definition.chosen),
        definition.end,
    ):
        raise InputError(
            "truth: it changes what the planner decides. Expected parameters only; use --set for the rest."
        )
    return actual, {name: float(values[name]) for name in values.keys() & keys}
