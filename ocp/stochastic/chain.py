"""A flow model read as a Markov chain: each flow moves one person at a time, at its rate."""

import math
from itertools import compress
from numbers import Real

import casadi as ca
import numpy as np

from ocp.errors import InputError
from ocp.model.model import Model
from ocp.model.symbolic.functions import Array, column, evaluate, pick, rows_using

MOST_PEOPLE = 1e15  # floating point counts exactly up to 9e15
_LEAST_COUNTED = 1.5  # compartments that add up to less may be fractions of a population


class Chain:
    """Its state is the model's, with compartments counted in people: `counts = states * units`."""

    def __init__(self, model: Model, population: float | None, chosen: Array) -> None:
        self.model, self.chosen = model, chosen
        definition = model.definition
        self.source, self.names = definition.source, list(definition.states)
        _check_flows(model)
        start = model.start(chosen)
        self.unit = _people_per_unit(model, start, population)
        self.units = np.where(model.compartments, self.unit, 1.0)
        self.start = start * self.units
        self.start[model.compartments] = _whole(self.start[model.compartments])
        self.people = int(self.start[model.compartments].sum())  # fractions may leave a compartment out
        self.population = max(self.people, round(self.unit)) if in_fractions(model) else self.people
        self.rounded_away = [self.names[index] for index in np.flatnonzero((start > 0) & (self.start == 0))]

        self.flow_names = [flow.arrow for flow in definition.flows]
        names, flows = np.array(self.names), definition.flows
        self.changes = np.array([1.0 * (names == flow.target) - (names == flow.source) for flow in flows])
        self.counts = ca.SX.sym("counts", len(self.names))
        self.time, self.controls = model.symbols.time, model.symbols.controls
        equations = model.equations
        self.rates = self.unit * self.in_people(equations.flow_rates(*model.symbols.instant))
        self.derivatives = self.in_people(equations.derivatives) * ca.DM(self.units)
        self.integrands = self.in_people(equations.integrands)

        self.ending = ending(model)
        self.ending_names = list(compress(equations.end_names, self.ending))

    def parameters(self) -> dict[str, float]:
        """The value of every constant parameter."""
        equations = self.model.equations
        values = evaluate(equations.initial, self.chosen, self.model.fixed)[1]
        return dict(zip(equations.parameter_names, values.tolist(), strict=True))

    def in_people(self, expression: ca.SX) -> ca.SX:
        """A model's expression in terms of `counts`, with every parameter's value put in."""
        symbols = self.model.symbols
        old = column([symbols.states, symbols.chosen, symbols.fixed])
        new = column([self.counts / ca.DM(self.units), *self.chosen, *self.model.fixed])
        return ca.substitute(expression, old, new)

    def shortfall(self, controls: Array) -> ca.SX:
        """At most zero once the run is over. An equality is met on crossing it from the starting side."""
        if not self.ending_names:
            return ca.SX(1)
        left, right = (self.in_people(pick(side, self.ending)) for side in self.model.equations.end_sides)
        first = ca.Function("first", [self.time, self.counts, self.controls], [left - right])
        sides = np.sign(first(0, self.start, controls).full().ravel())
        relations = [self.model.definition.constraints[name].relation for name in self.ending_names]
        signs = [
            {"<=": 1, ">=": -1, "==": side}[relation] for relation, side in zip(relations, sides, strict=True)
        ]
        # The slack absorbs the rounding in a count divided by the population.
        return ca.mmax(ca.DM(signs) * (left - right) - 1e-12 * ca.fabs(right))


def ending(model: Model) -> Array:
    """Which of the constraints on numbers end a run: with a free end time, those on the final state."""
    equations = model.equations
    gaps = equations.end_sides.left - equations.end_sides.right
    return ~rows_using(gaps, equations.integrals, equations.peaks) & equations.free_end


def in_fractions(model: Model) -> bool:
    start = model.typical_start[model.compartments]
    return bool(start.sum() < _LEAST_COUNTED and (start % 1).any())


def _check_flows(model: Model) -> None:
    definition = model.definition
    if not definition.flows:
        raise InputError(
            f"{definition.source}: flows: there are none. A stochastic model moves whole people along flows: "
            'write the equations as [flows], such as "S -> I" = "beta * S * I".'
        )
    for name, is_compartment in zip(definition.states, model.compartments, strict=True):
        if is_compartment and name in definition.derivatives:
            raise InputError(
                f"{definition.source}: derivatives.{name}: {name} also has flows, so it holds whole people "
                f'and cannot change smoothly. Write this term as a flow: "-> {name}" or "{name} ->".'
            )


def _people_per_unit(model: Model, start: Array, population: float | None) -> float:
    source, total = model.definition.source, float(start[model.compartments].sum())
    for name, value, is_compartment in zip(model.definition.states, start, model.compartments, strict=True):
        if is_compartment and value < 0:
            raise InputError(f"{source}: states.{name}: starts at {value:g}. Expected zero or more people.")
    if population is None:
        if in_fractions(model):
            raise InputError(
                f"{source}: the compartments add up to {total:g}, so they are fractions, and chance acts on "
                "whole people. Say how many there are: --population N, or population=N in Python."
            )
        if total > MOST_PEOPLE:
            raise InputError(f"{source}: the compartments hold {total:g} people. Expected at most 1e15.")
        return 1.0
    if isinstance(population, bool) or not isinstance(population, Real) or not 1 <= population <= MOST_PEOPLE:
        raise InputError(f"population: found {population!r}. Expected a number of people from 1 to 1e15.")
    return float(population) / (total if total >= _LEAST_COUNTED else 1)


def _whole(people: Array) -> Array:
    """Rounded so that the total stays: the largest remainders get one more."""
    whole = np.floor(people)
    spare = math.floor(people.sum() + 0.5) - int(whole.sum())
    whole[np.argsort(whole - people, kind="stable")[:spare]] += 1
    return whole
