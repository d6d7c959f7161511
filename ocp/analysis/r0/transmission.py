"""Which compartments are infected, and which flows are new infections, read from the expressions.

Draw an arrow along each flow, but for one that needs a contact: there it starts at the states that drive the
rate. The infected lie on a circuit of arrows that takes people from outside itself by such a contact.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import casadi as ca

from ocp.analysis.r0.terms import Terms
from ocp.problem.definition import Definition, Flow
from ocp.problem.language.expression import split_name


class NoThreshold(Exception):
    """The model has no R0 that can be worked out. The message says why, and what to do."""


@dataclass(frozen=True)
class Transmission:
    infected: list[str]
    infections: list[Flow]  # the new ones
    flows: list[Flow]  # all, as `Terms` has them
    circuits: list[list[str]]  # the separate chains of transmission that were found


def transmission_of(definition: Definition, infected: Sequence[str] | None = None) -> Transmission:
    terms = Terms(definition)
    circuits = _circuits(terms) if infected is None else [list(infected)]
    members = {name for circuit in circuits for name in circuit}
    if not members:
        raise NoThreshold(
            "The flows do not show which compartments are infected. If the model has any, name them with "
            "--infected (infected=)."
        )
    entering = [
        flow for flow in terms.flows if flow.target in members and terms.influence(flow.rate).up & members
    ]
    infections = [flow for flow in entering if flow.source and flow.source not in members]
    # Of what has no source, births into a compartment of hosts are infections. Shedding is not.
    unsourced = [flow for flow in entering if not flow.source]
    hosts = {flow.target for flow in terms.flows if flow.source or _has_implicit_source(terms, flow)}
    infections += [flow for flow in unsourced if flow.target in hosts]
    if not (infections := infections or unsourced):
        raise NoThreshold(
            f"No flow into {', '.join(sorted(members))} from the uninfected depends on them. With --infected "
            "(infected=), name every compartment from the newly infected to the infectious."
        )
    return Transmission(
        [name for name in definition.states if name in members], infections, terms.flows, circuits
    )


def infected_families(definition: Definition) -> list[str]:
    """The infected compartments without their groups, the infectious last; none if that is unclear."""
    terms = Terms(definition)
    members = {name for circuit in _circuits(terms) for name in circuit}
    infectious = {
        name
        for flow in terms.flows
        if flow.source and flow.target in members
        for name in _drivers(terms, flow)
    }
    names = sorted((name for name in definition.states if name in members), key=infectious.__contains__)
    return list(dict.fromkeys(split_name(name)[0] for name in names))


def _has_implicit_source(terms: Terms, flow: Flow) -> bool:
    """Whether it is like `beta * (N - I) * I`, or `beta * S * I` where S is not seen to lose it."""
    influence = terms.influence(flow.rate)
    needed = sum(terms.vanishes(flow.rate, {name}) for name in influence.up)
    return not flow.source and (needed > 1 or (needed == 1 and flow.target in influence.down))


def _drivers(terms: Terms, flow: Flow) -> frozenset[str]:
    """The states with which its source must be in contact, or those that give rise to it if it has none."""
    up = terms.influence(flow.rate).up
    if flow.source is None:
        return up
    others = up - {flow.source}
    by_contact = others and (flow.source not in up or terms.vanishes(flow.rate, {flow.source}))
    return others if by_contact else frozenset()


def _circuits(terms: Terms) -> list[list[str]]:
    entries = [(flow, _drivers(terms, flow)) for flow in terms.flows if flow.target]
    contacts = [(flow, drivers) for flow, drivers in entries if flow.source and drivers]
    targets = {flow.target for flow, _ in contacts}
    susceptible = {flow.source for flow, _ in contacts} - targets
    arrows: dict[str, set[str]] = defaultdict(set)
    for flow, drivers in entries:
        if drivers or not (flow.source in susceptible and flow.target in targets):  # else an imported case
            for name in drivers or filter(None, [flow.source]):
                arrows[name].add(str(flow.target))
    for flow, drivers in contacts:  # progression that reinfection only hastens
        if flow.source in targets and not terms.vanishes(flow.rate, drivers):
            arrows[str(flow.source)].add(str(flow.target))
    place = _components(list(terms.definition.states), arrows)

    def closing(flows: Iterable[tuple[Flow, frozenset[str]]]) -> list[Flow]:
        return [
            flow for flow, drivers in flows if any(place[name] == place[str(flow.target)] for name in drivers)
        ]

    closed = [flow for flow in closing(contacts) if place[str(flow.source)] != place[str(flow.target)]]
    found = {place[str(flow.target)] for flow in closed}
    # A circuit that feeds only on the infected, as contact tracing does, is no infection of its own.
    found = {place[str(flow.target)] for flow in closed if place[str(flow.source)] not in found}
    if not found:
        # Logistic growth has the same form, so this counts only where no contact is seen, and only once.
        implicit = closing(entry for entry in entries if _has_implicit_source(terms, entry[0]))
        found = {place[str(flow.target)] for flow in implicit}
        kinds = {frozenset(split_name(name)[0] for name in place if place[name] == each) for each in found}
        found = found if len(kinds) == 1 else set()
    return [[name for name in place if place[name] == each] for each in sorted(found)]


def _components(names: list[str], arrows: Mapping[str, set[str]]) -> dict[str, int]:
    """For each name, the first member of its strongly connected component, by its position. SciPy finds these
    too, but every figure would wait for its import."""
    index = {name: position for position, name in enumerate(names)}
    starts = [index[start] for start, ends in arrows.items() for _ in ends]
    ends = [index[end] for each in arrows.values() for end in each]
    graph = ca.Sparsity.triplet(len(names), len(names), starts, ends) + ca.Sparsity.diag(len(names))
    _, order, offsets = graph.scc()
    first = {member: min(order[low:high]) for low, high in pairwise(offsets) for member in order[low:high]}
    return {name: first[position] for name, position in index.items()}
