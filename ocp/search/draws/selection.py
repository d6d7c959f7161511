"""Which draws stand for all of them, and which may break the limits.

The weights are an empirical quadrature: a few draws, with positive weights, whose mean course is that of all.
Draws are let go greedily, by what their constraints cost, as in sampling and discarding
(Campi and Garatti 2011).
"""

from dataclasses import dataclass

import numpy as np

from ocp.model.symbolic.functions import Array
from ocp.search.candidate import Candidate
from ocp.search.draws.outcomes import Outcomes
from ocp.search.draws.tuning import DRAWS


@dataclass(frozen=True)
class Selection:
    chosen: list[int]
    weights: Array
    exempt: frozenset[int]  # among all draws

    @property
    def bound(self) -> list[int]:
        return [draw for draw in self.chosen if draw not in self.exempt]


def features(outcomes: Outcomes) -> Array:
    """[draw, feature]: the variables at a few times, what the cost gains between those, and the objective.
    Each is a difference from the mean of all draws, as a share of its variable's size."""
    courses = outcomes.courses[:, :: DRAWS.cells // DRAWS.fitted_times].astype(float)
    courses[:, :, -1] = np.diff(courses[:, :, -1], prepend=0)
    courses[~np.isfinite(courses)] = 0
    # A variable is measured against its largest value in any draw, so that one which only matters through its
    # cost does not count twice; and the cost against its mean.
    sizes = np.r_[np.abs(courses[..., :-1]).max(axis=(0, 1)), np.abs(courses[..., -1]).mean(axis=0).max()]
    scaled = courses / sizes.clip(1e-300)
    objectives = np.nan_to_num(outcomes.objectives, posinf=0, neginf=0)
    table = np.c_[scaled.reshape(len(scaled), -1), objectives / (np.abs(objectives).mean() or 1)]
    return table - table.mean(axis=0)


def quadrature_error(selection: Selection, outcomes: Outcomes) -> float:
    return float(np.abs(selection.weights @ features(outcomes)[selection.chosen]).max())


def sampling_error(outcomes: Outcomes) -> float:
    """The standard error of the mean of all draws, in the terms of `quadrature_error`."""
    return float(features(outcomes).std(axis=0).max() / len(outcomes.costs) ** 0.5)


def weighted(
    needed: list[int], exempt: frozenset[int], outcomes: Outcomes, error: float, most: int
) -> Selection:
    """The needed draws, and as many more as it takes to reach the error, up to `most` in all. Few get a
    weight, since the copy of a draw without one is smaller."""
    table = features(outcomes)
    count = len(table)
    found = {} if count <= DRAWS.few else _quadrature(table, needed, error, most)
    if not found or len(found) >= count - 1:
        found = dict.fromkeys(range(count), 1 / count)
    chosen = list(dict.fromkeys([*found, *needed]))
    if len(chosen) > DRAWS.nearly_all * count:
        chosen += [draw for draw in range(count) if draw not in {*chosen, *exempt}]
    weights = np.array([found.get(draw, 0.0) for draw in chosen])
    # The exempt come last, so that the equations depend only on how many there are of each kind.
    order = np.argsort([draw in exempt for draw in chosen], kind="stable")
    return Selection([chosen[place] for place in order], weights[order], exempt)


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
        has_room = len({*support, *needed}) < most
        gains = np.where(is_needed, gains, gains * DRAWS.new_copy_handicap * has_room)
        gains[support] = 0
        if not gains.max() > 0:
            break
        support.append(int(gains.argmax()))
    return found


def prospects(outcomes: Outcomes, exempt: frozenset[int]) -> Array:
    """The margins as they will be once the policy has used the room that the exempt draws leave."""
    margins = np.nan_to_num(outcomes.margins, nan=-np.inf)
    if not exempt:
        return margins
    highest, kept = margins.max(axis=0).clip(None, 0), np.delete(margins, list(exempt), axis=0).max(axis=0)
    return margins + np.nan_to_num(highest - kept, posinf=0).clip(0)


def outstanding(
    outcomes: Outcomes, bound: list[int], exempt: frozenset[int], gap: float, most: int
) -> list[int]:
    """Draws that stand out from the bound ones near a limit: the one that does most, then the one that does
    most from all of those, and so on. One that cannot be simulated, or overdraws a compartment, comes first.

    It need not pass the limit yet: a policy for the bound draws alone would use the room between them.
    """
    margins = prospects(outcomes, exempt)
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


def exempted(outcomes: Outcomes, count: int, prices: Array) -> frozenset[int]:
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


def prices_of(found: Candidate, names: list[str], outcomes: Outcomes) -> Array:
    """[cell, constraint]: the multipliers of all copies, each spread over the times at which it binds."""
    prices, edges = np.zeros((DRAWS.cells, len(names))), np.linspace(0, found.end_time or 1, DRAWS.cells + 1)
    for key, entry in found.constraints.items():
        name = key if key in names else key.rpartition("#")[0]
        if name in names and entry["active"]:
            cells = np.zeros(DRAWS.cells, dtype=bool)
            for begin, end in entry["binds"] or [edges[[-1, -1]]]:
                cells |= (edges[1:] >= begin) & (edges[:-1] <= end)
            prices[cells, names.index(name)] += abs(entry.get("multiplier") or 0) / max(cells.sum(), 1)
    return np.nan_to_num(prices * np.nanmean(outcomes.sizes, axis=0))
