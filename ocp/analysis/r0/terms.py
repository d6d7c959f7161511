"""A model's rates as flows, however they were written, and the states that drive each."""

from collections import defaultdict
from collections.abc import Set
from dataclasses import dataclass
from functools import reduce
from itertools import product
from operator import or_

from ocp.problem.definition import Call, Definition, Flow, Name, Node, Number
from ocp.problem.language.arithmetic import evaluate
from ocp.problem.language.dependencies import JUMPS
from ocp.problem.language.expression import names_behind
from ocp.problem.language.printing import written

_MOST_PRODUCTS = 5000  # a product of sums with more terms than this is not multiplied out


@dataclass(frozen=True)
class Influence:
    """The states that can raise an expression, and those that can lower it. Factors are taken as positive."""

    up: frozenset[str] = frozenset()
    down: frozenset[str] = frozenset()
    scaling: frozenset[str] = frozenset()  # those that only scale or switch it, as N does in I / N

    def __or__(self, other: "Influence") -> "Influence":
        return Influence(self.up | other.up, self.down | other.down, self.scaling | other.scaling)

    def __neg__(self) -> "Influence":
        return Influence(self.down, self.up, self.scaling)

    def __bool__(self) -> bool:
        return bool(self.up or self.down or self.scaling)

    def as_scaling(self) -> "Influence":
        return Influence(scaling=self.up | self.down | self.scaling)


@dataclass(frozen=True)
class _Product:
    """One term of a rate that has been multiplied out."""

    negative: bool = False
    constants: tuple[Node, ...] = ()
    factors: tuple[Node, ...] = ()  # those that depend on the states

    def __mul__(self, other: "_Product") -> "_Product":
        return _Product(
            self.negative != other.negative, self.constants + other.constants, self.factors + other.factors
        )

    @property
    def key(self) -> tuple[str, ...]:
        return tuple(sorted(map(written, self.factors)))

    @property
    def node(self) -> Node:
        above = [part for part in self.constants + self.factors if not _is_reciprocal(part)] or [Number(1.0)]
        node = above[0] if len(above) == 1 else Call("*", tuple(above))
        for part in self.constants + self.factors:
            if isinstance(part, Call) and _is_reciprocal(part):
                node = Call("/", (node, part.arguments[1]))
        return node


_MINUS = _Product(negative=True)


def _is_reciprocal(node: Node) -> bool:
    return isinstance(node, Call) and node.function == "/" and node.arguments[0] == Number(1.0)


class Terms:
    """`flows` has the flows between compartments as they are. Derivatives, births and deaths are multiplied
    out, and a gain that matches another state's loss has that state as its source. The loss is still listed.
    """

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self._named = definition.named
        self._influences = {name: Influence(frozenset([name])) for name in definition.states}
        for name, node in definition.outputs.items():
            self._influences[name] = self.influence(node)
        self.flows = [flow for flow in definition.flows if flow.source and flow.target]
        self.flows += self._paired()

    def influence(self, node: Node) -> Influence:
        if not isinstance(node, Call):
            return self._influences.get(node.name, Influence()) if isinstance(node, Name) else Influence()
        function, parts = node.function, [self.influence(part) for part in node.arguments]
        if function == "/" and parts[0]:
            return parts[0] | parts[1].as_scaling()
        if function in ("-", "/"):
            return parts[0] | -parts[1]
        if function == "neg":
            return -parts[0]
        if function == "*":
            # The sign of a negative factor turns the others round; its own is already counted.
            signs = [_is_negative(part) for part in node.arguments]
            return _joined(
                [-part if (sum(signs) - own) % 2 else part for part, own in zip(parts, signs, strict=True)]
            )
        if function == "^":  # a base with a varying exponent is a chance of escape, and so below 1
            return (-parts[0] if _is_negative(node.arguments[1]) else parts[0]) | -parts[1]
        if function == "where":
            return parts[0].as_scaling() | parts[1] | parts[2]
        if function in JUMPS:
            return _joined(parts).as_scaling()
        return _joined(parts)

    def vanishes(self, node: Node, states: Set[str]) -> bool:
        """Whether the expression is plainly zero when all these states are."""
        if isinstance(node, Name):
            inner = self.definition.outputs.get(node.name)
            if inner is None or self._influences[node.name].up.isdisjoint(states):
                return node.name in states
            return self.vanishes(inner, states)
        if isinstance(node, Number):
            return node.value == 0
        parts = node.arguments[1:] if node.function == "where" else node.arguments
        zero = (self.vanishes(part, states) for part in parts)
        if node.function in ("*", "min"):
            return any(zero)
        if node.function in ("/", "^"):
            return next(zero)
        return node.function in ("+", "-", "neg", "max", "where", "sqrt", "tanh", "abs") and all(zero)

    def _products(self, node: Node) -> list[_Product]:
        if _is_negative(node) and isinstance(node, Number):
            return [_Product(True, () if node.value == -1 else (Number(-node.value),))]
        if isinstance(node, Call) and node.function == "neg":
            return [_MINUS * each for each in self._products(node.arguments[0])]
        if not self.influence(node):
            if not (isinstance(node, Call) and node.function in ("*", "/")):
                return [_Product(constants=(node,))]
        elif isinstance(node, Name) and node.name in self.definition.outputs:
            return self._products(self.definition.outputs[node.name])
        if not isinstance(node, Call) or node.function not in ("+", "-", "*", "/"):
            return [_Product(factors=(node,))]
        if node.function == "/":
            below = (Call("/", (Number(1.0), node.arguments[1])),)
            reciprocal = _Product(factors=below) if self.influence(below[0]) else _Product(constants=below)
            return [each * reciprocal for each in self._products(node.arguments[0])]
        parts = [self._products(part) for part in node.arguments]
        if node.function == "+":
            return [each for part in parts for each in part]
        if node.function == "-":
            return parts[0] + [_MINUS * each for each in parts[1]]
        found = [_Product()]
        for argument, part in zip(node.arguments, parts, strict=True):
            # A constant less some states, as in N - I - R, stands for the susceptible, and is kept whole.
            remainder = len(part) > 1 and all(each.negative == bool(each.factors) for each in part)
            if remainder or len(found) * len(part) > _MOST_PRODUCTS:
                part = [_Product(factors=(argument,))]
            found = [one * other for one, other in product(found, part)]
        return found

    def _paired(self) -> list[Flow]:
        changes = list(self.definition.derivatives.items())
        for flow in self.definition.flows:
            if flow.target and not flow.source:
                changes.append((flow.target, flow.rate))
            elif flow.source and not flow.target:
                changes.append((flow.source, Call("neg", (flow.rate,))))
        terms = [(state, each) for state, node in changes for each in self._products(node)]
        losses: dict[tuple[str, ...], list[tuple[str, _Product]]] = defaultdict(list)
        for state, term in terms:
            if term.negative:
                losses[term.key].append((state, term))
        flows = []
        for state, term in terms:
            if term.negative:
                flows.append(Flow(state, None, term.node))
                continue
            # What is written as a flow from outside is a birth, even where it balances a death.
            linear = len(term.factors) == 1
            sources = (
                loser
                for loser, loss in losses[term.key]
                if loser != state
                and self.vanishes(loss.node, {loser})
                and (not linear or (state in self.definition.derivatives and self._alike(term, loss)))
            )
            flows.append(Flow(next(sources, None), state, term.node))
        return flows

    def _alike(self, gain: _Product, loss: _Product) -> bool:
        """Whether two rates per head are one process, as progression is and shedding is not."""
        names = [set(names_behind(term.constants, self._named)) for term in (gain, loss)]
        if names[0] and names[1]:
            return not names[0].isdisjoint(names[1])
        if names[0] or names[1]:
            return False
        gained, lost = (evaluate(_Product(constants=term.constants).node, {}) for term in (gain, loss))
        return gained <= lost


def _joined(parts: list[Influence]) -> Influence:
    return reduce(or_, filter(None, parts), Influence())


def _is_negative(node: Node) -> bool:
    return node.value < 0 if isinstance(node, Number) else isinstance(node, Call) and node.function == "neg"
