"""Derivatives that are built a few rows at a time."""

import casadi as ca
import numpy as np

from ocp.model.symbolic.derivatives import hessian, jacobian


def test_many_couplings_give_the_closed_form():
    random = np.random.default_rng(0)
    matrix, point = random.random((70, 70)), random.random(70)
    x = ca.SX.sym("x", 70)
    rates = x * (ca.DM(matrix) @ x)
    slopes, curvatures = ca.Function("both", [x], [jacobian(rates, x), hessian(ca.sum1(rates), x)])(point)
    assert np.allclose(slopes.full(), np.diag(matrix @ point) + point[:, None] * matrix)
    assert np.allclose(curvatures.full(), matrix + matrix.T)
