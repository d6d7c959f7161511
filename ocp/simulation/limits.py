"""How far a run is from each constraint, and the size against which that is measured."""

import casadi as ca
import numpy as np

from ocp.model.equations import Equations
from ocp.model.model import Model
from ocp.model.symbolic.functions import Array, column, evaluate, function
from ocp.model.symbolic.linear import symbols_of
from ocp.runtime.caches import cached
from ocp.simulation.cvodes import Run

ALLOWED_VIOLATION = 1e-4  # of a constraint's own size
BINDING = 1e-3  # a constraint within this share of its size from its limit binds


def excess(model: Model, names: list[str], left: Array, right: Array) -> Array:
    """By how much each of the named constraints is broken, in its own units; negative where it has slack."""
    relations = np.array([model.definition.constraints[name].relation for name in names], dtype=str)
    gap = left - right
    return np.where(relations == "==", np.abs(gap), np.where(relations == "<=", gap, -gap))


def sizes(run: Run) -> tuple[Array, Array]:
    """The sizes of the path constraints and of the others: the limit, if there is one that is not zero,
    and else the largest of the terms that are compared."""
    peaks = run.watched.peaked.max(axis=(0, 1))
    terms = evaluate(_measures(run.model.equations), *run.point, run.integrals, peaks).terms
    terms = np.where(np.isfinite(terms), terms, 0).max(axis=(0, 1))
    limits = np.concatenate(limits_of(run.model, float(run.times[-1, -1])))
    size = np.where(limits > 0, limits, np.where(terms > 0, terms, 1.0))
    count = len(run.model.equations.path_names)
    return size[:count], size[count:]


@cached(4)
def limits_of(model: Model, end: float) -> tuple[Array, Array]:
    """The part of each path constraint, and of each other, that no decision changes; 0 if there is none."""
    size, count = limits_at(model, end, model.fixed[None])[0], len(model.equations.path_names)
    return size[:count], size[count:]


def limits_at(model: Model, end: float, fixed: Array) -> Array:
    """[row, constraint]: the same for each row of values of the model's numbers."""
    equations = model.equations
    times = np.linspace(0, end, 101)[:, None]
    totals = np.ones(equations.integrals.numel()), np.ones(equations.peaks.numel())
    point = times, model.generic_state, model.control_range.at(0.5), model.typical_chosen
    limits = np.array([evaluate(_measures(equations), *point, row, *totals).limits for row in fixed])
    limits = np.where(np.isfinite(limits), np.abs(limits), 0)
    # A limit that varies in time is held to its smaller values, unless it passes through zero.
    return np.maximum(limits.min(axis=1), 0.01 * limits.max(axis=1))


@cached(16)
def _measures(equations: Equations) -> ca.Function:
    symbols = equations.symbols
    moving = symbols_of(column([symbols.decided, equations.integrals, equations.peaks]))
    lefts, rights = (
        ca.vertsplit(column(pair)) for pair in zip(equations.path_sides, equations.end_sides, strict=True)
    )
    limits, terms = [], []
    for index, (left, right) in enumerate(zip(lefts, rights, strict=True)):
        # At the end, the time is a quantity like any other.
        changing = moving if index < len(equations.path_names) else moving | symbols_of(symbols.time)
        unknown = column(each for each in ca.symvar(left - right) if each.element_hash() in changing)
        constant = next((side for side in (right, left) if changing.isdisjoint(symbols_of(side))), ca.SX(0))
        at_zero = ca.substitute(left - right, unknown, ca.SX.zeros(unknown.shape))
        limits.append(ca.if_else(constant != 0, constant, at_zero))
        terms.append(ca.norm_inf(column([left, right, ca.gradient(left - right, unknown) * unknown])))
    inputs = [*symbols.instant, equations.integrals, equations.peaks]
    return function("measures", inputs, {"limits": column(limits), "terms": column(terms)})
