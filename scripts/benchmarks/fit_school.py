"""The maximum-likelihood fit of flu-school, by epi-ocp or by one of SciPy's methods. Prints JSON.

Both start from the problem's guesses. The peer works in logarithms, from that one start, and gives no
intervals. Its tolerance is the loosest power of ten at which it gets the likelihood right to 1e-3.
"""

import json
import sys
import time
from collections.abc import Callable

import casadi as ca
import numpy as np
import numpy.ma  # NumPy would import it on first use, in the middle of the timing
import numpy.random
from scipy.integrate import solve_ivp
from scipy.optimize import minimize
from scipy.special import digamma, gammaln

IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
DAYS, BOYS, BEST, TOLERANCE = np.arange(1, 15), 763, 60.83501, 1e-5


def negative_log_likelihood(logarithms: np.ndarray) -> float:
    beta, gamma, k = np.exp(logarithms)

    def rates(_: float, y: np.ndarray) -> list[float]:
        infections = beta * y[0] * y[1] / BOYS
        return [-infections, infections - gamma * y[1]]

    run = solve_ivp(rates, (0, 14), [BOYS - 1, 1], t_eval=DAYS, rtol=TOLERANCE, atol=TOLERANCE)
    return cost(np.maximum(run.y[1], 1e-12), k)


def with_cvodes() -> float:
    """The integrator is compiled, and forward sensitivities give the gradient."""
    states, rates = ca.SX.sym("y", 2), ca.SX.sym("logarithms", 2)
    infections = ca.exp(rates[0]) * states[0] * states[1] / BOYS
    system = {
        "x": states,
        "p": rates,
        "ode": ca.vertcat(-infections, infections - ca.exp(rates[1]) * states[1]),
    }
    run = ca.integrator(
        "run", "cvodes", system, 0, DAYS, {"reltol": TOLERANCE / 10, "abstol": TOLERANCE / 10}
    )
    given = ca.MX.sym("logarithms", 2)
    in_bed = run(x0=[BOYS - 1, 1], p=given)["xf"][1, :].T
    predict = ca.Function("predict", [given], [in_bed, ca.jacobian(in_bed, given)])

    def with_gradient(logarithms: np.ndarray) -> tuple[float, np.ndarray]:
        mean, slopes = map(np.array, predict(logarithms[:2]))
        mean, k = np.maximum(mean.ravel(), 1e-12), np.exp(logarithms[2])
        by_k = digamma(IN_BED + k) - digamma(k) + np.log(k / (k + mean)) + (mean - IN_BED) / (k + mean)
        return cost(mean, k), -np.r_[(IN_BED / mean - (IN_BED + k) / (k + mean)) @ slopes, k * by_k.sum()]

    return minimize(with_gradient, np.log([1.0, 0.3, 5.0]), jac=True, method="L-BFGS-B").fun


def cost(mean: np.ndarray, k: float) -> float:
    ways = gammaln(IN_BED + k) - gammaln(k) - gammaln(IN_BED + 1)
    return -float(np.sum(ways + k * np.log(k / (k + mean)) + IN_BED * np.log(mean / (k + mean))))


def job(name: str) -> Callable[[], float]:
    """Whatever comes before the `return` is not timed."""
    ca.has_integrator("cvodes")
    if name == "CVODES":
        return with_cvodes
    if name not in ("estimate", "intervals"):
        return lambda: minimize(negative_log_likelihood, np.log([1.0, 0.3, 5.0]), method=name).fun
    import llvmlite.binding  # noqa: F401

    from ocp import fit, load
    from ocp.inference.estimate import estimate
    from ocp.problem.problem import definition_of
    from ocp.runtime.clock import Clock
    from ocp.studies.fit import as_observed

    def alone() -> float:
        problem, policy = as_observed(load("flu-school"), None, False, 14, [])
        return estimate(definition_of(problem), policy, Clock(60), intervals=False).negative_log_likelihood

    return alone if name == "estimate" else lambda: fit(load("flu-school"), draws=0).negative_log_likelihood


if __name__ == "__main__":
    run = job(sys.argv[1])
    began = time.process_time()
    found = run()
    report = {"seconds": time.process_time() - began, "result": f"{found:.5f}"}
    print(json.dumps(report | {"reached": bool(abs(found - BEST) < 1e-3)}))
