"""The rows of each observation that a fit uses, and the unknowns that their noise brings."""

from dataclasses import dataclass

import numpy as np

from ocp.errors import InputError
from ocp.inference.integration.predictor import Spans
from ocp.inference.tuning import NOISE
from ocp.model.symbolic.functions import Array
from ocp.problem.definition import Definition, Observation
from ocp.problem.evidence import Family, Noise, Prior, Unknown
from ocp.tables.calendar import Calendar, TimeUnit

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Rows:
    name: str
    observation: Observation
    calendar: Calendar
    used: Array  # positions in the observation's data
    times: Array
    values: Array

    @property
    def noise(self) -> Noise:
        return self.observation.noise

    def place(self, row: int) -> str:
        return self.observation.data.place(int(self.used[row]))

    def spans(self, times: Array) -> Spans:
        starts = times - self.observation.period if self.observation.counted else times
        return Spans(np.maximum(starts, 0), times)

    def weekdays(self, times: Array) -> list[str]:
        """The name of each time's reporting factor. Without dates, the days are numbered from t = 0."""
        if self.calendar.start is not None:
            return [
                f"{self.name}.{_DAYS[self.calendar.date_at(time + _ROUNDING).weekday()]}" for time in times
            ]
        days = np.floor(times * (self.calendar.unit or TimeUnit.DAY).days + _ROUNDING).astype(int)
        return [f"{self.name}.day{day % len(_DAYS)}" for day in days]

    def spread_unknowns(self, priors: dict[str, Prior]) -> dict[str, Unknown]:
        """Its sd or dispersion, if that is to be estimated. Unless given, the prior is flat and wide."""
        if self.noise.spread is None or self.observation.spread is not None:
            return {}
        if self.noise is Noise.NEGATIVE_BINOMIAL:
            prior, guess = Prior(Family.INVERSE_ROOT, *NOISE.dispersions), NOISE.first_dispersion
        else:
            size = (float(np.abs(self.values).max()) or 1.0) if self.noise is Noise.NORMAL else 1.0
            prior = Prior(Family.LOG_UNIFORM, size * NOISE.sds[0], size * NOISE.sds[1])
            guess = size * NOISE.first_sd
        name = f"{self.name}.{self.noise.spread}"
        return {name: Unknown(priors.get(name, prior), guess)}

    def weekday_unknowns(self) -> dict[str, Unknown]:
        """A factor for each day of the week that has a row."""
        if not self.observation.weekday:
            return {}
        seen = set(self.weekdays(self.times))
        order = [f"{self.name}.{day}" for day in (*_DAYS, *(f"day{day}" for day in range(len(_DAYS))))]
        return {name: Unknown(Prior(Family.UNIFORM, 0.0, len(_DAYS)), 1.0) for name in order if name in seen}


def within(observation: Observation, times: Array, end: float) -> Array:
    """Whether each row, with all of the period that it counts, lies between 0 and the end."""
    earliest = observation.period if observation.counted else 0.0
    return (times >= earliest * (1 - _ROUNDING)) & (times <= end * (1 + _ROUNDING))


def rows_of(definition: Definition, end: float) -> list[Rows]:
    """Of the observations that have any rows up to `end`."""
    found = []
    for name, observation in definition.evidence.observations.items():
        times, values = np.array(observation.data.times, float), np.array(observation.data.values, float)
        used = np.flatnonzero(within(observation, times, end))
        calendar = Calendar(definition.calendar.start or observation.data.start, definition.calendar.unit)
        rows = Rows(name, observation, calendar, used, times[used], values[used])
        _check_signs(rows, definition.source)
        if len(used):
            found.append(rows)
    return found


def _check_signs(rows: Rows, source: str) -> None:
    if rows.noise is Noise.NORMAL:
        return
    impossible = np.flatnonzero(rows.values < 0 if rows.noise.discrete else rows.values <= 0)
    if impossible.size:
        row, others = impossible[0], len(impossible) - 1
        advice = (
            "A negative count is usually a correction of earlier rows: correct those, or make it a gap."
            if rows.values[row] < 0
            else 'For counts that can be zero, use noise = "negative_binomial".'
        )
        raise InputError(
            f"{source}: observations.{rows.name}: {rows.place(row)} is {rows.values[row]:g}, which "
            f"{rows.noise} noise cannot give{f', nor {others} more' if others else ''}. {advice}"
        )
