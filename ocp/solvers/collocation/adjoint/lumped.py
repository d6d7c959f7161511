"""A Newton step for many sparsely coupled groups under held controls. Its cost is linear in their number.

The states are eliminated by sparse factors, which gives the slopes in the decisions exactly. Their Hessian
would take a sweep for every decision. Instead all controls of one period are moved at once, and each
control's response is taken as its own: a compressed Hessian in the manner of Curtis, Powell and Reid (1974),
exact if the groups are independent. A few iterations then correct the step for their coupling.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ocp.model.symbolic.functions import Array
from ocp.runtime.clock import Clock
from ocp.runtime.endings import Ending, SolverError
from ocp.solvers.collocation.adjoint.system import Derivatives, KktSystem, Pattern, negative_eigenvalues
from ocp.solvers.collocation.adjoint.tuning import ADJOINT
from ocp.solvers.collocation.program import Program


class Blocks:
    """Where the entries of the dynamics' Jacobian lie: in an interval's inner states, in its first states, or
    in the decisions. All intervals have the same pattern, so one order of elimination serves them all."""

    def __init__(self, program: Program, derivatives: Derivatives) -> None:
        self.count, nodes, self.states = program.defects.shape
        self.controls, self.size = program.controls.shape[1], nodes * self.states
        rows, columns, total = derivatives.dynamics.rows, derivatives.dynamics.columns, derivatives.count
        decided = np.flatnonzero(columns >= total)
        self.forcing = Pattern(
            rows[decided], columns[decided] - total, decided, (total, program.width - total)
        )
        self._inner, self.start = [], []
        self._last: dict[int, tuple[Array, SuperLU]] = {}
        self.order = np.arange(self.size)
        for first in range(self.states, total, self.size):
            entries = np.arange(*np.searchsorted(rows, [first, first + self.size]))
            row, column = rows[entries] - first, columns[entries] - first
            inner, start = (column >= 0) & (column < self.size), column < 0
            if first == self.states:
                self.order = _elimination_order(row[inner], column[inner], self.size)
            place = np.argsort(self.order)
            by_column = np.flatnonzero(inner)[np.argsort(place[column[inner]], kind="stable")]
            self._inner.append(
                Pattern(place[row[by_column]], place[column[by_column]], entries[by_column], (self.size,) * 2)
            )
            self.start.append(
                Pattern(
                    place[row[start]], column[start] + self.states, entries[start], (self.size, self.states)
                )
            )

    def factorised(self, interval: int, system: KktSystem) -> SuperLU:
        """The transpose of its inner block, since going back is the more work and SuperLU is slow at
        transposed solves."""
        block = self._inner[interval].filled(system.dynamics.data)
        if interval not in self._last or np.abs(block.data - self._last[interval][0]).max() > system.stale:
            try:
                factor = splu(block.T, "NATURAL", diag_pivot_thresh=0.01, relax=1, panel_size=1)
            except RuntimeError:
                raise SolverError(Ending.NOT_CONVERGED) from None
            self._last[interval] = block.data, factor
        return self._last[interval][1]


def _elimination_order(rows: Array, columns: Array, size: int) -> Array:
    """One that causes little fill."""
    pattern = sparse.csc_array((np.where(rows == columns, size, 1.0), (rows, columns)), shape=(size, size))
    return np.argsort(splu(pattern, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0).perm_c)


class _Dynamics:
    """Solves with the Jacobian of the dynamics in the states, forwards in time; or with its transpose,
    back."""

    def __init__(self, blocks: Blocks, system: KktSystem, clock: Clock) -> None:
        self._states, self._clock, self._intervals = blocks.states, clock, []
        for interval, start in enumerate(blocks.start):
            clock.check()
            factor = blocks.factorised(interval, system)
            first, coupling = blocks.states + interval * blocks.size, start.filled(system.dynamics.data)
            self._intervals.append(
                (first + blocks.order, np.s_[first - blocks.states : first], factor, coupling, coupling.T)
            )

    def forwards(self, forcing: Array) -> Array:
        self._clock.check()
        found = np.empty_like(forcing)
        found[: self._states] = -forcing[: self._states]
        for inner, start, factor, coupling, _ in self._intervals:
            side = forcing[inner] - coupling @ found[start]
            begun = side.any(axis=0)  # a decision moves no state before its own time
            side[:, begun] = factor.solve(side[:, begun], "T")
            found[inner] = side
        return found

    def back(self, slopes: Array) -> Array:
        found = slopes.copy()
        for inner, start, factor, _, coupling in reversed(self._intervals):
            side = found[inner]
            begun = side.any(axis=0)  # a constraint has no costates after its own time
            side[:, begun] = factor.solve(side[:, begun])
            found[inner] = side
            found[start] -= coupling @ side
        found[: self._states] *= -1
        return found


class Lumped:
    """Newton's equations in the decisions and the multipliers of the stiff limits. The other limits are
    eliminated into the Hessian. For a program without globals."""

    def __init__(self, blocks: Blocks, system: KktSystem, clock: Clock) -> None:
        self._system, self._count, self._controls = system, len(system.defects), blocks.controls
        self._dynamics = _Dynamics(blocks, system, clock)
        self._forcing = blocks.forcing.filled(system.dynamics.data)
        self._periods = self._forcing.shape[1] // blocks.controls
        self._stiff = system.stiffness > ADJOINT.stiff_limit
        self._weights = system.stiffness * ~self._stiff
        self._limits = system.limits[self._stiff]

        together = np.repeat(np.eye(self._periods), blocks.controls, axis=0)
        moved = -self._dynamics.forwards(np.c_[self._forcing @ together, system.defects])
        # Where the states go if the decisions stay.
        self._drift = np.r_[moved[:, -1], np.zeros(len(together))]
        # The soft limits join all groups, so they are left to the correction.
        slopes = np.hstack([system.hessian @ np.vstack([moved[:, :-1], together]), self._limits.T.toarray()])
        lumps, normals = np.split(self._in_decisions(slopes), [self._periods], axis=1)
        self._normals = normals.T
        lumps = lumps.reshape(self._periods, blocks.controls, self._periods).transpose(1, 0, 2)
        self._lumps = (lumps + lumps.mT) / 2

    def _moved(self, decisions: Array) -> Array:
        """The change of all variables."""
        return np.r_[-self._dynamics.forwards(self._forcing @ decisions[:, None])[:, 0], decisions]

    def _in_decisions(self, slopes: Array) -> Array:
        return slopes[self._count :] - self._forcing.T @ self._dynamics.back(slopes[: self._count])

    def _bent(self, change: Array) -> Array:
        system, count = self._system, self._count
        found = system.hessian @ change + (self._weights * (system.limits @ change)) @ system.limits
        found[:count] += system.curvature[:count] * change[:count]
        return found

    def _by_control(self, blocks: Array, vectors: Array) -> Array:
        """[control, period, period] times [decision, ...]."""
        by_control = vectors.reshape(self._periods, self._controls, -1).transpose(1, 0, 2)
        return (blocks @ by_control).transpose(1, 0, 2).reshape(vectors.shape)

    def factorise(self, added: float) -> bool:
        system = self._system
        diagonal = (system.curvature[self._count :] + added).reshape(self._periods, -1).T
        blocks = self._lumps + diagonal[:, :, None] * np.eye(self._periods)
        self._directions: list[tuple[Array, Array]] = []
        self._inverses = np.linalg.inv(blocks)
        self._responses = (
            self._by_control(self._inverses, self._normals.T) if self._stiff.any() else self._normals.T
        )
        self._schur = np.diag(1 / system.stiffness[self._stiff]) + self._normals @ self._responses
        return negative_eigenvalues(blocks) == negative_eigenvalues(self._schur)

    def _approximately(self, pull: Array, gaps: Array | float) -> tuple[Array, Array]:
        multipliers = np.linalg.solve(self._schur, self._responses.T @ pull - gaps)
        return self._by_control(self._inverses, pull) - self._responses @ multipliers, multipliers

    def _neglected(self, decisions: Array) -> Array:
        """The part of the Hessian's product that the lumps leave out."""
        exact = self._in_decisions(self._bent(self._moved(decisions))[:, None])[:, 0]
        return exact - self._by_control(self._lumps, decisions)

    def _correction(self, first: Array) -> Array:
        """The further pull that makes up for what the lumps neglect, by generalised conjugate residuals
        (Eisenstat, Elman and Schultz 1983). Its directions serve every later solve with these factors."""
        residual, found = -self._neglected(first), np.zeros(len(first))
        allowed = ADJOINT.lumped_accuracy * np.linalg.norm(self._by_control(self._lumps, first))
        for index in range(len(self._directions) + ADJOINT.lumped_iterations):
            if index == len(self._directions):
                if np.linalg.norm(residual) <= allowed:
                    break
                pull, effect = residual, residual + self._neglected(self._approximately(residual, 0.0)[0])
                for earlier, its_effect in self._directions:
                    overlap = effect @ its_effect
                    pull, effect = pull - overlap * earlier, effect - overlap * its_effect
                length = np.linalg.norm(effect).clip(1e-300)
                self._directions.append((pull / length, effect / length))
            pull, effect = self._directions[index]
            share = residual @ effect
            found, residual = found + share * pull, residual - share * effect
        return found

    def solve(self, gradient: Array, gaps: Array) -> tuple[Array, Array]:
        system = self._system
        slopes = gradient + self._bent(self._drift) + (self._weights * gaps) @ system.limits
        pull = -self._in_decisions(slopes[:, None])[:, 0]
        room = -(gaps[self._stiff] + self._limits @ self._drift)
        decisions, stiff = self._approximately(
            pull + self._correction(self._approximately(pull, room)[0]), room
        )
        change = self._drift + self._moved(decisions)
        multipliers = self._weights * (system.limits @ change + gaps)
        multipliers[self._stiff] = stiff
        return change, multipliers

    def costates(self, slopes: Array) -> Array:
        return -self._dynamics.back(slopes[: self._count, None])[:, 0]
