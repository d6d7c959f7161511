"""An SBML model as plain expressions, under the file's own identifiers."""

from dataclasses import dataclass, field

from ocp.errors import InputError
from ocp.problem.definition import Call, Flow, Name, Node, Number
from ocp.problem.language.arithmetic import evaluate
from ocp.problem.language.expression import names_behind
from ocp.problem.sbml.formulas import TIME, ZERO, replaced
from ocp.tables.calendar import TimeUnit


@dataclass(frozen=True)
class Event:
    name: str
    trigger: Node
    assignments: dict[str, Node]
    delay: Node
    priority: Node
    fires_at_start: bool  # if its trigger holds there
    persistent: bool  # it is carried out even if its trigger ceases to hold during the delay
    values_from_trigger: bool  # its assignments are worked out before the delay


@dataclass
class ReactionNetwork:
    title: str
    unit: TimeUnit | None
    labels: dict[str, str] = field(default_factory=dict)  # every symbol, with any name for people
    species: list[str] = field(default_factory=list)
    starts: dict[str, Node] = field(default_factory=dict)  # values at t = 0, which may use any symbol's
    rules: dict[str, Node] = field(default_factory=dict)  # values at every instant
    aliases: dict[str, Node] = field(default_factory=dict)  # names to write out, such as reactions'
    rates: dict[str, Node] = field(default_factory=dict)
    flows: list[Flow] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def moving(self) -> set[str]:
        """The symbols that have a differential equation."""
        return {*self.rates, *(end for flow in self.flows for end in (flow.source, flow.target) if end)}

    def reached(self, nodes: list[Node]) -> set[str]:
        """The symbols that these expressions use, through any rules."""
        return set(names_behind(nodes, self.rules))

    def with_values(self, node: Node, values: dict[str, Node]) -> Node:
        """`node` with `values` for some symbols, and the rules that use those written out."""

        def meaning(symbol: Name) -> Node:
            if symbol.name in self.rules and not self.reached([symbol]).isdisjoint(values):
                return self.with_values(self.rules[symbol.name], values)
            return values.get(symbol.name, symbol)

        return replaced(node, meaning)

    def first_value(self, node: Node) -> float:
        """At t = 0, before any event."""
        if isinstance(node, Call):
            values = tuple(Number(self.first_value(argument)) for argument in node.arguments)
            if node.function == "initial":
                return values[0].value
            return evaluate(Call(node.function, values), {})
        if isinstance(node, Number):
            return node.value
        meaning = ZERO if node == TIME else self.rules.get(node.name) or self.starts.get(node.name)
        if meaning is None:
            raise InputError(f"{node.name!r} has no value. Give it one.")
        return self.first_value(meaning)


def initial(name: str) -> Node:
    return Call("initial", (Name(name),))
