"""What is asked for: the options of every command that plans, and the draws that it plans for."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

import numpy as np

from ocp.model.levels import checked_levels
from ocp.model.symbolic.functions import Array
from ocp.problem.definition import Definition
from ocp.runtime.clock import Clock
from ocp.runtime.workers import Workers
from ocp.search.candidate import Candidate
from ocp.search.job import Job, Method, refuse_too_many
from ocp.simulation.draws.batch import simulate_draws
from ocp.simulation.draws.outcomes import Outcomes
from ocp.simulation.draws.table import Draws
from ocp.simulation.draws.tuning import SIMULATION
from ocp.simulation.policy import Policy


class Source(StrEnum):
    """Of the draws that a policy was not chosen for."""

    PRIORS = "priors"
    FIT = "fit"
    HELD_OUT = "held out"


@dataclass(frozen=True)
class Samples:
    """Values of a problem's parameters, by name."""

    columns: dict[str, Array]  # to plan for
    fresh: dict[str, Array] = field(default_factory=dict)  # others like them, to test the plan on
    source: Source = Source.HELD_OUT
    guess: dict[str, float] = field(default_factory=dict)  # a fit's estimates
    warnings: Sequence[str] = ()  # the fit's

    def draws_of(self, definition: Definition) -> tuple[Draws, Draws | None]:
        """Those to plan for, and the fresh ones."""
        draws = Draws.of(definition, self.columns, self.guess)
        return draws, replace(
            Draws.of(definition, self.fresh), definition=draws.definition
        ) if self.fresh else None


@dataclass(frozen=True)
class Request:
    """The options mean what the arguments of `ocp.solve` do. `studies.request` has checked them."""

    draws: Draws
    clock: Clock
    workers: Workers
    samples: Samples | None = None  # None unless draws were asked for
    fresh: Draws | None = None
    method: Method | None = None
    strategy: str | None = None
    hold: float | None = None
    levels: Mapping[str, Sequence[float]] | None = None
    euler: float | None = None
    risk: float | None = None
    confidence: float | None = None
    tolerance: float = 1e-5
    seed: int = 0

    @property
    def allowance(self) -> int:
        """How many of the draws may break the constraints."""
        return math.floor((self.risk or 0) * len(self.draws) + 1e-9)

    @property
    def stated(self) -> dict[str, Any]:
        """The options that a result records, so that its saved problem file leads to it again."""
        levels = self.levels and checked_levels(self.draws.model, self.levels)
        listed = levels and {name: values.tolist() for name, values in levels.items()}
        options = {"strategy": self.strategy, "hold": self.hold, "levels": listed, "euler": self.euler}
        return {key: value for key, value in options.items() if value}

    def about(self, definition: Definition, samples: Samples | None = None) -> "Request":
        """The same of a variant of its problem, or for other samples."""
        samples = samples or self.samples
        draws, fresh = samples.draws_of(definition) if samples else (Draws(definition), None)
        return replace(self, draws=draws, fresh=fresh, samples=samples)

    def restarted(self) -> "Request":
        """With the whole time limit before it."""
        return replace(self, clock=Clock(self.clock.seconds))

    @contextmanager
    def running(self) -> Iterator[None]:
        """Within this, long loops raise Overdue once the time is up."""
        with self.clock.enforced(), np.errstate(all="ignore"):
            yield

    def job(self, definition: Definition) -> Job:
        """Builds the model, and refuses one that has no optimum or that the options do not suit."""
        job = Job.of(definition, self.method, self.tolerance, self.clock)
        levels = checked_levels(job.model, self.levels) if self.levels is not None else {}
        for option, length in [("hold", self.hold), ("euler", self.euler)]:
            if length:
                refuse_too_many(option, length, job.model.earliest_end)
        # Euler's steps start from the optimum whose controls vary freely.
        return replace(job, hold=None if self.euler else self.hold, levels=levels)

    def simulate(self, policy: Policy, accuracy: float = SIMULATION.accuracy) -> Outcomes:
        return simulate_draws(self.draws, policy, self.workers, self.clock, accuracy)

    def in_all_draws(self, found: Candidate, accuracy: float = SIMULATION.accuracy) -> Candidate:
        """With what its policy, if it has one, does in each draw."""
        return replace(found, outcomes=self.simulate(found.policy, accuracy) if found.policy else None)

    def is_served_by(self, found: Candidate) -> bool:
        """Whether it keeps the constraints in as many draws as the risk demands."""
        outcomes = found.outcomes
        return outcomes is not None and outcomes.broken.sum() <= self.allowance and not len(outcomes.failed)
