"""`ocp.analyse`: R0 and the optimality system."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ocp.analysis.idle import no_action
from ocp.analysis.notation import text
from ocp.analysis.optimality.conditions import Conditions, conditions_of
from ocp.analysis.optimality.writing import as_data, as_latex, as_text
from ocp.analysis.r0.formula import formula_of
from ocp.analysis.r0.reproduction import reproduction_number
from ocp.analysis.r0.transmission import NoThreshold, transmission_of
from ocp.errors import InputError, did_you_mean
from ocp.formats import assigned, listed
from ocp.model.guards import guarded
from ocp.model.model import Model
from ocp.model.symbolic.functions import Array
from ocp.problem.definition import Bounds, Definition, Number
from ocp.problem.language.dependencies import Expressions, parts_of
from ocp.problem.language.expression import join_name, split_name, split_names
from ocp.problem.language.printing import written
from ocp.problem.problem import Problem, definition_of
from ocp.results.analysis import Analysis

_MOST_TERMS = 8000  # in a model whose conditions are written out; beyond it they fill hundreds of pages


def analyse(problem: Problem, *, infected: Sequence[str] | None = None, latex: bool = False) -> Analysis:
    """R0 by the next-generation matrix, its elasticities, and Pontryagin's conditions. Nothing is solved.

    For R0 the optimised controls are at no action; `problem.set` gives them other values.

    Parameters
    ----------
    problem
        From `ocp.load` or `ocp.Problem`.
    infected
        The infected compartments. By default they are inferred from the flows.
    latex
        Also write a LaTeX document, as the result's `latex`.

    Examples
    --------
    >>> round(ocp.analyse(ocp.load("siduhr").set(delta=0.5)).R0, 6)
    1.65
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem: found a {type(problem).__name__}. Expected a Problem, as from ocp.load.")
    definition = definition_of(problem)
    named = None if infected is None else _states(definition, infected)
    conditions, remarks = _conditions(definition)
    result = Analysis(problem, None, None, {}, [], [], {}, {}, [], None, "", None)
    formula = None
    try:
        with np.errstate(all="ignore"):
            model, notes = _undecided(definition)
            found = transmission_of(model.definition, named)
            number = reproduction_number(model, found)
    except NoThreshold as reason:
        if named is not None or conditions is None:
            raise InputError(f"{definition.source}: there is no R0. {reason}") from None
        notes = [f"There is no R0. {reason}"]
    else:
        formula = formula_of(model, found, number)
        notes = [f"The disease-free state is {number.free.basis}.", *notes, *number.notes]
        notes += _on_other_chains(model.definition, found.infected, number.free.states) if named else []
        if formula is not None:
            notes += _on_formula(definition, {each.name for each in formula.free_symbols})
        controls = model.definition.controls
        result = replace(
            result,
            R0=number.value,
            formula=None if formula is None else text(formula),
            elasticities={
                name: each for name, each in number.elasticities.items() if each or name not in controls
            },
            infected=found.infected,
            new_infections=[f"{flow.arrow}: {written(flow.rate)}" for flow in found.infections],
            disease_free=dict(zip(definition.states, number.free.states.tolist(), strict=True)),
            controls={name: node.value for name, node in controls.items() if isinstance(node, Number)},
        )
    result = replace(result, notes=notes + remarks)
    if conditions is not None:
        result = replace(result, conditions=as_data(conditions), text=as_text(conditions))
    if latex:
        basis = [f"The infected compartments are {listed(result.infected)}."] if result.infected else []
        if result.controls:
            basis.append(f"The controls are {assigned(result.controls)}.")
        result = replace(
            result, latex=as_latex(definition, result.R0, formula, basis + result.notes, conditions)
        )
    return result


def _on_other_chains(definition: Definition, infected: list[str], free: Array) -> list[str]:
    """Of another chain of transmission that is not among the infected, and so was left to persist."""
    present = {name for name, value in zip(definition.states, free, strict=True) if value > 0}
    try:
        circuits = transmission_of(definition).circuits
    except NoThreshold:
        return []
    others = [name for each in circuits if set(each).isdisjoint(infected) for name in each if name in present]
    note = (
        f"That state holds {listed(others)}, which spreads too. If that is another strain, this R0 is an "
        "invasion number: for the strain on its own, start the other at 0."
    )
    return [note] if others else []


def _on_formula(definition: Definition, names: set[str]) -> list[str]:
    notes = []
    if states := [name for name in definition.states if name in names]:
        notes.append(f"The formula takes {listed(states)} from that state.")
    if derived := [name for name in definition.derived if name in names]:
        notes.append(
            f"In the elasticities, what is defined by other parameters ({listed(derived)}) follows them."
        )
    return notes


def _states(definition: Definition, infected: Sequence[str]) -> list[str]:
    """A name without groups stands for them all."""
    names = split_names(infected) if isinstance(infected, str) else infected
    if not isinstance(names, Sequence) or not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"infected: found {infected!r}; expected the names of one or more states.")
    found = []
    for name in (join_name(*split_name(each)) for each in names):
        if not (members := [state for state in definition.states if name in (state, split_name(state)[0])]):
            known = dict.fromkeys(split_name(state)[0] for state in definition.states)
            raise InputError(
                f"{definition.source}: infected: there is no state {name!r}. {did_you_mean(name, known)}"
            )
        found += members
    return found


def _undecided(definition: Definition) -> tuple[Model, list[str]]:
    """The model with nothing left to the optimiser, and what the user should know of that."""
    model = Model(definition)
    idle, chosen = no_action(model), dict(zip(definition.chosen, model.typical_chosen.tolist(), strict=True))
    fixed = replace(
        definition,
        numbers=definition.numbers | chosen,
        chosen={},
        controls=definition.controls | {name: Number(value) for name, value in idle.items()},
        **{section: {} for section in ("costs", "constraints", "totals", "strategies")},  # type: ignore[arg-type]
    )
    note = f"The optimised parameters are taken as {assigned(chosen)}; --set gives others."
    return Model(fixed), [note] if chosen else []


def _conditions(definition: Definition) -> tuple[Conditions | None, list[str]]:
    if not definition.costs or not (
        definition.optimised_controls or definition.chosen or isinstance(definition.end, Bounds)
    ):
        return None, ["Nothing is optimised, so there are no optimality conditions."]
    expressions = Expressions(definition)
    size = sum(1 for node in [*expressions.written(), *definition.outputs.values()] for _ in parts_of(node))
    if size > _MOST_TERMS:
        return None, [
            f"The optimality conditions are not written out: the model has {size:,} terms, and the limit is "
            f"{_MOST_TERMS:,}. They have the same form with fewer groups."
        ]
    return conditions_of(guarded(definition).definition), []
