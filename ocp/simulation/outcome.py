"""What a simulated policy costs, and how it stands to each constraint."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from ocp.model.symbolic import spectrum
from ocp.model.symbolic.functions import Array, call, evaluate
from ocp.simulation.cvodes import SAMPLES, Run
from ocp.simulation.limits import ALLOWED_VIOLATION, BINDING, excess, sizes

_MOST_ZOOMS = 3
_ROWS_PER_SEGMENT = 4


@dataclass(frozen=True)
class Outcome:
    run: Run
    costs: dict[str, float]
    outputs: dict[str, float]
    constraints: dict[str, dict[str, Any]]
    strategies: list[str]  # those whose condition holds

    @property
    def objective(self) -> float:
        return float(sum(self.costs.values()))

    @cached_property
    def negative(self) -> dict[str, float]:
        """The lowest value of each compartment that falls below zero by more than a constraint may be broken.
        One that also has a derivative is free to."""
        definition, states = self.run.model.definition, self.run.states
        lowest, allowed = states.min(axis=(0, 1)), ALLOWED_VIOLATION * np.abs(states).max(axis=(0, 1))
        below = (lowest < -allowed - self.run.model.rounding) & self.run.model.compartments
        found = zip(definition.states, lowest.tolist(), below, strict=True)
        return {
            name: value for name, value, is_below in found if is_below and name not in definition.derivatives
        }

    @property
    def broken(self) -> dict[str, float]:
        violations = {name: entry["violation"] for name, entry in self.constraints.items()}
        return {name: value for name, value in violations.items() if not value <= ALLOWED_VIOLATION}


def outcome_of(run: Run, zooms: bool = True) -> Outcome:
    """Without `zooms`, a maximum is the largest of the samples."""
    model = run.model
    equations, definition = model.equations, model.definition
    peaks = _largest(
        run, lambda part: part.watched.peaked, np.abs(run.watched.peaked.max(axis=(0, 1))), zooms
    )
    final = run.times[-1, -1], run.states[-1, -1], run.controls[-1, -1], run.chosen, model.fixed
    costs, totals, left, right, holds = call(equations.totals, *final, run.integrals[-1, -1], peaks)
    path_sizes, end_sizes = sizes(run)

    def along(part: Run) -> Array:
        return excess(model, equations.path_names, part.watched.left, part.watched.right)

    found = {}
    largest = _largest(run, along, path_sizes, zooms)
    for name, worst, size, course in zip(
        equations.path_names, largest, path_sizes, along(run).T, strict=True
    ):
        binding = course.T.ravel() / size > -BINDING
        found[name] = _standing(worst, size) | {"binds": _stretches(run.times.ravel(), binding)}
    at_end = excess(model, equations.end_names, left, right)
    for name, worst, size in zip(equations.end_names, at_end, end_sizes, strict=True):
        found[name] = _standing(worst, size) | {"binds": []}
    return Outcome(
        run,
        dict(zip(definition.costs, costs.tolist(), strict=True)),
        dict(zip(definition.totals, totals.tolist(), strict=True)),
        {name: found[name] for name in definition.constraints},
        [name for name in compress(definition.strategies, holds) if definition.strategies[name].when],
    )


def trajectory_of(run: Run) -> dict[str, Array]:
    """The columns t, controls, states and outputs. A jump of a control is two rows with one time."""
    definition = run.model.definition
    controls, outputs = evaluate(run.model.equations.columns, *run.point)
    table = np.concatenate([run.times[..., None], controls, run.states, outputs], axis=2)
    table = table[:, :: max((table.shape[1] - 1) // _ROWS_PER_SEGMENT, 1)]
    kept = np.ones(table.shape[:2], dtype=bool)
    noise = 1e-9 * np.abs(controls).max(axis=(0, 1))
    kept[1:, 0] = (np.abs(controls[1:, 0] - controls[:-1, -1]) > noise).any(axis=1)
    names = ["t", *definition.controls, *definition.states, *definition.outputs]
    return dict(zip(names, table[kept].T, strict=True))


def oddities(run: Run) -> list[str]:
    """Sentences on what looks like a slip in the model, as seen along one run."""
    model, found = run.model, []
    flows = evaluate(model.equations.flow_rates, *run.point)[0]
    backwards = flows.min(axis=(0, 1)) < -1e-6 * np.abs(flows).max(axis=(0, 1))
    if arrows := [f"'{flow.arrow}'" for flow in compress(model.definition.flows, backwards)]:
        found.append(
            f"Note that the rate of {', '.join(arrows[:3])} turns negative, so people move backwards."
        )
    growth = max(spectrum.growth(model.couplings), 0)
    if growth * run.times[-1, -1] > 1e5:
        found.append(
            f"Note that at the start something doubles every {np.log(2) / growth:.1g} units of time. "
            "Is a rate of infection missing its division by the population?"
        )
    return found


def _standing(worst: float, size: float) -> dict[str, Any]:
    beyond = float(np.maximum(worst, 0))
    return {"violation": beyond / float(size), "excess": beyond, "active": bool(worst / size > -BINDING)}


def _largest(run: Run, quantities: Callable[[Run], Array], unit: Array, zooms: bool) -> Array:
    """The maximum over time of each quantity, looked for between the samples too, to 1e-6 of its unit."""
    values = quantities(run)
    largest = values.max(axis=(0, 1))
    if zooms and run.times.shape[1] > SAMPLES:
        for index in np.flatnonzero(np.isfinite(largest)):
            tops = values[..., index].max(axis=1)
            for segment in np.argsort(tops)[-2:]:
                part, course = run, values[segment, :, index]
                for _ in range(_MOST_ZOOMS):
                    top = int(course.argmax())
                    if np.ptp(course[max(top - 1, 0) : top + 2]) <= 1e-6 * unit[index]:
                        break
                    part = part.zoom(segment if part is run else 0, top)
                    course = quantities(part)[0, :, index]
                    largest[index] = max(largest[index], course.max())
    return largest


def _stretches(times: Array, holds: Array) -> list[list[float]]:
    changes = np.flatnonzero(np.diff(np.r_[False, holds, False]))
    return [[float(times[first]), float(times[after - 1])] for first, after in changes.reshape(-1, 2)]
