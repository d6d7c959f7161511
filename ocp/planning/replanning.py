"""The one re-planner, of `replan` and of `rehearse`: fit the data so far, keep the past, plan the future."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ocp.inference.cautions import cautions
from ocp.inference.estimate import Estimate, estimate
from ocp.inference.predictive import summary_of
from ocp.inference.rows import rows_of
from ocp.model.symbolic.functions import Array
from ocp.planning.lookahead import sigma_points, worst_cases
from ocp.planning.lost import best_or_least_passing
from ocp.planning.past import Past, Ranges, from_today
from ocp.planning.samples import from_priors, from_table
from ocp.planning.tuning import PLANNING
from ocp.problem.definition import Definition
from ocp.search.candidate import Candidate
from ocp.search.draws.risk import calibrated, tested
from ocp.search.draws.summary import across, described, standings
from ocp.search.request import Request, Samples
from ocp.search.search import search
from ocp.simulation.draws.outcomes import Outcomes
from ocp.simulation.limits import ALLOWED_VIOLATION
from ocp.simulation.policy import Policy

_NEXT_SHARE = 0.05  # without a hold, the next period is about this share of the time that is left


class UnknownPast(Exception):
    """The past cannot be simulated in the draws that the message names."""


@dataclass(frozen=True)
class Situation:
    """Where some draws stand today."""

    whole: Request  # over the whole horizon, with each draw's past written in
    left: Request  # from today on
    done: Policy | None = None  # None at the start
    present: Outcomes | None = None
    ranges: Ranges = field(default_factory=dict)  # that the past leaves to the optimised parameters

    @property
    def today(self) -> float:
        return self.done.end if self.done else 0.0

    def continued(self, plan: Candidate) -> Policy:
        """What was done, and then the plan."""
        assert plan.policy is not None
        if self.done is None:
            return plan.policy
        planned = dict(zip(self.left.draws.definition.chosen, plan.policy.chosen, strict=True))
        chosen = np.array([planned.get(name, low) for name, (low, _) in self.ranges.items()])
        return replace(self.done.followed_by(plan.policy), chosen=chosen)


@dataclass
class Replanner:
    """It plans for `count` draws from the posterior or, if it looks ahead to a next decision after so long,
    for the estimate and its worst cases. The request's own samples, if it has any, stand in for a fit."""

    request: Request
    definition: Definition
    count: int
    lookahead: float | None = None
    fit: Estimate | None = None

    def learn(self, past: Past) -> list[str]:
        """Fit the rows until today, as `fit` does. Returns its faults; then the last belief stands."""
        clock, observed = self.request.clock, past.observed
        if self.request.samples or not (observed.evidence.unknowns and rows_of(observed, past.today)):
            return []
        with clock.watching():
            fit = estimate(
                observed,
                past.recorded,
                clock,
                draws=self.count,
                seed=self.request.seed,
                intervals=self.count > 0,
                start=self.fit.values if self.fit else None,
            )
        if not fit.faults:
            self.fit = fit
        return fit.faults

    def situation_for_planning(self, past: Past | None) -> Situation:
        if self.lookahead is None:
            return self._situation(self._belief(), past)
        points = sigma_points(self.definition.evidence.unknowns, self.fit)
        estimates = {name: float(values[0]) for name, values in points.items()}
        return self._situation(Samples(points, guess=estimates), past)

    def plan(self, situation: Situation, earlier: Candidate | None = None) -> Candidate:
        """From today on."""
        left = situation.left
        if self.lookahead is None:
            return calibrated(left, best_or_least_passing, earlier)
        first = earlier or best_or_least_passing(replace(left, draws=left.draws.taken(slice(1))), None)
        if first.policy is None:
            return first
        policy = left.job(left.draws.definition).policy_of(first)
        cases, until = worst_cases(left, policy, self.lookahead)
        found = best_or_least_passing(replace(left, draws=cases), first, PLANNING.least_passing_iterations)
        return replace(found, details={"lookahead": situation.today + until})

    def _belief(self) -> Samples:
        unknowns, fit = self.definition.evidence.unknowns, self.fit
        if self.request.samples or not unknowns:
            return self.request.samples or Samples({})
        if fit is None:
            return from_priors(self.definition, self.count, self.request)
        drawn, reserve = ({name: table[name] for name in unknowns} for table in (fit.draws, fit.reserve))
        guess = {name: fit.values[name] for name in unknowns}
        return replace(from_table(drawn, reserve, None, self.request), guess=guess, warnings=cautions(fit))

    def _situation(self, samples: Samples, past: Past | None) -> Situation:
        request = self.request.about(self.definition, samples)
        if past is None:
            return Situation(request, request)
        done, whole = past.policy(request.draws), replace(request, draws=past.written_into(request.draws))
        present = whole.simulate(done)
        if len(present.failed):
            raise UnknownPast(request.draws.named(present.failed))
        ranges = past.open_ranges(whole.draws.model_of(0), done)
        left = replace(request, draws=from_today(request.draws, present, past.today, ranges))
        if request.fresh is not None:
            theirs = replace(request, draws=past.written_into(request.fresh)).simulate(done)
            left = replace(left, fresh=from_today(request.fresh, theirs, past.today, ranges))
        return Situation(whole, left, done, present, ranges)

    def concluded(self, situation: Situation, plan: Candidate, past: Past) -> Candidate:
        """The plan with all that a result says of it: over the whole horizon, and with the constraints as
        they stand from today on."""
        if self.lookahead is not None:
            situation = self._situation(self._belief(), past)
            plan = situation.left.in_all_draws(plan)
        left, today = situation.left, past.today
        plan = described(left, tested(left, plan, search))
        details: dict[str, Any] = {"today": today, "seed": left.seed} | left.stated
        if plan.policy is None or plan.outcomes is None:
            return replace(plan, details=plan.details | details)
        assert situation.present is not None and left.samples is not None
        shares = (situation.present.violations > ALLOWED_VIOLATION).mean(axis=0).tolist()
        passed = dict(zip(situation.present.names, shares, strict=True))
        details |= {
            "next": _next(left, plan.policy, today),
            "broken_before": {name: passed.get(name, 0.0) for name in left.draws.model.equations.path_names},
            "posterior": self._posterior(left.samples.columns),
            "chance_broken": float(plan.outcomes.broken.mean()),
        }
        notes = [
            f"Before today, '{name}' was passed"
            + (f" in {share:.0%} of the draws." if len(left.draws) > 1 else ".")
            for name, share in details["broken_before"].items()
            if share
        ]
        if details["broken_before"] and plan.details.get("lookahead", math.inf) < today + plan.policy.end:
            notes.append(
                f"It was chosen for the estimate, and guards its worst cases until "
                f"t = {plan.details['lookahead']:g} only: plan again before that."
            )
        whole = replace(
            situation.whole, clock=left.clock.unlimited()
        )  # what was reached in time is to be shown
        with whole.running():
            found = across(whole.draws, whole.in_all_draws(replace(plan, policy=situation.continued(plan))))
        constraints = standings(left.draws, plan.outcomes, today, today + plan.policy.end)
        return replace(found, constraints=constraints, details=found.details | details).noting(*notes)

    def _posterior(self, columns: dict[str, Array]) -> dict[str, dict[str, float]]:
        if self.fit and (sample := self.fit.sample):
            pool = dict(zip(self.fit.values, sample.pool.T, strict=True))
            return {name: summary_of(pool[name], sample.weights) for name in columns}
        return {name: summary_of(each, np.full(len(each), 1 / len(each))) for name, each in columns.items()}


def _next(request: Request, policy: Policy, today: float) -> dict[str, Any]:
    """The controls over the next period: their means, unless they are held."""
    length = min(request.hold or float(f"{_NEXT_SHARE * policy.end:.1g}"), policy.end)
    count = 1 if request.hold else 1000
    means = policy.at((np.arange(count) + 0.5) / count * length).mean(axis=0)
    controls = dict(zip(request.draws.definition.optimised_controls, means.tolist(), strict=True))
    return {"from": today, "to": today + length, "controls": controls}
