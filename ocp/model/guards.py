"""What a problem leaves unsaid, and what it must not ask for."""

from collections.abc import Container
from dataclasses import replace
from itertools import compress

import casadi as ca
import numpy as np

from ocp.errors import InputError
from ocp.model.bolza import bolza_of
from ocp.model.model import Model
from ocp.model.symbolic.functions import Array, call, column, function, uses
from ocp.problem.definition import Constraint, Definition, Name, Number
from ocp.transforms.zeros import without_zeros


def guarded(definition: Definition, drawn: Container[str] = ()) -> Model:
    """The model, with a floor under each compartment that a flow would go on draining when it is empty, as a
    number of doses a day does. A solver would otherwise profit from negative people."""
    model = Model(without_zeros(definition, drawn))
    return floored(model, list(compress(definition.states, model.signs.overdrawn)))


def floored(model: Model, compartments: list[str]) -> Model:
    """With the constraint `S >= 0` for each compartment that lacks one, unless it has a derivative too."""
    definition, floors = model.definition, {}
    written = set(definition.constraints.values())
    for name in compartments:
        floor = Constraint(Name(name), ">=", Number(0.0), True)
        if name not in definition.derivatives and written.isdisjoint(
            [floor, Constraint(floor.right, "<=", floor.left, True)]
        ):
            floors[f"{name} >= 0"] = floor
    return Model(replace(definition, constraints=definition.constraints | floors)) if floors else model


def refuse_ill_posed(model: Model) -> None:
    """Raise an InputError if there is nothing to optimise, or a demand that has no optimum."""
    definition, equations = model.definition, model.equations
    if not definition.costs:
        raise InputError(
            f"{definition.source}: there is no objective. Add [minimize] or [maximize], or simulate it."
        )
    if not (model.symbols.control_names or definition.chosen or model.free_end):
        raise InputError(
            f"{definition.source}: there is nothing to optimise. Give a control a range, as in "
            "{ min = 0, max = 1 }, or simulate the problem."
        )
    keys = [
        "maximize" if definition.maximize else "minimize",
        *(f"constraints.{name}" for name in equations.end_names),
    ]
    bolza = bolza_of(equations)
    for key, row in zip(keys, ca.vertsplit(bolza.totals), strict=True):
        for name in compress(model.symbols.control_names, uses(row, model.symbols.controls)):
            raise InputError(
                f"{definition.source}: {key}: uses the final value of the control '{name}', which a policy "
                "can change at the last instant for free. Use integral(...), peak(...) or a path constraint."
            )
        if _rewards_a_peak(model, row):
            raise InputError(
                f"{definition.source}: {key}: asks for a high peak(...); expected a peak that is to be kept "
                "low. To reach a value at some time, free the end time and use final(...)."
            )
    for name, key, row in zip(equations.end_names, keys[1:], ca.vertsplit(bolza.totals)[1:], strict=True):
        if _needs_extinction(model, row, definition.constraints[name].relation == "=="):
            raise InputError(
                f"{definition.source}: {key}: asks a compartment to end at zero, which differential "
                "equations only approach. Give it a small limit, such as half a person."
            )


def _rewards_a_peak(model: Model, row: ca.SX) -> bool:
    """A peak stands for the least bound on its argument only if a higher one is never wanted."""
    peaks = bolza_of(model.equations).peaks
    if not uses(row, peaks).any():
        return False
    slopes = [_value(model, ca.gradient(row, peaks), model.generic_state, scale) for scale in (1, 1e3)]
    return bool(np.max(slopes, axis=0).min() < 0)


def _needs_extinction(model: Model, row: ca.SX, equality: bool) -> bool:
    """Whether the row is met only if states that start occupied, and cannot be emptied, are zero."""
    symbols, bolza = model.symbols, bolza_of(model.equations)
    used = uses(row, symbols.states)
    if not (model.signs.positive[used].all() and model.typical_start[used].any()):
        return False
    if uses(row, column([symbols.time, symbols.chosen, bolza.integrals, bolza.peaks])).any():
        return False
    at_zero, *slopes = _value(
        model, column([row, ca.gradient(row, symbols.states)]), np.where(used, 0, model.generic_state)
    )
    signs = np.sign(slopes)[used]
    return bool(at_zero == 0 and ((signs > 0).all() or (equality and (signs < 0).all())))


def _value(model: Model, expression: ca.SX, states: Array, peak_scale: float = 1.0) -> Array:
    bolza = bolza_of(model.equations)
    point = 1.0, states, model.control_range.at(0.5), model.typical_chosen, model.fixed
    totals = np.ones(bolza.integrals.numel()), peak_scale * call(model.equations.watched, *point).peaked
    target = function("value", bolza.arguments, [expression])
    return call(target, *point, *totals, 0.01, np.ones(bolza.spans.numel()))[0]
