"""The counts at which the Bellman equation is solved, and the chain's moves between them.

A coarse grid holds every count near zero, where extinction is decided, and spreads out from there. Where it
skips counts, the chain moves to the next node at rates that keep its mean speed and, as far as the spacing
allows, its variance. This is the Markov chain approximation (Kushner and Dupuis 2001,
Numerical Methods for Stochastic Control Problems in Continuous Time).
"""

from itertools import product

import casadi as ca
import numpy as np

from ocp.model.symbolic.functions import Array, column, evaluate, function
from ocp.stochastic.reduction import Reduction

# A grid's `spacing` is the distance between its nodes, as a share of the count there.
_EVEN_CELLS = 4  # no cell is longer than spacing * top / even_cells
_LOOSER = 8  # a count that does not end the run needs less detail, so its spacing is this much wider


def _spread(top: int, growth: float, longest: float) -> Array:
    """From 0 to `top`, in whole steps of about `growth` times the count, and at most `longest`."""
    counts = [0.0]
    while counts[-1] < top:
        counts.append(counts[-1] + max(1, round(min(growth * counts[-1], longest))))
    return np.r_[counts[:-1], top]


class Grid:
    """`moves(y, gaps, u)` gives the rate of each move and each cost; `targets[node, move]` is where it leads.

    A `spacing` of zero holds every count. A move that would leave the grid stays put, and is `blocked`.
    """

    def __init__(self, reduction: Reduction, top: int, spacing: float) -> None:
        self.exact = spacing == 0
        longest = spacing * top / _EVEN_CELLS
        self.axes = [
            _spread(top, spacing * (1 if watched else _LOOSER), longest) for watched in reduction.watched
        ]
        self.shape = tuple(len(axis) for axis in self.axes)
        places = np.indices(self.shape).reshape(len(self.shape), -1).T
        possible = evaluate(reduction.possible, self._at(places))[0][:, 0] > 0
        # The moves of a coarse grid conserve people only on average, so they need the whole rectangle.
        if self.exact:
            places, possible = places[possible], possible[possible]
        order = one_way(reduction.jumps) if self.exact else None
        self.ordered = order is not None
        if order is not None:
            places = places[np.argsort(places @ order, kind="stable")]
        self.places, self.possible, self.points = places, possible, self._at(places)
        over, self.final_costs = evaluate(reduction.resting, self.points)
        self.ended = over[:, 0] > 0

        units = np.eye(len(self.shape), dtype=int)
        steps = reduction.jumps if self.exact else np.vstack([reduction.jumps, units, -units])
        nodes = np.arange(len(places))
        numbers = np.full(np.add(self.shape, 2), -1)
        numbers[tuple(places.T + 1)] = nodes
        targets = np.column_stack([numbers[tuple((places + step).T + 1)] for step in steps])
        self.blocked = targets < 0
        self.targets = np.where(self.blocked | self.ended[:, None], nodes[:, None], targets)
        self.gaps = np.zeros((len(places), 0)) if self.exact else self._gaps()
        self.moves = _moves(reduction, self.exact)

    def _at(self, places: Array) -> Array:
        return np.column_stack([axis[place] for axis, place in zip(self.axes, places.T, strict=True)])

    def _gaps(self) -> Array:
        """The distance to the next node along each axis, then to the one before."""
        steps = [np.pad(np.diff(axis), 1, "edge") for axis in self.axes]
        pairs = list(zip(steps, self.places.T, strict=True))
        return np.column_stack([step[place + ahead] for ahead in (1, 0) for step, place in pairs])

    def interpolate(self, values: Array, points: Array) -> Array:
        """Values given at the nodes, at other points."""
        from scipy.interpolate import RegularGridInterpolator

        table = np.zeros((*self.shape, values.shape[1]))
        table[tuple(self.places.T)] = values
        return RegularGridInterpolator(self.axes, table)(points)


def one_way(jumps: Array) -> Array | None:
    """Weights of the counts whose sum falls at every jump, if no state can come back."""
    candidates = map(np.array, product(range(-2, 3), repeat=jumps.shape[1]))
    return next((weights for weights in candidates if (jumps @ weights < 0).all()), None)


def _moves(reduction: Reduction, exact: bool) -> ca.Function:
    point, controls, jumps = reduction.point, reduction.chain.controls, reduction.jumps
    rates, costs = reduction.running(point, controls)
    gaps = ca.SX.sym("gaps", 0 if exact else 2 * point.numel())
    if not exact:
        rates = ca.fmax(rates, 0)  # beyond the population, where only a coarse grid goes
        dense = ca.mmax(gaps) == 1  # where no count is skipped, the chain's own moves are kept
        ahead, behind = ca.vertsplit(gaps, point.numel())
        up, down = (ca.sparsify(ca.DM(1.0 * (step == jumps.T))) @ rates for step in (1, -1))
        # Upwind differences carry the drift. Moves both ways add the variance that those do not supply.
        rise, fall = ca.fmax(up - down, 0), ca.fmax(down - up, 0)
        noise = ca.fmax(up + down - rise * ahead - fall * behind, 0) / (ahead + behind)
        rates = column(
            [dense * rates, (rise + noise) * ((1 - dense) / ahead), (fall + noise) * ((1 - dense) / behind)]
        )
    return function("moves", [point, gaps, controls], [rates, costs])
