"""Pontryagin's differential equations, derived from the Hamiltonian of any problem."""

from functools import lru_cache

import casadi as ca
import numpy as np

from ocp.model.functions import column, function
from ocp.solvers.nlp.kernels import Kernels
from ocp.solvers.nlp.tuning import NLP
from ocp.solvers.pontryagin.tuning import SHOOTING


@lru_cache(maxsize=4)
def canonical_of(kernels: Kernels, open_sides: tuple[tuple[bool, bool], ...]) -> "Canonical":
    return Canonical(kernels, open_sides)


class Canonical:
    """The extended state is [y, costates, the rows' integrals, the integral of H_z].

    point(extended, t, shared, reference, estimates) -> its rates, u, path_multipliers, path, H
    segment(extended, t, length, shared, reference, estimates) -> its value at the end, and at every step

    `shared` is [z, multipliers, lower u, upper u, penalty, margins, the scaling's constants]. A control in
    which H is linear takes its `reference` value; for the others that is where the search for the minimum
    starts. A path constraint enters as an augmented Lagrangian around the `estimates` of its multiplier.
    `open_sides` marks the bounds on which H is infinite.
    """

    def __init__(self, kernels: Kernels, open_sides: tuple[tuple[bool, bool], ...]) -> None:
        _, controls, unknowns, rows, paths = kernels.counts
        lower, upper, reference = (ca.SX.sym(name, controls) for name in ("lower", "upper", "reference"))
        penalty, margins, estimates = (
            ca.SX.sym("penalty"),
            ca.SX.sym("margin", paths),
            ca.SX.sym("estimate", paths),
        )
        path_multipliers = ca.vertsplit(estimates + penalty * (kernels.path + margins))
        equal = kernels.bolza.equal_paths
        path_multipliers = column(
            load if equal[index] else ca.fmax(load, 0) for index, load in enumerate(path_multipliers)
        )

        def with_multipliers(expression: ca.SX) -> ca.SX:
            return ca.substitute(expression, kernels.path_multipliers, path_multipliers)

        hamiltonian = kernels.hamiltonian
        slopes = with_multipliers(ca.gradient(hamiltonian, kernels.u))
        curvatures = ca.jacobian(slopes, kernels.u)
        quadratic = curvatures.sparsity().is_diag() and not ca.depends_on(curvatures, kernels.u)
        # Projected Newton steps, one control at a time; a single one is exact if H is a sum of squares.
        best = ca.vertsplit(reference)
        for _ in range(1 if quadratic and not kernels.bolza.on_controls.any() else SHOOTING.sweeps):
            for index in np.flatnonzero(~kernels.linear_controls):
                step = slopes[index] / ca.fmax(curvatures[index, index], 1e-12)
                low, high = (
                    best[index] + SHOOTING.open_bound_step * (bound[index] - best[index])
                    if is_open
                    else bound[index]
                    for bound, is_open in zip((lower, upper), open_sides[index], strict=True)
                )
                best[index] = ca.fmin(
                    ca.fmax(best[index] - ca.substitute(step, kernels.u, column(best)), low), high
                )

        extended = column([kernels.y, kernels.costates, ca.SX.sym("integral", rows + unknowns)])
        by_states, by_unknowns = (ca.gradient(hamiltonian, symbol) for symbol in (kernels.y, kernels.z))
        rates = column([kernels.rates, -by_states, kernels.running, by_unknowns])
        results = [
            with_multipliers(rates),
            kernels.u,
            path_multipliers,
            kernels.path,
            with_multipliers(hamiltonian),
        ]
        results = ca.cse(ca.substitute(results, [kernels.u], [column(best)]))
        names = "rates", "controls", "path_multipliers", "path", "hamiltonian"
        shared = column(
            [kernels.z, kernels.row_multipliers, lower, upper, penalty, margins, kernels.constants]
        )
        inputs = [extended, kernels.t, shared, reference, estimates]
        self.point = function("point", inputs, dict(zip(names, results, strict=True)))
        self.jacobian = function("jacobian", inputs, [ca.jacobian(results[0], extended)])
        self.segment = self._segment(extended, shared, reference, paths)

    def _segment(self, extended: ca.SX, shared: ca.SX, reference: ca.SX, paths: int) -> ca.Function:
        begin, length, share = ca.SX.sym("begin"), ca.SX.sym("length"), ca.SX.sym("share")
        early, late = ca.SX.sym("early", paths), ca.SX.sym("late", paths)
        time = begin + length * (NLP.inside + share * (1 - 2 * NLP.inside))
        rates = self.point(extended, time, shared, reference, early + share * (late - early))[0]
        data = column([begin, length, shared, reference, early, late])
        step = ca.simpleRK(
            ca.Function("rates", [column([extended, share]), data], [column([length * rates, 1])]), 1, 4
        )
        estimates = [ca.SX.sym("estimate", paths) for _ in range(SHOOTING.steps + 1)]
        values = [extended]
        for index in range(SHOOTING.steps):
            data = column(
                [
                    begin + index * length / SHOOTING.steps,
                    length / SHOOTING.steps,
                    shared,
                    reference,
                    *estimates[index : index + 2],
                ]
            )
            values.append(step(column([values[-1], 0]), data, 1)[:-1])
        inputs = [extended, begin, length, shared, reference, column(estimates)]
        return function("segment", inputs, {"end": values[-1], "steps": column(values)})
