"""What moving a jump in time does to the objective."""

from dataclasses import replace
from functools import partial

import numpy as np

from ocp.model.expressions import parts_of
from ocp.model.functions import Array, evaluate
from ocp.problem.definition import Name
from ocp.solvers.nlp.iterate import Iterate

_STEP = 1e-6  # by which a parameter is changed, as a share of itself
_SLIVER = 1e-3  # of the horizon: the most that such a step is taken to move a jump
_NEWTON_STEPS = 4
_ACTIVE = 1e-3


def jump_slopes(iterate: Iterate) -> dict[str, float]:
    """d objective / d parameter through the jumps that it moves, in the scaling's unit of the objective.

    In the sliver of time between a jump's old and new place, one Hamiltonian is traded for another. Where two
    jumps coincide, that trade differs between earlier and later, and the mean of the two is returned.
    """
    model = iterate.scaling.model
    if not model.equations.timed:
        return {}
    expressions = model.equations.expressions
    nodes = [switch.indicator for switch in model.equations.timeline.switches if switch.jumps]
    nodes += [expressions.named[name] for name in expressions.needed_by(nodes)]
    used = {part.name for node in nodes for part in parts_of(node) if isinstance(part, Name)}
    chosen = dict(zip(model.symbols.chosen_names, iterate.policy.chosen, strict=True))
    slopes, jumps = {}, _jumps(iterate)
    for name, value in (model.definition.numbers | chosen).items():
        if name in used:
            step = _STEP * (abs(value) or 1)
            later, earlier = (_gain(iterate, jumps, _changed(iterate, name, each)) for each in (step, -step))
            slopes[name] = (later - earlier) / (2 * step)
    return slopes


def _changed(iterate: Iterate, name: str, step: float) -> Iterate:
    scaling, definition = iterate.scaling, iterate.scaling.model.definition
    if name in definition.chosen:
        moved = np.arange(len(iterate.unknowns)) == list(definition.chosen).index(name)
        return replace(iterate, unknowns=iterate.unknowns + step * moved / scaling.unknown_unit)
    return replace(
        iterate,
        scaling=replace(scaling, model=scaling.model.with_number(name, definition.numbers[name] + step)),
    )


def _jumps(iterate: Iterate) -> Array:
    scaling, model = iterate.scaling, iterate.scaling.model
    chosen = (scaling.unknown_origin + scaling.unknown_unit * iterate.unknowns)[: len(model.typical_chosen)]
    moved = model.equations.timeline.breaks(partial(model.enclosure, chosen=chosen), iterate.end, chosen=True)
    times, jumps = model.breaks(iterate.end).joined(moved, iterate.end)
    return times[jumps]


def _gain(iterate: Iterate, jumps: Array, changed: Iterate) -> float:
    total = 0.0
    for time in np.setdiff1d(_jumps(changed), jumps):
        old = jumps[np.abs(jumps - time).argmin()] if len(jumps) else np.inf
        if abs(time - old) < _SLIVER * iterate.end:
            sliver = np.sort([old, time])
            here, beyond = (old + side * (time - old) * 1e-3 for side in (1, -1))
            traded = _least_hamiltonian(changed, sliver, beyond, here)
            traded -= _least_hamiltonian(iterate, sliver, here, here)
            total += traded * abs(time - old) / iterate.scaling.time_unit
    return total


def _least_hamiltonian(iterate: Iterate, sliver: Array, side: float, own_side: float) -> float:
    """On a sliver of time, with the states and costates at `side`. Held controls stay those of its own
    side."""
    scaling = iterate.scaling
    box = scaling.scaled_controls(scaling.model.interval_bounds(sliver).box)
    point = iterate.at(np.array([side]))
    # Costates are most accurate at an interval's start. They differ across a jump only if a limit binds
    # there.
    if not (evaluate(iterate.kernels.watched, *point).path > -_ACTIVE).any():
        point = point._replace(costates=iterate.at(np.array([max(side, own_side)])).costates)
    point = point._replace(
        time=sliver.mean(keepdims=True) / scaling.time_unit,
        controls=box.clip(iterate.at(np.array([own_side])).controls if iterate.mesh.hold else point.controls),
        path_multipliers=np.zeros_like(point.path_multipliers),
    )
    found = evaluate(iterate.kernels.conditions, *point)
    # Under a constraint on the controls, or on a singular arc, the Hamiltonian alone does not say what is
    # best.
    free = not (iterate.mesh.hold or (scaling.bolza.on_controls & (found.path[0] > -_ACTIVE)).any())
    for _ in range(_NEWTON_STEPS * free):
        step = np.where(found.curvatures > 0, -found.slopes / found.curvatures.clip(1e-30), 0)
        trial = point._replace(controls=box.clip(point.controls + step))
        if (better := evaluate(iterate.kernels.conditions, *trial)).hamiltonian < found.hamiltonian:
            point, found = trial, better
    return float(found.hamiltonian.item())
