"""Writing and rewriting expressions."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from ocp.problem.definition import Bounds, Call, Constraint, Flow, Name, Node, Number, Strategy
from ocp.problem.language.expression import names_in


def call(function: str, *arguments: Node | float | str) -> Node:
    """Text is a name."""

    def node(value: Node | float | str) -> Node:
        if isinstance(value, str):
            return Name(value)
        return Number(float(value)) if isinstance(value, int | float) else value

    return Call(function, tuple(map(node, arguments)))


def total(terms: list[Node]) -> Node:
    return Call("+", tuple(terms)) if len(terms) > 1 else next(iter(terms), Number(0.0))


def rewritten(value: Any, change: Callable[[Node], Node]) -> Any:
    """Any part of a definition, with `change` applied to each expression from its leaves up."""
    if isinstance(value, Call):
        return change(Call(value.function, rewritten(value.arguments, change)))
    if isinstance(value, Name):
        return change(value)
    if isinstance(value, dict):
        return {key: rewritten(entry, change) for key, entry in value.items()}
    if isinstance(value, tuple):
        return tuple(rewritten(entry, change) for entry in value)
    if isinstance(value, Bounds | Flow | Constraint | Strategy):
        return replace(value, **rewritten(vars(value), change))
    return value


def uses_any(nodes: Iterable[Node], names: set[str]) -> bool:
    return any(not names.isdisjoint(names_in(node)) for node in nodes)
