"""A plan, and the policy that it gives for one problem."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ocp.errors import InputError
from ocp.model.model import Model
from ocp.model.symbolic.functions import Array, evaluate
from ocp.problem.definition import Bounds
from ocp.problem.problem import Problem, definition_of, overridden
from ocp.simulation.policy import Policy

_ROUNDING = 1e-6  # a plan saved with fewer digits may pass a bound by this share of it


@dataclass(frozen=True)
class Plan:
    """Controls, and optimised parameters, that are linear between rows. A jump is two rows with one time."""

    source: str  # what a message cites
    times: Array = field(default_factory=lambda: np.zeros(1))
    values: dict[str, Array] = field(default_factory=dict)


def fitted(problem: Problem, plan: Plan, end: float, notes: list[str]) -> tuple[Problem, Policy]:
    """The plan from 0 to `end`, for exactly the controls that the returned problem leaves open.

    A prescribed control is left open if the plan has other values for it. Such things are added to `notes`.
    """
    model = Model(definition_of(problem))
    if replaced := _contradicted(model, plan):
        problem = overridden(problem, {"controls": {name: {} for name in replaced}})
        model = Model(definition_of(problem))
        notes.append(f"The plan's {', '.join(replaced)} replaced what the problem prescribes.")
    if 0 < plan.times[-1] < end * (1 - 1e-9):
        notes.append(f"The plan's last values, at t = {plan.times[-1]:g}, were kept until t = {end:g}.")
    controls = _columns(plan, model.symbols.control_names, model.controls.lower, model.controls.upper)
    chosen = _columns(plan, model.symbols.chosen_names, model.chosen.lower, model.chosen.upper)
    for name, values in zip(model.symbols.chosen_names, chosen.T, strict=True):
        if np.ptp(values) > 0:
            raise InputError(
                f"{plan.source}: {name} changes from row to row, but it is a constant parameter."
            )
    # A further row keeps the last values, however early the plan ends.
    whole = Policy(
        np.r_[plan.times, max(plan.times[-1], end) + end], np.vstack([controls, controls[-1]]), chosen[0]
    )
    inside = (plan.times > 0) & (plan.times < end * (1 - 1e-12))
    rows = np.vstack([whole.at(np.zeros(1)), controls[inside], whole.at(np.array([end]), "left")])
    return problem, Policy(np.r_[0, plan.times[inside], end], rows, chosen[0])


def end_of(model: Model, plan: Plan, ends_itself: bool, notes: list[str]) -> float:
    """When to stop. A run that `ends_itself` does so on meeting the constraints on the final state."""
    earliest, latest, last = model.earliest_end, model.latest_end, float(plan.times[-1])
    if earliest == latest:
        if last > 2 * latest:
            notes.append(f"The plan runs to t = {last:g}; only its part up to t = {latest:g} was used.")
        return latest
    if last > 0:
        if not earliest * (1 - _ROUNDING) <= last <= latest * (1 + _ROUNDING):
            raise InputError(
                f"{plan.source}: the plan ends at t = {last:g}, and the end time must lie in "
                f"[{earliest:g}, {latest:g}]. Change its last row, or give --end (end=)."
            )
        return last
    if math.isinf(latest):
        raise InputError(
            f"{model.definition.source}: time.end: it is free. Say when to stop, with --end (end=)."
        )
    if ends_itself:
        return latest
    notes.append(
        f"The end time is free, so its latest value, {latest:g}, was used; --end (end=) sets another."
    )
    return latest


def _contradicted(model: Model, plan: Plan) -> list[str]:
    """The prescribed controls for which the plan has other values. A trajectory.csv repeats them."""
    controls = model.definition.controls
    names = [name for name in controls if name in plan.values and not isinstance(controls[name], Bounds)]
    if not names:
        return []
    chosen = np.array([plan.values.get(name, [np.nan])[0] for name in model.symbols.chosen_names])
    times = plan.times[:, None] + 1e-9 * plan.times[-1] * np.array([-1, 0, 1])  # either side of a jump
    point = times[..., None], model.typical_start, model.controls.at(0.5), chosen, model.fixed
    prescribed = dict(
        zip(controls, np.moveaxis(evaluate(model.equations.columns, *point)[0], 2, 0), strict=True)
    )

    def agrees(name: str) -> bool:
        gaps = np.abs(prescribed[name] - plan.values[name][:, None])
        return bool((gaps <= _ROUNDING * np.abs(plan.values[name]).max()).any(axis=1).all())

    return [name for name in names if not agrees(name)]


def _columns(plan: Plan, names: list[str], lower: Array, upper: Array) -> Array:
    """The plan's values of `names`, rows by names, which must lie within their bounds."""
    if missing := [name for name in names if name not in plan.values]:
        raise InputError(
            f"{plan.source}: nothing gives a value to {', '.join(missing)}. Prescribe it, as in "
            f"--set {missing[0]}=VALUE or problem.set, or give a policy with a column of that name."
        )
    values = np.array([plan.values[name] for name in names]).reshape(len(names), len(plan.times)).T
    slack = _ROUNDING * np.abs(values).max(axis=0)
    for row, index in np.argwhere((values < lower - slack) | (values > upper + slack)):
        raise InputError(
            f"{plan.source}: {names[index]} is {values[row, index]:g} at t = {plan.times[row]:g}, outside "
            f"its bounds [{lower[index]:g}, {upper[index]:g}]. Correct it, or mark a percentage with %."
        )
    return values.clip(lower, upper)
