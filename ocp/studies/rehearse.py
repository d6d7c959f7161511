"""`ocp.rehearse`: re-planning, played against a simulated epidemic."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.formats import by_column
from ocp.inference.estimate import Estimate, estimate
from ocp.inference.rehearsal import Observer, sigma_points
from ocp.inference.rows import rows_of
from ocp.model.guards import guarded
from ocp.model.model import Model
from ocp.model.symbolic.functions import Array
from ocp.planning.lookahead import Lookahead
from ocp.problem.definition import Definition
from ocp.problem.estimates import with_values
from ocp.problem.problem import Problem, definition_of, with_options
from ocp.results.assemble import solution_of
from ocp.results.saved import SIMULATION_METHOD
from ocp.results.solution import Solution
from ocp.runtime.clock import Clock
from ocp.runtime.deadline import Overdue
from ocp.search.candidate import Candidate, Status, scored
from ocp.search.draws.draws import Draws
from ocp.search.draws.future import between, followed_by, future
from ocp.search.draws.simulator import simulator
from ocp.search.draws.solving import Settings
from ocp.search.draws.tuning import DRAWS
from ocp.search.job import refuse_too_many
from ocp.search.search import best_policy, out_of_time
from ocp.simulation.cvodes import SimulationError
from ocp.simulation.policy import Policy
from ocp.studies.arguments import checked_clock
from ocp.studies.draws import check_draws, from_priors

log = logging.getLogger(__name__)

_TOLERANCE = 1e-5  # of the optimum with perfect knowledge


def rehearse(
    problem: Problem,
    every: float,
    *,
    truth: Mapping[str, Any] | None = None,
    seed: int = 0,
    time_limit: float = 600.0,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Observe, fit, plan and act in turn, against an epidemic whose true values the planner never sees.

    Parameters
    ----------
    problem
        With [uncertain] and [observations]. Any data in it are left aside.
    every
        The time between decisions, over which the controls are held.
    truth
        The true epidemic's values, as for `Problem.set`; the others are the problem's own. By default all
        that is uncertain is drawn from the priors.
    seed
        Of the noise, and of a truth that is drawn.
    time_limit
        In seconds. When it is reached, the latest plan is followed to the end.
    progress
        Called with a line of text at each decision.

    Returns
    -------
    Solution
        What happened in the true epidemic. Its details set it beside `perfect_knowledge` and
        `never_replanning`, and its `tables` hold the successive plans and estimates.

    Examples
    --------
    >>> problem = ocp.load("siduhr", "uncertain").set(days=42)
    >>> rehearsal = ocp.rehearse(problem, every=14, truth={"R0": 3.4})
    >>> rehearsal.details["decisions"]
    3
    """
    clock = checked_clock(problem, None, _TOLERANCE, time_limit, progress)
    problem = with_options(problem, {})
    _check(problem, every, truth, seed)
    definition = definition_of(problem)
    drawn = {name: float(each[0]) for name, each in from_priors(definition, 1, int(seed)).items()}
    values = dict(truth or drawn)
    actual, spreads = _true_problem(problem, values)
    observer = Observer(definition_of(actual), spreads, int(seed))
    with clock.enforced(), np.errstate(all="ignore"), simulator(clock, jobs=1) as simulate:
        settings = Settings(simulate, _TOLERANCE, hold=float(every))
        planner = Planner(definition, replace(settings, tolerance=DRAWS.rough_tolerance))
        perfect = out_of_time(clock)
        with suppress(Overdue):
            job = settings.job(definition_of(actual))
            refuse_too_many("hold", every, job.model.earliest_end)
            perfect = best_policy(job)
            _play(planner, observer, float(every), clock)
    if not planner.plans:
        message = "No first plan was found for the priors. Try `ocp solve --draws 20`, which says why."
        failure = out_of_time(clock) if clock.expired else Candidate(Status.FAILED, message)
        return solution_of(actual, replace(failure, seconds=clock.elapsed), SIMULATION_METHOD)
    with np.errstate(all="ignore"):
        details = {"every": float(every), "hold": float(every), "seed": int(seed), "truth": values}
        return _result(actual, planner, observer, perfect, details, clock)


@dataclass
class Planner:
    """It has the problem with its priors, and at each decision the rows so far. It never has the truth."""

    definition: Definition
    settings: Settings
    plans: dict[float, Policy] = field(default_factory=dict)  # over the whole horizon, by when each was made
    points: dict[float, dict[str, Array]] = field(default_factory=dict)  # what each was made for
    fit: Estimate | None = None
    failed_fits: int = 0
    finished: bool = False

    def __post_init__(self) -> None:
        self._lookahead = Lookahead(self.settings)

    @property
    def latest(self) -> Policy:
        return next(reversed(self.plans.values()))

    def begin(self) -> None:
        points = sigma_points(self.definition.evidence.unknowns, None)
        if plan := self._lookahead.first(Draws.of(self.definition, points)):
            self.plans[0.0], self.points[0.0] = plan, points

    def decide(self, observed: Definition, done: Policy) -> None:
        self._learn(observed, done)
        points = sigma_points(self.definition.evidence.unknowns, self.fit)
        draws = Draws.of(self.definition, points)
        draws = replace(
            draws, definition=replace(draws.definition, numbers=draws.definition.numbers | draws[0])
        )
        present = self.settings.simulate(draws, done, DRAWS.rough_accuracy)
        plan = between(self.latest, done.end, self.latest.end)
        if not len(present.failed):
            plan = self._lookahead.next(future(draws, done, present), plan)
        self.plans[done.end], self.points[done.end] = followed_by(done, plan), points

    def _learn(self, observed: Definition, done: Policy) -> None:
        """A fit that fails leaves the last belief standing."""
        if not rows_of(observed, done.end):
            return
        clock = self.settings.simulate.clock
        with clock.watching():
            fit = estimate(
                observed, done, clock, intervals=False, start=self.fit.values if self.fit else None
            )
        if fit.faults:
            log.info("The fit failed: %s", " ".join(fit.faults))
            self.failed_fits += 1
        else:
            self.fit = fit


def _play(planner: Planner, observer: Observer, every: float, clock: Clock) -> None:
    planner.begin()
    while planner.plans and not clock.expired:
        today = every * len(planner.plans)
        if today >= planner.latest.end * (1 - 1e-6):
            planner.finished = True
            return
        clock.report(f"deciding at t = {today:g}")
        log.info("Deciding at t = %g", today)
        done = between(planner.latest, 0.0, today)
        try:
            observed = observer.seen(planner.definition, done)
        except SimulationError:  # the true epidemic's own simulation will say so
            return
        planner.decide(observed, done)


def _check(problem: Problem, every: Any, truth: Any, seed: int) -> None:
    definition = definition_of(problem)
    check_draws(1, seed)
    if isinstance(every, bool) or not (isinstance(every, Real) and 0 < float(every) < math.inf):
        raise InputError(f"every: found {every!r}. Expected a positive length of time, such as 14.")
    if truth is not None and not isinstance(truth, Mapping):
        raise InputError(
            f"truth: found a {type(truth).__name__}. Expected a dictionary, as in {{'R0': 3.5}}."
        )
    if not (definition.evidence.unknowns and definition.evidence.observations):
        raise InputError(
            f"{definition.source}: a rehearsal needs something to learn, and a way to learn it. Add "
            "[uncertain], as in R0 = { min = 3, max = 3.6 }, and [observations.NAME] with its noise."
        )


def _true_problem(problem: Problem, values: Mapping[str, Any]) -> tuple[Problem, dict[str, float]]:
    """And the true spreads of the observations, where those are given."""
    definition = definition_of(problem)
    evidence = definition.evidence
    keys = {
        f"{name}.{each.noise.spread}" for name, each in evidence.observations.items() if each.noise.spread
    }
    rows = {name for name, each in evidence.unknowns.items() if each.row is not None}
    for name in values.keys() & (keys | rows):
        value = values[name]
        if not isinstance(value, Real) or not (0 if name in keys else -math.inf) < float(value) < math.inf:
            raise InputError(
                f"truth: {name}: found {value!r}. Expected a {'positive ' * (name in keys)}number."
            )
    actual = with_values(problem, {name: values[name] for name in values.keys() & rows})
    actual = actual.set(**{name: value for name, value in values.items() if name not in keys | rows})
    theirs = definition_of(actual)
    if (theirs.optimised_controls, list(theirs.chosen), theirs.end) != (
        definition.optimised_controls,
        list(definition.chosen),
        definition.end,
    ):
        raise InputError(
            "truth: it changes what the planner decides. Expected parameters only; use --set for the rest."
        )
    return actual, {name: float(values[name]) for name in values.keys() & keys}


def _result(
    actual: Problem,
    planner: Planner,
    observer: Observer,
    perfect: Candidate,
    details: dict[str, Any],
    clock: Clock,
) -> Solution:
    model = guarded(definition_of(actual))
    found, never = scored(model, planner.latest), scored(model, planner.plans[0.0])
    if not found.columns:
        return solution_of(actual, replace(found, seconds=clock.elapsed), SIMULATION_METHOD)
    others = {"perfect_knowledge": perfect, "never_replanning": never}
    details |= {"decisions": len(planner.plans), "failed_fits": planner.failed_fits}
    details |= {
        name: {
            key: getattr(each, key)
            for key in ("status", "objective", "end_time", "costs", "outputs", "constraints")
        }
        for name, each in others.items()
    }
    count = len(planner.plans)
    sentences = [
        f"The planner made {count:,} decision{'s' * (count != 1)}, in a simulated epidemic.",
        found.message,
    ]
    if perfect.is_optimal and perfect.objective and found.objective is not None:
        details["regret"] = regret = (
            model.sign * (found.objective - perfect.objective) / abs(perfect.objective)
        )
        if regret >= 0 or found.is_feasible:  # what breaking a limit saves is no gain
            worse = "worse" if regret >= 0 else "better"
            sentences.append(f"It does {abs(regret):.1%} {worse} than with perfect knowledge.")
    if planner.failed_fits:
        sentences.append(f"{planner.failed_fits:,} fits failed, and the belief before each was kept.")
    if not planner.finished:
        sentences.append(
            f"The time limit of {clock.seconds:g} s was reached, so the last plan was followed to the end. "
            "Allow more with time_limit (--time-limit)."
        )
    status = Status.SIMULATED if planner.finished else Status.UNVERIFIED
    found = replace(
        found,
        status=status,
        message=" ".join(sentences),
        strategy=None,
        details=details,
        seconds=clock.elapsed,
    )
    return replace(
        solution_of(actual, found, SIMULATION_METHOD), _tables=_tables(model, planner, observer, others)
    )


def _tables(
    model: Model, planner: Planner, observer: Observer, others: dict[str, Candidate]
) -> dict[str, dict[str, Array]]:
    definition = model.definition
    plans = [
        {"decided at": today, "t": today + time, **dict(zip(definition.optimised_controls, row, strict=True))}
        for today, whole in planner.plans.items()
        for plan in [between(whole, today, whole.end)]
        for time, row in zip(plan.times, plan.controls, strict=True)
    ]
    truth = Draws.of(definition, planner.points[0.0]).definition.numbers
    varying = definition.signals.keys() | definition.series.keys()
    estimates = [
        {"t": today, "parameter": name, "value": values[0], "low": values.min(), "high": values.max()}
        | {"truth": np.nan if name in varying else truth[name]}
        for today, points in planner.points.items()
        for name, values in points.items()
    ]
    observations = [
        {"observation": name, "t": time, "value": value}
        for name, rows in observer.rows.items()
        for time, value in rows.items()
    ]
    names = ["t", *definition.controls, *definition.states, *definition.outputs]
    courses = [
        {"policy of": label, **dict(zip(names, row, strict=True))}
        for label, each in others.items()
        if each.columns
        for row in zip(*(each.columns[name] for name in names), strict=True)
    ]
    tables = {"plans": plans, "estimates": estimates, "observations": observations, "others": courses}
    return {
        name: {key: np.array(values) for key, values in by_column(rows).items()}
        for name, rows in tables.items()
        if rows
    }
