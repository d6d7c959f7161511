"""What each name is, and where it may be used."""

import math
from enum import IntEnum
from typing import Any

from ocp.errors import InputError
from ocp.formats import listed
from ocp.problem.definition import Bounds, Call, Name, Node, Number
from ocp.problem.language import limits
from ocp.problem.language.advice import STATE_LIMIT, for_name
from ocp.problem.language.arithmetic import evaluate
from ocp.problem.language.expression import TOTALS, check_size, names_in
from ocp.problem.reading import entries


class Kind(IntEnum):
    """What a value depends on. Up to DYNAMIC, each kind may use those before it."""

    FIXED = 0  # known before solving
    CHOSEN = 1  # constant in time, but up to the optimiser
    SIGNAL = 2  # a function of time
    DYNAMIC = 3  # follows the states or controls
    TOTAL = 4  # one number from the whole trajectory


_IS = {
    Kind.CHOSEN: "is chosen by the optimiser",
    Kind.SIGNAL: "varies in time",
    Kind.DYNAMIC: "follows the states or controls",
    Kind.TOTAL: "is one number from the whole trajectory",
}


class Scope:
    """The names defined so far, with the values of the fixed ones."""

    def __init__(self) -> None:
        self.sections: dict[str, str] = {}
        self.kinds: dict[str, Kind] = {"t": Kind.SIGNAL}
        self.values: dict[str, float] = {}
        self.constant_outputs: dict[str, Node] = {}
        self.terms = 0

    def declare(self, name: str, section: str) -> None:
        entries.check_name(name)
        if name in self.sections:
            limit = f" {STATE_LIMIT}" if self.sections[name] == "states" and section == "controls" else ""
            raise InputError(f"'{name}' is already in [{self.sections[name]}]. Rename one of the two.{limit}")
        self.sections[name] = section

    def read(self, value: Any) -> tuple[Node, Kind]:
        """The expression that `value` holds, and its kind."""
        node = entries.expression(value, self.sections)
        # A constant output is reported as one number, yet a rate may use it: write it out where it is used.
        if self.constant_outputs and not self.constant_outputs.keys().isdisjoint(names_in(node)):
            node = self._written_out(node)
            check_size(node)
        return node, self._kind(node)

    def read_up_to(self, value: Any, highest: Kind, advice: str) -> Node:
        node, kind = self.read(value)
        if kind > highest:
            raise InputError(f"{self._culprit(node, kind)} {_IS[kind]}. {advice}")
        return node

    def read_number(self, value: Any) -> Node:
        """An expression that gives one number for a whole trajectory."""
        node, kind = self.read(value)
        if kind in (Kind.SIGNAL, Kind.DYNAMIC):
            raise InputError(
                f"{self._culprit(node, kind)} varies in time, and one number is needed here. "
                "Put it inside final(), integral() or peak()."
            )
        return node

    def read_bounds(self, table: dict[str, Any]) -> Bounds:
        advice = "This bound may use only fixed parameters; write any other limit under [constraints]."
        written = entries.bounds(table, self.sections)
        lower, upper = (
            side and self.read_up_to(side, Kind.FIXED, advice) for side in (written.lower, written.upper)
        )
        low, high = self.value(lower) if lower else -math.inf, self.value(upper) if upper else math.inf
        if low > high:
            raise InputError(f"min ({low:g}) is above max ({high:g}). Swap or correct them.")
        return Bounds(lower, upper)

    def is_fixed(self, node: Node) -> bool:
        return all(name in self.values for name in names_in(node))

    def value(self, node: Node) -> float:
        """The value of a fixed expression, which must be finite."""
        value = evaluate(node, self.values)
        if not math.isfinite(value):
            given = listed([f"{name} = {self.values[name]:g}" for name in dict.fromkeys(names_in(node))], 8)
            raise InputError(
                f"this is not a finite number{' with ' + given if given else ''}. "
                "Look for an overflow, a division by zero, or a root or logarithm of a negative number."
            )
        return value

    def _written_out(self, node: Node) -> Node:
        if isinstance(node, Call):
            return Call(node.function, tuple(map(self._written_out, node.arguments)))
        return self.constant_outputs.get(node.name, node) if isinstance(node, Name) else node

    def _kind(self, node: Node) -> Kind:
        self.terms += 1
        if self.terms > limits.TERMS:
            raise InputError(f"the problem has more than {limits.TERMS:,} terms in all. Simplify it.")
        if isinstance(node, Number):
            return Kind.FIXED
        if isinstance(node, Name):
            if node.name not in self.kinds:
                raise InputError(self._unknown(node.name))
            return self.kinds[node.name]
        lone_extreme = node.function in ("min", "max") and len(node.arguments) == 1
        if node.function in ("sum", "index", "@") or lone_extreme:
            used = f"{node.function}() of one argument" if lone_extreme else f"'{node.function}'"
            raise InputError(
                f"{used} works across [groups], and there are none. Over time, use integral() or peak()."
            )
        kinds = set(map(self._kind, node.arguments))
        if node.function in TOTALS:
            if Kind.TOTAL in kinds:
                raise InputError(
                    f"{self._culprit(node.arguments[0], Kind.TOTAL)} is already one number, "
                    f"so it cannot be inside {node.function}(). Move it outside."
                )
            return Kind.TOTAL
        varying = kinds & {Kind.SIGNAL, Kind.DYNAMIC}
        if varying and Kind.TOTAL in kinds:
            raise InputError(
                f"{self._culprit(node, max(varying))} varies in time, but {self._culprit(node, Kind.TOTAL)} "
                "is one number. Put the first inside final(), integral() or peak()."
            )
        return max(kinds)

    def _unknown(self, name: str) -> str:
        if name in self.sections:
            return (
                f"'{name}' is in [{self.sections[name]}], which cannot be used here. "
                "An expression of states or controls belongs under [outputs]."
            )
        return f"unknown name '{name}'. {for_name(name, self.sections)}"

    def _culprit(self, node: Node, kind: Kind) -> str:
        """The first part of `node` that is of this kind, as a message names it."""
        if isinstance(node, Name):
            return f"'{node.name}'" if self.kinds[node.name] == kind else ""
        if isinstance(node, Number):
            return ""
        if node.function in TOTALS:
            return f"{node.function}()" if kind == Kind.TOTAL else ""
        return next(filter(None, (self._culprit(argument, kind) for argument in node.arguments)), "")
