"""YAPSS with hand-set scales: 3 Radau points a segment. Prints JSON."""

import json
import sys
import time
from typing import Any

import casadi as ca
import numpy as np
import yapss
import yapss.math
from models import CAP, MODELS, THRESHOLD


def solve(name: str) -> dict[str, list]:
    model, free_end = MODELS[name], name == "seihrd"
    size = len(model.start)
    problem = yapss.Problem(name=name, nx=[size], nu=[1], nq=[1], nd=int(free_end))
    # Elimination is a fraction of a person, so that model is solved in logarithms.
    start = np.log(model.start) if free_end else np.array(model.start)

    def continuous(arg: Any) -> None:
        phase = arg.phase[0]
        x = [yapss.math.exp(y) for y in phase.state] if free_end else phase.state
        rates, cost = model.rates(phase.time, x, phase.control, yapss.math)
        phase.dynamics[:] = (
            [rate / value for rate, value in zip(rates, x, strict=True)] if free_end else rates
        )
        phase.integrand[0] = cost

    def objective(arg: Any) -> None:
        arg.objective = arg.phase[0].integral[0]

    def discrete(arg: Any) -> None:
        arg.discrete[0] = yapss.math.log(
            sum(yapss.math.exp(y) for y in arg.phase[0].final_state[1:]) / THRESHOLD
        )

    problem.functions.continuous, problem.functions.objective = continuous, objective
    bounds, guess, scale = problem.bounds.phase[0], problem.guess.phase[0], problem.scale.phase[0]
    bounds.initial_time.lower = bounds.initial_time.upper = 0
    bounds.final_time.lower, bounds.final_time.upper = (1, 1e4) if free_end else (model.end, model.end)
    bounds.initial_state.lower[:] = bounds.initial_state.upper[:] = start
    bounds.control.lower[0], bounds.control.upper[0] = model.bounds[0]
    if free_end:
        problem.functions.discrete, problem.bounds.discrete.upper[0] = discrete, 0
    else:
        bounds.state.lower[:], bounds.state.upper[5] = 0, CAP
        scale.state[:] = scale.dynamics[:] = model.scales
    scale.time, scale.integral[0], problem.scale.objective = model.end, model.cost_scale, model.cost_scale
    guess.time, guess.state, guess.control = [0, model.end], np.tile(start[:, None], 2), [[model.guess] * 2]
    guess.integral = [model.cost_scale]
    problem.spectral_method, problem.derivatives.method, problem.derivatives.order = "lgr", "auto", "second"
    problem.mesh.phase[0].collocation_points = [3] * model.intervals
    problem.mesh.phase[0].fraction = [1 / model.intervals] * model.intervals
    options = problem.ipopt_options
    options.print_level, options.sb = 0, "yes"
    options.mumps_permuting_scaling = options.mumps_scaling = options.mumps_pivot_order = 0
    phase = problem.solve().phase[0]

    # The control is the parabola through each segment's three points, sampled finely.
    times, controls, edges = [], [], np.linspace(0, phase.time[-1], model.intervals + 1)
    for index, (nodes, values) in enumerate(
        zip(phase.time_c.reshape(-1, 3), phase.control[0].reshape(-1, 3), strict=True)
    ):
        times.append(np.linspace(edges[index], edges[index + 1], 17))
        controls.append(
            np.polyval(np.polyfit(nodes - nodes[0], values, 2), times[-1] - nodes[0]).clip(*model.bounds[0])
        )
    return {"times": np.concatenate(times).tolist(), "controls": np.concatenate(controls)[:, None].tolist()}


if __name__ == "__main__":
    ca.has_nlpsol("ipopt")  # loading the library counts as an import
    began = time.perf_counter()
    result = solve(sys.argv[1])
    print(json.dumps(result | {"seconds": time.perf_counter() - began}))
