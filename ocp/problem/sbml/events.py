"""Timed events as parameters that change in steps: `where(t >= 30, after, before)`.

Times and values stay expressions of the model's parameters. Only the events' order is settled here, by the
values in the file.
"""

from dataclasses import dataclass, replace
from itertools import product

from ocp.errors import InputError, at
from ocp.problem.definition import Call, Name, Node, Number
from ocp.problem.language.expression import COMPARISONS, check_size, names_in
from ocp.problem.sbml.formulas import ONE, TIME, ZERO, joined
from ocp.problem.sbml.network import Event, ReactionNetwork, initial

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "=="}
_NEGATED = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "==", "and": "or", "or": "and"}
_MOST_ALTERNATIVES = 100  # of a trigger with its `or`s multiplied out
_JUST_BEFORE = 1 - 1e-12
_REMEDY = "Only events that change parameters at set times are read."
_NOT_TIMED = f"its trigger is not a comparison of the time with a constant. {_REMEDY}"


@dataclass(frozen=True)
class _Firing:
    event: Event
    triggered: Node  # the time
    done: Node  # the same, after any delay
    gate: Node  # a condition on constants


def before_events(symbol: str) -> str:
    """The symbol for a value at the start, of one that events change."""
    return f"<initial {symbol}>"


def without_records(network: ReactionNetwork) -> tuple[ReactionNetwork, set[str]]:
    """Without the assignments that only record a result; and the symbols that those leave unknown."""
    needed = network.moving | network.reached(
        [*network.rates.values(), *(flow.rate for flow in network.flows)]
    )
    needed |= network.reached([network.rules[name] for name in network.species if name in network.rules])
    while True:
        used = [
            node
            for event in network.events
            for symbol in needed & event.assignments.keys()
            for node in (event.trigger, event.delay, event.assignments[symbol])
        ]
        if network.reached(used) <= needed:
            break
        needed |= network.reached(used)
    records: set[str] = set()
    while True:
        unknown = network.moving | records
        found = {
            symbol
            for event in network.events
            for symbol, value in event.assignments.items()
            if symbol not in needed | records
            and network.reached([event.trigger, event.delay, value]) & unknown
        }
        if not found:
            break
        records |= found
    events, notes = [], list(network.notes)
    for event in network.events:
        kept = {symbol: value for symbol, value in event.assignments.items() if symbol not in records}
        if kept:
            events.append(replace(event, assignments=kept))
        if left := ", ".join(symbol for symbol in event.assignments if symbol in records):
            part = "Part of the" if kept else "The"
            notes.append(f"{part} event {event.name!r} was left out, as it only records {left}.")
    return replace(network, events=events, notes=notes), records


class Schedule:
    """The value over time of each symbol that events change."""

    def __init__(self, network: ReactionNetwork) -> None:
        self.network = network
        self.changed = list(dict.fromkeys(symbol for event in network.events for symbol in event.assignments))
        self.moving = network.moving
        # A species that nothing changes is a state all the same, so a parameter can use only its start.
        self.still = {
            name: initial(name)
            for name in network.species
            if name not in (*self.moving, *self.changed, *network.rules)
        }

    def values(self) -> dict[str, Node]:
        firings = []
        for event in self.network.events:
            with at(f"event {event.name!r}"):
                self.check(event)
                firings += self.firings(event)
        number = self.network.first_value
        firings.sort(key=lambda firing: (number(firing.done), -number(firing.event.priority)))
        steps: list[tuple[_Firing, dict[str, Node]]] = []
        for firing in firings:
            early = firing.event.values_from_trigger
            time = firing.triggered if early else firing.done
            past = [step for step in steps if not early or number(step[0].done) < number(time)]
            known = {symbol: _after(past, symbol, timed=False) for symbol in self.changed}
            known |= self.still | {TIME.name: time}
            new = {
                name: self.network.with_values(node, known) for name, node in firing.event.assignments.items()
            }
            with at(f"event {firing.event.name!r}"):
                for node in new.values():
                    check_size(node)
            steps.append((firing, new))
        return {symbol: _after(steps, symbol, timed=True) for symbol in self.changed}

    def check(self, event: Event) -> None:
        reached = self.network.reached
        if symbols := self.moving.intersection(event.assignments):
            raise InputError(
                f"it makes the state {min(symbols)!r} jump, which cannot be expressed. {_REMEDY}"
            )
        if symbols := reached([event.trigger, event.delay, event.priority]) & {*self.moving, *self.changed}:
            raise InputError(f"its time depends on {min(symbols)!r}, which changes. {_REMEDY}")
        if symbols := reached(list(event.assignments.values())) & self.moving:
            raise InputError(f"it keeps the value that the state {min(symbols)!r} had then. {_REMEDY}")

    def firings(self, event: Event) -> list[_Firing]:
        """One for each span of time in which the trigger holds."""
        trigger = self.network.with_values(event.trigger, self.still | {TIME.name: TIME})
        found: list[_Firing] = []
        for conditions in _alternatives(trigger):
            firing = self.firing(event, conditions)
            if firing is None:
                continue
            time = self.network.first_value(firing.triggered)
            if self.holds(firing.gate):
                earlier = self.network.with_values(trigger, {TIME.name: Number(time * _JUST_BEFORE)})
                twice = any(
                    self.holds(each.gate) and self.network.first_value(each.triggered) == time
                    for each in found
                )
                if twice or (time > 0 and self.holds(earlier)):
                    continue  # it held already, by another alternative
            found.append(firing)
        return found

    def holds(self, condition: Node) -> bool:
        return bool(self.network.first_value(condition))

    def firing(self, event: Event, conditions: list[Node]) -> _Firing | None:
        gates = [each for each in conditions if TIME.name not in names_in(each)]
        limits = [self.limit(each) for each in conditions if each not in gates]
        starts = [time for relation, time in limits if relation in (">", ">=", "==")]
        start, number = joined("max", starts), self.network.first_value
        strict = any(relation == ">" and number(time) == 0 for relation, time in limits)
        if number(start) < 0 or (number(start) == 0 and not strict):  # it may hold from the outset
            if event.fires_at_start:
                start = ZERO if isinstance(start, Number) else Call("max", (start, ZERO))
            else:
                gates.append(Call(">", (start, ZERO)))
        done = joined("+", [start, self.network.with_values(event.delay, self.still | {TIME.name: start})])
        last = start if event.persistent else done
        for relation, time in limits:
            if relation in ("<", "<=") or (relation == "==" and time != last):
                gates.append(Call("<" if relation == "<" else "<=", (last, time)))
        if not all(self.holds(gate) for gate in gates if not names_in(gate)):
            return None
        return _Firing(event, start, done, joined("and", filter(names_in, gates)))

    def limit(self, condition: Node) -> tuple[str, Node]:
        """A comparison as `t relation time`."""
        if not isinstance(condition, Call) or condition.function not in _MIRRORED:
            raise InputError(_NOT_TIMED)
        relation, (left, right) = condition.function, condition.arguments
        if TIME.name not in names_in(left):
            relation, left, right = _MIRRORED[relation], right, left
        if left == TIME and TIME.name not in names_in(right):
            return relation, right
        gap = Call("-", (left, right))
        offset, slope = self.network.with_values(gap, {TIME.name: ZERO}), _slope(gap)
        if not (rising := self.network.first_value(slope)):
            raise InputError(_NOT_TIMED)
        return relation if rising > 0 else _MIRRORED[relation], Call("/", (Call("neg", (offset,)), slope))


def _after(steps: list[tuple[_Firing, dict[str, Node]]], symbol: str, timed: bool) -> Node:
    """A symbol's value once these firings are over or, if `timed`, at any time."""
    value: Node = Name(before_events(symbol))
    for firing, new in steps:
        if symbol in new:
            condition = joined("and", [firing.gate, Call(">=", (TIME, firing.done)) if timed else ONE])
            value = new[symbol] if condition == ONE else Call("where", (condition, new[symbol], value))
    return value


def _alternatives(node: Node, negated: bool = False) -> list[list[Node]]:
    """A condition as alternatives, each a list of simple conditions that must all hold."""
    if not isinstance(node, Call) or node.function not in (*_NEGATED, "not"):
        return [[Call("not", (node,)) if negated else node]]
    if node.function == "not":
        return _alternatives(node.arguments[0], not negated)
    function = _NEGATED[node.function] if negated else node.function
    if function in COMPARISONS:
        return [[Call(function, node.arguments)]]
    if TIME.name not in names_in(node):
        return [[Call("not", (node,)) if negated else node]]
    found: list[list[Node]] = [[]] if function == "and" else []
    for part in (_alternatives(argument, negated) for argument in node.arguments):
        found = [one + other for one, other in product(found, part)] if function == "and" else found + part
        if len(found) > _MOST_ALTERNATIVES:
            raise InputError(f"its trigger has more than {_MOST_ALTERNATIVES} alternatives. Split the event.")
    return found


def _slope(node: Node) -> Node:
    """The derivative in time of an expression that is linear in it."""
    if not isinstance(node, Call) or TIME.name not in names_in(node):
        return ONE if node == TIME else ZERO
    timed = [TIME.name in names_in(argument) for argument in node.arguments]
    if node.function in ("+", "-", "neg"):
        return Call(node.function, tuple(map(_slope, node.arguments)))
    if sum(timed) == 1 and (node.function == "*" or (node.function == "/" and timed[0])):
        pairs = zip(node.arguments, timed, strict=True)
        return Call(node.function, tuple(_slope(each) if is_timed else each for each, is_timed in pairs))
    raise InputError(_NOT_TIMED)
