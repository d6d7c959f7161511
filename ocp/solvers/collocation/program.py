"""The transcription of a problem on one mesh into a nonlinear program."""

from collections import OrderedDict

import numpy as np

from ocp.model.clock import Clock
from ocp.model.functions import Array, call
from ocp.solvers.collocation.schemes import EULER, RADAU, Scheme
from ocp.solvers.nlp.assembly import Entries, Term, assemble
from ocp.solvers.nlp.ipopt import Ipopt, Limits, Point, Result
from ocp.solvers.nlp.iterate import INSIDE, Iterate
from ocp.solvers.nlp.kernels import Kernels, kernels_of
from ocp.solvers.nlp.mesh import Mesh
from ocp.solvers.nlp.scaling import Frame

# IPOPT's first barrier is absolute: at this weight it shapes the objective without drowning it.
WEIGHT = 100.0
# Where a free end time makes no difference to the cost, this slight price on it picks the earliest.
HASTE = 1e-7
# The band, as a share of its size, in which a path equality is held: a line cannot meet it at every node.
_BAND = 2e-5


_CACHE_SIZE = 4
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
        self.kernels, self.scheme, self.control_columns = kernels, scheme, mesh.control_columns
        states, controls, unknowns, rows, _ = kernels.counts
        intervals, stages = len(mesh.edges) - 1, len(scheme.sources)
        moving = mesh.moving[mesh.anchors]
        self.enforced = self._enforced(mesh)

        # Where each thing stands among the variables, and among the constraints.
        columns = self.control_columns[1][-1] + 1
        (nodes, self.controls, self.unknowns, self.knots), self.width = _layout(
            [(intervals * stages + 1, states), (columns, controls), (unknowns,), (moving.sum(),)]
        )
        self.states = nodes[stages * np.arange(intervals)[:, None] + np.arange(stages + 1)]
        (self.initial, self.defects, self.paths, self.rows), self.height = _layout(
            [(states,), (intervals, stages, states), (self.enforced.sum(),), (rows - 1,)]
        )
        # The pinned anchors are given, and follow the variables among the kernels' inputs.
        self._anchors = np.empty(len(moving), dtype=int)
        self._anchors[moving], self._anchors[~moving] = self.knots, self.width + np.arange((~moving).sum())
        self._inputs = self.width + int((~moving).sum())
        self._all_rows, self._row_weights = np.r_[0, 1 + self.rows], np.r_[WEIGHT, np.ones(rows - 1)]

        linear = Entries(1 + self.height, self.width)
        linear.add(1 + self.initial, self.states[0, 0], -1.0)
        linear.add(1 + self.defects[:, :, None], self.states[:, None], -scheme.differences[None, :, :, None])
        if mesh.moving[-1]:
            linear.add(0, self.knots[-1], WEIGHT * HASTE)
        interval, node = np.nonzero(self.enforced.any(axis=2) | (scheme.weights > 0))
        self.stage_points = np.isin(node, scheme.sources)
        kernel = kernels.node(scheme is EULER, bool(moving.any()))
        self.nodes = Term(
            kernel, len(node), self._gather(mesh, interval, node), self._scatter(interval, node)
        )
        given, constants = self._inputs - self.width, kernels.constants.numel()
        self.functions = assemble(linear, [self.nodes, self._ends()], given, constants)
        self._solvers: dict[tuple[str, float], Ipopt] = {}

    def _gather(self, mesh: Mesh, interval: Array, node: Array) -> Entries:
        """The node kernel's inputs at each of these nodes."""
        (y, u, z, t, step), size = _per_point([*self.kernels.counts[:3], 1, 1], len(node))
        gather, fraction = Entries(size, self._inputs), self.scheme.fractions[node]
        gather.add(y, self.states[interval, node])
        for columns, share in zip(self.control_columns, (1 - fraction, fraction), strict=True):
            gather.add(u, self.controls[columns[interval]], share[:, None])
        gather.add(z, self.unknowns)
        before, share = mesh.between
        inside = fraction.clip(INSIDE, 1 - INSIDE)
        for edge, of_time, of_step in [(interval, 1 - inside, -1), (interval + 1, inside, 1)]:
            for anchor, part in [(before[edge], 1 - share[edge]), (before[edge] + 1, share[edge])]:
                gather.add(t[:, 0], self._anchors[anchor], of_time * part)
                gather.add(step[:, 0], self._anchors[anchor], of_step * part)
        return gather

    def _scatter(self, interval: Array, node: Array) -> Entries:
        """The rows that the node kernel's outputs go into."""
        states, _, _, rows, paths = self.kernels.counts
        (rates, running, path), size = _per_point([states, rows, paths], len(node))
        scatter = Entries(1 + self.height, size)
        scatter.add(1 + self.defects.ravel(), rates[self.stage_points].ravel())
        scatter.add(self._all_rows, running, self._row_weights * self.scheme.weights[node][:, None])
        scatter.add(1 + self.paths, path[self.enforced[interval, node]])
        return scatter

    def _ends(self) -> Term:
        inputs = np.r_[self.states[-1, -1], self.unknowns, self._anchors[-1]]
        outputs = np.r_[1 + self.initial, self._all_rows]
        gather, scatter = Entries(len(inputs), self._inputs), Entries(1 + self.height, len(outputs))
        gather.add(np.arange(len(inputs)), inputs)
        scatter.add(outputs, np.arange(len(outputs)), np.r_[np.ones(len(self.initial)), self._row_weights])
        return Term(self.kernels.ends, 1, gather, scatter)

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


def _per_point(sizes: list[int], count: int) -> tuple[list[Array], int]:
    """Indices [point, entry] of the parts of a vector that repeats for each point, and their number."""
    indices = np.arange(count * sum(sizes)).reshape(count, -1)
    return np.split(indices, np.cumsum(sizes)[:-1], axis=1), indices.size
