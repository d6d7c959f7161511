"""A problem on either side of today: with its past written in, and with only its future left."""

from collections.abc import Container, Mapping
from dataclasses import replace

from ocp.problem.definition import Bounds, Call, Definition, Name, Node, Number, Strategy
from ocp.transforms.nodes import call, rewritten

_TODAY = "(today)"
_DYNAMICS = ("flows", "derivatives", "outputs", "totals", "costs", "constraints")


def with_past(definition: Definition, past: Mapping[str, Node], today: float) -> Definition:
    """Before today, these expressions stand in for the optimised controls that they name. They may use
    parameters, so each draw has a past of its own."""
    if not past:
        return definition

    def then_or_now(node: Node) -> Node:
        if isinstance(node, Name) and node.name in past:
            return call("where", call("<", "t", _TODAY), past[node.name], node)
        return node

    parts = rewritten({key: getattr(definition, key) for key in _DYNAMICS}, then_or_now)
    # A bound that varies in time is a constraint on the bare control, and must stay one.
    for name, entry in definition.constraints.items():
        if any(isinstance(side, Name) and side.name in past for side in (entry.left, entry.right)):
            parts["constraints"][name] = entry
    return replace(definition, **parts, numbers=definition.numbers | {_TODAY: today})


def future(
    definition: Definition,
    today: float,
    so_far: Mapping[Node, str],
    kept: Container[str],
    ranges: Mapping[str, tuple[float, float]],
) -> Definition:
    """The problem that is left, with its own time counted from today.

    `so_far` names a number for each state, `integral` and `peak`: its value today. So the problems of
    successive decisions share their equations. `kept` has the constraints that the past has not broken, and
    `ranges` what each optimised parameter may still be.
    """

    def continued(node: Node) -> Node:
        if isinstance(node, Call) and node.function in ("integral", "peak") and node in so_far:
            return call("+" if node.function == "integral" else "max", so_far[node], node)
        return node

    def later(node: Node) -> Node:
        return call("+", node, _TODAY) if node == Name("t") else node

    parts = {key: getattr(definition, key) for key in ("signals", "controls", *_DYNAMICS)}
    parts = rewritten(parts, continued)
    # While a limit on a peak is still kept, only the peak to come can break it. That spares a kink.
    for name, entry in definition.constraints.items():
        left, right = (_written_out(definition, side) for side in (entry.left, entry.right))
        low, high = (right, left) if entry.relation == ">=" else (left, right)
        if name in kept and isinstance(low, Call) and low.function == "peak" and entry.relation != "==":
            limit = rewritten(high, continued)
            parts["constraints"][name] = replace(entry, left=low, relation="<=", right=limit)
    numbers, chosen = definition.numbers | {_TODAY: today}, {}
    for name, (least, most) in ranges.items():
        if least == most:
            numbers[name] = least
        else:
            chosen[name] = Bounds(Number(least), Number(most))

    def guesses(strategy: Strategy) -> dict[str, Node]:
        return {key: node for key, node in strategy.guess.items() if key in (*definition.controls, *chosen)}

    def remaining(end: Node | None) -> Node | None:
        return end and call("-", end, _TODAY)

    end = definition.end
    return replace(
        definition,
        **rewritten(parts, later),
        numbers=numbers,
        chosen=chosen,
        series={
            name: replace(each, times=tuple(time - today for time in each.times))
            for name, each in definition.series.items()
        },
        states={name: Name(so_far[Name(name)]) for name in definition.states},
        end=Bounds(remaining(end.lower), remaining(end.upper))
        if isinstance(end, Bounds)
        else call("-", end, _TODAY),
        strategies={
            name: Strategy(
                rewritten(rewritten(each.when, continued), later),
                rewritten(guesses(each), later),
                each.end and call("max", call("-", each.end, _TODAY), call("/", each.end, 10)),
            )
            for name, each in definition.strategies.items()
        },
    )


def _written_out(definition: Definition, node: Node) -> Node:
    while isinstance(node, Name) and node.name in definition.totals:
        node = definition.totals[node.name]
    return node
