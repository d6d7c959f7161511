"""The densities and quantiles of priors, and draws from them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ocp.model.symbolic.functions import Array
from ocp.problem.evidence import Family, Prior, Unknown


class Penalty(NamedTuple):
    """Minus a log density, less a constant; its derivative; and its curvature, never below zero."""

    value: Array
    slope: Array
    curvature: Array


def penalty(prior: Prior, x: Array) -> Penalty:
    """Of the density in the prior's own coordinate, with derivatives in x. A flat prior has none."""
    match prior.family:
        case Family.NORMAL:
            score = (x - prior.mean) / prior.sd
            return Penalty(score**2 / 2, score / prior.sd, 0 * x + prior.sd**-2)
        case Family.LOGNORMAL:
            score = (np.log(x) - prior.mean) / prior.sd
            return Penalty(score**2 / 2, score / (prior.sd * x), (prior.sd * x) ** -2)
        case Family.GAMMA:
            shape, rate = _shapes(prior)
            return Penalty(
                rate * x - (shape - 1) * np.log(x), rate - (shape - 1) / x, max(shape - 1, 0) / x**2
            )
        case Family.BETA:
            a, b = (shape - 1 for shape in _shapes(prior))
            curvature = max(a, 0) / x**2 + max(b, 0) / (1 - x) ** 2
            return Penalty(-a * np.log(x) - b * np.log1p(-x), b / (1 - x) - a / x, curvature)
    return Penalty(0 * x, 0 * x, 0 * x)


def log_density(prior: Prior, x: Array) -> Array:
    """In x itself, less a constant, for x within the prior's range."""
    power = {Family.LOG_UNIFORM: 1, Family.LOGNORMAL: 1, Family.INVERSE_ROOT: 1.5}.get(prior.family)
    return -penalty(prior, x).value - (power * np.log(x) if power else 0)


def quantiles(prior: Prior, shares: Array) -> Array:
    """The values below which these shares of the prior lie."""
    ends = np.array([prior.lower, prior.upper])

    def between(low: float, high: float) -> Array:
        return low + shares * (high - low)

    match prior.family:
        case Family.UNIFORM:
            found = between(*ends)
        case Family.LOG_UNIFORM:
            found = np.exp(between(*np.log(ends)))
        case Family.INVERSE_ROOT:
            found = between(*ends**-0.5) ** -2
        case Family.NORMAL:
            found = _normal_quantiles(prior, ends, shares)
        case Family.LOGNORMAL:
            with np.errstate(divide="ignore"):
                found = np.exp(_normal_quantiles(prior, np.log(ends), shares))
        case Family.GAMMA:
            shape, rate = _shapes(prior)
            found = special.gammaincinv(shape, between(*special.gammainc(shape, rate * ends))) / rate
        case Family.BETA:
            found = special.betaincinv(*_shapes(prior), between(*special.betainc(*_shapes(prior), ends)))
    return found.clip(*ends)


def draw(unknowns: Mapping[str, Unknown], count: int, seed: int | np.random.Generator) -> dict[str, Array]:
    """A Latin hypercube: each unknown has one value in each of `count` equally likely slices of its prior."""
    # SciPy 1.13 knows only `seed`, which later versions call `rng`.
    shares = stats.qmc.LatinHypercube(len(unknowns), seed=np.random.default_rng(seed)).random(count)
    return {name: quantiles(unknowns[name].prior, own) for name, own in zip(unknowns, shares.T, strict=True)}


def _shapes(prior: Prior) -> tuple[float, float]:
    """A gamma distribution's shape and rate, or a beta distribution's two shapes."""
    mean, variance = prior.mean, prior.sd**2
    if prior.family is Family.GAMMA:
        shapes = mean**2 / variance, mean / variance
    else:
        size = mean * (1 - mean) / variance - 1
        shapes = mean * size, (1 - mean) * size
    # A shape of 1 must be exactly that, or the density would be 0 or infinite at the end of its range.
    return float(f"{shapes[0]:.13g}"), float(f"{shapes[1]:.13g}")


def _normal_quantiles(prior: Prior, ends: Array, shares: Array) -> Array:
    return stats.truncnorm.ppf(shares, *(ends - prior.mean) / prior.sd, prior.mean, prior.sd)
