"""Pontryagin's necessary conditions, in the user's names.

A costate is d objective / d state, as in a solution's trajectory. So the optimal controls minimise the
Hamiltonian of an objective that is minimised, and maximise it under [maximize]. Path constraints are adjoined
directly (Hartl, Sethi and Vickson 1995), and a peak is a constant that its argument may not pass.
"""

from collections import defaultdict
from dataclasses import dataclass
from enum import StrEnum

import sympy as sp

from ocp.analysis.symbolic import Algebra, Condition, Expr, Extreme, Least, Most, Size, Step, Total, Where
from ocp.problem.definition import Bounds, Definition
from ocp.problem.language.arithmetic import fixed_values

_TIME = sp.Symbol("t")
_NOT_SMOOTH = (Where, Extreme, Condition, Step, Size)


class Law(StrEnum):
    """How the conditions give a control."""

    FORMULA = "formula"  # H is a parabola in it, curved the right way
    CANDIDATE = "candidate"  # dH/du has one root, which must be compared with the bounds
    SWITCHING = "switching"  # H is linear in it
    IMPLICIT = "implicit"  # dH/du = 0 has no short solution


@dataclass(frozen=True)
class Control:
    law: Law
    slope: Expr  # dH/du
    formula: Expr | None
    lower: Expr | None
    upper: Expr | None


@dataclass(frozen=True)
class Multiplier:
    """It is 0 or more, and 0 wherever `excess` is below 0; that of an equality has either sign."""

    excess: Expr
    path: bool
    equality: bool = False
    total: Expr | None = None  # for a peak, the multiplier's integral over time


@dataclass(frozen=True)
class Conditions:
    maximize: bool
    costate_names: dict[str, Expr]  # by state
    hamiltonian: list[Expr]  # its terms
    costates: dict[str, Expr]  # by state: the costate's rate of change
    transversality: dict[str, Expr]  # by state: the costate's final value
    controls: dict[str, Control]
    multipliers: dict[Expr, Multiplier]
    end_time: Expr | None  # the final value of H, if the end time is free
    parameters: dict[str, Expr]  # d objective / d each optimised parameter
    definitions: dict[Expr, Expr]  # of the names that the others use
    jumps: bool  # whether a rate or a cost switches with the states


def conditions_of(definition: Definition) -> Conditions:
    return _Derivation(definition).conditions()


class _Derivation:
    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        named = {name: node for name, node in definition.named.items() if name not in definition.totals}
        self.algebra = Algebra(named, definition.totals)
        self.taken = {*named, *definition.numbers, *definition.chosen, *definition.series, *definition.totals}
        self.taken |= {*definition.states, *definition.controls}
        self.costates = {name: self._new(f"costate_{name}") for name in definition.states}
        self.multipliers: dict[Expr, Multiplier] = {}
        self.sign = int(definition.sign)
        # The objective with the constraints on totals adjoined, as a function of the totals.
        self.mayer = sp.Add(*map(self.algebra, definition.costs.values()), *self._adjoined(path=False))
        self.terms = [*self._running_terms(), *self._dynamics(), *self._adjoined(path=True), *self._peaks()]
        self._using = defaultdict(list)
        for term in self.terms:
            for symbol in self.algebra.symbols_in(term):
                self._using[symbol].append(term)

    def _new(self, name: str) -> Expr:
        while name in self.taken:
            name = name.replace("_", "__", 1)
        self.taken.add(name)
        return sp.Symbol(name)

    def _multiplier(self, prefix: str, name: str, multiplier: Multiplier) -> Expr:
        """Its term. A constraint's name may be any text, and the multiplier's must be a name."""
        words = "".join(each if each.isalnum() else " " for each in name).split()
        symbol = self._new("_".join([prefix, *words]))
        self.multipliers[symbol] = multiplier
        return self.sign * symbol * multiplier.excess

    def _adjoined(self, path: bool) -> list[Expr]:
        terms = []
        for name, constraint in self.definition.constraints.items():
            if constraint.path == path:
                excess = self.algebra(constraint.left) - self.algebra(constraint.right)
                excess = -excess if constraint.relation == ">=" else excess
                multiplier = Multiplier(excess, path, constraint.relation == "==")
                terms.append(self._multiplier("eta" if path else "nu", name, multiplier))
        return terms

    def _totals(self, function: str) -> list[Total]:
        used = self.mayer.free_symbols
        return [
            total for total in self.algebra.totals.values() if total.function == function and total in used
        ]

    def _running_terms(self) -> list[Expr]:
        return [self.mayer.diff(total) * total.argument for total in self._totals("integral")]

    def _dynamics(self) -> list[Expr]:
        """A flow moves people from one costate's price to another's."""
        price: dict[str | None, Expr] = {None: sp.S.Zero}
        price.update(self.costates.items())
        terms = [
            self.algebra(flow.rate) * (price[flow.target] - price[flow.source])
            for flow in self.definition.flows
        ]
        return terms + [
            self.algebra(node) * price[name] for name, node in self.definition.derivatives.items()
        ]

    def _peaks(self) -> list[Expr]:
        terms = []
        for rank, total in enumerate(self._totals("peak"), 1):
            multiplier = Multiplier(total.argument - total, True, total=self.sign * self.mayer.diff(total))
            terms.append(self._multiplier("eta", f"peak {rank}", multiplier))
        return terms

    def _slope(self, symbol: Expr, sign: int = 1) -> Expr:
        """Of the Hamiltonian, term by term, so that each flow keeps its difference of costates."""
        return sp.Add(*(_gathered(sign * self.algebra.slope(term, symbol)) for term in self._using[symbol]))

    def _final_slope(self, symbol: Expr) -> Expr:
        """Of the objective, in a value at the end."""
        finals = self._totals("final")
        return sp.Add(*(self.mayer.diff(each) * self.algebra.slope(each.argument, symbol) for each in finals))

    def _control(self, name: str, bounds: Bounds) -> Control:
        control = sp.Symbol(name)
        lower, upper = (None if end is None else self.algebra(end) for end in (bounds.lower, bounds.upper))
        slope = self.algebra.exposing(self._slope(control), control)
        if not slope.has(control):
            return Control(Law.SWITCHING, slope, None, lower, upper)
        if any(part.has(control) for part in slope.atoms(*_NOT_SMOOTH)):
            return Control(Law.IMPLICIT, slope, None, lower, upper)
        curvature = sp.factor_terms(slope.diff(control))
        if curvature != 0 and not curvature.has(control):
            rest = sp.Add.make_args(slope.xreplace({control: 0}))
            root, law = sp.Add(*(_gathered(-term) for term in rest)) / curvature, Law.CANDIDATE
            if self._is_positive(self.sign * curvature):
                root, law = root if lower is None else Most(lower, root), Law.FORMULA
                root = root if upper is None else Least(upper, root)
            return Control(law, slope, root, lower, upper)
        only = _only_root(slope, control)
        return Control(Law.IMPLICIT if only is None else Law.CANDIDATE, slope, only, lower, upper)

    def _is_positive(self, expression: Expr) -> bool:
        """For these parameters, at any time, and wherever the compartments are not empty."""
        signs = {sp.Symbol(name): sp.Float(value) for name, value in fixed_values(self.definition).items()}
        for name in self.definition.states:
            signs[sp.Symbol(name)] = (
                sp.Dummy(positive=True) if name in self.definition.compartments else sp.Dummy()
            )
        signs[_TIME] = sp.Dummy(nonnegative=True)
        for symbol, meaning in self.algebra.named.items():
            if symbol not in signs and symbol in self.algebra.symbols_in(expression):
                signs[symbol] = meaning.xreplace(signs)
        return bool(expression.xreplace(signs).is_positive)

    def _parameter(self, name: str) -> Expr:
        """Through the objective, the equations and the initial state."""
        symbol, total = sp.Symbol(name), self.algebra.total
        terms = [self.algebra.slope(self.mayer, symbol), total("final", self._final_slope(symbol))]
        terms.append(total("integral", self._slope(symbol)))
        for state, node in self.definition.states.items():
            terms.append(
                total("initial", self.costates[state]) * self.algebra.slope(self.algebra(node), symbol)
            )
        return sp.Add(*terms)

    def conditions(self) -> Conditions:
        definition, algebra = self.definition, self.algebra
        states = {name: sp.Symbol(name) for name in definition.states}
        parts = [*self.terms, *(total.argument for total in self._totals("final")), self.mayer]
        used = set().union(*map(algebra.symbols_in, parts))
        # A constant that depends on nothing optimised is a parameter like any other.
        decided = set(map(sp.Symbol, definition.chosen))
        definitions = {
            symbol: meaning
            for symbol, meaning in algebra.named.items()
            if symbol in used
            and (symbol.name not in definition.derived or decided & algebra.symbols_in(meaning))
        }
        switches = [
            each for part in [*self.terms, *definitions.values()] for each in part.atoms(Condition, Step)
        ]
        return Conditions(
            maximize=definition.maximize,
            costate_names=self.costates,
            hamiltonian=[_gathered(term) for term in self.terms if term != 0],
            costates={name: self._slope(symbol, -1) for name, symbol in states.items()},
            transversality={name: self._final_slope(symbol) for name, symbol in states.items()},
            controls={
                name: self._control(name, bounds)
                for name, bounds in definition.controls.items()
                if isinstance(bounds, Bounds)
            },
            multipliers=self.multipliers,
            end_time=-self._final_slope(_TIME) if isinstance(definition.end, Bounds) else None,
            parameters={name: self._parameter(name) for name in definition.chosen},
            definitions=definitions,
            jumps=any(not algebra.symbols_in(each).isdisjoint(states.values()) for each in switches),
        )


def _gathered(term: Expr) -> Expr:
    """With a difference that multiplies several terms taken out, and turned round to absorb a minus sign."""
    if term.is_Add:
        shared = set.intersection(*(set(sp.Mul.make_args(each)) for each in term.args))
        common = sp.Mul(*(factor for factor in shared if factor.is_Add))
        return term if common == 1 else common * sp.Add(*(each / common for each in term.args))
    if term.is_Mul and term.could_extract_minus_sign():
        for factor in sorted(term.args, key=lambda factor: "costate_" not in str(factor.free_symbols)):
            if factor.is_Add and any(each.could_extract_minus_sign() for each in factor.args):
                others = (each for each in (-term).args if each != factor)
                return sp.Mul(*others, -factor) if (-term).is_Mul else term
    return term


def _only_root(slope: Expr, control: Expr) -> Expr | None:
    """Where the control is in one place only, as in k (1 / b - 1 / u), undo what is done to it."""
    if slope.count(control) != 1:
        return None
    side, value = slope, sp.S.Zero
    while side != control:
        if side.is_Add or side.is_Mul:
            rest, inner = side.as_independent(control, as_Add=side.is_Add)
            negated = (_gathered(-each) for each in sp.Add.make_args(rest))
            value = sp.Add(value, *negated) if side.is_Add else value / rest
        elif side.is_Pow and side.exp == -1:
            inner, value = side.base, 1 / value
        elif isinstance(side, sp.log):
            inner, value = side.args[0], sp.exp(value)
        else:  # a power or an exponential may have no real root, or two
            return None
        side = inner
    return None if value.has(sp.zoo, sp.nan) else value
