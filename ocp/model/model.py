"""A problem's equations together with its numbers."""

from dataclasses import replace
from functools import cached_property, lru_cache, partial

import casadi as ca
import numpy as np

from ocp.errors import InputError
from ocp.model.blame import blame
from ocp.model.equations import equations_of
from ocp.model.ranges.bounds import Box, IntervalBounds, interval_bounds, widest_box
from ocp.model.ranges.intervals import Enclosure, Interval, point
from ocp.model.ranges.signs import Signs, signs_of
from ocp.model.ranges.timeline import NO_BREAKS, Breaks
from ocp.model.symbolic.functions import Array, call, evaluate
from ocp.model.symbolic.spectrum import pace
from ocp.model.translate import fixed_values
from ocp.problem.definition import Definition

_LARGE = 1e12
_NUDGE = 1e-3


class Model:
    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.equations = equations_of(definition)
        self.symbols = self.equations.symbols
        self._numbers = fixed_values(definition)
        self.fixed = np.array(list(self._numbers.values()), dtype=float)
        lower, upper = call(self.equations.bounds, self.fixed)
        count = len(self.symbols.control_names)
        self.controls = Box(lower[:count], upper[:count])
        self.chosen = Box(lower[count:-1], upper[count:-1])
        self.earliest_end, self.latest_end = max(float(lower[-1]), 0.0), float(upper[-1])
        self.free_end = self.earliest_end < self.latest_end
        self.sign = definition.sign
        self.compartments = np.isin(list(definition.states), definition.compartments)
        self.typical_chosen = self.chosen.at(0.5)
        self.typical_start = self.start(self.typical_chosen)
        self.population = float(np.abs(self.typical_start[self.compartments]).sum()) or 1.0
        self._breaks, self._searched = {False: NO_BREAKS, True: NO_BREAKS}, 0.0
        self._resolution = lru_cache(maxsize=8)(self._find_resolution)
        self._check_start()

    def __reduce__(self) -> tuple[type, tuple[Definition]]:
        """A worker builds it again."""
        return Model, (self.definition,)

    def with_number(self, name: str, value: float) -> "Model":
        return Model(replace(self.definition, numbers=self.definition.numbers | {name: value}))

    def start(self, chosen: Array) -> Array:
        return call(self.equations.initial, chosen, self.fixed).states

    def enclosure(self, time: Interval, chosen: Array | None = None) -> Enclosure:
        """For expressions of the time and the parameters."""
        values = map(point, self.typical_chosen if chosen is None else chosen)
        ranges = dict(zip(self.symbols.chosen_names, values, strict=True), t=time)
        return Enclosure(self.equations.expressions, self._numbers, ranges)

    @cached_property
    def control_range(self) -> Box:
        """`controls`, less what the constraints on a bare control never allow."""
        if not self.equations.control_limits:
            return self.controls
        edges = np.linspace(0, min(self.latest_end, _LARGE), 1025)
        return widest_box(
            self.controls, self.equations.control_limits, self.enclosure(Interval(edges[:-1], edges[1:]))
        )

    def interval_bounds(self, edges: Array) -> IntervalBounds:
        limits = self.equations.control_limits
        return interval_bounds(self.controls, self.control_range, limits, self.enclosure, edges)

    def breaks(self, end: float, every_row: bool = True) -> Breaks:
        """Where the equations jump or have a kink before `end`, whatever is decided. Without `every_row`, the
        rows of long series are left out."""
        if not self.equations.timed:
            return NO_BREAKS
        if end > self._searched:
            timeline = self.equations.timeline
            self._searched = end if end >= self.latest_end else 2 * end  # a free end may well grow
            few = timeline.breaks(self.enclosure, self._searched, chosen=False).joined(
                timeline.rows(long=False), end
            )
            self._breaks = {False: few, True: few.joined(timeline.rows(long=True), end)}
        return self._breaks[every_row].before(end)

    def restarts(self, end: float, chosen: Array, every_row: bool = True) -> Array:
        """The times at which an integrator must stop, so that it steps over no jump, kink or pulse."""
        if not self.equations.timed:
            return np.zeros(0)
        moved = self.equations.timeline.breaks(partial(self.enclosure, chosen=chosen), end, chosen=True)
        resolution = self.resolution(end, chosen)
        smooth = Breaks(resolution, np.zeros(len(resolution), dtype=bool))
        return self.breaks(end, every_row).joined(moved, end).joined(smooth, end).before(end).times

    def resolution(self, end: float, chosen: Array) -> Array:
        """Times from 0 to `end` that follow every pulse and cycle of the equations."""
        if not self.equations.timed:
            return np.array([0, end])
        return self._resolution(end, tuple(chosen))

    def _find_resolution(self, end: float, chosen: tuple[float, ...]) -> Array:
        return self.equations.timeline.resolution(partial(self.enclosure, chosen=np.array(chosen)), end)

    @cached_property
    def sizes(self) -> Array:
        """Of each state, roughly. A compartment has the size of its pool, which is all that flows join it to:
        people, mosquitoes and bacteria in water may each have units of their own."""
        start, pools = self.typical_start, _pools(self.definition)
        sizes = np.bincount(pools, np.abs(start))[pools]
        if (empty := (sizes == 0) & self.compartments).any():
            gains = self._most_gained(start + _NUDGE * sizes)
            sizes[empty] = np.bincount(pools, gains)[pools][empty]
        return np.where(sizes > 0, sizes, np.where(self.compartments, self.population, 1.0))

    @property
    def rounding(self) -> Array:
        """An integrator's error in each compartment, if that stays empty."""
        return 1e-11 * self.sizes

    @cached_property
    def generic_state(self) -> Array:
        """A state near the start with nothing at zero, where every coupling shows."""
        return self.typical_start + _NUDGE * self.sizes

    def _most_gained(self, state: Array) -> Array:
        """What each state would gain over the horizon, at the highest rate that it has in this state."""
        end = self.latest_end if np.isfinite(self.latest_end) else self.earliest_end or 1.0
        times = np.r_[np.linspace(0, end, 9), self.resolution(end, self.typical_chosen)]
        point = times[:, None], state, self.control_range.at(0.5), self.typical_chosen, self.fixed
        rates = evaluate(self.equations.rates, *point).derivatives
        return end * np.where(np.isfinite(rates), rates, 0).max(axis=0, initial=0)

    @cached_property
    def signs(self) -> Signs:
        names = "t", *self.symbols.control_names, *self.symbols.chosen_names
        lower = np.r_[0, self.control_range.lower, self.chosen.lower]
        upper = np.r_[self.latest_end, self.control_range.upper, self.chosen.upper]
        # A decision without a bound still takes finite values.
        ranges = dict(zip(names, map(Interval, lower.clip(-_LARGE), upper.clip(None, _LARGE)), strict=True))
        sizes = np.where(self.compartments, self.sizes, np.abs(self.generic_state))
        start = Enclosure(self.equations.expressions, self._numbers, ranges)
        least = np.array([start(node).low for node in self.definition.states.values()])
        return signs_of(self.equations.expressions, self._numbers, ranges, least, sizes)

    @cached_property
    def couplings(self) -> Array:
        """[i, j] is d(rate of i) / d(state j) near the start."""
        return self.couplings_at(self.generic_state, self.control_range.at(0.5), 0.0)

    def couplings_at(self, state: Array, controls: Array, time: float) -> Array:
        steps = 1e-6 * np.abs(np.where(state != 0, state, self.generic_state))
        trial = np.vstack([state, state + np.diag(steps)])
        rates = evaluate(
            self.equations.rates, time, trial, controls, self.typical_chosen, self.fixed
        ).derivatives
        return np.nan_to_num((rates[1:] - rates[0]).T / steps)

    @cached_property
    def time_scale(self) -> float:
        """The time in which the fastest process acts; infinite where the model has no pace of its own."""
        fastest = pace(self.couplings)
        return 1 / fastest if fastest > 0 else np.inf

    def _check_start(self) -> None:
        """Refuse a model that is not a number at t = 0, and name the entry at fault."""
        start = 0.0, self.typical_start, self.control_range.at(0.5), self.typical_chosen, self.fixed
        rates, integrands = call(self.equations.rates, *start)
        left, right, _ = call(self.equations.watched, *start)
        finite = np.isfinite(np.r_[rates, integrands, left, right]).all()
        if not finite and (culprit := blame(self.definition, start)):
            key, value = culprit
            raise InputError(
                f"{self.definition.source}: {key}: is {value} at t = 0, where a finite number is expected. "
                "Look for a division by zero, or the log or root of a value that starts at or below zero."
            )


def _pools(definition: Definition) -> Array:
    """A number for each state, shared by the compartments that flows join."""
    place = {name: index for index, name in enumerate(definition.states)}
    pairs = [
        (place[flow.source], place[flow.target]) for flow in definition.flows if flow.source and flow.target
    ]
    pairs += [(target, source) for source, target in pairs] + [(index, index) for index in place.values()]
    links = ca.Sparsity.triplet(len(place), len(place), [row for row, _ in pairs], [to for _, to in pairs])
    count, order, starts = links.scc()
    return np.repeat(np.arange(count), np.diff(starts))[np.argsort(order)]
