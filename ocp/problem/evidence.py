"""What a problem believes before any data, and what was observed: its [uncertain] and [observations]."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from itertools import pairwise


class Family(StrEnum):
    UNIFORM = "uniform"
    LOG_UNIFORM = "loguniform"
    NORMAL = "normal"
    LOGNORMAL = "lognormal"
    GAMMA = "gamma"
    BETA = "beta"
    INVERSE_ROOT = "inverse root"  # uniform in 1 / sqrt(x): of a dispersion that was given no prior


@dataclass(frozen=True)
class Prior:
    """A distribution, cut off at `lower` and `upper`. A lognormal's `mean` and `sd` are its logarithm's."""

    family: Family
    lower: float = -math.inf
    upper: float = math.inf
    mean: float = math.nan
    sd: float = math.nan


@dataclass(frozen=True)
class Unknown:
    """One number to estimate or to draw: a parameter, or the value in one `row` of a series."""

    prior: Prior
    guess: float
    parameter: str | None = None  # None for what belongs to an observation's noise
    row: int | None = None


class Noise(StrEnum):
    POISSON = "poisson"
    NEGATIVE_BINOMIAL = "negative_binomial"
    NORMAL = "normal"
    LOGNORMAL = "lognormal"

    @property
    def spread(self) -> str | None:
        """The key that says how wide it is."""
        return {Noise.POISSON: None, Noise.NEGATIVE_BINOMIAL: "dispersion"}.get(self, "sd")

    @property
    def discrete(self) -> bool:
        return self in (Noise.POISSON, Noise.NEGATIVE_BINOMIAL)


@dataclass(frozen=True)
class Data:
    """The rows that have a value, in the order of time."""

    times: tuple[float, ...] = ()
    values: tuple[float, ...] = ()
    source: str = ""  # the file, if there was one
    lines: tuple[int, ...] = ()  # each row's line in it, or else its place in the list
    gaps: int = 0
    spacing: float | None = None  # the least, if there were gaps to count too
    start: date | None = None  # the date taken for t = 0, in a problem that gives none

    def place(self, row: int) -> str:
        line = self.lines[row] if self.lines else row + 1
        return f"row {line} of {self.source}" if self.source else f"item {line} of values"


def least_spacing(times: Iterable[float]) -> float | None:
    least = min((later - earlier for earlier, later in pairwise(sorted(set(times)))), default=None)
    return least and float(f"{least:.12g}")
