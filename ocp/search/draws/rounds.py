"""One policy for all draws: solve on a few, simulate all, add those that matter, and repeat.

1. A first policy, such as the best guess's optimum, shows which draws are extreme and which are typical.
2. The local optima of those few are sought from several starts.
3. Each is followed through the rounds while it could still win. The first rounds only sketch, on one
   coarse mesh, and the next on one finer mesh.
4. It ends when no draw breaks a limit that it must keep, and the weighted few have the gradient of all.
"""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from ocp.runtime.deadline import Overdue
from ocp.runtime.endings import Ending
from ocp.search.attempt import Attempt, attempted, confirmed
from ocp.search.candidate import Candidate, Cause, Status, out_of_time, scored
from ocp.search.draws.selection import Selection, Selector, Stage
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


@dataclass
class Branch:
    """One optimum, on its way through the rounds."""

    request: Request
    selector: Selector
    selection: Selection
    stage: Stage = Stage.COARSE
    best: Candidate | None = None  # its best round so far, which is kept since time may run out in any

    def __post_init__(self) -> None:
        self.job = _job(self.request, self.selection)

    def follow(self, found: Candidate, others: Sequence[Candidate] = (), bar: float = math.inf) -> None:
        """To its end. It is given up if it comes upon one of the other optima, or costs more than the bar."""
        request, strategy = self.request, found.strategy
        for count in range(DRAWS.most_rounds):
            if strategy and found.strategy is None and self.job.definition.strategies[strategy].when is None:
                found = replace(found, strategy=strategy)
            is_final = self.stage is Stage.FINAL
            found = request.in_all_draws(
                found, SIMULATION.accuracy if is_final else SIMULATION.rough_accuracy
            )
            log.info("Round %d: a mean of %.7g", count + 1, found.score)
            if (lacking := self._judged(found)) is None or request.clock.expired:
                return
            if any(_is_near(each, found) for each in others) or (count and found.score > bar):
                self.best = None
                return
            if not self._select(found, lacking, count):
                return
            found = self.solved(found, keeps_mesh=self.stage is not Stage.COARSE)

    def solved(self, earlier: Candidate, keeps_mesh: bool) -> Candidate:
        """From the policy for other draws; if that leads nowhere, as `solve` would go on from it."""
        job, strategy = self.job, self.request.strategy
        start = job.near(earlier, keeps_mesh)
        if start and self.stage is not Stage.FINAL and (sketch := _sketched(job, start)):
            return sketch
        self.stage = Stage.FINAL
        found = start and confirmed(job, attempted(job.direct, start, strategy))
        if found and found.is_optimal and strategy in (None, found.strategy):
            return found
        return best_policy(job, strategy, replace(earlier, iterate=None))

    def _judged(self, found: Candidate) -> Candidate | None:
        """None if this round is the last; otherwise the policy whose outcomes show what it lacks."""
        request, is_final = self.request, self.stage is Stage.FINAL
        if found.policy is None or (is_final and not found.is_optimal):
            if found.status is not Status.FAILED or self.best is None:
                self._keep(found)
            return None
        self._keep(self._doubted(found))
        if not (is_final and request.is_served_by(found)):
            return found
        if self.job.levels:
            rounded = request.in_all_draws(on_levels(self.job, found))
            is_settled = rounded.policy is None or request.is_served_by(rounded)
            self._keep(rounded if is_settled else self._doubted(rounded))
            return None if is_settled else rounded
        self._keep(_with_gap(found, math.inf, request.tolerance))
        gap, can_improve = self.selector.gap(found, self.selection)
        self._keep(_with_gap(found, gap, request.tolerance))
        return found if gap > request.tolerance and can_improve else None

    def _select(self, found: Candidate, lacking: Candidate, count: int) -> bool:
        """The next round's draws and stage; False if it would only repeat this one. It stays coarse while the
        next policy may still differ so much that it will need other draws."""
        last, selector, was_final = self.selection, self.selector, self.stage is Stage.FINAL
        exempt = selector.exempt(found) if count < DRAWS.exempting_rounds else last.exempt
        is_far = not count or exempt != last.exempt or selector.is_far(found, last)
        if self.stage is not Stage.COARSE or len(self.request.draws) <= DRAWS.few:
            self.stage = Stage.FINAL
        elif not is_far or count >= DRAWS.most_sketches:
            self.stage = Stage.REFINED
        self.selection = selector.following(lacking, last, exempt, self.stage)
        if self.stage is Stage.REFINED and set(self.selection.chosen) == set(last.chosen):
            self.stage = Stage.FINAL
        self.job = _job(self.request, self.selection)
        return not (was_final and self.selection == last)

    def _keep(self, found: Candidate) -> None:
        if found.is_optimal or not (self.best and self.best.is_optimal):
            solved = (
                {"solved_draws": sorted(draw + 1 for draw in self.selection.chosen)} if found.policy else {}
            )
            self.best = replace(found, details=found.details | solved, method=self.job.method)

    def _doubted(self, found: Candidate) -> Candidate:
        draws, outcomes = self.request.draws, found.outcomes
        assert outcomes is not None
        if len(outcomes.failed):
            return found.doubted(Cause((f"it cannot be simulated in {draws.named(outcomes.failed)}",)))
        fault = f"it breaks a constraint in {outcomes.broken.sum():,} of {len(draws):,} draws"
        if self.request.is_served_by(found):
            fault = "it was only a sketch of the optimum"
        return found.doubted(Cause((f"when the search had to stop, {fault}",), Ending.OUT_OF_TIME.advice))


def from_earlier(request: Request, earlier: Candidate) -> Candidate:
    """The optimum near an earlier solution."""
    is_few, selector = len(request.draws) <= DRAWS.few, Selector(request)
    first = replace(earlier, policy=request.job(request.draws.definition).policy_of(earlier), outcomes=None)
    if request.allowance or not is_few:
        first = request.in_all_draws(first, SIMULATION.rough_accuracy)
    if is_few:
        branch = Branch(request, selector, selector.first(first), Stage.FINAL)
    elif earlier.outcomes and earlier.is_optimal:  # for other draws like these, or at another risk
        branch = Branch(request, selector, selector.near(first), Stage.FINAL)
    else:
        branch = Branch(request, selector, selector.first(first))
    with suppress(Overdue):
        branch.follow(branch.solved(first, keeps_mesh=branch.stage is Stage.FINAL))
    return branch.best or out_of_time(request.clock)


def from_starts(request: Request, first: Candidate, widely: bool) -> list[Candidate]:
    """The best optimum, and then others. Unless it searches `widely`, only those that could have won."""
    if first.outcomes is None:
        return [first]
    branches = [Branch(request, Selector(request), selection := Selector(request).first(first))]
    with suppress(Overdue):
        job = replace(branches[0].job.direct, tolerance=max(request.tolerance, DRAWS.rough_tolerance))
        if widely:
            best, *others = all_optima(job, request)
        else:
            starts, best = searched(job, request.strategy, keeps_all=True)
            others = [each for each in starts.found if each is not best and not request.strategy]
        branches[0].follow(best)
        for other in sorted((each for each in others if each.is_optimal), key=lambda each: each.rank):
            optima = [each.best for each in branches if each.best and each.best.is_optimal]
            # More draws bring more constraints, so an optimum can only get dearer.
            bars = [each.score + DRAWS.rival_margin * abs(each.score) for each in optima if not widely]
            if other.score < (bar := min(bars, default=math.inf)):
                branches.append(Branch(request, Selector(request), selection))
                branches[-1].follow(other, optima, bar)

    def order(each: Candidate) -> tuple[bool, bool, float]:
        return not each.is_optimal, not request.is_served_by(each), each.score

    best, *others = sorted((each.best for each in branches if each.best), key=order) or [
        out_of_time(request.clock)
    ]
    gaps = [(each.score - best.score) / abs(best.score or 1) for each in others if each.is_optimal]
    if not widely and (gaps := [gap for gap in gaps if gap > SEARCH.same_objective]):
        best = best.rivalled(gaps[0])
    return [best, *(each for each in others if each.policy)]


def _job(request: Request, selection: Selection) -> Job:
    log.info("Solving on the draws %s", selection)
    exempt = [copy for copy, draw in enumerate(selection.chosen) if draw in selection.exempt]
    rows = [request.draws[draw] for draw in selection.chosen]
    return request.job(joint(request.draws.definition, rows, selection.weights, exempt))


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
