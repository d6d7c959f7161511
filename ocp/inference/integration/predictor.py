"""What a model says at the observations' times: quickly and with derivatives, or by the simulator."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ocp.inference.integration.observed import ObservedModel
from ocp.inference.integration.system import observed_system
from ocp.model.symbolic.functions import Array, evaluate
from ocp.runtime.clock import Clock
from ocp.simulation.cvodes import SimulationError, distances, simulate
from ocp.simulation.policy import Policy
from ocp.simulation.stepper.emit import LANES
from ocp.simulation.stepper.stepper import intervals

_SAME_TIME = 1e-10  # of the horizon
_BLOCK = 200_000  # runs times intervals


class Spans(NamedTuple):
    """When one observation is read. A value's spans have no length."""

    starts: Array
    ends: Array


class Predictor:
    """Its results are the readings, observation by observation, and then their spreads."""

    def __init__(
        self, observed: ObservedModel, guess: Array, policy: Policy, spans: Sequence[Spans], clock: Clock
    ) -> None:
        self._clock = clock
        self._observed, self._policy, self._count = observed, policy, len(observed.names)
        ends = np.unique(np.concatenate([[0.0], *(each.ends for each in spans)]))
        self._end = end = float(ends[-1]) or policy.end
        model = observed.model(guess, end)
        self._system, self._fixed = observed_system(model.equations), model.fixed
        starts = [_snapped(each.starts, ends, end) for each in spans]
        self._firsts = np.concatenate([*starts, *(each.ends for each in spans)])
        self._lasts = np.concatenate([each.ends for each in spans] * 2)
        self._channels = np.repeat(np.arange(2 * len(spans)), [len(each.ends) for each in spans] * 2)
        read = np.unique(np.r_[0, end, self._firsts, self._lasts])
        self._stops = np.union1d(read, policy.times[policy.times < end])
        breaks = np.r_[model.breaks(end).times, model.resolution(end, guess[: self._count])]
        stops = np.union1d(self._stops, _snapped(breaks, self._stops, end))
        self._rows = intervals(stops, np.isin(stops, read), policy, self._system.series)[None]
        self._read = self._sums(read)

    def predict(self, values: Array, tolerance: float) -> Array:
        """[run, result] for each row of values; not a number where the stepper could not follow."""
        return np.concatenate([results for _, results in self.in_blocks(values, tolerance)])

    def in_blocks(self, values: Array, tolerance: float) -> Iterator[tuple[Array, Array]]:
        """Some rows of the values, and their results: few enough to keep in memory."""
        size = LANES * max(_BLOCK // (LANES * self._rows.shape[1]), 1)
        for block in np.split(values, range(size, len(values), size)):
            self._clock.check()
            constants = np.c_[block[:, : self._count], np.tile(self._fixed, (len(block), 1))]
            yield (
                block,
                _summed(self._system.stepper.run(constants, self._rows, tolerance).readings, self._read),
            )

    def with_slopes(self, values: Array, tolerance: float) -> tuple[Array, Array]:
        """The results, and a row of their derivatives for each unknown of the model. Raises a SimulationError
        if the stepper cannot follow."""
        self._clock.check()
        constants = np.tile(np.r_[values[: self._count], self._fixed], (self._count, 1))
        runs = self._system.tangents.run(np.c_[constants, np.eye(self._count)], self._rows, tolerance)
        if not runs.followed.all():
            raise SimulationError
        results, slopes = np.split(runs.readings, 2, axis=2)
        return _summed(results[:1], self._read)[0], _summed(slopes, self._read)

    def simulated(self, values: Array) -> Array:
        """The results from the exact equations and CVODES, which share nothing with the stepper."""
        values, stops, counted = values[: self._count], self._stops, self._system.counted
        model = self._observed.model(values, self._end)
        sides = np.stack([self._policy.at(stops[:-1]), self._policy.at(stops[1:], "left")], axis=1)
        policy = Policy(np.repeat(stops, 2)[1:-1], sides.reshape(2 * len(sides), -1), values)
        run = simulate(model, policy)
        edges, states = np.r_[run.times[:, 0], self._end], np.vstack([run.states[:, 0], run.states[-1, -1]])
        point = edges[:, None], states, self._policy.at(edges), values, model.fixed
        outputs = dict(
            zip(model.definition.outputs, evaluate(model.equations.columns, *point).outputs.T, strict=True)
        )
        counts = np.diff(np.vstack([run.integrals[:, 0], run.integrals[-1, -1]]), axis=0, prepend=0)
        channels = [
            counts[:, counted[channel]] if channel in counted else outputs[name]
            for channel, name in enumerate(self._system.channels)
        ]
        return _summed(np.column_stack(channels)[None], self._sums(edges))[0]

    def _sums(self, times: Array) -> sparse.csr_array:
        """[result, reading and channel], for readings at these times. A count is the sum of those after its
        span's start."""
        first, last = np.searchsorted(times, self._firsts), np.searchsorted(times, self._lasts)
        sizes, width = np.maximum(last - first, 1), len(self._system.channels)
        starts = np.r_[0, sizes.cumsum()]
        readings = np.repeat(last + 1 - starts[1:], sizes) + np.arange(starts[-1])
        places = readings * width + np.repeat(self._channels, sizes)
        return sparse.csr_array((np.ones(len(places)), places, starts), (len(sizes), len(times) * width))


def _summed(readings: Array, sums: sparse.csr_array) -> Array:
    return (sums @ readings.reshape(len(readings), sums.shape[1]).T).T


def _snapped(times: Array, others: Array, end: float) -> Array:
    """Each time, or the one among the others from which it differs only by rounding."""
    nearest = others[np.searchsorted(others, times - _SAME_TIME * end).clip(0, len(others) - 1)]
    return np.where(distances(times, others) <= _SAME_TIME * end, nearest, times)
