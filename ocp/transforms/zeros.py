"""Large matrices that are mostly zero, such as travel between a hundred regions."""

from collections import Counter
from dataclasses import replace
from typing import Any

from ocp.problem.definition import Bounds, Call, Constraint, Definition, Flow, Name, Node, Number, Strategy

_MANY = 500  # zero entries in one matrix
_ZERO = Number(0.0)


def without_zeros(definition: Definition) -> Definition:
    """With those entries left out of the equations. As symbols they would couple every group to every
    other."""
    zeros = [name for name, value in definition.numbers.items() if value == 0 and "," in name]
    counts = Counter(name.partition("[")[0] for name in zeros)
    left_out = {name for name in zeros if counts[name.partition("[")[0]] >= _MANY}
    if not left_out:
        return definition

    def pruned(node: Node) -> Node:
        if not isinstance(node, Call):
            return _ZERO if isinstance(node, Name) and node.name in left_out else node
        if node.function == "*" and any(
            isinstance(part, Name) and part.name in left_out for part in node.arguments
        ):
            return _ZERO
        parts = tuple(map(pruned, node.arguments))
        kept = tuple(part for part in parts if part is not _ZERO)
        if node.function == "+":
            return Call("+", kept) if len(kept) > 1 else next(iter(kept), _ZERO)
        return _ZERO if node.function == "*" and len(kept) < len(parts) else Call(node.function, parts)

    def within(value: Any) -> Any:
        """Every expression in a part of the definition."""
        if isinstance(value, Call | Name):
            return pruned(value)
        if isinstance(value, dict):
            return {key: within(entry) for key, entry in value.items()}
        if isinstance(value, tuple):
            return tuple(map(within, value))
        if isinstance(value, Bounds | Flow | Constraint | Strategy):
            return replace(value, **within(vars(value)))
        return value

    numbers = {name: value for name, value in definition.numbers.items() if name not in left_out}
    parts = within(vars(replace(definition, numbers={})))
    return Definition(
        **parts | {"numbers": numbers, "zeros": tuple(name for name in zeros if name in left_out)}
    )
