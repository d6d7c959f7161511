"""The numbers of the regions problem, in which made-up regions share a daily supply of vaccine."""

from dataclasses import dataclass

import numpy as np

DAYS, WEEK, SUPPLY, MOST_RATE = 91, 7, 0.003, 0.02


def mixing(count: int) -> np.ndarray:
    """The regions lie on a ring. Each meets its neighbours, and those seven places away."""
    weights = {0: 0.9, 1: 0.04, -1: 0.04, 7: 0.01, -7: 0.01}
    return sum(weight * np.roll(np.eye(count), shift, axis=1) for shift, weight in weights.items())


@dataclass(frozen=True)
class Country:
    shares: np.ndarray
    transmission: np.ndarray  # the force of infection is this matrix times I
    start: np.ndarray  # S, E and I, one after another


def country(count: int) -> Country:
    k = np.arange(count)
    size = np.exp(np.sin(1.7 * k))
    shares = size / size.sum()
    beta = 0.2 * (1.5 + 0.4 * np.sin(2.3 * k + 1))
    seeds = 1e-3 * np.exp(1.5 * np.sin(0.9 * k + 2)) * shares
    return Country(shares, beta[:, None] * mixing(count) / shares, np.r_[0.9 * shares, seeds, seeds])
