"""What a model says at the observations' times: quickly and with derivatives, or by the simulator."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.inference.integration.observed import ObservedModel
from ocp.inference.integration.steps import steps_of
from ocp.inference.tuning import INTEGRATION
from ocp.model.symbolic.functions import Array, call, evaluate
from ocp.runtime.clock import Clock
from ocp.simulation.cvodes import SimulationError, distances, simulate, subdivide
from ocp.simulation.policy import Policy

_SAME_TIME = 1e-10  # of the horizon


class Spans(NamedTuple):
    """When one observation is read. A value's spans have no length."""

    starts: Array
    ends: Array


class _Layout(NamedTuple):
    """A mesh as the compiled steps take it."""

    edges: Array
    rows: Array
    ranges: Array


class _Mesh(NamedTuple):
    edges: Array  # without the events
    layout: _Layout | None
    waste: float | None  # its steps over those needed, in the run that made it


class _Run:
    """A compiled run with its arrays in place. Setting them up takes longer than a small run."""

    def __init__(self, target: ca.Function, fixed: Array) -> None:
        self._buffer, self._run = target.buffer()
        self._values, self._rows = np.zeros(target.nnz_in(0)), np.zeros(target.size_in(2)[::-1])
        self._channels, self._errors = np.zeros(target.nnz_out(0)), np.zeros(target.nnz_out(1))
        self._inputs = self._values, fixed.copy(), self._rows.ravel()
        for index, array in enumerate(self._inputs):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate((self._channels, self._errors)):
            self._buffer.set_res(index, array.data)

    def __call__(self, values: Array, rows: Array) -> tuple[Array, Array]:
        """The channels and the errors, which the next call overwrites."""
        self._values[:], self._rows[:] = values, rows
        self._run()
        return self._channels, self._errors


class Predictor:
    """Its results have a row for each reading, observation by observation, and then one for each spread.

    The steps are fixed during a run, which makes it quick and its derivatives exact. Those whose error
    proves too large are cut and the run is repeated, and the next run starts from the mesh that served,
    unless that has become wasteful.
    """

    def __init__(
        self, observed: ObservedModel, guess: Array, policy: Policy, spans: Sequence[Spans], clock: Clock
    ) -> None:
        self._observed, self._policy, self._clock = observed, policy, clock
        self._count = len(observed.names)
        ends = np.unique(np.concatenate([[0.0], *(each.ends for each in spans)]))
        self._end = end = float(ends[-1]) or policy.end
        model = observed.model(guess, end)
        self._steps, self._fixed = steps_of(model.equations), model.fixed
        starts = [_snapped(each.starts, ends, end) for each in spans]
        self._firsts = np.concatenate([*starts, *(each.ends for each in spans)])
        self._lasts = np.concatenate([each.ends for each in spans] * 2)
        self._channels = np.repeat(np.arange(2 * len(spans)), [len(each.ends) for each in spans] * 2)
        self._stops = np.unique(np.r_[0, end, self._firsts, self._lasts, policy.times[policy.times < end]])
        breaks = np.r_[model.breaks(end).times, model.resolution(end, guess[: self._count])]
        edges = np.union1d(self._stops, _snapped(breaks, self._stops, end))
        self._coarsest = _cut(edges, np.ceil(np.diff(edges) * INTEGRATION.least_steps / end - 1e-9))
        self.stiff = False
        self._meshes: dict[float, _Mesh] = {}  # by tolerance
        self._runs: dict[tuple[int, bool, bool], _Run] = {}

    def predict(self, values: Array, tolerance: float, derivatives: bool = False) -> Array:
        """One column or, with `derivatives`, one more for each of the model's unknowns.

        Raises a SimulationError if no affordable mesh follows the equations.
        """
        steps, values = self._steps, values[: self._count]
        edges, layout, own_waste = self._meshes.get(tolerance) or (self._coarsest, None, None)
        for _ in range(INTEGRATION.most_passes):
            self._clock.check()
            if layout is None or steps.has_events:
                layout = self._laid_out(edges, values, derivatives)
            key = len(layout.rows), self.stiff, derivatives
            if key not in self._runs:
                self._runs[key] = _Run(steps.run(*key), self._fixed)
            channels, errors = self._runs[key](values, layout.rows)
            # A step's error grows as a power of its length.
            excess = (errors[: len(layout.edges) - 1] / tolerance) ** (1 / (4 if self.stiff else 5))
            if excess.max() <= 1:
                waste = len(edges) / (len(self._coarsest) + excess.sum())
                self._meshes[tolerance] = _Mesh(edges, layout, own_waste or max(waste, 1))
                if own_waste and waste > INTEGRATION.bloat * own_waste:
                    del self._meshes[tolerance]
                return _summed(channels.reshape(len(layout.rows), len(steps.channels), -1), layout.ranges)
            finer = _cut(layout.edges, _pieces(excess, errors[: len(excess)]))
            edges, layout = np.union1d(edges, np.setdiff1d(finer, layout.edges, assume_unique=True)), None
            affordable = INTEGRATION.most_steps * (INTEGRATION.rough_tolerance / tolerance) ** (1 / 5)
            if len(edges) > 2 * len(self._coarsest) + affordable:
                break
        raise SimulationError

    def choose_scheme(self, values: Array) -> bool:
        """The equations count as stiff if, at these values, only implicit steps can follow them. False if
        none can."""
        for stiff in (False, True):
            self.stiff = stiff
            with suppress(SimulationError):
                self.predict(values, INTEGRATION.rough_tolerance)
                return True
        self.stiff = False
        return False

    def simulated(self, values: Array) -> Array:
        """The column of `predict` from the exact equations and CVODES, which share nothing with its steps."""
        values, stops = values[: self._count], self._stops
        model = self._observed.model(values, self._end)
        sides = np.stack([self._policy.at(stops[:-1]), self._policy.at(stops[1:], "left")], axis=1)
        policy = Policy(np.repeat(stops, 2)[1:-1], sides.reshape(2 * len(sides), -1), values)
        run = simulate(model, policy)
        edges, states = np.r_[run.times[:, 0], self._end], np.vstack([run.states[:, 0], run.states[-1, -1]])
        point = edges[:, None], states, self._policy.at(edges), values, model.fixed
        outputs = dict(
            zip(model.definition.outputs, evaluate(model.equations.columns, *point).outputs.T, strict=True)
        )
        counts = np.diff(np.vstack([run.integrals[:, 0], run.integrals[[-1, -1], -1]]), axis=0)
        channels = [
            counts[:, self._steps.counted[channel]] if channel in self._steps.counted else outputs[name]
            for channel, name in enumerate(self._steps.channels)
        ]
        return _summed(np.column_stack(channels)[..., None], self._ranges(edges, len(edges)))

    def _laid_out(self, edges: Array, values: Array, derivatives: bool) -> _Layout:
        """Each event that the unknowns move is a further edge."""
        times, slopes = np.zeros(0), np.zeros((0, 0))
        if self._steps.has_events:
            times, slopes = call(self._steps.events, values, self._fixed)
            inside = (times > 0) & (times < self._end)
            times, slopes = times[inside], slopes.reshape(len(times), -1)[inside]
            edges = np.union1d(edges, times)
        # Compiling a run takes longer than many runs, so a few sizes serve any number of steps. Those that
        # fill it up have no length, and the first of them reads the values at the end.
        grain = max(2 ** (int(math.log2(len(edges))) - 2), INTEGRATION.block)
        padded = np.full(-(-len(edges) // grain) * grain + 1, self._end)
        padded[: len(edges)] = edges
        begins, lengths = padded[:-1], padded[1:] - padded[:-1]
        columns = [begins, lengths]
        if self._policy.controls.size:
            first = self._policy.at(begins)
            rises = self._policy.at(begins + lengths / 2) - first
            slope = 2 * rises / np.where(lengths > 0, lengths, 1)[:, None]
            columns += [first - slope * begins[:, None], slope]
        if derivatives and self._steps.has_events:
            shifts = np.zeros((len(padded), slopes.shape[1]))
            shifts[np.searchsorted(edges, times)] = slopes
            columns += [shifts[:-1], shifts[1:] - shifts[:-1]]
        return _Layout(edges, np.column_stack(columns), self._ranges(edges, len(begins)))

    def _ranges(self, edges: Array, count: int) -> Array:
        """The first step of each result and the step after its last, with the channels laid end to end."""
        first = np.searchsorted(edges, self._firsts)
        last = np.maximum(np.searchsorted(edges, self._lasts), first + 1)
        return (np.column_stack([first, last]) + count * self._channels[:, None]).ravel()


def _pieces(excess: Array, errors: Array) -> Array:
    """Into how many to cut each step, given by what factor it is too long."""
    pieces = np.where(excess <= 1, 1, INTEGRATION.safety * excess)
    lost = ~(errors < INTEGRATION.lost)
    astray = lost.cumsum() > lost
    return np.ceil(np.fmin(pieces, np.where(astray, 2, INTEGRATION.most_pieces)))


def _summed(channels: Array, ranges: Array) -> Array:
    """A count is a sum of steps, for a difference of totals would lose a small one's digits."""
    flat = channels.swapaxes(0, 1).reshape(-1, channels.shape[2])
    return np.add.reduceat(np.concatenate([flat, flat[:1]]), ranges)[::2]


def _cut(edges: Array, pieces: Array) -> Array:
    return np.unique(subdivide(edges, pieces.clip(1).astype(int)))


def _snapped(times: Array, others: Array, end: float) -> Array:
    """Each time, or the one among the others from which it differs only by rounding."""
    nearest = others[np.searchsorted(others, times - _SAME_TIME * end).clip(0, len(others) - 1)]
    return np.where(distances(times, others) <= _SAME_TIME * end, nearest, times)
