"""Constraints that give way.

A limit may also stand in the dynamics, as a capacity does in `min(U, cap)`. Where it `moves` with the
constraint, the question is how large it would have to be; where it does not, by how much it is passed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ocp.problem.definition import Bounds, Call, Constraint, Definition, Name, Node, Number
from ocp.problem.language.dependencies import Expressions, Uses
from ocp.transforms.nodes import call, rewritten, total

_TIMED = ("signals", "flows", "derivatives", "outputs", "totals", "costs")


def loosened(definition: Definition, gives: Mapping[str, Node], moves: bool) -> Definition:
    """Each named constraint gives way by its expression. An equality becomes two constraints."""
    expressions, constraints = Expressions(definition), {}
    moved: dict[Node, dict[Node, Node]] = {}  # by limit and quantity, the new limit
    for name, entry in definition.constraints.items():
        if name not in gives:
            constraints[name] = entry
        elif entry.relation == "==":
            above, below = (call(sign, entry.right, gives[name]) for sign in "+-")
            constraints[name] = replace(entry, relation="<=", right=above)
            constraints[from_below(name)] = replace(entry, relation=">=", right=below)
        else:
            quantity, limit, is_upper = sides_of(entry, expressions)
            new = call("+" if is_upper else "-", limit, gives[name])
            constraints[name] = Constraint(quantity, "<=" if is_upper else ">=", new, entry.path)
            moved.setdefault(limit, {})[quantity] = new
    is_timed = any(Uses.TIME in expressions.uses(give) for give in gives.values())
    sections = _TIMED if is_timed else ("derived", "states", *_TIMED)
    dynamics = _with_limits(definition, expressions, moved, sections) if moves else definition
    return replace(dynamics, constraints=constraints)


def from_below(name: str) -> str:
    return f"{name} from below"


def sides_of(entry: Constraint, expressions: Expressions) -> tuple[Node, Node, bool]:
    """An inequality's quantity and its limit, and whether that is an upper one."""
    left, right = (Uses.TRAJECTORY in expressions.uses(side) for side in (entry.left, entry.right))
    if right and not left:
        return entry.right, entry.left, entry.relation == ">="
    return entry.left, entry.right, entry.relation == "<="


def _with_limits(
    definition: Definition,
    expressions: Expressions,
    moved: Mapping[Node, Mapping[Node, Node]],
    sections: Sequence[str],
) -> Definition:
    """A limit that is a parameter moves wherever it stands, as `--set` would move it. Any other moves where
    it is compared with its quantity."""

    def follow(node: Node) -> Node:
        if isinstance(node, Name) and node in moved and node.name != "t":
            is_given = not expressions.uses(node) & (Uses.TRAJECTORY | Uses.CHOSEN)
            return next(iter(moved[node].values())) if is_given else node
        if isinstance(node, Call) and len(node.arguments) == 2 and node.function not in ("+", "*", "^"):
            first, second = node.arguments
            first, second = moved.get(first, {}).get(second, first), moved.get(second, {}).get(first, second)
            return Call(node.function, (first, second))
        return node

    parts = rewritten({key: getattr(definition, key) for key in sections}, follow)
    # Bounds and guesses must stay known before solving, and so must what they are made of.
    known = [node for each in definition.strategies.values() for node in each.guess.values()]
    for entry in (*definition.controls.values(), *definition.chosen.values(), definition.end):
        known += filter(None, [entry.lower, entry.upper]) if isinstance(entry, Bounds) else [entry]
    needed = set(expressions.needed_by(known))
    for section in parts.keys() & {"derived", "signals"}:
        parts[section] |= {
            name: node for name, node in getattr(definition, section).items() if name in needed
        }
    return replace(definition, **parts)


def slack_name(constraint: str = "") -> str:
    """No user's name has brackets."""
    return f"(slack) {constraint}".strip()


def least_slack(
    definition: Definition,
    sizes: Mapping[str, float],
    *,
    moves: bool,
    shared: bool = False,
    duration_weight: float = 0.0,
) -> Definition:
    """The problem of the least slack that these constraints need, as a share of their sizes. Each has its own
    unless one is `shared`, and that may fall a little below zero, to leave a start some room.

    A weight on the excess over time makes a limit that is passed be regained soon.
    """
    slacks = {name: slack_name("" if shared else name) for name in sizes}
    gives = {name: call("*", slack, f"(size) {name}") for name, slack in slacks.items()}
    chosen = dict.fromkeys(slacks.values(), Bounds(Number(-0.01 if shared else 0.0), None))
    costs: list[Node] = [Number(1.0), *map(Name, chosen)]
    for name in sizes if duration_weight else ():
        if (entry := definition.constraints[name]).path and entry.relation != "==":
            sides = (entry.left, entry.right) if entry.relation == "<=" else (entry.right, entry.left)
            beyond = call("max", call("/", call("-", *sides), f"(size) {name}"), 0)
            costs.append(call("*", "(duration weight)", call("integral", beyond)))
    numbers = {f"(size) {name}": size for name, size in sizes.items()}
    return replace(
        loosened(definition, gives, moves),
        numbers=definition.numbers | numbers | {"(duration weight)": duration_weight},
        chosen=definition.chosen | chosen,
        costs={"slack": total(costs)},
        maximize=False,
        strategies={},
    )


def loosened_for_a_time(
    definition: Definition, amounts: Mapping[str, str], relation: str, time: float, moves: bool
) -> Definition:
    """Each constraint gives way by the number that `amounts` names for it: a path constraint only while t
    stands in this relation to the time. All are numbers, so other values need no new equations."""
    clock, signals = f"(t {relation})", {}
    gives: dict[str, Node] = {}
    for name, amount in amounts.items():
        gives[name] = Name(amount)
        if definition.constraints[name].path:
            signals[f"{amount} now"] = call("where", call(relation, "t", clock), amount, 0)
            gives[name] = Name(f"{amount} now")
    numbers = definition.numbers | dict.fromkeys(amounts.values(), 0.0) | {clock: time}
    return loosened(replace(definition, numbers=numbers, signals=signals | definition.signals), gives, moves)
