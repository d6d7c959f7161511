"""The objective and relative violation of a policy on standard input, by SciPy on the exact model.

A policy is `times` and a row of `controls` for each, joined by straight lines; a jump is two rows.
"""

import json
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from models import CAP, MODELS, THRESHOLD, siduhr
from regions import SUPPLY, country
from scipy.integrate import solve_ivp

Rates = Callable[[float, np.ndarray, np.ndarray], tuple[Any, float]]
SAMPLES = 30  # between two rows, at which the limits are checked


class Score(NamedTuple):
    objective: float
    violation: float


def pieces(rates: Rates, start: Sequence[float], policy: dict[str, Any]) -> Iterator[tuple[Any, Any]]:
    """The states, with the cost so far last, and the controls: sampled between each row and the next."""

    def derivative(t: float, x: np.ndarray, began: float, first: np.ndarray, slope: np.ndarray) -> np.ndarray:
        return np.append(*rates(t, x[:-1], first + (t - began) * slope))

    state = np.r_[start, 0.0]
    for times, (first, last) in zip(
        pairwise(policy["times"]), pairwise(np.array(policy["controls"])), strict=True
    ):
        if times[1] > times[0]:
            line = (times[0], first, (last - first) / (times[1] - times[0]))
            samples = np.linspace(*times, SAMPLES)
            course = solve_ivp(derivative, times, state, "DOP853", samples, args=line, rtol=1e-11, atol=1e-17)
            state = course.y[:, -1]
            yield course.y, np.linspace(first, last, SAMPLES).T


def small(name: str, policy: dict[str, Any]) -> Score:
    model = MODELS[name]

    def rates(t: float, x: np.ndarray, u: np.ndarray) -> tuple[Any, float]:
        return siduhr(t, x, u, math, min(x[5], CAP)) if name == "siduhr" else model.rates(t, x, u, math)

    states = np.hstack([states for states, _ in pieces(rates, model.start, policy)])
    used = [states[state].max() / cap for state, cap in model.caps.items()]
    used += [states[state, -1] / cap for state, cap in model.final_caps.items()]
    used += [states[1:4, -1].sum() / THRESHOLD] if name == "seihrd" else []
    return Score(states[-1, -1], max([1, *used]) - 1)


def regions(count: int, policy: dict[str, Any]) -> Score:
    model = country(count)

    def rates(t: float, x: np.ndarray, v: np.ndarray) -> tuple[Any, float]:
        S, E, I = x.reshape(3, count)
        infections = S * (model.transmission @ I)
        return [-infections - v * S, infections - 0.25 * E, 0.25 * E - 0.2 * I], infections.sum()

    demand = SUPPLY
    for states, controls in pieces(rates, model.start, policy):
        demand = max(demand, (controls * states[:count]).sum(axis=0).max())
    return Score(states[-1, -1], demand / SUPPLY - 1)


def score(name: str, policy: dict[str, Any]) -> Score:
    """`name` is a small model's, or `regions COUNT`."""
    return small(name, policy) if name in MODELS else regions(int(name.split()[1]), policy)


if __name__ == "__main__":
    found = score(sys.argv[1], json.load(sys.stdin))
    print(f"{found.objective:.7g} {found.violation:.1e}")
