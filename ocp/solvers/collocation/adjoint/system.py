"""Newton's equations of a program, and what solves them."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Protocol

import casadi as ca
import numpy as np
from scipy import sparse

from ocp.model.symbolic.functions import Array, call
from ocp.runtime.clock import Clock
from ocp.runtime.endings import Ending, SolverError


@dataclass(frozen=True)
class KktSystem:
    """For a step dx, the costates p and the multipliers y of the other rows, which are called limits:

    (hessian + diag(curvature)) dx + dynamics' p + limits' y = -gradient
    dynamics dx = -defects
    limits dx - y / stiffness = -gaps

    One iteration solves them for several gradients and gaps.
    """

    hessian: sparse.csr_array
    curvature: Array
    dynamics: sparse.csr_array
    defects: Array
    limits: sparse.csr_array
    stiffness: Array
    stale: float  # earlier factors of the dynamics will do if no entry has changed by more than this


class Factorisation(Protocol):
    def factorise(self, added: float) -> bool:
        """With this curvature added to the decisions. False if that is too little for a minimum."""

    def solve(self, gradient: Array, gaps: Array) -> tuple[Array, Array]:
        """dx and y."""

    def costates(self, slopes: Array) -> Array:
        """The p that cancels these slopes in every state."""


Stepper = Callable[[KktSystem, Clock], Factorisation]


class Pattern:
    """A sparse matrix whose entries stay in their places, while each takes its value from a vector."""

    def __init__(self, rows: Array, columns: Array, sources: Array, shape: tuple[int, int]) -> None:
        order = np.argsort(rows, kind="stable")
        self.rows, self.columns = rows[order].astype(np.int32), columns[order].astype(np.int32)
        starts = np.searchsorted(self.rows, np.arange(shape[0] + 1)).astype(np.int32)
        self._sources = sources[order].astype(np.int32)
        self._matrix = sparse.csr_array((self._sources, self.columns, starts), shape=shape)

    def filled(self, values: Array) -> sparse.csr_array:
        matrix = copy(self._matrix)  # SciPy's constructor would check the pattern again
        matrix.data = values[self._sources]
        return matrix


class Derivatives:
    """A program's functions on NumPy's and SciPy's arrays. Its first `count` rows are the dynamics."""

    def __init__(self, functions: dict[str, ca.Function], count: int) -> None:
        self._functions, self.count = functions, count
        height, width = functions["slopes"].size_out(1)
        rows, columns = _places(functions["slopes"].sparsity_out(1))
        first, others = np.flatnonzero(rows < count), np.flatnonzero(rows >= count)
        self.dynamics = Pattern(rows[first], columns[first], first, (count, width))
        self.limits = Pattern(rows[others] - count, columns[others], others, (height - count, width))
        rows, columns = _places(functions["hess_lag"].sparsity_out(0))
        above = np.flatnonzero(rows != columns)
        self.hessian = Pattern(
            np.r_[rows, columns[above]],
            np.r_[columns, rows[above]],
            np.r_[np.arange(len(rows)), above],
            (width, width),
        )

    def values(self, variables: Array, constants: Array) -> tuple[float, Array]:
        objective, rows = call(self._functions["nlp"], variables, constants)
        return float(objective[0]), rows

    def slopes(self, variables: Array, constants: Array) -> tuple[Array, sparse.csr_array, sparse.csr_array]:
        """Of the objective, the dynamics and the limits."""
        gradient, jacobian = map(_finite, call(self._functions["slopes"], variables, constants))
        return gradient, self.dynamics.filled(jacobian), self.limits.filled(jacobian)

    def curvatures(self, variables: Array, constants: Array, multipliers: Array) -> sparse.csr_array:
        upper = call(self._functions["hess_lag"], variables, constants, 1.0, multipliers)[0]
        return self.hessian.filled(_finite(upper))


def negative_eigenvalues(matrices: Array) -> int:
    """Their number in a symmetric matrix, or in a stack of them, however unlike the rows' sizes are."""
    units = np.abs(np.einsum("...ii->...i", matrices)).clip(1e-30) ** -0.5
    return int(np.count_nonzero(np.linalg.eigvalsh(matrices * units[..., None, :] * units[..., None]) < 0))


def _places(pattern: ca.Sparsity) -> tuple[Array, Array]:
    rows, starts = np.array(pattern.row(), dtype=int), np.array(pattern.colind())
    return rows, np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise SolverError(Ending.NOT_A_NUMBER)
    return values
