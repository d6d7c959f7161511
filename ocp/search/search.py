"""The starts that `solve` tries, and the choice among what they lead to.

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

from ocp.runtime.clock import Clock
from ocp.runtime.deadline import Overdue
from ocp.runtime.endings import Ending
from ocp.search.attempt import VERIFIED, Attempt, Rival, attempted, confirmed
from ocp.search.candidate import Candidate, Grade, Status, best_of, scored
from ocp.search.guesses import Guess, constant_guesses, unlike_first, varied_guesses
from ocp.search.infeasibility import diagnose
from ocp.search.job import Job
from ocp.search.tuning import SEARCH
from ocp.simulation.outcome import oddities, outcome_of
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.starts import start_from_run
from ocp.solvers.nlp.tuning import NLP

log = logging.getLogger(__name__)


def best_policy(job: Job, strategy: str | None = None, earlier: Candidate | None = None) -> Candidate:
    search, found = searched(job.direct, strategy, earlier)
    try:
        return confirmed(replace(search.job, method=job.method), found)
    except Overdue:
        return out_of_time(job.clock)


def searched(
    job: Job, strategy: str | None = None, earlier: Candidate | None = None, keeps_all: bool = False
) -> tuple["Search", Candidate]:
    """The search and its choice. It is repeated with a floor under any compartment that falls below zero."""
    while True:
        search = Search(job, keeps_all)
        found = search.best(strategy, earlier)
        floored = None if job.over else job.with_floors(found.negative)
        if floored is None:
            return search, found
        log.info("Searching again, with a floor under %s", ", ".join(found.negative))
        job = floored


def out_of_time(clock: Clock) -> Candidate:
    verdict = "was reached" if clock.expired else "is too short to build a model of this size"
    message = f"No policy was found: the time limit of {clock.seconds:g} s {verdict}."
    return Candidate(Status.FAILED, f"{message} {Ending.OUT_OF_TIME.advice}")


@dataclass
class Search:
    job: Job
    keeps_all: bool = False  # whether optima that cannot win are refined too
    found: list[Candidate] = field(default_factory=list)
    beaten: list[Iterate] = field(default_factory=list)  # where the starts that were given up had got to
    rivals: list[Rival] = field(default_factory=list)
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
        first = [*guided, *unlike_first(constants)[: SEARCH.first_constants - self.job.is_large]]
        # Parameters and end times have optima of their own, such as one for each season.
        self._race(chain(first, islice(self._varied, SEARCH.first_varied * self.job.has_open_choices)))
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
            with nullcontext() if is_first else clock.rationed(SEARCH.screening_iterations):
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
            if leader.is_trusted or leader.ended or self.rivals or len(running) == 1:
                running.remove(leader)
                self._finish(leader)
            else:  # it may lead only by the mesh's errors, so it must show what it is worth
                with clock.rationed(SEARCH.rival_iterations):
                    leader.advance()

    def _finish(self, attempt: Attempt) -> None:
        found = attempt.result(self.rivals, self.keeps_all, self.iteration_limit)
        if found is None and attempt.latest is not None:
            # The message speaks of another optimum only if a second mesh has borne it out.
            if not (attempt.ended or self.keeps_all or self._others()) and self._is_other(attempt.latest):
                with self.job.clock.rationed(SEARCH.screening_iterations):
                    attempt.advance()
                found = attempt.result(self.rivals, iteration_limit=self.iteration_limit)
                self.beaten += [attempt.latest] * (found is None and not attempt.ended)
            log.info(
                "A start that reached %.6g is followed no further",
                self.job.model.sign * attempt.latest.objective,
            )
        if found is None or found.is_optimal:
            self.rivals += attempt.landmarks()
        if found is not None:
            self.found.append(found)
            if optimum := self._optimum():
                spent = self.job.clock.iterations
                self.iteration_limit = min(self.iteration_limit, spent + max(SEARCH.rival_iterations, spent))
                self.job.clock.best = f"{optimum.objective:.6g}{VERIFIED}"
            self._diagnose()

    def _diagnose(self) -> None:
        if self.diagnosed or self._over or any(entry.rank.grade < Grade.BROKEN for entry in self.found):
            return
        self.diagnosed, verdict = True, diagnose(self.job, self._constants())
        if verdict is not None and verdict.status is Status.INFEASIBLE:
            self.infeasible = verdict
        elif verdict is not None and (start := self.job.resumed(verdict)):
            log.info("Starting from the policy that meets the constraints")
            self.found += [
                attempted(self.job, start),
                _unoptimised(scored(self.job.model, self.job.policy_of(verdict))),
            ]
        elif self.job.clock.timed_out:
            note = "The time was up before it was known whether any policy meets the constraints."
            self.found = [entry.noting(note, Ending.UNCHECKED.advice) for entry in self.found]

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

    def _others(self) -> list[float]:
        """The gaps of the other optima that were seen."""
        seen = [*self.beaten, *(entry.iterate for entry in self.found if entry.is_optimal and entry.iterate)]
        return [self._gap(other) for other in seen if self._is_other(other)]

    def _scored(self, guess: Guess) -> Candidate:
        """If no time is left for an accurate simulation, by the rough one that ranked it."""
        with suppress(Overdue):
            return scored(self.job.model, guess.policy)
        with Clock(math.inf).enforced():
            return Candidate.of(outcome_of(guess.run), Status.SIMULATED, "")

    def _choice(self, strategy: str | None) -> Candidate:
        if self.infeasible:
            return self.infeasible
        if optimum := self._optimum(strategy):
            gaps = [] if strategy or self.keeps_all else self._others()
            percent = float(f"{100 * min(gaps, default=0):.2g}")
            note = f"Another local optimum was seen, about {percent:,g}% worse; `compare` shows it."
            optimum = optimum.noting(note) if gaps else optimum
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
            message = (
                f"No optimum of the strategy '{strategy}' was found: the starts led to {led_to}. "
                "It may not exist for these parameters; `compare` lists those that do."
            )
            if clock.expired:
                message = (
                    f"The time limit of {clock.seconds:g} s was reached before an optimum of the strategy "
                    f"'{strategy}' was found. Allow more with time_limit (--time-limit)."
                )
            return Candidate(Status.FAILED, message)
        message = (
            "No policy was found: no simple policy could be simulated to the end. Look for a state that "
            "grows without bound or a rate that is no number, or give a guess under [strategies]."
        )
        best = best_of(
            wanted
            or self.found
            or [out_of_time(clock) if clock.expired else Candidate(Status.FAILED, message)]
        )
        feasible = [guess for guess in self.constants if not guess.merit.infeasible]
        if (
            feasible
            and not self.job.refusals
            and not (best.is_feasible and best.rank.score <= feasible[0].merit.score)
        ):
            guess = _unoptimised(self._scored(feasible[0]))
            trouble = best.message.partition(": ")[2] or best.message
            guess = replace(guess, message=f"{guess.message[:-1]}: {trouble}")
            return best_of([best, guess])
        return best


def _unoptimised(found: Candidate) -> Candidate:
    """A simulated policy as a last resort."""
    if not found.is_feasible:
        return Candidate(
            Status.FAILED, "No policy was found: not even the first guess meets the constraints."
        )
    message = "The best policy found is only a first guess, which meets the constraints."
    return replace(found, status=Status.UNVERIFIED, message=message)
