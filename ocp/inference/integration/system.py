"""An observed model as the stepper takes it."""

import casadi as ca

from ocp.inference.integration.observed import READING, SPREAD
from ocp.inference.tuning import INTEGRATION
from ocp.model.equations import Equations
from ocp.model.symbolic.functions import column, columns_of
from ocp.problem.definition import Series
from ocp.runtime.caches import cached
from ocp.simulation.stepper.stepper import Stepper
from ocp.simulation.stepper.switches import SpreadTranslator, SwitchTranslator
from ocp.simulation.stepper.system import System, with_tangent


class ObservedSystem:
    """A reading has two channels for each observation: first all the values, or the counts since the last
    reading, and then all the spreads. The constants are the unknowns, and the fixed numbers."""

    series: list[Series]

    def __init__(self, equations: Equations) -> None:
        self._equations, definition, unknowns = equations, equations.definition, equations.symbols.chosen
        names = [name.removesuffix(SPREAD) for name in definition.outputs if name.endswith(SPREAD)]
        self.channels = [name + part for part in (READING, SPREAD) for name in names]
        # The integral behind each channel that is a count.
        self.counted = {
            channel: equations.integral_nodes.index(node.arguments[0])  # type: ignore[union-attr]
            for channel, name in enumerate(self.channels)
            if (node := definition.totals.get(name))
        }
        self.stepper = Stepper(self._system)
        self.tangents = Stepper(lambda spread: with_tangent(self.stepper.system(spread), unknowns))
        self.stepper.system(False)

    def _system(self, spread: bool) -> System:
        equations = self._equations
        definition, symbols = equations.definition, equations.symbols
        translate = (SpreadTranslator if spread else SwitchTranslator)(equations, symbols.chosen)
        counts, integrands = columns_of(map(translate.integral, equations.integral_nodes))
        states, rates = column([symbols.states, counts]), column([translate.rates(), integrands])
        start, nothing = column(map(translate, definition.states.values())), ca.SX.zeros(counts.numel())
        smallest = ca.mmin(ca.if_else(start != 0, ca.fabs(start), ca.inf))
        floor = INTEGRATION.least_size * ca.if_else(smallest < ca.inf, smallest, 1)
        thresholds, self.series = translate.thresholds_of([rates]), translate.series
        return System(
            point=translate.point(states, thresholds, column([symbols.chosen, symbols.fixed])),
            start=column([start, nothing]),
            rates=rates,
            floors=ca.repmat(floor, states.numel()),
            thresholds=thresholds,
            switched=ca.SX.sym("switched", len(thresholds)),
            after_switch=states,
            watched=column([]),
            sampled=column([]),
            tops=column([]),
            reading=translate.exactly(column(translate.known[name] for name in self.channels)),
            # A difference of totals would lose a small count's digits.
            after_reading=column([symbols.states, nothing]),
        )


@cached(8)
def observed_system(equations: Equations) -> ObservedSystem:
    return ObservedSystem(equations)
