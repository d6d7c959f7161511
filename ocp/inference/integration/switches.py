"""The jumps that the unknowns move. A derivative cannot see that, unless the steps know where they are."""

from typing import NamedTuple

import casadi as ca

from ocp.model.equations import Equations
from ocp.model.symbolic.functions import column, function, uses
from ocp.model.translate import Translator

_JUMPING = {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_FLOOR, ca.OP_CEIL}


class Threshold(NamedTuple):
    """A jump whose time shows only during a run. Its expressions may use the modes of earlier ones."""

    mode: ca.SX  # the symbol that stands for its value, which a step holds constant
    value: ca.SX
    signal: ca.SX  # it jumps where this passes zero or, if `whole`, any whole number
    whole: bool


class SwitchTranslator(Translator):
    """A jump or a kink whose time has a formula in the unknowns is an event, and becomes the edge of a step.
    Any other jump that they move is a threshold."""

    def __init__(self, equations: Equations) -> None:
        self.events: list[ca.SX] = []
        self.thresholds: list[Threshold] = []
        super().__init__(equations.definition, equations.symbols)

    @property
    def modes(self) -> ca.SX:
        return column(each.mode for each in self.thresholds)

    def _noted(self, gap: ca.SX) -> bool:
        """Whether the gap is zero at a time that has a formula in the unknowns."""
        time, symbols = self.symbols.time, self.symbols
        follows = ca.depends_on(gap, column([symbols.states, symbols.controls, self.modes]))
        if follows or not uses(gap, symbols.chosen).any():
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
        exact = super().compare(left, relation, right)
        if relation in ("==", "!=") or self._noted(left - right):
            return exact
        return self._held(exact, left - right, whole=False)

    def floor(self, value: ca.SX) -> ca.SX:
        return self._held(super().floor(value), value, whole=True)

    def _held(self, value: ca.SX, signal: ca.SX, whole: bool) -> ca.SX:
        symbols = self.symbols
        timed = uses(signal, column([symbols.time, symbols.controls])).any()
        moved = timed and uses(signal, symbols.chosen).any()
        if not (moved or uses(signal, column([symbols.states, self.modes])).any()):
            return value
        self.thresholds.append(Threshold(ca.SX.sym("mode"), value, signal, whole))
        return self.thresholds[-1].mode

    def modes_at_an_instant(self) -> ca.Function:
        """(t, x, u, z, p) -> every threshold's value."""
        values: list[ca.SX] = []
        for count, each in enumerate(self.thresholds):
            earlier = column(other.mode for other in self.thresholds[:count])
            values.append(ca.substitute(each.value, earlier, column(values)))
        return function("modes", self.symbols.instant, [column(values)])
