"""What has happened until today, and the problem that it leaves in each draw."""

from dataclasses import dataclass, replace

import numpy as np

from ocp.errors import InputError
from ocp.model.model import Model
from ocp.model.symbolic.functions import Array, evaluate
from ocp.problem.definition import Bounds, Call, Definition, Name, Node
from ocp.search.candidate import scored
from ocp.simulation.cvodes import simulate
from ocp.simulation.draws.outcomes import Outcomes
from ocp.simulation.draws.table import Draws
from ocp.simulation.draws.tuning import SIMULATION
from ocp.simulation.limits import ALLOWED_VIOLATION
from ocp.simulation.policy import Policy
from ocp.transforms.future import future, with_past

_ALIKE = 1e-7  # sums that differ by less than this share, such as a budget's, are the same in all draws
_TRIALS, _ZOOMS = 33, 6  # values of a parameter that are tried at once, and how often between the last two

Ranges = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class Past:
    observed: Definition  # with its data, and with [past] in place of the controls that were not recorded
    recorded: Policy  # the other optimised controls, until today
    undecided: tuple[str, ...] = ()  # optimised parameters whose values in that policy only stand in

    @property
    def today(self) -> float:
        return self.recorded.end

    def written_into(self, draws: Draws) -> Draws:
        """Draws of the whole problem, in which each has its own [past]."""
        written = {
            name: control
            for name in draws.definition.optimised_controls
            if not isinstance(control := self.observed.controls[name], Bounds)
        }
        return draws.transformed(with_past(draws.definition, written, self.today))

    def policy(self, draws: Draws) -> Policy:
        """All the optimised controls until today, with [past] as it is at these draws' best guess."""
        names = draws.definition.optimised_controls
        if names == self.observed.optimised_controls:
            return self.recorded
        controls = draws.definition.controls | {name: self.observed.controls[name] for name in names}
        found = scored(Model(replace(draws.definition, controls=controls, constraints={})), self.recorded)
        if not found.columns:
            raise InputError(f"{self.observed.source}: past: {found.message}")
        table = np.column_stack([found.columns[name] for name in names])
        return Policy(found.columns["t"], table, self.recorded.chosen).simplified()

    def open_ranges(self, model: Model, done: Policy) -> Ranges:
        """For each optimised parameter, the values that it may still take: those around its own that would
        have given the same past, such as any day that is still to come."""
        lower, upper = done.chosen.copy(), done.chosen.copy()
        run = (
            simulate(model, done, SIMULATION.segments, SIMULATION.rough_accuracy) if self.undecided else None
        )

        def past_under(chosen: Array) -> Array:
            """[trial, entry], for rows of parameters."""
            assert run is not None
            point = (*run.point[:3], chosen[:, None, None], model.fixed)
            parts = [evaluate(model.equations.initial, chosen, model.fixed).states]
            parts += [*evaluate(model.equations.rates, *point), *evaluate(model.equations.watched, *point)]
            return np.hstack([part.reshape(len(chosen), -1) for part in parts])

        def farthest(index: int, bound: float) -> float:
            near, actual = done.chosen[index], past_under(done.chosen[None])
            far = bound if np.isfinite(bound) else near + np.sign(bound) * 1e3 * (abs(near) + done.end)
            for _ in range(_ZOOMS):
                values, same = np.linspace(near, far, _TRIALS), np.ones(_TRIALS, dtype=bool)
                for corner in (lower, upper):  # with the others anywhere in the ranges that they have got
                    trials = np.where(np.arange(len(corner)) == index, values[:, None], corner)
                    same &= np.isclose(past_under(trials), actual, rtol=1e-9, atol=0, equal_nan=True).all(
                        axis=1
                    )
                if same.all():
                    return bound if near == done.chosen[index] else far
                first = int(same.argmin())
                near, far = values[max(first - 1, 0)], values[first]
            return near if abs(near - done.chosen[index]) > 1e-6 * abs(near) else done.chosen[index]

        names = model.symbols.chosen_names
        for index in map(names.index, self.undecided):
            lower[index], upper[index] = (
                farthest(index, side[index]) for side in (model.chosen.lower, model.chosen.upper)
            )
        return dict(zip(names, zip(lower.tolist(), upper.tolist(), strict=True), strict=True))


def from_today(draws: Draws, present: Outcomes, today: float, ranges: Ranges) -> Draws:
    """Each draw goes on from its present state, with what its integrals have gathered and its peaks have
    reached."""
    model, definition = draws.model, draws.model.definition
    # A compartment that has been emptied is below zero by the integrator's error.
    states = np.where(model.compartments, present.states.clip(0), present.states)
    nodes: list[Node] = list(map(Name, definition.states))
    nodes += [Call("integral", (node,)) for node in model.equations.integral_nodes]
    nodes += [Call("peak", (node,)) for node in model.equations.peak_nodes]
    so_far = {node: f"(so far) {index}" for index, node in enumerate(nodes)}
    values = dict(zip(so_far.values(), np.c_[states, present.integrals, present.peaks].T, strict=True))
    added = {
        name: each
        for node, name in so_far.items()
        if np.ptp(each := values[name]) > _ALIKE * np.abs(each).max() or isinstance(node, Name)
    }
    numbers = definition.numbers | {name: float(each.mean()) for name, each in values.items()}
    worst = dict(zip(present.names, present.violations.max(axis=0), strict=True))
    kept = {name for name, violation in worst.items() if violation <= ALLOWED_VIOLATION}
    return draws.transformed(future(replace(definition, numbers=numbers), today, so_far, kept, ranges), added)
