"""One timed job of epi-ocp's, in a fresh process. Prints JSON.

It uses the public interface alone, so that it can time an earlier commit too.
"""

import argparse
import json
import resource
import time
import tomllib
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import casadi as ca
import cases
import many_draws
import numpy as np
import numpy.ma  # NumPy would import it on first use, in the middle of the timing
import numpy.random
from timing import FRANCE

import ocp

# Everyone's imports are left out of these timings; the whole-process rows have them.
load, _ = ocp.load, ocp.solve
ca.has_nlpsol("ipopt")


def job(name: str, method: str | None, time_limit: float) -> Callable[[], Any]:
    """What is timed; whatever comes before the `return` is not."""
    solve = partial(ocp.solve, method=method, time_limit=time_limit)
    if name.startswith("regions"):
        # These load on first use. The peer's import of SciPy is not timed either.
        import_module("scipy.sparse.csgraph")
        import_module("ocp.solvers.collocation.adjoint.method")
    if name in ("measles", "france", "even", "five", "rehearsal"):
        for module in ("pandas", "scipy.stats", "scipy.optimize", "llvmlite.binding"):
            import_module(module)
        _ = ocp.fit, ocp.rehearse, ocp.simulate
    match name.split():
        case ["measles"]:
            plan = {"coverage": 0.5, "outreach": 0.1}
            return lambda: ocp.simulate(load(cases.SMALL.with_name("measles.toml")), plan, draws=200)
        case ["france"]:
            return lambda: ocp.fit(load(FRANCE), until="2020-11-15", draws=200)
        case ["even"]:
            return lambda: many_draws.solved("even", 100)
        case ["five"]:
            return lambda: many_draws.solved("five", 1000)
        case ["rehearsal"]:
            return lambda: ocp.rehearse(load("siduhr", "uncertain"), 14, truth={"R0": 3.3}, seed=100)
        case ["siduhr"]:
            return lambda: solve(load("siduhr"))
        case ["seihrd"]:
            return lambda: solve(load("seihrd"), strategy="suppression")
        case [model] if (path := cases.SMALL / f"{model}.toml").exists():
            return lambda: solve(load(path))
        case ["regions", count]:
            return lambda: solve(cases.regions(int(count)), hold=7)
        case ["regions", count, "continuous"]:
            return lambda: solve(cases.regions(int(count)))
        case ["ages"]:
            return lambda: solve(cases.ages())
        case ["levels"]:
            return lambda: solve(load("siduhr"), hold=28, levels={"delta": [0, 0.25, 0.5, 0.75]})
        case ["seven-states", rows]:
            return lambda: solve(cases.seven_states(int(rows)))
        case ["sir", rows]:
            return lambda: solve(cases.sir(int(rows)))
        case ["allocation"]:
            return lambda: solve(load("vaccine-allocation"))
        case ["again", change]:
            earlier = solve(load("siduhr"))
            return lambda: solve(earlier.problem.set(R0=3.3 * (1 + float(change))), start=earlier)
        case ["horizon", days]:
            return lambda: solve(load("siduhr").set(days=float(days)))
        case ["hold", days]:
            earlier = solve(load("siduhr"))
            return lambda: solve(earlier.problem, start=earlier, hold=float(days))
        case ["compare"]:
            return lambda: ocp.compare(load("seihrd"), time_limit=time_limit)
        case ["sweep"]:
            return lambda: ocp.sweep(load("siduhr"), {"R0": np.linspace(2.5, 3.6, 100)})
        case ["feedback"]:
            return lambda: ocp.feedback(load("sir-stochastic"))
        case ["runs"]:
            plan = solve(load("seihrd"), strategy="suppression")
            return lambda: ocp.simulate(plan.problem, plan, runs=1000)
    raise SystemExit(f"no job called {name}")


def policy_of(solution: ocp.Solution) -> dict[str, list]:
    """The optimised controls, as truth.py reads them."""
    controls = tomllib.loads(solution.problem.to_toml())["controls"]
    free = {key.partition("[")[0] for key, entry in controls.items() if isinstance(entry, dict)}
    table = solution.trajectory
    names = [name for name in table if name.partition("[")[0] in free]
    return {"times": table["t"].tolist(), "controls": table[names].to_numpy().tolist()}


def outcome(found: Any) -> dict[str, Any]:
    """`result` in words, and whether the job `reached` what it was asked for."""
    if isinstance(found, ocp.Sweep):
        optimal = found.table["status"] == "optimal"
        return {"result": f"{optimal.sum()} of {len(optimal)} optimal", "reached": bool(optimal.all())}
    if isinstance(found, ocp.Comparison):
        objectives = " and ".join(f"{optimum.objective:.7g}" for optimum in found.optima)
        return {"result": f"optima: {objectives or 'none'}", "reached": len(found.optima) >= 2}
    if isinstance(found, ocp.Fit):
        words = f"{found.status}, {found.negative_log_likelihood or np.nan:.3f}"
        return {"result": words, "reached": found.status == "fitted"}
    if found.objective is None:
        return {"result": f"{found.status}, no policy", "reached": False}
    report = {
        "result": f"{found.status}, {found.objective:.7g}",
        "reached": found.status in ("optimal", "simulated"),
    }
    if isinstance(found, ocp.Solution):
        report |= {"status": found.status, "method": found.method, **policy_of(found)}
        if "intervals" in found.details:
            report["result"] += f", {found.details['intervals']} intervals"
    return report


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job")
    parser.add_argument("--method")
    parser.add_argument("--time-limit", type=float, default=120)
    arguments = parser.parse_args()
    run = job(arguments.job, arguments.method, arguments.time_limit)
    began = time.perf_counter()
    found = run()
    seconds = time.perf_counter() - began
    # Taken now, because the report needs pandas and the job did not.
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    print(json.dumps({"seconds": seconds, "maxrss": peak, "package": ocp.__file__, **outcome(found)}))
