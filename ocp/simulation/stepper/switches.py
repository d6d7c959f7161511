"""A model's expressions, with its jumps in the forms that the stepper takes."""

from collections.abc import Iterable

import casadi as ca

from ocp.model.equations import Equations
from ocp.model.symbolic.functions import column, uses
from ocp.model.translate import SlidingTranslator, Translator
from ocp.problem.definition import Series
from ocp.simulation.stepper.system import Point, Threshold, modes_from, needed


class SwitchTranslator(Translator):
    """A jump at a time that all runs share falls on a stop. Any other is a threshold, and so is a kink in
    time that the `varied` parameters move, since it may bound a pulse. Each series is an input."""

    def __init__(self, equations: Equations, varied: ca.SX) -> None:
        self._varied, self._inside = varied, ca.SX.sym("inside")
        self._thresholds: list[Threshold] = []
        self._inputs: list[ca.SX] = [equations.symbols.controls]
        self.series: list[Series] = []  # the inputs after the controls
        super().__init__(equations.definition, equations.symbols)

    def thresholds_of(self, expressions: Iterable[ca.SX]) -> list[Threshold]:
        return needed(self._thresholds, column(expressions))

    def point(self, states: ca.SX, thresholds: list[Threshold], constants: ca.SX) -> Point:
        inputs, modes = column(self._inputs), column(each.mode for each in thresholds)
        slopes = ca.SX.sym("slopes", inputs.numel())
        return Point(self.symbols.time, self._inside, states, modes, inputs, slopes, constants)

    def exactly(self, expression: ca.SX) -> ca.SX:
        """With no modes left in it."""
        thresholds = self.thresholds_of([expression])
        return ca.substitute(expression, column(each.mode for each in thresholds), modes_from(thresholds))

    def maximum(self, left: ca.SX, right: ca.SX) -> ca.SX:
        gap = left - right
        if uses(gap, self.symbols.states).any() or not self._is_moved(gap):
            return super().maximum(left, right)
        return ca.if_else(self.compare(left, ">", right), left, right)

    def compare(self, left: ca.SX, relation: str, right: ca.SX) -> ca.SX:
        exact = Translator.compare(self, left, relation, right)
        if relation in ("==", "!="):
            return exact
        return self._held(exact, left - right, ca.fabs(left) + ca.fabs(right), whole=False)

    def floor(self, value: ca.SX) -> ca.SX:
        return self._held(super().floor(value), value, ca.fabs(value), whole=True)

    def _series(self, series: Series) -> ca.SX:
        self.series.append(series)
        self._inputs.append(ca.SX.sym("series"))
        return self._inputs[-1]

    def _is_moved(self, signal: ca.SX) -> bool:
        """Whether it changes in time, and not alike in all runs."""
        timed = column([self.symbols.time, self._inside, *self._inputs])
        own = column([self._varied, *(each.mode for each in self._thresholds)])
        return bool(uses(signal, timed).any() and uses(signal, own).any())

    def _held(self, value: ca.SX, signal: ca.SX, size: ca.SX, whole: bool) -> ca.SX:
        if self._is_moved(signal) or uses(signal, column([self.symbols.states, *self._inputs])).any():
            self._thresholds.append(Threshold(ca.SX.sym("mode"), value, signal, size, whole))
            return self._thresholds[-1].mode
        return ca.substitute(value, self.symbols.time, self._inside)


class SpreadTranslator(SwitchTranslator, SlidingTranslator):
    """For runs that slide along a threshold in the states."""

    def compare(self, left: ca.SX, relation: str, right: ca.SX) -> ca.SX:
        if uses(left - right, self.symbols.states).any():
            return SlidingTranslator.compare(self, left, relation, right)
        return super().compare(left, relation, right)
