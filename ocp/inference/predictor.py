"""What a system says at the observations' times: quickly and with derivatives, or by the simulator."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ocp.inference.steps import steps_of
from ocp.inference.system import System
from ocp.inference.tuning import INTEGRATION
from ocp.model.clock import Clock
from ocp.model.functions import Array, call, evaluate
from ocp.model.simulator import Policy, SimulationError, distances, simulate, subdivide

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


class Predictor:
    """Its results have a row for each reading, observation by observation, and then one for each spread.

    The steps are fixed during a run, which makes it quick and its derivatives exact. Those whose error
    proves too large are cut and the run is repeated, and the next run starts from the mesh that served.
    """

    def __init__(
        self, system: System, guess: Array, policy: Policy, spans: Sequence[Spans], clock: Clock
    ) -> None:
        self._system, self._policy, self._clock = system, policy, clock
        self._count = len(system.names)
        ends = np.unique(np.concatenate([[0.0], *(each.ends for each in spans)]))
        self._end = end = float(ends[-1]) or policy.end
        model = system.model(guess, end)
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
        self.forget()

    def forget(self) -> None:
        """Let the next run make a mesh of its own."""
        self._edges, self._own_size = self._coarsest, 0
        self._layout: _Layout | None = None

    def predict(self, values: Array, tolerance: float, derivatives: bool = False) -> Array:
        """One column or, with `derivatives`, one more for each of the system's unknowns.

        Raises a SimulationError if no affordable mesh follows the equations.
        """
        steps, values = self._steps, values[: self._count]
        if derivatives and steps.has_thresholds:
            tolerance = min(tolerance, INTEGRATION.threshold_tolerance)
        if len(self._edges) > INTEGRATION.bloat * self._own_size > 0:
            self.forget()
        edges, layout = self._edges, self._layout
        for _ in range(INTEGRATION.most_passes):
            self._clock.check()
            if layout is None or steps.has_events:
                layout = self._laid_out(edges, values, derivatives)
            run = steps.run(len(layout.rows), self.stiff, derivatives)
            channels, errors = call(run, values, self._fixed, layout.rows)
            errors = errors[: len(layout.edges) - 1]
            if errors.max() <= tolerance:
                self._edges, self._layout, self._own_size = edges, layout, self._own_size or len(edges)
                return _summed(channels.reshape(len(layout.rows), len(steps.channels), -1), layout.ranges)
            finer = _cut(layout.edges, self._pieces(errors, tolerance))
            edges, layout = np.union1d(edges, np.setdiff1d(finer, layout.edges, assume_unique=True)), None
            if len(edges) > 2 * len(self._coarsest) + INTEGRATION.most_steps:
                break
        raise SimulationError

    def simulated(self, values: Array) -> Array:
        """The column of `predict` from the exact equations and CVODES, which share nothing with its steps."""
        values, stops = values[: self._count], self._stops
        model = self._system.model(values, self._end)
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

    def _pieces(self, errors: Array, tolerance: float) -> Array:
        errors = np.nan_to_num(errors, nan=np.inf, posinf=np.inf)
        order = 4 if self.stiff else 5
        pieces = np.where(errors > tolerance, INTEGRATION.safety * (errors / tolerance) ** (1 / order), 1)
        astray = np.r_[False, np.logical_or.accumulate(errors > INTEGRATION.lost)[:-1]]
        return np.ceil(np.minimum(pieces, np.where(astray, 2, INTEGRATION.most_pieces)))

    def _laid_out(self, edges: Array, values: Array, derivatives: bool) -> _Layout:
        shifts = np.zeros((len(edges), 0))
        if self._steps.has_events:
            times, slopes = call(self._steps.events, values, self._fixed)
            slopes, inside = slopes.reshape(len(times), -1), (times > 0) & (times < self._end)
            edges = np.union1d(edges, times[inside])
            shifts = np.zeros((len(edges), slopes.shape[1] * derivatives))
            if derivatives:
                shifts[np.searchsorted(edges, times[inside])] = slopes[inside]
        lengths = np.diff(edges, append=edges[-1])  # a last step of no length reads the values at the end
        first = self._policy.at(edges)
        rises = self._policy.at(edges + lengths / 2) - first
        slope = 2 * rises / np.where(lengths > 0, lengths, 1)[:, None]
        columns = [
            edges,
            lengths,
            first - slope * edges[:, None],
            slope,
            shifts,
            np.diff(shifts, axis=0, append=0),
        ]
        rows = np.column_stack(columns)
        # Compiling a run takes longer than many runs, so a few sizes serve any number of steps.
        grain = max(2 ** (int(math.log2(len(rows))) - 2), INTEGRATION.least_steps)
        rows = rows[np.arange(-(-len(rows) // grain) * grain).clip(None, len(rows) - 1)]
        return _Layout(edges, rows, self._ranges(edges, len(rows)))

    def _ranges(self, edges: Array, count: int) -> Array:
        """The first step of each result and the step after its last, with the channels laid end to end."""
        first = np.searchsorted(edges, self._firsts)
        last = np.maximum(np.searchsorted(edges, self._lasts), first + 1)
        return (np.column_stack([first, last]) + count * self._channels[:, None]).ravel()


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
