"""One solve of some draws, and what its policy does in all."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ocp.model.levels import checked_levels
from ocp.problem.definition import Definition
from ocp.search.attempt import Attempt, attempted, confirmed
from ocp.search.candidate import Candidate, Status, scored
from ocp.search.draws.outcomes import Outcomes
from ocp.search.draws.selection import Selection
from ocp.search.draws.simulator import Simulator
from ocp.search.draws.tuning import DRAWS
from ocp.search.job import Job, Method
from ocp.search.levels import on_levels
from ocp.search.search import best_policy
from ocp.simulation.policy import Policy
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.mesh import NONE


@dataclass(frozen=True)
class Settings:
    """How to solve. They mean what the arguments of `solve` do."""

    simulate: Simulator
    tolerance: float
    method: Method | None = None
    strategy: str | None = None
    hold: float | None = None
    levels: Mapping[str, Sequence[float]] | None = None
    risk: float = 0.0

    def job(self, definition: Definition) -> Job:
        return replace(Job.of(definition, self.method, self.tolerance, self.simulate.clock), hold=self.hold)

    def solved(self, job: Job, earlier: Candidate | None, start: Iterate | None = None) -> Candidate:
        """From the start if that leads to an optimum, and else as `solve` would go on from `earlier`."""
        found = start and confirmed(job, attempted(job.direct, start, self.strategy))
        if not (found and found.is_optimal and self.strategy in (None, found.strategy)):
            found = best_policy(job, self.strategy, earlier)
        if self.levels and found.is_optimal and found.iterate:
            leveled = on_levels(job, found.iterate, checked_levels(job.model, self.levels))
            return replace(leveled, strategy=leveled.strategy or found.strategy)
        return found


@dataclass(frozen=True)
class Tried:
    """A policy, and what it does in every draw. Without a policy, `found` says why."""

    found: Candidate  # of the problem that was solved, which has only some of the draws
    policy: Policy | None = None
    outcomes: Outcomes | None = None
    selection: Selection | None = None

    @property
    def score(self) -> float:
        return math.inf if self.outcomes is None else self.found.sign * float(self.outcomes.objectives.mean())

    def doubted(self, reason: str) -> "Tried":
        message = f"The best policy found is not verified: {reason}"
        return replace(self, found=replace(self.found, status=Status.UNVERIFIED, message=message))


def policy_in(found: Candidate, definition: Definition) -> Policy:
    times = found.columns["t"]
    if found.iterate is not None:
        return found.iterate.policy
    controls = np.array([found.columns[name] for name in definition.optimised_controls])
    chosen = np.array([found.parameters[name] for name in definition.chosen])
    return Policy(times, controls.reshape(-1, len(times)).T, chosen)


def nearby(job: Job, earlier: Candidate, keeps_mesh: bool = False) -> Iterate | None:
    """A start from the policy for other draws. It has no multipliers, but it is marked as warm: the homotopy
    for a first guess would loosen the limits that it nearly meets, and take five times the iterations.
    If it keeps the mesh, that is as refined as the earlier solution asked for."""
    if earlier.iterate is not None:  # its policy has far fewer rows than its trajectory, and each is a stop
        policy, names = earlier.iterate.policy, earlier.iterate.scaling.model.symbols.control_names
        earlier = replace(
            earlier, columns={"t": policy.times, **dict(zip(names, policy.controls.T, strict=True))}
        )
    start = job.resumed(replace(earlier, iterate=None))
    if start is not None and keeps_mesh and earlier.iterate is not None:
        last = earlier.iterate.following or earlier.iterate
        mesh, ours = last.mesh, last.scaling
        scaling = replace(start.scaling, regularisation=ours.regularisation, smoothing=ours.smoothing)
        start = replace(start, mesh=replace(mesh.freed(mesh.fronts != NONE), set_values={}), scaling=scaling)
    return start and replace(start, warm=True)


def first_solution(job: Job, start: Iterate | None) -> Iterate | None:
    """The optimum on one mesh, unverified; None if there is none."""
    if start is None:
        return None
    attempt = Attempt(job.direct, start)
    with job.clock.rationed(DRAWS.sketch_iterations):
        while not (attempt.ended or (attempt.latest and job.is_held(attempt.latest))):
            attempt.advance()
    return None if attempt.ended else attempt.latest


def sketched(job: Job, start: Iterate | None) -> Candidate | None:
    """The same with its simulation and its multipliers."""
    if (iterate := first_solution(job, start)) is None:
        return None
    found = scored(job.model, iterate.policy)
    return found.with_multipliers(iterate) if found.columns else None
