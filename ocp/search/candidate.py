"""What the search finds: a policy with all that is known about it, or the reason why there is none."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import IntEnum, StrEnum
from typing import Any, NamedTuple

import numpy as np

from ocp.model.model import Model
from ocp.model.symbolic.functions import Array, call
from ocp.runtime.clock import Clock
from ocp.runtime.endings import Ending
from ocp.search.tuning import SEARCH
from ocp.simulation.cvodes import SLIDING, SimulationError, simulate
from ocp.simulation.draws.outcomes import Outcomes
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


@dataclass(frozen=True)
class Cause:
    """Why a policy is missing or in doubt: clauses, and a sentence of advice."""

    faults: tuple[str, ...]
    advice: str = ""

    def __str__(self) -> str:
        return f"{'; '.join(self.faults)}. {self.advice}".strip()


@dataclass(frozen=True, eq=False)
class Candidate:
    """The fields that it shares with a Solution mean the same. It can be pickled, less its iterate."""

    status: Status
    headline: str  # the first words of its message
    cause: Cause | None = None
    notes: tuple[str, ...] = ()  # further sentences
    method: str = "collocation"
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
    policy: Policy | None = None
    relaxation: "Candidate | None" = None  # on levels, the held optimum that it was rounded from
    outcomes: Outcomes | None = None  # in each of the draws that it was chosen for
    fresh: Outcomes | None = None  # in each of some others
    tables: dict[str, dict[str, Array]] = field(default_factory=dict)
    has_rival: bool = False  # whether the search saw another optimum
    remarks: Callable[[], dict[str, Any]] | None = None  # further details, which take a solve to find

    @staticmethod
    def of(outcome: Outcome, policy: Policy, status: Status, headline: str) -> "Candidate":
        run, model = outcome.run, outcome.run.model
        values = call(model.equations.initial, run.chosen, model.fixed).parameters.tolist()
        return Candidate(
            status,
            headline,
            policy=policy,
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

    @staticmethod
    def given(model: Model, policy: Policy) -> "Candidate":
        """A policy that has not been simulated, as a start or a last resort."""
        return Candidate(
            Status.SIMULATED,
            "The policy was given",
            policy=policy,
            parameters=dict(zip(model.symbols.chosen_names, policy.chosen.tolist(), strict=True)),
            columns={
                "t": policy.times,
                **dict(zip(model.symbols.control_names, policy.controls.T, strict=True)),
            },
            sign=model.sign,
        )

    @staticmethod
    def failure(cause: Cause) -> "Candidate":
        return Candidate(Status.FAILED, "No policy was found", cause)

    @property
    def message(self) -> str:
        return " ".join(
            [f"{self.headline}: {self.cause}" if self.cause else f"{self.headline}.", *self.notes]
        )

    @property
    def score(self) -> float:
        """The objective to be minimised: the mean of all the draws, once their outcomes are known."""
        mean = self.outcomes.mean_objective if self.outcomes else self.objective
        return np.inf if mean is None else self.sign * mean

    def course(self, state: str, times: Array) -> Array:
        """A state at these times or, across draws, its mean."""
        if self.outcomes is None:
            return np.interp(times, self.columns["t"], self.columns[state])
        if state not in self.outcomes.variables:  # of a large model, only some are kept
            return np.zeros(len(times))
        means = self.outcomes.courses[:, :, self.outcomes.variables.index(state)].mean(axis=0)
        return np.interp(times, np.linspace(0, self.end_time or 0, len(means)), means)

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
        return Rank(Grade.VERIFIED if self.is_optimal else Grade.NEARLY_FEASIBLE, self.score)

    def beats(self, other: "Candidate", tolerance: float) -> bool:
        """Whether it is feasible, and cheaper by more than the tolerance."""
        return self.is_feasible and self.rank.score < other.rank.score - tolerance * abs(other.rank.score)

    def noting(self, *sentences: str) -> "Candidate":
        return replace(self, notes=(*self.notes, *sentences))

    def rivalled(self, gap: float) -> "Candidate":
        """By another optimum, which is worse by this share."""
        worse = f"{float(f'{100 * gap:.2g}'):,g}%"
        return replace(self, has_rival=True).noting(
            f"Another local optimum was seen, about {worse} worse; `compare` shows it."
        )

    def doubted(self, cause: Cause, headline: str = "The best policy found is not verified") -> "Candidate":
        return replace(self, status=Status.UNVERIFIED, headline=headline, cause=cause)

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
        details = self.details | self.remarks() if self.remarks else self.details
        return self.__dict__ | {"iterate": None, "details": details, "remarks": None}


def best_of(candidates: list[Candidate]) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.rank)


def out_of_time(clock: Clock) -> Candidate:
    verdict = "was reached" if clock.expired else "is too short to build a model of this size"
    return Candidate.failure(
        Cause((f"the time limit of {clock.seconds:g} s {verdict}",), Ending.OUT_OF_TIME.advice)
    )


def scored(model: Model, policy: Policy) -> Candidate:
    """Any policy on the exact model, with its violations as they are."""
    try:
        outcome = outcome_of(simulate(model, policy, _SEGMENTS))
    except SimulationError:
        advice = (
            "Look for a state that grows without bound, or a rate or cost that is infinite or no number, "
            "such as the log of a control at 0."
        )
        return Candidate(Status.FAILED, "The integrator could not follow this policy", notes=(advice,))
    broken = ", ".join(
        f"'{name}' by {violation:.3g} of its size" for name, violation in outcome.broken.items()
    )
    headline = f"The policy breaks {broken}" if broken else "The policy meets every constraint"
    if not outcome.constraints:
        headline = "The policy was simulated"
    found = Candidate.of(outcome, policy, Status.SIMULATED, headline)
    return (found.noting(SLIDING) if outcome.run.sliding else found).noting(*oddities(outcome.run))
