"""A solver's answer, or a start for one: states, controls and multipliers over time."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ocp.model.ranges.bounds import Box
from ocp.model.symbolic import spectrum
from ocp.model.symbolic.functions import Array, Outputs, call, evaluate
from ocp.runtime.caches import cached
from ocp.simulation.policy import Policy
from ocp.solvers.nlp.kernels import Kernels, kernels_of
from ocp.solvers.nlp.mesh import NONE, Mesh
from ocp.solvers.nlp.scaling import Scaling
from ocp.solvers.nlp.tuning import NLP


class Arguments(NamedTuple):
    """What the kernels' functions take, in the scaling's coordinates."""

    time: Array
    states: Array
    controls: Array
    unknowns: Array
    costates: Array
    row_multipliers: Array
    path_multipliers: Array
    constants: Array


def lagrange(nodes: Array, points: Array, derivative: int = 0) -> Array:
    """[..., j]: the polynomial that is 1 at node j and 0 at the others, at the points. -1 integrates it."""
    coefficients = _coefficients(tuple(nodes.tolist()), derivative)
    return (points[..., None] ** np.arange(len(coefficients))) @ coefficients


@cached(32)
def _coefficients(nodes: tuple[float, ...], derivative: int) -> Array:
    found, polynomial = np.linalg.inv(np.vander(nodes, increasing=True)), np.polynomial.polynomial
    return polynomial.polyint(found) if derivative < 0 else polynomial.polyder(found, derivative)


def solved_mesh(mesh: Mesh, times: Array, unknowns: Array, scaling: Scaling) -> Mesh:
    """With its moving edges at these of the scaling's times. An event's edge gets that event's time to the
    last digit, or an interval's end would see the wrong side."""
    edges = mesh.edges.copy()
    edges[mesh.moving] = times * scaling.time_unit
    if (marked := mesh.events != NONE).any():
        events = call(kernels_of(scaling).events.value, unknowns, scaling.vector)[0]
        edges[marked] = events[mesh.events[marked]] * scaling.time_unit
    edges[-1] = np.clip(edges[-1], scaling.model.earliest_end, scaling.model.latest_end)
    return mesh.moved(edges[mesh.anchors])


def times_inside(edges: Array, fractions: Array) -> Array:
    """[interval, fraction]. The ends lie just inside, so that they see their own side of a jump in time."""
    return edges[:-1, None] + np.diff(edges)[:, None] * fractions.clip(NLP.inside, 1 - NLP.inside)


@dataclass(frozen=True)
class Iterate:
    """Arrays are [interval, node, entry] in the scaling's coordinates; polynomials join the nodes."""

    scaling: Scaling
    mesh: Mesh  # that it was solved on or, for a start, that it is to be solved on
    edges: Array  # of the arrays' own intervals, in the user's time
    fractions: Array  # where the nodes lie in an interval, from 0 to 1
    weights: Array  # their quadrature weights
    states: Array
    controls: Array
    unknowns: Array
    costates: Array
    path_multipliers: Array  # per unit of time
    row_multipliers: Array  # of the standard form's rows; the objective's is 1
    objective: float  # in the user's units, to be minimised
    warm: bool = True  # whether it has costates and multipliers; a simulated guess has none
    screening: bool = False  # a start that is solved only roughly at first, to see where it leads
    converged: bool = False  # whether the solver is content with it
    # Whether IPOPT had to add curvature to the last, so that this may be a saddle point.
    indefinite: bool = False
    error: float = np.inf  # the estimated relative error of its objective
    gain: float = 0.0  # of a start on a finer mesh: the part of that error which better controls would remove
    following: "Iterate | None" = None  # the start of the solve that would refine it

    @property
    def end(self) -> float:
        return float(self.edges[-1])

    @cached_property
    def times(self) -> Array:
        return self.edges[:-1, None] + np.diff(self.edges)[:, None] * self.fractions

    @cached_property
    def steps(self) -> Array:
        """The intervals' lengths in the scaling's time."""
        return np.diff(self.edges) / self.scaling.time_unit

    def integral(self, values: Array) -> Array:
        """Over the scaling's time, of values [interval, node, ...]."""
        return np.einsum("k,j,kj...->...", self.steps, self.weights, values)

    @cached_property
    def bounds(self) -> Box:
        """[interval, 1, control]: the bounds of the controls."""
        box = self.scaling.scaled_controls(self.scaling.model.interval_bounds(self.edges).box)
        return Box(box.lower[:, None], box.upper[:, None])

    @property
    def roughness(self) -> float:
        """The sum of the squared changes of the controls over the intervals."""
        return float(np.square(self.controls[:, -1] - self.controls[:, 0]).sum())

    @cached_property
    def jacobians(self) -> Array:
        """[interval, state, state]: the dynamics linearised in the middle of each interval, times its
        length."""
        count, middles = self.states.shape[-1], self.arguments(np.array([0.5]))
        found = evaluate(self.kernels.linearisation, *middles).jacobian.reshape(len(self.steps), count, count)
        return np.nan_to_num(found, posinf=0, neginf=0) * self.steps[:, None, None]

    @cached_property
    def amplification(self) -> Array:
        """The most by which an error made in each interval grows later on, by the linearised dynamics."""
        growth = np.clip([spectrum.growth(jacobian) for jacobian in self.jacobians], -100, 100)
        total = np.r_[0, np.cumsum(growth)]
        return np.exp((np.maximum.accumulate(total[::-1])[::-1] - total)[:-1].clip(None, 700))

    def is_interior(self, controls: Array) -> Array:
        return (controls > self.bounds.lower + NLP.on_bound) & (controls < self.bounds.upper - NLP.on_bound)

    @property
    def event_times(self) -> Array:
        if not self.scaling.bolza.passed.numel():
            return np.zeros(0)
        return call(self.kernels.events.value, self.unknowns, self.scaling.vector)[0] * self.scaling.time_unit

    @property
    def kernels(self) -> Kernels:
        return kernels_of(self.scaling)

    def arguments(self, fractions: Array | None = None) -> Arguments:
        """At these fractions of every interval; by default at the nodes."""
        fractions = self.fractions if fractions is None else fractions
        basis, bounds = lagrange(self.fractions, fractions), self.scaling.control_bounds
        return Arguments(
            times_inside(self.edges, fractions)[..., None] / self.scaling.time_unit,
            basis @ self.states,
            (basis @ self.controls).clip(bounds.lower, bounds.upper),
            self.unknowns,
            basis @ self.costates,
            self.row_multipliers,
            self.path_multipliers[:, self._owner(fractions)],
            self.scaling.vector,
        )

    @cached_property
    def conditions(self) -> Outputs:
        """The kernels' `conditions` at the nodes."""
        return evaluate(self.kernels.conditions, *self.arguments())

    def _owner(self, fractions: Array) -> Array:
        """The node whose share of the interval holds each fraction: multipliers fit no polynomial."""
        owner = np.searchsorted(np.cumsum(self.weights), fractions, "right")
        return owner.clip(0, np.flatnonzero(self.weights)[-1])

    def at(self, times: Array) -> Arguments:
        """At any times; beyond the end, the last values."""
        interval = (np.searchsorted(self.edges, times, "right") - 1).clip(0, len(self.edges) - 2)
        fractions = ((times - self.edges[interval]) / np.diff(self.edges)[interval]).clip(0, 1)
        basis = lagrange(self.fractions, fractions)[..., None]
        states, controls, costates = (
            (basis * values[interval]).sum(axis=-2) for values in (self.states, self.controls, self.costates)
        )
        bounds = self.scaling.control_bounds
        return Arguments(
            times[..., None] / self.scaling.time_unit,
            states,
            controls.clip(bounds.lower, bounds.upper),
            self.unknowns,
            costates,
            self.row_multipliers,
            self.path_multipliers[interval, self._owner(fractions)],
            self.scaling.vector,
        )

    @property
    def user_states(self) -> Array:
        return self.scaling.states(self.times, self.states)

    @property
    def user_controls(self) -> Array:
        box = self.scaling.model.control_range
        controls = self.scaling.control_origin + self.scaling.control_unit * self.controls
        return box.clip(np.where(self.controls >= self.scaling.control_bounds.upper, box.upper, controls))

    @property
    def user_unknowns(self) -> Array:
        scaling = self.scaling
        return scaling.unknown_box.clip(scaling.unknown_origin + scaling.unknown_unit * self.unknowns)

    @cached_property
    def policy(self) -> Policy:
        """The controls at the ends of every interval."""
        times = np.column_stack([self.edges[:-1], self.edges[1:]]).ravel()
        controls = self.user_controls[:, [0, -1]].reshape(len(times), -1)
        new = np.r_[True, (np.diff(times) > 0) | (np.diff(controls, axis=0) != 0).any(axis=1)]
        return Policy(times[new], controls[new], self.user_unknowns[: len(self.scaling.model.chosen.lower)])

    def distance(self, other: Policy) -> float:
        """The largest mean difference from another policy in any one decision, as a share of its range."""
        ours, scaling = self.policy, self.scaling
        # By their means over a few stretches, since no coarse mesh gets the detail right.
        times = np.linspace(0, min(ours.end, other.end), 400).reshape(10, -1)
        controls = np.abs((ours.at(times) - other.at(times)).mean(axis=1)).mean(axis=0) / scaling.control_unit
        chosen = np.abs(ours.chosen - other.chosen) / scaling.unknown_unit[: len(ours.chosen)]
        return float(np.r_[controls, chosen].max(initial=0))

    def refitted(self) -> "Iterate":
        """The same trajectory, in units taken from itself."""
        states, controls = (
            values.reshape(self.times.size, -1) for values in (self.user_states, self.user_controls)
        )
        scaling = replace(self.scaling, least_objective=self._least_objective())
        return self.rescaled(scaling.fitted(states, controls, self.user_unknowns, self.end, self.objective))

    def _least_objective(self) -> float:
        """The size against which an objective near zero is measured: what a slight change of this very
        trajectory adds to it. Such an objective is a small difference of large terms, or a perfect fit."""
        scaling, arguments = self.scaling, self.arguments()
        signs = np.array([-1.0, 0.0, 1.0])[:, None, None, None]

        def shifts(values: Array) -> Array:  # unlike for each entry, so that no two cancel
            return signs * NLP.slight_change * np.cos(np.arange(values.shape[-1]) / 0.7)

        states = self.states + shifts(self.states) * np.where(scaling.logarithmic, 1, self.states)
        distances = np.abs(self.controls + scaling.control_origin / scaling.control_unit) + NLP.slight_change
        controls = scaling.control_bounds.clip(self.controls + shifts(self.controls) * distances)
        unknowns = self.unknowns + shifts(self.unknowns) * (np.abs(self.unknowns) + NLP.slight_change)
        only_objective = np.eye(len(self.row_multipliers))[0]
        changed = arguments._replace(
            states=states, controls=controls, unknowns=unknowns, row_multipliers=only_objective
        )
        running = evaluate(self.kernels.conditions, *changed).running[..., 0] @ self.weights * self.steps
        last = np.column_stack(
            [states[:, -1, -1], unknowns[:, 0, 0], np.full(3, self.end / scaling.time_unit)]
        )
        terminal = evaluate(self.kernels.ends.value, last, scaling.vector)[0][:, states.shape[-1]]
        below, here, above = np.column_stack([running, terminal])
        changes = NLP.cancellation * np.abs(above - below) / 2 + np.abs(above + below - 2 * here) / 2
        return float(np.nansum(changes[np.isfinite(changes)])) * scaling.objective_size

    def shifted(self, rough: Array) -> "Iterate":
        """With a shift in each `rough` logarithmic state, as large as its costates allow.

        A compartment that is refilled after running almost dry has a corner in its logarithm that no mesh
        resolves. If its lowest values hardly matter to the cost, they need no logarithm.
        """
        scaling = self.scaling
        worth = np.abs(self.costates).max(axis=(0, 1))
        prices = np.abs(self.costates / scaling.slope(self.states)).max(axis=(0, 1))
        matters_from = np.where(worth > 0, worth / prices.clip(1e-300), np.inf)
        shift = NLP.shift_share * np.minimum(matters_from, np.abs(self.user_states).max(axis=(0, 1)))
        shift = np.where(rough & scaling.logarithmic & (scaling.shift == 0), shift, scaling.shift)
        return self.rescaled(replace(scaling, shift=shift))

    def rescaled(self, scaling: Scaling) -> "Iterate":
        """The same trajectory in another scaling of the same equations."""
        old = self.scaling
        states = scaling.coordinates(self.times, self.user_states)
        same = scaling.logarithmic & old.logarithmic
        same &= (scaling.scale == old.scale) & (scaling.shift == old.shift)
        states = np.where(same, self.states, states)  # exact however small the state is
        worth = old.objective_size / scaling.objective_size
        path_units = scaling.path_sizes / old.path_sizes * scaling.time_unit / old.time_unit
        return replace(
            self,
            scaling=scaling,
            states=states,
            controls=(self.user_controls - scaling.control_origin) / scaling.control_unit,
            unknowns=(self.user_unknowns - scaling.unknown_origin) / scaling.unknown_unit,
            costates=self.costates * worth * scaling.slope(states) / old.slope(self.states),
            path_multipliers=self.path_multipliers * worth * path_units,
            row_multipliers=self.row_multipliers * worth * scaling.row_sizes / old.row_sizes,
        )
