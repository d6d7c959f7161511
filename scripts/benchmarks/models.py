"""The small problems written by hand, for the peers and for scoring everyone's policy.

`rates(t, x, u, functions)` returns the derivatives and the running cost. The peers get every advantage:
states that only count are left out, the ICU kink is removed, and scales and guesses are set by hand.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class HandModel:
    rates: Callable[[Any, Any, Any, Any], tuple[list[Any], Any]]
    start: list[float]
    scales: list[float]
    bounds: list[tuple[float, float]]  # of each control
    guess: float  # for every control; the states are guessed to stay at their start
    end: float  # for a free end time, a good guess
    cost_scale: float
    intervals: int
    caps: dict[int, float] = field(default_factory=dict)  # on states, by position, at every instant
    final_caps: dict[int, float] = field(default_factory=dict)
    periods: int | None = None  # over which the controls are held


G_IR, G_IH = (0.15 * 0.83 + 0.85) / 7.5, 0.15 * 0.17 / 11
G_HR, G_HU, G_UR, CAP = 0.818 / 17.15, 0.182 / 2, 0.8 / 10.23, 2e-4


def siduhr(t: Any, x: Any, u: Any, functions: Any, in_bed: Any = None) -> tuple[list[Any], Any]:
    S, I, R, Rd, H, U = (x[index] for index in range(6))
    delta, in_bed = u[0], U if in_bed is None else in_bed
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


def seihrd(t: Any, x: Any, u: Any, functions: Any) -> tuple[list[Any], Any]:
    S, E, I, H = (x[index] for index in range(4))
    infections, share = u[0] * S * I / N, u[0] / 0.87
    rates = [-infections, infections - 0.192 * E, 0.192 * E - 0.217195 * I, 0.008 * I - 0.113 * H]
    health = 3500 * H + 1750 * H**2 / N + 7e6 * (0.000195 * I + 0.013 * H)
    return rates, 100 * (share - 1 - functions.log(share)) + health / N


def malaria(t: Any, x: Any, u: Any, functions: Any) -> tuple[list[Any], Any]:
    Sh, Eh, Ih, Rh, Sv, Ev, Iv = (x[index] for index in range(7))
    bites, mu_h, mu_v = (1 - u[0]) * 0.4 / (Sh + Eh + Ih + Rh), 1 / (60 * 365), 1 / 15 + 0.25 * u[2]
    people, mosquitoes, cures = bites * 0.2 * Iv * Sh, bites * 0.09 * Ih * Sv, (0.005 + 0.2 * u[1]) * Ih
    rates = [
        0.5 - people + Rh / 730 - mu_h * Sh,
        people - (1 / 17 + mu_h) * Eh,
        Eh / 17 - cures - (mu_h + 0.001) * Ih,
        cures - (1 / 730 + mu_h) * Rh,
        3000 - mosquitoes - mu_v * Sv,
        mosquitoes - (1 / 18 + mu_v) * Ev,
        Ev / 18 - mu_v * Iv,
    ]
    effort = 1000 * u[0] ** 2 + 1500 * u[1] ** 2 + 2500 * u[2] ** 2
    return rates, 10 * Eh + 20 * Ih + 0.1 * (Sv + Ev + Iv) + effort


def budget(t: Any, x: Any, u: Any, functions: Any) -> tuple[list[Any], Any]:
    """The states are S, -log(I) and the budget spent. With I itself, IPOPT fails from the plain guess."""
    spread = (1 - u[0]) * 0.3 * x[0]
    infections = spread * functions.exp(-x[1])
    return [-infections, 0.1 - spread, u[0]], infections


def singular(t: Any, x: Any, u: Any, functions: Any) -> tuple[list[Any], Any]:
    I = x[0]
    return [(1 - u[0]) * 0.25 * (1 - I) * I - 0.1 * I], 10 * I**2 + u[0]


def tuberculosis(t: Any, x: Any, u: Any, functions: Any) -> tuple[list[Any], Any]:
    S, L1, I1, L2, I2 = (x[index] for index in range(5))
    T, mu = 30000 - S - L1 - I1 - L2 - I2, 0.0143
    typical, resistant, lapses = 13 * I1 / 30000, 0.029 * I2 / 30000, (1 - u[1]) * I1
    rates = [
        mu * 30000 - (typical + resistant + mu) * S,
        typical * (S + T) + 0.4 * lapses - (mu + 0.5 + 2 * u[0] + resistant) * L1,
        0.5 * L1 - (mu + 1) * I1,
        0.1 * lapses + resistant * (S + L1 + T) - (mu + 1) * L2,
        L2 - mu * I2,
    ]
    return rates, L2 + I2 + 25 * u[0] ** 2 + 250 * u[1] ** 2


def seasonal(t: Any, x: Any, u: Any, functions: Any) -> tuple[list[Any], Any]:
    S, E, I = (x[index] for index in range(3))
    infections = 0.4 * (1 + 0.25 * functions.cos(2 * math.pi * t / 365)) * S * (I + 1e-4)
    rates = [(1 - S - E - I) / 365 - infections - u[0] * S, infections - E / 3, E / 3 - I / 5]
    return rates, I + 500 * u[0] ** 2


def held(t: Any, x: Any, u: Any, functions: Any) -> tuple[list[Any], Any]:
    infections = (1 - u[0]) * 0.5 * x[0] * x[1]
    return [-infections, infections - 0.25 * x[1]], u[0] ** 2


# The intervals of all but the first two are those that meshes.py finds.
MODELS = {
    "siduhr": HandModel(
        siduhr,
        start=[0.995, 0.005, 0, 0, 0, 0],
        scales=[1, 0.02, 0.5, 0.02, 3e-4, CAP],
        bounds=[(0, 1)],
        guess=0.7,
        end=700,
        cost_scale=100,
        intervals=175,
        caps={5: CAP},
    ),
    "seihrd": HandModel(
        seihrd,
        start=[7497705, 7044, 6221, 338],
        scales=[N, 1e3, 1e3, 1e2],
        bounds=[(1e-3, 0.87)],
        guess=0.05,
        end=120,
        cost_scale=1e4,
        intervals=30,
    ),
    "malaria": HandModel(
        malaria,
        start=[9000, 500, 300, 200, 40000, 2000, 1000],
        scales=[1e4, 500, 300, 1e3, 4e4, 2e3, 1e3],
        bounds=[(0, 0.9), (0, 1), (0, 1)],
        guess=0.5,
        end=140,
        cost_scale=1e5,
        intervals=80,
    ),
    "budget": HandModel(
        budget,
        start=[0.999, -math.log(0.001), 0],
        scales=[1, 5, 20],
        bounds=[(0, 0.6)],
        guess=0.1,
        end=200,
        cost_scale=1,
        intervals=160,
        final_caps={2: 20},
    ),
    "singular": HandModel(
        singular,
        start=[0.1],
        scales=[0.1],
        bounds=[(0, 0.9)],
        guess=0.5,
        end=120,
        cost_scale=100,
        intervals=20,
    ),
    "tuberculosis": HandModel(
        tuberculosis,
        start=[19000, 9000, 1000, 500, 250],
        scales=[1e4, 1e4, 1e3, 500, 1e3],
        bounds=[(0.05, 0.95)] * 2,
        guess=0.5,
        end=5,
        cost_scale=5e3,
        intervals=40,
    ),
    "seasonal": HandModel(
        seasonal,
        start=[0.55, 0.002, 0.003],
        scales=[1, 0.005, 0.005],
        bounds=[(0, 0.01)],
        guess=0.002,
        end=1095,
        cost_scale=5,
        intervals=160,
    ),
    "held": HandModel(
        held,
        start=[0.99, 0.01],
        scales=[1, 0.05],
        bounds=[(0, 0.8)],
        guess=0.3,
        end=140,
        cost_scale=5,
        intervals=80,
        caps={1: 0.05},
        periods=10,
    ),
}
