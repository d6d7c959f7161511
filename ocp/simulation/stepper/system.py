"""What the stepper integrates: rates that are smooth between events, and what is read from them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import casadi as ca

from ocp.model.symbolic.functions import column, function, pick, uses


class Threshold(NamedTuple):
    """A jump whose time shows only during a run. Its expressions may use the modes of earlier ones."""

    mode: ca.SX  # the symbol that stands for its value, which a step holds constant
    value: ca.SX
    signal: ca.SX  # it jumps where this passes zero or, if `whole`, any whole number
    size: ca.SX  # of the signal's terms, which bounds its rounding error
    whole: bool


class Point(NamedTuple):
    """The symbols of a system, or values for them."""

    time: ca.SX
    inside: ca.SX  # the time, kept inside the present interval, for the jumps that fall on its ends
    states: ca.SX
    modes: ca.SX
    inputs: ca.SX  # given functions of the time, which are linear over each interval
    slopes: ca.SX  # theirs
    constants: ca.SX  # each run's own


@dataclass(frozen=True, eq=False)
class System:
    """Expressions of a `point`. A run is read at some of its stops, with the modes that hold from then on."""

    point: Point
    start: ca.SX  # of the constants
    rates: ca.SX
    # Of the constants. An error is relative down to this size; states beyond the last have no error control.
    floors: ca.SX
    thresholds: list[Threshold]
    # The states once a threshold is crossed, with `switched` as the symbols of the new modes.
    switched: ca.SX
    after_switch: ca.SX
    # `tops` stands for the largest value so far: of what is `watched` throughout each step, and then of what
    # is `sampled` at its ends.
    watched: ca.SX
    sampled: ca.SX
    tops: ca.SX
    # These may use the tops.
    reading: ca.SX
    after_reading: ca.SX  # the states, then the tops

    def at(self, expression: ca.SX, point: Point) -> ca.SX:
        return (
            function("at", self.point, [expression]).call(list(point))[0]
            if expression.numel()
            else expression
        )

    @cached_property
    def rates_at(self) -> ca.Function:
        return function("rates", self.point, [self.rates])

    def pace_of(self, expression: ca.SX) -> ca.SX:
        """Its derivative in time, along a run."""
        point = self.point
        moving = column([point.time, point.states, point.inputs])
        return derivative(expression, moving, column([1, self.rates, point.slopes]))

    @cached_property
    def firsts(self) -> list[ca.SX]:
        """For each threshold, whether it is the first that has been crossed."""
        found, before = [], ca.SX(0)
        for each in self.thresholds:
            found.append(ca.logic_and(each.value != each.mode, ca.logic_not(before)))
            before = ca.logic_or(before, found[-1])
        return found


def derivative(expression: ca.SX, symbols: ca.SX, direction: ca.SX) -> ca.SX:
    return column([ca.jtimes(expression, symbols, direction)]) if expression.numel() else expression


def modes_from(thresholds: list[Threshold]) -> ca.SX:
    """The thresholds' values, with no modes left in them."""
    values: list[ca.SX] = []
    for count, each in enumerate(thresholds):
        earlier = column(other.mode for other in thresholds[:count])
        values.append(ca.substitute(each.value, earlier, column(values)))
    return column(values)


def needed(thresholds: list[Threshold], expressions: ca.SX) -> list[Threshold]:
    """Those whose modes the expressions use, be it through another."""
    kept: list[Threshold] = []
    for each in reversed(thresholds):
        if uses(expressions, each.mode).any():
            kept.insert(0, each)
            expressions = column([expressions, each.signal])
    return kept


def with_tangent(system: System, unknowns: ca.SX) -> System:
    """The system with its derivative in one direction of the `unknowns`, which are among its constants.

    The direction is appended to the constants, and each reading is followed by its derivative. The steps do
    not depend on the direction, so one run for each unknown gives a consistent Jacobian.
    """
    point, count = system.point, system.point.states.numel()
    tangent, direction = ca.SX.sym("tangent", count), ca.SX.sym("direction", unknowns.numel())

    def shift(expression: ca.SX) -> ca.SX:
        return derivative(expression, column([point.states, unknowns]), column([tangent, direction]))

    # The unknowns move a crossing, and for that while the other side's rates hold.
    delay = ca.SX(0)
    for each, is_first in zip(system.thresholds, system.firsts, strict=True):
        pace = system.pace_of(each.signal)
        delay += ca.if_else(ca.logic_and(is_first, pace != 0), -shift(each.signal) / pace, 0)
    after = system.after_switch
    beyond = system.rates_at(*point._replace(states=after, modes=system.switched))
    states, tops = (pick(system.after_reading, part) for part in (slice(count), slice(count, None)))
    return replace(
        system,
        point=point._replace(
            states=column([point.states, tangent]), constants=column([point.constants, direction])
        ),
        start=column([system.start, shift(system.start)]),
        rates=column([system.rates, shift(system.rates)]),
        after_switch=column([after, shift(after) + (system.pace_of(after) - beyond) * delay]),
        reading=column([system.reading, shift(system.reading)]),
        after_reading=column([states, shift(states), tops]),
    )
