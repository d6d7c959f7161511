"""Runs of one system over common stops, each by the cheapest scheme that can follow it."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ocp.model.symbolic.functions import Array
from ocp.problem.definition import Series
from ocp.simulation.policy import Policy
from ocp.simulation.stepper.machine import March, march_of
from ocp.simulation.stepper.schemes import dormand_prince, rodas
from ocp.simulation.stepper.step import Carry, Fault, Row, Scheme, program_of
from ocp.simulation.stepper.system import System

# The faults after which a run is tried again, the scheme, and whether thresholds in the states are spread.
_RETRIES: list[tuple[Fault, Scheme, bool]] = [(Fault.STIFF, rodas, False), (Fault.SLIDING, rodas, True)]


class Runs(NamedTuple):
    """The first axis runs over them. One that could not be followed has no numbers."""

    readings: Array  # [run, reading, entry]
    states: Array  # at the end, after the last reading
    tops: Array
    followed: Array


class Stepper:
    """`system` takes whether thresholds in the states are to be spread. Each scheme is compiled when a run
    first needs it."""

    def __init__(self, system: Callable[[bool], System]) -> None:
        self.system = cache(system)
        self._marches: dict[tuple[Scheme, bool], March] = {}

    def run(self, constants: Array, rows: Array, tolerance: float) -> Runs:
        """For each row of `constants`. `rows` has a table of `intervals` for all runs, or one for each."""
        horizon = rows[0, -1, Row._fields.index("end")]
        constants = np.column_stack([constants, np.tile([tolerance, horizon], (len(constants), 1))])
        system = self.system(False)
        count, tops = system.point.states.numel(), system.tops.numel()

        def marched(runs: Array | slice, scheme: Scheme, spread: bool) -> tuple[Array, Array, Array]:
            if (scheme, spread) not in self._marches:
                self._marches[scheme, spread] = march_of(program_of(self.system(spread), scheme))
            carry, readings = self._marches[scheme, spread](
                constants[runs], rows[runs] if len(rows) > 1 else rows
            )
            return carry[:, Carry._fields.index("fault")], carry[:, -count - tops :], readings

        faults, ends, readings = marched(slice(None), dormand_prince, False)
        for fault, scheme, spread in _RETRIES:
            if len(runs := np.flatnonzero(faults == fault)):
                faults[runs], ends[runs], readings[runs] = marched(runs, scheme, spread)
        lost = faults != Fault.NONE
        readings[lost] = ends[lost] = np.nan
        return Runs(readings, ends[:, :count], ends[:, count:], ~lost)


def intervals(stops: Array, read: Array, policy: Policy, series: Sequence[Series]) -> Array:
    """The `Row`s between these stops, which must hold every bend of the policy and the series. `read` says
    of each stop whether runs are read there; the last always is."""
    begins, ends = stops, np.r_[stops[1:], stops[-1]]
    lengths, read = ends - begins, np.r_[read[:-1], True]

    def inputs(times: Array) -> Array:
        return np.column_stack([policy.at(times), *(_values(each, times) for each in series)])

    # From two times well inside, since a stop may lie a rounding error from the jump that it stands for.
    early, late = inputs(begins + lengths / 4), inputs(ends - lengths / 4)
    slopes = 2 * (late - early) / np.where(lengths > 0, lengths, 1)[:, None]
    return np.column_stack([np.cumsum(read) - read, read, begins, ends, early - (late - early) / 2, slopes])


def _values(series: Series, times: Array) -> Array:
    if series.steps:
        return np.array(series.values)[(np.searchsorted(series.times, times, "right") - 1).clip(0)]
    return np.interp(times, series.times, series.values)
