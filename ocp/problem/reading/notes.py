"""What is valid in a problem but looks like a slip, judged from its expressions alone."""

import re
from collections import Counter

from ocp.formats import listed
from ocp.problem.definition import Definition, Name, Number
from ocp.problem.language.expression import names_behind, split_name
from ocp.problem.reading.document import Document

_LISTED = 3
# Functions whose names are also words for a parameter.
_WORDS = ("floor", "ceil", "sign", "initial", "ln")


def slips(definition: Definition, document: Document) -> list[str]:
    """A sentence for each."""
    return [
        *_flows_without_source(definition),
        *_repeated_flows(definition),
        *_idle_choices(definition),
        *_shadowed_functions(document),
    ]


def _flows_without_source(definition: Definition) -> list[str]:
    """A stated `S >= 0` shows that a fixed number of people is meant."""
    sides, named = [{each.left, each.right} for each in definition.constraints.values()], definition.named
    flows = [
        flow
        for flow in definition.flows
        if flow.source and flow.rate != Number(0.0) and flow.source not in names_behind([flow.rate], named)
        if {Name(flow.source), Number(0.0)} not in sides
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


def _idle_choices(definition: Definition) -> list[str]:
    limits = [side for each in definition.constraints.values() for side in (each.left, each.right)]
    rates = [*(flow.rate for flow in definition.flows), *definition.derivatives.values()]
    acting = set(names_behind([*rates, *definition.states.values(), *limits], definition.named))
    priced = set(names_behind(definition.costs.values(), definition.named))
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
    return f"each of the {kind}s {listed([repr(name) for name in names], _LISTED)}"


def _shadowed_functions(document: Document) -> list[str]:
    own = {split_name(key)[0] for section in ("parameters", "controls") for key in document.get(section, {})}
    return [
        f"Note that {name}(...) is read as the function. To multiply by your '{name}', add its *."
        for name in _WORDS
        if name in own and re.search(rf"\b{name}\s*\(", repr(document))
    ]
