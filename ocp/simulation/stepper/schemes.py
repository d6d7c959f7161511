"""One step of an explicit and of a linearly implicit Runge-Kutta method, as expressions."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import casadi as ca

from ocp.model.symbolic.functions import column
from ocp.runtime.deadline import keep_time

Rates = Callable[[ca.SX, ca.SX], ca.SX]  # of the time and the states

# Dormand and Prince (1980), of order 5 with an estimate of order 4. The last row gives the solution.
_NODES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1)
_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERRORS = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)

# RODAS of Hairer and Wanner (1996), L-stable and of order 4. Its last stage is its error.
_GAMMA = 0.25
_RODAS_NODES = (0.386, 0.21, 0.63, 1, 1)
_RODAS_DRIFTS = (-0.1043, 0.1035, -0.0362, 0, 0)
_RODAS_POINTS = (
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895),
    (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 1),
)
_RODAS_TERMS = (
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)
_RODAS_BENDS = (
    (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662),
    (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872),
)


class Step(NamedTuple):
    change: ca.SX
    error: ca.SX
    bends: tuple[ca.SX, ca.SX]  # of a cubic between its ends
    # Two changes whose ratio is about the step's length over the fastest time scale, if that limits it.
    stability: tuple[ca.SX, ca.SX] | None = None

    def change_at(self, share: float) -> ca.SX:
        return share * (self.change + (1 - share) * (self.bends[0] + share * self.bends[1]))


def _combined(weights: Sequence[float], terms: list[ca.SX]) -> ca.SX:
    return ca.mtimes(ca.horzcat(*terms), ca.SX(weights))


def dormand_prince(rates: Rates, begin: ca.SX, length: ca.SX, states: ca.SX) -> Step:
    slopes, changes = [rates(begin, states)], []
    for node, weights in zip(_NODES, _STAGES, strict=True):
        keep_time()
        changes.append(length * _combined(weights, slopes))
        slopes.append(rates(begin + node * length, states + changes[-1]))
    change, first, last = changes[-1], length * slopes[0], length * slopes[-1]
    # The last two stages are at one time.
    stability = length * (slopes[-1] - slopes[-2]), change - changes[-2]
    bends = first - change, 2 * change - first - last
    return Step(change, length * _combined(_ERRORS, slopes), bends, stability)


def rodas(rates: Rates, begin: ca.SX, length: ca.SX, states: ca.SX) -> Step:
    """For stiff equations."""
    time, point = ca.SX.sym("time"), ca.SX.sym("point", states.numel())
    slope = rates(time, point)
    slope, jacobian, drift = ca.substitute(
        [slope, ca.jacobian(slope, point), ca.jacobian(slope, time)], [time, point], [begin, states]
    )
    solve = _factorised(ca.SX.eye(states.numel()) / _GAMMA - length * jacobian)
    stages = [solve(length * (slope + _GAMMA * length * drift))]
    for node, share, weights, terms in zip(
        _RODAS_NODES, _RODAS_DRIFTS, _RODAS_POINTS, _RODAS_TERMS, strict=True
    ):
        change = _combined(weights, stages)
        slope = rates(begin + node * length, states + change)
        stages.append(solve(length * (slope + share * length * drift) + _combined(terms, stages)))
    first, second = (_combined(weights, stages[:-1]) for weights in _RODAS_BENDS)
    return Step(change + stages[-1], stages[-1], (first, second))


def _factorised(matrix: ca.SX) -> Callable[[ca.SX], ca.SX]:
    """Its solver, by sparse Gaussian elimination. CasADi's own is QR, which mixes states of unlike sizes.

    No pivoting is needed: a short step makes the diagonal dominant, and a bad pivot fails the error test.
    """
    rows: dict[int, dict[int, ca.SX]] = {index: {} for index in range(matrix.size1())}
    for row, place, entry in zip(*matrix.sparsity().get_triplet(), matrix.nonzeros(), strict=True):
        rows[row][place] = entry
    eliminated = []
    for pivot in (matrix.sparsity() + matrix.sparsity().T).amd():
        keep_time()
        upper = rows.pop(pivot)
        inverse = 1 / upper.pop(pivot)
        lower = {index: row.pop(pivot) * inverse for index, row in rows.items() if pivot in row}
        for index, factor in lower.items():
            for place, entry in upper.items():
                rows[index][place] = rows[index].get(place, 0) - factor * entry
        eliminated.append((pivot, inverse, lower, upper))

    def solve(right: ca.SX) -> ca.SX:
        keep_time()
        values = ca.vertsplit(column([right]))
        for pivot, _, lower, _ in eliminated:
            for index, factor in lower.items():
                values[index] -= factor * values[pivot]
        for pivot, inverse, _, upper in reversed(eliminated):
            values[pivot] = inverse * (values[pivot] - sum(upper[place] * values[place] for place in upper))
        return column(values)

    return solve
