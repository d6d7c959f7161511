"""One run of one method from one start, up to a verified optimum or as far as it gets."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from numbers import Real

import numpy as np

from ocp.errors import InputError, did_you_mean
from ocp.model.bolza import bolza_of
from ocp.model.clock import Clock, NotApplicable, OutOfTime, SolverError
from ocp.model.guards import guarded, refuse_ill_posed
from ocp.model.model import Model
from ocp.model.simulator import Policy, SimulationError, simulate
from ocp.problem.problem import Problem
from ocp.results.assemble import solution_of, with_multipliers
from ocp.results.solution import Solution
from ocp.solvers.collocation.loop import collocate
from ocp.solvers.stage import Stage
from ocp.verification.verdict import Verdict, verify

METHODS = ("collocation", "shooting", "adjoint")
_MOST_VERIFICATIONS = 5
# From this many live states on, eliminating them is quicker than solving for them.
_LARGE = 32


@dataclass(frozen=True)
class Job:
    """What all attempts at one problem share."""

    problem: Problem
    model: Model
    method: str
    tolerance: float
    clock: Clock
    refusals: list[NotApplicable] = field(default_factory=list)

    @property
    def over(self) -> bool:
        return bool(self.refusals) or self.clock.expired

    def attempt(self, start: Stage, rival: Solution | None = None) -> Solution:
        """Gives up as soon as it is clear that the `rival` will not be beaten."""
        judged: list[tuple[Stage, Verdict]] = []
        closest, reason = None, None
        try:
            for stage in self.stages(start):
                if rival and _beaten(stage, rival._warm):
                    return Solution(
                        self.problem, "failed", "This start led to no better optimum.", self.method
                    )
                if closest is None or stage.error <= closest.error:
                    closest = stage
                if stage.settled:
                    self.clock.report("verifying")
                    judged.append((stage, verify(stage.iterate, self.tolerance)))
                    if not judged[-1][1].faults or stage.mesh.euler:
                        return self._solution(*judged[-1], None)
                    if len(judged) == _MOST_VERIFICATIONS:
                        break
        except SolverError as error:
            reason = error
            if isinstance(error, NotApplicable):
                self.refusals.append(error)
        if closest is not None and not closest.settled:
            judged.append((closest, verify(closest.iterate, self.tolerance)))
        if not judged:
            return self._solution(None, None, reason)
        # A stage that the solver was not content with is no optimum, whatever the simulation says.
        reason = reason or SolverError("refining did not bring the solver and the simulation to agree")
        return min((self._solution(stage, verdict, reason) for stage, verdict in judged), key=rank)

    def stages(self, start: Stage) -> Iterator[Stage]:
        if self.method == "collocation":
            return collocate(start, self.tolerance, self.clock)
        # These two need SciPy, whose import takes longer than a small solve.
        from ocp.solvers.collocation.adjoint import descend
        from ocp.solvers.pontryagin.shooting import shoot

        return (descend if self.method == "adjoint" else shoot)(start, self.tolerance, self.clock)

    def _solution(self, stage: Stage | None, verdict: Verdict | None, reason: SolverError | None) -> Solution:
        faults = [*([str(reason)] if reason else []), *(verdict.faults if verdict else [])]
        trouble = f"{'; '.join(faults)}. {self._advice(reason)}"
        if stage is None or verdict is None or verdict.outcome is None:
            return Solution(self.problem, "failed", f"No policy was found: {trouble}", self.method)
        iterate = stage.iterate
        status, message = "optimal", "A local optimum, verified by an independent simulation."
        if faults:
            status, message = "unverified", f"The best policy found is not verified: {trouble}"
        details: dict[str, object] = {"intervals": len(iterate.edges) - 1}
        bounds = [self.model.earliest_end, self.model.latest_end]
        if bounds[0] < bounds[1] and np.isclose(iterate.end, bounds, rtol=1e-3, atol=0).any():
            details["end_on_bound"] = True
            message += (
                " The end time sits on its bound: widen [time] end to see whether the optimum lies beyond."
            )
        solution = solution_of(self.problem, verdict.outcome, status, message, self.method)
        return with_multipliers(replace(solution, details=details, _warm=stage), iterate)

    def _advice(self, reason: SolverError | None) -> str:
        if reason is not None and reason.advice:
            return reason.advice
        if isinstance(reason, OutOfTime):
            return "Allow more time with time_limit (--time-limit), or loosen the tolerance."
        other = "adjoint" if self.method == "collocation" else "collocation"
        return f"Try a guess under [strategies], a looser tolerance, or the method '{other}'."

    def resumed(self, earlier: Solution) -> Stage | None:
        """A start from an earlier solution, of this problem or of one with the same controls."""
        stage = earlier._warm
        same_equations = (
            isinstance(stage, Stage) and stage.iterate.frame.model.equations is self.model.equations
        )
        if same_equations and (carried := stage.carried_to(self.model)):
            return carried
        try:
            return Stage.of(simulate(self.model, self._policy(earlier), accuracy=1e-7), error=0.0)
        except SimulationError:
            return None

    def _policy(self, earlier: Solution) -> Policy:
        model, columns = self.model, earlier._columns
        times = columns["t"]
        end = float(np.clip(times[-1], model.earliest_end, model.latest_end))
        middle = model.controls.at(0.5)
        controls = [
            columns.get(name, np.full(len(times), middle[index]))
            for index, name in enumerate(model.symbols.control_names)
        ]
        chosen = [
            earlier.parameters.get(name, typical)
            for name, typical in zip(model.symbols.chosen_names, model.typical_chosen, strict=True)
        ]
        table = (
            np.array(controls)
            .reshape(len(middle), len(times))
            .T.clip(model.controls.lower, model.controls.upper)
        )
        return Policy(
            times * (end / times[-1]), table, np.array(chosen).clip(model.chosen.lower, model.chosen.upper)
        )


def _beaten(stage: Stage, rival: Stage) -> bool:
    """Dearer than the rival by more than its error, or on the way to the same policy."""
    ours, theirs = stage.iterate, rival.iterate
    margin = (ours.objective - theirs.objective) / ours.frame.row_sizes[0]
    if not stage.error < 0.02:
        return False
    times = np.linspace(0, min(ours.end, theirs.end), 200)
    distance = np.abs(ours.policy.at(times) - theirs.policy.at(times)) / theirs.frame.control_unit
    return bool(margin > 3 * stage.error or (margin > -3 * stage.error and distance.mean() < 0.02))


def job_of(
    problem: Problem,
    method: str | None,
    tolerance: float,
    time_limit: float,
    progress: Callable[[str], None] | None,
) -> Job:
    """Checks the arguments that all studies share."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem: found {type(problem).__name__}; expected a Problem, from ocp.load or ocp.Problem."
        )
    if method is not None and method not in METHODS:
        raise InputError(f"method: there is no method '{method}'. {did_you_mean(str(method), METHODS)}")
    if not (isinstance(tolerance, Real) and 1e-9 <= tolerance <= 0.1):
        raise InputError(f"tolerance: found {tolerance!r}; expected a number from 1e-9 to 0.1.")
    if not (isinstance(time_limit, Real) and 0 < time_limit <= math.inf):
        raise InputError(f"time_limit: found {time_limit!r}; expected a positive number of seconds.")
    if progress is not None and not callable(progress):
        raise InputError(
            f"progress: found {progress!r}; expected a function of a line of text, such as print."
        )
    clock, model = Clock(time_limit, progress), guarded(problem._definition)
    refuse_ill_posed(model)
    live = int(bolza_of(model.equations).live.sum())
    large = live >= _LARGE and live >= 4 * len(model.symbols.control_names)
    return Job(problem, model, method or ("adjoint" if large else "collocation"), tolerance, clock)


def rank(solution: Solution) -> tuple[int, float]:
    """Sorts the best first."""
    if solution.objective is None or not np.isfinite(solution.objective):
        return 3, 0.0
    worst = max((entry["violation"] for entry in solution.constraints.values()), default=0.0)
    if solution.status != "optimal" and not worst < 1e-2:
        return 2, float(np.nan_to_num(worst, nan=np.inf))
    return int(solution.status != "optimal"), solution.problem._definition.sign * solution.objective
