"""Pontryagin's differential equations, derived from the Hamiltonian of any problem."""

from functools import lru_cache

import casadi as ca
import numpy as np

from ocp.model.functions import column, function
from ocp.solvers.nlp.iterate import INSIDE
from ocp.solvers.nlp.kernels import Kernels

STEPS = 4  # Runge-Kutta steps in a segment
_SWEEPS = 4


@lru_cache(maxsize=4)
def canonical_of(kernels: Kernels, open_sides: tuple[tuple[bool, bool], ...]) -> "Canonical":
    return Canonical(kernels, open_sides)


class Canonical:
    """The extended state is [y, costates, the rows' integrals, the integral of H_z].

    point(extended, t, shared, reference, estimates) -> its rates, u, loads, path, H
    segment(extended, t, length, shared, reference, estimates) -> its value at the end, and at every step

    `shared` is [z, prices, lower u, upper u, stiffness, margins, the frame's constants]. A control in which
    H is linear takes its `reference` value; for the others that is where the search for the minimum starts.
    A path constraint enters as an augmented Lagrangian around the `estimates` of its load.
    `open_sides` marks the bounds on which H is infinite.
    """

    def __init__(self, kernels: Kernels, open_sides: tuple[tuple[bool, bool], ...]) -> None:
        _, controls, unknowns, rows, paths = kernels.counts
        lower, upper, reference = (ca.SX.sym(name, controls) for name in ("lower", "upper", "reference"))
        stiffness, margins, estimates = (
            ca.SX.sym("stiffness"),
            ca.SX.sym("margin", paths),
            ca.SX.sym("estimate", paths),
        )
        loads = ca.vertsplit(estimates + stiffness * (kernels.path + margins))
        equal = kernels.bolza.equal_paths
        loads = column(load if equal[index] else ca.fmax(load, 0) for index, load in enumerate(loads))

        def loaded(expression: ca.SX) -> ca.SX:
            return ca.substitute(expression, kernels.loads, loads)

        hamiltonian = kernels.hamiltonian
        slopes = loaded(ca.gradient(hamiltonian, kernels.u))
        curvatures = ca.jacobian(slopes, kernels.u)
        quadratic = curvatures.sparsity().is_diag() and not ca.depends_on(curvatures, kernels.u)
        # Projected Newton steps, one control at a time; a single one is exact if H is a sum of squares.
        best = ca.vertsplit(reference)
        for _ in range(1 if quadratic and not kernels.bolza.steered.any() else _SWEEPS):
            for index in np.flatnonzero(~kernels.linear_controls):
                step = slopes[index] / ca.fmax(curvatures[index, index], 1e-12)
                low, high = (
                    0.9 * bound[index] + 0.1 * best[index] if is_open else bound[index]
                    for bound, is_open in zip((lower, upper), open_sides[index], strict=True)
                )
                best[index] = ca.fmin(
                    ca.fmax(best[index] - ca.substitute(step, kernels.u, column(best)), low), high
                )

        extended = column([kernels.y, kernels.costates, ca.SX.sym("integral", rows + unknowns)])
        by_states, by_unknowns = (ca.gradient(hamiltonian, symbol) for symbol in (kernels.y, kernels.z))
        rates = column([kernels.rates, -by_states, kernels.running, by_unknowns])
        results = [loaded(rates), kernels.u, loads, kernels.path, loaded(hamiltonian)]
        results = ca.cse(ca.substitute(results, [kernels.u], [column(best)]))
        shared = column([kernels.z, kernels.prices, lower, upper, stiffness, margins, kernels.constants])
        inputs = [extended, kernels.t, shared, reference, estimates]
        self.point = function("point", inputs, results)
        self.jacobian = function("jacobian", inputs, [ca.jacobian(results[0], extended)])
        self.segment = self._segment(extended, shared, reference, paths)

    def _segment(self, extended: ca.SX, shared: ca.SX, reference: ca.SX, paths: int) -> ca.Function:
        begin, length, share = ca.SX.sym("begin"), ca.SX.sym("length"), ca.SX.sym("share")
        early, late = ca.SX.sym("early", paths), ca.SX.sym("late", paths)
        time = begin + length * (INSIDE + share * (1 - 2 * INSIDE))
        rates = self.point(extended, time, shared, reference, early + share * (late - early))[0]
        data = column([begin, length, shared, reference, early, late])
        step = ca.simpleRK(
            ca.Function("rates", [column([extended, share]), data], [column([length * rates, 1])]), 1, 4
        )
        estimates = [ca.SX.sym("estimate", paths) for _ in range(STEPS + 1)]
        values = [extended]
        for index in range(STEPS):
            data = column(
                [
                    begin + index * length / STEPS,
                    length / STEPS,
                    shared,
                    reference,
                    *estimates[index : index + 2],
                ]
            )
            values.append(step(column([values[-1], 0]), data, 1)[:-1])
        inputs = [extended, begin, length, shared, reference, column(estimates)]
        return function("segment", inputs, [values[-1], column(values)])
