"""One policy for all draws: solve on a few, simulate all, add those that matter, and repeat.

1. A first policy, such as the best guess's optimum, shows which draws are extreme and which are typical.
2. The local optima of those few are sought from several starts.
3. Each is followed through the rounds while it could still win. The first rounds only sketch, on one
   coarse mesh, and the next on one finer mesh.
4. It ends when no draw breaks a limit that it must keep, and the weighted few give the mean of all.
"""

import logging
import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from ocp.runtime.deadline import Overdue
from ocp.runtime.endings import Ending
from ocp.search.candidate import Candidate, Status
from ocp.search.draws.copies import joint
from ocp.search.draws.draws import Draws
from ocp.search.draws.outcomes import Outcomes
from ocp.search.draws.selection import (
    Selection,
    exempted,
    outstanding,
    prices_of,
    prospects,
    quadrature_error,
    sampling_error,
    weighted,
)
from ocp.search.draws.solving import Settings, Tried, nearby, policy_in, sketched
from ocp.search.draws.tuning import DRAWS
from ocp.search.job import Job
from ocp.search.optima import all_optima
from ocp.search.search import out_of_time, searched
from ocp.search.tuning import SEARCH
from ocp.simulation.policy import Policy

log = logging.getLogger(__name__)


class Stage(IntEnum):
    COARSE = 0
    REFINED = 1  # which shows the draws that bind, before a mesh is found that suits them all
    FINAL = 2


@dataclass
class Rounds:
    draws: Draws
    settings: Settings
    tried: list[Tried] = field(default_factory=list)  # the last round of each optimum that was followed

    @property
    def allowance(self) -> int:
        """How many draws may break the limits."""
        return math.floor(self.settings.risk * len(self.draws) + 1e-9)

    def best(self, first: Tried, continues: bool = False) -> Tried:
        """From the first policy alone if it `continues` an earlier solution."""
        with suppress(Overdue):
            selection = self._first_selection(first)
            if continues:
                self._follow(first.found, selection)
            else:
                self._compete(selection)
        best, *others = self._ranked()
        gaps = [
            each.score / abs(best.score or 1) - np.sign(best.score)
            for each in others
            if each.found.is_optimal
        ]
        if gaps := [gap for gap in gaps if gap > SEARCH.same_objective]:
            note = f"Another local optimum was seen, about {100 * gaps[0]:.2g}% worse; `compare` shows it."
            return replace(best, found=best.found.noting(note))
        return best

    def every(self, first: Tried, seed: int, jobs: int | None) -> list[Tried]:
        """Each distinct optimum, the best first, and then what was not verified."""
        with suppress(Overdue):
            selection = self._first_selection(first)
            optima = all_optima(self._job(selection, rough=True).direct, [], seed, jobs)
            for found in optima.verified or optima.unverified[:1]:
                self._follow(found, selection)
        distinct: list[Tried] = []
        for each in self._ranked():
            if not any(_same(each, other) for other in distinct):
                distinct.append(each)
        return distinct

    def _ranked(self) -> list[Tried]:
        def rank(each: Tried) -> tuple[bool, bool, float]:
            broken = each.outcomes is None or each.outcomes.broken.sum() > self.allowance
            return not each.found.is_optimal, broken, each.score

        return sorted(self.tried, key=rank) or [Tried(out_of_time(self.settings.simulate.clock))]

    def _job(self, selection: Selection, rough: bool = False) -> Job:
        log.info(
            "Solving on the draws %s",
            ", ".join(
                f"{draw + 1}{' (exempt)' * (draw in selection.exempt)} at {weight:.3f}"
                for draw, weight in zip(selection.chosen, selection.weights, strict=True)
            ),
        )
        job = self.settings.job(
            joint(self.draws, selection.chosen, list(selection.weights), selection.exempt)
        )
        return replace(job, tolerance=max(job.tolerance, DRAWS.rough_tolerance)) if rough else job

    def _exempt(self, last: Tried) -> frozenset[int]:
        assert last.outcomes is not None
        prices = prices_of(last.found, list(self.draws.model.definition.constraints), last.outcomes)
        return exempted(last.outcomes, self.allowance, prices)

    def _first_selection(self, first: Tried) -> Selection:
        assert first.outcomes is not None
        exempt = self._exempt(first)
        needed = outstanding(first.outcomes, [], exempt, DRAWS.first_gap, DRAWS.first_copies - 1)
        return weighted(needed, exempt, first.outcomes, 0.0, DRAWS.first_copies)

    def _compete(self, selection: Selection) -> None:
        job, strategy = self._job(selection, rough=True).direct, self.settings.strategy
        search, best = searched(job, strategy, keeps_all=True)
        rivals = [each for each in search.found if each.is_optimal and each is not best and not strategy]
        self._follow(best, selection)
        for rival in sorted(rivals, key=lambda each: each.rank):
            # More draws bring more constraints, so an optimum can only get dearer.
            to_beat = min((each.score for each in self.tried if each.found.is_optimal), default=math.inf)
            if rival.rank.score < to_beat + DRAWS.rival_margin * abs(to_beat):
                self._follow(rival, selection, to_beat)

    def _follow(self, found: Candidate, selection: Selection, to_beat: float = math.inf) -> None:
        """Its last round is kept in `tried` throughout, since time may run out in any."""
        settings, place, stage, label = self.settings, len(self.tried), Stage.COARSE, found.strategy
        dropped: set[int] = set()
        last_error, start = math.inf, None
        for count in range(DRAWS.most_rounds):
            if not found.columns:
                if found.status is Status.INFEASIBLE or not self.tried[place:]:
                    self.tried[place:] = [Tried(found, selection=selection)]
                return
            policy = policy_in(found, self.draws.definition)
            final = stage is Stage.FINAL
            outcomes = settings.simulate(
                self.draws, policy, DRAWS.accuracy if final else DRAWS.rough_accuracy
            )
            last = Tried(found, policy, outcomes, selection)
            error, broken = quadrature_error(selection, outcomes), int(outcomes.broken.sum())
            log.info(
                "Round %d: a mean of %.7g, %d draws break a limit, and the weights are off by %.1e",
                *(count + 1, outcomes.objectives.mean(), broken, error),
            )
            accurate = error <= math.sqrt(settings.tolerance)
            served = broken <= self.allowance and not len(outcomes.failed)
            if not accurate and _is_full(selection) and error <= sampling_error(outcomes):
                note = (
                    f"The draws that it was solved on give the mean course of all to {error:.1%}. That is "
                    f"within the sampling error, but may leave the objective {error**2:.0e} from its best."
                )
                last, accurate = replace(last, found=found.noting(note)), True
            if final and (not found.is_optimal or (accurate and served)):
                self.tried[place:] = [last]
                return
            self.tried[place:] = [last.doubted(self._trouble(outcomes, served))]
            if settings.simulate.clock.expired:
                return
            known = any(each.found.is_optimal and _near(each, policy) for each in self.tried[:place])
            if known or (count and last.score > to_beat + DRAWS.rival_margin * abs(to_beat)):
                del self.tried[place:]
                return
            exempt = self._exempt(last) if count < DRAWS.exempting_rounds else selection.exempt
            stage = self._next_stage(stage, last, exempt, count)
            if stage is Stage.FINAL and accurate and served and exempt == selection.exempt:
                following = selection  # its policy only lacks the verification
            else:
                following = self._next_selection(last, exempt, stage, dropped)
            if set(following.chosen) == set(selection.chosen) and stage is not Stage.COARSE:
                if final and served and error >= last_error:
                    return  # the weights get no better
                stage = Stage.FINAL
            job = self._job(following)
            if following is selection and found.iterate:
                start = found.iterate.following or found.iterate
            else:
                start = nearby(job, found, keeps_mesh=stage is not Stage.COARSE)
            selection, last_error = following, error
            sketch = None if stage is Stage.FINAL else sketched(job, start)
            stage = stage if sketch else Stage.FINAL
            found = sketch or settings.solved(job, found, start)
            if label and found.strategy is None and job.definition.strategies[label].when is None:
                found = replace(found, strategy=label)

    def _next_stage(self, stage: Stage, last: Tried, exempt: frozenset[int], count: int) -> Stage:
        """It stays coarse while the next policy may still differ so much that it will need other draws."""
        assert last.outcomes is not None and last.selection is not None
        if stage is not Stage.COARSE:
            return Stage.FINAL
        is_far = exempt != last.selection.exempt
        if len(self.draws) > DRAWS.few:
            is_far |= not count or bool(
                outstanding(last.outcomes, last.selection.bound, exempt, DRAWS.rough_gap, 1)
            )
        return Stage.COARSE if is_far and count < DRAWS.most_sketches else Stage.REFINED

    def _next_selection(
        self, last: Tried, exempt: frozenset[int], stage: Stage, dropped: set[int]
    ) -> Selection:
        """A draw that holds no limit makes way for a better one, but only once, so that the rounds end."""
        outcomes, rough = last.outcomes, stage is Stage.COARSE
        assert outcomes is not None and last.selection is not None
        bound = [draw for draw in last.selection.bound if draw not in exempt]
        nearest = prospects(outcomes, exempt).max(axis=1, initial=-np.inf)
        idle = {draw for draw in bound if nearest[draw] < -DRAWS.near} - dropped
        needed = [draw for draw in bound if draw not in idle]
        gap, most = (DRAWS.first_gap, DRAWS.first_added) if rough else (DRAWS.gap, DRAWS.most_added)
        needed += outstanding(outcomes, needed, exempt, gap / 2 if stage is Stage.FINAL else gap, most)
        if last.found.is_optimal and stage is Stage.FINAL:
            # These may pass the limit by less than the gap.
            broken = [draw for draw in np.argsort(-nearest).tolist() if outcomes.broken[draw]]
            needed += [draw for draw in broken if draw not in {*exempt, *needed}][: DRAWS.first_added]
        error = DRAWS.fitted_share * math.sqrt(self.settings.tolerance)
        most = len(needed) + (DRAWS.first_copies if rough else DRAWS.most_weighted)
        selection = weighted(needed, exempt, outcomes, error, most)
        dropped |= idle - set(selection.chosen)
        return selection

    def _trouble(self, outcomes: Outcomes, served: bool) -> str:
        if len(outcomes.failed):
            return f"it cannot be simulated in {self.draws.named(outcomes.failed)}."
        fault = (
            "the draws that it was solved on do not yet give the mean of all"
            if served
            else f"it breaks a constraint in {outcomes.broken.sum():,} of {len(self.draws):,} draws"
        )
        return f"when the search had to stop, {fault}. {Ending.OUT_OF_TIME.advice}"


def _is_full(selection: Selection) -> bool:
    return bool((selection.weights > 0).sum() >= DRAWS.most_weighted)


def _near(optimum: Tried, policy: Policy) -> bool:
    """Whether the policy is on its way to that optimum."""
    iterate = optimum.found.iterate
    same_end = iterate is not None and math.isclose(iterate.end, policy.end, rel_tol=SEARCH.same_policy)
    return same_end and iterate is not None and iterate.distance(policy) < SEARCH.same_policy


def _same(one: Tried, other: Tried) -> bool:
    if one.policy is None or other.policy is None:
        return one.policy is other.policy
    if abs(one.score - other.score) > SEARCH.same_objective * abs(one.score):
        return False
    return one.found.iterate is None or _near(one, other.policy)
