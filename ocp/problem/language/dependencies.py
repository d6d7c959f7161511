"""What a definition's expressions depend on, read from their trees."""

from collections.abc import Container, Iterable, Iterator
from enum import Flag, auto

from ocp.problem.definition import Bounds, Call, Definition, Name, Node

RELATIONS = ("<", "<=", ">", ">=", "==", "!=")
JUMPS = (*RELATIONS, "floor", "ceil", "mod", "sign")
KINKS = ("min", "max", "abs", "hinge")


class Uses(Flag):
    NOTHING = 0  # but fixed parameters
    TIME = auto()
    CHOSEN = auto()  # an optimised parameter
    TRAJECTORY = auto()  # a state, an optimised control or a total
    SWITCH = auto()  # a jump or a kink in time, or a series


class Expressions:
    """`named` has every name that stands for an expression, each after those that it uses."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        controls = {name: node for name, node in definition.controls.items() if not isinstance(node, Bounds)}
        self.named = (
            definition.derived | definition.signals | controls | definition.outputs | definition.totals
        )
        self._position = {name: position for position, name in enumerate(self.named)}
        self._uses = {"t": Uses.TIME} | dict.fromkeys(definition.series, Uses.TIME | Uses.SWITCH)
        self._uses |= dict.fromkeys(definition.chosen, Uses.CHOSEN)
        self._uses |= dict.fromkeys([*definition.states, *definition.optimised_controls], Uses.TRAJECTORY)
        for name, node in self.named.items():
            self._uses[name] = self.uses(node)

    def uses(self, node: Node) -> Uses:
        if not isinstance(node, Call):
            return self._uses.get(node.name, Uses.NOTHING) if isinstance(node, Name) else Uses.NOTHING
        found = Uses.TRAJECTORY if node.function in ("final", "integral", "peak") else Uses.NOTHING
        for part in set(map(self.uses, node.arguments)):
            found |= part
        switches = Uses.TIME in found and (node.function in JUMPS or node.function in KINKS)
        return found | Uses.SWITCH if switches else found

    def needed_by(self, nodes: Iterable[Node], besides: Container[str] = ()) -> list[str]:
        """The named expressions that these use, directly or not, in the order of `named`."""
        needed: set[str] = set()
        waiting = list(nodes)
        while waiting:
            for part in parts_of(waiting.pop()):
                if (
                    isinstance(part, Name)
                    and part.name in self.named
                    and not (part.name in needed or part.name in besides)
                ):
                    needed.add(part.name)
                    waiting.append(self.named[part.name])
        return sorted(needed, key=self._position.__getitem__)

    def written(self) -> Iterator[Node]:
        """Every expression of the equations, the costs and the constraints that has no name."""
        definition = self.definition
        yield from (flow.rate for flow in definition.flows)
        yield from definition.derivatives.values()
        yield from definition.costs.values()
        for constraint in definition.constraints.values():
            yield from (constraint.left, constraint.right)


def parts_of(node: Node) -> Iterator[Node]:
    """The expression and all within it, without looking behind names."""
    waiting = [node]
    while waiting:
        part = waiting.pop()
        yield part
        if isinstance(part, Call):
            waiting += part.arguments
