"""Held controls that take only given levels: a heuristic, since the exact problem is combinatorial."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import cycle

import numpy as np

from ocp.model.symbolic.functions import Array
from ocp.runtime.endings import Ending, SolverError
from ocp.search.attempt import attempted
from ocp.search.candidate import Candidate, Cause, Status, scored
from ocp.search.guesses import Merit
from ocp.search.job import Job
from ocp.search.tuning import SEARCH
from ocp.simulation.cvodes import SimulationError, simulate
from ocp.simulation.draws.batch import simulate_policies
from ocp.simulation.limits import sizes
from ocp.simulation.policy import Policy
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.starts import start_from_run


def on_levels(job: Job, held: Candidate) -> Candidate:
    """Sets one period after another to the better of its two nearest levels, re-optimising those to come;
    then, if nothing else is left to decide, tries small changes until none helps."""
    if held.iterate is None:
        return held
    model, found = job.model, None
    levels = {model.symbols.control_names.index(name): values for name, values in job.levels.items()}
    iterate = _dive(job, _coarse(job, held.iterate), levels)
    if len(levels) < len(model.symbols.control_names) or model.typical_chosen.size or iterate.mesh.free_end:
        if not _unset(iterate, levels):
            found = replace(attempted(job, iterate), sensitivities={}, pontryagin={})
    elif (schedule := scored(model, _improved(job, iterate, levels))).is_feasible:
        headline = "A schedule that simulation finds feasible, and that no change of one period improves"
        found = replace(schedule, status=Status.OPTIMAL, headline=headline, notes=())
        if job.clock.expired:
            cause = Cause(("the time limit ended the search",), Ending.UNCHECKED.advice)
            found = found.doubted(cause, "A schedule that simulation finds feasible")
    if found is None:
        advice = "Add a stronger level, shorten the hold, or allow more time."
        headline = "The heuristic found no schedule on these levels that meets the constraints"
        found = Candidate(Status.FAILED, headline, notes=(advice,))
    else:
        found = found.noting("The levels were chosen by a heuristic, so a better schedule may exist.")
    details = found.details | ({"held_objective": held.objective} if held.is_optimal else {})
    return replace(found, strategy=found.strategy or held.strategy, details=details, relaxation=held)


def _values(iterate: Iterate) -> Array:
    """[period, control]."""
    return iterate.user_controls[np.unique(iterate.mesh.control_columns[0], return_index=True)[1], 0]


def _unset(iterate: Iterate, levels: dict[int, Array]) -> list[tuple[int, int]]:
    places = ((period, control) for period in range(len(_values(iterate))) for control in levels)
    return [place for place in places if place not in iterate.mesh.set_values]


def _coarse(job: Job, held: Iterate) -> Iterate:
    """The same optimum on the first mesh that is accurate enough to choose between levels."""
    with suppress(SimulationError, SolverError):
        run = simulate(job.model, held.policy, accuracy=SEARCH.guess_accuracy)
        start = start_from_run(run, intervals=1, error=0.0)
        start = replace(start, mesh=replace(start.mesh, hold=held.mesh.hold))
        return _roughly_solved(job, start, SEARCH.diving_tolerance)
    return held


def _roughly_solved(job: Job, start: Iterate, error: float) -> Iterate:
    rough = replace(job, tolerance=SEARCH.diving_tolerance)
    return next(found for found in rough.iterates(start) if found.error <= error)


def _dive(job: Job, held: Iterate, levels: dict[int, Array]) -> Iterate:
    """Depth first, the cheaper choice first. If that gets nowhere, the deepest iterate reached."""
    box = job.model.control_range
    stack, deepest, dead_ends = [held], held, 0
    while stack and dead_ends < SEARCH.most_dead_ends and not job.clock.expired:
        iterate = stack.pop()
        if not (unset := _unset(iterate, levels)):
            return iterate
        deepest = max(deepest, iterate, key=lambda entry: len(entry.mesh.set_values))
        period, control = unset[0]
        job.clock.report(f"choosing the level of period {period + 1}")
        value, allowed = _values(iterate)[period, control], levels[control]
        nearest = allowed[np.argsort(np.abs(allowed - value))]
        pair = {*allowed[allowed <= value][-1:], *allowed[allowed >= value][:1]}
        if abs(nearest[0] - value) < SEARCH.on_level * np.ptp(
            np.r_[allowed, box.at(0)[control], box.at(1)[control]]
        ):
            pair = {nearest[0]}
        children: list[Iterate] = []
        for level in sorted(pair) + [level for level in nearest if level not in pair]:
            if level not in pair and children:
                break
            mesh = replace(iterate.mesh, set_values=iterate.mesh.set_values | {unset[0]: float(level)})
            with suppress(SolverError):
                start = replace(iterate, mesh=mesh, converged=False, error=np.inf)
                children.append(_roughly_solved(job, start, SEARCH.diving_error))
        dead_ends += not children
        stack += sorted(children, key=lambda child: -child.objective)
    return deepest


def _improved(job: Job, iterate: Iterate, levels: dict[int, Array]) -> Policy:
    """Local search on the exact model, from the nearest levels."""
    values = _values(iterate)
    edges = np.r_[np.arange(len(values)) * (iterate.mesh.hold or 0), iterate.mesh.end]
    choice = np.column_stack(
        [np.abs(values[:, [index]] - levels[index]).argmin(axis=1) for index in sorted(levels)]
    )

    def policy(choice: Array) -> Policy:
        table = np.column_stack([levels[index][choice[:, index]] for index in sorted(levels)])
        return Policy(np.repeat(edges, 2)[1:-1], np.repeat(table, 2, axis=0), np.zeros(0))

    try:
        limit_sizes = np.concatenate(
            sizes(simulate(job.model, iterate.policy, accuracy=SEARCH.guess_accuracy))
        )
    except SimulationError:
        return policy(choice)

    def merits(choices: list[Array]) -> list[Merit]:
        outcomes = simulate_policies(job.model, list(map(policy, choices)), limit_sizes)
        pairs = zip(job.model.sign * outcomes.objectives, outcomes.violations.sum(axis=1), strict=True)
        return [Merit.of(objective, violation, SEARCH.level_violation) for objective, violation in pairs]

    (best,), places, unchanged = merits([choice]), cycle(np.ndindex(choice.shape)), 0
    while unchanged < choice.size and not job.clock.expired:
        period, control = next(places)
        job.clock.report(f"trying changes to period {period + 1}")
        unchanged += 1
        changes = [choice, *_changes(choice, period, control, len(levels[control]))]
        found, changed = min(zip(merits(changes), changes, strict=True), key=lambda pair: pair[0])
        if found < best._replace(score=best.score - SEARCH.least_gain * abs(best.score)):
            best, choice, unchanged = found, changed, 0
    return policy(choice)


def _changes(choice: Array, period: int, control: int, count: int) -> Iterator[Array]:
    """Any other level for one period; and one level up or down, made up for in the next period."""
    for step in np.arange(count) - choice[period, control]:
        changed = choice.copy()
        changed[period, control] += step
        if step:
            yield changed
        if abs(step) == 1 and period + 1 < len(choice) and 0 <= choice[period + 1, control] - step < count:
            changed = changed.copy()
            changed[period + 1, control] -= step
            yield changed
