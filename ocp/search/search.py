"""The starts that `solve` tries, and the choice among what they lead to."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

import numpy as np

from ocp.model.guards import oddities
from ocp.results.solution import Solution
from ocp.search.attempt import Job, rank
from ocp.search.guesses import Guess, default_guesses, varied_guesses
from ocp.solvers.stage import Stage

_MOST_FAILURES = 4
_MOST_GUIDED = 6  # starts for a strategy that has a guess of its own
_SECOND_ITERATIONS = 400  # a second opinion may take this many, or as many as the first
_FAR = 0.3  # of a control's range


@dataclass
class Search:
    job: Job
    found: list[Solution] = field(default_factory=list)
    infeasible: Solution | None = None
    diagnosed: bool = False

    def best(self, strategy: str | None, start: Solution | None) -> Solution:
        declared = self.job.model.definition.strategies
        if start is not None and (stage := self.job.resumed(start)):
            self.attempt(stage, strategy)
            if self._has(strategy):
                return self._choice(strategy)
        for name in [strategy] if strategy else declared:
            # A strategy whose guess leads elsewhere probably has no optimum: insist only on request.
            guided = bool(declared[name].guess or declared[name].end)
            insist = bool(strategy) or not guided
            if not self._has(name):
                self._until_optimal(
                    islice(self._guesses(name), _MOST_GUIDED if guided else None), name, insist
                )
        if not declared and (guess := self._until_optimal(self._guesses(None), None, insist=False)):
            optimum, ration = self.found[-1], max(_SECOND_ITERATIONS, self.job.clock.iterations)
            for other in list(self._second_opinions(guess)):
                with self.job.clock.rationed(ration):
                    self.attempt(Stage.of(other.run), None, optimum)
        choice = self._choice(strategy)
        if not self._has(None) and self._constants:
            return replace(choice, message=" ".join([choice.message, *oddities(self._constants[0].run)]))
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
        return any(entry.status == "optimal" and strategy in (None, entry.strategy) for entry in self.found)

    def attempt(self, stage: Stage, strategy: str | None, rival: Solution | None = None) -> Solution:
        with np.errstate(all="ignore"):
            solution = self.job.attempt(stage, rival)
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
            if self.infeasible or self.job.over or failures >= _MOST_FAILURES * (1 + insist):
                break
            solution = self.attempt(Stage.of(guess.run), strategy)
            if solution.status == "optimal" and (solution.strategy == strategy or not insist):
                return guess
            if solution.status != "optimal":
                failures += 1
                if self._diagnose() and not insist:
                    break
        return None

    def _diagnose(self) -> bool:
        """Once, when nothing has met the constraints: can they be met? True if that led to an optimum."""
        from ocp.search.infeasibility import diagnose

        if self.diagnosed or self.job.over or any(rank(entry)[0] < 2 for entry in self.found):
            return False
        self.diagnosed, verdict = True, diagnose(self.job)
        if verdict and verdict.status == "infeasible":
            self.infeasible = verdict
        elif verdict and (stage := self.job.resumed(verdict)):
            return self.attempt(stage, None).status == "optimal"
        return False

    def _second_opinions(self, first: Guess) -> Iterator[Guess]:
        """Starts that may lead to a better optimum than the one just found from `first`."""
        box, iterate = self.job.model.controls, self.found[-1]._warm.iterate
        if first.shares is None or not len(box.lower):
            return
        mean = iterate.integral(iterate.user_controls) / iterate.steps.sum()
        reached = float(np.mean((mean - box.at(0)) / np.maximum(box.at(1) - box.at(0), 1e-300)))

        def distance(guess: Guess) -> float:
            return float(np.mean(guess.shares) - reached) if guess.shares is not None else 0.0

        # An optimum close to its start may only be the nearest one: try one from across the range.
        towards, least = np.sign(0.5 - reached), max(_FAR, abs(0.5 - reached))
        across = [guess for guess in self._constants if distance(guess) * towards > least]
        if abs(distance(first)) < _FAR and across:
            yield min(across, key=lambda guess: abs(distance(guess)))
        # The only start to meet the constraints was not chosen for its cost.
        if first is self._constants[0]:
            yield from (guess for guess in self._constants[1:2] if guess.merit[0] and not first.merit[0])

    def _choice(self, strategy: str | None) -> Solution:
        job = self.job
        if self.infeasible:
            return self.infeasible
        wanted = [solution for solution in self.found if strategy in (None, solution.strategy)]
        if wanted:
            return min(wanted, key=rank)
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
        elif (best := min(self.found, key=rank)).status == "optimal":
            other = f"'{best.strategy}'" if best.strategy else "an optimum of no declared strategy"
            message = (
                f"No optimum of the strategy '{strategy}' was found: the starts led to {other}. "
                "It may not exist for these parameters; `compare` lists those that do."
            )
        else:
            return best
        return Solution(job.problem, "failed", message, job.method)
