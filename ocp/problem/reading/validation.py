"""From a problem's plain data to its Definition, with every check that needs no simulation."""

from collections.abc import Callable
from datetime import date
from typing import Any, TypeVar

from ocp.errors import InputError, at, did_you_mean
from ocp.problem.definition import (
    Bounds,
    Call,
    Constraint,
    Definition,
    Flow,
    Name,
    Node,
    Number,
    Series,
    Strategy,
)
from ocp.problem.language import limits
from ocp.problem.language.advice import STATE_LIMIT, for_state
from ocp.problem.language.expression import COMPARISONS, join_name, names_in, split_name
from ocp.problem.reading import entries
from ocp.problem.reading.data import calendar_of
from ocp.problem.reading.document import Document, check_keys, describe
from ocp.problem.reading.observations import read_evidence
from ocp.problem.reading.scope import Kind, Scope

Entry = TypeVar("Entry")


def validate(document: Document, source: str) -> Definition:
    """`document` has its groups written out and its data files read."""
    return _Validator(document).definition(source)


class _Validator:
    """Reads the sections in an order in which each uses only names that came before."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.scope = Scope()
        self.varying_bounds: dict[str, Constraint] = {}

    def each(self, section: str, read: Callable[[str, Any], Entry]) -> dict[str, Entry]:
        found = {}
        for key, value in self.document.get(section, {}).items():
            try:
                found[key] = read(key, value)
            except InputError as error:
                raise InputError(f"{section}.{f'{key!r}' if ' ' in key else key}: {error}") from None
        return found

    def definition(self, source: str) -> Definition:
        scope = self.scope
        self.declare_names()
        parameters = self.parameters()
        nodes = {name: entry for name, entry in parameters.items() if not isinstance(entry, Bounds | Series)}
        constant = {name: node for name, node in nodes.items() if scope.kinds[name] <= Kind.CHOSEN}
        scope.kinds |= {name: Kind.DYNAMIC for name, home in scope.sections.items() if home in _DYNAMIC}
        outputs = self.outputs()
        varying = {name for name in outputs if scope.kinds[name] in (Kind.SIGNAL, Kind.DYNAMIC)}
        flows = tuple(self.each("flows", self.flow).values())
        compartments = {end for flow in flows for end in (flow.source, flow.target)}
        compartments -= set(self.document.get("derivatives", {}))
        controls = self.each("controls", self.control)
        free = {name for name, entry in (parameters | controls).items() if isinstance(entry, Bounds)}
        end = self.end()
        self.check_series(parameters, end)
        maximize = self.maximizes()
        return Definition(
            title=self.document.get("title", ""),
            source=source,
            numbers={name: node.value for name, node in constant.items() if isinstance(node, Number)},
            chosen={name: entry for name, entry in parameters.items() if isinstance(entry, Bounds)},
            derived={name: node for name, node in constant.items() if not isinstance(node, Number)},
            series={name: entry for name, entry in parameters.items() if isinstance(entry, Series)},
            signals={name: node for name, node in nodes.items() if name not in constant},
            states=self.each("states", lambda name, value: self.initial(name, value, name in compartments)),
            controls=controls,
            flows=flows,
            derivatives=self.each("derivatives", lambda name, value: self.rate(value, name)),
            outputs={name: node for name, node in outputs.items() if name in varying},
            totals={name: node for name, node in outputs.items() if name not in varying},
            costs=self.each("maximize" if maximize else "minimize", lambda _, term: scope.read_number(term)),
            maximize=maximize,
            constraints={
                name: constraint
                for sides in self.each("constraints", self.constraint).values()
                for name, constraint in sides.items()
            }
            | self.varying_bounds,
            end=end,
            strategies=self.each("strategies", lambda _, table: self.strategy(table, free, end)),
            calendar=calendar_of(self.document),
            evidence=read_evidence(self.document, scope, parameters),
        )

    def declare_names(self) -> None:
        states = self.document.get("states", {})
        if not states:
            raise InputError("states: there are none. Add [states] with initial values, such as S = 0.99.")
        if len(states) > limits.STATES:
            raise InputError(f"states: there are {len(states):,}, and the limit is {limits.STATES:,}.")
        sections = ("parameters", *_DYNAMIC, "outputs")
        if sum(len(self.document.get(section, {})) for section in sections) > limits.NAMES:
            raise InputError(f"there are more than {limits.NAMES:,} names, which is the limit.")
        for section in sections:
            self.each(section, lambda name, _, section=section: self.scope.declare(name, section))  # type: ignore[misc]
        for state in states:
            if section := self.scope.sections.get(f"costate_{state}", ""):
                raise InputError(
                    f"{section}.costate_{state}: results use this name for a costate. Rename it."
                )

    def parameters(self) -> dict[str, Node | Bounds | Series]:
        def written(_: str, value: Any) -> Node | Bounds | Series:
            if entries.is_series(value):
                return entries.series(value)
            read = entries.bounds if isinstance(value, dict) else entries.expression
            return read(value, self.scope.sections)

        def uses(entry: Node | Bounds | Series) -> list[str]:
            if isinstance(entry, Bounds):
                return [name for side in (entry.lower, entry.upper) if side for name in names_in(side)]
            return [] if isinstance(entry, Series | Number) else names_in(entry)

        scope, found = self.scope, self.each("parameters", written)
        order = entries.dependency_order("parameters", {name: uses(entry) for name, entry in found.items()})
        for name in order:
            entry = found[name]
            if isinstance(entry, Number):  # as most of a large model's are
                scope.kinds[name], scope.values[name] = Kind.FIXED, entry.value
                continue
            with at(f"parameters.{name}"):
                if isinstance(entry, Series):
                    scope.kinds[name] = Kind.SIGNAL
                elif isinstance(entry, Bounds):
                    scope.read_bounds(self.document["parameters"][name])
                    scope.kinds[name] = Kind.CHOSEN
                else:
                    scope.read_up_to(entry, Kind.SIGNAL, "Move this under [outputs].")
                    scope.kinds[name] = scope.read(entry)[1]
                    if scope.kinds[name] == Kind.FIXED:
                        scope.values[name] = scope.value(entry)
        return {name: found[name] for name in order}

    def outputs(self) -> dict[str, Node]:
        scope = self.scope
        found = self.each("outputs", lambda _, value: entries.expression(value, self.scope.sections))
        outputs = {}
        for name in entries.dependency_order("outputs", {key: names_in(node) for key, node in found.items()}):
            with at(f"outputs.{name}"):
                outputs[name], scope.kinds[name] = scope.read(found[name])
                if scope.kinds[name] == Kind.FIXED:
                    scope.value(outputs[name])
                if scope.kinds[name] <= Kind.CHOSEN:
                    scope.constant_outputs[name] = outputs[name]
        return outputs

    def initial(self, name: str, value: Any, compartment: bool) -> Node:
        is_range = isinstance(value, list) and len(value) == 2
        if is_range or (isinstance(value, dict) and not entries.is_series(value)):
            groups = f' A value for each group needs the key "{name}[age]".' if is_range else ""
            raise InputError(
                f"found {describe(value)}. A state has only its initial value. Limit it under [constraints], "
                f'as in cap = "{name} <= 0.1"; to optimise its start, use a parameter with {{ min, max }}.'
                f"{groups}"
            )
        advice = f"An initial value may use only constant parameters and initial(x). {STATE_LIMIT}"
        node = self.scope.read_up_to(value, Kind.CHOSEN, advice)
        if self.scope.is_fixed(node) and (start := self.scope.value(node)) < 0 and compartment:
            raise InputError(
                f"a compartment cannot start below zero, and this is {start:g}. "
                "A state that may be negative takes [derivatives] in place of [flows]."
            )
        return node

    def control(self, name: str, value: Any) -> Bounds | Node:
        if entries.is_series(value) or (isinstance(value, dict) and "file" in value):
            raise InputError(
                "a series belongs under [parameters]. Name it there, and prescribe that name here."
            )
        if isinstance(value, list):
            raise InputError(f"found {describe(value)}. Write a range as {{ min = 0, max = 1 }}.")
        if isinstance(value, dict):
            return self.control_bounds(name, value)
        advice = "A prescribed control may use only t and parameters; a rule on states goes under [outputs]."
        node = self.scope.read_up_to(value, Kind.SIGNAL, advice)
        if self.scope.is_fixed(node):
            self.scope.value(node)
        return node

    def control_bounds(self, name: str, table: dict[str, Any]) -> Bounds:
        """A bound that varies in time becomes the path constraint `name.min` or `name.max`."""
        written, constant = entries.bounds(table, self.scope.sections), dict(table)
        advice = "A bound may use only t and parameters; write any other limit under [constraints]."
        for key, side in [("min", written.lower), ("max", written.upper)]:
            if side and not self.scope.is_fixed(node := self.scope.read_up_to(side, Kind.SIGNAL, advice)):
                bound = Constraint(Name(name), ">=" if key == "min" else "<=", node, path=True)
                self.varying_bounds[f"{name}.{key}"] = bound
                del constant[key]
        return self.scope.read_bounds(constant)

    def flow(self, key: str, value: Any) -> Flow:
        source, target = (end and join_name(*split_name(end)) for end in entries.flow_ends(key))
        if source == target:
            raise InputError("a flow must join two different states.")
        return Flow(source, target, self.rate(value, source, target))

    def rate(self, value: Any, *states: str | None) -> Node:
        known = self.document["states"]
        for state in states:
            if state is not None and state not in known:
                raise InputError(f"'{state}' is not in [states]. {for_state(state, known)}")
        return self.scope.read_up_to(value, Kind.DYNAMIC, "A rate may use only the present instant.")

    def maximizes(self) -> bool:
        if self.document.get("minimize") and self.document.get("maximize"):
            raise InputError(
                "maximize: there is also a [minimize]. Keep one, and change the sign of the other's terms; "
                "a scenario drops one with minimize = false or maximize = false."
            )
        return bool(self.document.get("maximize"))

    def constraint(self, name: str, value: Any) -> dict[str, Constraint]:
        """`a <= x <= b` gives two, `name.lower` and `name.upper`."""
        node, _ = self.scope.read(value)
        if isinstance(node, Call) and node.function == "and" and len(node.arguments) == 2:
            first, second = map(self.comparison, node.arguments)
            if first.right == second.left and first.relation == second.relation != "==":
                lower, upper = (first, second) if first.relation == "<=" else (second, first)
                return {f"{name}.lower": lower, f"{name}.upper": upper}
        return {name: self.comparison(node)}

    def comparison(self, node: Node) -> Constraint:
        if isinstance(node, Number):
            raise InputError(
                'this names nothing that could be limited. Write a comparison, as in "U <= beds".'
            )
        if not isinstance(node, Call) or node.function not in COMPARISONS:
            raise InputError('expected one comparison with <=, >= or ==, as in "U <= beds".')
        if node.function not in ("<=", ">=", "=="):
            raise InputError(f"found {node.function}. Write <=, >= or ==: an optimum may sit on its limit.")
        left, right = node.arguments
        path = self.scope.read(node)[1] in (Kind.SIGNAL, Kind.DYNAMIC)
        return Constraint(left, node.function, right, path)  # type: ignore[arg-type]

    def end(self) -> Bounds | Node:
        time = self.document.get("time", {})
        with at("time"):
            check_keys(time, ("end", "start", "unit"))
        with at("time.end"):
            if "end" not in time:
                raise InputError(
                    "it is missing. Add [time] with end = 365, or end = { min = 10, max = 2000 }."
                )
            if not isinstance(time["end"], dict):
                return self.duration(time["end"])
            end = self.scope.read_bounds(time["end"])
            if end.lower and self.scope.value(end.lower) < 0:
                raise InputError("min is below zero. Time starts at 0.")
            if end.upper:
                self.duration(end.upper)
            return end

    def check_series(self, parameters: dict[str, Node | Bounds | Series], end: Bounds | Node) -> None:
        """Years or a spreadsheet's day numbers would make a series a constant, unnoticed."""
        latest = end.upper if isinstance(end, Bounds) else end
        for name, entry in parameters.items():
            if latest and isinstance(entry, Series) and entry.times[0] > self.scope.value(latest):
                raise InputError(
                    f"parameters.{name}: the series starts at t = {entry.times[0]:g}, after the end time. "
                    "Count its times from 0, or write them as dates. Calendar years need time.unit."
                )

    def duration(self, value: Any) -> Node:
        if isinstance(value, date):
            calendar = calendar_of(self.document)
            if calendar.start is None:
                raise InputError(f"found the date {value}. Give the date of t = 0 too, as time.start.")
            (value,) = calendar.times([value])
        advice = "For a free end time write end = { min = ..., max = ... }, and use it as final(t)."
        node = self.scope.read_up_to(value, Kind.FIXED, advice)
        if self.scope.value(node) <= 0:
            raise InputError(
                f"found {self.scope.value(node):g}. Expected a time after the start, which is 0."
            )
        return node

    def strategy(self, table: Any, free: set[str], end: Bounds | Node) -> Strategy:
        check_keys(table, ("when", "guess"))
        with at("when"):
            when = self.scope.read_number(table["when"]) if "when" in table else None
        written = table.get("guess", {})
        if not isinstance(written, dict):
            raise InputError(
                f"guess: found {describe(written)}. Expected a table, as in {{ lockdown = 0.8 }}."
            )
        guess, duration = {}, None
        for name, value in written.items():
            section = self.scope.sections.get(name)
            with at(f"guess.{name}"):
                if section in ("controls", "parameters"):
                    highest = Kind.SIGNAL if section == "controls" else Kind.FIXED
                    advice = "A guess may use fixed parameters and, for a control, t."
                    guess[name] = self.scope.read_up_to(value, highest, advice)
                    if Kind.CHOSEN in map(self.scope.kinds.get, names_in(guess[name])):
                        raise InputError(f"it uses a parameter that the optimiser chooses. {advice}")
                elif name == "end":
                    duration = self.duration(value)
                else:
                    raise InputError(f"this is not optimised. {did_you_mean(name, [*sorted(free), 'end'])}")
        # An override may fix what a strategy guesses; the rest of its guess still serves.
        guess = {name: node for name, node in guess.items() if name in free}
        return Strategy(when, guess, duration if isinstance(end, Bounds) else None)


_DYNAMIC = ("states", "controls")
