"""Draws from the posterior: by importance sampling or, where that fails its check, by emcee's ensemble."""

import logging
from dataclasses import dataclass, field

import numpy as np

from ocp.inference.minimise import Minimum
from ocp.inference.posterior import Posterior
from ocp.inference.samplers.importance import Mixture, Weighted, importance_sample, resampled
from ocp.inference.samplers.straightening import Straightening, straightening
from ocp.inference.tuning import SAMPLING
from ocp.model.symbolic.functions import Array
from ocp.runtime.endings import SolverError

_RESERVE = 400  # draws, which show a chance of 10% to within 3 points

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sample:
    draws: Array  # [draw, unknown], of equal weight
    reserve: Array  # others like them, on which a policy for the draws can be tested
    pool: Array  # the values that both were taken from, whose `weights` give more precise summaries
    weights: Array
    method: str
    effective: float
    evaluations: int
    checks: dict[str, float] = field(default_factory=dict)
    fault: str = ""  # why it is not to be trusted


@dataclass(frozen=True)
class _Target:
    """The posterior in straightened coordinates, in which both samplers work."""

    posterior: Posterior
    straightening: Straightening

    def log_density(self, straight: Array) -> Array:
        points, log_jacobians = self.straightening.backward(straight)
        found = self.posterior.log_density(points)
        return np.where(found == -np.inf, found, found + log_jacobians)

    def values(self, straight: Array) -> Array:
        return self.posterior.coordinates.values(self.straightening.backward(straight)[0])

    def around(self, minima: list[Minimum]) -> Mixture:
        centres, scales = [], []
        for each in minima:
            centre, slopes = self.straightening.forward(each.point)
            centres.append(centre)
            scales.append(self.posterior.covariance(each.local.curvature) * np.outer(slopes, slopes))
        return Mixture(np.ones(len(minima)) / len(minima), np.array(centres), np.array(scales))


def sample(
    posterior: Posterior, modes: list[Minimum], ridge: list[Minimum], count: int, random: np.random.Generator
) -> Sample:
    """`ridge` has points of the profiles, which show where a curved posterior reaches."""
    target = _Target(posterior, straightening(posterior, modes[0].point))
    first = target.around(modes)
    if ridge:
        first = first.joined(target.around(ridge), 0.5)
    wanted = max(SAMPLING.surplus * count, SAMPLING.least_effective)
    found = importance_sample(target.log_density, first, wanted + _RESERVE, random, posterior.clock.report)
    if not found.trusted or found.effective < wanted / SAMPLING.surplus:
        return _chains(target, found, modes[0], count, random)
    values = target.values(found.points)
    return Sample(
        *_divided(values, found.weights, found.effective, count, random),
        values,
        found.weights,
        "importance sampling",
        found.effective,
        found.evaluations,
        {"pareto_k": found.pareto_k},
        _lost(found.lost, found.evaluations),
    )


def _divided(
    pool: Array, weights: Array, effective: float, count: int, random: np.random.Generator
) -> tuple[Array, Array]:
    """The draws and the reserve. Each comes from a part of the pool of its own, so they share no value."""
    share = _RESERVE / (_RESERVE + SAMPLING.surplus * count)
    is_spare = random.permutation(len(pool)) < min(share, 0.75) * len(pool)
    counts = count, min(_RESERVE, round(effective * is_spare.mean()))
    draws, reserve = (
        pool[part][resampled(weights[part] / weights[part].sum(), size, random)]
        for part, size in zip((~is_spare, is_spare), counts, strict=True)
    )
    return draws, reserve


def _lost(lost: int, evaluations: int) -> str:
    if lost <= SAMPLING.most_lost * evaluations:
        return ""
    return f"the model could not be integrated for {lost / evaluations:.0%} of the values tried"


def _chains(
    target: _Target, earlier: Weighted, best: Minimum, count: int, random: np.random.Generator
) -> Sample:
    """Runs until the later two thirds of the chains pass their checks, or the evaluations are spent."""
    import emcee

    posterior, size, lost = target.posterior, len(best.point), 0
    walkers = max(SAMPLING.walkers, 4 * size)

    def log_density(points: Array) -> Array:
        nonlocal lost
        try:
            found = target.log_density(points)
        except (SolverError, KeyboardInterrupt):  # emcee would print it; the loop below raises it again
            return np.full(len(points), -np.inf)
        lost += int(np.isnan(found).sum())
        return np.where(np.isnan(found), -np.inf, found)

    if np.count_nonzero(earlier.weights) >= walkers:
        start = earlier.points[random.choice(len(earlier.points), walkers, replace=False, p=earlier.weights)]
    else:
        box = posterior.coordinates
        steps = target.around([best]).draw(walkers, random) / 10
        inside = (best.point + steps > box.lower) & (best.point + steps < box.upper)
        start = np.where(inside, steps, -steps)
    moves = [(emcee.moves.DEMove(sigma=0.3), 0.6), (emcee.moves.StretchMove(), 0.4)]
    sampler = emcee.EnsembleSampler(walkers, size, log_density, moves=moves, vectorize=True)
    state = emcee.State(start, random_state=np.random.RandomState(random.integers(2**32)).get_state())
    wanted, most = max(count, SAMPLING.least_effective), SAMPLING.chain_evaluations // walkers
    while True:
        more = max(sampler.iteration // 4, SAMPLING.least_chain)
        for _ in sampler.sample(state, iterations=more, skip_initial_state_check=True):
            posterior.clock.check()
        state = sampler.get_last_sample()
        chains = sampler.get_chain(discard=sampler.iteration // 3)
        times = np.nan_to_num(emcee.autocorr.integrated_time(chains, tol=0), nan=np.inf)
        memory, r_hat = max(float(times.max()), 1.0), split_r_hat(chains)
        effective = len(chains) * walkers / memory
        posterior.clock.report(f"Sampling by chains: {effective:,.0f} effective draws")
        _log.info("Chains of %d: %.0f effective, R-hat %.3f", sampler.iteration, effective, r_hat)
        mixed = r_hat <= SAMPLING.r_hat and len(chains) >= SAMPLING.chain_length * memory
        # The next stretch adds a quarter, and must not overrun the time limit.
        late = 1.35 * posterior.clock.elapsed > posterior.clock.seconds
        if (mixed and effective >= wanted) or sampler.iteration >= most or late:
            break
    evaluations = sampler.iteration * walkers
    fault = _lost(lost, evaluations)
    if not (mixed and effective >= wanted):
        fault = (
            f"the chains {'are too short' if mixed else 'have not mixed'}, with R-hat {r_hat:.2f} and "
            f"{effective:,.0f} effective draws{' within the time limit' if late else ''}; "
            f"{posterior.names[times.argmax()]} moves slowest"
        )
    pool = target.values(chains[:: max(int(memory / 4), 1)].reshape(-1, size))
    weights = np.ones(len(pool)) / len(pool)
    draws, reserve = _divided(pool, weights, effective, count, random)
    return Sample(
        draws,
        reserve,
        pool,
        weights,
        "emcee",
        effective,
        earlier.evaluations + evaluations,
        {"r_hat": r_hat},
        fault,
    )


def split_r_hat(chains: Array) -> float:
    """The largest over the unknowns, of chains given as [step, chain, unknown] (Gelman and Rubin)."""
    half = len(chains) // 2
    halves = np.concatenate([chains[:half], chains[-half:]], axis=1)
    within, between = halves.var(axis=0, ddof=1).mean(axis=0), halves.mean(axis=0).var(axis=0, ddof=1)
    return float(np.sqrt((half - 1) / half + between / within).max())
