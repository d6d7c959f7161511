"""The exact equations of a problem, as CasADi functions of symbolic parameters."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import casadi as ca

from ocp.model.ranges.bounds import ControlLimit, control_limits
from ocp.model.ranges.timeline import Timeline
from ocp.model.symbolic.functions import column, columns_of, function, uses
from ocp.model.translate import SlidingTranslator, Symbols, Translator, fixed_values
from ocp.problem.definition import Bounds, Definition
from ocp.problem.language.dependencies import Expressions
from ocp.runtime.caches import cached


def _structure(definition: Definition) -> str:
    fixed = fixed_values(definition)
    controls = {name: None if name in fixed else node for name, node in definition.controls.items()}
    bare = replace(definition, title="", source="", numbers={}, controls={}, zeros=())
    return repr((bare, list(fixed), controls))


@cached(16, key=_structure)
def equations_of(definition: Definition) -> "Equations":
    """Definitions that differ only in their numbers share one build."""
    return Equations(definition)


class Sides(NamedTuple):
    """Of some constraints, one entry each."""

    left: ca.SX
    right: ca.SX


class Equations:
    """With x the states, u the optimised controls, z the chosen and p the fixed parameters:

    initial(z, p)                            -> states, parameters (every constant one)
    rates(t, x, u, z, p)                     -> derivatives, integrands
    columns(t, x, u, z, p)                   -> controls (prescribed ones too), outputs
    watched(t, x, u, z, p)                   -> left, right (the path constraints' sides), peaked (the
                                                argument of each peak)
    totals(T, x, u, z, p, integrals, peaks)  -> costs, outputs, left, right (the other constraints' sides),
                                                strategies (whether each one's condition holds)
    bounds(p)                                -> lower, upper, each of [u, z, T]
    bound_slopes(p, lower, upper)            -> the gradient in p of the bounds, with these weights
    """

    def __init__(self, definition: Definition) -> None:
        self.definition = definition  # only its structure counts: its numbers may be another problem's
        self.symbols = symbols = Symbols(definition)
        translate = Translator(definition, symbols)
        constraints = definition.constraints
        self.path_names = [name for name in constraints if constraints[name].path]
        self.end_names = [name for name in constraints if not constraints[name].path]
        self.parameter_names = [*definition.numbers, *definition.chosen, *definition.derived]
        self.free_end = isinstance(definition.end, Bounds)

        def sides(names: list[str]) -> Sides:
            lefts = column(translate(constraints[name].left) for name in names)
            return Sides(lefts, column(translate(constraints[name].right) for name in names))

        self.path_sides, self.end_sides = sides(self.path_names), sides(self.end_names)
        self.derivatives = translate.rates()
        self.costs = column(map(translate, definition.costs.values()))
        holds = column(
            1 if entry.when is None else translate(entry.when) for entry in definition.strategies.values()
        )
        self.integral_nodes, self.peak_nodes = list(translate.integrals), list(translate.peaks)
        self.integrals, self.integrands = columns_of(translate.integrals.values())
        self.peaks, peaked = columns_of(translate.peaks.values())

        def named(names: list[str] | dict[str, object]) -> ca.SX:
            return column(translate.known[name] for name in names)

        constants, instant = [symbols.chosen, symbols.fixed], symbols.instant
        start = column(map(translate, definition.states.values()))
        self.initial = function(
            "initial", constants, {"states": start, "parameters": named(self.parameter_names)}
        )
        self.rates = function(
            "rates", instant, {"derivatives": self.derivatives, "integrands": self.integrands}
        )
        columns = {"controls": named([*definition.controls]), "outputs": named([*definition.outputs])}
        self.columns = function("columns", instant, columns)
        self.watched = function("watched", instant, {**self.path_sides._asdict(), "peaked": peaked})
        totals = {"costs": self.costs, "outputs": named([*definition.totals])}
        totals |= {**self.end_sides._asdict(), "strategies": holds}
        self.totals = function("totals", [*instant, self.integrals, self.peaks], totals)
        bounds = _bounds(definition, translate)
        self.bounds = function("bounds", [symbols.fixed], bounds)
        weights = [ca.SX.sym(side, values.numel()) for side, values in bounds.items()]
        weighted = ca.dot(column(weights), column(bounds.values()))
        self.bound_slopes = function(
            "slopes", [symbols.fixed, *weights], [ca.gradient(weighted, symbols.fixed)]
        )

        everything = column([self.derivatives, self.integrands, *self.path_sides, peaked, *columns.values()])
        self.timed = bool(uses(everything, symbols.time)[0])
        self.translate = translate

    @cached_property
    def expressions(self) -> Expressions:
        return Expressions(self.definition)

    @cached_property
    def control_limits(self) -> list[ControlLimit]:
        return control_limits(self.expressions) if self.path_names else []

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.expressions)

    @cached_property
    def flow_rates(self) -> ca.Function:
        """(t, x, u, z, p) -> the rate of each flow."""
        rates = column(self.translate(flow.rate) for flow in self.definition.flows)
        return function("flows", self.symbols.instant, [rates])

    @cached_property
    def sliding_rates(self) -> ca.Function | None:
        """As `rates`, for a run that rides on a threshold; None if there is no threshold in the states."""
        translate = SlidingTranslator(self.definition, self.symbols)
        results = [translate.rates(), column(map(translate, self.integral_nodes))]
        return function("rates", self.symbols.instant, results) if translate.has_thresholds else None


def _bounds(definition: Definition, translate: Translator) -> dict[str, ca.SX]:
    end = definition.end if isinstance(definition.end, Bounds) else Bounds(definition.end, definition.end)
    controls = [entry for entry in definition.controls.values() if isinstance(entry, Bounds)]
    boxes = [*controls, *definition.chosen.values(), end]
    lower = column(-ca.inf if box.lower is None else translate(box.lower) for box in boxes)
    upper = column(ca.inf if box.upper is None else translate(box.upper) for box in boxes)
    return {"lower": lower, "upper": upper}
