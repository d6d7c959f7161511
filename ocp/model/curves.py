"""What figures draw beside a trajectory, worked out from its columns alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ocp.model.model import Model
from ocp.model.symbolic.functions import Array, column, evaluate, function
from ocp.problem.definition import Definition


@dataclass(frozen=True)
class Curves:
    """Each array has one value for each row of the trajectory."""

    limits: dict[str, tuple[Array, Array]]  # constraint -> its left side, its right side, so far
    costs: dict[str, Array]  # each cost, had the policy ended there
    switching: dict[str, Array]  # optimised control -> dH/du; empty without costates
    hamiltonian: Array | None


def curves(
    definition: Definition,
    columns: Mapping[str, Array],
    parameters: Mapping[str, float],
    constraints: Mapping[str, Mapping[str, Any]],
) -> Curves:
    """The last three arguments are a solution's trajectory and its fields of the same names."""
    model = Model(definition)
    equations, symbols = model.equations, model.symbols
    times = np.asarray(columns["t"], dtype=float)[:, None]

    def table(names: list[str]) -> Array:
        return np.array([columns[name] for name in names], dtype=float).reshape(len(names), len(times)).T

    # The first of two rows at one time belongs to what came before.
    before = np.r_[np.diff(times[:, 0]) == 0, True][:, None]
    inside = times + 1e-12 * times[-1] * np.where(before, -1, times > 0)
    chosen = np.array([parameters[name] for name in symbols.chosen_names], dtype=float)
    point = inside, table(symbols.state_names), table(symbols.control_names), chosen, model.fixed
    left, right, peaked = evaluate(equations.watched, *point)
    integrands = evaluate(equations.rates, *point).integrands
    steps = np.diff(times, axis=0) * (integrands[1:] + integrands[:-1]) / 2
    integrals = np.vstack([np.zeros(integrands.shape[1]), np.cumsum(steps, axis=0)])
    peaks = np.maximum.accumulate(peaked)
    costs, _, *sides, _ = evaluate(equations.totals, *point, integrals, peaks)
    pairs = zip(np.hstack([left, sides[0]]).T, np.hstack([right, sides[1]]).T, strict=True)
    limits = dict(zip(equations.path_names + equations.end_names, pairs, strict=True))
    accumulated = dict(zip(definition.costs, costs.T, strict=True))
    costate_names = [f"costate_{name}" for name in symbols.state_names]
    if not all(name in columns for name in costate_names):
        return Curves(limits, accumulated, {}, None)

    multipliers = [constraints.get(name, {}).get("multiplier") or 0.0 for name in equations.end_names]
    gaps = equations.end_sides.left - equations.end_sides.right
    lagrangian = ca.sum1(column([equations.costs, -column(multipliers) * gaps]))
    inputs = [*symbols.instant, equations.integrals, equations.peaks]
    weigh = function("weights", inputs, [ca.gradient(lagrangian, equations.integrals)])
    weights = evaluate(weigh, *point, integrals, peaks)[0][-1]
    costates = ca.SX.sym("costates", len(costate_names))
    value = ca.dot(costates, equations.derivatives) + ca.dot(column(weights), equations.integrands)
    slopes = function(
        "hamiltonian", [*symbols.instant, costates], [value, ca.gradient(value, symbols.controls)]
    )
    hamiltonian, switching = evaluate(slopes, *point, table(costate_names))
    return Curves(
        limits, accumulated, dict(zip(symbols.control_names, switching.T, strict=True)), hamiltonian[:, 0]
    )
