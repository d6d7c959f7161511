"""Single entries of a problem, each read without regard to the others."""

import math
import re
from collections.abc import Container, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

from ocp.errors import InputError, at
from ocp.problem.definition import Bounds, Call, Name, Node, Number, Series
from ocp.problem.language import advice, limits
from ocp.problem.language.expression import RESERVED, parse
from ocp.problem.reading.document import check_keys, describe
from ocp.runtime.deadline import keep_time

# The words whose meaning depends on whether the problem defines them: pi, and any before a bracket.
_CONTESTED = re.compile(r"\bpi\b|\b\w+(?=(?:\[[^\[\]]*\])?\s*\()")
# Most of a large model's, which need no parser.
_PLAIN_NAME = re.compile(r"[A-Za-z]\w*\[\w+(,\w+)*\]", re.ASCII)


def expression(value: Any, names: Container[str] = ()) -> Node:
    """`names` are those that the problem defines."""
    keep_time()
    if isinstance(value, str):
        return parse(value, frozenset(word for word in _CONTESTED.findall(value) if word in names))
    if isinstance(value, Number | Name | Call):  # one group's share of an expression
        return value
    if isinstance(value, bool) or not isinstance(value, int | float):
        remedy = ' A list needs a group, as in "P[age]" = [...].' if isinstance(value, list) else ""
        raise InputError(f"found {describe(value)}. Expected a number, or an expression in quotes.{remedy}")
    if not math.isfinite(value):
        raise InputError(f"found {value}. Expected a finite number.")
    return Number(float(value))


def bounds(table: dict[str, Any], names: Container[str] = ()) -> Bounds:
    check_keys(table, ("min", "max"))
    lower, upper = table.get("min", -math.inf), table.get("max", math.inf)
    return Bounds(
        None if lower == -math.inf else expression(lower, names),
        None if upper == math.inf else expression(upper, names),
    )


def is_series(value: Any) -> bool:
    return isinstance(value, dict) and not value.keys().isdisjoint(("times", "values", "steps"))


def series(table: dict[str, Any]) -> Series:
    check_keys(table, ("times", "values", "steps"))
    times, values, steps = table.get("times"), table.get("values"), table.get("steps", False)
    for key, column in (("times", times), ("values", values)):
        if not isinstance(column, list) or not column:
            raise InputError(f"a series needs a list of {key}, as in {{ times = [0, 60], values = [1, 2] }}.")
        for position, item in enumerate(column, 1):
            check_item(key, position, item)
    assert times and values
    if len(times) != len(values):
        raise InputError(f"there are {len(times)} times but {len(values)} values. Give one value a time.")
    for position, (earlier, later) in enumerate(pairwise(times), 2):
        if later <= earlier:
            raise InputError(
                f"item {position} of times, {later:g}, is not after {earlier:g}. "
                "Sort the times; for jumps, set steps = true."
            )
    if not isinstance(steps, bool):
        raise InputError(f"steps is {describe(steps)}. Expected true or false.")
    return Series(tuple(map(float, times)), tuple(map(float, values)), steps)


def check_item(key: str, position: int, item: Any) -> None:
    if isinstance(item, bool) or not isinstance(item, int | float) or not math.isfinite(item):
        raise InputError(f"item {position} of {key} is {describe(item)}. Expected a finite number.")


def flow_ends(key: str) -> tuple[str | None, str | None]:
    source, arrow, target = re.sub("[→⟶]|[-−–—]+>", "->", key).partition("->")
    if source.endswith("<") or "->" in target:
        raise InputError('a flow goes one way between two states. Write one for each arrow, as "S -> I".')
    if not arrow or not (source.strip() or target.strip()):
        remedy = advice.for_key(key) or "A state's whole rate of change goes under [derivatives]."
        raise InputError(f'a flow is named "S -> I", or "-> S" from outside, or "I ->" to outside. {remedy}')
    return source.strip() or None, target.strip() or None


def check_name(name: str) -> None:
    """A name that expressions can use."""
    keep_time()
    if name in RESERVED:
        raise InputError(f"'{name}' is {RESERVED[name]} in expressions. Choose another name.")
    try:
        usable = bool(_PLAIN_NAME.fullmatch(name)) or expression(name, (name,)) == Name(name)
    except InputError:
        usable = False
    if not usable:
        remedy = advice.for_key(name) or "Use letters, digits and _, and start with a letter."
        if "->" in name:
            remedy = "A flow goes under [flows]."
        raise InputError(f"{name!r} cannot be a name. {remedy}")


def dependency_order(section: str, uses: Mapping[str, list[str]]) -> list[str]:
    """The keys of `uses`, each after those it uses and otherwise as written."""
    graph = {name: [other for other in used if other in uses] for name, used in uses.items()}
    depths: dict[str, int] = {}
    try:
        for name in TopologicalSorter(graph).static_order():
            depths[name] = 1 + max((depths[other] for other in graph[name]), default=0)
            if depths[name] > limits.CHAIN:
                with at(f"{section}.{name}"):
                    raise InputError(f"it ends a chain of more than {limits.CHAIN} definitions. Shorten it.")
    except CycleError as error:
        cycle = error.args[1][::-1]
        shown = " -> ".join(cycle if len(cycle) < 12 else [*cycle[:10], "...", cycle[-1]])
        raise InputError(
            f"{section}.{cycle[0]}: it is defined by itself ({shown}). Give one of these a value of its own."
        ) from None
    order: dict[str, None] = {}

    def place(name: str) -> None:
        if name not in order:
            for other in graph[name]:
                place(other)
            order[name] = None

    for name in graph:
        place(name)
    return list(order)
