"""A sparse program from kernels: rows = linear @ w + the sum of scatter @ kernel(gather @ w)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import casadi as ca
import numpy as np

from ocp.model.symbolic.functions import Array, mapped
from ocp.runtime.deadline import keep_time
from ocp.solvers.nlp.kernels import Kernel

# To assemble a program and to evaluate it once, in steps that cannot be interrupted.
_SECONDS_PER_ENTRY = 1.5e-6


def layout(shapes: Sequence[tuple[int, ...]]) -> tuple[list[Array], int]:
    """Consecutive indices in arrays of these shapes, and their number."""
    ends = [0, *accumulate(int(math.prod(shape)) for shape in shapes)]
    pairs = zip(pairwise(ends), shapes, strict=True)
    return [np.arange(*span).reshape(shape) for span, shape in pairs], ends[-1]


class Entries:
    """A sparse matrix under construction. Entries broadcast; those at one place add up."""

    def __init__(self, rows: int, columns: int) -> None:
        self.shape = rows, columns
        self.parts = [[np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0)]]

    def add(self, rows: Any, columns: Any, values: Any = 1.0) -> None:
        shape = np.broadcast(rows, columns, values).shape
        self.parts.append([np.full(shape, part).ravel() for part in (rows, columns, values)])

    def append(self, other: "Entries", axis: int) -> None:
        """Put the other below for axis 0, and to the right for axis 1."""
        down, across = (self.shape[0], 0) if axis == 0 else (0, self.shape[1])
        self.parts += [[rows + down, columns + across, values] for rows, columns, values in other.parts]
        self.shape = down + other.shape[0], across + other.shape[1]

    def matrix(self) -> ca.DM:
        rows, columns, values = (np.concatenate(parts) for parts in zip(*self.parts, strict=True))
        kept = values != 0
        places, slots = np.unique((columns * self.shape[0] + rows)[kept], return_inverse=True)
        starts = np.searchsorted(places, np.arange(self.shape[1] + 1) * self.shape[0])
        pattern = ca.Sparsity(*self.shape, starts.tolist(), (places % self.shape[0]).tolist())
        if not len(places):
            return ca.DM(pattern)
        return ca.DM(pattern, ca.DM(np.bincount(slots, values[kept]).tolist()))


@dataclass(frozen=True)
class Term:
    """A kernel at `count` points."""

    kernel: Kernel
    count: int
    gather: Entries  # kernel inputs from [variables, given]
    scatter: Entries  # rows from kernel outputs

    @property
    def entries(self) -> int:
        return int(self.count * (self.kernel.jacobian.nnz_out(0) + self.kernel.hessian.nnz_out(0)))


def assemble(linear: Entries, terms: list[Term], given: int, constants: int) -> dict[str, ca.Function]:
    """The program and its derivatives, under IPOPT's names. Row 0 is the objective; the program's
    parameters are `given` inputs that are no variables, then the kernels' constants."""
    keep_time(_SECONDS_PER_ENTRY * sum(term.entries for term in terms))
    height, width = linear.shape[0], linear.shape[1] - given
    variables, parameters = ca.MX.sym("x", width), ca.MX.sym("p", given + constants)
    weight, multipliers = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", height - 1)
    inputs, shared = ca.vertcat(variables, parameters[:given, 0]), parameters[given:, 0]
    with_given = linear.matrix()
    straight = ca.horzsplit(with_given, [0, width, width + given])[0]
    gathered, scattered = Entries(0, width + given), Entries(height, 0)
    for term in terms:
        gathered.append(term.gather, axis=0)
        scattered.append(term.scatter, axis=1)
    gather, scatter = gathered.matrix(), scattered.matrix()
    free = ca.horzsplit(gather, [0, width, width + given])[0]
    all_points = ca.densify(ca.mtimes(gather, inputs))
    all_multipliers = ca.densify(ca.mtimes(scatter.T, ca.vertcat(weight, multipliers)))
    values, slopes, curvatures = [], [], []
    for term, points, point_multipliers in zip(
        terms,
        _parts(all_points, [term.gather.shape[0] for term in terms]),
        _parts(all_multipliers, [term.scatter.shape[1] for term in terms]),
        strict=True,
    ):
        points, point_multipliers = (_columns(each, term.count) for each in (points, point_multipliers))
        values.append(ca.vec(_mapped(term.kernel.value, term.count)(points, shared)))
        slopes.append(_blocks(term.kernel.jacobian, term.count, points, shared))
        curvatures.append(_blocks(term.kernel.hessian, term.count, points, shared, point_multipliers))
    rows = ca.mtimes(with_given, inputs) + ca.mtimes(scatter, ca.vertcat(*values))
    blocks = ca.diagcat(*slopes)
    pairs = zip(ca.vertsplit(straight, [0, 1, height]), ca.vertsplit(scatter, [0, 1, height]), strict=True)
    gradient, jacobian = (part + ca.mtimes(ca.mtimes(weights, blocks), free) for part, weights in pairs)
    hessian = ca.mtimes(free.T, ca.mtimes(ca.diagcat(*curvatures), free))
    objective, constraints = ca.vertsplit(ca.densify(rows), [0, 1, height])
    point, names, gradient = [variables, parameters], ["x", "p"], ca.densify(gradient.T)
    return {
        "nlp": ca.Function("nlp", point, [objective, constraints], names, ["f", "g"]),
        # IPOPT asks for values separately, and never reads the ones that come with a derivative.
        "grad_f": ca.Function("grad_f", point, [ca.MX(0), gradient], names, ["f", "gradient"]),
        "jac_g": ca.Function("jac_g", point, [ca.MX.zeros(height - 1), jacobian], names, ["g", "jacobian"]),
        "slopes": ca.Function("slopes", point, [gradient, jacobian]),
        "hess_lag": ca.Function("hess_lag", [*point, weight, multipliers], [ca.triu(hessian)]),
    }


def _mapped(function: ca.Function, count: int) -> ca.Function:
    """Over `count` points that share their constants."""
    return function if count == 1 else mapped(function, count, (False, True, False)[: function.n_in()])


def _columns(vector: ca.MX, count: int) -> ca.MX:
    return vector if count == 1 else ca.reshape(vector, -1, count)


def _blocks(function: ca.Function, count: int, *arguments: ca.MX) -> ca.MX:
    """A matrix for each point, along a diagonal."""
    if count == 1:
        return function(*arguments)
    pattern = ca.kron(ca.Sparsity.diag(count), function.sparsity_out(0))
    return ca.sparsity_cast(_mapped(function, count)(*arguments), pattern)


def _parts(vector: ca.MX, sizes: list[int]) -> list[ca.MX]:
    return list(ca.vertsplit(vector, [0, *np.cumsum(sizes).tolist()]))
