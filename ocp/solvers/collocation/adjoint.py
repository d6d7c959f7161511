"""The adjoint method: simulate forwards, carry the costates back, step in the controls alone.

It works on the same mesh as collocation, with the states eliminated. Its steps are Newton's, with a line
search, so its cost grows with the number of control values and only mildly with the number of states.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ocp.model.clock import Clock
from ocp.model.endings import Ending, SolverError
from ocp.model.functions import Array, call
from ocp.solvers.collocation.loop import collocate
from ocp.solvers.collocation.program import Program
from ocp.solvers.collocation.schemes import Scheme
from ocp.solvers.collocation.tuning import COLLOCATION
from ocp.solvers.nlp.ipopt import Ipopt, IterationLimit, Limits, Point, Preset
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.kernels import Kernel


def descend(start: Iterate, tolerance: float, clock: Clock) -> Iterator[Iterate]:
    return collocate(start, tolerance, clock, _solve)


def _solve(
    program: Program,
    constants: Array,
    clock: Clock,
    start: Point,
    limits: Limits,
    preset: Preset,
    precision: float,
) -> Point:
    reduced = _Reduced(program, start.variables, constants)
    free, rows = reduced.first_decision, reduced.first_limit
    width, height = program.width - free, program.height - rows
    if width > COLLOCATION.most_decisions:
        raise SolverError(Ending.TOO_MANY_DECISIONS, count=width)
    point, dense = [ca.Sparsity.dense(width), ca.Sparsity.dense(0)], ca.Sparsity.dense
    upper = np.tril_indices(width)  # row by row, which is the upper triangle column by column
    functions = {
        "nlp": _Callback("nlp", point, [dense(1), dense(height)], reduced.values),
        "grad_f": _Callback("grad_f", point, [dense(1), dense(width)], lambda v: (0, reduced.at(v).gradient)),
        "jac_g": _Callback(
            "jac_g", point, [dense(height), dense(height, width)], lambda v: (0, reduced.at(v).jacobian.T)
        ),
        "hess_lag": _Callback(
            "hess_lag",
            [*point, dense(1), dense(height)],
            [ca.Sparsity.upper(width)],
            lambda v, weight, multipliers: [reduced.at(v).hessian(weight[0], multipliers)[upper]],
        ),
    }
    bounds = Limits(
        limits.lower[free:], limits.upper[free:], limits.row_lower[rows:], limits.row_upper[rows:]
    )
    start = program.with_bound_multipliers(start, constants)
    guess = Point(start.variables[free:], start.bound_multipliers[free:], start.multipliers[rows:])
    # Every iterate obeys the dynamics, so the warm presets' cap on the infeasibility is not needed.
    solver = Ipopt(dict(functions), preset, precision, theta_max_fact=1e4)
    try:
        found = solver.solve(guess, bounds, np.zeros(0), clock)
    except IterationLimit:
        raise SolverError(Ending.NOT_CONVERGED) from None
    sweep = reduced.at(found.variables)
    bound_multipliers = np.r_[np.zeros(free), found.bound_multipliers]
    return replace(
        found,
        variables=sweep.variables,
        bound_multipliers=bound_multipliers,
        multipliers=sweep.multipliers(1.0, found.multipliers),
    )


class _Reduced:
    """A program as a function of its decisions: the variables after the states."""

    def __init__(self, program: Program, variables: Array, constants: Array) -> None:
        self.program, self.constants = program, constants
        self.first_decision = self.first_limit = int(program.states.max(initial=-1)) + 1
        self._gather = program.nodes.gather.matrix().sparse()
        self._newton = _interval(program.nodes.kernel, program.scheme, program.kernels.counts.states)
        self._nearby = variables
        self._last: _Sweep | None = None

    def values(self, decisions: Array) -> tuple[Array, Array]:
        objective, rows = call(
            self.program.functions["nlp"], self.at(decisions, accepted=False).variables, self.constants
        )
        if (
            not np.abs(rows[: self.first_limit]).max(initial=0) < 1e-7
        ):  # no number makes the line search retreat
            objective, rows = objective * np.nan, rows * np.nan
        return objective, rows[self.first_limit :]

    def at(self, decisions: Array, accepted: bool = True) -> "_Sweep":
        if self._last is None or not np.array_equal(decisions, self._last.variables[self.first_decision :]):
            self._last = _Sweep(self, self._simulated(decisions))
        if accepted:
            self._nearby = self._last.variables
        return self._last

    def _simulated(self, decisions: Array) -> Array:
        program, states = self.program, self.program.states
        variables = np.r_[self._nearby[: self.first_decision], decisions]
        if not states.size:
            return variables
        given, scaling = np.split(self.constants, [self._gather.shape[1] - program.width])
        ends = np.r_[variables[states[-1, -1]], variables[program.unknowns], 1.0]
        start = call(program.kernels.ends.value, ends, scaling)[0][: states.shape[2]]
        inputs = (self._gather @ np.r_[variables, given]).reshape(-1, program.nodes.kernel.value.numel_in(0))
        rises = variables[states[:, 1:]] - variables[states[:, :1]]
        others = inputs[program.stage_points, states.shape[2] :].reshape(len(states), -1)
        nodes = [start[None]]
        for guess, other in zip(rises, others, strict=True):
            first = nodes[-1][-1]
            (rise,) = call(self._newton, guess, np.concatenate([first, other, scaling]))
            nodes.append(first + rise.reshape(guess.shape))
        return np.r_[np.concatenate(nodes).ravel(), decisions]


class _Sweep:
    """Derivatives along one simulated trajectory."""

    def __init__(self, reduced: _Reduced, variables: Array) -> None:
        self.variables, self._functions, self._constants = (
            variables,
            reduced.program.functions,
            reduced.constants,
        )
        self._count = reduced.first_decision

    def _matrix(self, name: str, *multipliers: Any) -> sparse.csc_array:
        function = self._functions[name]
        pattern = function.sparsity_out(function.n_out() - 1)
        values = np.nan_to_num(call(function, self.variables, self._constants, *multipliers)[-1])
        return sparse.csc_array((values, *_indices(function)), shape=pattern.shape)

    @cached_property
    def _slopes(self) -> tuple[Array, sparse.csc_array, Any]:
        gradient, jacobian = (
            call(self._functions["grad_f"], self.variables, self._constants).gradient,
            self._matrix("jac_g"),
        )
        # Block triangular: solving with it marches forwards in time, and with its transpose back.
        dynamics = splu(jacobian[: self._count, : self._count], permc_spec="NATURAL", diag_pivot_thresh=0.01)
        return gradient, jacobian, dynamics

    def multipliers(self, weight: float, of_limits: Array) -> Array:
        """Of all the program's constraints: the costates, and those given."""
        gradient, jacobian, dynamics = self._slopes
        slopes = weight * gradient + np.r_[np.zeros(self._count), of_limits] @ jacobian
        return np.r_[-dynamics.solve(slopes[: self._count], "T"), of_limits]

    @cached_property
    def gradient(self) -> Array:
        gradient, jacobian, _ = self._slopes
        return (gradient + self.multipliers(1.0, np.zeros(jacobian.shape[0] - self._count)) @ jacobian)[
            self._count :
        ]

    @cached_property
    def _responses(self) -> Array:
        """d variables / d decisions."""
        _, jacobian, dynamics = self._slopes
        forcing = jacobian[: self._count, self._count :].toarray()
        return np.vstack([-dynamics.solve(forcing), np.eye(forcing.shape[1])])

    @cached_property
    def jacobian(self) -> Array:
        return self._slopes[1][self._count :] @ self._responses

    def hessian(self, weight: float, of_limits: Array) -> Array:
        upper = self._matrix("hess_lag", weight, self.multipliers(weight, of_limits))
        full = (upper + sparse.triu(upper, 1).T).tocsr()
        return self._responses.T @ (full @ self._responses)


@lru_cache(maxsize=4)
def _indices(function: ca.Function) -> tuple[Array, Array]:
    pattern = function.sparsity_out(function.n_out() - 1)
    return np.array(pattern.row(), dtype=np.int32), np.array(pattern.colind(), dtype=np.int32)


@lru_cache(maxsize=4)
def _interval(kernel: Kernel, scheme: Scheme, states: int) -> ca.Function:
    """(a guess of y's rises to the nodes, [first y, the nodes' other inputs, constants]) -> those rises."""
    stages, rest = len(scheme.sources), kernel.value.numel_in(0) - states
    sizes = {
        "start": states,
        "rises": states * stages,
        "others": rest * stages,
        "constants": kernel.value.numel_in(1),
    }
    start, rises, others, constants = (ca.SX.sym(name, size) for name, size in sizes.items())
    nodes = ca.horzcat(start, start + ca.reshape(rises, states, stages))
    defects = [
        kernel.value(ca.vertcat(nodes[:, source], other), constants)[:states] - ca.mtimes(nodes, differences)
        for source, differences, other in zip(
            scheme.sources, scheme.differences, ca.vertsplit(others, rest), strict=True
        )
    ]
    residual = ca.Function("defects", [rises, ca.vertcat(start, others, constants)], [ca.vertcat(*defects)])
    options = {"abstol": 1e-11, "max_iter": 40, "error_on_fail": False, "show_eval_warnings": False}
    return ca.rootfinder("newton", "newton", residual, options | {"linear_solver": "csparse"})


class _Callback(ca.Callback):
    """A NumPy function of the decisions (and multipliers), in the form that IPOPT's interface takes."""

    def __init__(
        self, name: str, inputs: list[ca.Sparsity], outputs: list[ca.Sparsity], body: Callable[..., Any]
    ) -> None:
        super().__init__()
        self._inputs, self._outputs, self._body = inputs, outputs, body
        self.construct(name, {})

    def get_name_in(self, index: int) -> str:
        return ["x", "p", "lam_f", "lam_g"][index]

    def get_name_out(self, index: int) -> str:
        return "fg"[index]

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return self._inputs[index]

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return self._outputs[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: list[Any], results: list[Any]) -> int:
        decisions, _, *multipliers = (
            np.zeros(0) if data is None else np.frombuffer(data).copy() for data in arguments
        )
        try:
            values = self._body(decisions, *multipliers)
        except RuntimeError:  # a singular step
            values = [np.nan] * len(results)
        for buffer, value in zip(results, values, strict=True):
            if buffer is not None:
                np.frombuffer(buffer)[:] = np.ravel(value)
        return 0
