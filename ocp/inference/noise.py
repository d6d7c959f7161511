"""The distributions of an observation about the model's value. The lognormal has that as its median."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ocp.inference.tuning import NOISE, SAMPLING
from ocp.model.symbolic.functions import Array
from ocp.problem.evidence import Noise


class Score(NamedTuple):
    """The derivatives of each row's cost, and its Fisher information, in the mean and in the spread."""

    by_mean: Array
    by_spread: Array
    mean_information: Array
    spread_information: Array


def cost(noise: Noise, seen: Array, mean: Array, spread: Array) -> Array:
    """Minus the log density of each row, constants included."""
    if noise is Noise.NORMAL:
        return ((seen - mean) / spread) ** 2 / 2 + np.log(np.sqrt(2 * np.pi) * spread)
    mean = np.maximum(mean, NOISE.least_mean)
    if noise is Noise.LOGNORMAL:
        return cost(Noise.NORMAL, np.log(seen), np.log(mean), spread) + np.log(seen)
    if noise is Noise.POISSON:
        return mean - seen * np.log(mean) + special.gammaln(seen + 1)
    ways = np.log(seen + spread) + special.betaln(spread, seen + 1)
    return ways + spread * np.log1p(mean / spread) + seen * np.log1p(spread / mean)


def score(noise: Noise, seen: Array, mean: Array, spread: Array) -> Score:
    if noise is Noise.NORMAL:
        residual, precision = (seen - mean) / spread, spread**-2
        return Score(-residual / spread, (1 - residual**2) / spread, precision, 2 * precision)
    live, mean = mean > NOISE.least_mean, np.maximum(mean, NOISE.least_mean)
    if noise is Noise.LOGNORMAL:
        normal = score(Noise.NORMAL, np.log(seen), np.log(mean), spread)
        return normal._replace(
            by_mean=live * normal.by_mean / mean, mean_information=live * normal.mean_information / mean**2
        )
    if noise is Noise.POISSON:
        return Score(live * (1 - seen / mean), 0 * mean, live / mean, 0 * mean)
    precision = live * spread / (mean * (mean + spread))
    by_spread = special.digamma(spread) - special.digamma(seen + spread)
    by_spread += np.log1p(mean / spread) + (seen - mean) / (spread + mean)
    # The dispersion's information is an infinite series. This is a normal's of the same variance.
    return Score((mean - seen) * precision, by_spread, precision, (mean / spread / (mean + spread)) ** 2 / 2)


def sample(noise: Noise, mean: Array, spread: Array, random: np.random.Generator) -> Array:
    """An observation for each mean."""
    if noise is Noise.NORMAL:
        return mean + spread * random.standard_normal(mean.shape)
    mean = np.maximum(mean, 0)
    if noise is Noise.LOGNORMAL:
        return mean * np.exp(spread * random.standard_normal(mean.shape))
    if noise is Noise.NEGATIVE_BINOMIAL:
        mean = mean * random.gamma(spread, size=mean.shape) / spread
    huge = ~(mean < 1e15)  # past NumPy's Poisson, whose noise is then nothing
    return np.where(huge, mean, random.poisson(np.where(huge, 0, mean)))


def quantiles(
    noise: Noise, means: Array, spreads: Array, levels: Array, random: np.random.Generator
) -> Array:
    """[level, time] of a new observation, from means and spreads given as [draw, time].

    Each draw has its noise's quantile at every time, which keeps the bands smooth.
    """
    if len(means) == 1:
        return _quantile(noise, means, spreads, levels[:, None])
    chosen = np.arange(max(SAMPLING.replicates, len(means))) % len(means)
    shares = (random.permutation(len(chosen))[:, None] + 0.5) / len(chosen)

    def bands(means: Array, spreads: Array) -> Array:
        # A Poisson about a gamma, which is far quicker than its own quantile.
        if noise is Noise.NEGATIVE_BINOMIAL:
            spreads = spreads[:, :1] if (spreads == spreads[:, :1]).all() else spreads
            means = means * special.gammaincinv(spreads, shares) / spreads
        if noise.discrete:
            return np.quantile(sample(Noise.POISSON, means, spreads, random), levels, axis=0)
        return np.quantile(_quantile(noise, means, spreads, shares), levels, axis=0)

    parts = (
        slice(first, first + SAMPLING.most_times) for first in range(0, means.shape[1], SAMPLING.most_times)
    )
    return np.hstack([bands(means[chosen, part], spreads[chosen, part]) for part in parts])


def _quantile(noise: Noise, mean: Array, spread: Array, share: Array) -> Array:
    if noise is Noise.NORMAL:
        return mean + spread * special.ndtri(share)
    mean = np.maximum(mean, 0)
    if noise is Noise.LOGNORMAL:
        return mean * np.exp(spread * special.ndtri(share))
    # Bisection between 0 and Cantelli's bound.
    variance = mean + (mean**2 / spread if noise is Noise.NEGATIVE_BINOMIAL else 0)
    high = np.ceil(mean + np.sqrt(variance * share / (1 - share)))
    low = np.full(high.shape, -1.0)
    while (high - low > np.maximum(1, 1e-9 * high)).any():
        middle = np.ceil((low + high) / 2)
        enough = _below(noise, middle + 1, mean, spread) >= share
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high


def _below(noise: Noise, count: Array, mean: Array, spread: Array) -> Array:
    """The chance of a count less than this."""
    if noise is Noise.POISSON:
        return special.gammaincc(count, mean)
    return np.where(count > 0, special.betainc(spread, count, spread / (spread + mean)), 0)


def residuals(noise: Noise, seen: Array, mean: Array, spread: Array, random: np.random.Generator) -> Array:
    """Randomised quantile residuals (Dunn and Smyth 1996): standard normal if the model is right."""
    if noise is Noise.NORMAL:
        return (seen - mean) / spread
    mean = np.maximum(mean, NOISE.least_mean)
    if noise is Noise.LOGNORMAL:
        return np.log(seen / mean) / spread
    low, high = _below(noise, seen, mean, spread), _below(noise, seen + 1, mean, spread)
    return special.ndtri((low + random.random(len(seen)) * (high - low)).clip(1e-15, 1 - 1e-15))
