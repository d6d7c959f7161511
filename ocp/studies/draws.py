"""What `simulate`, `solve` and `compare` do with `samples` or `draws`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral, Real
from os import PathLike
from typing import Any

import numpy as np

from ocp.errors import InputError, did_you_mean
from ocp.model.symbolic.functions import Array
from ocp.problem.definition import Bounds, Definition, Name
from ocp.problem.estimates import with_values
from ocp.problem.language.expression import split_name
from ocp.problem.problem import Problem, definition_of, settable
from ocp.problem.samples import drawn_columns
from ocp.results.assemble import solution_of
from ocp.results.fit import Fit, read_fit, samples_of
from ocp.results.saved import SIMULATION_METHOD, Kind, Saved
from ocp.results.solution import Solution
from ocp.runtime.clock import Clock
from ocp.runtime.deadline import Overdue
from ocp.search.candidate import Candidate, Status, scored
from ocp.search.draws.draws import Draws
from ocp.search.draws.outcomes import Outcomes
from ocp.search.draws.robust import best_across, explained, tried
from ocp.search.draws.rounds import Rounds
from ocp.search.draws.simulator import Simulator
from ocp.search.draws.solving import Settings, Tried
from ocp.search.draws.summary import across, in_brief, tables
from ocp.search.draws.tuning import DRAWS
from ocp.search.schedules import scheduled
from ocp.search.search import best_policy
from ocp.simulation.policy import Policy
from ocp.studies.arguments import check_jobs
from ocp.tables.text import expanded

MOST_DRAWS = 100_000
_LEAST_FRESH = 200  # so that a chance of a few percent shows


@dataclass(frozen=True)
class Uncertainty:
    """A problem, and the draws that were asked for."""

    problem: Problem  # with a fit's estimates as its best guess
    columns: dict[str, Array]
    seed: int | None = None  # if they were drawn here, from the priors

    def draws(self, problem: Problem | None = None) -> Draws:
        """Of this problem, or of a variant of it. A prescribed control is drawn through a parameter."""
        definition = definition_of(problem or self.problem)
        controls = {name: f"{name} (drawn)" for name in self.columns if name in definition.controls}
        prescribed = {name: Name(number) for name, number in controls.items()}
        columns = {controls.get(name, name): values for name, values in self.columns.items()}
        return Draws.of(replace(definition, controls=definition.controls | prescribed), columns)

    def fresh(self, count: int) -> Draws:
        """Others from the same priors."""
        random = np.random.default_rng([self.seed or 0, 1])
        return replace(self, columns=from_priors(definition_of(self.problem), count, random)).draws()


def uncertainty_of(
    problem: Problem,
    samples: Any,
    draws: int | None,
    seed: int,
    risk: float | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
) -> Uncertainty | None:
    """None if no draws are asked for."""
    check_workers(jobs, executor)
    check_risk(risk)
    if samples is None and draws is None:
        for flag, value in [("risk (--risk)", risk), ("executor (--cluster)", executor)]:
            if value is not None:
                raise InputError(f"{flag}: this needs draws. Add --draws N (draws=) or --samples (samples=).")
        return None
    if samples is not None and draws is not None:
        raise InputError("Found both --samples (samples=) and --draws (draws=). Expected one of them.")
    if draws is not None:
        check_draws(draws, seed)
        return Uncertainty(problem, from_priors(definition_of(problem), int(draws), int(seed)), int(seed))
    if isinstance(samples, str | PathLike) and expanded(samples).is_dir():
        if (saved := Saved(samples)).kind is not Kind.FIT:
            raise InputError(
                f"samples: {samples} holds no fit. Expected a folder of `ocp fit`, or a CSV file."
            )
        samples = read_fit(saved)
    if isinstance(samples, Fit):
        problem, samples = _from_fit(problem, samples)
    return Uncertainty(problem, _flat(problem, drawn_columns(problem, samples)))


def check_draws(draws: int, seed: int) -> None:
    if isinstance(draws, bool) or not (isinstance(draws, Integral) and 1 <= draws <= MOST_DRAWS):
        raise InputError(f"draws: found {draws!r}. Expected a whole number from 1 to {MOST_DRAWS:,}.")
    if not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"seed: found {seed!r}. Expected a whole number from 0 up.")


def check_risk(risk: float | None) -> None:
    if risk is not None and (isinstance(risk, bool) or not (isinstance(risk, Real) and 0 <= risk < 1)):
        raise InputError(f"risk: found {risk!r}. Expected a share from 0 to below 1, such as 0.05 for 5%.")


def check_strategy(problem: Problem, strategy: str | None) -> None:
    strategies = definition_of(problem).strategies
    if strategy is not None and not (isinstance(strategy, str) and strategy in strategies):
        raise InputError(
            f"{definition_of(problem).source}: there is no strategy '{strategy}'. "
            f"{did_you_mean(str(strategy), strategies)}"
        )


def check_workers(jobs: int | None, executor: Executor | None) -> None:
    check_jobs(jobs)
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            f"executor: found a {type(executor).__name__}. Expected a concurrent.futures.Executor, "
            "such as a Dask client's get_executor()."
        )


def from_priors(definition: Definition, count: int, seed: int | np.random.Generator) -> dict[str, Array]:
    from ocp.inference.priors import draw  # it needs SciPy, which is slow to import

    if not definition.evidence.unknowns:
        raise InputError(
            f"{definition.source}: there is nothing to draw. Add [uncertain], with a prior for each "
            "parameter that is not known, as in R0 = { min = 3, max = 3.6 }; or give --samples (samples=)."
        )
    return draw(definition.evidence.unknowns, count, seed)


def _from_fit(problem: Problem, fit: Fit) -> tuple[Problem, dict[str, Array]]:
    if not (samples := samples_of(fit)):
        raise InputError("samples: this fit has no draws. Fit again without --draws 0 (draws=0).")
    unknowns = definition_of(fit.problem).evidence.unknowns
    estimates = {name: each["value"] for name, each in fit.estimates.items()}
    return with_values(problem, estimates), {name: each for name, each in samples.items() if name in unknowns}


def _flat(problem: Problem, columns: Mapping[str, list[float]]) -> dict[str, Array]:
    """By the definition's names. A column without a group gives the value of all its groups."""
    definition = definition_of(problem)
    flat: dict[str, Array] = {}
    names = [*definition.numbers, *definition.derived, *definition.signals, *definition.series]
    names += [*definition.chosen, *definition.controls]
    for name, values in sorted(columns.items(), key=lambda column: "[" in column[0]):
        key = name if "[t=" in name else settable(problem, name)[1]
        matches = [key] if "[t=" in name else [each for each in names if key in (each, split_name(each)[0])]
        if not matches or any(
            each in definition.chosen or isinstance(definition.controls.get(each), Bounds) for each in matches
        ):
            reason = "the policy sets it" if matches else "it is no parameter of this problem"
            raise InputError(f"samples: '{name}' cannot be drawn, since {reason}. Delete that column.")
        if len(values) > MOST_DRAWS:
            raise InputError(f"samples: found {len(values):,} rows. Expected at most {MOST_DRAWS:,}.")
        flat |= dict.fromkeys(matches, np.array(values))
    return flat


def simulated_across(
    uncertainty: Uncertainty, problem: Problem, policy: Policy, simulate: Simulator
) -> Solution:
    draws = uncertainty.draws(problem)
    outcomes = simulate(draws, policy)
    broken = [
        f"'{name}' in {entry['chance_broken']:.1%}"
        for name, entry in in_brief(draws, outcomes)["constraints"].items()
        if entry["chance_broken"]
    ]
    message = f"The policy was simulated in {len(draws):,} draws."
    if draws.model.definition.constraints:
        message += (
            f" It breaks {', '.join(broken)} of them." if broken else " It meets every constraint in all."
        )
    found = Candidate(
        Status.SIMULATED, message, details={} if uncertainty.seed is None else {"seed": uncertainty.seed}
    )
    if len(outcomes.failed):
        message = (
            f"The integrator could not follow this policy in {draws.named(outcomes.failed)}. Look for a "
            "value at which a rate or a cost is no finite number, and narrow the prior or delete the row."
        )
        return solution_of(problem, Candidate(Status.FAILED, message), SIMULATION_METHOD)
    return solution_across(problem, draws, policy, outcomes, found, SIMULATION_METHOD, simulate)


def solution_across(
    problem: Problem,
    draws: Draws,
    policy: Policy,
    outcomes: Outcomes,
    verdict: Candidate,
    method: str,
    simulate: Simulator,
) -> Solution:
    """The numbers are those of all the draws. The status, message and details are the verdict's."""
    found = across(draws, policy, outcomes)
    found = replace(
        found,
        status=verdict.status,
        message=verdict.message,
        strategy=verdict.strategy,
        constraints=verdict.constraints or found.constraints,
        details=found.details | verdict.details,
        seconds=simulate.clock.elapsed,
    )
    return replace(solution_of(problem, found, method), _tables=tables(draws, outcomes, policy.end))


def verdict_of(best: Tried, draws: Draws, settings: Settings) -> Candidate:
    """What is to be said of a search's result, without the numbers of the few draws that it was solved on."""
    found, details = best.found, dict(best.found.details)
    message = found.message
    if found.is_optimal and best.outcomes is not None:
        broken = int(best.outcomes.broken.sum())
        message = message.replace(" simulation.", f" simulation of each of {len(draws):,} draws.", 1)
        message += f" It breaks a constraint in {broken:,} of them, as the risk allows." * bool(broken)
    if best.selection and best.policy:
        details["solved_draws"] = sorted(draw + 1 for draw in best.selection.chosen)
    details |= {"risk": settings.risk} | ({"hold": float(settings.hold)} if settings.hold else {})
    if settings.levels:
        details["levels"] = {name: sorted(map(float, values)) for name, values in settings.levels.items()}
    details |= {"strategy": settings.strategy} if settings.strategy else {}
    return Candidate(found.status, message, found.strategy, details=details)


@dataclass
class Study:
    """A search across draws. It begins with the best guess's policy, which the result is also set beside."""

    uncertainty: Uncertainty
    settings: Settings

    def __post_init__(self) -> None:
        self.draws, settings = self.uncertainty.draws(), self.settings
        job = replace(settings.job(self.draws.definition), hold=None)
        self.method = str(job.method)
        if settings.hold is None and settings.levels is None:
            guess = best_policy(job, settings.strategy)
        else:
            guess = scheduled(
                job, lambda each: best_policy(each, settings.strategy), settings.hold, settings.levels, None
            )
        self.first = tried(self.draws, settings, guess, DRAWS.beside_accuracy)
        self.beside: dict[str, Any] = {}
        if guess.columns and self.first.outcomes is not None:
            self.beside["best_guess"] = in_brief(self.draws, self.first.outcomes) | {
                "strategy": guess.strategy
            }

    def best(self, earlier: Candidate | None) -> Solution:
        first = self.first if earlier is None else self._resumed(earlier)
        return self._solution(best_across(self.draws, self.settings, first, continues=earlier is not None))

    def every(self, seed: int, jobs: int | None) -> list[Solution]:
        """Each local optimum, the best first, and then what was not verified."""
        if self.first.outcomes is None:
            return [self._solution(self.first)]
        rounds = Rounds(self.draws, self.settings)
        best, *others = rounds.every(self.first, seed, jobs)
        kept = [explained(rounds, self.first, best), *(each for each in others if each.policy)]
        return [self._solution(each) for each in kept]

    def _resumed(self, earlier: Candidate) -> Tried:
        policy = self.settings.job(self.draws.definition).policy_of(earlier)
        return tried(self.draws, self.settings, scored(self.draws.model, policy))

    def _solution(self, best: Tried) -> Solution:
        problem, simulate = self.uncertainty.problem, self.settings.simulate
        verdict = verdict_of(best, self.draws, self.settings)
        details = verdict.details | self.beside
        if best.policy is None or best.outcomes is None:
            found = replace(
                verdict, details=details | {"draws": len(self.draws)}, seconds=simulate.clock.elapsed
            )
            return solution_of(problem, found, self.method)
        if self.uncertainty.seed is not None:
            details["seed"] = self.uncertainty.seed
            with suppress(Overdue):
                if not simulate.clock.expired:
                    fresh = self.uncertainty.fresh(max(len(self.draws), _LEAST_FRESH))
                    details["fresh"] = in_brief(fresh, simulate(fresh, best.policy, DRAWS.beside_accuracy))
        verdict = replace(verdict, details=details)
        with Clock(math.inf).enforced():  # what was reached in time is still to be shown
            return solution_across(
                problem, self.draws, best.policy, best.outcomes, verdict, self.method, simulate
            )
