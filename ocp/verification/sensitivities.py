"""What moving a jump in time does to the objective."""

from dataclasses import replace
from functools import partial

import numpy as np

from ocp.model.symbolic.functions import Array, evaluate
from ocp.problem.language.expression import names_behind
from ocp.simulation.limits import BINDING
from ocp.solvers.nlp.iterate import Iterate

_STEP = 1e-6  # by which a parameter is changed, as a share of itself
_SLIVER = 1e-3  # of the horizon: the most that such a step is taken to move a jump
_NEWTON_STEPS = 4


def jump_slopes(iterate: Iterate) -> dict[str, float]:
    """d objective / d parameter through the jumps that it moves, in the scaling's unit of the objective.

    In the sliver of time between a jump's old and new place, one Hamiltonian is traded for another. Where two
    jumps coincide, that trade differs between earlier and later, and the mean of the two is returned.
    """
    model = iterate.scaling.model
    if not model.equations.timed:
        return {}
    nodes = [switch.indicator for switch in model.equations.timeline.switches if switch.jumps]
    used = set(names_behind(nodes, model.definition.named))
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
    model = scaling.model.with_number(name, definition.numbers[name] + step)
    return replace(iterate, scaling=replace(scaling, model=model))


def _jumps(iterate: Iterate) -> Array:
    scaling, model = iterate.scaling, iterate.scaling.model
    chosen = (scaling.unknown_origin + scaling.unknown_unit * iterate.unknowns)[: len(model.typical_chosen)]
    moved = model.equations.timeline.breaks(partial(model.enclosure, chosen=chosen), iterate.end, chosen=True)
    times, jumps = model.breaks(iterate.end).joined(moved, iterate.end)
    return times[jumps]


def _gain(iterate: Iterate, jumps: Array, changed: Iterate) -> float:
    total = 0.0
    for new in np.setdiff1d(_jumps(changed), jumps):
        old = jumps[np.abs(jumps - new).argmin()] if len(jumps) else np.inf
        if abs(new - old) < _SLIVER * iterate.end:
            # In the sliver, the changed model carries on from the other side of the old jump.
            traded = _least_hamiltonian(changed, old, new, beyond=True) - _least_hamiltonian(
                iterate, old, new, beyond=False
            )
            total += traded * abs(new - old) / iterate.scaling.time_unit
    return total


def _least_hamiltonian(iterate: Iterate, old: float, new: float, beyond: bool) -> float:
    """On the sliver between two times, going on from the trajectory there or from `beyond` the old one."""
    scaling, nudge = iterate.scaling, 1e-3 * (new - old)
    box = scaling.scaled_controls(scaling.model.interval_bounds(np.sort([old, new])).box)
    within, across, after = (iterate.at(np.array([old + shift])) for shift in (nudge, -nudge, abs(nudge)))
    point = across if beyond else within
    # Costates are most accurate at an interval's start. They differ across a jump only if a limit binds
    # there.
    binds = (evaluate(iterate.kernels.watched, *after).path > -BINDING) & ~scaling.bolza.on_controls
    point = point._replace(
        time=np.array([(old + new) / 2 / scaling.time_unit]),
        controls=box.clip((within if iterate.mesh.hold else point).controls),
        costates=(point if binds.any() else after).costates,
        path_multipliers=np.zeros_like(point.path_multipliers),
    )
    found = evaluate(iterate.kernels.conditions, *point)
    # Under a constraint on the controls, or on a singular arc, the Hamiltonian alone does not say what is
    # best.
    free = not (iterate.mesh.hold or (scaling.bolza.on_controls & (found.path[0] > -BINDING)).any())
    for _ in range(_NEWTON_STEPS if free else 0):
        step = np.where(found.curvatures > 0, -found.slopes / found.curvatures.clip(1e-30), 0)
        trial = point._replace(controls=box.clip(point.controls + step))
        if (better := evaluate(iterate.kernels.conditions, *trial)).hamiltonian < found.hamiltonian:
            point, found = trial, better
    return float(found.hamiltonian.item())
