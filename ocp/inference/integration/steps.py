"""Runge-Kutta steps of a model, compiled once, with their exact derivatives in the unknowns."""

from functools import cache, lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.inference.integration.observed import READING, SPREAD
from ocp.inference.integration.switches import SwitchTranslator
from ocp.inference.tuning import INTEGRATION
from ocp.model.equations import Equations
from ocp.model.symbolic.functions import column, function, pick, uses
from ocp.runtime.caches import cached
from ocp.simulation.runge_kutta import dormand_prince, rodas


class _Step(NamedTuple):
    """One step as expressions of the states, the unknowns and these symbols."""

    row: ca.SX  # its start and length come first
    least: ca.SX
    after: ca.SX  # the states at its end
    channels: ca.SX
    error: ca.SX


class Steps:
    """A step has two channels for each observation: first all the readings, which are the value at its start
    or the count over it, and then all the spreads at its start."""

    def __init__(self, equations: Equations) -> None:
        definition, self._symbols = equations.definition, equations.symbols
        symbols, translate = self._symbols, SwitchTranslator(equations)
        names = [name.removesuffix(SPREAD) for name in definition.outputs if name.endswith(SPREAD)]
        self.channels = [name + part for part in (READING, SPREAD) for name in names]
        self.counted = {
            channel: equations.integral_nodes.index(node.arguments[0])  # type: ignore[union-attr]
            for channel, name in enumerate(self.channels)
            if (node := definition.totals.get(name))
        }
        rates = column([translate.rates(), *map(translate, equations.integral_nodes)])
        values = column(0 if name in definition.totals else translate.known[name] for name in self.channels)
        self._start = column(map(translate, definition.states.values()))
        held, thresholds = [*symbols.instant, translate.modes], translate.thresholds
        self._rates, self._values = function("rates", held, [rates]), function("values", held, [values])
        signals = column(each.signal for each in thresholds)
        self._signals = function("signals", held, [column(each.value for each in thresholds), signals])
        self._modes, self._whole = translate.modes_at_an_instant(), [each.whole for each in thresholds]
        times = column({str(time): time for time in translate.events}.values())
        self.has_events = bool(times.numel())
        # Those that move the states.
        self._moving = uses(column([rates, self._start, times, signals]), symbols.chosen)
        slopes = ca.jacobian(times, pick(symbols.chosen, self._moving)).T
        self.events = function("events", [symbols.chosen, symbols.fixed], {"times": times, "slopes": slopes})
        self._begin, self._block = cache(self._compile_begin), cache(self._compile_block)
        self._nominal = cache(self._write_step)
        self.run = lru_cache(maxsize=64)(self._compile_run)

    def _compile_run(self, count: int, stiff: bool, derivatives: bool) -> ca.Function:
        """(unknowns, fixed, a row for each of `count` steps) -> each step's channels, and its error.

        A row has the step's start and length, then the controls at t = 0 and their slopes. With
        `derivatives`, each channel is followed by its own, and a row by those of its start and length.
        The steps come in whole blocks.
        """
        block = self._block(stiff, derivatives)
        chosen, fixed = (ca.MX.sym("p", each.numel()) for each in (self._symbols.chosen, self._symbols.fixed))
        rows = ca.MX.sym("rows", block.size1_in(1), count)
        start, constants = self._begin(derivatives)(chosen, fixed)
        blocks = block.mapaccum(count // INTEGRATION.block)
        _, channels, errors = blocks(start, rows, ca.repmat(constants, 1, count))
        return ca.Function("run", [chosen, fixed, rows], [channels, errors])

    def _compile_begin(self, derivatives: bool) -> ca.Function:
        """(unknowns, fixed) -> what the first step starts from, and the constants of every step."""
        symbols, start, sizes = self._symbols, self._start, ca.fabs(self._start)
        smallest = ca.mmin(ca.if_else(sizes > 0, sizes, ca.inf))
        least = INTEGRATION.least_size * ca.if_else(smallest < ca.inf, smallest, 1)
        if derivatives:
            start = column([start, ca.vec(ca.jacobian(start, pick(symbols.chosen, self._moving)))])
        constants = [symbols.chosen, symbols.fixed]
        return function("begin", constants, [start, column([*constants, least])])

    def _compile_block(self, stiff: bool, derivatives: bool) -> ca.Function:
        return self._compile_step(stiff, derivatives).mapaccum(INTEGRATION.block, {"base": -1})

    def _write_step(self, stiff: bool) -> _Step:
        symbols = self._symbols
        states, chosen, count = symbols.states, symbols.chosen, symbols.states.numel()
        begin, length, least = ca.SX.sym("begin"), ca.SX.sym("length"), ca.SX.sym("least")
        level, slope = (ca.SX.sym(name, symbols.controls.numel()) for name in ("level", "slope"))

        def instant(time: ca.SX, point: ca.SX) -> list[ca.SX]:
            return [time, point[:count], level + slope * time, chosen, symbols.fixed]

        margin = ca.fmin(INTEGRATION.inside * (begin + length), length / 2)
        first, span = begin + margin, length - 2 * margin
        point = column([states, ca.SX.zeros(self._rates.numel_out(0) - count)])
        before = instant(begin, point)
        modes = self._modes(*before)
        scheme = rodas if stiff else dormand_prince
        change, error = scheme(lambda *at: self._rates(*instant(*at), modes), first, span, point)
        sizes = ca.fmax(ca.fabs(point), ca.fabs(point + change)) + least
        errors = [error / sizes]
        if self._whole:
            # Past a threshold, the rest of the step has the other side's rates. The error charged for that
            # makes such a step short, and the derivative of its share is that of the crossing's time.
            inside, after = instant(first + span, point + change), instant(begin + length, point + change)
            jump = span * (self._rates(*inside, self._modes(*after)) - self._rates(*inside, modes))
            # Switching a little late leaves a state that stops at the threshold surely beyond it.
            share = self._share_before_jump(before, after, modes) + INTEGRATION.crossing_error / 2
            change = change + (1 - share) * jump
            # A state may stop at zero, so this error cannot be relative all the way down.
            errors.append(INTEGRATION.crossing_error * jump / (sizes + least / INTEGRATION.least_size))
        channels = self._values(*before, modes)
        for channel, integral in self.counted.items():
            channels[channel] = change[count + integral]
        row = column([begin, length, level, slope])
        return _Step(row, least, states + change[:count], channels, ca.norm_2(column(errors)))

    def _compile_step(self, stiff: bool, derivatives: bool) -> ca.Function:
        symbols = self._symbols
        states, chosen, count = symbols.states, symbols.chosen, symbols.states.numel()
        carried, (row, least, after, channels, error) = states, self._nominal(stiff)
        if derivatives:
            moving = np.flatnonzero(self._moving).tolist()
            sensitivities = ca.SX.sym("sensitivities", count, len(moving))
            shifts = ca.SX.sym("shifts", len(moving), 2 if self.has_events else 0)
            inputs = column([states, row[:2]]) if self.has_events else states
            seeds = ca.SX(inputs.numel(), chosen.numel())
            if moving:
                seeds[:, moving] = ca.vertcat(sensitivities, shifts.T)
            seeds = ca.vertcat(seeds, ca.SX.eye(chosen.numel()))
            slopes = ca.jtimes(column([after, channels]), column([inputs, chosen]), seeds)
            carried, row = column([states, ca.vec(sensitivities)]), column([row, ca.vec(shifts)])
            after = column([after, ca.vec(slopes[:count, moving])]) if moving else after
            channels = ca.vec(ca.horzcat(channels, slopes[count:, :]).T)
        return function(
            "step", [carried, row, column([chosen, symbols.fixed, least])], [after, channels, error]
        )

    def _share_before_jump(self, before: list[ca.SX], after: list[ca.SX], modes: ca.SX) -> ca.SX:
        """Of a step, until the first threshold is crossed. If none is, the jump is zero and this is 2: a tie
        with a crossing at the very end would halve that one's derivative."""
        (_, first), (values, last) = self._signals(*before, modes), self._signals(*after, modes)
        level = ca.DM(np.array(self._whole, float)) * ca.fmax(values, modes)
        return ca.mmin(ca.if_else(values != modes, (level - first) / (last - first), 2))


@cached(8)
def steps_of(equations: Equations) -> Steps:
    return Steps(equations)
