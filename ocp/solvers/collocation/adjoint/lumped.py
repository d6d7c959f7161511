"""A Newton step for many sparsely coupled groups under held controls. Its cost is linear in their number.

The states are eliminated by sparse factors, which gives the slopes in the decisions exactly. Their Hessian
would take a sweep for every decision. Instead all controls of one period are moved at once, and each
control's response is taken as its own: a compressed Hessian in the manner of Curtis, Powell and Reid (1974),
exact if the groups are independent. GMRES then corrects the step for their coupling.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from ocp.model.clock import Clock
from ocp.model.endings import Ending, SolverError
from ocp.model.functions import Array
from ocp.solvers.collocation.adjoint.interior import System
from ocp.solvers.collocation.adjoint.stages import Stages
from ocp.solvers.collocation.adjoint.tuning import ADJOINT


def lumped_step(
    stages: Stages, system: System, clock: Clock
) -> Callable[[float], tuple[Array, Array] | None]:
    """For a program without globals."""
    return _Reduced(stages, system, clock).step


class _Dynamics:
    """Solves with the Jacobian of the dynamics in the states, forwards in time; or with its transpose,
    back."""

    def __init__(self, stages: Stages, jacobian: sparse.csr_array, clock: Clock) -> None:
        self._states, self._clock, self._intervals = stages.states, clock, []
        size = stages.inner.shape[1]
        for first in range(stages.states, stages.dynamics, size):
            clock.check()
            rows, inner, start = (
                jacobian[first : first + size],
                np.s_[first : first + size],
                np.s_[first - stages.states : first],
            )
            try:
                # Of the transpose, since going back is the more work and SuperLU is slow at transposed
                # solves.
                factor = splu(rows[:, inner].T, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
            except RuntimeError:
                raise SolverError(Ending.NOT_CONVERGED) from None
            self._intervals.append((inner, start, factor, rows[:, start], rows[:, start].T.tocsr()))

    def forwards(self, forcing: Array) -> Array:
        self._clock.check()
        found = np.empty_like(forcing)
        found[: self._states] = -forcing[: self._states]
        for inner, start, factor, coupling, _ in self._intervals:
            found[inner] = factor.solve(forcing[inner] - coupling @ found[start], "T")
        return found

    def back(self, slopes: Array) -> Array:
        found = slopes.reshape(len(slopes), -1).copy()
        for inner, start, factor, _, coupling in reversed(self._intervals):
            begun = found[inner].any(axis=0)  # a constraint has no costates after its own time
            found[inner, begun] = factor.solve(found[inner, begun])
            found[start] -= coupling @ found[inner]
        found[: self._states] *= -1
        return found.reshape(slopes.shape)


class _Reduced:
    """Newton's equations in the decisions and the multipliers of the constraints other than the dynamics."""

    def __init__(self, stages: Stages, system: System, clock: Clock) -> None:
        self.system, self.count, self.controls = system, stages.dynamics, stages.controls
        count = stages.dynamics
        self.dynamics = _Dynamics(stages, system.jacobian, clock)
        self.forcing, self.limits = system.jacobian[:count, count:], system.jacobian[count:]
        self.periods = (stages.width - count) // stages.controls
        # Where the states go if the decisions stay.
        self.drift = np.r_[-self.dynamics.forwards(system.residual[:count]), np.zeros(stages.width - count)]

        together = np.repeat(np.eye(self.periods), stages.controls, axis=0)
        slopes = [
            system.hessian @ self._moved(together),
            system.gradient + system.hessian @ self.drift,
            self.limits.T.toarray(),
        ]
        lumps, self.gradient, normals = np.split(
            self._in_decisions(np.column_stack(slopes)), [self.periods, self.periods + 1], axis=1
        )
        self.normals = normals.T
        blocks = lumps.reshape(self.periods, stages.controls, self.periods).transpose(1, 0, 2)
        self.blocks = (blocks + blocks.transpose(0, 2, 1)) / 2

    def _moved(self, decisions: Array) -> Array:
        """The change of all variables."""
        return np.concatenate([-self.dynamics.forwards(self.forcing @ decisions), decisions])

    def _in_decisions(self, slopes: Array) -> Array:
        return slopes[self.count :] - self.forcing.T @ self.dynamics.back(slopes[: self.count])

    def step(self, added: float) -> tuple[Array, Array] | None:
        system, count, size = self.system, self.count, len(self.gradient)
        diagonal, softness = system.curvature[count:] + added, 1 / system.stiffness[count:]
        blocks = self.blocks + diagonal.reshape(self.periods, -1).T[:, :, None] * np.eye(self.periods)
        units = np.abs(np.einsum("kii->ki", blocks)).clip(1e-30) ** -0.5
        negative = np.count_nonzero(np.linalg.eigvalsh(blocks * units[:, None] * units[..., None]) < 0)
        inverses = np.linalg.inv(blocks)

        def by_blocks(vectors: Array) -> Array:
            by_control = vectors.reshape(self.periods, self.controls, -1).transpose(1, 0, 2)
            return (inverses @ by_control).transpose(1, 0, 2).reshape(vectors.shape)

        responses = by_blocks(self.normals.T)
        schur = np.diag(softness) + self.normals @ responses
        scales = np.abs(np.diag(schur)).clip(1e-30) ** -0.5
        if negative != np.count_nonzero(np.linalg.eigvalsh(schur * np.outer(scales, scales)) < 0):
            return None

        def approximately(pull: Array, gaps: Array) -> Array:
            multipliers = np.linalg.solve(schur, responses.T @ pull - gaps)
            return np.r_[by_blocks(pull) - responses @ multipliers, multipliers]

        def neglected(found: Array) -> Array:
            """The part of the Hessian's product that the lumps leave out."""
            by_control = found[:size].reshape(self.periods, -1).T[..., None]
            return (
                self._in_decisions(system.hessian @ self._moved(found[:size]))
                - (self.blocks @ by_control)[..., 0].T.ravel()
            )

        def corrected(pull: Array) -> Array:
            return pull + neglected(approximately(pull, np.zeros(len(softness))))

        first = approximately(-self.gradient[:, 0], -(system.residual[count:] + self.limits @ self.drift))
        operator = LinearOperator((size, size), corrected, dtype=float)
        allowed = ADJOINT.lumped_accuracy * np.linalg.norm(
            self.blocks @ first[:size].reshape(self.periods, -1).T[..., None]
        )
        pull, _ = gmres(
            operator, -neglected(first), atol=allowed, restart=ADJOINT.lumped_iterations, maxiter=1
        )
        decisions, multipliers = np.split(first + approximately(pull, np.zeros(len(softness))), [size])

        change = self.drift + self._moved(decisions)
        slopes = system.hessian @ change + system.gradient + multipliers @ self.limits
        return change, np.r_[-self.dynamics.back(slopes[:count]), multipliers]
