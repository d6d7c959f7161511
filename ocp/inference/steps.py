"""Runge-Kutta steps of a system, compiled once, with their exact derivatives in the unknowns."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import casadi as ca
import numpy as np

from ocp.inference.system import READING, SPREAD
from ocp.inference.tuning import INTEGRATION
from ocp.model.equations import Equations
from ocp.model.functions import column, function, pick, uses
from ocp.model.translate import Translator, blend

Rates = Callable[[ca.SX, ca.SX], ca.SX]  # of the time and the states

# Dormand and Prince (1980), of order 5 with an estimate of order 4. The last row gives the solution.
_NODES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1)
_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERRORS = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
_JUMPING = {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_FLOOR, ca.OP_CEIL}


def _combined(weights: Sequence[float], terms: list[ca.SX]) -> ca.SX:
    return sum(weight * term for weight, term in zip(weights, terms, strict=True) if weight)


def _dormand_prince(rates: Rates, begin: ca.SX, length: ca.SX, states: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The change over one step, and its error."""
    slopes = [rates(begin, states)]
    for node, weights in zip(_NODES, _STAGES, strict=True):
        change = length * _combined(weights, slopes)
        slopes.append(rates(begin + node * length, states + change))
    return change, length * _combined(_ERRORS, slopes)


def _rosenbrock(rates: Rates, begin: ca.SX, length: ca.SX, states: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The same for stiff equations, by Shampine's (1982) A-stable method of order 4."""
    time, point = ca.SX.sym("time"), ca.SX.sym("point", states.numel())
    slope = rates(time, point)
    slope, jacobian, drift = ca.substitute(
        [slope, ca.jacobian(slope, point), ca.jacobian(slope, time)], [time, point], [begin, states]
    )
    matrix = 2 * ca.SX.eye(states.numel()) - length * jacobian

    def stage(slope: ca.SX, share: float, earlier: ca.SX) -> ca.SX:
        return ca.solve(matrix, length * (slope + share * length * drift) + earlier)

    first = stage(slope, 1 / 2, 0)
    second = stage(rates(begin + length, states + 2 * first), -3 / 2, -8 * first)
    slope = rates(begin + 3 / 5 * length, states + 48 / 25 * first + 6 / 25 * second)
    third = stage(slope, 121 / 50, 372 / 25 * first + 12 / 5 * second)
    fourth = stage(slope, 29 / 250, -112 / 125 * first - 54 / 125 * second - 2 / 5 * third)
    stages = [first, second, third, fourth]
    return _combined((19 / 9, 1 / 2, 25 / 108, 125 / 108), stages), _combined(
        (17 / 54, 7 / 36, 0, 125 / 108), stages
    )


class _EventTranslator(Translator):
    """A derivative cannot see a jump move. So a jump at a time that the unknowns give is noted, to become
    the edge of a step, and any other jump that they move is spread over a narrow width."""

    def __init__(self, equations: Equations) -> None:
        self.events: list[ca.SX] = []
        self.has_thresholds = False
        super().__init__(equations.definition, equations.symbols)

    def _noted(self, gap: ca.SX) -> bool:
        """Whether the gap is zero at a time that has a formula in the unknowns."""
        time, symbols = self.symbols.time, self.symbols
        if (
            ca.depends_on(gap, column([symbols.states, symbols.controls]))
            or not uses(gap, symbols.chosen).any()
        ):
            return False
        slope, program = ca.jacobian(gap, time), function("gap", symbols.instant, [gap])
        operations = set(map(program.instruction_id, range(program.n_instructions())))
        if not slope.nnz() or ca.depends_on(slope, time) or operations & _JUMPING:
            return False
        self.events.append(-ca.substitute(gap, time, ca.SX(0)) / slope)
        return True

    def maximum(self, left: ca.SX, right: ca.SX) -> ca.SX:
        self._noted(left - right)
        return super().maximum(left, right)

    def compare(self, left: ca.SX, relation: str, right: ca.SX) -> ca.SX:
        exact, symbols = super().compare(left, relation, right), self.symbols
        gap = left - right if ">" in relation else right - left
        if relation in ("==", "!=") or self._noted(gap):
            return exact
        if uses(gap, symbols.states).any():
            size = ca.fmin(ca.fabs(left), ca.fabs(right))
        elif uses(gap, symbols.chosen).any() and uses(gap, symbols.time).any():
            size = ca.fabs(ca.jacobian(gap, symbols.time) * symbols.time)
        else:
            return exact
        self.has_thresholds = True
        width = INTEGRATION.threshold_width * size
        near = gap / width
        return ca.if_else(ca.fabs(gap) < width, 0.5 + near * (15 - 10 * near**2 + 3 * near**4) / 16, exact)

    def select(self, truth: ca.SX, yes: ca.SX, no: ca.SX) -> ca.SX:
        return blend(truth, yes, no) if self.has_thresholds else super().select(truth, yes, no)

    def floor(self, value: ca.SX) -> ca.SX:
        whole = ca.floor(value)
        if not uses(value, column([self.symbols.states, self.symbols.chosen])).any():
            return whole
        nearest = ca.floor(value + 0.5)
        return nearest - 1 + self.compare(value - nearest + 1, ">=", ca.SX(1))


class Steps:
    """A step has two channels for each observation: first all the readings, which are the value at its start
    or the count over it, and then all the spreads at its start."""

    def __init__(self, equations: Equations) -> None:
        definition, self._symbols = equations.definition, equations.symbols
        symbols, translate = self._symbols, _EventTranslator(equations)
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
        self._rates = function("rates", symbols.instant, [rates])
        self._values = function("values", symbols.instant, [values])
        times = column({str(time): time for time in translate.events}.values())
        self.has_events, self.has_thresholds = bool(times.numel()), translate.has_thresholds
        self._moving = uses(column([rates, self._start, times]), symbols.chosen)  # those that move the states
        slopes = ca.jacobian(times, pick(symbols.chosen, self._moving)).T
        self.events = function("events", [symbols.chosen, symbols.fixed], {"times": times, "slopes": slopes})
        self._step = lru_cache(maxsize=None)(self._compile_step)
        self.run = lru_cache(maxsize=64)(self._compile_run)

    def _compile_run(self, count: int, stiff: bool, derivatives: bool) -> ca.Function:
        """(unknowns, fixed, a row for each of `count` steps) -> each step's channels, and its error.

        A row has the step's start and length, then the controls at t = 0 and their slopes. With
        `derivatives`, each channel is followed by its own, and a row by those of its start and length.
        """
        symbols, step = self._symbols, self._step(stiff, derivatives)
        sizes = ca.fabs(self._start)
        smallest = ca.mmin(ca.if_else(sizes > 0, sizes, ca.inf))
        floor = INTEGRATION.floor * ca.if_else(smallest < ca.inf, smallest, 1)
        start = self._start
        if derivatives:
            start = column([start, ca.vec(ca.jacobian(start, pick(symbols.chosen, self._moving)))])
        begin = function(
            "begin", [symbols.chosen, symbols.fixed], [start, column([symbols.chosen, symbols.fixed, floor])]
        )
        chosen, fixed = (ca.MX.sym("p", each.numel()) for each in (symbols.chosen, symbols.fixed))
        rows = ca.MX.sym("rows", step.numel_in(1), count)
        start, constants = begin(chosen, fixed)
        _, channels, errors = step.mapaccum(count)(start, rows, ca.repmat(constants, 1, count))
        return ca.Function(
            "run", [chosen, fixed, rows], [channels, errors], ["z", "p", "rows"], ["channels", "errors"]
        )

    def _compile_step(self, stiff: bool, derivatives: bool) -> ca.Function:
        symbols = self._symbols
        states, chosen, count = symbols.states, symbols.chosen, symbols.states.numel()
        begin, length, floor = ca.SX.sym("begin"), ca.SX.sym("length"), ca.SX.sym("floor")
        level, slope = (ca.SX.sym(name, symbols.controls.numel()) for name in ("level", "slope"))

        def rates(time: ca.SX, point: ca.SX) -> ca.SX:
            return self._rates(time, point[:count], level + slope * time, chosen, symbols.fixed)

        margin = ca.fmin(INTEGRATION.inside * (begin + length), length / 2)
        point = column([states, ca.SX.zeros(self._rates.numel_out(0) - count)])
        scheme = _rosenbrock if stiff else _dormand_prince
        change, error = scheme(rates, begin + margin, length - 2 * margin, point)
        sizes = ca.fmax(ca.fabs(point), ca.fabs(point + change)) + floor
        error = ca.norm_2(error / sizes)
        channels = self._values(begin, states, level + slope * begin, chosen, symbols.fixed)
        for channel, integral in self.counted.items():
            channels[channel] = change[count + integral]
        carried, after, row = states, states + change[:count], column([begin, length, level, slope])
        if derivatives:
            moving = np.flatnonzero(self._moving).tolist()
            sensitivities = ca.SX.sym("sensitivities", count, len(moving))
            shifts = ca.SX.sym("shifts", len(moving), 2 * self.has_events)
            inputs = column([states, *[begin, length] * self.has_events])
            seeds = ca.SX(inputs.numel(), chosen.numel())
            if moving:
                seeds[:, moving] = ca.vertcat(sensitivities, shifts.T)
            seeds = ca.vertcat(seeds, ca.SX.eye(chosen.numel()))
            slopes = ca.jtimes(column([after, channels]), column([inputs, chosen]), seeds)
            carried, row = column([states, ca.vec(sensitivities)]), column([row, ca.vec(shifts)])
            after = column([after, ca.vec(slopes[:count, moving])]) if moving else after
            channels = ca.vec(ca.horzcat(channels, slopes[count:, :]).T)
        return function(
            "step", [carried, row, column([chosen, symbols.fixed, floor])], [after, channels, error]
        )


@lru_cache(maxsize=8)
def steps_of(equations: Equations) -> Steps:
    return Steps(equations)
