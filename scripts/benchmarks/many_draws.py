"""One policy for many draws of siduhr: `many_draws.py JOB COUNT`. Prints JSON.

even     R0 evenly spaced from 3.0 to 3.6
groups   the same as one problem with a group for each draw, started from the policy for three
five     five parameters from their priors, at a risk of 0.05
"""

import json
import sys
import time
import tomllib
from typing import Any

import numpy as np

import ocp

REFERENCES = {20: 310.004, 100: 309.983}
PRIORS = {
    "g_ih": {"median": 0.15 * 0.17 / 11, "log_sd": 0.05},
    "g_hu": {"median": 0.182 / 2, "log_sd": 0.05},
    "g_ur": {"median": 0.8 / 10.23, "log_sd": 0.05},
}


def five() -> ocp.Problem:
    document = tomllib.loads(ocp.load("siduhr", "uncertain").to_toml())
    return ocp.Problem(**document | {"uncertain": document["uncertain"] | PRIORS})


def grouped(count: int) -> ocp.Problem:
    """Without the tests, which siduhr leaves at zero, and their slight cost."""
    values = ocp.load("siduhr").parameters
    parameters: dict[str, Any] = {name: values[name] for name in values if name.startswith("g_")}
    return ocp.Problem(
        groups={"draw": [f"d{index}" for index in range(count)]},
        parameters=parameters | {"R0[draw]": np.linspace(3, 3.6, count).tolist(), "cap": 2e-4},
        states={"S[draw]": 0.995, "I[draw]": 0.005, **{f"{name}[draw]": 0 for name in ("R", "Rd", "H", "U")}},
        controls={"delta": {"min": 0, "max": 1}},
        flows={
            "S[draw] -> I[draw]": "(1 - delta) * R0[draw] * (g_ir + g_ih) * S[draw] * I[draw]",
            "I[draw] -> R[draw]": "g_ir * I[draw]",
            "I[draw] -> H[draw]": "g_ih * I[draw]",
            "H[draw] -> Rd[draw]": "g_hr * H[draw]",
            "H[draw] -> U[draw]": "g_hu * H[draw]",
            "U[draw] -> Rd[draw]": "g_ur * U[draw]",
            "U[draw] ->": "g_ud * U[draw]",
        },
        outputs={
            "loss[draw]": "1e5 * g_ud * U[draw] + (1 - (1 - delta) * Q[draw] - Rd[draw])^2",
            "Q[draw]": "S[draw] + I[draw] + R[draw]",
        },
        minimize={"mean": f"integral(sum(loss[draw])) / {count}"},
        constraints={"icu[draw]": "U[draw] <= cap"},
        time={"end": 700},
    )


def solved(job: str, count: int) -> ocp.Solution:
    if job == "even":
        return ocp.solve(ocp.load("siduhr"), samples={"R0": np.linspace(3, 3.6, count)}, time_limit=600)
    if job == "five":
        return ocp.solve(five(), draws=count, risk=0.05, time_limit=600)
    return ocp.solve(grouped(count), start=ocp.solve(grouped(3)), method="collocation", time_limit=600)


if __name__ == "__main__":
    job, count = sys.argv[1], int(sys.argv[2])
    began = time.perf_counter()
    found = solved(job, count)
    reference = None if job == "five" else REFERENCES.get(count)
    right = reference is None or abs((found.objective or 0) / reference - 1) < 2e-5
    report = {"seconds": time.perf_counter() - began, "cpu": time.process_time(), "status": found.status}
    report |= {"result": f"{found.objective or np.nan:.3f}", "reached": found.status == "optimal" and right}
    print(json.dumps(report | {"solved": len(found.details.get("solved_draws", range(count)))}))
