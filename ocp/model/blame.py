"""Find the entry of a problem that is not a number at some point."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ocp.model.symbolic.functions import call, column, function
from ocp.model.translate import Symbols, Translator
from ocp.problem.definition import Bounds, Call, Definition, Name, Node
from ocp.problem.language.expression import names_in


def blame(definition: Definition, point: tuple[Any, ...]) -> tuple[str, float] | None:
    """The key and value of the first entry that the optimum depends on and that is not finite."""
    symbols = Symbols(definition)
    translate = Translator(definition, symbols)

    def value(node: Node) -> float:
        return float(call(function("entry", symbols.instant, [column([translate(node)])]), *point)[0][0])

    named = {name: (f"parameters.{name}", node) for name, node in definition.signals.items()}
    named |= {name: (f"outputs.{name}", node) for name, node in definition.outputs.items()}
    for name, control in definition.controls.items():
        if not isinstance(control, Bounds):
            named[name] = f"controls.{name}", control

    def deepest(key: str, node: Node) -> tuple[str, float]:
        for name in names_in(node):
            if name in named and not np.isfinite(value(Name(name))):
                return deepest(*named[name])
        return key, value(node)

    return next(
        (deepest(key, node) for key, node in _entries(definition) if not np.isfinite(value(node))), None
    )


def _entries(definition: Definition) -> Iterator[tuple[str, Node]]:
    for flow in definition.flows:
        yield f'flows."{flow.arrow}"', flow.rate
    for name, node in definition.derivatives.items():
        yield f"derivatives.{name}", node
    for name, node in definition.costs.items():
        for integrand in _integrands(node, definition):
            yield f"{'maximize' if definition.maximize else 'minimize'}.{name}", integrand
    for name, constraint in definition.constraints.items():
        for side in (constraint.left, constraint.right):
            for node in [side] if constraint.path else _integrands(side, definition):
                yield f"constraints.{name}", node


def _integrands(node: Node, definition: Definition) -> Iterator[Node]:
    if isinstance(node, Name) and node.name in definition.totals:
        yield from _integrands(definition.totals[node.name], definition)
    elif isinstance(node, Call):
        for argument in node.arguments:
            yield from [argument] if node.function == "integral" else _integrands(argument, definition)
