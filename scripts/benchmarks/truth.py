"""The objective and relative violation of a policy on standard input, by SciPy on the exact model."""

import json
import math
import sys
from itertools import pairwise
from typing import Any

import numpy as np
from models import CAP, MODELS, THRESHOLD, siduhr
from scipy.integrate import solve_ivp


def truth(name: str, report: dict[str, Any]) -> tuple[str, str]:
    def rates(t: float, x: Any, times: Any, controls: Any) -> list[float]:
        control = np.interp(t, times, controls)
        changes, cost = (
            siduhr(x, control, math, min(x[5], CAP))
            if name == "siduhr"
            else MODELS[name].rates(x, control, math)
        )
        return [*changes, cost]

    state, peak = np.r_[MODELS[name].start, 0.0], 0.0
    for times, controls in zip(pairwise(report["times"]), pairwise(report["controls"]), strict=True):
        if times[1] > times[0]:
            samples = np.linspace(*times, 30)
            course = solve_ivp(
                rates, times, state, "DOP853", samples, args=(times, controls), rtol=1e-11, atol=1e-17
            ).y
            state, peak = course[:, -1], max(peak, course[-2].max())
    violation = peak / CAP - 1 if name == "siduhr" else state[1:4].sum() / THRESHOLD - 1
    return f"{state[-1]:.7g}", f"{max(violation, 0):.1e}"


if __name__ == "__main__":
    print(*truth(sys.argv[1], json.load(sys.stdin)))
