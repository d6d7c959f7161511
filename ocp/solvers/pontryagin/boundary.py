"""The boundary-value problem on one set of segments, as a system for Newton's method."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ocp.model.ranges.bounds import Box
from ocp.model.symbolic.functions import Array, evaluate
from ocp.solvers.nlp.assembly import layout
from ocp.solvers.nlp.iterate import Iterate, solved_mesh, times_inside
from ocp.solvers.pontryagin.arcs import Arcs
from ocp.solvers.pontryagin.canonical import NODES, SIMPSON, Ends, Equations, Given, Segment, canonical_of
from ocp.solvers.pontryagin.tuning import SHOOTING

_FAR = 1e20  # stands for a missing bound


class _Places(NamedTuple):
    """Where each unknown, and its equation, stands in the system."""

    states: Array  # [edge, state]
    costates: Array
    middles: Array  # [segment, state or costate]
    controls: Array  # [segment, node, control]
    slacks: Array  # [segment, node, hinge]
    path_multipliers: Array  # [segment, node, constraint], as `Segment` explains
    times: Array  # [edge]
    unknowns: Array
    row_multipliers: Array  # the objective's is 1, and its equation is the objective's negative
    event_multipliers: Array  # the Hamiltonian's jump at each event
    order_multipliers: Array  # of the limits that keep each two anchors in order


@dataclass(frozen=True)
class _Term:
    """Equations that are used once for each row of these arrays."""

    equations: Equations
    inputs: Array  # the places of their unknowns
    outputs: Array  # the places that they are added to
    given: Array


class BoundaryProblem:
    """On the segments of `arcs`, from `start`."""

    def __init__(self, start: Iterate, arcs: Arcs, margins: Array) -> None:
        self._start, self._arcs, self._mesh, self._scaling = start, arcs, arcs.mesh, start.scaling
        self._canonical, self._bolza = canonical_of(start.kernels), start.scaling.bolza
        states, controls, unknowns, rows, paths = start.kernels.counts
        segments, events = self._mesh.intervals, self._bolza.passed.numel()
        shapes: list[tuple[int, ...]] = [*[(segments + 1, states)] * 2, (segments, 2 * states)]
        shapes += [(segments, len(NODES), size) for size in (controls, self._bolza.slacks.numel(), paths)]
        shapes += [(segments + 1,), (unknowns,), (rows,), (events,), (len(self._mesh.anchors) - 1,)]
        parts, self._size = layout(shapes)
        self._places = _Places(*parts)
        self._event_edges = self._mesh.event_edges(events)

        model = self._scaling.model
        found = model.interval_bounds(self._mesh.edges)
        self._bounds = self._scaling.scaled_controls(found.box)
        self._enforced = np.ones((segments, paths), dtype=bool)
        self._enforced[:, [limit.path for limit in model.equations.control_limits]] = ~found.covered
        self._inside, self._ends = self._segments(margins), self._boundary()
        self._linear, self._offsets = self._timing()
        self.guess = self._guess()
        self.box = self._box()
        self._fit_timing_multipliers()

        places = self._places
        self.moments = self._moments()
        self.sizes, self.damping = np.ones(self._size), np.zeros(self._size)
        self.reach = np.full(self._size, np.inf)
        self.reach[places.controls[..., ~start.kernels.linear_controls]] = SHOOTING.control_reach
        lengths = np.diff(self.guess[places.times])[:, None]
        self.sizes[places.path_multipliers[:, 1]] = np.where(self._canonical.pointwise, 1, lengths)
        for decisions in (places.controls, places.unknowns, places.times[self._mesh.moving]):
            self.damping[decisions] = SHOOTING.decision_damping
        for multipliers in (places.path_multipliers, places.row_multipliers, places.order_multipliers):
            self.damping[multipliers] = SHOOTING.multiplier_damping

    def _moments(self) -> Array:
        places, moments = self._places, np.full(self._size, np.inf)
        edges = np.arange(len(self._mesh.edges))
        moments[np.column_stack([places.states, places.costates, places.times])] = edges[:, None]
        for inner in (places.middles, places.controls, places.slacks, places.path_multipliers):
            moments[inner.reshape(self._mesh.intervals, -1)] = edges[:-1, None] + 0.5
        return moments

    def _segments(self, margins: Array) -> _Term:
        places, count, directions = self._places, self._mesh.intervals, self._arcs.directions

        def side_by_side(parts: tuple[Array, ...]) -> Array:
            return np.hstack([np.broadcast_to(part, (count, part.shape[-1])) for part in parts])

        inputs = Segment(
            first_states=places.states[:-1],
            first_costates=places.costates[:-1],
            last_states=places.states[1:],
            last_costates=places.costates[1:],
            middle=places.middles,
            controls=places.controls.reshape(count, -1),
            slacks=places.slacks.reshape(count, -1),
            path_multipliers=places.path_multipliers.reshape(count, -1),
            times=np.column_stack([places.times[:-1], places.times[1:]]),
            unknowns=places.unknowns,
            row_multipliers=places.row_multipliers,
        )
        # The Hamiltonian places only the moving edges. Elsewhere it goes to the first, which never moves.
        times = np.where(self._mesh.moving, places.times, places.times[0])
        outputs = inputs._replace(times=np.column_stack([times[:-1], times[1:]]))
        given = Given(
            directions=directions,
            bounds=np.where(directions > 0, self._bounds.upper, self._bounds.lower).clip(-_FAR, _FAR),
            enforced=self._enforced,
            margins=margins,
            passed=np.arange(count)[:, None] >= self._event_edges,
        )
        return _Term(self._canonical.segment, *map(side_by_side, (inputs, outputs, given)))

    def _boundary(self) -> _Term:
        places = self._places
        ends = Ends(
            first_states=places.states[0],
            first_costates=places.costates[0],
            last_states=places.states[-1],
            last_costates=places.costates[-1],
            end_time=places.times[-1:],
            unknowns=places.unknowns,
            row_multipliers=places.row_multipliers,
            event_multipliers=places.event_multipliers,
        )
        row = np.concatenate(ends)[None]
        return _Term(self._canonical.ends, row, row, np.zeros((1, 0)))

    def _timing(self) -> tuple[sparse.csr_array, Array]:
        """The linear equations: plain edges keep their proportions, events are on their edges, and anchors
        stay apart."""
        mesh, places = self._mesh, self._places
        plain, lengths = np.flatnonzero(~(mesh.pinned | mesh.moving)), np.diff(mesh.edges)
        share = lengths[plain - 1] / (lengths[plain - 1] + lengths[plain])
        times, anchors = places.times, places.times[mesh.anchors]
        entries = [
            (times[plain], times[plain], 1.0),
            (times[plain], times[plain - 1], share - 1),
            (times[plain], times[plain + 1], -share),
        ]
        for multipliers, edges, sign in [
            (places.event_multipliers, times[self._event_edges], 1.0),
            (places.order_multipliers, anchors[1:], 1.0),
            (places.order_multipliers, anchors[:-1], -1.0),
        ]:
            entries += [(multipliers, edges, sign), (edges, multipliers, -sign)]
        rows, columns, values = np.hstack([np.broadcast_arrays(*entry) for entry in entries])
        offsets = np.zeros(self._size)
        gaps = np.diff(mesh.edges[mesh.anchors]) / self._scaling.time_unit
        offsets[places.order_multipliers] = -gaps.clip(None, SHOOTING.least_gap)
        shape = self._size, self._size
        return sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape=shape), offsets

    def _may_jump(self) -> Array:
        """[segment, first or last, constraint]: where a limit on the states may make the costates jump. It is
        on the anchors; elsewhere a short segment's multiplier stands for the jump."""
        mesh, bolza = self._mesh, self._bolza
        first = (mesh.jumps & ~mesh.switches)[:-1, None] & bolza.timed
        first[0] = bolza.open_at_start
        last = np.broadcast_to((mesh.pinned | mesh.moving)[1:, None], first.shape)
        return np.stack([first, last], axis=1) & ~bolza.equal_paths

    def _guess(self) -> Array:
        start, places, edges = self._start, self._places, self._mesh.edges
        values = np.zeros(self._size)
        on_edges = start.at(edges)
        on_nodes = start.at(times_inside(edges, NODES))
        values[places.states], values[places.costates] = on_edges.states, on_edges.costates
        values[places.middles] = np.hstack([on_nodes.states[:, 1], on_nodes.costates[:, 1]])
        values[places.controls] = self._arcs.controls
        on_arcs = on_nodes._replace(controls=self._arcs.controls)
        values[places.slacks] = evaluate(start.kernels.watched, *on_arcs).hinges.clip(0)
        values[places.path_multipliers] = np.where(
            self._canonical.pointwise, on_nodes.path_multipliers, self._state_multipliers()
        )
        values[places.times] = edges / self._scaling.time_unit
        values[places.unknowns], values[places.row_multipliers] = start.unknowns, start.row_multipliers
        return values

    def _fit_timing_multipliers(self) -> None:
        """The start has none for its events, or for anchors that touch. The equations are linear in them."""
        places, guess = self._places, self.guess
        if not len(places.event_multipliers):
            return
        touching = np.diff(guess[places.times[self._mesh.anchors]]) < 2 * SHOOTING.least_gap
        columns = np.r_[places.event_multipliers, places.order_multipliers[touching]]
        rows = np.r_[places.times[self._mesh.moving], places.unknowns]
        rows = rows[
            np.minimum(guess - self.box.lower, self.box.upper - guess)[rows] > SHOOTING.least_gap / 100
        ]
        slopes = self.jacobian(guess)[rows][:, columns].toarray()
        guess[columns] = np.linalg.lstsq(slopes, -np.nan_to_num(self.equations(guess)[rows]))[0]

    def _state_multipliers(self) -> Array:
        """The start's, shared out among the segments. What stands out on an anchor is taken for a jump."""
        start, edges = self._start, self._mesh.edges
        densities, shares = start.path_multipliers, start.steps[:, None, None] * start.weights[:, None]
        masses, found = densities * shares, np.zeros(self._places.path_multipliers.shape)
        closes = np.searchsorted(start.edges, edges[1:]).clip(1, len(start.steps)) - 1
        jumps = self._may_jump()[:, 1] & (start.edges[closes + 1] == edges[1:])[:, None]
        found[:, 2] = jumps * ((densities[:, -1] - densities[:, -2]).clip(0) * shares[:, -1])[closes]
        np.subtract.at(masses[:, -1], closes, found[:, 2])
        times = start.edges[:-1, None] + np.diff(start.edges)[:, None] * np.cumsum(start.weights)
        for index in range(masses.shape[-1]):
            totals = np.r_[0, np.cumsum(masses[..., index])]
            found[:, 1, index] = np.diff(np.interp(edges, np.r_[0, times.ravel()], totals))
        return found

    def _box(self) -> Box:
        places, mesh, bolza, scaling = self._places, self._mesh, self._bolza, self._scaling
        lower, upper = np.full(self._size, -np.inf), np.full(self._size, np.inf)

        def fix(where: Array, values: Array | float) -> None:
            lower[where] = upper[where] = values

        curved = ~self._start.kernels.linear_controls  # a bang-bang control's own equation holds its bound
        lower[places.controls] = np.where(curved, self._bounds.lower, -np.inf)[:, None]
        upper[places.controls] = np.where(curved, self._bounds.upper, np.inf)[:, None]
        idle = np.broadcast_to((~curved & (self._arcs.directions == 0))[:, None], places.controls.shape)
        fix(places.controls[idle], self._arcs.controls[idle])
        lower[places.unknowns] = scaling.unknown_bounds.lower
        upper[places.unknowns] = scaling.unknown_bounds.upper
        lower[places.times[-1]], upper[places.times[-1]] = np.array(self._end_window()) / scaling.time_unit
        fix(places.times[mesh.pinned], self.guess[places.times[mesh.pinned]])

        used = np.repeat((self._enforced & ~self._canonical.limits.any(axis=1))[:, None], len(NODES), axis=1)
        used[:, [0, -1]] &= self._canonical.pointwise | self._may_jump()
        fix(places.path_multipliers[~used], 0)
        fix(places.row_multipliers[0], 1)
        fix(places.order_multipliers[mesh.pinned[mesh.anchors[:-1]] & mesh.pinned[mesh.anchors[1:]]], 0)
        lower[places.path_multipliers[..., ~bolza.equal_paths]] = 0
        lower[places.row_multipliers[1:][~bolza.equal_rows[1:]]] = 0
        lower[places.order_multipliers] = lower[places.slacks] = 0
        lower[places.event_multipliers[self._event_edges == 0]] = 0
        upper[places.event_multipliers[self._event_edges == mesh.intervals]] = 0
        return Box(lower, upper)

    def _end_window(self) -> tuple[float, float]:
        """A free end may go up to the next break, for which the segments have no edge."""
        model, end = self._scaling.model, self._mesh.end
        latest = min(model.latest_end, SHOOTING.end_reach * end)
        breaks = model.breaks(latest).times
        return model.earliest_end, float(breaks[breaks > end * (1 - 1e-9)].min(initial=latest))

    def equations(self, values: Array) -> Array:
        found = self._linear @ values + self._offsets
        for term in (self._inside, self._ends):
            (parts,) = evaluate(term.equations.value, values[term.inputs], term.given, self._scaling.vector)
            found += np.bincount(term.outputs.ravel(), parts.ravel(), self._size)
        return found

    def jacobian(self, values: Array) -> sparse.csr_array:
        found = self._linear
        for term in (self._inside, self._ends):
            equations = term.equations
            (slopes,) = evaluate(equations.jacobian, values[term.inputs], term.given, self._scaling.vector)
            places = term.outputs[:, equations.rows].ravel(), term.inputs[:, equations.columns].ravel()
            slopes = np.nan_to_num(slopes.ravel(), posinf=0, neginf=0)
            found = found + sparse.csr_array((slopes, places), shape=found.shape)
        return found

    def extremal(self, values: Array) -> tuple[Iterate, Arcs]:
        """A root as an iterate, whose controls are parabolas; and the arcs as they now lie."""
        places, scaling, mesh = self._places, self._scaling, self._mesh
        mesh = solved_mesh(mesh, values[places.times[mesh.moving]], values[places.unknowns], scaling)
        course = evaluate(
            self._canonical.nodes, values[self._inside.inputs], self._inside.given, scaling.vector
        )
        states, costates = np.split(course.extended.reshape(mesh.intervals, len(NODES), -1), 2, axis=2)
        jumps = values[places.path_multipliers] * np.outer([1, 0, 1], ~self._canonical.pointwise)
        shares = np.diff(values[places.times])[:, None, None] * SIMPSON[:, None]
        controls = values[places.controls]
        lower, upper = self._bounds.lower[:, None], self._bounds.upper[:, None]
        controls = np.where(controls < lower + SHOOTING.snap, lower, controls)
        controls = np.where(controls > upper - SHOOTING.snap, upper, controls)
        iterate = Iterate(
            scaling=scaling,
            mesh=mesh,
            edges=mesh.edges,
            fractions=NODES,
            weights=SIMPSON,
            states=states,
            controls=controls,
            unknowns=values[places.unknowns],
            costates=costates,
            path_multipliers=course.path_multipliers.reshape(jumps.shape) + jumps / shares,
            row_multipliers=values[places.row_multipliers],
            objective=float(-self.equations(values)[places.row_multipliers[0]] * scaling.objective_size),
        )
        return iterate, replace(self._arcs, mesh=mesh, controls=controls)
