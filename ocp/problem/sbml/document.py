"""From a System to a problem's document, in words that a person can edit."""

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
from ocp.problem.sbml.events import before_events, stepwise, without_records
from ocp.problem.sbml.formulas import RATE_OF, TIME, ZERO, joined, replaced
from ocp.problem.sbml.model import read_system
from ocp.problem.sbml.system import System, initial

_END = 100  # SBML has no end time; docs/sbml.md states the same figure
_MACHINE_MADE = re.compile(
    r"(species|parameter|compartment|ModelValue|Metabolite)_[0-9]+|mw[0-9a-f_]{20,}|_[0-9]+"
)
_COPY = re.compile(r"(ModelValue|Metabolite|Compartment)_[0-9]+")  # COPASI's "Initial for X"


def sbml_document(text: str) -> tuple[Document, list[str]]:
    """The document, and notes on what was left out."""
    try:
        system, records = without_records(_written_out(read_system(text)))
        return _Writer(system, records).document(), system.notes
    except RecursionError:
        raise InputError("its rules, rates or initial assignments are defined by one another.") from None


def _written_out(system: System) -> System:
    """Without aliases, reactions' names or rateOf() in any formula."""

    def rate_of(name: str) -> Node:
        if name in system.rules:
            raise InputError(f"{RATE_OF}({name}) cannot be expressed, as a rule assigns {name}.")
        gains = [flow.rate for flow in system.flows if flow.target == name]
        losses = [Call("neg", (flow.rate,)) for flow in system.flows if flow.source == name]
        return plain(joined("+", [system.rates.get(name, ZERO), *gains, *losses]))

    def without_rates(node: Node) -> Node:
        if not isinstance(node, Call):
            return node
        if node.function != RATE_OF:
            return Call(node.function, tuple(map(without_rates, node.arguments)))
        if not isinstance(node.arguments[0], Name):
            raise InputError(f"{RATE_OF}() takes one name, not a formula.")
        return rate_of(node.arguments[0].name)

    def meaning(symbol: Name) -> Node:
        if symbol.name in system.aliases:
            return plain(system.aliases[symbol.name])
        if symbol != TIME and symbol.name not in system.labels:
            raise InputError(f"a formula uses {symbol.name!r}, which is not defined.")
        return symbol

    def plain(node: Node) -> Node:
        node = replaced(without_rates(node), meaning)
        check_size(node)
        return node

    def each(table: dict[str, Node]) -> dict[str, Node]:
        for name in table.keys() - system.labels.keys():
            raise InputError(f"{name!r} is assigned a value, but it is not defined.")
        return {name: plain(node) for name, node in table.items() if name not in system.aliases}

    dependency_order("rules", {name: names_in(node) for name, node in system.rules.items()})
    return replace(
        system,
        starts=each(system.starts),
        rules=each(system.rules),
        rates=each(system.rates),
        flows=[replace(flow, rate=plain(flow.rate)) for flow in system.flows],
        events=[
            replace(
                event,
                trigger=plain(event.trigger),
                delay=plain(event.delay),
                priority=plain(event.priority),
                assignments=each(event.assignments),
            )
            for event in system.events
        ],
    )


class _Writer:
    def __init__(self, system: System, records: set[str]) -> None:
        self.system, self.steps = system, stepwise(system)
        self.symbols = [
            name
            for name in system.labels
            if name not in system.aliases and not system.reached([Name(name)]) & records
        ]
        fixed_species = (
            name for name in system.species if name not in system.rules and name not in self.steps
        )
        self.states = [
            name for name in dict.fromkeys([*fixed_species, *system.rates]) if name in self.symbols
        ]
        self.at_start: dict[str, Node] = {TIME.name: ZERO}
        self.at_start |= {name: initial(name) for name in self.states}
        self.at_start |= {name: Name(before_events(name)) for name in self.steps}
        self.copies = {
            name: start
            for name, start in system.starts.items()
            if _COPY.fullmatch(name)
            and isinstance(start, Name)
            and name not in (*self.at_start, *system.rules)
        }
        self.names = self.choose_names()

    def choose_names(self) -> dict[str, str]:
        """Identifiers, except where a program made them up and there is a name for people."""
        labels = {
            symbol: re.sub(r"\W+", "_", self.system.labels[symbol]).strip("_") for symbol in self.symbols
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
        if symbol not in self.system.starts:
            raise InputError(f"{symbol!r} has no value. Give it one.")
        return self.system.with_values(self.system.starts[symbol], self.at_start)

    def document(self) -> Document:
        system, names = self.system, self.names
        # A species is always in the trajectory, so it is a state or an output.
        varying = {*self.states, *system.species}
        formulas = [
            *system.starts.values(),
            *system.rules.values(),
            *system.rates.values(),
            *self.steps.values(),
        ]
        used = system.reached([*formulas, *(flow.rate for flow in system.flows)])
        tables: dict[str, dict[str, Any]] = {"parameters": {}, "states": {}, **self.motion(), "outputs": {}}
        for symbol in self.symbols:
            if symbol in self.steps:
                tables["parameters"][names[before_events(symbol)]] = self.text(self.start(symbol))
            if formula := self.steps.get(symbol) or system.rules.get(symbol):
                section = "outputs" if system.reached([Name(symbol)]) & varying else "parameters"
                with at(f"the formula for {symbol!r}"):
                    tables[section][names[symbol]] = self.text(formula)
            elif symbol in self.states:
                tables["states"][names[symbol]] = self.text(self.start(symbol))
            elif symbol not in self.copies and (symbol in system.starts or symbol in used):
                tables["parameters"][names[symbol]] = self.text(self.start(symbol))
        for symbol in system.species:  # other files refer to a renamed species by its identifier
            if names.get(symbol, symbol) != symbol and symbol not in RESERVED:
                tables["outputs"][symbol] = names[symbol]
        if not self.states:
            raise InputError("the model has no species or rate rule, so there is nothing to simulate.")
        time = {"end": _END} | ({"unit": str(system.unit)} if system.unit else {})
        return {"title": system.title, **{key: table for key, table in tables.items() if table}, "time": time}

    def motion(self) -> dict[str, dict[str, Any]]:
        """Reactions between the same two states are one flow."""
        flows: dict[str, list[Node]] = {}
        for flow in self.system.flows:
            source, target = (self.names[end] if end else "" for end in (flow.source, flow.target))
            flows.setdefault(f"{source} -> {target}".strip(), []).append(flow.rate)
        # A state under [derivatives] may be negative, unlike a compartment.
        negative = [name for name in self.states if self.system.first_value(Name(name)) < 0]
        rates = dict.fromkeys(negative, ZERO) | self.system.rates
        return {
            "flows": {arrow: self.text(joined("+", each)) for arrow, each in flows.items()},
            "derivatives": {self.names[name]: self.text(rate) for name, rate in rates.items()},
        }
