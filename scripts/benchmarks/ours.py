"""One timed job of epi-ocp's, in a fresh process. Prints JSON."""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import numpy.ma  # NumPy would import it on first use, in the middle of the timing

import ocp
from ocp.results.solution import columns_of

# Everyone's imports are left out of these timings; the whole-process rows have them.
load, solve = ocp.load, ocp.solve
ca.has_nlpsol("ipopt")


def job(name: str) -> Callable[[], Any]:
    """What is timed; whatever comes before the `return` is not."""
    match name.split():
        case ["siduhr"]:
            return lambda: solve(load("siduhr"))
        case ["seihrd"]:
            return lambda: solve(load("seihrd"), strategy="suppression")
        case ["again", change]:
            earlier = solve(load("siduhr"))
            return lambda: solve(earlier.problem.set(R0=3.3 * (1 + float(change))), start=earlier)
        case ["horizon", days]:
            return lambda: solve(load("siduhr").set(days=float(days)))
        case ["hold", days]:
            earlier = solve(load("siduhr"))
            return lambda: solve(earlier.problem, start=earlier, hold=float(days))
        case ["age16"]:
            return lambda: solve(load(Path(__file__).with_name("age16.toml")))
        case ["compare"]:
            return lambda: ocp.compare(load("seihrd")).optima[1]
        case ["sweep"]:
            return lambda: ocp.sweep(load("siduhr"), {"R0": np.linspace(2.5, 3.6, 100)})
        case ["feedback"]:
            return lambda: ocp.feedback(load("sir-stochastic"))
        case ["runs"]:
            plan = solve(load("seihrd"), strategy="suppression")
            return lambda: ocp.simulate(plan.problem, plan, runs=1000)
    raise SystemExit(f"no job called {name}")


if __name__ == "__main__":
    run = job(sys.argv[1])
    began = time.perf_counter()
    found = run()
    report: dict[str, Any] = {"seconds": time.perf_counter() - began}
    if sys.argv[1] == "sweep":
        report["result"] = f"{(found.table['status'] == 'optimal').sum()} of {len(found.table)} optimal"
    else:
        report["result"] = f"{found.status}, {found.objective:.7g}"
    if sys.argv[1] in ("siduhr", "seihrd"):  # the first two columns are t and the control
        report["times"], report["controls"] = (
            values.tolist() for values in list(columns_of(found).values())[:2]
        )
    elif isinstance(found, ocp.Solution) and "intervals" in found.details:
        report["result"] += f", {found.details['intervals']} intervals, {found.method}"
    print(json.dumps(report))
