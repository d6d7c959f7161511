"""One run of one method from one start, mesh by mesh, up to a verified optimum or as far as it gets."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocp.runtime.deadline import Overdue
from ocp.runtime.endings import Ending, SolverError
from ocp.search.candidate import Candidate, Cause, Status, best_of
from ocp.search.job import Job, Method
from ocp.search.tuning import SEARCH
from ocp.simulation.policy import Policy
from ocp.solvers.collocation.events import reordered
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.starts import perturbed, with_lower_hamiltonian
from ocp.verification.verdict import Verdict, verify

log = logging.getLogger(__name__)

VERIFIED = ", verified"  # ends the progress line once there is an optimum


class Incumbent(NamedTuple):
    """An optimum that is already known, or a point on the way to it."""

    objective: float  # of the optimum, to be minimised
    policy: Policy
    doubt: float = 0.0  # the relative error of that objective

    @staticmethod
    def of(iterate: Iterate) -> "Incumbent":
        return Incumbent(iterate.objective, iterate.policy)


class Attempt:
    """`latest` is the last mesh's solution. Once the attempt has `ended`, `result` says how."""

    def __init__(self, job: Job, start: Iterate, strategy: str | None = None) -> None:
        self.job, self.strategy = job, strategy
        self.latest: Iterate | None = None
        self.ended = False
        self._visited: list[Policy] = []
        self._iterates = job.iterates(start)
        self._closest: Iterate | None = None
        self._verdicts: list[Verdict] = []
        self._reason: SolverError | None = SolverError(Ending.DISAGREEMENT)

    def advance(self) -> None:
        """Solve on one more mesh."""
        try:
            self.latest = iterate = next(self._iterates)
        except SolverError as error:
            log.info("The solver gave up: %s", error)
            self._reason, self.ended = error, True
            if error.ending.unsuitable:
                self.job.refusals.append(error)
            return
        self._visited.append(iterate.policy)
        if self.job.is_held(iterate) and (self._closest is None or iterate.error <= self._closest.error):
            self._closest = iterate
            if not self.job.clock.best.endswith(VERIFIED) and iterate.error < SEARCH.comparable_error:
                self.job.clock.best = f"about {self.job.model.sign * iterate.objective:.4g}"

    def result(
        self, incumbents: Sequence[Incumbent] = (), keeps_all: bool = False, iteration_limit: float = math.inf
    ) -> Candidate | None:
        """Go on to the end. Or return None as soon as it is clear that this leads to an incumbent or, unless
        the caller `keeps_all` optima, that it will not beat them. Unless it is seen to be beating them, it
        ends at the clock's `iteration_limit`."""
        clock = self.job.clock
        while not self.ended:
            if any(
                self._leads_to(incumbent) or (self._loses_to(incumbent) and not keeps_all)
                for incumbent in incumbents
            ):
                return None
            if self.latest is not None and self.latest.converged:
                clock.report("verifying")
                # The check by pieces may itself ask for a finer mesh, so it begins one verification early.
                last_chance = len(self._verdicts) + 2 >= SEARCH.most_verifications
                self._verdicts.append(verdict := verify(self.latest, self.job.tolerance, last_chance))
                if not verdict.faults or self.latest.mesh.euler:
                    return self._labelled(self._improved(self._candidate(verdict, None)))
                if verdict.negative or len(self._verdicts) == SEARCH.most_verifications:
                    break
            winning = keeps_all or all(self._margin(incumbent) < -self._error for incumbent in incumbents)
            if not winning and clock.iterations >= iteration_limit:
                self.ended = True
                return None
            most = math.inf if winning else iteration_limit - clock.iterations
            if keeps_all and incumbents and not self.is_trusted:  # it is still being screened
                most = SEARCH.screening_iterations
            with clock.at_most(most):
                self.advance()
        if (
            incumbents
            and not self._verdicts
            and not (self._closest and self._closest.error < SEARCH.comparable_error)
        ):
            return None  # it got nowhere
        if self._closest is not None and not self._closest.converged:
            self._verdicts.append(verify(self._closest, self.job.tolerance))
        # An iterate that has not converged is no optimum, whatever the simulation says.
        found = [self._candidate(verdict, self._reason) for verdict in self._verdicts]
        return self._labelled(best_of(found) if found else self._candidate(None, self._reason))

    @property
    def _error(self) -> float:
        """The latest solution's relative error; infinite if it is too large for the estimate to be
        trusted."""
        return self.latest.error if self.latest and self.latest.error < SEARCH.comparable_error else np.inf

    @property
    def is_trusted(self) -> bool:
        return self._error < np.inf

    @property
    def at_worst(self) -> float:
        """The objective that it should come to at worst."""
        if self.latest is None or (self.ended and not self.is_trusted):
            return np.inf
        return (
            self.latest.objective
            + SEARCH.error_margin * min(self.latest.error, 1) * self.latest.scaling.objective_size
        )

    def _margin(self, incumbent: Incumbent) -> float:
        """By what share the latest solution is dearer."""
        return (
            (self.latest.objective - incumbent.objective) / self.latest.scaling.objective_size
            if self.latest
            else np.nan
        )

    def _leads_to(self, incumbent: Incumbent) -> bool:
        if self.latest is None:
            return False
        # An end time that is still on its way leaves no estimate of the error.
        doubt = incumbent.doubt + SEARCH.error_margin * (
            self._error if self.latest.error < np.inf else SEARCH.usual_error
        )
        lowest = -self.job.tolerance if self.latest.converged else -doubt
        near = lowest < self._margin(incumbent) < doubt + SEARCH.same_objective < np.inf
        return near and self.latest.distance(incumbent.policy) < SEARCH.same_policy

    def _loses_to(self, incumbent: Incumbent) -> bool:
        if self.latest is not None and self.latest.converged:
            return self._margin(incumbent) > incumbent.doubt - self.job.tolerance
        # A first mesh may hide more than it shows.
        error = self._error + SEARCH.usual_error if len(self._visited) == 1 else self._error
        return self._margin(incumbent) > incumbent.doubt + SEARCH.error_margin * error

    def as_incumbents(self) -> list[Incumbent]:
        """The policies that it went through. A later start that comes upon one would end as this one did."""
        if self.latest is None or self._error == np.inf:
            return []
        return [
            Incumbent(self.latest.objective, policy, 0.0 if self.latest.converged else self._error)
            for policy in self._visited
        ]

    def _improved(self, found: Candidate) -> Candidate:
        """A verified point need not be a minimum: it may be a saddle, hold two events in the wrong order, or
        break the minimum principle. Solve again from beside it, and go on from there if that does better."""
        iterate, clock = found.iterate, self.job.clock
        if iterate is None or not found.is_optimal or self.job.method is Method.SHOOTING:
            return found
        starts = [("another order of events", start) for start in reordered(iterate)]
        if iterate.indefinite:
            starts.append(("a perturbation, as this may be a saddle point", perturbed(iterate)))
        if not self.job.is_large:
            lower = with_lower_hamiltonian(iterate, self.job.tolerance)
            starts += [("controls that make the Hamiltonian less", start) for start in lower]
        for kind, start in starts:
            log.info("Solving again from %s", kind)
            attempt = Attempt(self.job, start)
            try:
                other = attempt.result(
                    [Incumbent.of(iterate)], iteration_limit=clock.iterations + SEARCH.rival_iterations
                )
                unfinished = attempt.ended and clock.expired
            except Overdue:  # the policy in hand must outlive it
                other, unfinished = None, True
            if other is not None and other.beats(found, self.job.tolerance):
                return other
            if unfinished:
                return found.doubted(Cause((Ending.UNCHECKED.reason,), Ending.UNCHECKED.advice))
        return found

    def _labelled(self, found: Candidate) -> Candidate:
        """A strategy without a condition names whatever its guess leads to."""
        unconditional = self.strategy and self.job.definition.strategies[self.strategy].when is None
        return replace(found, strategy=self.strategy) if unconditional and found.strategy is None else found

    def _candidate(self, verdict: Verdict | None, reason: SolverError | None) -> Candidate:
        faults = [*([str(reason)] if reason else []), *(verdict.faults if verdict else [])]
        cause = Cause(tuple(faults), self._advice(reason))
        if verdict is None or verdict.outcome is None:
            return Candidate.failure(cause)
        iterate, model = verdict.iterate, self.job.model
        headline = "A local optimum, verified by an independent simulation"
        found = Candidate.of(verdict.outcome, iterate.policy, Status.OPTIMAL, headline).noting(*verdict.notes)
        if faults:
            found = found.doubted(cause)
        details: dict[str, object] = {"intervals": len(iterate.edges) - 1}
        bounds = [model.earliest_end, model.latest_end]
        if bounds[0] < bounds[1] and np.isclose(iterate.end, bounds, rtol=1e-3, atol=0).any():
            details["end_on_bound"] = True
            found = found.noting(
                "The end time sits on its bound: widen [time] end to see whether the optimum lies beyond."
            )
        return replace(found, details=details).with_multipliers(iterate)

    def _advice(self, reason: SolverError | None) -> str:
        if reason is not None and reason.ending.advice:
            return reason.ending.advice
        other = Method.ADJOINT if self.job.method is Method.COLLOCATION else Method.COLLOCATION
        return f"Try a guess under [strategies], a looser tolerance, or the method '{other}'."


def attempted(job: Job, start: Iterate, strategy: str | None = None) -> Candidate:
    """The whole attempt."""
    found = Attempt(job, start, strategy).result()
    assert found is not None  # it has no incumbent to give way to
    return found


def with_iterate(job: Job, found: Candidate) -> Candidate:
    """The iterate of an optimum that a worker has found stayed there, so it is solved for again."""
    if found.is_optimal and found.iterate is None and (start := job.resumed(found)):
        return attempted(job, start, found.strategy)
    return found


def confirmed(job: Job, found: Candidate) -> Candidate:
    """If the job's method is shooting, its answer from what `job.direct` has found."""
    if job.method is not Method.SHOOTING or not found.is_optimal or found.iterate is None:
        return found
    shot = attempted(job, found.iterate, found.strategy)
    if shot.cause is None or job.refusals:
        return shot
    return found.doubted(shot.cause, "This is collocation's optimum, which shooting did not confirm")
