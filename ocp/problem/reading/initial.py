"""Writing out `initial(x)`: x at t = 0, as an expression of constant parameters."""

import re
from typing import Any

from ocp.errors import InputError, at
from ocp.problem.definition import Call, Name, Node, Number
from ocp.problem.language.expression import TOTALS, check_size
from ocp.problem.reading import entries
from ocp.problem.reading.document import Document

_USE = re.compile(r"\binitial\s*\(")
_NAMED = ("parameters", "states", "controls", "outputs")
_WITHOUT_EXPRESSIONS = ("title", "solve", "scenarios")


def uses_initial(document: Document) -> bool:
    return _USE.search(repr(document)) is not None


def write_out_initial(document: Document) -> Document:
    """`document` has its groups written out."""
    writer, written = _Writer(document), dict(document)
    for section in (section for section in document if section not in _WITHOUT_EXPRESSIONS):
        written[section] = {}
        for key, value in document[section].items():
            with at(f"{section}.{key}"):
                try:
                    written[section][key] = writer.entry(value)
                except RecursionError:
                    raise InputError("initial() goes through too many definitions. Shorten them.") from None
    return written


class _Writer:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.sections = {name: section for section in _NAMED for name in document.get(section, {})}
        self.found: dict[str, Node] = {"t": Number(0.0)}
        self.open: set[str] = set()

    def entry(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: self.entry(item) for key, item in value.items()}
        if isinstance(value, str) and _USE.search(value):
            value = entries.expression(value, self.sections)
        if isinstance(value, Call):
            value = self.without_initial(value)
            check_size(value)
        return value

    def without_initial(self, node: Node) -> Node:
        if not isinstance(node, Call):
            return node
        if node.function == "initial":
            return self.at_start(node.arguments[0])
        return Call(node.function, tuple(map(self.without_initial, node.arguments)))

    def at_start(self, node: Node) -> Node:
        if isinstance(node, Number):
            return node
        if isinstance(node, Name):
            return self.name_at_start(node.name) if node.name in self.sections or node.name == "t" else node
        if node.function in TOTALS:
            raise InputError(
                f"{node.function}() is one number, so it cannot be in initial(). Move it outside."
            )
        arguments = tuple(map(self.at_start, node.arguments))
        return arguments[0] if node.function == "initial" else Call(node.function, arguments)

    def name_at_start(self, name: str) -> Node:
        if name not in self.found:
            if name in self.open:
                raise InputError(
                    f"the initial value of '{name}' is defined by itself. Give it its own value."
                )
            self.open.add(name)
            self.found[name] = self.definition_at_start(name, self.sections[name])
            check_size(self.found[name])
        return self.found[name]

    def definition_at_start(self, name: str, section: str) -> Node:
        value = self.document[section][name]
        if entries.is_series(value):
            return Number(entries.series(value).at_start)
        if isinstance(value, dict) and section == "controls":
            raise InputError(
                f"initial() cannot use '{name}', a control that the optimiser chooses: a policy can change "
                "its first instant for free. Use a parameter for the value before the start."
            )
        if isinstance(value, dict):
            return Name(name)
        node = entries.expression(value, self.sections)
        found = self.at_start(node)
        # A constant stays under its name, so that the objective keeps its sensitivity to it.
        constant = section == "parameters" and found == node
        return Name(name) if constant else found
