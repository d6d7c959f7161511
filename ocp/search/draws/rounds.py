"""One policy for all draws: solve on a few, simulate all, add those that matter, and repeat.

1. A first policy, such as the best guess's optimum, shows which draws are extreme and which are typical.
2. The local optima of those few are sought from several starts.
3. Each is followed through the rounds while it could still win. The first rounds only sketch, on one
   coarse mesh, and the next on one finer mesh.
4. It ends when no draw breaks a limit that it must keep, and the weighted few have the gradient of all.
"""

import logging
import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import IntEnum

from ocp.runtime.deadline import Overdue
from ocp.runtime.endings import Ending
from ocp.search.attempt import Attempt, attempted, confirmed
from ocp.search.candidate import Candidate, Cause, Status, another_optimum, out_of_time, scored
from ocp.search.draws.selection import Selection, Selector
from ocp.search.draws.tuning import DRAWS
from ocp.search.job import Job
from ocp.search.levels import on_levels
from ocp.search.multistart import best_policy, searched
from ocp.search.optima import all_optima
from ocp.search.request import Request
from ocp.search.tuning import SEARCH
from ocp.simulation.draws.tuning import SIMULATION
from ocp.solvers.nlp.iterate import Iterate
from ocp.transforms.copies import joint

log = logging.getLogger(__name__)


class Stage(IntEnum):
    COARSE = 0
    REFINED = 1  # which shows the draws that bind, before a mesh is found that suits them all
    FINAL = 2


@dataclass
class Rounds:
    request: Request
    reached: list[Candidate] = field(default_factory=list)  # the last round of each optimum that was followed

    def from_earlier(self, earlier: Candidate) -> list[Candidate]:
        """The optimum near an earlier solution."""
        request, selector = self.request, Selector(self.request)
        with suppress(Overdue):
            policy = request.job(request.draws.definition).policy_of(earlier)
            first = replace(earlier, policy=policy, outcomes=None)
            if len(request.draws) > DRAWS.few or request.allowance:
                first = request.in_all_draws(first, SIMULATION.rough_accuracy)
            selection = selector.first(first)
            stage = Stage.COARSE if len(request.draws) > DRAWS.few else Stage.FINAL
            self._follow(*self._solved(self._job(selection), first, stage, True), selection, selector)
        return self._ranked()

    def from_starts(self, first: Candidate, widely: bool) -> list[Candidate]:
        """The best optimum, and then others. Unless it searches `widely`, only those that could have won."""
        if first.outcomes is None:
            return [first]
        request = self.request
        with suppress(Overdue):
            selection = Selector(request).first(first)
            job = replace(
                self._job(selection).direct, tolerance=max(request.tolerance, DRAWS.rough_tolerance)
            )
            if widely:
                best, *others = all_optima(job, request)
            else:
                starts, best = searched(job, request.strategy, keeps_all=True)
                others = [each for each in starts.found if each is not best and not request.strategy]
            self._follow(best, Stage.COARSE, selection, Selector(request))
            for other in sorted((each for each in others if each.is_optimal), key=lambda each: each.rank):
                # More draws bring more constraints, so an optimum can only get dearer.
                scores = [each.score for each in self.reached if each.is_optimal and not widely]
                bar = min((each + DRAWS.rival_margin * abs(each) for each in scores), default=math.inf)
                if other.score < bar:
                    self._follow(other, Stage.COARSE, selection, Selector(request), bar)
        best, *others = self._ranked()
        gaps = [(each.score - best.score) / abs(best.score or 1) for each in others if each.is_optimal]
        if not widely and (gaps := [gap for gap in gaps if gap > SEARCH.same_objective]):
            best = best.noting(another_optimum(gaps[0]))
        return [best, *(each for each in others if each.policy)]

    def _ranked(self) -> list[Candidate]:
        def order(each: Candidate) -> tuple[bool, bool, float]:
            return not each.is_optimal, not self.request.is_served_by(each), each.score

        return sorted(self.reached, key=order) or [out_of_time(self.request.clock)]

    def _job(self, selection: Selection) -> Job:
        draws = self.request.draws
        log.info("Solving on the draws %s", selection)
        exempt = [copy for copy, draw in enumerate(selection.chosen) if draw in selection.exempt]
        rows = [draws[draw] for draw in selection.chosen]
        return self.request.job(joint(draws.definition, rows, list(selection.weights), exempt))

    def _follow(
        self, found: Candidate, stage: Stage, selection: Selection, selector: Selector, bar: float = math.inf
    ) -> None:
        """Until it is known to cost more than the `bar`. Its best round so far is kept in `reached`
        throughout, since time may run out in any."""
        request, place, strategy = self.request, len(self.reached), found.strategy
        job = self._job(selection)

        def keep(result: Candidate) -> None:
            if result.is_optimal or not any(each.is_optimal for each in self.reached[place:]):
                solved = (
                    {"solved_draws": sorted(draw + 1 for draw in selection.chosen)} if result.policy else {}
                )
                self.reached[place:] = [replace(result, details=result.details | solved, method=job.method)]

        for count in range(DRAWS.most_rounds):
            if found.policy is None:
                if found.status is Status.INFEASIBLE or not self.reached[place:]:
                    keep(found)
                return
            if strategy and found.strategy is None and job.definition.strategies[strategy].when is None:
                found = replace(found, strategy=strategy)
            is_final = stage is Stage.FINAL
            found = request.in_all_draws(
                found, SIMULATION.accuracy if is_final else SIMULATION.rough_accuracy
            )
            assert found.outcomes is not None
            log.info(
                "Round %d: a mean of %.7g, with %d broken",
                count + 1,
                found.score,
                found.outcomes.broken.sum(),
            )
            if is_final and not found.is_optimal:
                keep(found)
                return
            keep(found.doubted(self._cause(found)))
            last = found
            if is_final and request.is_served_by(found) and job.levels:
                last = request.in_all_draws(on_levels(job, found))
                if last.policy is None or request.is_served_by(last):
                    keep(last)
                    return
                keep(last.doubted(self._cause(last)))
            elif is_final and request.is_served_by(found):
                keep(
                    _with_gap(found, math.inf, request.tolerance)
                    if not selector.is_exact(selection)
                    else found
                )
                gap, can_improve = selector.gap(found, selection)
                keep(_with_gap(found, gap, request.tolerance))
                if gap <= request.tolerance or not can_improve:
                    return
            if request.clock.expired:
                return
            is_known = any(each.is_optimal and _is_near(each, found) for each in self.reached[:place])
            if is_known or (count and found.score > bar):
                del self.reached[place:]
                return
            exempt = selector.exempt(found) if count < DRAWS.exempting_rounds else selection.exempt
            stage = self._next_stage(
                stage, count, exempt != selection.exempt or selector.is_far(found, selection)
            )
            following = selector.following(
                last, selection, exempt, stage is Stage.COARSE, stage is Stage.FINAL
            )
            if stage is Stage.REFINED and set(following.chosen) == set(selection.chosen):
                stage = Stage.FINAL
            selection, job = following, self._job(following)
            found, stage = self._solved(job, found, stage, keeps_mesh=stage is not Stage.COARSE)

    def _next_stage(self, stage: Stage, count: int, is_far: bool) -> Stage:
        """It stays coarse while the next policy may still differ so much that it will need other draws."""
        if stage is not Stage.COARSE or len(self.request.draws) <= DRAWS.few:
            return Stage.FINAL
        return Stage.COARSE if (is_far or not count) and count < DRAWS.most_sketches else Stage.REFINED

    def _solved(
        self, job: Job, earlier: Candidate, stage: Stage, keeps_mesh: bool
    ) -> tuple[Candidate, Stage]:
        """From the policy for other draws; if that leads nowhere, as `solve` would go on from it."""
        start, strategy = job.near(earlier, keeps_mesh), self.request.strategy
        if start and stage is not Stage.FINAL and (sketch := _sketched(job, start)):
            return sketch, stage
        found = start and confirmed(job, attempted(job.direct, start, strategy))
        if not (found and found.is_optimal and strategy in (None, found.strategy)):
            found = best_policy(job, strategy, replace(earlier, iterate=None))
        return found, Stage.FINAL

    def _cause(self, found: Candidate) -> Cause:
        draws, outcomes = self.request.draws, found.outcomes
        assert outcomes is not None
        if len(outcomes.failed):
            return Cause((f"it cannot be simulated in {draws.named(outcomes.failed)}",))
        fault = f"it breaks a constraint in {outcomes.broken.sum():,} of {len(draws):,} draws"
        if self.request.is_served_by(found):
            fault = "it was only a sketch of the optimum"
        return Cause((f"when the search had to stop, {fault}",), Ending.OUT_OF_TIME.advice)


def _sketched(job: Job, start: Iterate) -> Candidate | None:
    """The optimum on one mesh, unverified, with its multipliers; None if there is none."""
    attempt = Attempt(job.direct, start)
    with job.clock.at_most(DRAWS.sketch_iterations):
        while not (attempt.ended or (attempt.latest and job.is_held(attempt.latest))):
            attempt.advance()
    if attempt.ended or attempt.latest is None:
        return None
    found = scored(job.model, attempt.latest.policy)
    return found.with_multipliers(attempt.latest) if found.policy else None


def _with_gap(found: Candidate, gap: float, tolerance: float) -> Candidate:
    """`gap` is the share by which the mean of all draws may lie above its least."""
    found = replace(found, details=found.details | {"mean_gap": gap})
    if gap <= tolerance:
        return found
    size = "an unknown share" if math.isinf(gap) else f"about {gap:.0e} of itself"
    return found.noting(
        f"It was solved on some of the draws, so the mean of all may be {size} from its best, "
        f"against a tolerance of {tolerance:g}."
    )


def _is_near(optimum: Candidate, other: Candidate) -> bool:
    """Whether the other is on its way to that optimum."""
    iterate, policy = optimum.iterate, other.policy
    if iterate is None or policy is None:
        return False
    same_end = math.isclose(iterate.end, policy.end, rel_tol=SEARCH.same_policy)
    return same_end and iterate.distance(policy) < SEARCH.same_policy
