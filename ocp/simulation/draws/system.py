"""A model's equations as the stepper takes them, when some of their numbers are drawn."""

import casadi as ca

from ocp.model.equations import Equations
from ocp.model.symbolic.functions import column, columns_of, pick, uses
from ocp.problem.definition import Series
from ocp.runtime.caches import cached
from ocp.simulation.draws.outcomes import SO_FAR, shown
from ocp.simulation.stepper.stepper import Stepper
from ocp.simulation.stepper.switches import SpreadTranslator, SwitchTranslator
from ocp.simulation.stepper.system import System


class DrawnSystem:
    """Its states are the model's and then the integrals; its constants are their floors, z and p.

    The tops are each path constraint's excess since the last reading, the peaks, and how far each state has
    been below and above zero. A reading has the first of these, and then the variables that are `shown`.
    """

    series: list[Series]

    def __init__(self, equations: Equations, drawn: tuple[int, ...]) -> None:
        self._equations, self._drawn = equations, pick(equations.symbols.fixed, list(drawn))
        self.stepper = Stepper(self._system)
        exact = self.stepper.system(False)
        point = exact.point
        signals = column(
            each.signal for each in exact.thresholds if not uses(each.signal, point.states).any()
        )
        # A signal that is not linear in time may pass its threshold and return unseen.
        self.has_curved_switches = bool(
            uses(exact.pace_of(signals), column([point.time, point.inputs])).any()
        )

    def _system(self, spread: bool) -> System:
        equations = self._equations
        definition, symbols = equations.definition, equations.symbols
        translate = (SpreadTranslator if spread else SwitchTranslator)(equations, self._drawn)
        gaps = []
        for entry in (definition.constraints[name] for name in equations.path_names):
            gap = translate(entry.left) - translate(entry.right)
            gaps.append({"==": ca.fabs(gap), "<=": gap, ">=": -gap}[entry.relation])
        known = translate.known | {SO_FAR: sum(map(translate, definition.costs.values()), ca.SX(0))}
        integrals, integrands = columns_of(map(translate.integral, equations.integral_nodes))
        peaks, peaked = columns_of(map(translate.peak, equations.peak_nodes))
        states, rates = column([symbols.states, integrals]), column([translate.rates(), integrands])
        floors, watched = ca.SX.sym("floors", states.numel()), column([*gaps, peaked])
        excesses, extremes = ca.SX.sym("excess", len(gaps)), ca.SX.sym("extremes", 2 * symbols.states.numel())
        variables = ca.substitute(
            column(known[name] for name in shown(definition)), peaks, ca.fmax(peaks, peaked)
        )
        thresholds, self.series = translate.thresholds_of([rates, watched]), translate.series
        return System(
            point=translate.point(states, thresholds, column([floors, symbols.chosen, symbols.fixed])),
            start=column([*map(translate, definition.states.values()), ca.SX.zeros(integrals.numel())]),
            rates=rates,
            floors=floors,
            thresholds=thresholds,
            switched=ca.SX.sym("switched", len(thresholds)),
            after_switch=states,
            watched=watched,
            sampled=column([-symbols.states, symbols.states]),
            tops=column([excesses, peaks, extremes]),
            reading=column([excesses, translate.exactly(variables)]),
            after_reading=column([states, *[-ca.inf] * len(gaps), peaks, extremes]),
        )


@cached(8)
def drawn_system(equations: Equations, drawn: tuple[int, ...]) -> DrawnSystem:
    return DrawnSystem(equations, drawn)
