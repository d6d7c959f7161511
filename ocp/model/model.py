"""A problem's equations together with its numbers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import default_rng

from ocp.errors import InputError
from ocp.model.equations import equations_of
from ocp.model.functions import Array, call, evaluate
from ocp.model.translate import fixed_values
from ocp.problem.definition import Definition


@dataclass(frozen=True)
class Box:
    lower: Array
    upper: Array

    def clip(self, values: Array) -> Array:
        return values.clip(self.lower, self.upper)

    def at(self, level: float | Array) -> Array:
        """The point a share `level` of the way across. An open side counts as one unit away."""
        lower, upper = np.isfinite(self.lower), np.isfinite(self.upper)
        bound = np.where(lower, self.lower, np.where(upper, self.upper, 0))
        unit = np.where(bound != 0, np.abs(bound), 1.0)
        low = np.where(lower, self.lower, bound - unit)
        return low + level * (np.where(upper, self.upper, bound + unit) - low)


class Model:
    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.equations = equations_of(definition)
        self.symbols = self.equations.symbols
        self.fixed = np.array(list(fixed_values(definition).values()), dtype=float)
        lower, upper = call(self.equations.bounds, self.fixed)
        count = len(self.symbols.control_names)
        self.controls = Box(lower[:count], upper[:count])
        self.chosen = Box(lower[count:-1], upper[count:-1])
        self.earliest_end, self.latest_end = max(float(lower[-1]), 0.0), float(upper[-1])
        self.sign = definition.sign
        self.compartments = np.isin(list(definition.states), definition.compartments)
        self.typical_chosen = self.chosen.at(0.5)
        self.typical_start = self.start(self.typical_chosen)
        self.population = float(np.abs(self.typical_start[self.compartments]).sum()) or 1.0
        self._breaks: dict[float, tuple[Array, Array]] = {}
        self._check_start()

    def start(self, chosen: Array) -> Array:
        return call(self.equations.initial, chosen, self.fixed).states

    def breaks(self, end: float) -> tuple[Array, Array]:
        """The times before `end` at which the equations have a kink, and whether they jump there."""
        if end not in self._breaks:
            self._breaks[end] = self._find_breaks(end)
        return self._breaks[end]

    def _find_breaks(self, end: float) -> tuple[Array, Array]:
        found: dict[float, bool] = {}
        for series in self.definition.series.values():
            slopes = np.diff(series.values) / np.diff(series.times)
            bends = np.r_[0, slopes] if series.steps else np.diff(np.r_[0, slopes, 0])
            for time in np.array(series.times)[bends != 0]:
                found[time] = found.get(time, False) or series.steps
        if self.equations.timer_jumps:
            grid = np.linspace(0, end, 8193)
            signs = np.sign(evaluate(self.equations.timers, grid[:, None], self.fixed)[0])
            for row, index in np.argwhere((signs[:-1] != signs[1:]) & np.isfinite(signs[:-1] + signs[1:])):
                time = self._crossing(index, grid[row], grid[row + 1])
                found[time] = found.get(time, False) or self.equations.timer_jumps[index]
        times: list[float] = []
        jumps: list[bool] = []
        for time in sorted(time for time in found if 1e-9 * end < time < (1 - 1e-9) * end):
            if times and time - times[-1] < 1e-9 * end:
                jumps[-1] |= found[time]
            else:
                times.append(time)
                jumps.append(found[time])
        return np.array(times), np.array(jumps, dtype=bool)

    def _crossing(self, index: int, early: float, late: float) -> float:
        from scipy.optimize import brentq

        def gap(time: float) -> float:
            return float(call(self.equations.timers, time, self.fixed)[0][index])

        return float(f"{brentq(gap, early, late, xtol=1e-15 * late):.14g}")

    @cached_property
    def generic_state(self) -> Array:
        """A state near the start with nothing at zero, where every coupling shows."""
        start = self.typical_start
        nudge = np.where(self.compartments, self.population, np.where(start != 0, np.abs(start), 1.0))
        return start + 1e-3 * nudge

    @cached_property
    def positive(self) -> Array:
        """The states that no policy can empty or make negative: near zero, nothing drains them."""
        positive = self.typical_start >= 0
        while (drained := positive & self._drained(1e-100, positive | self.compartments)).any():
            positive = positive & ~drained
        return positive

    @cached_property
    def overdrawn(self) -> Array:
        """The compartments that flows go on draining when they are empty."""
        emptiable = self.compartments & ~self.positive
        return (
            emptiable & self._drained(0, self.positive | self.compartments) if emptiable.any() else emptiable
        )

    def _drained(self, share: float, signed_plus: Array) -> Array:
        """Whether each state falls at this share of a usual value, at any of several times, extreme
        controls and values of the other states, of which only those marked are sure to be positive."""
        count, trials, random = len(self.typical_start), 8, default_rng(0)
        horizon = self.latest_end if np.isfinite(self.latest_end) else self.earliest_end + 1
        times = np.linspace(0, horizon, trials)[:, None, None]
        corners = random.integers(0, 2, (trials, 1, len(self.controls.lower)))
        corners[0], corners[1] = 0, 1
        controls, own = self.controls.at(0.001 + 0.998 * corners), np.arange(count)
        states = np.abs(self.generic_state) * random.uniform(0.5, 1.5, (trials, count, count))
        states *= np.where(signed_plus, 1, random.choice([-1, 1], states.shape))
        states[:, own, own] = share * np.abs(states[:, own, own])
        rates = evaluate(
            self.equations.rates, times, states, controls, self.typical_chosen, self.fixed
        ).derivatives
        return ~(rates[:, own, own].min(axis=0) >= -1e-80 * np.abs(self.generic_state))

    @cached_property
    def couplings(self) -> Array:
        """[i, j] is d(rate of i) / d(state j) near the start."""
        state = self.generic_state
        steps = 1e-6 * np.abs(state)
        trial = np.vstack([state, state + np.diag(steps)])
        point = self.controls.at(0.5), self.typical_chosen, self.fixed
        rates = evaluate(self.equations.rates, 0.0, trial, *point).derivatives
        return np.nan_to_num((rates[1:] - rates[0]).T / steps)

    @cached_property
    def time_scale(self) -> float:
        """The time in which the fastest process acts; infinite where the model has no pace of its own."""
        pace = float(np.abs(np.linalg.eigvals(self.couplings)).max(initial=0))
        return 1 / pace if pace > 0 else np.inf

    def _check_start(self) -> None:
        """Refuse a model that is not a number at t = 0, and name the entry at fault."""
        point = 0.0, self.typical_start, self.controls.at(0.5), self.typical_chosen, self.fixed
        rates, integrands = call(self.equations.rates, *point)
        left, right, _ = call(self.equations.watched, *point)
        if not np.isfinite(np.r_[rates, integrands, left, right]).all():
            from ocp.model.blame import blame

            if culprit := blame(self.definition, point):
                key, value = culprit
                raise InputError(
                    f"{self.definition.source}: {key}: is {value} at t = 0, where a finite number is "
                    "expected. Look for a division by zero, or the log or root of a value that starts at "
                    "or below zero."
                )
