"""What one policy does in every draw."""

from dataclasses import MISSING, dataclass, fields, replace
from itertools import chain

import numpy as np

from ocp.errors import InputError
from ocp.model.model import Model
from ocp.model.symbolic.functions import Array, evaluate
from ocp.problem.definition import Definition, Name
from ocp.problem.language.dependencies import parts_of
from ocp.simulation.cvodes import SimulationError, simulate
from ocp.simulation.draws.table import Draws
from ocp.simulation.draws.tuning import SIMULATION
from ocp.simulation.limits import ALLOWED_VIOLATION, excess, sizes
from ocp.simulation.outcome import outcome_of
from ocp.simulation.policy import Policy

SO_FAR = "objective so far"


@dataclass(frozen=True)
class Outcomes:
    """The first axis runs over the draws. A draw that could not be simulated has no numbers."""

    costs: Array
    outputs: Array  # those that are one number
    excess: Array  # the most by which each constraint is passed, in its own units
    sizes: Array  # of the constraints
    # [draw, cell of time, constraint]: the largest excess, negative where there is room. A constraint on the
    # end has only the last cell.
    profiles: Array
    courses: Array  # [draw, edge of a cell, variable], of `shown`
    negative: Array  # whether a compartment falls below zero
    states: Array  # at the end, as the integrals and the peaks are
    integrals: Array
    peaks: Array
    names: tuple[str, ...] = ()  # of the constraints
    variables: tuple[str, ...] = ()  # of the courses
    weights: Array | None = None  # of the draws; equal by default

    @property
    def objectives(self) -> Array:
        return self.costs.sum(axis=1)

    @property
    def mean_objective(self) -> float:
        return float(np.average(self.objectives, weights=self.weights))

    @property
    def failed(self) -> Array:
        return np.flatnonzero(np.isnan(self.negative))

    @property
    def violations(self) -> Array:
        return self.excess / self.sizes

    @property
    def margins(self) -> Array:
        """The profiles as shares of the constraints' sizes, with the last two axes made one."""
        return (self.profiles / self.sizes[:, None]).reshape(len(self.sizes), -1)

    @property
    def broken(self) -> Array:
        """Whether each draw breaks any constraint."""
        return ~(self.violations <= ALLOWED_VIOLATION).all(axis=1) | (self.negative != 0)


def shown(definition: Definition) -> list[str]:
    """The variables whose courses are kept. In a large model, those that are constrained come first."""
    sides = chain.from_iterable((each.left, each.right) for each in definition.constraints.values())
    limited = {part.name for side in sides for part in parts_of(side) if isinstance(part, Name)}
    names = [*definition.states, *definition.outputs]
    kept = set(sorted(names, key=lambda name: name not in limited)[: SIMULATION.most_variables])
    return [*(name for name in names if name in kept), SO_FAR]


ARRAYS = [each.name for each in fields(Outcomes) if each.default is MISSING]  # those by draw


def joined(parts: list[Outcomes]) -> Outcomes:
    arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in ARRAYS}
    return replace(parts[0], **arrays)  # type: ignore[arg-type]


def one_by_one(draws: Draws, policy: Policy, accuracy: float) -> Outcomes:
    """By the simulator that verifies any solution."""
    rows = [_outcome(draws, draw, policy, accuracy) for draw in range(len(draws))]
    return replace(rows[0], **{name: np.array([getattr(row, name) for row in rows]) for name in ARRAYS})  # type: ignore[arg-type]


def _outcome(draws: Draws, draw: int, policy: Policy, accuracy: float) -> Outcomes:
    """Of one draw, so without the first axis."""
    try:
        model = draws.model_of(draw)
        run = simulate(model, policy, SIMULATION.segments, accuracy / SIMULATION.multistep_margin)
        # The search between the samples for each maximum takes longer than a rough simulation.
        outcome = outcome_of(run, zooms=accuracy < SIMULATION.rough_accuracy)
    except (SimulationError, InputError):
        return _blank(draws.model)
    definition, equations = model.definition, model.equations
    times, edges = run.times.ravel(), np.linspace(0, policy.end, SIMULATION.cells + 1)
    outputs = evaluate(equations.columns, *run.point).outputs
    so_far = run.totals_so_far()
    table = np.concatenate([run.states, outputs, so_far.costs.sum(axis=2, keepdims=True)], axis=2)
    columns = dict(
        zip([*definition.states, *definition.outputs, SO_FAR], table.reshape(len(times), -1).T, strict=True)
    )
    along = excess(model, equations.path_names, run.watched.left, run.watched.right).reshape(len(times), -1)
    profiles = np.full((SIMULATION.cells, len(definition.constraints)), -np.inf)
    firsts = np.searchsorted(times, edges[:-1]).clip(None, len(times) - 1)
    profiles[:, : along.shape[1]] = np.maximum.reduceat(along, firsts)
    profiles[-1, along.shape[1] :] = excess(
        model, equations.end_names, so_far.left[-1, -1], so_far.right[-1, -1]
    )
    names = [*equations.path_names, *equations.end_names]
    order = [names.index(name) for name in definition.constraints]
    return Outcomes(
        costs=np.array(list(outcome.costs.values())),
        outputs=np.array(list(outcome.outputs.values())),
        excess=np.array([entry["excess"] for entry in outcome.constraints.values()]),
        sizes=np.concatenate(sizes(run))[order],
        profiles=profiles[:, order],
        courses=np.array([np.interp(edges, times, columns[name]) for name in shown(definition)], "f4").T,
        negative=np.array(float(bool(outcome.negative))),
        states=run.states[-1, -1].copy(),
        integrals=run.integrals[-1, -1].copy(),
        peaks=run.watched.peaked.max(axis=(0, 1)),
    )


def _blank(model: Model) -> Outcomes:
    definition, count = model.definition, len(model.definition.constraints)
    shapes = {
        "costs": len(definition.costs),
        "outputs": len(definition.totals),
        "excess": count,
        "sizes": count,
        "profiles": (SIMULATION.cells, count),
        "courses": (SIMULATION.cells + 1, len(shown(definition))),
        "negative": (),
        "states": len(definition.states),
        "integrals": len(model.equations.integral_nodes),
        "peaks": len(model.equations.peak_nodes),
    }
    return Outcomes(**{name: np.full(shape, np.nan) for name, shape in shapes.items()})  # type: ignore[call-overload]
