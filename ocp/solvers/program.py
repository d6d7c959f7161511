"""The transcription of a problem on one mesh into a nonlinear program."""

from collections import OrderedDict
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ocp.model.functions import Array, call
from ocp.solvers.assembly import Entries, Term, assemble
from ocp.solvers.frame import Frame
from ocp.solvers.ipopt import Clock, Ipopt, Limits, Point, Result
from ocp.solvers.iterate import INSIDE, Iterate, lagrange
from ocp.solvers.kernels import Kernels, kernels_of
from ocp.solvers.mesh import Mesh

# IPOPT's first barrier is absolute: at this weight it shapes the objective without drowning it.
WEIGHT = 100.0
# Where a free end time makes no difference to the cost, this slight price on it picks the earliest.
HASTE = 1e-7
# The band, as a share of its size, in which a path equality is held: a line cannot meet it at every node.
_BAND = 2e-5


@dataclass(frozen=True, eq=False)
class Scheme:
    """For each node j after an interval's first: step * y'(node `sources[j]`) = differences[j] @ y."""

    fractions: Array
    weights: Array
    sources: Array
    differences: Array


_RADAU_NODES = np.array([0, *ca.collocation_points(3, "radau")])
RADAU = Scheme(
    _RADAU_NODES,
    np.r_[0, lagrange(_RADAU_NODES[1:], np.ones(1), -1)[0]],
    np.arange(1, 4),
    lagrange(_RADAU_NODES, _RADAU_NODES[1:], 1),
)
EULER = Scheme(np.array([0.0, 1.0]), np.array([1.0, 0.0]), np.array([0]), np.array([[-1.0, 1.0]]))

_CACHE_SIZE = 8
_cache: OrderedDict[tuple[Kernels, Scheme, bytes], "Program"] = OrderedDict()


def program_of(frame: Frame, mesh: Mesh) -> "Program":
    """A program serves any numbers on any mesh of the same shape."""
    key = kernels_of(frame), EULER if mesh.euler else RADAU, mesh.shape
    program = _cache.pop(key, None) or Program(key[0], mesh, key[1])
    _cache[key] = program
    if len(_cache) > _CACHE_SIZE:
        _cache.popitem(last=False)
    return program


class Program:
    """Variables: y at every node, the control vectors, z, the moving anchors.
    Constraints: y(0), the defects, the path constraints, the standard form's rows."""

    def __init__(self, kernels: Kernels, mesh: Mesh, scheme: Scheme) -> None:
        self.kernels, self.scheme = kernels, scheme
        states, controls, unknowns, rows, paths = kernels.counts
        intervals, stages = len(mesh.edges) - 1, len(scheme.sources)
        first, last = self.control_columns = mesh.control_columns
        moving = mesh.moving[mesh.anchors]

        # Where each thing stands among the variables, and among the rows after the objective.
        sizes = [(intervals * stages + 1, states), (last[-1] + 1, controls), (unknowns,), (moving.sum(),)]
        (nodes, self.controls, self.unknowns, self.knots), self.width = _layout(sizes)
        self.states = nodes[stages * np.arange(intervals)[:, None] + np.arange(stages + 1)]
        self.enforced = self._enforced(mesh)
        sizes = [(states,), (intervals, stages, states), (self.enforced.sum(),), (rows - 1,)]
        (self.initial, self.defects, self.paths, self.rows), self.height = _layout(sizes)
        anchors = np.empty(len(moving), dtype=int)
        anchors[moving], anchors[~moving] = self.knots, self.width + np.arange((~moving).sum())
        inputs, all_rows = self.width + (~moving).sum(), np.r_[0, 1 + self.rows]
        row_weights = np.r_[WEIGHT, np.ones(rows - 1)]

        interval, node = np.nonzero(self.enforced.any(axis=2) | (scheme.weights > 0))
        kernel = kernels.node(scheme is EULER, bool(moving.any()))
        fraction, count = scheme.fractions[node], len(node)
        point = np.arange(count)[:, None]

        gather = Entries(count * kernel.value.numel_in(0), inputs)
        y, u, z, t, step = (
            part + point * kernel.value.numel_in(0)
            for part in _layout([(states,), (controls,), (unknowns,), (1,), (1,)])[0]
        )
        gather.add(y, self.states[interval, node])
        gather.add(u, self.controls[first[interval]], 1 - fraction[:, None])
        gather.add(u, self.controls[last[interval]], fraction[:, None])
        gather.add(z, self.unknowns)
        before, share = mesh.between
        inside = fraction.clip(INSIDE, 1 - INSIDE)
        for edge, of_time, of_step in [(interval, 1 - inside, -1), (interval + 1, inside, 1)]:
            for anchor, part in [(before[edge], 1 - share[edge]), (before[edge] + 1, share[edge])]:
                gather.add(t[:, 0], anchors[anchor], of_time * part)
                gather.add(step[:, 0], anchors[anchor], of_step * part)

        scatter = Entries(1 + self.height, count * kernel.value.numel_out(0))
        rates, running, path = (
            part + point * kernel.value.numel_out(0) for part in _layout([(states,), (rows,), (paths,)])[0]
        )
        scatter.add(
            1 + self.defects.reshape(intervals * stages, states), rates[np.isin(node, scheme.sources)]
        )
        scatter.add(all_rows, running, row_weights * scheme.weights[node][:, None])
        scatter.add(1 + self.paths, path[self.enforced[interval, node]])

        ends_in, ends_out = Entries(states + unknowns + 1, inputs), Entries(1 + self.height, states + rows)
        ends_in.add(np.arange(ends_in.shape[0]), np.r_[self.states[-1, -1], self.unknowns, anchors[-1]])
        ends_out.add(
            np.r_[1 + self.initial, all_rows], np.arange(states + rows), np.r_[np.ones(states), row_weights]
        )

        linear = Entries(1 + self.height, self.width)
        linear.add(1 + self.initial, self.states[0, 0], -1.0)
        linear.add(1 + self.defects[:, :, None], self.states[:, None], -scheme.differences[None, :, :, None])
        if mesh.moving[-1]:
            linear.add(0, self.knots[-1], WEIGHT * HASTE)
        self.kernel, self.gather = kernel, gather
        self.stage_points = np.flatnonzero(np.isin(node, scheme.sources))
        terms = [Term(kernel, count, gather, scatter), Term(kernels.ends, 1, ends_in, ends_out)]
        self.functions = assemble(linear, terms, inputs - self.width, kernels.constants.numel())
        self._solvers: dict[tuple[str, float], Ipopt] = {}

    def _enforced(self, mesh: Mesh) -> Array:
        """[interval, node, constraint]. An interval's first node repeats the last of the one before,
        unless something jumps there; and at t = 0 only a decision can change a constraint."""
        steered = self.kernels.bolza.steered
        enforced = np.ones((len(mesh.edges) - 1, len(self.scheme.fractions), len(steered)), dtype=bool)
        first, last = mesh.control_columns
        enforced[:, 0] = np.r_[True, first[1:] != last[:-1]][:, None] & steered
        enforced[:, 0] |= (mesh.jumps & mesh.pinned)[:-1, None] & self.kernels.bolza.timed
        enforced[0, 0] |= self.kernels.bolza.open_at_start
        if self.scheme is EULER:
            enforced[:-1, 1] &= ~steered
        return enforced

    def constants(self, frame: Frame, mesh: Mesh) -> Array:
        return np.r_[mesh.edges[mesh.pinned] / frame.time_unit, frame.vector]

    def limits(self, frame: Frame, mesh: Mesh, windows: Array, margins: Array) -> Limits:
        """`windows` bound the moving anchors; path constraints are met with `margins` to spare."""
        bolza = self.kernels.bolza
        lower, upper = np.full(self.width, -np.inf), np.full(self.width, np.inf)
        for places, box in [(self.controls, frame.control_bounds), (self.unknowns, frame.unknown_bounds)]:
            lower[places], upper[places] = box.lower, box.upper
        for (period, control), value in mesh.settings.items():
            place = self.controls[period : period + 1, control]
            lower[place] = upper[place] = (value - frame.control_origin[control]) / frame.control_unit[
                control
            ]
        lower[self.knots], upper[self.knots] = windows / frame.time_unit
        row_lower, row_upper = np.zeros(self.height), np.zeros(self.height)
        which = np.nonzero(self.enforced)[2]
        row_lower[self.paths] = np.where(bolza.equal_paths, -_BAND, -np.inf)[which]
        row_upper[self.paths] = np.where(bolza.equal_paths, _BAND, -margins)[which]
        row_lower[self.rows] = np.where(bolza.equal_rows[1:], 0, -np.inf)
        return Limits(lower, upper, row_lower, row_upper)

    def pack(self, start: Iterate, mesh: Mesh) -> Point:
        scheme, frame = self.scheme, start.frame
        times = mesh.edges[:-1, None] + np.diff(mesh.edges)[:, None] * scheme.fractions.clip(
            INSIDE, 1 - INSIDE
        )
        states, controls, costates, loads = start.at(times)
        variables, multipliers = np.zeros(self.width), np.zeros(self.height)
        variables[self.states] = states
        columns = self.controls[np.column_stack(self.control_columns)].ravel()
        sums = np.bincount(columns, controls[:, [0, -1]].ravel(), self.width)
        variables += sums / np.bincount(columns, minlength=self.width).clip(1)
        variables[self.unknowns] = start.unknowns
        variables[self.knots] = mesh.edges[mesh.moving] / frame.time_unit
        multipliers[self.initial] = costates[0, 0]
        multipliers[self.defects] = costates[:, 1:] * scheme.weights[scheme.sources, None]
        masses = loads * (np.diff(mesh.edges)[:, None] * self._shares / frame.time_unit)[..., None]
        multipliers[self.paths] = masses[self.enforced]
        multipliers[self.rows] = start.prices[1:]
        return Point(variables, np.zeros(self.width), WEIGHT * multipliers)

    @property
    def _shares(self) -> Array:
        """The share of its interval over which a node's path multiplier is spread."""
        return np.where(self.scheme.weights > 0, self.scheme.weights, 1.0)

    def unpack(self, point: Point, objective: float, frame: Frame, mesh: Mesh) -> tuple[Iterate, Mesh]:
        scheme, variables, multipliers = self.scheme, point.variables, point.multipliers / WEIGHT
        anchors = mesh.edges.copy()
        anchors[mesh.moving] = variables[self.knots] * frame.time_unit
        anchors[-1] = np.clip(anchors[-1], frame.model.earliest_end, frame.model.latest_end)
        mesh = mesh.moved(anchors[mesh.anchors])
        first, last = (variables[self.controls[columns]][:, None] for columns in self.control_columns)
        controls = first + (last - first) * scheme.fractions[:, None]
        controls[:, -1] = last[:, 0]
        defects = multipliers[self.defects]
        opening = -np.einsum("j,kjn->kn", scheme.differences[:, 0], defects)[:, None]
        costates = np.concatenate([opening, defects / scheme.weights[scheme.sources, None]], axis=1)
        masses = np.zeros(self.enforced.shape)
        masses[self.enforced] = multipliers[self.paths]
        # A node without weight hands its multiplier to its neighbour, so that integrals see it.
        idle, neighbour = (1, 0) if scheme is EULER else (0, 1)
        masses[:, neighbour] += masses[:, idle]
        masses[:, idle] = 0
        loads = masses * frame.time_unit / (np.diff(mesh.edges)[:, None] * self._shares)[..., None]
        iterate = Iterate(
            frame,
            mesh.edges,
            scheme.fractions,
            scheme.weights,
            variables[self.states],
            controls,
            variables[self.unknowns],
            costates,
            loads,
            np.r_[1, multipliers[self.rows]],
            float(
                (objective / WEIGHT - HASTE * mesh.moving[-1] * mesh.end / frame.time_unit)
                * frame.row_sizes[0]
            ),
        )
        return iterate, mesh

    def infeasibility(self, point: Point, limits: Limits, constants: Array) -> Array:
        """By how much each constraint is broken."""
        rows = call(self.functions["nlp"], point.variables, constants)[1]
        return np.abs(rows - rows.clip(limits.row_lower, limits.row_upper))

    def lagrangian(self, point: Point, constants: Array) -> float:
        """As a share of the objective's size."""
        objective, rows = call(self.functions["nlp"], point.variables, constants)
        return float(objective[0] + point.multipliers @ rows) / WEIGHT

    def solve(
        self, start: Point, limits: Limits, constants: Array, manner: str, precision: float, clock: Clock
    ) -> Result:
        """All variables at once."""
        if (manner, precision) not in self._solvers:
            self._solvers[manner, precision] = Ipopt(self.functions, manner, precision)
        start = start if manner in ("cold", "gentle") else self.balanced(start, constants)
        return self._solvers[manner, precision].solve(start, limits, constants, clock)

    def balanced(self, start: Point, constants: Array) -> Point:
        """With the bounds' multipliers that the constraints' multipliers call for."""
        gradient = call(self.functions["grad_f"], start.variables, constants)[1]
        slopes = call(self.functions["jac_g"], start.variables, constants)[1]
        rows, columns = self.functions["jac_g"].sparsity_out(1).get_triplet()
        gradient += np.bincount(columns, slopes * start.multipliers[rows], self.width)
        return Point(start.variables, -np.nan_to_num(gradient), start.multipliers)


def _layout(shapes: list[tuple[int, ...]]) -> tuple[list[Array], int]:
    """Consecutive indices in arrays of these shapes, and their number."""
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])
    parts = np.split(np.arange(ends[-1]), ends[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)], int(ends[-1])
