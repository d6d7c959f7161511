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


def solve(name: str, intervals: int | None = None) -> dict[str, list]:
    model, free_end = MODELS[name], name == "seihrd"
    count, size, scales = intervals or model.intervals, len(model.start), ca.DM(model.scales)
    # Elimination is a fraction of a person, so that model is solved in logarithms.
    t, y, u = ca.SX.sym("t"), ca.SX.sym("y", size), ca.SX.sym("u", len(model.bounds))
    x = scales * (ca.exp(y) if free_end else y)
    rates, cost = model.rates(t, x, u, ca)
    node = ca.Function("node", [t, y, u], [ca.vertcat(*rates) / (x if free_end else scales), cost]).map(count)
    start = np.array(model.start) / model.scales
    start = np.log(start) if free_end else start

    opti = ca.Opti()
    stages, periods = [opti.variable(size, count) for _ in range(3)], model.periods or count
    decisions = opti.variable(len(model.bounds), periods)
    control = decisions[:, np.arange(count) * periods // count] if model.periods else decisions
    end = model.end * (opti.variable() if free_end else 1)
    nodes = [ca.horzcat(start, stages[-1][:, :-1]), *stages]
    points = ca.collocation_points(3, "radau")
    slopes, _, weights = (np.array(part) for part in ca.collocation_coeff(points))
    objective = 0
    for index, stage in enumerate(stages):
        rate, running = node(end / count * ca.DM(np.arange(count) + points[index]).T, stage, control)
        opti.subject_to(ca.vec(sum(slopes[j, index] * nodes[j] for j in range(4)) - end / count * rate) == 0)
        objective += weights[index, 0] * end / count * ca.sum2(running)
        opti.set_initial(stage, np.tile(start[:, None], count))
        if not free_end:
            opti.subject_to(ca.vec(stage) >= 0)
        for state, cap in model.caps.items():
            opti.subject_to(stage[state, :] <= cap / model.scales[state])
    for state, cap in model.final_caps.items():
        opti.subject_to(stages[-1][state, -1] <= cap / model.scales[state])
    if free_end:
        opti.subject_to(ca.log(ca.dot(scales[1:], ca.exp(stages[-1][1:, -1])) / THRESHOLD) <= 0)
        opti.subject_to(end >= 1)
        opti.set_initial(end, model.end)
    for row, (lower, upper) in enumerate(model.bounds):
        opti.subject_to(opti.bounded(lower, decisions[row, :], upper))
    opti.set_initial(decisions, model.guess)
    opti.minimize(objective / model.cost_scale)
    opti.solver("ipopt", {"expand": True, "detect_simple_bounds": True, "print_time": False}, IPOPT)
    solution = opti.solve()
    times = np.linspace(0, solution.value(end), count + 1)
    return {
        "times": np.repeat(times, 2)[1:-1].tolist(),
        "controls": np.repeat(np.atleast_2d(solution.value(control)).T, 2, axis=0).tolist(),
    }


if __name__ == "__main__":
    ca.has_nlpsol("ipopt")  # loading the library counts as an import
    began = time.perf_counter()
    result = solve(sys.argv[1])
    print(json.dumps(result | {"seconds": time.perf_counter() - began}))
