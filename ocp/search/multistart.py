"""The starts that are tried on one problem, and the choice among what they lead to.

1. An earlier solution, if one is given. The optimum that it leads to is the answer.
2. If a strategy is asked for: its own guesses, then any others, until one leads to an optimum of it.
3. Otherwise several unlike guesses are screened, each by one solve on a coarse mesh. The cheapest is
   refined and verified, and any other only for as long as it could still win. If they found unlike optima,
   or none was verified, further guesses are screened.
4. The first time that a start fails with no feasible policy in sight, the least violation is sought. It
   either shows that the problem is infeasible, or gives one more start.
5. If nothing was verified, the best policy seen is returned, be it only a guess.
"""

import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice

import numpy as np

from ocp.model.model import Model
from ocp.problem.definition import Definition
from ocp.runtime.clock import Clock
from ocp.runtime.deadline import Overdue
from ocp.runtime.endings import Ending
from ocp.search.attempt import VERIFIED, Attempt, Incumbent, attempted, confirmed
from ocp.search.candidate import (
    Candidate,
    Cause,
    Grade,
    Status,
    best_of,
    out_of_time,
    scored,
)
from ocp.search.guesses import Guess, constant_guesses, unlike_first, varied_guesses
from ocp.search.job import Job
from ocp.search.tuning import SEARCH
from ocp.simulation.cvodes import Run
from ocp.simulation.limits import ALLOWED_VIOLATION, sizes
from ocp.simulation.outcome import oddities, outcome_of
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.starts import start_from_run
from ocp.solvers.nlp.tuning import NLP
from ocp.transforms.limits import least_slack, slack_name

log = logging.getLogger(__name__)


def best_policy(job: Job, strategy: str | None = None, earlier: Candidate | None = None) -> Candidate:
    search, found = searched(job.direct, strategy, earlier)
    try:
        return confirmed(replace(search.job, method=job.method), found)
    except Overdue:
        return out_of_time(job.clock)


def searched(
    job: Job, strategy: str | None = None, earlier: Candidate | None = None, keeps_all: bool = False
) -> tuple["Multistart", Candidate]:
    """The search and its choice. It is repeated with a floor under any compartment that falls below zero."""
    while True:
        search = Multistart(job, keeps_all)
        found = search.best(strategy, earlier)
        floored = None if job.over else job.with_floors(found.negative)
        if floored is None:
            return search, found
        log.info("Searching again, with a floor under %s", ", ".join(found.negative))
        job = floored


def limit_sizes(definition: Definition, run: Run) -> dict[str, float]:
    """Of the constraints that may give way. Negative people are no remedy, so a compartment's floor, which
    only the run's model has, does so only if nothing else can."""
    names = [*run.model.equations.path_names, *run.model.equations.end_names]
    found = dict(zip(names, np.concatenate(sizes(run)).tolist(), strict=True))
    return {name: found[name] for name in definition.constraints} or found


@dataclass
class Multistart:
    job: Job
    keeps_all: bool = False  # whether optima that cannot win are refined too
    found: list[Candidate] = field(default_factory=list)
    beaten: list[Iterate] = field(default_factory=list)  # where starts that lead elsewhere were given up
    incumbents: list[Incumbent] = field(default_factory=list)
    tried: list[Guess] = field(default_factory=list)
    constants: list[Guess] = field(default_factory=list)  # the most promising first
    infeasible: Candidate | None = None
    # The count at which a start is dropped, unless it is beating the optimum.
    iteration_limit: float = math.inf
    diagnosed: bool = False

    def best(self, strategy: str | None, earlier: Candidate | None) -> Candidate:
        try:
            if earlier is not None and (start := self.job.resumed(earlier)):
                log.info("Starting from the earlier solution")
                self.found.append(attempted(self.job, start, strategy))
            if self._optimum(strategy) is None:
                if strategy:
                    self._seek(strategy)
                else:
                    self._compete()
        except Overdue:
            self.found.append(out_of_time(self.job.clock))
        with suppress(Overdue):
            return self._choice(strategy)
        return best_of([*self.found, out_of_time(self.job.clock)])

    def untried(self, seed: int) -> list[Guess]:
        """The other constant guesses, and varied ones. Those of seed 0 begin with any that were tried."""
        constants = [guess for guess in self._constants() if guess not in self.tried]
        return [*constants, *(varied_guesses(self.job.model, self.job.clock, seed) if seed else self._varied)]

    def _constants(self) -> list[Guess]:
        if not self.constants:
            self.job.clock.report("trying simple policies")
            self.constants = constant_guesses(self.job.model, self.job.clock, hold=self.job.hold)
        return self.constants

    @cached_property
    def _varied(self) -> Iterator[Guess]:
        return varied_guesses(self.job.model, self.job.clock, seed=0)

    def _guided(self, strategy: str) -> list[Guess]:
        entry = self.job.definition.strategies[strategy]
        return constant_guesses(self.job.model, self.job.clock, strategy) if entry.guess or entry.end else []

    def _optimum(self, strategy: str | None = None) -> Candidate | None:
        optima = [entry for entry in self.found if entry.is_optimal and strategy in (None, entry.strategy)]
        return best_of(optima) if optima else None

    @property
    def _over(self) -> bool:
        return self.infeasible is not None or self.job.over

    def _start(self, guess: Guess, screening: bool = False) -> Iterate:
        self.tried.append(guess)
        log.info("Start %d: %s", len(self.tried), guess.description)
        job = self.job
        intervals = SEARCH.screening_intervals if screening else NLP.first_intervals
        if job.holds_at_once(guess.policy.end):  # the periods' edges will be added
            intervals = SEARCH.screening_intervals if job.is_large else intervals
            intervals = max(intervals - math.ceil(guess.policy.end / (job.hold or 1)), 1)
        return replace(start_from_run(guess.run, intervals=intervals), screening=screening)

    def _seek(self, strategy: str) -> None:
        guided = self._guided(strategy)[:2]
        guesses = chain(
            guided, chain.from_iterable(source() for source in (self._constants, lambda: self._varied))
        )
        for guess in islice(guesses, SEARCH.most_guided_starts if guided else None):
            self.found.append(found := attempted(self.job, self._start(guess), strategy))
            if not found.is_optimal:
                self._diagnose()
            failures = sum(not entry.is_optimal for entry in self.found)
            if self._over or self._optimum(strategy) or failures >= SEARCH.most_failures:
                return

    def _compete(self) -> None:
        constants = self._constants()
        guided = [guess for name in self.job.definition.strategies for guess in self._guided(name)[:1]]
        # Each start is dear in a large model. Guesses that overspend would all be cut back to the same limit.
        if self.job.is_large:
            constants = constants[:1] + [guess for guess in constants[1:] if not guess.overspends]
        count = SEARCH.first_constants - 1 if self.job.is_large else SEARCH.first_constants
        first = [*guided, *unlike_first(constants)[:count]]
        # Parameters and end times have optima of their own, such as one for each season.
        self._race(
            chain(first, islice(self._varied, SEARCH.first_varied if self.job.has_open_choices else 0))
        )
        if self._optimum() is None or (self._others() and not self.keeps_all):
            rest = [guess for guess in constants if guess not in first]
            self._race(chain(rest, islice(self._varied, SEARCH.further_varied)))

    def _race(self, guesses: Iterable[Guess]) -> None:
        clock, running = self.job.clock, []
        for guess in guesses:
            if self._over:
                break
            # The first start is the likeliest to win, so it gets a finer mesh and all the iterations it
            # needs.
            is_first = not self.tried
            attempt = Attempt(self.job, self._start(guess, screening=not is_first), guess.strategy)
            with nullcontext() if is_first else clock.at_most(SEARCH.screening_iterations):
                attempt.advance()
            if attempt.latest is not None:
                running.append(attempt)
            elif is_first:
                self._finish(attempt)
        while (
            running
            and self.infeasible is None
            and not (self._over and any(entry.columns for entry in self.found))
        ):
            leader = min(running, key=lambda attempt: attempt.at_worst)
            if leader.is_trusted or leader.ended or self.incumbents or len(running) == 1:
                running.remove(leader)
                self._finish(leader)
            else:  # it may lead only by the mesh's errors, so it must show what it is worth
                with clock.at_most(SEARCH.rival_iterations):
                    leader.advance()

    def _finish(self, attempt: Attempt) -> None:
        found = attempt.result(self.incumbents, self.keeps_all, self.iteration_limit)
        if found is None and attempt.latest is not None:
            if not self.keeps_all and not any(each.converged for each in self._others()):
                found = self._pursued(attempt)
            log.info(
                "A start that reached %.6g is followed no further",
                self.job.model.sign * attempt.latest.objective,
            )
        if found is None or found.is_optimal:
            self.incumbents += attempt.as_incumbents()
        if found is not None:
            self.found.append(found)
            if optimum := self._optimum():
                spent = self.job.clock.iterations
                self.iteration_limit = min(self.iteration_limit, spent + max(SEARCH.rival_iterations, spent))
                self.job.clock.best = f"{optimum.objective:.6g}{VERIFIED}"
            self._diagnose()

    def _pursued(self, attempt: Attempt) -> Candidate | None:
        """A start that has lost may only be slow on its way to the best optimum. So before the message speaks
        of another, it must have converged."""
        meshes = 0
        with self.job.clock.at_most(SEARCH.screening_iterations):
            while not attempt.ended and attempt.latest and self._is_other(attempt.latest):
                if meshes or attempt.latest.converged:
                    self.beaten.append(attempt.latest)
                if attempt.latest.converged:
                    return None
                attempt.advance()
                meshes += 1
        return attempt.result(self.incumbents, iteration_limit=self.iteration_limit) if meshes else None

    def _diagnose(self) -> None:
        """The least slack that the constraints need shows that they cannot be met, or else gives a start."""
        if self.diagnosed or self._over or any(entry.rank.grade < Grade.BROKEN for entry in self.found):
            return
        self.diagnosed, job, guesses = True, self.job, self._constants()
        if not guesses or not guesses[0].merit.infeasible:
            return
        closest = self._least_slack(guesses[0].run)
        if closest.is_feasible and closest.parameters[slack_name()] <= ALLOWED_VIOLATION:
            if start := job.resumed(closest):
                log.info("Starting from the policy that meets the constraints")
                self.found += [attempted(job, start), _unoptimised(scored(job.model, job.policy_of(closest)))]
        elif job.clock.timed_out:  # a start that was cut short might have met them
            note = "The time was up before it was known whether any policy meets the constraints."
            self.found = [entry.noting(note, Ending.UNCHECKED.advice) for entry in self.found]
        elif closest.is_optimal and not job.clock.expired:
            self.infeasible = Candidate(Status.INFEASIBLE, "No policy was found that meets the constraints")

    def _least_slack(self, run: Run) -> Candidate:
        job = self.job
        job.clock.report("looking for any policy that meets the constraints")
        log.info("Looking for any policy that meets the constraints")
        relaxed = least_slack(job.model.definition, limit_sizes(job.definition, run), moves=True, shared=True)
        relaxed_job = replace(job, definition=relaxed, model=Model(relaxed), tolerance=1e-5)
        return Multistart(relaxed_job, diagnosed=True).best(None, None)

    def _gap(self, other: Iterate) -> float:
        """By what share it is worse than the best optimum."""
        optimum = self._optimum()
        best = optimum and optimum.iterate
        return (other.objective - best.objective) / best.scaling.objective_size if best else np.nan

    def _is_other(self, other: Iterate) -> bool:
        """Whether it is clearly worse than the best optimum, and of another course."""
        optimum, gap = self._optimum(), self._gap(other)
        clear = gap > SEARCH.same_objective + SEARCH.error_margin * other.error * (1 + gap)
        return bool(
            clear
            and optimum
            and optimum.iterate
            and other.distance(optimum.iterate.policy) > SEARCH.same_policy
        )

    def _others(self) -> list[Iterate]:
        """The other optima that were seen, or that starts were on their way to."""
        seen = [*self.beaten, *(entry.iterate for entry in self.found if entry.is_optimal and entry.iterate)]
        return list(filter(self._is_other, seen))

    def _scored(self, guess: Guess) -> Candidate:
        """If no time is left for an accurate simulation, by the rough one that ranked it."""
        with suppress(Overdue):
            return scored(self.job.model, guess.policy)
        with Clock(math.inf).enforced():
            return Candidate.of(outcome_of(guess.run), guess.policy, Status.SIMULATED, "")

    def _choice(self, strategy: str | None) -> Candidate:
        if self.infeasible:
            return self.infeasible
        if optimum := self._optimum(strategy):
            gaps = [self._gap(other) for other in self._others() if other.converged]
            if gaps and not (strategy or self.keeps_all):
                optimum = optimum.rivalled(min(gaps))
            cheaper = [
                entry for entry in self.found if not strategy and entry.beats(optimum, SEARCH.same_objective)
            ]
            if cheaper:
                # A local optimum that is known to be beaten is not what was asked for.
                return best_of(cheaper).noting(
                    f"It beats the best verified optimum, of {optimum.objective:.6g}."
                )
            return optimum
        return self._without_optimum(strategy).noting(
            *(oddities(self.constants[0].run) if self.constants else ())
        )

    def _without_optimum(self, strategy: str | None) -> Candidate:
        clock = self.job.clock
        wanted = [entry for entry in self.found if strategy in (None, entry.strategy)]
        if strategy and not wanted and (other := self._optimum()):
            led_to = f"'{other.strategy}'" if other.strategy else "an optimum of no declared strategy"
            cause = Cause(
                (f"the starts led to {led_to}",),
                "It may not exist for these parameters; `compare` lists those that do.",
            )
            if clock.expired:
                cause = Cause(
                    (f"the time limit of {clock.seconds:g} s was reached",), Ending.UNCHECKED.advice
                )
            return Candidate(Status.FAILED, f"No optimum of the strategy '{strategy}' was found", cause)
        cause = Cause(
            ("no simple policy could be simulated to the end",),
            "Look for a state that grows without bound or a rate that is no number, or give a guess under "
            "[strategies].",
        )
        best = best_of(
            wanted or self.found or [out_of_time(clock) if clock.expired else Candidate.failure(cause)]
        )
        feasible = [guess for guess in self.constants if not guess.merit.infeasible]
        if (
            feasible
            and not self.job.refusals
            and not (best.is_feasible and best.rank.score <= feasible[0].merit.score)
        ):
            return best_of([best, _unoptimised(self._scored(feasible[0]), best.cause)])
        return best


def _unoptimised(found: Candidate, cause: Cause | None = None) -> Candidate:
    """A simulated policy as a last resort."""
    if not found.is_feasible:
        return Candidate.failure(cause or Cause(("not even the first guess meets the constraints",)))
    headline = "The best policy found is only a first guess, which meets the constraints"
    return replace(found, status=Status.UNVERIFIED, headline=headline, cause=cause, notes=())
