"""The search for the posterior's highest mode, from the guess and from starts of its own."""

import logging
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import optimize

from ocp.inference import priors
from ocp.inference.minimise import Minimum, minimise
from ocp.inference.posterior import Posterior
from ocp.inference.tuning import SEARCH
from ocp.model.symbolic.functions import Array
from ocp.simulation.cvodes import SimulationError

_NUDGE = 1e-7  # keeps an event off the edge of a step, where the cost has a kink

_log = logging.getLogger(__name__)


def search(posterior: Posterior, random: np.random.Generator, found: list[Minimum]) -> None:
    """Adds each start's minimum to `found`, which so keeps them if time runs out."""
    least = np.clip(len(posterior.definition.evidence.unknowns) + 2, *SEARCH.least_starts)
    for count, start in enumerate(_starts(posterior, random, found), 1):
        posterior.clock.report(f"Fitting from start {count}")
        with suppress(SimulationError):
            # The data's rough shape may mislead, so the guess is also taken as it is.
            near = start if count == 2 else _approach(posterior, start)
            found.append(minimum := descend(posterior, near, SEARCH.start_gain))
            _log.info("Start %d: cost %.6f, converged: %s", count, minimum.cost, minimum.converged)
        if count >= SEARCH.most_starts or (count >= least and _settled(found)):
            return


def descend(posterior: Posterior, start: Array, gain: float = SEARCH.gain) -> Minimum:
    """The nearest minimum of the cost."""
    box = posterior.coordinates
    start = start + _NUDGE * np.cos(np.arange(len(start)))
    return minimise(posterior.cost, start, box.lower, box.upper, gain, SEARCH.iterations)


def settle(posterior: Posterior, minimum: Minimum) -> Minimum:
    """A minimum on a kink, as where an event falls on a row's time, has no zero gradient to show for it.
    Nelder and Mead's simplex needs none."""
    if minimum.converged:
        return minimum

    def cost(point: Array) -> float:
        try:
            return posterior.cost(point).cost
        except SimulationError:
            return np.inf

    box, point = posterior.coordinates, minimum.point
    axes = np.linalg.cholesky(posterior.covariance(minimum.local.curvature)).T / 2
    options = {
        "initial_simplex": np.vstack([point, point + axes]),
        "fatol": SEARCH.stalled_gain / 10,
        "xatol": np.inf,
        "maxfev": SEARCH.simplex_evaluations * len(point),
        "adaptive": len(point) > 2,
    }
    found = optimize.minimize(
        cost, point, method="Nelder-Mead", bounds=optimize.Bounds(box.lower, box.upper), options=options
    )
    _log.info("Simplex: cost %.6f after %d evaluations", found.fun, found.nfev)
    return Minimum(found.x, posterior.cost(found.x), bool(found.success))


def distinct(posterior: Posterior, found: list[Minimum]) -> list[Minimum]:
    """The best, and the converged ones that come near its cost but lie apart from it and from each other."""
    kept: list[Minimum] = []
    for each in sorted(found, key=lambda each: each.cost):
        gaps = [(each.point - other.point, other.local.curvature) for other in kept]
        apart = all(gap @ curvature @ gap > 1 for gap, curvature in gaps)
        if not kept or (apart and each.converged and each.cost < kept[0].cost + SEARCH.rival_cost):
            kept.append(each)
    return kept


def times_reached(found: list[Minimum], cost: float) -> int:
    return sum(each.cost < cost + SEARCH.same_cost for each in found)


def _settled(found: list[Minimum]) -> bool:
    """Starts that disagree show that there are several minima, and then it takes more to trust the best."""
    reached = times_reached(found, min((each.cost for each in found), default=0))
    return reached == len(found) >= SEARCH.confirmations or reached >= 2 * SEARCH.confirmations


def _approach(posterior: Posterior, start: Array) -> Array:
    box = posterior.coordinates
    start = start + _NUDGE * np.cos(np.arange(len(start)))
    return minimise(
        posterior.misfit, start, box.lower, box.upper, SEARCH.rough_gain, SEARCH.rough_iterations
    ).point


def _starts(posterior: Posterior, random: np.random.Generator, found: list[Minimum]) -> Iterator[Array]:
    """The guess twice, then candidates from the priors and from around the guess: by turns the nearest to the
    data, and among the nearer half the farthest from all that has been tried or `found`."""
    box = posterior.coordinates
    yield from (box.guess, box.guess)
    own = np.array([unknown.parameter is not None for unknown in posterior.unknowns.values()])
    count = max(min(SEARCH.candidates * int(own.sum()), SEARCH.most_candidates) // 2, SEARCH.most_starts)
    drawn = box.point(np.column_stack(list(priors.draw(posterior.unknowns, count, random).values())))
    scatter = np.minimum(SEARCH.scatter, 2 * box.prior_sd) * random.standard_normal(drawn.shape)
    candidates = np.where(own, np.vstack([drawn, box.guess + scatter]), box.guess).clip(box.lower, box.upper)
    misfits = posterior.misfits(candidates)
    ranked, tried = list(candidates[np.argsort(misfits)[: np.isfinite(misfits).sum()]]), [box.guess]
    while ranked:
        choice = 0
        if len(tried) % 2 == 0:
            known = np.array([*tried, *(each.point for each in found)])
            gaps = (np.array(ranked[: len(ranked) // 2 + 1])[:, None] - known) * own / box.prior_sd
            choice = int(np.linalg.norm(gaps, axis=2).min(axis=1).argmax())
        tried.append(ranked.pop(choice))
        yield tried[-1]
