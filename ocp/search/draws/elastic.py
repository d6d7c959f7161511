"""Limits that cannot be kept: the policy that passes them least, and the problem that allows just that.

A capacity may also stand in the dynamics, as in `min(U, cap)`. Where it `moves` with the limit, the question
is how large it would have to be; where it does not, by how much it is passed.
"""

import math
from dataclasses import replace

import numpy as np

from ocp.model.symbolic.functions import Array
from ocp.problem.definition import Bounds, Call, Constraint, Definition, Name, Node, Number
from ocp.problem.language.dependencies import KINKS, RELATIONS
from ocp.search.draws.draws import Draws, call, rewritten, total
from ocp.search.draws.outcomes import Outcomes
from ocp.search.draws.tuning import DRAWS
from ocp.simulation.policy import Policy

_GRACE = "(grace)"


def limits(draws: Draws) -> list[str]:
    """The constraints that can give way: all but the controls' bounds and the compartments' floors."""
    equations = draws.model.equations
    bounds = {equations.path_names[limit.path] for limit in equations.control_limits}
    return [
        name
        for name, entry in draws.definition.constraints.items()
        if name not in bounds and name != f"{getattr(entry.left, 'name', '')} >= 0"
    ]


def sizes_of(draws: Draws, outcomes: Outcomes) -> dict[str, float]:
    sizes = dict(zip(draws.model.definition.constraints, np.nanmedian(outcomes.sizes, axis=0), strict=True))
    return {name: float(sizes[name]) for name in limits(draws)}


def least_passing(draws: Draws, sizes: dict[str, float], end: float, moves: bool) -> Draws:
    """The problem of the least slack. A slight cost on the mean excess makes the limits be regained soon."""
    definition = draws.definition
    gives = {name: call("*", f"(slack) {name}", f"(size) {name}") for name in sizes}
    costs: list[Node] = [Number(1.0), *(Name(f"(slack) {name}") for name in sizes)]
    for name in sizes:
        if (entry := definition.constraints[name]).path and entry.relation != "==":
            sides = (entry.left, entry.right) if entry.relation == "<=" else (entry.right, entry.left)
            beyond = call("max", call("/", call("-", *sides), f"(size) {name}"), 0)
            costs.append(call("*", "(duration weight)", call("integral", beyond)))
    numbers = {f"(size) {name}": size for name, size in sizes.items()}
    relaxed = replace(
        _loosened(definition, gives, moves),
        numbers=definition.numbers | numbers | {"(duration weight)": DRAWS.duration_weight / end},
        chosen=definition.chosen | {f"(slack) {name}": Bounds(Number(0.0), None) for name in sizes},
        costs={"slack": total(costs)},
        maximize=False,
        strategies={},
    )
    return Draws(relaxed, draws.columns)


def out_of_reach(draws: Draws, sizes: dict[str, float]) -> Draws:
    """With its constraints as they are, and dynamics that never meet the capacities."""
    gives: dict[str, Node] = {name: call("*", DRAWS.far, f"(size) {name}") for name in sizes}
    moved = _loosened(draws.definition, gives, moves=True)
    numbers = moved.numbers | {f"(size) {name}": size for name, size in sizes.items()}
    return Draws(replace(moved, numbers=numbers, constraints=draws.definition.constraints), draws.columns)


def allowing(
    draws: Draws, rescue: Policy, outcomes: Outcomes, margin: float, hold: float | None, moves: bool
) -> Draws:
    """Each draw may pass its limits by as much as it does under the rescue, and for as long."""
    definition, names = draws.definition, list(draws.model.definition.constraints)
    slacks: dict[str, Array] = {}
    signals, gives, cells = {}, {}, 0
    for name in limits(draws):
        index, key = names.index(name), f"(slack) {name}"
        # A draw that comes within a quarter of the margin leaves a solver no room either.
        size, excess = outcomes.sizes[:, index], outcomes.excess[:, index]
        near = outcomes.profiles[:, :, index] > -margin / 4 * size[:, None]
        slacks[key] = np.where(near.any(axis=1) | (excess > 0), excess + margin * size, 0)
        gives[name] = key
        if definition.constraints[name].path:
            gives[name] = f"(give) {name}"
            signals[gives[name]] = call("where", call("<", "t", _GRACE), key, 0)
            cells = max(cells, int(np.flatnonzero(near.any(axis=0)).max(initial=0)) + 1)
    grace = rescue.end * cells / DRAWS.cells * DRAWS.lost_time
    grace = math.ceil(grace / hold) * hold if hold else grace
    loosened = replace(
        _loosened(definition, {name: Name(give) for name, give in gives.items()}, moves),
        numbers=definition.numbers | dict.fromkeys(slacks, 0.0) | {_GRACE: grace},
        signals=definition.signals | signals,
    )
    return Draws(loosened, draws.columns | slacks)


def relieved(allowed: Draws, sizes: dict[str, float], after: float) -> Draws:
    """What `allowing` gave, with the path constraints lifted after some time in all draws but the first."""
    definition, signals, columns = allowed.definition, dict(allowed.definition.signals), {}
    for name, size in sizes.items():
        if (give := f"(give) {name}") in signals:
            columns[f"(relief) {name}"] = np.r_[0, np.full(len(allowed) - 1, DRAWS.relief * size)]
            signals[give] = call(
                "+", signals[give], call("where", call("<", "t", "(guarded)"), 0, f"(relief) {name}")
            )
    numbers = definition.numbers | dict.fromkeys(columns, 0.0) | {"(guarded)": after}
    return Draws(replace(definition, numbers=numbers, signals=signals), allowed.columns | columns)


def _loosened(definition: Definition, gives: dict[str, Node], moves: bool) -> Definition:
    constraints = {name: entry for name, entry in definition.constraints.items() if name not in gives}
    moved: dict[tuple[Node, Node], Node] = {}
    for name, give in gives.items():
        entry = definition.constraints[name]
        if entry.relation != ">=":
            constraints[name] = Constraint(entry.left, "<=", call("+", entry.right, give), entry.path)
        if entry.relation != "<=":
            key = name if entry.relation == ">=" else f"{name} from below"
            constraints[key] = Constraint(entry.left, ">=", call("-", entry.right, give), entry.path)
        if moves and entry.path and entry.relation != "==":
            moved[entry.left, entry.right] = constraints[name].right

    def with_new_limit(node: Node) -> Node:
        for (quantity, limit), new in moved.items():
            if isinstance(node, Call) and set(node.arguments) == {quantity, limit}:
                return Call(node.function, tuple(new if each == limit else each for each in node.arguments))
        return node

    def follow(node: Node) -> Node:
        """Both `min(U, cap)` and `max(U - cap, 0)`."""
        if not (isinstance(node, Call) and node.function in (*KINKS, *RELATIONS)):
            return node
        parts = (
            with_new_limit(each) if isinstance(each, Call) and each.function == "-" else each
            for each in node.arguments
        )
        return with_new_limit(Call(node.function, tuple(parts)))

    parts = {key: getattr(definition, key) for key in ("flows", "derivatives", "outputs", "costs")}
    return replace(definition, **rewritten(parts, follow), constraints=constraints)
