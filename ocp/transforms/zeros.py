"""Large matrices that are mostly zero, such as travel between a hundred regions."""

from collections import Counter
from collections.abc import Container
from dataclasses import replace

from ocp.problem.definition import Call, Definition, Name, Node, Number
from ocp.transforms.nodes import rewritten, total

_MANY = 500  # zero entries in one matrix
_ZERO = Number(0.0)


def without_zeros(definition: Definition, kept: Container[str] = ()) -> Definition:
    """With those entries left out of the equations, but for the `kept` ones. As symbols they would couple
    every group to every other."""
    zeros = [
        name for name, value in definition.numbers.items() if value == 0 and "," in name and name not in kept
    ]
    counts = Counter(name.partition("[")[0] for name in zeros)
    left_out = dict.fromkeys(name for name in zeros if counts[name.partition("[")[0]] >= _MANY)
    if not left_out:
        return definition

    def pruned(node: Node) -> Node:
        if not isinstance(node, Call):
            return _ZERO if isinstance(node, Name) and node.name in left_out else node
        others = [part for part in node.arguments if part is not _ZERO]
        if node.function == "+":
            return total(others) if others else _ZERO
        return _ZERO if node.function == "*" and len(others) < len(node.arguments) else node

    numbers = {name: value for name, value in definition.numbers.items() if name not in left_out}
    parts = rewritten(vars(replace(definition, numbers={})), pruned)
    return Definition(**parts | {"numbers": numbers, "zeros": tuple(left_out)})
