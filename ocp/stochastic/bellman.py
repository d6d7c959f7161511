"""The Bellman equation on one grid, solved by policy iteration."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ocp.errors import InputError
from ocp.model.functions import Array, column, evaluate, function
from ocp.stochastic.grid import Grid
from ocp.stochastic.reduction import Reduction

_MOST_ITERATIONS = 60
_SETTLED = 1e-5  # the iteration is Newton's, so the error is far below its last change
_HALVINGS = 12
_MOST_CHOICES = 1000
# Runs are cut off at this tiny share of the model's pace, so that a policy that never ends has a finite cost.
_CUTOFF = 1e-12


@dataclass(frozen=True)
class Values:
    """A policy, and what to expect of it from each node."""

    grid: Grid
    controls: Array
    # By node: each cost, the time to the end, and the arrivals that the top of the grid turns away.
    expected: Array
    settled: bool


def solve_bellman(
    reduction: Reduction, grid: Grid, levels: Mapping[str, Array], rougher: Values | None
) -> Values:
    """The best policy on `grid`, starting from the values on a rougher one."""
    model = reduction.chain.model
    improve = _improver(reduction, grid, levels)
    controls = np.tile(_choices(reduction, levels)[0][0], (len(grid.points), 1))
    value = np.zeros(len(grid.points))
    if rougher is not None:
        value = model.sign * rougher.grid.interpolate(rougher.expected[:, :-2], grid.points).sum(axis=1)
    for _ in range(_MOST_ITERATIONS):
        controls = evaluate(improve, grid.points, grid.gaps, value[grid.targets] - value[:, None], controls)[
            0
        ]
        expected = _expect(reduction, grid, controls)
        before, value = value, model.sign * expected[:, :-2].sum(axis=1)
        sizes = np.abs(expected[:, :-2]).sum(axis=1)
        if (np.abs(value - before) <= _SETTLED * (sizes + 1e-3 * np.median(sizes))).all():
            return Values(grid, controls, expected, settled=True)
    return Values(grid, controls, expected, settled=False)


def _choices(reduction: Reduction, levels: Mapping[str, Array]) -> tuple[Array, Array]:
    """Every combination of levels or evenly spaced values, and each control's spacing (zero for levels)."""
    model, source = reduction.chain.model, reduction.chain.source
    names, box = model.symbols.control_names, model.controls
    count = {1: 9, 2: 5}.get(len(names) - len(levels), 3)
    values, spacings = [], []
    for name, lower, upper in zip(names, box.lower, box.upper, strict=True):
        if name not in levels and not np.isfinite(upper - lower):
            raise InputError(
                f"{source}: controls.{name}: a feedback policy searches the whole range of a control. "
                "Give it both a min and a max, or levels."
            )
        values.append(levels[name] if name in levels else np.linspace(lower, upper, count))
        spacings.append(0 if name in levels else (upper - lower) / (count - 1))
    if np.prod([float(len(entry)) for entry in values]) > _MOST_CHOICES:
        raise InputError(
            f"{source}: the controls have more than {_MOST_CHOICES} combinations to try in each state. "
            "Prescribe some of them, or give fewer levels."
        )
    return np.array(list(product(*values))), np.array(spacings)


def _improver(reduction: Reduction, grid: Grid, levels: Mapping[str, Array]) -> ca.Function:
    """A node's best controls, given what each move gains: the best of a table, then of ever finer ones.

    A table finds the global minimum where a descent would not, and needs no smoothness.
    """
    model = reduction.chain.model
    point, gaps, present = grid.moves.sx_in()
    gains = ca.SX.sym("gains", grid.targets.shape[1])

    def hamiltonian(controls: ca.SX) -> ca.SX:
        rates, costs = grid.moves(point, gaps, controls)
        return model.sign * ca.sum1(costs) + ca.dot(rates, gains)

    best, least = present, ca.fmin(hamiltonian(present), ca.inf)  # fmin drops a NaN

    def consider(controls: ca.SX) -> None:
        nonlocal best, least
        score = hamiltonian(controls)
        best, least = ca.if_else(score < least, controls, best), ca.fmin(score, least)

    choices, spacings = _choices(reduction, levels)
    for choice in choices:
        consider(column(choice))
    for halving, index in product(range(1, _HALVINGS + 1), np.flatnonzero(spacings).tolist()):
        centre, step = best, spacings[index] / 2**halving
        lower, upper = model.controls.lower[index], model.controls.upper[index]
        for trial in (ca.fmax(centre[index] - step, lower), ca.fmin(centre[index] + step, upper)):
            consider(column(trial if other == index else centre[other] for other in range(len(spacings))))
    return function("improve", [point, gaps, gains, present], [ca.cse(best)])


def _expect(reduction: Reduction, grid: Grid, controls: Array) -> Array:
    """What a policy is expected to accumulate from each node: one sparse linear system."""
    rates, costs = evaluate(grid.moves, grid.points, grid.gaps, controls)
    rates[grid.ended], costs[grid.ended] = 0, grid.final_costs[grid.ended]
    _check_finite(reduction, grid, rates, costs)
    count = len(rates)
    nodes = np.arange(count)
    turned_away = (rates * grid.blocked).sum(axis=1)
    rates[grid.blocked] = 0
    pace = 1 / reduction.chain.model.time_scale or rates.max()
    leaving = np.where(grid.ended, 1, rates.sum(axis=1) + _CUTOFF * pace)[:, None]
    rows = np.repeat(nodes, rates.shape[1])
    steps = sparse.csc_array(((rates / leaving).ravel(), (rows, grid.targets.ravel())), shape=(count, count))
    system = sparse.eye_array(count, format="csc") - steps
    # The matrix is diagonally dominant, so it needs no pivoting; in order, it is triangular.
    ordering = "NATURAL" if grid.ordered else "MMD_AT_PLUS_A"
    factors = splu(system, permc_spec=ordering, diag_pivot_thresh=0, panel_size=2, relax=2)
    return factors.solve(np.column_stack([costs, ~grid.ended, turned_away]) / leaving)


def _check_finite(reduction: Reduction, grid: Grid, rates: Array, costs: Array) -> None:
    chain = reduction.chain
    flows = len(reduction.flow_names)
    faults = np.column_stack([~(np.isfinite(rates) & (rates >= 0))[:, :flows], ~np.isfinite(costs)])
    if faults.any():
        node, entry = np.argwhere(faults)[0]
        keys = [f'flows."{name}"' for name in reduction.flow_names]
        keys += [f"the cost '{name}'" for name in chain.model.definition.costs]
        where = ", ".join(
            f"{name} = {count:.0f}" for name, count in zip(reduction.names, grid.points[node], strict=True)
        )
        raise InputError(
            f"{chain.source}: {keys[entry]}: is {np.r_[rates[node, :flows], costs[node]][entry]:g} with "
            f"{where} people. A feedback policy covers every state, so rates must be zero or more, and "
            "costs finite, in all."
        )
