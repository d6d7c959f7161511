"""Functions whose operations take many points at once, against NumPy."""

import casadi as ca
import numpy as np
import pytest

from ocp.model.symbolic.functions import column, evaluate, function


@pytest.mark.parametrize("count", [1, 128, 300])
def test_every_kind_of_operation(count):
    x, shared, nothing = ca.SX.sym("x", 2), ca.SX.sym("shared"), ca.SX(0, 1)
    series = ca.interpolant("series", "linear", [[-1, 0, 1]], [1, 3, 2])
    points = np.random.default_rng(0).uniform(-1, 1, (count, 2))
    a, b = points.T
    pairs = [
        (ca.exp(x[0]) * x[1] / (2 + x[0]) - shared, np.exp(a) * b / (2 + a) - 0.5),
        (ca.fabs(x[0]) ** shared + 2 ** x[1], np.sqrt(abs(a)) + 2**b),
        (ca.atan2(shared, x[0]) + ca.floor(x[1]), np.arctan2(0.5, a) + np.floor(b)),
        (ca.fmax(x[0], 0) + ca.fmin(0, x[1]), a.clip(0) + b.clip(None, 0)),
        # The branch that is not taken is no number.
        (ca.if_else(x[0] > 0, ca.log(x[0]), 0), np.log(np.where(a > 0, a, 1))),
        (ca.if_else(shared > 1, ca.sqrt(x[0]), x[1]), b),
        (ca.logic_and(x[0] <= 0, ca.logic_not(x[1] == 0)), a <= 0),
        (series(x[0]) + series(shared), np.interp(a, [-1, 0, 1], [1, 3, 2]) + 2.5),
        (x[1], b),
        (shared**2, 0.25),
        (0, 0),
    ]
    target = function("f", [x, nothing, shared], {"all": column(each for each, _ in pairs), "none": nothing})
    found = evaluate(target, points, np.zeros((count, 0)), 0.5, often=True)
    assert found.none.shape == (count, 0)
    for values, (_, expected) in zip(found.all.T, pairs, strict=True):
        assert values == pytest.approx(np.broadcast_to(expected, count).astype(float), abs=1e-14)
