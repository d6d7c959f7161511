"""One step of an explicit and of a linearly implicit Runge-Kutta method, as expressions."""

from collections.abc import Callable, Sequence

import casadi as ca

Rates = Callable[[ca.SX, ca.SX], ca.SX]  # of the time and the states

# Dormand and Prince (1980), of order 5 with an estimate of order 4. The last row gives the solution.
_NODES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1)
DORMAND_PRINCE_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
DORMAND_PRINCE_ERRORS = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)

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


def _combined(weights: Sequence[float], terms: list[ca.SX]) -> ca.SX:
    return ca.mtimes(ca.horzcat(*terms), ca.SX(weights))


def dormand_prince(rates: Rates, begin: ca.SX, length: ca.SX, states: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The change over one step, and its error."""
    slopes = [rates(begin, states)]
    for node, weights in zip(_NODES, DORMAND_PRINCE_STAGES, strict=True):
        change = length * _combined(weights, slopes)
        slopes.append(rates(begin + node * length, states + change))
    return change, length * _combined(DORMAND_PRINCE_ERRORS, slopes)


def rodas(rates: Rates, begin: ca.SX, length: ca.SX, states: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The same for stiff equations."""
    time, point = ca.SX.sym("time"), ca.SX.sym("point", states.numel())
    slope = rates(time, point)
    slope, jacobian, drift = ca.substitute(
        [slope, ca.jacobian(slope, point), ca.jacobian(slope, time)], [time, point], [begin, states]
    )
    matrix = ca.SX.eye(states.numel()) / _GAMMA - length * jacobian
    stages = [ca.solve(matrix, length * (slope + _GAMMA * length * drift))]
    for node, share, weights, terms in zip(
        _RODAS_NODES, _RODAS_DRIFTS, _RODAS_POINTS, _RODAS_TERMS, strict=True
    ):
        change = _combined(weights, stages)
        slope = rates(begin + node * length, states + change)
        stages.append(ca.solve(matrix, length * (slope + share * length * drift) + _combined(terms, stages)))
    change, error = ca.cse([change + stages[-1], stages[-1]])  # so that the matrix is factorised once
    return change, error
