"""From a ReactionNetwork to a problem's document, in words that a person can edit."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

from ocp.errors import InputError, at
from ocp.problem.definition import Call, Name, Node
from ocp.problem.language.arithmetic import evaluate
from ocp.problem.language.expression import RESERVED, check_size, names_in
from ocp.problem.language.printing import written
from ocp.problem.reading.document import Document
from ocp.problem.reading.entries import dependency_order
from ocp.problem.sbml.events import Schedule, before_events, without_records
from ocp.problem.sbml.formulas import RATE_OF, TIME, ZERO, joined, replaced
from ocp.problem.sbml.model import read_network
from ocp.problem.sbml.network import ReactionNetwork, initial

_END = 100  # SBML has no end time; docs/sbml.md states the same figure
_MACHINE_MADE = re.compile(
    r"(species|parameter|compartment|ModelValue|Metabolite)_[0-9]+|mw[0-9a-f_]{20,}|_[0-9]+"
)
_COPY = re.compile(r"(ModelValue|Metabolite|Compartment)_[0-9]+")  # COPASI's "Initial for X"


def sbml_document(text: str) -> tuple[Document, list[str]]:
    """The document, and notes on what was left out."""
    try:
        network, records = without_records(_written_out(read_network(text)))
        return _Writer(network, records).document(), network.notes
    except RecursionError:
        raise InputError("its rules, rates or initial assignments are defined by one another.") from None


def _written_out(network: ReactionNetwork) -> ReactionNetwork:
    """Without aliases, reactions' names or rateOf() in any formula."""

    def rate_of(name: str) -> Node:
        if name in network.rules:
            raise InputError(f"{RATE_OF}({name}) cannot be expressed, as a rule assigns {name}.")
        gains = [flow.rate for flow in network.flows if flow.target == name]
        losses = [Call("neg", (flow.rate,)) for flow in network.flows if flow.source == name]
        return plain(joined("+", [network.rates.get(name, ZERO), *gains, *losses]))

    def without_rates(node: Node) -> Node:
        if not isinstance(node, Call):
            return node
        if node.function != RATE_OF:
            return Call(node.function, tuple(map(without_rates, node.arguments)))
        if not isinstance(node.arguments[0], Name):
            raise InputError(f"{RATE_OF}() takes one name, not a formula.")
        return rate_of(node.arguments[0].name)

    def meaning(symbol: Name) -> Node:
        if symbol.name in network.aliases:
            return plain(network.aliases[symbol.name])
        if symbol != TIME and symbol.name not in network.labels:
            raise InputError(f"a formula uses {symbol.name!r}, which is not defined.")
        return symbol

    def plain(node: Node) -> Node:
        node = replaced(without_rates(node), meaning)
        check_size(node)
        return node

    def each(table: dict[str, Node]) -> dict[str, Node]:
        for name in table.keys() - network.labels.keys():
            raise InputError(f"{name!r} is assigned a value, but it is not defined.")
        return {name: plain(node) for name, node in table.items() if name not in network.aliases}

    dependency_order("rules", {name: names_in(node) for name, node in network.rules.items()})
    return replace(
        network,
        starts=each(network.starts),
        rules=each(network.rules),
        rates=each(network.rates),
        flows=[replace(flow, rate=plain(flow.rate)) for flow in network.flows],
        events=[
            replace(
                event,
                trigger=plain(event.trigger),
                delay=plain(event.delay),
                priority=plain(event.priority),
                assignments=each(event.assignments),
            )
            for event in network.events
        ],
    )


class _Writer:
    def __init__(self, network: ReactionNetwork, records: set[str]) -> None:
        self.network, self.steps = network, Schedule(network).values()
        self.symbols = [
            name
            for name in network.labels
            if name not in network.aliases and not network.reached([Name(name)]) & records
        ]
        fixed_species = (
            name for name in network.species if name not in network.rules and name not in self.steps
        )
        self.states = [
            name for name in dict.fromkeys([*fixed_species, *network.rates]) if name in self.symbols
        ]
        self.at_start: dict[str, Node] = {TIME.name: ZERO}
        self.at_start |= {name: initial(name) for name in self.states}
        self.at_start |= {name: Name(before_events(name)) for name in self.steps}
        self.copies = {
            name: start
            for name, start in network.starts.items()
            if _COPY.fullmatch(name)
            and isinstance(start, Name)
            and name not in (*self.at_start, *network.rules)
        }
        self.names = self.choose_names()

    def choose_names(self) -> dict[str, str]:
        """Identifiers, except where a program made them up and there is a name for people."""
        labels = {
            symbol: re.sub(r"\W+", "_", self.network.labels[symbol]).strip("_") for symbol in self.symbols
        }
        counts, names = Counter([*labels.values(), *self.symbols]), {TIME.name: "t"}
        for symbol, label in labels.items():
            better = _MACHINE_MADE.fullmatch(symbol) and label.isidentifier() and counts[label] == 1
            names[symbol] = label if better else symbol
        wanted = {**names, **{before_events(symbol): f"{names[symbol]}_initial" for symbol in self.steps}}
        taken = set(names.values())
        for symbol, name in wanted.items():
            if symbol != TIME.name and (name in RESERVED or symbol not in names):
                while name in taken or name in RESERVED:
                    name += "_"
                taken.add(name)
                names[symbol] = name
        return names

    def text(self, node: Node) -> float | str:
        def meaning(symbol: Name) -> Node:
            if symbol.name in self.copies:
                return replaced(self.start(symbol.name), meaning)
            return Name(self.names[symbol.name])

        node = replaced(node, meaning)
        check_size(node)
        if names_in(node):
            return written(node)
        value = evaluate(node, {})
        return int(value) if value.is_integer() and abs(value) < 1e15 else value

    def start(self, symbol: str) -> Node:
        if symbol not in self.network.starts:
            raise InputError(f"{symbol!r} has no value. Give it one.")
        return self.network.with_values(self.network.starts[symbol], self.at_start)

    def document(self) -> Document:
        network, names = self.network, self.names
        # A species is always in the trajectory, so it is a state or an output.
        varying = {*self.states, *network.species}
        formulas = [network.starts, network.rules, network.rates, self.steps]
        nodes = [node for table in formulas for node in table.values()]
        used = network.reached([*nodes, *(flow.rate for flow in network.flows)])
        tables: dict[str, dict[str, Any]] = {"parameters": {}, "states": {}, **self.motion(), "outputs": {}}
        for symbol in self.symbols:
            if symbol in self.steps:
                tables["parameters"][names[before_events(symbol)]] = self.text(self.start(symbol))
            if formula := self.steps.get(symbol) or network.rules.get(symbol):
                section = "outputs" if network.reached([Name(symbol)]) & varying else "parameters"
                with at(f"the formula for {symbol!r}"):
                    tables[section][names[symbol]] = self.text(formula)
            elif symbol in self.states:
                tables["states"][names[symbol]] = self.text(self.start(symbol))
            elif symbol not in self.copies and (symbol in network.starts or symbol in used):
                tables["parameters"][names[symbol]] = self.text(self.start(symbol))
        for symbol in network.species:  # other files refer to a renamed species by its identifier
            if names.get(symbol, symbol) != symbol and symbol not in RESERVED:
                tables["outputs"][symbol] = names[symbol]
        if not self.states:
            raise InputError("the model has no species or rate rule, so there is nothing to simulate.")
        time = {"end": _END} | ({"unit": str(network.unit)} if network.unit else {})
        return {
            "title": network.title,
            **{key: table for key, table in tables.items() if table},
            "time": time,
        }

    def motion(self) -> dict[str, dict[str, Any]]:
        """Reactions between the same two states are one flow."""
        flows: dict[str, list[Node]] = {}
        for flow in self.network.flows:
            source, target = (self.names[end] if end else "" for end in (flow.source, flow.target))
            flows.setdefault(f"{source} -> {target}".strip(), []).append(flow.rate)
        # A state under [derivatives] may be negative, unlike a compartment.
        negative = [name for name in self.states if self.network.first_value(Name(name)) < 0]
        rates = dict.fromkeys(negative, ZERO) | self.network.rates
        return {
            "flows": {arrow: self.text(joined("+", each)) for arrow, each in flows.items()},
            "derivatives": {self.names[name]: self.text(rate) for name, rate in rates.items()},
        }
