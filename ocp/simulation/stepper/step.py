"""All of the integrator's logic, as expressions without branches, so that many runs can share them."""

from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.model.symbolic.functions import column, function
from ocp.simulation.stepper.schemes import Rates, Step
from ocp.simulation.stepper.system import Point, System, modes_from
from ocp.simulation.stepper.tuning import STEPPER

Scheme = Callable[[Rates, ca.SX, ca.SX, ca.SX], Step]


class Fault(IntEnum):
    """Why a run was given up."""

    NONE = 0
    STIFF = 1
    SLIDING = 2
    LOST = 3  # it is no number, grows without bound, or needs too many steps


class Carry(NamedTuple):
    """What a run takes from one step to the next. The loop looks only at the first."""

    busy: ca.SX  # whether it has more to do in this interval
    fault: ca.SX
    time: ca.SX
    length: ca.SX  # of the next step
    tries: ca.SX
    strained: ca.SX  # the steps that stability has held back
    switches: ca.SX  # those in the latest burst
    last_switch: ca.SX
    modes: ca.SX
    states: ca.SX
    tops: ca.SX


class Row(NamedTuple):
    """An interval between two stops."""

    slot: ca.SX  # where the loop puts the reading at its start
    is_read: ca.SX
    begin: ca.SX
    end: ca.SX
    inputs: ca.SX  # at its start
    slopes: ca.SX


class Program(NamedTuple):
    """Functions of (carry, constants, row) that give the next carry. The constants end with the tolerance and
    the horizon."""

    begin: ca.Function
    enter: ca.Function  # an interval; it also gives a reading
    attempt: ca.Function  # one step


def program_of(system: System, scheme: Scheme) -> Program:
    writer = _Writer(system)
    inputs = [
        column(writer.carry),
        column([system.point.constants, writer.tolerance, writer.horizon]),
        column(writer.row),
    ]
    entered, reading = writer.entered()
    outputs = [[column(writer.begun())], [column(entered), reading], [column(writer.attempted(scheme))]]
    # Every stage repeats what depends on the constants alone.
    return Program(
        *(function(name, inputs, ca.cse(each)) for name, each in zip(Program._fields, outputs, strict=True))
    )


class _Writer:
    def __init__(self, system: System) -> None:
        self.system, point, scalar = system, system.point, ca.SX.sym
        self.carry = Carry(*map(scalar, Carry._fields[:-3]), point.modes, point.states, system.tops)  # type: ignore[call-arg]
        self.row = Row(*map(scalar, Row._fields[:-2]), point.inputs, point.slopes)  # type: ignore[call-arg]
        self.tolerance, self.horizon = scalar("tolerance"), scalar("horizon")

    def _point(self, time: ca.SX, states: ca.SX) -> Point:
        """With the modes held."""
        row = self.row
        margin = STEPPER.inside * (row.end - row.begin) + STEPPER.crossing * row.end
        inside = ca.fmax(
            ca.fmin(time, row.end - margin), ca.fmin(row.begin + margin, (row.begin + row.end) / 2)
        )
        inputs = row.inputs + row.slopes * (time - row.begin)
        return self.system.point._replace(time=time, inside=inside, states=states, inputs=inputs)

    def begun(self) -> Carry:
        nothing = Carry(*(ca.SX.zeros(each.numel()) for each in self.carry))
        length = STEPPER.first_step * self.horizon
        return nothing._replace(length=length, states=self.system.start, tops=nothing.tops - ca.inf)

    def entered(self) -> tuple[Carry, ca.SX]:
        """The inputs may jump at a stop, so the modes are found anew."""
        system, carry, row = self.system, self.carry, self.row
        point = self._point(row.begin, carry.states)
        point = point._replace(modes=system.at(modes_from(system.thresholds), point))
        read = function("read", [*system.point, system.tops], [system.reading, system.after_reading])
        reading, after = read(*point, carry.tops)
        kept = ca.if_else(row.is_read, after, column([carry.states, carry.tops]))
        states, tops = ca.vertsplit(kept, [0, carry.states.numel(), kept.numel()])
        return carry._replace(
            busy=ca.logic_and(carry.fault == 0, row.end > row.begin),
            time=row.begin,
            tries=carry.tries - 2,
            modes=point.modes,
            states=states,
            tops=tops,
        ), reading

    def attempted(self, scheme: Scheme) -> Carry:
        """A step is taken if it is accurate and, should it cross a threshold, ends just beyond that."""
        system, carry = self.system, self.carry
        left = self.row.end - carry.time
        length, arrives = ca.fmin(carry.length, left), carry.length >= left
        step = scheme(lambda *at: system.rates_at(*self._point(*at)), carry.time, length, carry.states)
        end = self._point(ca.if_else(arrives, self.row.end, carry.time + length), carry.states + step.change)
        count = system.floors.numel()
        weights = 1 / (ca.fmax(ca.fabs(carry.states), ca.fabs(end.states))[:count] + system.floors)

        def norm(change: ca.SX) -> ca.SX:
            return ca.norm_2(change[:count] * weights)

        error = norm(step.error) / self.tolerance + ca.if_else(norm(step.change) < ca.inf, 0, ca.inf)
        # The fourth root serves both orders, and needs no call of a library.
        growth = ca.fmin(
            ca.fmax(STEPPER.safety / ca.sqrt(ca.sqrt(error)), STEPPER.growth[0]), STEPPER.growth[1]
        )
        # A step that was cut short by a stop says little about the next one.
        wanted = ca.fmax(length * growth, ca.if_else(ca.logic_and(arrives, error < 0.1), carry.length, 0))
        crossed, too_far, overshoot = self._crossing(end, length)
        too_far = ca.logic_and(too_far, error <= 1)
        taken = carry._replace(time=end.time, states=end.states, tops=self._tops(step, length, end))
        if step.stability:
            is_strained = norm(step.stability[0]) > STEPPER.stability * norm(step.stability[1])
            taken = taken._replace(strained=carry.strained + is_strained)
        taken = self._switched(taken, end, crossed)
        after = _either(ca.logic_and(error <= 1, ca.logic_not(too_far)), taken, carry)
        after = after._replace(length=ca.if_else(too_far, length - overshoot, wanted), tries=carry.tries + 1)
        fault = self._fault(after)
        return _either(
            carry.busy, after._replace(fault=fault, busy=ca.logic_and(after.busy, fault == 0)), carry
        )

    def _crossing(self, end: Point, length: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        """Whether a step crosses a threshold, whether it ends too far beyond, and by how much to cut it."""
        system, thresholds = self.system, self.system.thresholds
        if not thresholds:
            return ca.SX(0), ca.SX(0), ca.SX(0)
        signals = column(each.signal for each in thresholds)
        parts = [(each.value for each in thresholds), (each.size for each in thresholds)]
        table = system.at(ca.horzcat(signals, system.pace_of(signals), *map(column, parts)), end)
        last, pace, values, sizes = ca.horzsplit(table)
        rise = last - system.at(signals, self._point(self.carry.time, self.carry.states))
        whole = ca.DM([float(each.whole) for each in thresholds])
        beyond = last - whole * (end.modes + (values > end.modes))
        # Newton's step from the end if the crossing is near that, and else the secant.
        secant, newton = length * beyond / rise, beyond / pace
        is_near = ca.logic_and(secant < length / 2, ca.logic_and(newton >= 0, newton < length / 2))
        past = ca.if_else(is_near, newton, ca.if_else(secant >= 0, ca.fmin(secant, length), length))
        unclear = STEPPER.crossing * self.horizon + ca.if_else(
            rise != 0, STEPPER.rounding * sizes * length / ca.fabs(rise), 0
        )
        crossed = values != end.modes
        return (
            ca.mmax(crossed),
            ca.mmax(ca.logic_and(crossed, past > unclear)),
            ca.mmax(ca.if_else(crossed, past - unclear / 2, 0)),
        )

    def _switched(self, taken: Carry, end: Point, crossed: ca.SX) -> Carry:
        """Past the first threshold that was crossed. Any that it drags along switch too; others that were
        crossed at the same time get steps of their own, as each moves with the unknowns in its own way."""
        system, busy = self.system, end.time < self.row.end
        if not system.thresholds:
            return taken._replace(busy=busy)
        new: list[ca.SX] = []
        for count, (each, is_first) in enumerate(zip(system.thresholds, system.firsts, strict=True)):
            value = ca.substitute(
                each.value, column(other.mode for other in system.thresholds[:count]), column(new)
            )
            new.append(ca.if_else(ca.logic_or(is_first, value != each.value), value, each.mode))
        modes = system.at(column(new), end)
        states = system.at(ca.substitute(system.after_switch, system.switched, column(new)), end)
        in_burst = end.time - taken.last_switch < STEPPER.sliding_gap * self.horizon
        switched = taken._replace(
            busy=ca.SX(1),
            switches=ca.if_else(in_burst, taken.switches + 1, 0),
            last_switch=end.time,
            modes=modes,
            states=states,
        )
        return _either(crossed, switched, taken._replace(busy=busy))

    def _tops(self, step: Step, length: ca.SX, end: Point) -> ca.SX:
        """Within each half of a step, what is watched follows a parabola through three samples."""
        system, carry = self.system, self.carry
        if not carry.tops.numel():
            return carry.tops
        points = [
            self._point(carry.time + share * length, carry.states + step.change_at(share))
            for share in np.linspace(0, 1, 5)[:-1].tolist()
        ]
        samples = list(map(partial(system.at, system.watched), [*points, end]))
        within = ca.fmax(_vertex(*samples[:3]), _vertex(*samples[2:]))
        return ca.fmax(carry.tops, column([within, system.at(system.sampled, end)]))

    def _fault(self, carry: Carry) -> ca.SX:
        least, by_the_end = STEPPER.stiff_steps
        faults = {
            Fault.LOST: ca.logic_or(
                carry.tries > STEPPER.most_steps, carry.length < STEPPER.least_step * self.horizon
            ),
            Fault.STIFF: carry.strained > least + by_the_end * carry.time / self.horizon,
            Fault.SLIDING: carry.switches > STEPPER.sliding_switches + len(self.system.thresholds),
        }
        found = ca.SX(Fault.NONE.value)
        for fault, holds in faults.items():
            found = ca.if_else(holds, fault.value, found)
        return found


def _either(condition: ca.SX, one: Carry, other: Carry) -> Carry:
    return Carry(
        *(
            ca.if_else(condition, *pair) if pair[0] is not pair[1] else pair[0]
            for pair in zip(one, other, strict=True)
        )
    )


def _vertex(first: ca.SX, middle: ca.SX, last: ca.SX) -> ca.SX:
    """The highest point between the outer two of three evenly spaced values, on their parabola."""
    slope, bend = (last - first) / 2, 2 * middle - first - last
    return ca.if_else(ca.fabs(slope) < bend, middle + slope**2 / (2 * bend), ca.fmax(first, last))
