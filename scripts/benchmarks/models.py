"""The two benchmark problems written by hand, for the peers and for scoring everyone's policy.

`rates(x, u, functions)` returns the derivatives and the running cost. The peers get every advantage: states
that only count are left out, the ICU kink is removed, and scales and guesses are set by hand.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class HandModel:
    rates: Callable[[Any, Any, Any], tuple[list[Any], Any]]
    start: list[float]
    scales: list[float]
    control: tuple[float, float]
    guess: float
    end: float  # for a free end time, a good guess
    cost_scale: float
    intervals: int


G_IR, G_IH = (0.15 * 0.83 + 0.85) / 7.5, 0.15 * 0.17 / 11
G_HR, G_HU, G_UR, CAP = 0.818 / 17.15, 0.182 / 2, 0.8 / 10.23, 2e-4


def siduhr(x: Any, delta: Any, functions: Any, in_bed: Any = None) -> tuple[list[Any], Any]:
    S, I, R, Rd, H, U = (x[index] for index in range(6))
    in_bed = U if in_bed is None else in_bed
    infections, deaths = (1 - delta) * 3.3 * (G_IR + G_IH) * S * I, 0.02 * in_bed + 2 * (U - in_bed)
    rates = [
        -infections,
        infections - (G_IR + G_IH) * I,
        G_IR * I,
        G_HR * H + G_UR * in_bed,
        G_IH * I - (G_HR + G_HU) * H,
        G_HU * H - G_UR * in_bed - deaths,
    ]
    return rates, 1e5 * deaths + (1 - (1 - delta) * (S + I + R) - Rd) ** 2 + (G_IH * I) ** 2


N, THRESHOLD = 7.6e6, math.exp(-1)


def seihrd(x: Any, beta: Any, functions: Any) -> tuple[list[Any], Any]:
    S, E, I, H = (x[index] for index in range(4))
    infections, share = beta * S * I / N, beta / 0.87
    rates = [-infections, infections - 0.192 * E, 0.192 * E - 0.217195 * I, 0.008 * I - 0.113 * H]
    health = 3500 * H + 1750 * H**2 / N + 7e6 * (0.000195 * I + 0.013 * H)
    return rates, 100 * (share - 1 - functions.log(share)) + health / N


MODELS = {
    "siduhr": HandModel(
        siduhr, [0.995, 0.005, 0, 0, 0, 0], [1, 0.02, 0.5, 0.02, 3e-4, CAP], (0, 1), 0.7, 700, 100, 175
    ),
    "seihrd": HandModel(
        seihrd, [7497705, 7044, 6221, 338], [N, 1e3, 1e3, 1e2], (1e-3, 0.87), 0.05, 120, 1e4, 30
    ),
}
