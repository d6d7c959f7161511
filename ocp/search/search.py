"""The starts that `solve` tries, and the choice among what they lead to."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

import numpy as np

from ocp.model.guards import oddities
from ocp.search.candidate import Candidate, Grade, Status, best_of
from ocp.search.guesses import Guess, default_guesses, varied_guesses
from ocp.search.infeasibility import diagnose
from ocp.search.job import Job
from ocp.search.tuning import SEARCH
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.starts import start_from_run

log = logging.getLogger(__name__)


@dataclass
class Search:
    job: Job
    found: list[Candidate] = field(default_factory=list)
    infeasible: Candidate | None = None
    diagnosed: bool = False

    def best(self, strategy: str | None, start: Candidate | None) -> Candidate:
        declared = self.job.model.definition.strategies
        if start is not None and (iterate := self.job.resumed(start)):
            self.attempt(iterate, strategy)
            if self._has(strategy):
                return self._choice(strategy)
        for name in [strategy] if strategy else declared:
            # A strategy whose guess leads elsewhere probably has no optimum: insist only on request.
            guided = bool(declared[name].guess or declared[name].end)
            insist = bool(strategy) or not guided
            if not self._has(name):
                self._until_optimal(
                    islice(self._guesses(name), SEARCH.most_guided_starts if guided else None), name, insist
                )
        if not declared and (guess := self._until_optimal(self._guesses(None), None, insist=False)):
            optimum, ration = (
                self.found[-1].iterate,
                max(SEARCH.second_start_iterations, self.job.clock.iterations),
            )
            for other in list(self._second_opinions(guess)):
                with self.job.clock.rationed(ration):
                    self.attempt(start_from_run(other.run), None, optimum)
        choice = self._choice(strategy)
        if not self._has(None) and self._constants:
            return choice.noting(*oddities(self._constants[0].run))
        return choice

    @cached_property
    def _constants(self) -> list[Guess]:
        return default_guesses(self.job.model)

    def _guesses(self, strategy: str | None) -> Iterator[Guess]:
        model = self.job.model
        if strategy and ((entry := model.definition.strategies[strategy]).guess or entry.end):
            yield from default_guesses(model, entry)[:2]
        yield from self._constants
        yield from varied_guesses(model, seed=0)

    def _has(self, strategy: str | None) -> bool:
        return any(entry.is_optimal and strategy in (None, entry.strategy) for entry in self.found)

    def attempt(self, iterate: Iterate, strategy: str | None, rival: Iterate | None = None) -> Candidate:
        log.info("Start %d%s", len(self.found) + 1, f", for the strategy {strategy!r}" if strategy else "")
        with np.errstate(all="ignore"):
            solution = self.job.attempt(iterate, rival)
        if (
            strategy
            and solution.strategy is None
            and self.job.model.definition.strategies[strategy].when is None
        ):
            solution = replace(solution, strategy=strategy)
        self.found.append(solution)
        return solution

    def _until_optimal(self, guesses: Iterable[Guess], strategy: str | None, insist: bool) -> Guess | None:
        """The guess that led to an optimum, which must be the strategy's own if we `insist`."""
        failures = 0
        for guess in guesses:
            if self.infeasible or self.job.over or failures >= SEARCH.most_failures * (1 + insist):
                break
            solution = self.attempt(start_from_run(guess.run), strategy)
            if solution.is_optimal and (solution.strategy == strategy or not insist):
                return guess
            if not solution.is_optimal:
                failures += 1
                if self._diagnose() and not insist:
                    break
        return None

    def _diagnose(self) -> bool:
        """Once, when nothing has met the constraints: can they be met? True if that led to an optimum."""
        if self.diagnosed or self.job.over or any(entry.rank.grade < Grade.BROKEN for entry in self.found):
            return False
        self.diagnosed, verdict = True, diagnose(self.job)
        if verdict and verdict.status is Status.INFEASIBLE:
            self.infeasible = verdict
        elif verdict and (iterate := self.job.resumed(verdict)):
            return self.attempt(iterate, None).is_optimal
        return False

    def _second_opinions(self, first: Guess) -> Iterator[Guess]:
        """Starts that may lead to a better optimum than the one just found from `first`."""
        box, iterate = self.job.model.controls, self.found[-1].iterate
        if iterate is None or first.shares is None or not len(box.lower):
            return
        mean = iterate.integral(iterate.user_controls) / iterate.steps.sum()
        reached = float(np.mean((mean - box.at(0)) / np.maximum(box.at(1) - box.at(0), 1e-300)))

        def distance(guess: Guess) -> float:
            return float(np.mean(guess.shares) - reached) if guess.shares is not None else 0.0

        # An optimum close to its start may only be the nearest one: try one from across the range.
        towards, least = np.sign(0.5 - reached), max(SEARCH.near_start, abs(0.5 - reached))
        across = [guess for guess in self._constants if distance(guess) * towards > least]
        if abs(distance(first)) < SEARCH.near_start and across:
            yield min(across, key=lambda guess: abs(distance(guess)))
        # The only start to meet the constraints was not chosen for its cost.
        if first is self._constants[0]:
            yield from (
                guess
                for guess in self._constants[1:2]
                if guess.merit.infeasible and not first.merit.infeasible
            )

    def _choice(self, strategy: str | None) -> Candidate:
        job = self.job
        if self.infeasible:
            return self.infeasible
        wanted = [solution for solution in self.found if strategy in (None, solution.strategy)]
        if wanted:
            return best_of(wanted)
        if not self.found:
            message = (
                "No policy was found: no simple policy could be simulated to the end. Look for a state that "
                "grows without bound or a rate that is no number, or give a guess under [strategies]."
            )
            if job.clock.expired:
                message = (
                    f"No policy was found in the time limit of {job.clock.seconds:g} s. Allow more with "
                    "time_limit (--time-limit)."
                )
        elif job.clock.expired:
            message = (
                f"The time limit of {job.clock.seconds:g} s was reached before an optimum of the strategy "
                f"'{strategy}' was found. Allow more with time_limit (--time-limit)."
            )
        elif (best := best_of(self.found)).is_optimal:
            other = f"'{best.strategy}'" if best.strategy else "an optimum of no declared strategy"
            message = (
                f"No optimum of the strategy '{strategy}' was found: the starts led to {other}. "
                "It may not exist for these parameters; `compare` lists those that do."
            )
        else:
            return best
        return Candidate(Status.FAILED, message)
