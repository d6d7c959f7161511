"""A few draws as one definition: a copy of all that the drawn values reach, under the same decisions.

The values and the weights are numbers, so other draws in the same places need no new equations.
"""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ocp.problem.definition import Call, Definition, Name, Node
from ocp.problem.language.dependencies import RELATIONS, Expressions
from ocp.problem.language.expression import names_in
from ocp.transforms.nodes import call, rewritten, total, uses_any


def copy_name(name: str, copy: int) -> str:
    return f"{name}#{copy}"


def joint(
    definition: Definition,
    draws: Sequence[Mapping[str, float]],
    weights: Sequence[float],
    exempt: Container[int] = (),
) -> Definition:
    """Its costs are the weighted means. The `exempt` copies have no constraints of their own.

    The bounds of the decisions and the strategies' guesses keep the best guess of each parameter.
    """
    copies, varying = range(len(draws)), reached(definition, draws[0])

    def renamed(copy: int, node: Node) -> Node:
        return Name(copy_name(node.name, copy)) if isinstance(node, Name) and node.name in varying else node

    def copied(value: Any, copy: int) -> Any:
        return rewritten(value, partial(renamed, copy))

    def section(entries: dict[str, Any], keeps_guess: bool = False) -> dict[str, Any]:
        shared = {name: entry for name, entry in entries.items() if keeps_guess or name not in varying}
        return shared | {
            copy_name(name, copy): copied(entry, copy)
            for copy in copies
            for name, entry in entries.items()
            if name in varying
        }

    def mean(node: Node) -> Node:
        if not uses_any([node], varying):
            return node
        # A copy without weight needs none of the states that only the costs use.
        terms = [
            call("*", copy_name("(weight)", copy), copied(node, copy)) for copy in copies if weights[copy]
        ]
        return total(terms)

    def on_average(condition: Node) -> Node:
        if isinstance(condition, Call) and condition.function in ("and", "or", "not", *RELATIONS):
            each = mean if condition.function in RELATIONS else on_average
            return Call(condition.function, tuple(map(each, condition.arguments)))
        return call(">", mean(condition), 0.5)

    numbers = dict(definition.numbers)
    flows = [flow for flow in definition.flows if varying.isdisjoint([flow.source, flow.target])]
    own = {
        name for name, each in definition.constraints.items() if uses_any([each.left, each.right], varying)
    }
    constraints = {name: each for name, each in definition.constraints.items() if name not in own}
    for copy, (draw, weight) in enumerate(zip(draws, weights, strict=True)):
        values = dict(draw) | {"(weight)": float(weight)}
        numbers |= {copy_name(name, copy): value for name, value in values.items()}
        flows += [
            replace(
                copied(flow, copy),
                source=flow.source and copy_name(flow.source, copy),
                target=flow.target and copy_name(flow.target, copy),
            )
            for flow in definition.flows
            if not varying.isdisjoint([flow.source, flow.target])
        ]
        constraints |= {
            copy_name(name, copy): copied(each, copy)
            for name, each in definition.constraints.items()
            if name in own and copy not in exempt
        }
    return replace(
        definition,
        numbers=numbers,
        derived=section(definition.derived, keeps_guess=True),
        signals=section(definition.signals, keeps_guess=True),
        states=section(definition.states),
        controls=section(definition.controls, keeps_guess=True),
        flows=tuple(flows),
        derivatives=section(definition.derivatives),
        outputs=section(definition.outputs),
        totals=section(definition.totals),
        costs={name: mean(node) for name, node in definition.costs.items()},
        constraints=constraints,
        strategies={
            name: replace(each, when=each.when and on_average(each.when))
            for name, each in definition.strategies.items()
        },
    )


def reached(definition: Definition, drawn: Iterable[str]) -> set[str]:
    """The names whose values differ between draws. The two ends of a flow are copied together."""
    written = [
        *Expressions(definition).named.items(),
        *definition.states.items(),
        *definition.derivatives.items(),
    ]
    links = [({name}, set(names_in(node))) for name, node in written]
    for flow in definition.flows:
        ends = {end for end in (flow.source, flow.target) if end}
        links.append((ends, ends | set(names_in(flow.rate))))
    found, count = set(drawn), 0
    while count < len(found):
        count = len(found)
        for names, used in links:
            if not found.isdisjoint(used):
                found |= names
    return found
