"""A solver's answer, or a start for one: states, controls and multipliers over time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ocp.model.functions import Array, evaluate
from ocp.model.simulator import Policy, Run
from ocp.solvers.nlp.kernels import kernels_of
from ocp.solvers.nlp.scaling import Frame, frame_of, unknowns_of

# An interval is evaluated just inside its ends, so that it sees its own side of a jump in time.
INSIDE = 1e-9


def lagrange(nodes: Array, points: Array, derivative: int = 0) -> Array:
    """[..., j]: the polynomial that is 1 at node j and 0 at the others, at the points. -1 integrates it."""
    coefficients = np.linalg.inv(np.vander(nodes, increasing=True))
    polynomial = np.polynomial.polynomial
    coefficients = (
        polynomial.polyint(coefficients) if derivative < 0 else polynomial.polyder(coefficients, derivative)
    )
    return (points[..., None] ** np.arange(len(coefficients))) @ coefficients


@dataclass(frozen=True)
class Iterate:
    """Arrays are [interval, node, entry] in the frame's coordinates; polynomials join the nodes."""

    frame: Frame
    edges: Array  # of the intervals, in the user's time
    fractions: Array  # where the nodes lie in an interval, from 0 to 1
    weights: Array  # their quadrature weights
    states: Array
    controls: Array
    unknowns: Array
    costates: Array
    loads: Array  # multipliers of the path constraints, per unit of time
    prices: Array  # multipliers of the rows; the objective's is 1
    objective: float  # in the user's units, to be minimised

    @property
    def end(self) -> float:
        return float(self.edges[-1])

    @cached_property
    def times(self) -> Array:
        return self.edges[:-1, None] + np.diff(self.edges)[:, None] * self.fractions

    @cached_property
    def steps(self) -> Array:
        """The intervals' lengths in the frame's time."""
        return np.diff(self.edges) / self.frame.time_unit

    def integral(self, values: Array) -> Array:
        """Over the frame's time, of values [interval, node, ...]."""
        return np.einsum("k,j,kj...->...", self.steps, self.weights, values)

    def arguments(self, fractions: Array | None = None) -> list[Array]:
        """The arguments of the kernels' `conditions` at these fractions of every interval."""
        fractions = self.fractions if fractions is None else fractions
        basis = lagrange(self.fractions, fractions)
        times = self.edges[:-1, None] + np.diff(self.edges)[:, None] * fractions.clip(INSIDE, 1 - INSIDE)
        bounds = self.frame.control_bounds
        return [
            times[..., None] / self.frame.time_unit,
            basis @ self.states,
            (basis @ self.controls).clip(bounds.lower, bounds.upper),
            self.unknowns,
            basis @ self.costates,
            self.prices,
            self.loads[:, self._owner(fractions)],
            self.frame.vector,
        ]

    @cached_property
    def conditions(self) -> list[Array]:
        return evaluate(kernels_of(self.frame).conditions, *self.arguments())

    def _owner(self, fractions: Array) -> Array:
        """The node whose share of the interval holds each fraction. Loads are too rough for a polynomial."""
        owner = np.searchsorted(np.cumsum(self.weights), fractions, "right")
        return owner.clip(0, np.flatnonzero(self.weights)[-1])

    def at(self, times: Array) -> tuple[Array, Array, Array, Array]:
        """States, controls, costates and loads; beyond the end, their last values."""
        interval = (np.searchsorted(self.edges, times, "right") - 1).clip(0, len(self.edges) - 2)
        fractions = ((times - self.edges[interval]) / np.diff(self.edges)[interval]).clip(0, 1)
        basis = lagrange(self.fractions, fractions)[..., None]
        states, controls, costates = (
            (basis * values[interval]).sum(axis=-2) for values in (self.states, self.controls, self.costates)
        )
        bounds = self.frame.control_bounds
        return (
            states,
            controls.clip(bounds.lower, bounds.upper),
            costates,
            self.loads[interval, self._owner(fractions)],
        )

    @property
    def user_states(self) -> Array:
        return self.frame.states(self.times, self.states)

    @property
    def user_controls(self) -> Array:
        box = self.frame.model.controls
        controls = self.frame.control_origin + self.frame.control_unit * self.controls
        return np.where(self.controls >= self.frame.control_bounds.upper, box.upper, controls).clip(
            box.lower, box.upper
        )

    @property
    def user_unknowns(self) -> Array:
        box = self.frame.unknown_box
        return (self.frame.unknown_origin + self.frame.unknown_unit * self.unknowns).clip(
            box.lower, box.upper
        )

    @cached_property
    def policy(self) -> Policy:
        """The controls at the ends of every interval."""
        times = np.column_stack([self.edges[:-1], self.edges[1:]]).ravel()
        controls = self.user_controls[:, [0, -1]].reshape(len(times), -1)
        new = np.r_[True, (np.diff(times) > 0) | (np.diff(controls, axis=0) != 0).any(axis=1)]
        return Policy(times[new], controls[new], self.user_unknowns[: len(self.frame.model.chosen.lower)])

    def refitted(self) -> "Iterate":
        """The same trajectory, in units taken from itself."""
        states, controls = (
            values.reshape(self.times.size, -1) for values in (self.user_states, self.user_controls)
        )
        return self.reframed(
            self.frame.fitted(states, controls, self.user_unknowns, self.end, self.objective)
        )

    def floored(self, rough: Array) -> "Iterate":
        """With a floor under each `rough` logarithmic state, as high as its costates allow.

        A compartment that is refilled after running almost dry has a corner in its logarithm that no mesh
        resolves. If its lowest values hardly matter to the cost, they need no logarithm.
        """
        frame = self.frame
        worth = np.abs(self.costates).max(axis=(0, 1))
        matters_from = worth / np.abs(self.costates / frame.slope(self.states)).max(axis=(0, 1)).clip(1e-300)
        floor = 0.3 * np.minimum(
            np.where(worth > 0, matters_from, np.inf), np.abs(self.user_states).max(axis=(0, 1))
        )
        floor = np.where(rough & frame.logarithmic & (frame.floor == 0), floor, frame.floor)
        return self.reframed(replace(frame, floor=floor))

    def reframed(self, frame: Frame) -> "Iterate":
        """The same trajectory in another frame of the same equations."""
        old = self.frame
        states = frame.coordinates(self.times, self.user_states)
        same = frame.logarithmic & old.logarithmic & (frame.scale == old.scale) & (frame.floor == old.floor)
        states = np.where(same, self.states, states)  # exact however small the state is
        worth = old.row_sizes[0] / frame.row_sizes[0]
        return replace(
            self,
            frame=frame,
            states=states,
            controls=(self.user_controls - frame.control_origin) / frame.control_unit,
            unknowns=(self.user_unknowns - frame.unknown_origin) / frame.unknown_unit,
            costates=self.costates * worth * frame.slope(states) / old.slope(self.states),
            loads=self.loads * worth * frame.path_sizes / old.path_sizes * frame.time_unit / old.time_unit,
            prices=self.prices * worth * frame.row_sizes / old.row_sizes,
        )


def iterate_of(run: Run) -> Iterate:
    """A simulated policy as a start: straight lines between its samples, and no multipliers."""
    frame = frame_of(run)

    def pairs(values: Array) -> Array:
        both = np.stack([values[:, :-1], values[:, 1:]], axis=2)
        return both.reshape(both.shape[0] * both.shape[1], 2, both.shape[3])

    states = pairs(frame.coordinates(run.times, run.states[..., frame.bolza.live]))
    return Iterate(
        frame,
        np.r_[run.times[:, :-1].ravel(), run.times[-1, -1]],
        np.array([0.0, 1.0]),
        np.array([0.5, 0.5]),
        states,
        pairs((run.controls - frame.control_origin) / frame.control_unit),
        (unknowns_of(run) - frame.unknown_origin) / frame.unknown_unit,
        np.zeros_like(states),
        np.zeros((len(states), 2, len(frame.path_sizes))),
        np.eye(len(frame.row_sizes))[0],
        float(frame.row_sizes[0]),
    )
