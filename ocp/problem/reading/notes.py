"""What is valid in a problem but looks like a slip, judged from its expressions alone."""

import re
from collections import Counter
from collections.abc import Iterable

from ocp.problem.definition import Bounds, Definition, Name, Node, Number
from ocp.problem.language.expression import names_in, split_name
from ocp.problem.reading.document import Document

_LISTED = 3
# Functions whose names are also words for a parameter.
_WORDS = ("floor", "ceil", "sign", "initial", "ln")


def slips(definition: Definition, document: Document) -> list[str]:
    """A sentence for each."""
    uses = _Uses(definition)
    return [
        *_flows_without_source(definition, uses),
        *_repeated_flows(definition),
        *_idle_choices(definition, uses),
        *_shadowed_functions(document),
    ]


class _Uses:
    """The names that expressions use, through any outputs and parameters that they name."""

    def __init__(self, definition: Definition) -> None:
        prescribed = {
            name: node for name, node in definition.controls.items() if not isinstance(node, Bounds)
        }
        named = definition.derived | definition.signals | prescribed | definition.outputs | definition.totals
        self._direct = {name: set(names_in(node)) for name, node in named.items()}

    def __call__(self, nodes: Iterable[Node], sought: str = "") -> set[str]:
        """It stops as soon as it has the one that is `sought`."""
        found = {name for node in nodes for name in names_in(node)}
        waiting = list(found)
        while waiting and sought not in found:
            new = self._direct.get(waiting.pop(), set()) - found
            found |= new
            waiting += new
        return found


def _flows_without_source(definition: Definition, uses: _Uses) -> list[str]:
    """A stated `S >= 0` shows that a fixed number of people is meant."""
    sides = [{each.left, each.right} for each in definition.constraints.values()]
    flows = [
        flow
        for flow in definition.flows
        if flow.source and flow.rate != Number(0.0) and flow.source not in names_in(flow.rate)
        if flow.source not in uses([flow.rate], flow.source) and {Name(flow.source), Number(0.0)} not in sides
    ]
    return [
        f"Note that the rate of '{flow.arrow}' does not depend on {flow.source}, so it is a number of people "
        f"per unit of time. If it is a rate per person, add * {split_name(flow.source or '')[0]}."
        for flow in flows[:_LISTED]
    ]


def _repeated_flows(definition: Definition) -> list[str]:
    arrows = [arrow for arrow, count in Counter(flow.arrow for flow in definition.flows).items() if count > 1]
    return [
        f"Note that the flow '{arrow}' is written twice, so its rates add up." for arrow in arrows[:_LISTED]
    ]


def _idle_choices(definition: Definition, uses: _Uses) -> list[str]:
    limits = [side for each in definition.constraints.values() for side in (each.left, each.right)]
    rates = [*(flow.rate for flow in definition.flows), *definition.derivatives.values()]
    acting, priced = uses([*rates, *definition.states.values(), *limits]), uses(definition.costs.values())
    idle = [name for name in (*definition.controls, *definition.chosen) if name not in acting]
    notes = []
    if unused := [name for name in idle if name not in priced]:
        notes.append(
            f"Note that {_listed(unused, definition)} has no effect: no rate, cost or constraint uses it."
        )
    if costly := [name for name in idle if name in priced and name in definition.optimised_controls]:
        notes.append(f"Note that {_listed(costly, definition)} is in the objective, but no rate uses it.")
    return notes


def _listed(names: list[str], definition: Definition) -> str:
    kind = "control" if all(name in definition.controls for name in names) else "choice"
    if len(names) == 1:
        return f"the {kind} '{names[0]}'"
    return f"each of the {kind}s {', '.join(map(repr, names[:_LISTED]))}{', ...' * (len(names) > _LISTED)}"


def _shadowed_functions(document: Document) -> list[str]:
    own = {split_name(key)[0] for section in ("parameters", "controls") for key in document.get(section, {})}
    return [
        f"Note that {name}(...) is read as the function. To multiply by your '{name}', add its *."
        for name in _WORDS
        if name in own and re.search(rf"\b{name}\s*\(", repr(document))
    ]
