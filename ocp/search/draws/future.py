"""The problem that is left after some time, with its own time counted from then.

Each draw starts from its own present state, with what its integrals have gathered and its peaks have reached.
These are numbers, so the problems of successive decisions share their equations.
"""

from dataclasses import replace

import numpy as np

from ocp.model.symbolic.functions import Array
from ocp.problem.definition import Bounds, Call, Definition, Name, Node, Strategy
from ocp.search.draws.draws import Draws, call, rewritten
from ocp.search.draws.outcomes import Outcomes
from ocp.simulation.limits import ALLOWED_VIOLATION
from ocp.simulation.policy import Policy

_TODAY = "(today)"
_ALIKE = 1e-7  # sums that differ by less than this share, such as a budget's, are the same in all draws


def future(draws: Draws, past: Policy, present: Outcomes) -> Draws:
    """`present` is what the past policy did in these draws. Optimised parameters stay as they were."""
    model, today = draws.model, past.end
    definition, equations = model.definition, model.equations
    spent = {node: f"(spent) {index}" for index, node in enumerate(equations.integral_nodes)}
    reached = {node: f"(reached) {index}" for index, node in enumerate(equations.peak_nodes)}
    starts = {name: f"(now) {name}" for name in definition.states}
    # A compartment that has been emptied is below zero by the integrator's error.
    states = np.where(model.compartments, present.states.clip(0), present.states)
    columns = draws.columns | dict(zip(starts.values(), states.T, strict=True))
    sums = dict(
        zip([*spent.values(), *reached.values()], np.c_[present.integrals, present.peaks].T, strict=True)
    )
    numbers = {name: float(values.mean()) for name, values in (columns | sums).items()} | definition.numbers
    numbers |= {_TODAY: today} | dict(zip(definition.chosen, past.chosen.tolist(), strict=True))
    columns |= {name: each for name, each in sums.items() if np.ptp(each) > _ALIKE * np.abs(each).max()}

    def with_past(node: Node) -> Node:
        if isinstance(node, Call) and node.function == "integral":
            return call("+", spent[node.arguments[0]], node)
        if isinstance(node, Call) and node.function == "peak":
            return call("max", reached[node.arguments[0]], node)
        return node

    def later(node: Node) -> Node:
        return call("+", node, _TODAY) if node == Name("t") else node

    def remaining(end: Node | None) -> Node | None:
        return end and call("-", end, _TODAY)

    timed = ("signals", "controls", "flows", "derivatives", "outputs", "totals", "costs", "constraints")
    parts = rewritten({key: getattr(definition, key) for key in timed}, with_past)
    # While a limit on a peak is still kept, only the peak to come can break it. That spares a kink.
    for (name, entry), worst in zip(
        definition.constraints.items(), present.violations.max(axis=0), strict=True
    ):
        left, right = (_written_out(definition, side) for side in (entry.left, entry.right))
        low, high = (right, left) if entry.relation == ">=" else (left, right)
        is_peak = isinstance(low, Call) and low.function == "peak" and entry.relation != "=="
        if is_peak and worst <= ALLOWED_VIOLATION:
            parts["constraints"][name] = replace(
                entry, left=low, relation="<=", right=rewritten(high, with_past)
            )
    end = definition.end
    left_over = replace(
        definition,
        **rewritten(parts, later),
        numbers=numbers,
        chosen={},
        series={
            name: replace(each, times=tuple(time - today for time in each.times))
            for name, each in definition.series.items()
        },
        states={name: Name(number) for name, number in starts.items()},
        end=Bounds(remaining(end.lower), remaining(end.upper))
        if isinstance(end, Bounds)
        else call("-", end, _TODAY),
        strategies={
            name: Strategy(
                rewritten(rewritten(each.when, with_past), later),
                rewritten(
                    {key: node for key, node in each.guess.items() if key in definition.controls}, later
                ),
                each.end and call("max", call("-", each.end, _TODAY), call("/", each.end, 10)),
            )
            for name, each in definition.strategies.items()
        },
    )
    return Draws(left_over, columns)


def _written_out(definition: Definition, node: Node) -> Node:
    while isinstance(node, Name) and node.name in definition.totals:
        node = definition.totals[node.name]
    return node


def between(policy: Policy, begin: float, end: float) -> Policy:
    """That part of a policy, with its time counted from `begin`."""
    noise = 1e-9 * end
    inside = (policy.times > begin + noise) & (policy.times < end - noise)
    first, last = policy.at(np.array([begin + noise])), policy.at(np.array([end - noise]), "left")
    controls = np.vstack([first, policy.controls[inside], last])
    return Policy(np.r_[begin, policy.times[inside], end] - begin, controls, policy.chosen)


def followed_by(past: Policy | None, then: Policy) -> Policy:
    if past is None:
        return then
    times: Array = np.r_[past.times, past.end + then.times]
    return Policy(times, np.vstack([past.controls, then.controls]), past.chosen)
