"""One run of one method from one start, up to a verified optimum or as far as it gets."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ocp.model.model import Model
from ocp.model.simulator import Policy, Run, SimulationError, simulate
from ocp.problem.problem import Problem
from ocp.solution import Solution
from ocp.solvers.collocation import Stage, collocate
from ocp.solvers.ipopt import Clock, OutOfTime, SolverError
from ocp.solvers.iterate import iterate_of
from ocp.solvers.mesh import first_mesh
from ocp.studies.assess import solution_of, with_multipliers
from ocp.verification.verdict import Verdict, verify

METHODS = ("collocation", "shooting", "adjoint")
_MOST_VERIFICATIONS = 5


@dataclass(frozen=True)
class Job:
    """What all attempts at one problem share."""

    problem: Problem
    model: Model
    method: str
    tolerance: float
    clock: Clock

    def attempt(self, start: Stage) -> Solution:
        last, verdict, rejections = None, None, 0
        try:
            for last in self._stages(start):
                verdict = None
                if last.settled:
                    self.clock.report("verifying")
                    verdict = verify(last.iterate, self.tolerance)
                    self.clock.report(f"   {verdict.faults}")
                    rejections += 1
                    if not verdict.faults or rejections == _MOST_VERIFICATIONS:
                        break
            reason = None
        except SolverError as error:
            reason = error
        if last is not None:
            verdict = verdict or verify(last.iterate, self.tolerance)
        return self._solution(last, verdict, reason)

    def _stages(self, start: Stage) -> Iterator[Stage]:
        if self.method == "collocation":
            return collocate(start, self.tolerance, self.clock)
        # These two need SciPy, whose import takes longer than a small solve.
        from ocp.solvers.adjoint import descend
        from ocp.solvers.shooting import shoot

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
            message += " The end time sits on its bound: widen [time] end to see whether the optimum lies beyond."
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
        same_equations = isinstance(stage, Stage) and stage.iterate.frame.model.equations is self.model.equations
        if same_equations and (carried := stage.carried_to(self.model)):
            return carried
        try:
            return cold(simulate(self.model, self._policy(earlier), accuracy=1e-7))
        except SimulationError:
            return None

    def _policy(self, earlier: Solution) -> Policy:
        model, columns = self.model, earlier._columns
        times = columns["t"]
        end = float(np.clip(times[-1], model.earliest_end, model.latest_end))
        middle = model.controls.at(0.5)
        controls = [columns.get(name, np.full(len(times), middle[index])) for index, name in enumerate(model.symbols.control_names)]
        chosen = [earlier.parameters.get(name, typical) for name, typical in zip(model.symbols.chosen_names, model.typical_chosen, strict=True)]
        table = np.array(controls).reshape(len(middle), len(times)).T.clip(model.controls.lower, model.controls.upper)
        return Policy(times * (end / times[-1]), table, np.array(chosen).clip(model.chosen.lower, model.chosen.upper))


def cold(run: Run) -> Stage:
    iterate = iterate_of(run)
    return Stage(iterate, first_mesh(iterate))


def rank(solution: Solution) -> tuple[int, float]:
    """Sorts the best first."""
    if solution.objective is None or not np.isfinite(solution.objective):
        return 3, 0.0
    worst = max((entry["violation"] for entry in solution.constraints.values()), default=0.0)
    if solution.status != "optimal" and not worst < 1e-2:
        return 2, float(np.nan_to_num(worst, nan=np.inf))
    sign = -1 if solution.problem._definition.maximize else 1
    return int(solution.status != "optimal"), sign * solution.objective
