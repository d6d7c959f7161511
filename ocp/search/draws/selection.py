"""Which draws stand for all of them, and which may break the limits.

The weights are an empirical quadrature: a few draws, with positive weights, whose mean course and mean
gradient are those of all. Draws are let go greedily, by what their constraints cost, as in sampling and
discarding (Campi and Garatti 2011).
"""

import logging
import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ocp.model.symbolic.functions import Array
from ocp.search.candidate import Candidate
from ocp.search.draws.gradients import slopes_of
from ocp.search.draws.tuning import DRAWS
from ocp.search.request import Request
from ocp.simulation.draws.outcomes import Outcomes
from ocp.simulation.draws.tuning import SIMULATION
from ocp.transforms.copies import reached
from ocp.transforms.nodes import uses_any

log = logging.getLogger(__name__)


class Stage(IntEnum):
    COARSE = 0
    REFINED = 1  # which shows the draws that bind, before a mesh is found that suits them all
    FINAL = 2


@dataclass(frozen=True)
class Selection:
    chosen: list[int]
    weights: list[float]
    exempt: frozenset[int]  # among all draws

    @property
    def bound(self) -> list[int]:
        return [draw for draw in self.chosen if draw not in self.exempt]

    def __str__(self) -> str:
        return ", ".join(
            f"{draw + 1}{' (exempt)' if draw in self.exempt else ''} at {weight:.3f}"
            for draw, weight in zip(self.chosen, self.weights, strict=True)
        )


class Selector:
    """Chooses the draws of each round on the way to one optimum, from what the earlier ones showed."""

    def __init__(self, request: Request) -> None:
        self._request, self._draws = request, request.draws
        definition = request.draws.definition
        self._costs_vary = uses_any(definition.costs.values(), reached(definition, request.draws.varied))
        self._random = np.random.default_rng(0)
        self._slopes = np.zeros((len(request.draws), 0))  # [draw, direction], near the optimum
        self._checked: tuple[float, float] | None = None  # the last verified score, and its gradient's error
        self._dropped: set[int] = set()

    def exempt(self, found: Candidate) -> frozenset[int]:
        if found.outcomes is None:
            return frozenset()
        return _exempted(found.outcomes, self._request.allowance, _prices(found, found.outcomes))

    def first(self, found: Candidate) -> Selection:
        exempt, needed = self.exempt(found), []
        if found.outcomes is not None:
            needed = _outstanding(found.outcomes, [], exempt, DRAWS.first_gap, DRAWS.first_copies - 1)
        return self._weighted(needed, exempt, found.outcomes, 0.0, DRAWS.first_copies)

    def near(self, found: Candidate) -> Selection:
        """For a final round at once, since the policy is the optimum of nearly the same draws."""
        assert found.outcomes is not None
        exempt = self.exempt(found)
        needed = _outstanding(found.outcomes, [], exempt, DRAWS.gap / 2, len(self._draws))
        return self.following(found, Selection(needed, [], exempt), exempt, Stage.FINAL)

    def is_far(self, found: Candidate, last: Selection) -> bool:
        assert found.outcomes is not None
        return bool(_outstanding(found.outcomes, last.bound, last.exempt, DRAWS.rough_gap, 1))

    def following(self, found: Candidate, last: Selection, exempt: frozenset[int], stage: Stage) -> Selection:
        """A draw that holds no limit makes way for a better one, but only once, so that the rounds end."""
        outcomes, is_coarse, is_final = found.outcomes, stage is Stage.COARSE, stage is Stage.FINAL
        assert outcomes is not None
        bound = [draw for draw in last.bound if draw not in exempt]
        nearest = _prospects(outcomes, exempt).max(axis=1, initial=-np.inf)
        # On levels, a draw may be far from its limit and still rule out the next level down.
        idle = set() if found.relaxation else {draw for draw in bound if nearest[draw] < -DRAWS.near}
        needed = [draw for draw in bound if draw not in idle - self._dropped]
        gap, most = (DRAWS.first_gap, DRAWS.first_added) if is_coarse else (DRAWS.gap, DRAWS.most_added)
        needed += _outstanding(outcomes, needed, exempt, gap / 2 if is_final else gap, most)
        if found.is_optimal and is_final:
            # These may pass the limit by less than the gap.
            broken = [draw for draw in np.argsort(-nearest).tolist() if outcomes.broken[draw]]
            needed += [draw for draw in broken if draw not in {*exempt, *needed}][: DRAWS.first_added]
        if not (is_coarse or self._slopes.size or self.is_exact(last)):
            self._probe(found)
        error = DRAWS.fitted_share * math.sqrt(self._request.tolerance)
        most = len(needed) + (DRAWS.first_copies if is_coarse else DRAWS.most_weighted)
        selection = self._weighted(needed, exempt, outcomes, error, most)
        self._dropped |= idle - set(selection.chosen)
        return selection

    def is_exact(self, selection: Selection) -> bool:
        """Whether its weighted cost is the mean of all, whatever the policy."""
        is_whole = len(selection.weights) == len(self._draws)
        return not self._costs_vary or (
            is_whole and np.allclose(selection.weights, self._draws.shares[selection.chosen])
        )

    def gap(self, found: Candidate, selection: Selection) -> tuple[float, bool]:
        """By what share the mean of all draws may lie above its least, at the selection's optimum; and
        whether other weights might narrow that.

        It goes as the square of the gradient's error, which is measured in new directions each time.
        """
        if self.is_exact(selection):
            return 0.0, False
        error = gap = float(
            np.mean((np.array(selection.weights) @ self._probe(found)[selection.chosen]) ** 2)
        )
        before, self._checked = self._checked, (found.score, error)
        if before is not None and error < before[1] / 2:
            gain = abs(before[0] - found.score) / abs(found.score or 1)
            gap = (gain + self._request.tolerance / 2) * error / (before[1] - error)
        log.info("The mean of all the draws may lie %.1e above its least", gap)
        has_room = int(np.count_nonzero(selection.weights)) < DRAWS.most_weighted
        return gap, before is None or error < before[1] / 2 or has_room

    def _probe(self, found: Candidate) -> Array:
        assert found.policy is not None and found.outcomes is not None
        slopes = slopes_of(self._request, found.policy, found.outcomes, self._random)
        self._slopes = np.c_[self._slopes, slopes]
        return slopes

    def _weighted(
        self, needed: list[int], exempt: frozenset[int], outcomes: Outcomes | None, error: float, most: int
    ) -> Selection:
        """The needed draws, and as many more as it takes to reach the error, up to `most` in all. Few get a
        weight, since the copy of a draw without one is smaller."""
        count, found = len(self._draws), {}
        if count > DRAWS.few and outcomes is not None:
            table = np.c_[_features(outcomes) * DRAWS.course_weight, self._slopes]
            found = _quadrature(table, needed, error, most)
        if not found or len(found) >= count - 1:
            found = dict(enumerate(self._draws.shares.tolist()))
        chosen = list(dict.fromkeys([*found, *needed]))
        if len(chosen) > DRAWS.nearly_all * count:
            chosen += [draw for draw in range(count) if draw not in {*chosen, *exempt}]
        weights = np.array([found.get(draw, 0.0) for draw in chosen])
        # The exempt come last, so that the equations depend only on how many there are of each kind.
        order = np.argsort([draw in exempt for draw in chosen], kind="stable")
        return Selection([chosen[place] for place in order], weights[order].tolist(), exempt)


def _features(outcomes: Outcomes) -> Array:
    """[draw, feature]: the variables at a few times, what the cost gains between those, and the objective.
    Each is a difference from the mean of all draws, as a share of its variable's size."""
    courses = outcomes.courses[:, :: SIMULATION.cells // DRAWS.fitted_times].astype(float)
    courses[:, :, -1] = np.diff(courses[:, :, -1], prepend=0)
    courses[~np.isfinite(courses)] = 0
    # A variable is measured against its largest value in any draw, so that one which only matters through its
    # cost does not count twice; and the cost against its mean.
    sizes = np.r_[np.abs(courses[..., :-1]).max(axis=(0, 1)), np.abs(courses[..., -1]).mean(axis=0).max()]
    scaled = courses / sizes.clip(1e-300)
    objectives = np.nan_to_num(outcomes.objectives, posinf=0, neginf=0)
    table = np.c_[scaled.reshape(len(scaled), -1), objectives / (np.abs(objectives).mean() or 1)]
    return table - table.mean(axis=0)


def _quadrature(table: Array, needed: list[int], error: float, most: int) -> dict[int, float]:
    """Weights by draw: add the draw that helps most, fit all weights anew, and repeat."""
    from scipy.optimize import nnls

    is_needed = np.isin(np.arange(len(table)), needed)
    support = [int(np.linalg.norm(table, axis=1).argmin())]
    for _ in range(3 * DRAWS.most_weighted):
        system = np.vstack([table[support].T, np.ones(len(support))])
        weights = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(support))[0]
        found = {
            draw: weight / weights.sum() for draw, weight in zip(support, weights, strict=True) if weight
        }
        support = list(found)
        residual = np.array(list(found.values())) @ table[support]
        if np.abs(residual).max() <= error or len(support) >= DRAWS.most_weighted:
            break
        # Directions that the others span are free.
        basis = np.linalg.qr((table[support] - residual).T)[0][:, : len(support) - 1]
        steps = (table - residual) - (table - residual) @ basis @ basis.T
        gains = -(steps @ residual) / np.linalg.norm(steps, axis=1).clip(np.linalg.norm(residual))
        handicap = DRAWS.new_copy_handicap if len({*support, *needed}) < most else 0.0
        gains = np.where(is_needed, gains, gains * handicap)
        gains[support] = 0
        if not gains.max() > 0:
            break
        support.append(int(gains.argmax()))
    return found


def _prospects(outcomes: Outcomes, exempt: frozenset[int]) -> Array:
    """The margins as they will be once the policy has used the room that the exempt draws leave."""
    margins = np.nan_to_num(outcomes.margins, nan=-np.inf)
    if not exempt:
        return margins
    highest, kept = margins.max(axis=0).clip(None, 0), np.delete(margins, list(exempt), axis=0).max(axis=0)
    return margins + np.nan_to_num(highest - kept, posinf=0).clip(0)


def _outstanding(
    outcomes: Outcomes, bound: list[int], exempt: frozenset[int], gap: float, most: int
) -> list[int]:
    """Draws that stand out from the bound ones near a limit: the one that does most, then the one that does
    most from all of those, and so on. One that cannot be simulated, or overdraws a compartment, comes first.

    It need not pass the limit yet: a policy for the bound draws alone would use the room between them.
    """
    margins = _prospects(outcomes, exempt)
    free = np.ones(len(margins), dtype=bool)
    free[[*bound, *exempt]] = False
    found = np.flatnonzero(free & (outcomes.negative != 0))[:1].tolist()
    while margins.size and len(found) < most:
        level = margins[[*bound, *found]].max(axis=0, initial=-DRAWS.near)
        beyond = np.where(free, (margins - level).max(axis=1), -np.inf)
        if not beyond.max() > gap:
            break
        found.append(int(beyond.argmax()))
    return found


def _exempted(outcomes: Outcomes, count: int, prices: Array) -> frozenset[int]:
    """So many draws, whose going lowers the highest margins most, at these prices for each cell of time."""
    margins, prices = np.nan_to_num(outcomes.margins, nan=-1e300, neginf=-1e300), prices.ravel()
    if not margins.size or not count:
        return frozenset()
    # Where a limit is passed it will bind, so it has a price too.
    passed = (margins.max(axis=0) > 0) & (prices == 0)
    prices = np.where(passed, prices[prices > 0].mean() if prices.any() else 1.0, prices)
    if not prices.any():
        prices = (margins.max(axis=0) == margins.max()).astype(float)
    margins, prices = margins[:, prices > 0], prices[prices > 0]
    left = np.arange(len(margins))
    for remaining in range(count, 0, -1):
        depth, table = min(remaining, DRAWS.gain_depth, len(left) - 1), margins[left]
        drop = table.max(axis=0) + np.partition(-table, depth, axis=0)[depth]
        gains = np.bincount(table.argmax(axis=0), prices * (drop + 1e-12), len(left))
        left = np.delete(left, gains.argmax())
    return frozenset(range(len(margins))) - frozenset(left.tolist())


def _prices(found: Candidate, outcomes: Outcomes) -> Array:
    """[cell, constraint]: the multipliers of all copies, each spread over the times at which it binds."""
    names = outcomes.names
    prices, edges = (
        np.zeros((SIMULATION.cells, len(names))),
        np.linspace(0, found.end_time or 1, SIMULATION.cells + 1),
    )
    for key, entry in found.constraints.items():
        name = key if key in names else key.rpartition("#")[0]
        if name in names and entry["active"]:
            cells = np.zeros(SIMULATION.cells, dtype=bool)
            for begin, end in entry["binds"] or [edges[[-1, -1]]]:
                cells |= (edges[1:] >= begin) & (edges[:-1] <= end)
            prices[cells, names.index(name)] += abs(entry.get("multiplier") or 0) / max(cells.sum(), 1)
    return np.nan_to_num(prices * np.nanmean(outcomes.sizes, axis=0))
