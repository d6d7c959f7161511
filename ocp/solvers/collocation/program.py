"""The transcription of a problem on one mesh into a nonlinear program."""

from dataclasses import replace

import numpy as np

from ocp.model.ranges.bounds import Box
from ocp.model.symbolic.functions import Array, call, evaluate
from ocp.runtime.caches import cached, clear_caches
from ocp.runtime.clock import Clock
from ocp.runtime.endings import Ending, SolverError
from ocp.solvers.collocation.schemes import EULER, RADAU, Scheme
from ocp.solvers.collocation.tuning import COLLOCATION
from ocp.solvers.nlp.assembly import Entries, Term, assemble, layout
from ocp.solvers.nlp.ipopt import NESTED_DISSECTION, Ipopt, Limits, Point, Preset, warm_barrier
from ocp.solvers.nlp.iterate import Iterate, solved_mesh, times_inside
from ocp.solvers.nlp.kernels import Kernel, Kernels
from ocp.solvers.nlp.mesh import NONE, Mesh
from ocp.solvers.nlp.scaling import Scaling
from ocp.solvers.nlp.tuning import NLP

_WEIGHT = COLLOCATION.objective_weight


@cached(4, key=lambda kernels, mesh: (kernels, mesh.shape, bool(mesh.euler)))
def program_of(kernels: Kernels, mesh: Mesh) -> "Program":
    """A program serves any numbers on any mesh of the same shape."""
    if kernels.counts.states * mesh.intervals > COLLOCATION.large_program:
        clear_caches(program_of)
    return Program(kernels, mesh, EULER if mesh.euler else RADAU)


class Program:
    """Variables: y at every node, the control vectors, z, the moving anchors, the hinges' slacks.
    Constraints: y(0), the defects, the path constraints, the standard form's rows, each event's time less its
    edge's, and the distances between anchors that move.
    Parameters: the times of the edges that do not move, whether each event has passed in each interval, and
    the kernels' constants."""

    def __init__(self, kernels: Kernels, mesh: Mesh, scheme: Scheme) -> None:
        self.kernels, self.scheme, self.control_columns = kernels, scheme, mesh.control_columns
        states, controls, unknowns, rows, _ = kernels.counts
        intervals, stages, events = mesh.intervals, len(scheme.sources), kernels.bolza.passed.numel()
        hinges = kernels.bolza.slacks.numel()
        self.enforced = self._enforced(mesh)
        self.path_interval, _, self.path_constraint = np.nonzero(self.enforced)  # of each path row
        self.event_edges = mesh.event_edges(events)
        mesh = _with_given_edges(mesh)
        moving = mesh.moving[mesh.anchors]
        ordered = np.flatnonzero(moving[:-1] | moving[1:])
        self._neighbours = mesh.anchors[np.column_stack([ordered, ordered + 1])]  # each order row's edges

        # Where each thing stands among the variables, and among the constraints.
        columns = self.control_columns[1][-1] + 1
        decisions = [(columns, controls), (unknowns,), (moving.sum(),), (intervals, stages, hinges)]
        variables, self.width = layout([(intervals * stages + 1, states), *decisions])
        nodes, self.controls, self.unknowns, self.knots, self.slacks = variables
        self.states = nodes[stages * np.arange(intervals)[:, None] + np.arange(stages + 1)]
        limits = [(self.enforced.sum(),), (rows - 1,), (events,), ordered.shape]
        constraints, self.height = layout([(states,), (intervals, stages, states), *limits])
        self.initial, self.defects, self.paths, self.rows, self.events, self.order = constraints
        # What is given follows the variables among the kernels' inputs.
        (_, pinned, self._passed), self._inputs = layout(
            [(self.width,), ((~moving).sum(),), (intervals, events)]
        )
        self._anchors = np.empty(len(moving), dtype=int)
        self._anchors[moving], self._anchors[~moving] = self.knots, pinned
        self._all_rows, self._row_weights = np.r_[0, 1 + self.rows], np.r_[_WEIGHT, np.ones(rows - 1)]

        linear = Entries(1 + self.height, self._inputs)
        linear.add(1 + self.initial, self.states[0, 0], -1.0)
        linear.add(1 + self.defects[:, :, None], self.states[:, None], -scheme.differences[None, :, :, None])
        linear.add(1 + self.events, self._anchors[np.searchsorted(mesh.anchors, self.event_edges)], -1.0)
        linear.add(
            1 + self.order[:, None], self._anchors[np.column_stack([ordered, ordered + 1])], [-1.0, 1.0]
        )
        if mesh.free_end:
            linear.add(0, self.knots[-1], _WEIGHT * COLLOCATION.end_time_penalty)
        interval, node = np.nonzero(self.enforced.any(axis=2) | (scheme.weights > 0))
        self.stage_points = np.isin(node, scheme.sources)
        kernel = kernels.node(scheme is EULER, bool(moving.any()))
        self.nodes = Term(
            kernel, len(node), self._gather(mesh, interval, node), self._scatter(interval, node)
        )
        last = np.r_[self.states[-1, -1], self.unknowns, self._anchors[-1]]
        weights = np.r_[np.ones(states), self._row_weights]
        terms = [self.nodes, self._once(kernels.ends, last, np.r_[1 + self.initial, self._all_rows], weights)]
        if controls and not mesh.hold:
            terms.append(self._roughness(intervals))
        if events:
            terms.append(self._once(kernels.events, self.unknowns, 1 + self.events, np.ones(events)))
        if self.nodes.entries > COLLOCATION.most_entries:
            raise SolverError(Ending.TOO_LARGE, states=states, intervals=intervals)
        self.functions = assemble(linear, terms, self._inputs - self.width, kernels.constants.numel())
        self._solvers: dict[tuple[Preset, float, float | None], Ipopt] = {}

    def _gather(self, mesh: Mesh, interval: Array, node: Array) -> Entries:
        """The node kernel's inputs at each of these nodes."""
        states, controls, unknowns, _, _ = self.kernels.counts
        sizes = [states, controls, unknowns, self.slacks.shape[-1], 1, 1, len(self.events)]
        (y, u, z, slacks, t, step, passed), size = _per_point(sizes, len(node))
        gather, fraction = Entries(size, self._inputs), self.scheme.fractions[node]
        gather.add(y, self.states[interval, node])
        for columns, share in zip(self.control_columns, (1 - fraction, fraction), strict=True):
            gather.add(u, self.controls[columns[interval]], share[:, None])
        gather.add(z, self.unknowns)
        gather.add(slacks[self.stage_points].ravel(), self.slacks.ravel())
        gather.add(passed, self._passed[interval])
        before, share = mesh.between
        inside = fraction.clip(NLP.inside, 1 - NLP.inside)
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

    def _roughness(self, intervals: int) -> Term:
        """Where the cost is flat in a control, as on a singular arc, the control would chatter to profit from
        the mesh's errors. A slight penalty on its changes stops that, and gives IPOPT curvature to work
        with."""
        (changes,), size = _per_point([self.kernels.counts.controls], intervals)
        gather, scatter = Entries(size, self._inputs), Entries(1 + self.height, intervals)
        for columns, sign in zip(self.control_columns, (-1.0, 1.0), strict=True):
            gather.add(changes, self.controls[columns], sign)
        scatter.add(0, np.arange(intervals), _WEIGHT)
        return Term(self.kernels.roughness, intervals, gather, scatter)

    def _once(self, kernel: Kernel, inputs: Array, rows: Array, weights: Array) -> Term:
        gather, scatter = Entries(len(inputs), self._inputs), Entries(1 + self.height, len(rows))
        gather.add(np.arange(len(inputs)), inputs)
        scatter.add(rows, np.arange(len(rows)), weights)
        return Term(kernel, 1, gather, scatter)

    def _enforced(self, mesh: Mesh) -> Array:
        """[interval, node, constraint]. An interval's first node repeats the last of the one before,
        unless something jumps there; and at t = 0 only a decision can change a constraint."""
        on_controls = self.kernels.bolza.on_controls
        enforced = np.ones((len(mesh.edges) - 1, len(self.scheme.fractions), len(on_controls)), dtype=bool)
        first, last = mesh.control_columns
        enforced[:, 0] = np.r_[True, first[1:] != last[:-1]][:, None] & on_controls
        enforced[:, 0] |= (mesh.jumps & ~mesh.switches)[:-1, None] & self.kernels.bolza.timed
        enforced[0, 0] |= self.kernels.bolza.open_at_start
        if self.scheme is EULER:
            enforced[:-1, 1] &= ~on_controls
        enforced[..., self.kernels.bolza.is_hinge] = (self.scheme.weights > 0)[:, None]
        return enforced

    def constants(self, scaling: Scaling, mesh: Mesh) -> Array:
        passed = np.arange(mesh.intervals)[:, None] >= self.event_edges
        return np.r_[
            mesh.edges[_with_given_edges(mesh).pinned] / scaling.time_unit, passed.ravel(), scaling.vector
        ]

    def limits(self, start: Iterate, windows: Box, margins: Array) -> Limits:
        """`windows` bound the moving anchors; path constraints are met with `margins` to spare."""
        bolza, scaling, mesh = self.kernels.bolza, start.scaling, start.mesh
        lower, upper = np.full(self.width, -np.inf), np.full(self.width, np.inf)
        lower[self.controls], upper[self.controls], covered = self._control_bounds(scaling, mesh)
        lower[self.unknowns] = scaling.unknown_bounds.lower
        upper[self.unknowns] = scaling.unknown_bounds.upper
        lower[self.knots] = windows.lower / scaling.time_unit
        upper[self.knots] = windows.upper / scaling.time_unit
        lower[self.states], lower[self.slacks] = scaling.least_states, 0
        for edge in np.flatnonzero(mesh.fronts != NONE):
            state = mesh.fronts[edge]
            place = self.states[edge, 0, state]
            lower[place] = upper[place] = start.at(mesh.edges[[edge]]).states[0, state]

        row_lower, row_upper = np.zeros(self.height), np.zeros(self.height)
        band = np.where(bolza.straight_paths, *COLLOCATION.equality_bands)
        gap = COLLOCATION.least_event_gap
        row_lower[self.paths] = np.where(bolza.equal_paths, -band, -np.inf)[self.path_constraint]
        row_upper[self.paths] = np.where(bolza.equal_paths, band, -margins)[self.path_constraint]
        # Beside the bound that enforces it, such a row could leave IPOPT no interior.
        idle = self.paths[covered[self.path_interval, self.path_constraint]]
        row_lower[idle], row_upper[idle] = -np.inf, np.inf
        row_lower[self.rows] = np.where(bolza.equal_rows[1:], 0, -np.inf)
        early, late = self.events[self.event_edges == 0], self.events[self.event_edges == mesh.intervals]
        row_lower[early], row_upper[early], row_lower[late], row_upper[late] = -np.inf, gap, -gap, np.inf
        row_lower[self.order], row_upper[self.order] = self.least_gaps(mesh) / scaling.time_unit, np.inf
        return Limits(lower, upper, row_lower, row_upper)

    def least_gaps(self, mesh: Mesh) -> Array:
        """How near to one another the anchors of each order row may come in one solve. An event may go right
        up to its neighbour, and a free end has its window."""
        before, after = self._neighbours.T
        left = 1 - 2 * COLLOCATION.switch_reach  # when both move towards each other
        gaps = (mesh.edges[after] - mesh.edges[before]) * left / mesh.trust_radius
        freely = (mesh.events[self._neighbours] != NONE).any(axis=1)
        freely |= ~mesh.moving[before] & (after == mesh.intervals)
        return np.where(freely, np.minimum(gaps, COLLOCATION.least_event_gap * mesh.end), gaps)

    def _control_bounds(self, scaling: Scaling, mesh: Mesh) -> tuple[Array, Array, Array]:
        """Of each control vector, and [interval, path constraint]: whether they enforce it."""
        found = scaling.model.interval_bounds(mesh.edges)
        box = scaling.scaled_controls(found.box)
        lower, upper = np.full(self.controls.shape, -np.inf), np.full(self.controls.shape, np.inf)
        for columns in self.control_columns:
            np.maximum.at(lower, columns, box.lower)
            np.minimum.at(upper, columns, box.upper)
        for (period, control), value in mesh.set_values.items():
            level = (value - scaling.control_origin[control]) / scaling.control_unit[control]
            place = np.s_[period : period + 1, control]  # a free end time may have left the period out
            lower[place], upper[place] = np.maximum(lower[place], level), np.minimum(upper[place], level)
        if (lower > upper).any():
            raise SolverError(Ending.LOCALLY_INFEASIBLE)
        paths = np.array([limit.path for limit in scaling.model.equations.control_limits], dtype=int)
        of_path = paths[:, None] == np.arange(self.kernels.counts.paths)  # an equality is two limits
        covered = of_path.any(axis=0) & ~(~found.covered @ of_path)
        return lower, upper, covered

    def pack(self, start: Iterate) -> Point:
        """An iterate as a point of this program, which must be that of its mesh."""
        scheme, scaling, mesh = self.scheme, start.scaling, start.mesh
        nodes = start.at(times_inside(mesh.edges, scheme.fractions))
        _, states, controls, _, costates, _, path_multipliers, _ = nodes
        variables, multipliers = np.zeros(self.width), np.zeros(self.height)
        variables[self.states] = states
        columns = self.controls[np.column_stack(self.control_columns)].ravel()
        sums = np.bincount(columns, controls[:, [0, -1]].ravel(), self.width)
        variables += sums / np.bincount(columns, minlength=self.width).clip(1)
        variables[self.unknowns] = start.unknowns
        if self.slacks.size:
            variables[self.slacks] = evaluate(self.kernels.watched, *nodes).hinges[:, scheme.sources].clip(0)
        variables[self.knots] = mesh.edges[mesh.moving] / scaling.time_unit
        multipliers[self.initial] = costates[0, 0]
        multipliers[self.defects] = costates[:, 1:] * scheme.weights[scheme.sources, None]
        masses = (
            path_multipliers * (np.diff(mesh.edges)[:, None] * self._shares / scaling.time_unit)[..., None]
        )
        multipliers[self.paths] = masses[self.enforced]
        multipliers[self.rows] = start.row_multipliers[1:]
        return Point(variables, np.zeros(self.width), _WEIGHT * multipliers, barrier=self._barrier(start))

    def _barrier(self, start: Iterate) -> float | None:
        """The one whose duality gap is what the controls stand to gain. With less, the limits that are about
        to change sides cut every step short; with more, it undoes what was found."""
        if not start.gain > 0:
            return None
        return _rounded_barrier(_WEIGHT * start.gain / max(self.paths.size + 2 * self.controls.size, 1))

    def barrier_after_move(self, start: Point, limits: Limits, constants: Array) -> float:
        """For an optimum whose numbers have changed. What it stands to gain is of second order in the change,
        which shows in how far it now breaks the constraints."""
        broken = np.nan_to_num(self.infeasibility(start, limits, constants), nan=1.0).max(initial=0)
        return _rounded_barrier(COLLOCATION.moved_barrier * min(broken, 1.0) ** 2)

    @property
    def _shares(self) -> Array:
        """The share of its interval over which a node's path multiplier is spread."""
        return np.where(self.scheme.weights > 0, self.scheme.weights, 1.0)

    def unpack(self, point: Point, scaling: Scaling, mesh: Mesh) -> Iterate:
        scheme, variables, multipliers = self.scheme, point.variables, point.multipliers / _WEIGHT
        mesh = solved_mesh(mesh, variables[self.knots], variables[self.unknowns], scaling)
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
        path_multipliers = (
            masses * scaling.time_unit / (np.diff(mesh.edges)[:, None] * self._shares)[..., None]
        )
        penalty = COLLOCATION.end_time_penalty * mesh.end / scaling.time_unit if mesh.free_end else 0.0
        penalty += scaling.regularisation * np.square(last - first).sum()
        return Iterate(
            scaling=scaling,
            mesh=mesh,
            edges=mesh.edges,
            fractions=scheme.fractions,
            weights=scheme.weights,
            states=variables[self.states],
            controls=controls,
            unknowns=variables[self.unknowns],
            costates=costates,
            path_multipliers=path_multipliers,
            row_multipliers=np.r_[1, multipliers[self.rows]],
            indefinite=point.indefinite,
            objective=float((point.objective / _WEIGHT - penalty) * scaling.objective_size),
        )

    def infeasibility(self, point: Point, limits: Limits, constants: Array) -> Array:
        """By how much each constraint is broken."""
        rows = call(self.functions["nlp"], point.variables, constants).g
        return np.abs(rows - rows.clip(limits.row_lower, limits.row_upper))

    def lagrangian(self, point: Point, constants: Array) -> float:
        """As a share of the objective's size."""
        objective, rows = call(self.functions["nlp"], point.variables, constants)
        return float(objective[0] + point.multipliers @ rows) / _WEIGHT

    @property
    def is_sharp(self) -> bool:
        """Whether it has moving edges, hinges or linear controls, which a barrier would easily displace."""
        return bool(self.knots.size or self.slacks.size or self.kernels.linear_controls.any())

    def solve(
        self, constants: Array, clock: Clock, start: Point, limits: Limits, preset: Preset, precision: float
    ) -> Point:
        """For all variables at once."""
        if self.is_sharp and precision <= max(COLLOCATION.precision_range):
            precision = min(precision, COLLOCATION.switching_precision)
        barrier = start.barrier if preset is Preset.WARM else None
        if (key := (preset, precision, barrier)) not in self._solvers:
            wide = self.kernels.bolza.largest_part >= COLLOCATION.dissected_states
            options = (NESTED_DISSECTION if wide else {}) | (warm_barrier(barrier) if barrier else {})
            self._solvers[key] = Ipopt(self.functions, preset, precision, **options)
        start = self.with_bound_multipliers(start, constants) if preset.uses_multipliers else start
        return self._solvers[key].solve(start, limits, constants, clock)

    def with_bound_multipliers(self, start: Point, constants: Array) -> Point:
        """With the bounds' multipliers that the constraints' multipliers call for."""
        gradient, slopes = call(self.functions["slopes"], start.variables, constants)
        rows, columns = self.functions["slopes"].sparsity_out(1).get_triplet()
        gradient += np.bincount(columns, slopes * start.multipliers[rows], self.width)
        return replace(start, bound_multipliers=-np.nan_to_num(gradient))


def _rounded_barrier(barrier: float) -> float:
    """A power of 10, so that a solver serves again."""
    return float(10 ** np.log10(np.clip(barrier, *COLLOCATION.barrier_range)).round())


def _with_given_edges(mesh: Mesh) -> Mesh:
    """If no edge moves, all are pinned. Then one program serves any edges of that number."""
    return mesh if mesh.moving.any() else replace(mesh, pinned=np.ones_like(mesh.pinned))


def _per_point(sizes: list[int], count: int) -> tuple[list[Array], int]:
    """Indices [point, entry] of the parts of a vector that repeats for each point, and their number."""
    indices = np.arange(count * sum(sizes)).reshape(count, -1)
    return np.split(indices, np.cumsum(sizes)[:-1], axis=1), indices.size
