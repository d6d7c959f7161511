"""Adaptive multiple importance sampling (Cornuet et al. 2012) from mixtures of Student's t, with the
Pareto-smoothed weights and the diagnostic of Vehtari et al. (2024)."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ocp.inference.tuning import SAMPLING
from ocp.model.symbolic.functions import Array

_EM_ROUNDS = 12
_MOST_FITTED = 4000  # points to which a mixture is fitted

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Mixture:
    shares: Array
    centres: Array
    scales: Array  # each component's scale matrix

    @property
    def _freedom(self) -> float:
        return SAMPLING.degrees_of_freedom + self.centres.shape[1] / 2

    def draw(self, count: int, random: np.random.Generator) -> Array:
        points = []
        for centre, scale, size in zip(
            self.centres, self.scales, random.multinomial(count, self.shares), strict=True
        ):
            normal = random.standard_normal((size, len(centre))) @ np.linalg.cholesky(scale).T
            points.append(
                centre + normal / np.sqrt(random.chisquare(self._freedom, (size, 1)) / self._freedom)
            )
        return np.vstack(points)

    def log_parts(self, points: Array) -> Array:
        """[component, point]: its share times its density, less a constant that all mixtures have."""
        parts = []
        for share, centre, root in zip(
            self.shares, self.centres, np.linalg.cholesky(self.scales), strict=True
        ):
            squares = (((points - centre) @ np.linalg.inv(root).T) ** 2).sum(axis=1)
            tail = (self._freedom + len(centre)) / 2 * np.log1p(squares / self._freedom)
            parts.append(np.log(share) - np.log(np.diag(root)).sum() - tail)
        return np.array(parts)

    def log_density(self, points: Array) -> Array:
        return np.logaddexp.reduce(self.log_parts(points))

    def joined(self, other: "Mixture", share: float) -> "Mixture":
        shares = np.r_[(1 - share) * self.shares, share * other.shares]
        return Mixture(
            shares, np.vstack([self.centres, other.centres]), np.vstack([self.scales, other.scales])
        )


class Weighted(NamedTuple):
    points: Array
    weights: Array  # they sum to 1
    pareto_k: float
    evaluations: int
    lost: int  # points at which the density could not be had

    @property
    def effective(self) -> float:
        return _effective(self.weights)

    @property
    def trusted(self) -> bool:
        """Few points need a lighter tail."""
        return self.pareto_k <= min(SAMPLING.pareto_k, 1 - 1 / math.log10(max(len(self.points), 2)))


def importance_sample(
    log_density: Callable[[Array], Array],
    first: Mixture,
    wanted: float,
    random: np.random.Generator,
    report: Callable[[str], None],
) -> Weighted:
    """Goes on until the `wanted` effective size is reached with weights that pass their check, or is plainly
    out of reach. Each round's proposal is fitted to all the points so far."""
    size = first.centres.shape[1]
    batch = int(min(SAMPLING.batch, wanted)) + SAMPLING.batch_per_unknown * size
    proposal, count, drawn, evaluations, lost = first, batch, 0, 0, 0
    rounds: list[tuple[Mixture, int]] = []
    points, targets, proposed = np.zeros((0, size)), np.zeros(0), np.zeros(0)
    while True:
        new = proposal.draw(count, random)
        found = log_density(new)
        drawn, evaluations = drawn + count, evaluations + int((found != -np.inf).sum())
        lost += int(np.isnan(found).sum())
        new, found = new[np.isfinite(found)], found[np.isfinite(found)]
        rounds.append((proposal, count))
        # Every point is weighed as a draw from all the rounds' proposals together.
        parts = [np.log(number) + each.log_density(new) for each, number in rounds]
        earlier = np.logaddexp(proposed, np.log(count) + proposal.log_density(points))
        proposed = np.r_[earlier, np.logaddexp.reduce(parts)]
        points, targets = np.vstack([points, new]), np.r_[targets, found]
        if len(points) <= 10 * size:
            if len(rounds) >= SAMPLING.most_rounds:
                return Weighted(points, np.ones(len(points)) / len(points), np.inf, evaluations, lost)
            count *= 2 if len(rounds) < SAMPLING.trial_rounds / 2 else 1
            continue
        weights, pareto_k = pareto_smoothed(targets - proposed)
        sample = Weighted(points, weights, pareto_k, evaluations, lost)
        fresh = _effective(softmax(found - parts[-1])) if len(found) else 1.0
        efficiency = fresh / max(len(found), batch / 2)
        report(f"Sampling: {sample.effective:,.0f} effective draws")
        figures = len(rounds), len(points), sample.effective, pareto_k
        _log.info("Round %d: %d points, %.0f effective, Pareto k %.2f", *figures)
        poor = sample.effective < SAMPLING.least_efficiency * len(points)
        hopeless = poor and len(rounds) >= SAMPLING.trial_rounds
        budget = SAMPLING.most_evaluations * max(wanted, SAMPLING.batch)
        spent = len(rounds) >= SAMPLING.most_rounds or evaluations > budget
        if (sample.effective >= wanted and sample.trusted) or hopeless or spent:
            return sample
        several = efficiency < SAMPLING.good_efficiency or len(proposal.shares) > len(first.shares) + 1
        fitted = _fitted(points, targets - proposed, several, random)
        proposal = fitted.joined(first, SAMPLING.defensive_share)
        most = max(len(points) // 2, 2 * batch)  # so that the proposal goes on learning
        needed = np.clip(SAMPLING.margin * (wanted - sample.effective) / efficiency, batch, most)
        count = int(needed * min(count / max(len(found), 1), 10))  # points outside the priors cost nothing


def pareto_smoothed(log_weights: Array) -> tuple[Array, float]:
    """The weights with the largest replaced by a fitted Pareto tail, and its shape k."""
    weights = np.exp(log_weights - log_weights.max())
    order = np.argsort(weights)
    count = math.ceil(min(len(weights) / 5, 3 * math.sqrt(len(weights))))
    cutoff, tail = weights[order[-count - 1]], order[-count:]
    excess = weights[tail] - cutoff
    quartile = excess[int(count / 4 + 0.5) - 1]
    if not quartile > 1e-200:
        return weights / weights.sum(), np.inf
    # Zhang and Stephens's (2009) estimate, and then a weak prior at k = 0.5.
    grid = 30 + int(math.sqrt(count))
    rates = (1 - np.sqrt(grid / (np.arange(grid) + 0.5))) / (3 * quartile) + 1 / excess[-1]
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    rate = rates @ softmax(count * (np.log(-rates / shapes) - shapes - 1))
    shape = np.log1p(-rate * excess).mean()
    scale, shape = -shape / rate, (count * shape + 5) / (count + 10)
    levels = (np.arange(count) + 0.5) / count
    weights[tail] = np.minimum(cutoff + scale * np.expm1(-shape * np.log1p(-levels)) / shape, 1)
    return weights / weights.sum(), float(shape)


def resampled(weights: Array, count: int, random: np.random.Generator) -> Array:
    """Positions by systematic resampling, which repeats as few as it can, in random order."""
    marks = (np.arange(count) + random.random()) / count
    return random.permutation(np.searchsorted(np.cumsum(weights), marks).clip(0, len(weights) - 1))


def _effective(weights: Array) -> float:
    return float(1 / (weights @ weights)) if len(weights) else 0.0


def _fitted(points: Array, log_weights: Array, several: bool, random: np.random.Generator) -> Mixture:
    """By expectation and maximisation. While a few weights dominate, they are tempered."""
    size = points.shape[1]
    enough = min(20 + 8 * size, len(points) / 3)
    while _effective(weights := softmax(log_weights)) < enough:
        log_weights = log_weights * 0.8
    effective = _effective(weights)
    kept, repeats = np.unique(resampled(weights, _MOST_FITTED, random), return_counts=True)
    points, weights = points[kept], repeats / _MOST_FITTED
    whole = np.atleast_2d(np.cov(points.T, aweights=weights, ddof=0))
    whole += 1e-12 * np.diag(np.diag(whole))
    count = int(np.clip(effective / (2 * enough), 1, SAMPLING.most_components)) if several else 1
    if count == 1:
        return Mixture(np.ones(1), (weights @ points)[None], whole[None])
    centres = points[random.choice(len(points), count, replace=False, p=weights)]
    mixture = Mixture(np.ones(count) / count, centres, np.array([whole] * count))
    for _ in range(_EM_ROUNDS):
        parts = mixture.log_parts(points)
        members = weights * np.exp(parts - np.logaddexp.reduce(parts))
        members = members[members.sum(axis=1) * effective > size + 2]
        shares = members.sum(axis=1)
        own = np.array([np.atleast_2d(np.cov(points.T, aweights=each, ddof=0)) for each in members])
        # A component with few points leans on the others' shape.
        trust = (1 / (1 + size / (shares * effective)))[:, None, None]
        pooled = np.tensordot(shares / shares.sum(), own, 1) + 1e-6 * whole
        mixture = Mixture(
            shares / shares.sum(), members @ points / shares[:, None], trust * own + (1 - trust) * pooled
        )
    return mixture
