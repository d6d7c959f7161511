"""One run of one method from one start, up to a verified optimum or as far as it gets."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from ocp.model.bolza import bolza_of
from ocp.model.clock import Clock
from ocp.model.endings import Ending, SolverError
from ocp.model.guards import guarded, refuse_ill_posed
from ocp.model.model import Model
from ocp.model.simulator import Policy, SimulationError, simulate
from ocp.problem.definition import Definition
from ocp.search.candidate import Candidate, Status, best_of
from ocp.search.tuning import SEARCH
from ocp.solvers.collocation.loop import collocate
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.starts import start_from_run, start_from_solution
from ocp.verification.verdict import Verdict, verify

log = logging.getLogger(__name__)


class Method(StrEnum):
    COLLOCATION = "collocation"
    SHOOTING = "shooting"
    ADJOINT = "adjoint"


@dataclass(frozen=True)
class Job:
    """What all attempts at one problem share."""

    definition: Definition  # as the user wrote it; the model may have further constraints
    model: Model
    method: Method
    tolerance: float
    clock: Clock
    refusals: list[SolverError] = field(default_factory=list)  # why the method does not suit the problem

    @staticmethod
    def of(definition: Definition, method: Method | None, tolerance: float, clock: Clock) -> "Job":
        model = guarded(definition)
        refuse_ill_posed(model)
        return Job(definition, model, method or _default_method(model), tolerance, clock)

    @property
    def over(self) -> bool:
        return bool(self.refusals) or self.clock.expired

    def iterates(self, start: Iterate) -> Iterator[Iterate]:
        """The method's ever more accurate answers."""
        if self.method is Method.COLLOCATION:
            return collocate(start, self.tolerance, self.clock)
        # These two need SciPy, whose import takes longer than a small solve.
        from ocp.solvers.collocation.adjoint import descend
        from ocp.solvers.pontryagin.shooting import shoot

        if self.method is Method.ADJOINT:
            return descend(start, self.tolerance, self.clock)
        return shoot(start, self.tolerance, self.clock, descend)

    def attempt(self, start: Iterate, rival: Iterate | None = None) -> Candidate:
        """Verifies each converged iterate. Gives up as soon as it is clear that the `rival` wins."""
        verdicts: list[Verdict] = []
        closest, reason = None, SolverError(Ending.DISAGREEMENT)
        try:
            for iterate in self.iterates(start):
                if rival and _beaten(iterate, rival):
                    log.info("This start leads to no better optimum")
                    return Candidate(Status.FAILED, "This start led to no better optimum.")
                if closest is None or iterate.error <= closest.error:
                    closest = iterate
                if iterate.converged:
                    self.clock.report("verifying")
                    verdicts.append(verdict := verify(iterate, self.tolerance))
                    if not verdict.faults or iterate.mesh.euler:
                        return self._candidate(verdict, None)
                    if len(verdicts) == SEARCH.most_verifications:
                        break
        except SolverError as error:
            log.info("The solver gave up: %s", error)
            reason = error
            if error.ending.unsuitable:
                self.refusals.append(error)
        if closest is not None and not closest.converged:
            verdicts.append(verify(closest, self.tolerance))
        # An iterate that has not converged is no optimum, whatever the simulation says.
        return best_of(
            [self._candidate(verdict, reason) for verdict in verdicts] or [self._candidate(None, reason)]
        )

    def _candidate(self, verdict: Verdict | None, reason: SolverError | None) -> Candidate:
        faults = [*([str(reason)] if reason else []), *(verdict.faults if verdict else [])]
        trouble = f"{'; '.join(faults)}. {self._advice(reason)}"
        if verdict is None or verdict.outcome is None:
            return Candidate(Status.FAILED, f"No policy was found: {trouble}")
        status, message = Status.OPTIMAL, "A local optimum, verified by an independent simulation."
        if faults:
            status, message = Status.UNVERIFIED, f"The best policy found is not verified: {trouble}"
        iterate = verdict.iterate
        details: dict[str, object] = {"intervals": len(iterate.edges) - 1}
        bounds = [self.model.earliest_end, self.model.latest_end]
        if bounds[0] < bounds[1] and np.isclose(iterate.end, bounds, rtol=1e-3, atol=0).any():
            details["end_on_bound"] = True
            message += (
                " The end time sits on its bound: widen [time] end to see whether the optimum lies beyond."
            )
        return replace(Candidate.of(verdict.outcome, status, message), details=details).with_multipliers(
            iterate
        )

    def _advice(self, reason: SolverError | None) -> str:
        if reason is not None and reason.ending.advice:
            return reason.ending.advice
        other = Method.ADJOINT if self.method is Method.COLLOCATION else Method.COLLOCATION
        return f"Try a guess under [strategies], a looser tolerance, or the method '{other}'."

    def resumed(self, earlier: Candidate) -> Iterate | None:
        """A start from an earlier solution, of this problem or of one with the same controls."""
        iterate = earlier.iterate
        same_equations = iterate is not None and iterate.scaling.model.equations is self.model.equations
        if iterate and same_equations and (start := start_from_solution(iterate, self.model)):
            return start
        try:
            return start_from_run(simulate(self.model, self._policy(earlier), accuracy=1e-7), error=0.0)
        except SimulationError:
            return None

    def _policy(self, earlier: Candidate) -> Policy:
        """Stretched to this problem's end time and clipped to its bounds. What it lacks is set midway."""
        model, times = self.model, earlier.columns["t"]
        end = float(np.clip(times[-1], model.earliest_end, model.latest_end))
        controls = np.tile(model.controls.at(0.5), (len(times), 1))
        for index, name in enumerate(model.symbols.control_names):
            controls[:, index] = earlier.columns.get(name, controls[:, index])
        names = zip(model.symbols.chosen_names, model.typical_chosen, strict=True)
        chosen = np.array([earlier.parameters.get(name, typical) for name, typical in names])
        return Policy(times * (end / times[-1]), model.controls.clip(controls), model.chosen.clip(chosen))


def _default_method(model: Model) -> Method:
    """With many states, eliminating them is quicker than solving for them."""
    live, controls = int(bolza_of(model.equations).live.sum()), len(model.symbols.control_names)
    large = live >= max(SEARCH.large_model, SEARCH.states_per_control * controls)
    return Method.ADJOINT if large else Method.COLLOCATION


def _beaten(ours: Iterate, theirs: Iterate) -> bool:
    """Dearer by more than its error, or on the way to the same policy."""
    if not ours.error < SEARCH.comparable_error:
        return False
    margin = (ours.objective - theirs.objective) / ours.scaling.objective_size
    doubt = SEARCH.error_margin * ours.error
    times = np.linspace(0, min(ours.end, theirs.end), 200)
    distance = np.abs(ours.policy.at(times) - theirs.policy.at(times)) / theirs.scaling.control_unit
    return bool(margin > doubt or (margin > -doubt and distance.mean() < SEARCH.same_policy))
