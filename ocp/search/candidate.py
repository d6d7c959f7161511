"""What the search finds: a policy with all that is known about it, or the reason why there is none."""

from dataclasses import dataclass, field, replace
from enum import IntEnum, StrEnum
from typing import Any, NamedTuple

import numpy as np

from ocp.model.model import Model
from ocp.model.symbolic.functions import Array, call
from ocp.search.tuning import SEARCH
from ocp.simulation.cvodes import SLIDING, SimulationError, simulate
from ocp.simulation.limits import ALLOWED_VIOLATION
from ocp.simulation.outcome import Outcome, oddities, outcome_of, trajectory_of
from ocp.simulation.policy import Policy
from ocp.solvers.nlp.iterate import Iterate
from ocp.verification.multipliers import Multipliers

_SEGMENTS = 200  # of a plan's simulation, which set the rows of its trajectory


class Status(StrEnum):
    OPTIMAL = "optimal"
    UNVERIFIED = "unverified"
    INFEASIBLE = "infeasible"
    FAILED = "failed"
    SIMULATED = "simulated"


class Grade(IntEnum):
    """Best first."""

    VERIFIED = 0
    NEARLY_FEASIBLE = 1
    BROKEN = 2
    NO_POLICY = 3


class Rank(NamedTuple):
    """Sorts the best first."""

    grade: Grade
    score: float  # the cost or, for a broken policy, its violation


@dataclass(frozen=True, eq=False)
class Candidate:
    """The fields that it shares with a Solution mean the same. It can be pickled, less its iterate."""

    status: Status
    message: str
    strategy: str | None = None
    objective: float | None = None
    end_time: float | None = None
    costs: dict[str, float] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    outputs: dict[str, float] = field(default_factory=dict)
    constraints: dict[str, dict[str, Any]] = field(default_factory=dict)
    sensitivities: dict[str, float] = field(default_factory=dict)
    pontryagin: dict[str, float] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0
    columns: dict[str, Array] = field(default_factory=dict)  # the trajectory
    negative: list[str] = field(default_factory=list)  # the compartments that it takes below zero
    sign: float = 1.0  # the objective times this is to be minimised
    iterate: Iterate | None = None  # the solver's own answer, to go on from

    @staticmethod
    def of(outcome: Outcome, status: Status, message: str) -> "Candidate":
        run, model = outcome.run, outcome.run.model
        values = call(model.equations.initial, run.chosen, model.fixed).parameters.tolist()
        return Candidate(
            status,
            message,
            strategy=next(iter(outcome.strategies), None),
            objective=outcome.objective,
            end_time=float(run.times[-1, -1]),
            costs=outcome.costs,
            parameters=dict(zip(model.equations.parameter_names, values, strict=True))
            | dict.fromkeys(model.definition.zeros, 0.0),
            outputs=outcome.outputs,
            constraints=outcome.constraints,
            columns=trajectory_of(run),
            negative=list(outcome.negative),
            sign=model.sign,
        )

    @property
    def is_optimal(self) -> bool:
        return self.status is Status.OPTIMAL

    @property
    def violation(self) -> float:
        """The worst of its constraints'; infinite if one is no number."""
        violations = [entry["violation"] for entry in self.constraints.values()]
        return float(np.nan_to_num(np.max(violations, initial=0.0), nan=np.inf, posinf=np.inf))

    @property
    def is_feasible(self) -> bool:
        return self.rank.grade < Grade.NO_POLICY and self.violation <= ALLOWED_VIOLATION and not self.negative

    @property
    def rank(self) -> Rank:
        if self.objective is None or not np.isfinite(self.objective):
            return Rank(Grade.NO_POLICY, 0.0)
        if not self.is_optimal and (self.violation >= SEARCH.badly_broken or self.negative):
            return Rank(Grade.BROKEN, self.violation)
        return Rank(Grade.VERIFIED if self.is_optimal else Grade.NEARLY_FEASIBLE, self.sign * self.objective)

    def beats(self, other: "Candidate", tolerance: float) -> bool:
        """Whether it is feasible, and cheaper by more than the tolerance."""
        return self.is_feasible and self.rank.score < other.rank.score - tolerance * abs(other.rank.score)

    def noting(self, *sentences: str) -> "Candidate":
        return replace(self, message=" ".join([self.message, *sentences]))

    def with_multipliers(self, iterate: Iterate) -> "Candidate":
        """With the costates, the constraints' multipliers, the sensitivities and Pontryagin's residuals."""
        with np.errstate(all="ignore"):
            multipliers = Multipliers(iterate)
            found = multipliers.of_constraints()
            return replace(
                self,
                constraints={
                    name: entry | {"multiplier": found[name]} for name, entry in self.constraints.items()
                },
                sensitivities=multipliers.sensitivities(),
                pontryagin=multipliers.pontryagin(),
                columns=self.columns | multipliers.costates(self.columns["t"]),
                iterate=iterate,
            )

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"iterate": None}


def best_of(candidates: list[Candidate]) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.rank)


def scored(model: Model, policy: Policy) -> Candidate:
    """Any policy on the exact model, with its violations as they are."""
    try:
        outcome = outcome_of(simulate(model, policy, _SEGMENTS))
    except SimulationError:
        message = (
            "The integrator could not follow this policy. Look for a state that grows without bound, "
            "or a rate or cost that is infinite or no number, such as the log of a control at 0."
        )
        return Candidate(Status.FAILED, message)
    broken = ", ".join(
        f"'{name}' by {violation:.3g} of its size" for name, violation in outcome.broken.items()
    )
    message = f"The policy breaks {broken}." if broken else "The policy meets every constraint."
    if not outcome.constraints:
        message = "The policy was simulated."
    return Candidate.of(outcome, Status.SIMULATED, message).noting(
        *[SLIDING] * outcome.run.sliding, *oddities(outcome.run)
    )
