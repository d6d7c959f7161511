"""Re-planning, played against a simulated epidemic whose true values the re-planner never sees."""

import logging
import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ocp.formats import by_column
from ocp.model.model import Model
from ocp.model.symbolic.functions import Array
from ocp.planning.observer import Observer
from ocp.planning.past import Past
from ocp.planning.replanning import Replanner, Situation, UnknownPast
from ocp.planning.tuning import PLANNING
from ocp.runtime.deadline import Overdue
from ocp.search.candidate import Candidate, Status, out_of_time, scored
from ocp.search.request import Request
from ocp.search.search import search
from ocp.simulation.cvodes import SimulationError
from ocp.simulation.draws.table import Draws
from ocp.simulation.policy import Policy
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.mesh import Mesh

log = logging.getLogger(__name__)


@dataclass
class Rehearsal:
    replanner: Replanner
    observer: Observer
    every: float
    plans: dict[float, Policy] = field(default_factory=dict)  # over the whole horizon, by when each was made
    beliefs: dict[float, Draws] = field(default_factory=dict)  # what each was made for
    failed_fits: int = 0
    failed_plans: int = 0
    finished: bool = False

    def result(self, truth: Request) -> Candidate:
        """What happened in the true epidemic, beside its optimum and the first plan kept to the end."""
        clock = truth.clock
        perfect = first = out_of_time(clock)
        with truth.running(), suppress(Overdue):
            perfect = search(truth)
            situation = self.replanner.situation_for_planning(None)
            first = self.replanner.plan(situation)
            if first.policy is not None:
                self._play(situation, first)
        if not self.plans:
            return replace(first, status=Status.FAILED).noting("So there is no first plan to rehearse.")
        with np.errstate(all="ignore"):
            model = truth.draws.model
            found, never = scored(model, [*self.plans.values()][-1]), scored(model, self.plans[0.0])
        return self._described(found, perfect, never, truth) if found.columns else found

    def _play(self, situation: Situation, plan: Candidate) -> None:
        replanner, clock = self.replanner, self.replanner.request.clock
        policy, today = situation.continued(plan), 0.0
        while True:
            self.plans[today], self.beliefs[today] = policy, situation.whole.draws
            today = self.every * len(self.plans)
            self.finished = today >= policy.end * (1 - 1e-6)
            if self.finished or clock.expired:
                return
            clock.report(f"deciding at t = {today:g}")
            log.info("Deciding at t = %g", today)
            done = policy.between(0.0, today)
            try:
                past = Past(
                    self.observer.seen(replanner.definition, done), done, tuple(replanner.definition.chosen)
                )
            except SimulationError:  # the true epidemic's own simulation will say so
                return
            if faults := replanner.learn(past):
                log.info("The fit failed: %s", " ".join(faults))
                self.failed_fits += 1
            plan = _rest_of(plan, situation.left.draws.model, self.every)
            if decided := self._decided(past, plan):
                situation, plan = decided
                policy = situation.continued(plan).simplified()
            else:
                self.failed_plans += 1

    def _decided(self, past: Past, rest: Candidate) -> tuple[Situation, Candidate] | None:
        """`rest` is what is left of the last plan."""
        replanner, count = self.replanner, len(self.plans)
        with suppress(UnknownPast):
            situation = replanner.situation_for_planning(past)
            plans = [replanner.plan(situation, rest)]
            if count == PLANNING.restart_spacing ** round(math.log(count, PLANNING.restart_spacing)):
                with situation.left.clock.at_most(PLANNING.restart_iterations):
                    plans.append(replanner.plan(situation))
            if usable := [each for each in plans if each.policy and each.status is not Status.UNVERIFIED]:
                return situation, min(usable, key=lambda each: (not each.is_optimal, each.score))
        return None

    def _described(self, found: Candidate, perfect: Candidate, never: Candidate, truth: Request) -> Candidate:
        others, count = {"perfect_knowledge": perfect, "never_replanning": never}, len(self.plans)
        details = truth.stated | {"every": self.every, "seed": truth.seed, "decisions": count}
        details |= {"failed_fits": self.failed_fits, "failed_plans": self.failed_plans}
        for name, each in others.items():
            keys = ("objective", "end_time", "costs", "outputs", "constraints")
            details[name] = {"status": str(each.status)} | {key: getattr(each, key) for key in keys}
        notes, decisions = [found.message], f"{count:,} decisions" if count > 1 else "1 decision"
        if perfect.is_optimal and perfect.objective:
            details["regret"] = regret = (found.score - perfect.score) / abs(perfect.objective)
            if regret >= 0 or found.is_feasible:  # what breaking a limit saves is no gain
                way = "worse" if regret >= 0 else "better"
                notes.append(f"It does {abs(regret):.1%} {way} than with perfect knowledge.")
        if self.failed_fits:
            notes.append(f"{self.failed_fits:,} fits failed, and the belief before each was kept.")
        if self.failed_plans:
            notes.append(
                f"{self.failed_plans:,} decisions found no verified plan, and kept to the one before."
            )
        if not self.finished:
            notes.append(
                f"The time limit of {truth.clock.seconds:g} s was reached, so the last plan was followed to "
                "the end. Allow more with time_limit (--time-limit)."
            )
        return replace(
            found,
            status=Status.SIMULATED if self.finished else Status.UNVERIFIED,
            headline=f"The planner made {decisions}, in a simulated epidemic",
            notes=tuple(notes),
            strategy=None,
            details=details,
            tables=self._tables(truth.draws.model, others),
        )

    def _tables(self, model: Model, others: dict[str, Candidate]) -> dict[str, dict[str, Array]]:
        definition = model.definition
        plans = [
            {
                "decided at": today,
                "t": today + time,
                **dict(zip(definition.optimised_controls, row, strict=True)),
            }
            for today, whole in self.plans.items()
            for plan in [whole.between(today, whole.end)]
            for time, row in zip(plan.times, plan.controls, strict=True)
        ]
        truth = Draws.of(definition, self.beliefs[0.0].columns).definition.numbers
        varying = definition.signals.keys() | definition.series.keys()
        estimates = [
            {"t": today, "parameter": name, "value": draws.definition.numbers[name]}
            | {"low": values.min(), "high": values.max(), "truth": np.nan if name in varying else truth[name]}
            for today, draws in self.beliefs.items()
            for name, values in draws.columns.items()
        ]
        observations = [
            {"observation": name, "t": time, "value": value}
            for name, rows in self.observer.rows.items()
            for time, value in rows.items()
        ]
        names = ["t", *definition.controls, *definition.states, *definition.outputs]
        courses = [
            {"policy of": label, **dict(zip(names, row, strict=True))}
            for label, each in others.items()
            if each.columns
            for row in zip(*(each.columns[name] for name in names), strict=True)
        ]
        tables = {"plans": plans, "estimates": estimates, "observations": observations, "others": courses}
        return {
            name: {key: np.array(values) for key, values in by_column(rows).items()}
            for name, rows in tables.items()
            if rows
        }


def _rest_of(plan: Candidate, model: Model, elapsed: float) -> Candidate:
    """What is left of a plan after some time, as a start for the next."""
    assert plan.policy is not None
    iterate = (plan.relaxation or plan).iterate
    rest = Candidate.given(model, plan.policy.between(elapsed, plan.policy.end).simplified())
    return replace(rest, iterate=iterate and _later(iterate, elapsed))


def _later(iterate: Iterate, elapsed: float) -> Iterate | None:
    """The solver's own answer from one of its periods' edges on. None if it has moving edges, whose order the
    next plan may not keep."""
    first = int(np.abs(iterate.edges - elapsed).argmin())
    if iterate.mesh.moving.any() or first == iterate.mesh.intervals:
        return None
    edges = iterate.edges[first:] - iterate.edges[first]
    arrays = {
        name: getattr(iterate, name)[first:]
        for name in ("states", "controls", "costates", "path_multipliers")
    }
    mesh = replace(Mesh.plain(edges, free_end=False), hold=iterate.mesh.hold)
    return replace(iterate, edges=edges, mesh=mesh, converged=False, following=None, **arrays)
