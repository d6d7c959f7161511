"""The Bellman equation on one grid, solved by policy iteration.

The method (Howard 1960, Dynamic Programming and Markov Processes) alternates two steps. Policy evaluation
finds what a policy is expected to cost from each node. Policy improvement takes at each node the controls
that are best, given those costs.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ocp.errors import InputError
from ocp.model.symbolic.functions import Array, column, evaluate, function
from ocp.stochastic.grid import Grid
from ocp.stochastic.reduction import Reduction

_MOST_ITERATIONS = 60
# The relative change of the value at which to stop. Convergence is Newton's, so the error is far less.
_TOLERANCE = 1e-5
# Where the value is near zero, its change is measured against this share of the median node's.
_LEAST_VALUE = 1e-3
# Improvement first tries this many even values of each control: with one, two, or more without levels.
_VALUES_OF_ONE = 9
_VALUES_OF_TWO = 5
_VALUES_OF_MORE = 3
_MOST_CHOICES = 1000  # combinations of those values and of levels
_HALVINGS = 12  # of the spacing, in the search around the best combination
# Runs are cut off at this share of the model's pace, so that a policy that never ends has a finite cost.
_CUTOFF = 1e-12


@dataclass(frozen=True)
class Expected:
    """What a policy is expected to accumulate until the run ends. Each array has a row for each start."""

    costs: Array  # a column for each of the problem's costs
    duration: Array
    turned_away: Array  # the arrivals that find the top of the grid full

    @property
    def objective(self) -> Array:
        return self.costs.sum(axis=1)

    def as_matrix(self) -> Array:
        """All quantities side by side, for linear operations that treat them alike."""
        return np.column_stack([self.costs, self.duration, self.turned_away])

    @classmethod
    def from_matrix(cls, matrix: Array) -> "Expected":
        return cls(costs=matrix[:, :-2], duration=matrix[:, -2], turned_away=matrix[:, -1])


@dataclass(frozen=True)
class GridPolicy:
    """The controls at each node of a grid, and what to expect of them from there."""

    grid: Grid
    controls: Array
    expected: Expected
    converged: bool

    def expected_from(self, points: Array) -> Expected:
        return Expected.from_matrix(self.grid.interpolate(self.expected.as_matrix(), points))


def solve_bellman(
    reduction: Reduction, grid: Grid, levels: Mapping[str, Array], coarser: GridPolicy | None
) -> GridPolicy:
    """The best policy on `grid`, starting from the values on a coarser one."""
    model = reduction.chain.model
    improve = _improvement(reduction, grid, levels)
    choices, _ = _choices(reduction, levels)
    controls = np.tile(choices[0], (len(grid.points), 1))
    value = np.zeros(len(grid.points))
    if coarser is not None:
        value = model.sign * coarser.expected_from(grid.points).objective
    for _ in range(_MOST_ITERATIONS):
        gains = value[grid.targets] - value[:, None]
        [controls] = evaluate(improve, grid.points, grid.gaps, gains, controls)
        expected = _evaluation(reduction, grid, controls)
        before, value = value, model.sign * expected.objective
        sizes = np.abs(expected.costs).sum(axis=1)
        allowed = _TOLERANCE * (sizes + _LEAST_VALUE * np.median(sizes))
        if (np.abs(value - before) <= allowed).all():
            return GridPolicy(grid, controls, expected, converged=True)
    return GridPolicy(grid, controls, expected, converged=False)


def _choices(reduction: Reduction, levels: Mapping[str, Array]) -> tuple[Array, Array]:
    """Every combination of levels or evenly spaced values, and each control's spacing (zero for levels)."""
    model, source = reduction.chain.model, reduction.chain.source
    names, box = model.symbols.control_names, model.controls
    count = {1: _VALUES_OF_ONE, 2: _VALUES_OF_TWO}.get(len(names) - len(levels), _VALUES_OF_MORE)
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
            f"{source}: the controls have more than {_MOST_CHOICES} combinations to try in "
            "each state. Prescribe some of them, or give fewer levels."
        )
    return np.array(list(product(*values))), np.array(spacings)


def _improvement(reduction: Reduction, grid: Grid, levels: Mapping[str, Array]) -> ca.Function:
    """Policy improvement: the controls that minimise the Hamiltonian, given each move's change of value.

    It tries every combination of `_choices`, then searches around the best with ever shorter steps. That
    finds the global minimum where a descent would not, and needs no smoothness.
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


def _evaluation(reduction: Reduction, grid: Grid, controls: Array) -> Expected:
    """Policy evaluation: what the controls are expected to accumulate from each node. It is linear."""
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
    # The matrix is diagonally dominant, so it needs no pivoting. On an ordered grid it is triangular.
    ordering = "NATURAL" if grid.ordered else "MMD_AT_PLUS_A"
    factors = splu(system, permc_spec=ordering, diag_pivot_thresh=0, panel_size=2, relax=2)
    per_unit_time = Expected(costs, duration=~grid.ended, turned_away=turned_away)
    return Expected.from_matrix(factors.solve(per_unit_time.as_matrix() / leaving))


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
