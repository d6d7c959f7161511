"""Solve seeded draws of each named problem, and check every verdict independently."""

import numpy as np
from independent import score

import ocp

# Drawn uniformly in the logarithm; a range that starts at 0, uniformly.
RANGES = {
    "siduhr": {
        "R0": (2, 4.5),
        "I0": (1e-4, 0.03),
        "U_max": (5e-5, 1e-3),
        "w_sanitary": (1e4, 5e5),
        "alpha": (0, 0.01),
        "lambda1": (0, 0.1),
    },
    "siduhr-age": {"R0": (2, 4), "I0": (1e-3, 0.02), "U_max": (1e-4, 5e-4), "w_sanitary": (3e4, 3e5)},
    "seihrd": {"N": (1e5, 1e9), "k": (30, 300), "d": (2e6, 2e7), "b": (0.5, 1.1)},
    "seihrd-vaccine": {
        "N": (1e5, 1e9),
        "k": (30, 300),
        "d": (2e6, 2e7),
        "b": (0.5, 1.1),
        "o": (1 / 700, 1 / 150),
    },
    "seair": {"B": (30, 1e5), "H": (500, 5e4), "R0": (2, 3), "p": (0.85, 0.95), "days": (300, 900)},
    "sir-immunity": {
        "beta": (0.15, 0.45),
        "nu": (0.07, 0.14),
        "alpha": (0, 0.9),
        "days": (40, 400),
        "I0": (1e-6, 1e-2),
    },
    "sir-stochastic": {"N": (1e4, 1e9), "k": (30, 300), "d": (2e6, 2e7), "b": (0.5, 1.1)},
}
TOLERANCE = 1e-5
GOOD = ("optimal", "rightly infeasible")


def draw(name, index):
    random = np.random.default_rng([list(RANGES).index(name), index])
    return {
        key: float(low * (high / low) ** random.random() if low else high * random.random())
        for key, (low, high) in RANGES[name].items()
    }


def verdict(name, values):
    """The status; or, if it does not hold up, what is wrong with it."""
    problem = ocp.load(name).set(**values)
    solution = ocp.solve(problem)
    if solution.status == "infeasible":
        return (
            "rightly infeasible"
            if name.startswith("siduhr") and _lockdown_overflows(problem, name, values)
            else "WRONGLY infeasible"
        )
    if solution.status != "optimal":
        return solution.status
    objective, violation = score(name, solution.parameters, solution.trajectory)
    if abs(objective / solution.objective - 1) > TOLERANCE or violation > 1e-4:
        return f"WRONGLY optimal: SciPy gives {objective} for {solution.objective}, violation {violation}"
    finer = ocp.solve(problem, start=solution, tolerance=TOLERANCE / 10, time_limit=20)
    gain = (
        (1 - finer.objective / solution.objective) * (-1 if name == "sir-immunity" else 1)
        if finer.objective
        else 0
    )
    if finer.status == "optimal" and gain > TOLERANCE:
        return f"WRONGLY optimal: a finer solve gives {finer.objective} for {solution.objective}"
    return "optimal"


def _lockdown_overflows(problem, name, values):
    """No policy keeps the ICU emptier than a full lockdown from the first day."""
    lockdown = {column: [1, 1] for column in ["delta", "delta[children]", "delta[adults]", "delta[seniors]"]}
    table = {"t": [0, 200], "lambda1": [values.get("lambda1", 0)] * 2, "lambda2": [0, 0], **lockdown}
    return score(name, ocp.simulate(problem.set(delta=1)).parameters, table)[1] > 0
