"""The maximum-likelihood fit of flu-school, by epi-ocp or by one of SciPy's methods. Prints JSON.

Both start from the problem's guesses. The peer works in logarithms, from that one start, and gives no
intervals. Its tolerance is the loosest power of ten at which it gets the likelihood right to 1e-3.
"""

import json
import sys
import time
from collections.abc import Callable

import numpy as np
import numpy.ma  # NumPy would import it on first use, in the middle of the timing
import numpy.random
from scipy.integrate import solve_ivp
from scipy.optimize import minimize
from scipy.special import gammaln

IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
DAYS, BOYS, BEST, TOLERANCE = np.arange(1, 15), 763, 60.83501, 1e-5


def negative_log_likelihood(logarithms: np.ndarray) -> float:
    beta, gamma, k = np.exp(logarithms)

    def rates(_: float, y: np.ndarray) -> list[float]:
        infections = beta * y[0] * y[1] / BOYS
        return [-infections, infections - gamma * y[1]]

    run = solve_ivp(rates, (0, 14), [BOYS - 1, 1], t_eval=DAYS, rtol=TOLERANCE, atol=TOLERANCE)
    mean = np.maximum(run.y[1], 1e-12)
    ways = gammaln(IN_BED + k) - gammaln(k) - gammaln(IN_BED + 1)
    return -float(np.sum(ways + k * np.log(k / (k + mean)) + IN_BED * np.log(mean / (k + mean))))


def job(name: str) -> Callable[[], float]:
    """Whatever comes before the `return` is not timed."""
    if name not in ("estimate", "intervals"):
        return lambda: minimize(negative_log_likelihood, np.log([1.0, 0.3, 5.0]), method=name).fun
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
