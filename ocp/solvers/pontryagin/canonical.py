"""Pontryagin's equations on one segment and at the two ends, derived from the Hamiltonian of any problem.

Each unknown is paired with one equation. For a decision that is the Lagrangian's slope, and for a multiplier
the slack of its constraint, so that a bound on the unknown says when the equation gives way.
"""

from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import casadi as ca
import numpy as np

from ocp.model.symbolic.functions import Array, column, function, uses
from ocp.runtime.caches import cached
from ocp.solvers.nlp.kernels import Kernels
from ocp.solvers.nlp.tuning import NLP

NODES = np.array([0, 0.5, 1])
SIMPSON = np.array([1, 4, 1]) / 6

T = TypeVar("T")


class Segment(NamedTuple, Generic[T]):
    """The unknowns that a segment's equations use; or those equations, each under its unknown's name."""

    first_states: T
    first_costates: T
    last_states: T
    last_costates: T
    middle: T  # the states and costates there
    controls: T  # [node, control]
    slacks: T  # [node, hinge]
    # [node, constraint]. If `pointwise`, the multiplier at each node. Otherwise the costates'
    # jump at the start, the multiplier's integral over the segment, and the jump at the end.
    path_multipliers: T
    times: T  # of its two edges
    unknowns: T
    row_multipliers: T


class Given(NamedTuple, Generic[T]):
    """What is known of a segment beforehand."""

    directions: T  # of each control: -1 or 1 if it goes as far down or up as it may, else 0
    bounds: T  # the bound in that direction
    enforced: T  # of each path constraint: 0 if the controls' bounds take its place
    margins: T  # how far short of its limit each is kept
    passed: T  # of each event: whether it has


class Ends(NamedTuple, Generic[T]):
    """Like `Segment`, for the boundary conditions."""

    first_states: T
    first_costates: T
    last_states: T
    last_costates: T
    end_time: T
    unknowns: T
    row_multipliers: T
    event_multipliers: T


@dataclass(frozen=True)
class Equations:
    """Functions of (unknowns, given, the scaling's constants). `jacobian` returns the nonzeros, which stand
    in these rows and columns."""

    value: ca.Function
    jacobian: ca.Function
    rows: Array
    columns: Array

    @staticmethod
    def of(inputs: list[ca.SX], equations: ca.SX) -> "Equations":
        equations = ca.cse(equations)
        slopes = ca.jacobian(equations, inputs[0])
        rows, columns = slopes.sparsity().get_triplet()
        return Equations(
            function("value", inputs, [equations]),
            function("jacobian", inputs, [column([slopes.nz[:]])]),
            np.array(rows, dtype=int),
            np.array(columns, dtype=int),
        )


class _Node(NamedTuple):
    """The equations at one time."""

    extended: ca.SX  # the states and costates
    rates: ca.SX  # of both
    running: ca.SX
    path: ca.SX
    path_multipliers: ca.SX  # per unit of time
    hamiltonian: ca.SX  # without the path constraints' terms
    by_unknowns: ca.SX
    minimum: ca.SX  # the equation of each control
    by_slacks: ca.SX


@cached(4)
def canonical_of(kernels: Kernels) -> "Canonical":
    return Canonical(kernels)


class Canonical:
    """`segment` and `ends` are the equations. `nodes` takes the same inputs as `segment`, and returns the
    course inside it."""

    def __init__(self, kernels: Kernels) -> None:
        self._kernels, bolza = kernels, kernels.bolza
        states, controls, unknowns, rows, paths = kernels.counts
        # The path constraints that a control or a slack can meet at once. The others limit the states alone.
        self.pointwise = bolza.on_controls | bolza.is_hinge
        # [constraint, control]: the inequality limits this control alone, and H is linear in it.
        used = np.array([uses(row, kernels.u) for row in ca.vertsplit(kernels.path)], dtype=bool)
        used = used.reshape(paths, controls) & ~bolza.is_hinge[:, None]
        self.limits = used & kernels.linear_controls & ((used.sum(axis=1) == 1) & ~bolza.equal_paths)[:, None]

        self._given = Given(*_symbols(controls, controls, paths, paths, bolza.passed.numel()))
        by_node = [len(NODES) * size for size in (controls, bolza.slacks.numel(), paths)]
        sizes = [states, states, states, states, 2 * states, *by_node, 2, unknowns, rows]
        self._segment = Segment(*_symbols(*sizes))._replace(
            unknowns=kernels.z, row_multipliers=kernels.row_multipliers
        )
        self._point, self._jump = self._pointwise()
        inputs = [column(self._segment), column(self._given), kernels.constants]
        equations, nodes = self._crossing()
        self.segment = Equations.of(inputs, column(equations))
        course = {
            "extended": column(node.extended for node in nodes),
            "path_multipliers": column(node.path_multipliers for node in nodes),
        }
        self.nodes = function("nodes", inputs, course)
        self.ends = self._boundary_conditions()

    @property
    def _shared(self) -> ca.SX:
        return column([self._kernels.z, self._kernels.row_multipliers, *self._given, self._kernels.constants])

    def _pointwise(self) -> tuple[ca.Function, ca.Function]:
        """A `_Node` from (t, extended, u, slacks, multipliers, shared); and from the same, the slopes in y, z
        and t of the constraints weighed by those multipliers."""
        kernels, given = self._kernels, self._given
        t, y, u, z, multipliers = kernels.t, kernels.y, kernels.u, kernels.z, kernels.path_multipliers
        (states, _, _, rows, paths), slacks = kernels.counts, kernels.bolza.slacks
        # The mesh, and not the time, says which events have passed: Newton's method moves them both.
        values = kernels.node(False, True).value(
            column([y, u, z, slacks, t, 1, given.passed]), kernels.constants
        )
        rates, running, path = ca.vertsplit(values, np.cumsum([0, states, rows, paths]).tolist())
        path = path + given.margins
        hamiltonian = ca.dot(kernels.costates, rates) + ca.dot(kernels.row_multipliers, running)
        constraints = ca.dot(multipliers, path)
        by_states, by_controls, by_unknowns, by_slacks = (
            ca.gradient(hamiltonian + constraints, symbol) for symbol in (y, u, z, slacks)
        )
        minimum, induced = self._bang_bang(by_controls, path)
        costate_rates, by_unknowns = ca.substitute([-by_states, by_unknowns], [multipliers], [induced])
        extended = column([y, kernels.costates])
        both = column([rates, costate_rates])
        node = _Node(extended, both, running, path, induced, hamiltonian, by_unknowns, minimum, by_slacks)
        inputs = [t, extended, u, slacks, multipliers, self._shared]
        slopes = [ca.gradient(constraints, symbol) for symbol in (y, z, t)]
        return function("point", inputs, list(node)), function("jump", inputs, slopes)

    def _bang_bang(self, slopes: ca.SX, path: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Each control's equation, and the path constraints' multipliers.

        A bang-bang control goes in its given direction until it meets its bound or one of its `limits`. That
        limit's multiplier is then the one that makes dH/du vanish.
        """
        kernels, given = self._kernels, self._given
        equations, multipliers = ca.vertsplit(slopes), ca.vertsplit(kernels.path_multipliers)
        for control in np.flatnonzero(kernels.linear_controls).tolist():
            direction, value = given.directions[control], kernels.u[control]
            limits = np.flatnonzero(self.limits[:, control]).tolist()
            normals = [ca.gradient(path[limit], value) for limit in limits]
            excesses = [
                ca.if_else(direction * normal * given.enforced[limit] > 0, path[limit], -np.inf)
                for limit, normal in zip(limits, normals, strict=True)
            ]
            nearest = ca.mmax(column([*excesses, direction * (value - given.bounds[control])]))
            equations[control] = direction * nearest
            for limit, normal, excess in zip(limits, normals, excesses, strict=True):
                multipliers[limit] = ca.if_else(excess == nearest, -slopes[control] / normal, 0)
        return column(equations), column(multipliers)

    def _crossing(self) -> tuple[Segment[ca.SX], list[_Node]]:
        """One step of Lobatto's implicit Runge-Kutta rule of order four. It has no preferred direction, which
        suits equations whose costates grow as fast as their states decay."""
        segment, shared = self._segment, self._shared
        states, controls, _, _, paths = self._kernels.counts
        pointwise = ca.DM(self.pointwise.astype(float))
        length = segment.times[1] - segment.times[0]
        times = [segment.times[0] + length * share for share in NODES.clip(NLP.inside, 1 - NLP.inside)]
        u, multipliers = _by_node(segment.controls, controls), _by_node(segment.path_multipliers, paths)
        slacks = _by_node(segment.slacks, self._kernels.bolza.slacks.numel())
        before, spread, after = ((1 - pointwise) * each for each in multipliers)

        def node(index: int, extended: ca.SX) -> _Node:
            density = pointwise * multipliers[index] + spread / length
            return _Node(*self._point(times[index], extended, u[index], slacks[index], density, shared))

        start = column([segment.first_states, segment.first_costates])
        end = column([segment.last_states, segment.last_costates])
        first_jump, first_by_unknowns, first_by_time = self._jump(
            times[0], start, u[0], slacks[0], before, shared
        )
        last_jump, last_by_unknowns, last_by_time = self._jump(times[2], end, u[2], slacks[2], after, shared)
        first = node(0, column([segment.first_states, segment.first_costates - first_jump]))
        last = node(2, column([segment.last_states, segment.last_costates + last_jump]))
        middle = node(1, segment.middle)
        nodes = [first, middle, last]

        def mean(values: list[ca.SX]) -> ca.SX:
            return sum(weight * value for weight, value in zip(SIMPSON, values, strict=True))

        miss = last.extended - first.extended - length * mean([each.rates for each in nodes])
        cubic = (first.extended + last.extended) / 2 + length * (first.rates - last.rates) / 8
        state_miss, costate_miss = ca.vertsplit(miss, [0, states, 2 * states])
        inner_path = pointwise * middle.path + (1 - pointwise) * mean([each.path for each in nodes])
        equations = Segment(
            first_states=ca.SX.zeros(states),
            first_costates=-costate_miss,
            last_states=state_miss,
            last_costates=ca.SX.zeros(states),
            middle=segment.middle - cubic,
            controls=column(each.minimum for each in nodes),
            slacks=column(each.by_slacks for each in nodes),
            path_multipliers=-column([first.path, inner_path, last.path]),
            times=column([first_by_time - first.hamiltonian, last_by_time + last.hamiltonian]),
            unknowns=length * mean([each.by_unknowns for each in nodes])
            + first_by_unknowns
            + last_by_unknowns,
            row_multipliers=-length * mean([each.running for each in nodes]),
        )
        return equations, nodes

    def _boundary_conditions(self) -> Equations:
        kernels = self._kernels
        states, events = kernels.counts.states, kernels.bolza.passed.numel()
        first_states, last_costates, event_multipliers = _symbols(states, states, events)
        y, z, end, multipliers = kernels.y, kernels.z, kernels.t, kernels.row_multipliers
        ends = Ends(first_states, kernels.costates, y, last_costates, end, z, multipliers, event_multipliers)
        event_times = column([kernels.events.value(z, kernels.constants)] if events else [])
        lagrangian = ca.dot(multipliers, kernels.terminal) + ca.dot(kernels.costates, kernels.start)
        lagrangian += ca.dot(event_multipliers, event_times)
        equations = Ends(
            first_states=first_states - kernels.start,
            first_costates=ca.SX.zeros(states),
            last_states=ca.SX.zeros(states),
            last_costates=last_costates - ca.gradient(lagrangian, y),
            end_time=ca.gradient(lagrangian, end),
            unknowns=ca.gradient(lagrangian, z),
            row_multipliers=-kernels.terminal,
            event_multipliers=-event_times,
        )
        return Equations.of([column(ends), column([]), kernels.constants], column(equations))


def _symbols(*sizes: int) -> list[ca.SX]:
    return [ca.SX.sym("v", size) for size in sizes]


def _by_node(values: ca.SX, size: int) -> list[ca.SX]:
    return ca.vertsplit(values, [size * node for node in range(len(NODES) + 1)])
