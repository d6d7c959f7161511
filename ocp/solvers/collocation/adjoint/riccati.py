"""An exact Newton step by a Riccati sweep (Rao, Wright and Rawlings 1998). Its cost is linear in the number
of intervals, and cubic in the number of states."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg, sparse

from ocp.model.clock import Clock
from ocp.model.functions import Array
from ocp.solvers.collocation.adjoint.interior import System
from ocp.solvers.collocation.adjoint.stages import Stages


def riccati_memory(stages: Stages) -> float:
    """In bytes."""
    inner, inputs = stages.inner.shape[1], stages.inputs.shape[1]
    return 8.0 * stages.count * (inner**2 + inner * inputs + 2 * inputs**2)


def riccati_step(
    stages: Stages, system: System, clock: Clock
) -> Callable[[float], tuple[Array, Array] | None]:
    return partial(_Condensed(stages, system, clock).step, clock)


class _Condensed:
    """Newton's equations with each interval's inner states eliminated.

    They are solved for several right-hand sides at once, which are the columns of each array: the system's
    own, and one for each spanning row, whose multipliers are then found from a small system of their own.
    """

    def __init__(self, stages: Stages, system: System, clock: Clock) -> None:
        self.stages, self.system = stages, system
        paths, weights = system.jacobian[stages.paths], system.stiffness[stages.paths]
        self.spanning = system.jacobian[stages.spanning].toarray()
        # Path constraints involve one interval each, so they are eliminated into the Hessian.
        self.hessian = (
            system.hessian + sparse.diags_array(system.curvature) + paths.T @ (paths * weights[:, None])
        )
        self.gradient = system.gradient + (weights * system.residual[stages.paths]) @ paths
        gradients = stages.spread(np.column_stack([self.gradient, self.spanning.T]))
        hessians, self.defects = stages.blocks(self.hessian), stages.defect_blocks(system.jacobian)

        inputs, (inner, size) = stages.inputs.shape[1], (stages.inner.shape[1], stages.variables.shape[1])
        self.factors, self.responses, self.curvatures, self.slopes = [], [], [], []
        for interval in range(stages.count):
            clock.check()
            block = _rows(self.defects, interval * inner, inner).toarray()
            factor = linalg.lu_factor(block[:, inputs:], check_finite=False)
            # The inner states' response to each input, and in the last column to their own defects.
            forcing = np.column_stack([block[:, :inputs], system.residual[stages.defects[interval]]])
            response = -linalg.lu_solve(factor, forcing, check_finite=False)
            bent = _rows(hessians, interval * size, size, shift=True) @ np.vstack(
                [np.eye(inputs, inputs + 1), response]
            )
            both = np.hstack([bent, gradients[interval]])
            both = both[:inputs] + response[:, :inputs].T @ both[inputs:]
            both[:, inputs + 1] += both[:, inputs]
            self.factors.append(factor)
            self.responses.append(response)
            self.curvatures.append(both[:, :inputs])
            self.slopes.append(both[:, inputs + 1 :])

    def step(self, clock: Clock, added: float) -> tuple[Array, Array] | None:
        stages, system = self.stages, self.system
        try:
            changes, negative = self._sweep(added, clock)
        except np.linalg.LinAlgError:
            return None
        schur = np.diag(1 / system.stiffness[stages.spanning]) - self.spanning @ changes[:, 1:]
        # Each direction of negative curvature must be one that the spanning rows rule out.
        if negative != np.count_nonzero(np.linalg.eigvalsh(schur) < 0):
            return None
        multipliers = np.zeros(len(system.residual))
        multipliers[stages.spanning] = np.linalg.solve(
            schur, system.residual[stages.spanning] + self.spanning @ changes[:, 0]
        )
        change = changes @ np.r_[1, multipliers[stages.spanning]]
        moved = system.jacobian @ change + system.residual
        multipliers[stages.paths] = (system.stiffness * moved)[stages.paths]
        self._costates(
            self.hessian @ change + self.gradient + multipliers[stages.spanning] @ self.spanning, multipliers
        )
        return change, multipliers

    def _sweep(self, added: float, clock: Clock) -> tuple[Array, int]:
        """The changes [variable, right-hand side], and the number of directions of negative curvature.

        Going back, the cost to go is a quadratic in what one interval hands to the next: the state, the
        globals and the last controls.
        """
        stages = self.stages
        states, controls, inputs = stages.states, stages.controls, stages.inputs.shape[1]
        known, columns = states + len(stages.globals), self.slopes[0].shape[1]
        handed = np.r_[states:known, inputs - controls : inputs]
        curvature, slope = np.zeros((known + controls,) * 2), np.zeros((known + controls, columns))
        laws, negative = [], 0
        for interval in reversed(range(stages.count)):
            clock.check()
            ending = self.responses[interval][len(self.responses[interval]) - states :]
            onward = np.vstack([ending[:, :inputs], np.eye(inputs)[handed]])
            slope[:, 0] += curvature[:, :states] @ ending[:, inputs]
            total = self.curvatures[interval] + onward.T @ curvature @ onward
            pull = self.slopes[interval] + onward.T @ slope
            given = known if stages.fresh[interval] else known + controls
            law, count = _minimiser(
                total[given:, given:], np.hstack([total[given:, :given], pull[given:]]), added
            )
            curvature, slope = np.zeros_like(curvature), np.zeros_like(slope)
            reduced = np.hstack([total[:given, :given], pull[:given]]) + total[:given, given:] @ law
            curvature[:given, :given], slope[:given] = (
                (reduced[:, :given] + reduced[:, :given].T) / 2,
                reduced[:, given:],
            )
            laws.append(law)
            negative += count

        # The first state is a function of the globals, which are the last decisions to be made.
        opening = np.vstack(
            [self.system.jacobian[stages.initial][:, stages.globals].toarray(), np.eye(known - states)]
        )
        values = np.zeros((known + controls, columns))
        values[:states, 0] = self.system.residual[stages.initial]
        law, count = _minimiser(
            opening.T @ curvature[:known, :known] @ opening,
            opening.T @ (slope + curvature @ values)[:known],
            added,
        )
        values[:known] += opening @ law

        changes = np.zeros((stages.width, columns))
        for interval, (law, response) in enumerate(zip(reversed(laws), self.responses, strict=True)):
            given = law.shape[1] - columns
            values = np.vstack([values[:given], law[:, :given] @ values[:given] + law[:, given:]])
            inner = response[:, :inputs] @ values
            inner[:, 0] += response[:, inputs]
            changes[stages.inputs[interval]], changes[stages.inner[interval]] = values, inner
            values = np.vstack([inner[len(inner) - states :], values[handed]])
        return changes, negative + count

    def _costates(self, slopes: Array, multipliers: Array) -> None:
        """Fill in the dynamics' multipliers, which cancel these slopes in every state."""
        stages, inner = self.stages, self.stages.inner.shape[1]
        for interval in reversed(range(stages.count)):
            found = -linalg.lu_solve(
                self.factors[interval], slopes[stages.inner[interval]], trans=1, check_finite=False
            )
            multipliers[stages.defects[interval]] = found
            first = stages.inputs[interval, : stages.states]
            slopes[first] += (found @ _rows(self.defects, interval * inner, inner))[: stages.states]
        multipliers[stages.initial] = slopes[: stages.states]


def _minimiser(curvature: Array, slopes: Array, added: float) -> tuple[Array, int]:
    """The stationary point of a quadratic for each column of slopes, and its number of negative
    curvatures."""
    if not len(curvature):
        return slopes, 0
    curvature = curvature + added * np.eye(len(curvature))
    try:
        return -linalg.cho_solve(
            linalg.cho_factor(curvature, check_finite=False), slopes, check_finite=False
        ), 0
    except np.linalg.LinAlgError:
        units = np.abs(np.diag(curvature)).clip(1e-30) ** -0.5
        negative = np.count_nonzero(np.linalg.eigvalsh(curvature * np.outer(units, units)) < 0)
        return -np.linalg.solve(curvature, slopes), int(negative)


def _rows(matrix: sparse.csr_array, first: int, count: int, shift: bool = False) -> sparse.csr_array:
    """Some rows of a matrix, far quicker than by slicing. With `shift`, their block on its diagonal."""
    starts = matrix.indptr[first : first + count + 1]
    part = np.s_[starts[0] : starts[-1]]
    parts = matrix.data[part], matrix.indices[part] - first * shift, starts - starts[0]
    return sparse.csr_array(parts, shape=(count, count if shift else matrix.shape[1]))
