"""Held controls that take only given levels: a heuristic, since the exact problem is combinatorial."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ocp.errors import InputError, did_you_mean
from ocp.model.clock import SolverError
from ocp.model.functions import Array
from ocp.model.model import Model
from ocp.model.simulator import Policy, SimulationError, simulate
from ocp.results.assemble import simulated
from ocp.results.solution import Solution, is_broken
from ocp.search.attempt import Job
from ocp.search.guesses import merit
from ocp.solvers.stage import Stage

_ROUGH = 1e-3  # the tolerance while periods are being set
_DEAD_ENDS = 20
_HEURISTIC = "The levels were chosen by a heuristic, so a better schedule may exist."


def checked_levels(model: Model, levels: Mapping[str, Sequence[float]]) -> dict[int, Array]:
    """The sorted levels, by the control's number."""
    names, checked = model.symbols.control_names, {}
    if not isinstance(levels, Mapping) or not levels:
        raise InputError(f"levels: found {levels!r}; expected a list of values for each named control.")
    for name, values in levels.items():
        if name not in names:
            raise InputError(
                f"levels: '{name}' is not an optimised control. {did_you_mean(str(name), names)}"
            )
        index = names.index(name)
        lower, upper = model.controls.lower[index], model.controls.upper[index]
        try:
            checked[index] = found = np.unique(np.array(values, dtype=float))
        except (TypeError, ValueError):
            raise InputError(f"levels of '{name}': found {values!r}; expected a list of numbers.") from None
        if not (found.size and np.isfinite(found).all() and lower <= found[0] and found[-1] <= upper):
            raise InputError(
                f"levels of '{name}': found {values!r}; expected numbers from {lower:g} to {upper:g}."
            )
    return checked


def on_levels(job: Job, held: Stage, levels: dict[int, Array]) -> Solution:
    """Sets one period after another to the better of its two nearest levels, re-optimising those to come;
    then, if nothing else is left to decide, tries small changes until none helps."""
    model = job.model
    stage = _dive(job, held, levels)
    if len(levels) < len(model.symbols.control_names) or model.typical_chosen.size or stage.mesh.moving[-1]:
        if not _unset(stage, levels):
            solution = job.attempt(stage)
            return replace(
                solution, message=f"{solution.message} {_HEURISTIC}", sensitivities={}, pontryagin={}
            )
    else:
        policy = _improved(job, stage, levels)
        solution = simulated(job.problem, model, policy)
        if solution.objective is not None and not any(map(is_broken, solution.constraints.values())):
            message = (
                "A schedule that simulation finds feasible, and that no change of one period improves. "
                f"{_HEURISTIC}"
            )
            if job.clock.expired:
                message = (
                    "The time limit ended the search. Simulation finds this schedule feasible; allow "
                    "more time."
                )
            return replace(
                solution,
                status="unverified" if job.clock.expired else "optimal",
                message=message,
                method=job.method,
            )
    message = (
        "The heuristic found no schedule on these levels that meets the constraints. Add a stronger "
        "level, shorten the hold, or allow more time."
    )
    return Solution(job.problem, "failed", message, job.method)


def _values(stage: Stage) -> Array:
    """[period, control]."""
    return stage.iterate.user_controls[np.unique(stage.mesh.control_columns[0], return_index=True)[1], 0]


def _unset(stage: Stage, levels: dict[int, Array]) -> list[tuple[int, int]]:
    places = ((period, control) for period in range(len(_values(stage))) for control in levels)
    return [place for place in places if place not in stage.mesh.settings]


def _dive(job: Job, held: Stage, levels: dict[int, Array]) -> Stage:
    """Depth first, the cheaper choice first. If that gets nowhere, the deepest stage reached."""
    box = job.model.controls
    rough, stack, deepest, dead_ends = replace(job, tolerance=_ROUGH), [held], held, 0
    while stack and dead_ends < _DEAD_ENDS and not job.clock.expired:
        stage = stack.pop()
        if not (unset := _unset(stage, levels)):
            return stage
        deepest = max(deepest, stage, key=lambda entry: len(entry.mesh.settings))
        period, control = unset[0]
        job.clock.report(f"choosing the level of period {period + 1}")
        value, allowed = _values(stage)[period, control], levels[control]
        nearest = allowed[np.argsort(np.abs(allowed - value))]
        pair = {*allowed[allowed <= value][-1:], *allowed[allowed >= value][:1]}
        if abs(nearest[0] - value) < 1e-6 * np.ptp(np.r_[allowed, box.at(0)[control], box.at(1)[control]]):
            pair = {nearest[0]}
        children: list[Stage] = []
        for level in sorted(pair) + [level for level in nearest if level not in pair]:
            if level not in pair and children:
                break
            mesh = replace(stage.mesh, settings=stage.mesh.settings | {unset[0]: float(level)})
            try:
                children.append(
                    next(found for found in rough.stages(Stage(stage.iterate, mesh, True)) if found.settled)
                )
            except SolverError:
                continue
        dead_ends += not children
        stack += sorted(children, key=lambda child: -child.iterate.objective)
    return deepest


def _improved(job: Job, stage: Stage, levels: dict[int, Array]) -> Policy:
    """Local search on the exact model, from the nearest levels."""
    values = _values(stage)
    edges = np.r_[np.arange(len(values)) * (stage.mesh.hold or 0), stage.mesh.end]
    choice = np.column_stack(
        [np.abs(values[:, [index]] - levels[index]).argmin(axis=1) for index in sorted(levels)]
    )

    def policy(choice: Array) -> Policy:
        table = np.column_stack([levels[index][choice[:, index]] for index in sorted(levels)])
        return Policy(np.repeat(edges, 2)[1:-1], np.repeat(table, 2, axis=0), np.zeros(0))

    def score(choice: Array) -> tuple[bool, float]:
        try:
            return merit(simulate(job.model, policy(choice), 50, 1e-8), 2e-5)
        except SimulationError:
            return True, np.inf

    best, improving = score(choice), True
    while improving:
        improving = False
        for period, control in np.ndindex(choice.shape):
            job.clock.report(f"trying changes to period {period + 1}")
            for changed in _changes(choice, period, control, len(levels[control])):
                if job.clock.expired:
                    return policy(choice)
                if (found := score(changed)) < (best[0], best[1] - 1e-7 * abs(best[1])):
                    best, choice, improving = found, changed, True
                    break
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
