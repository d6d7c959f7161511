"""Hand-written CasADi for the regions: RK4 single shooting, reverse gradients, and L-BFGS-B on an augmented
Lagrangian. Prints JSON."""

import json
import sys
import time

import casadi as ca
import numpy as np
from regions import DAYS, MOST_RATE, SUPPLY, WEEK, country
from scipy.optimize import Bounds, minimize

STEPS = 4  # of RK4 in a week
ALLOWED_VIOLATION = 1e-4


def solve(count: int) -> dict[str, list]:
    model, weeks, h = country(count), DAYS // WEEK, WEEK / STEPS
    x, v = ca.SX.sym("x", 3 * count + 1), ca.SX.sym("v", count)
    S, E, I, _ = ca.vertsplit(x, count)
    infections = S * (ca.sparsify(ca.DM(model.transmission)) @ I)
    rates = ca.vertcat(-infections - v * S, infections - 0.25 * E, 0.25 * E - 0.2 * I, ca.sum1(infections))
    f, end = ca.Function("f", [x, v], [rates]), x
    for _ in range(STEPS):
        k1 = f(end, v)
        k2 = f(end + h / 2 * k1, v)
        k3 = f(end + h / 2 * k2, v)
        end = end + h / 6 * (k1 + 2 * k2 + 2 * k3 + f(end + h * k3, v))
    # S only falls, so a week's demand is highest at its start.
    week = ca.Function("week", [x, v], [end, ca.dot(v, S) / SUPPLY - 1])

    u, multipliers, penalty = ca.MX.sym("u", count * weeks), ca.MX.sym("multipliers", weeks), ca.MX.sym("rho")
    states, excess = week.mapaccum(weeks)(np.r_[model.start, 0], MOST_RATE * ca.reshape(u, count, weeks))
    merit = 10 * states[-1, -1] + ca.sumsqr(ca.fmax(0, multipliers + penalty * excess.T)) / (2 * penalty)
    lagrangian = ca.Function("lagrangian", [u, multipliers, penalty], [merit, ca.gradient(merit, u)])
    excesses = ca.Function("excesses", [u], [excess])

    def value_and_gradient(point: np.ndarray, *arguments: object) -> tuple[float, np.ndarray]:
        value, gradient = lagrangian(point, *arguments)
        return float(value), gradient.full().ravel()

    point, prices, rho = np.full(count * weeks, SUPPLY / MOST_RATE), np.zeros(weeks), 0.1
    for _ in range(30):
        options = {"maxiter": 300, "ftol": 1e-9, "gtol": 1e-7}
        point = minimize(
            value_and_gradient, point, (prices, rho), "L-BFGS-B", True, bounds=Bounds(0, 1), options=options
        ).x
        over = excesses(point).full().ravel()
        residual = np.abs(np.maximum(over, -prices / rho)).max()
        prices, rho = np.maximum(0, prices + rho * over), 2 * rho
        if residual < ALLOWED_VIOLATION:
            break
    return {
        "times": np.repeat(np.arange(0, DAYS + 1, WEEK), 2)[1:-1].tolist(),
        "controls": np.repeat(MOST_RATE * point.reshape(weeks, count), 2, axis=0).tolist(),
    }


if __name__ == "__main__":
    began = time.perf_counter()
    result = solve(int(sys.argv[1]))
    print(json.dumps(result | {"seconds": time.perf_counter() - began}))
