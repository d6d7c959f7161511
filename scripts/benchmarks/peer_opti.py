"""Hand-written casadi.Opti: 3 Radau points an interval, a piecewise-constant control. Prints JSON."""

import json
import sys
import time

import casadi as ca
import numpy as np
from models import MODELS, THRESHOLD

IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
}


def solve(name: str) -> dict[str, list[float]]:
    model, free_end = MODELS[name], name == "seihrd"
    count, size, scales = model.intervals, len(model.start), ca.DM(model.scales)
    # Elimination is a fraction of a person, so that model is solved in logarithms.
    y, u = ca.SX.sym("y", size), ca.SX.sym("u")
    x = scales * (ca.exp(y) if free_end else y)
    rates, cost = model.rates(x, u, ca)
    node = ca.Function("node", [y, u], [ca.vertcat(*rates) / (x if free_end else scales), cost]).map(count)
    start = np.array(model.start) / model.scales
    start = np.log(start) if free_end else start

    opti = ca.Opti()
    stages, control = [opti.variable(size, count) for _ in range(3)], opti.variable(1, count)
    end = model.end * (opti.variable() if free_end else 1)
    nodes = [ca.horzcat(start, stages[-1][:, :-1]), *stages]
    slopes, _, weights = (np.array(part) for part in ca.collocation_coeff(ca.collocation_points(3, "radau")))
    objective = 0
    for index, stage in enumerate(stages):
        rate, running = node(stage, control)
        opti.subject_to(ca.vec(sum(slopes[j, index] * nodes[j] for j in range(4)) - end / count * rate) == 0)
        objective += weights[index, 0] * end / count * ca.sum2(running)
        opti.set_initial(stage, np.tile(start[:, None], count))
        if not free_end:
            opti.subject_to(ca.vec(stage) >= 0)
            opti.subject_to(stage[5, :] <= 1)
    if free_end:
        opti.subject_to(ca.log(ca.dot(scales[1:], ca.exp(stages[-1][1:, -1])) / THRESHOLD) <= 0)
        opti.subject_to(end >= 1)
        opti.set_initial(end, model.end)
    opti.subject_to(opti.bounded(model.control[0], control, model.control[1]))
    opti.set_initial(control, model.guess)
    opti.minimize(objective / model.cost_scale)
    opti.solver("ipopt", {"expand": True, "detect_simple_bounds": True, "print_time": False}, IPOPT)
    solution = opti.solve()
    times = np.linspace(0, solution.value(end), count + 1)
    return {
        "times": np.repeat(times, 2)[1:-1].tolist(),
        "controls": np.repeat(solution.value(control), 2).tolist(),
    }


if __name__ == "__main__":
    ca.has_nlpsol("ipopt")  # loading the library counts as an import
    began = time.perf_counter()
    result = solve(sys.argv[1])
    print(json.dumps(result | {"seconds": time.perf_counter() - began}))
