"""A formula for R0, where there is a short one. It is kept only if it gives the number."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import sympy as sp

from ocp.analysis.r0.reproduction import TRACE, Reproduction
from ocp.analysis.r0.transmission import Transmission
from ocp.analysis.symbolic import Expr, applied, number
from ocp.model.model import Model
from ocp.problem.definition import Call, Name, Node, Number
from ocp.problem.language.arithmetic import evaluate, fixed_values
from ocp.problem.language.dependencies import JUMPS

_MOST_INFECTED = 8
_MOST_STATES = 30
_MOST_STEADY = 4  # states whose steady values are solved for
_MOST_OPERATIONS = 60  # in a formula that counts as short
_MOST_FACTORED = 40  # operations; factoring takes exponential time


def formula_of(model: Model, found: Transmission, result: Reproduction) -> Expr | None:
    """A state's name in it stands for that state's disease-free value."""
    definition = model.definition
    if len(found.infected) > _MOST_INFECTED or len(definition.states) > _MOST_STATES or not result.value:
        return None
    near = _NearDiseaseFree(model, found, result)
    infected = [sp.Symbol(name) for name in found.infected]
    gains = [
        sum((near(flow.rate) for flow in found.infections if flow.target == name), sp.S.Zero)
        for name in found.infected
    ]
    new = sp.Matrix(gains).jacobian(infected)
    moves = sp.Matrix([gain - near.rate(name) for gain, name in zip(gains, found.infected, strict=True)])
    moves = moves.jacobian(infected)
    rest = near.disease_free()
    F, V = (matrix.xreplace(rest).applyfunc(_tidy) for matrix in (new, moves))
    if F.has(sp.nan, sp.zoo) or V.has(sp.nan, sp.zoo):
        return None
    # Only the compartments that new infections enter have a part in the eigenvalues.
    entered = [row for row in range(F.rows) if any(F.row(row))]
    small = F.extract(entered, list(range(F.cols))) * V.LUsolve(sp.eye(V.rows)[:, entered])
    values = {sp.Symbol(name): value for name, value in near.values.items()}
    for candidate in _radii(small):
        with suppress(TypeError):  # it is not a real number
            if math.isclose(float(candidate.xreplace(values)), result.value, rel_tol=1e-8):
                short = candidate.free_symbols and sp.count_ops(candidate) <= _MOST_OPERATIONS
                return candidate if short else None
    return None


def _tidy(expression: Expr) -> Expr:
    """The shortest of a few equal forms."""
    # Shares that add up, as 0.1 + 0.9, leave a factor of 1.0.
    whole = {each: sp.Integer(each) for each in expression.atoms(sp.Float) if float(each).is_integer()}
    expression = expression.xreplace(whole)
    forms = [expression, sp.factor_terms(expression)]
    if sp.count_ops(expression) <= _MOST_FACTORED:
        forms.append(sp.expand(expression))
        forms += [] if expression.has(sp.Float) else [sp.factor(expression)]
    return min(forms, key=sp.count_ops)


def _radii(matrix: Expr) -> Iterator[Expr]:
    """The spectral radius, were the matrix triangular, of rank one, cyclic or of two rows."""
    pattern = np.array(matrix.applyfunc(lambda entry: int(entry != 0)), dtype=bool)
    if matrix.rows > 1 and (matrix.is_lower or matrix.is_upper):
        entries = [_tidy(entry) for entry in matrix.diagonal() if entry != 0]
        yield sp.Max(*entries, evaluate=False) if len(entries) > 1 else entries[0]
    if pattern.diagonal().any():
        yield _tidy(matrix.trace())
    elif (pattern.sum(axis=1) == 1).all():
        yield sp.Pow(_tidy(sp.Mul(*filter(None, matrix))), sp.Rational(1, matrix.rows), evaluate=False)
    if matrix.rows == 2:
        a, b, c, d = map(_tidy, matrix)
        yield (a + d + sp.sqrt((a - d) ** 2 + 4 * b * c)) / 2


class _NearDiseaseFree:
    """Translates with outputs written out, and each kink or switch on the side that holds there at t = 0."""

    def __init__(self, model: Model, found: Transmission, result: Reproduction) -> None:
        self._definition = definition = model.definition
        self._free = result.free
        self.values = fixed_values(definition) | dict(
            zip(definition.states, result.free.states.tolist(), strict=True)
        )
        self.values |= dict.fromkeys(found.infected, TRACE * model.population) | {"t": 0.0}
        self.values |= {name: series.at_start for name, series in definition.series.items()}
        for name, node in definition.named.items():
            if name not in definition.totals:
                self.values[name] = evaluate(node, self.values)
        self._known: dict[str, Expr] = {"t": sp.S.Zero}
        self._known |= {
            name: number(self.values[name]) for name in definition.controls if self.values[name] in (0, 1)
        }
        for name, node in (definition.signals | definition.outputs).items():
            self._known[name] = self(node)

    def __call__(self, node: Node) -> Expr:
        if isinstance(node, Number):
            return number(node.value)
        if isinstance(node, Name):
            return self._known.get(node.name, sp.Symbol(node.name))
        function, arguments = node.function, node.arguments
        if function in ("min", "max"):
            return self(
                {"min": min, "max": max}[function](arguments, key=lambda each: evaluate(each, self.values))
            )
        if function == "where":
            return self(arguments[1 if evaluate(arguments[0], self.values) else 2])
        if function == "abs":
            return self(arguments[0] if evaluate(arguments[0], self.values) >= 0 else Call("neg", arguments))
        if function in (*JUMPS, "and", "or", "not"):
            value = evaluate(node, self.values)
            return number(value) if math.isfinite(value) else sp.nan
        return applied(function, *map(self, arguments))

    def rate(self, state: str) -> Expr:
        flows = self._definition.flows
        terms = [self(flow.rate) for flow in flows if flow.target == state]
        terms += [-self(flow.rate) for flow in flows if flow.source == state]
        return sp.Add(*terms, self(self._definition.derivatives.get(state, Number(0.0))))

    def disease_free(self) -> dict[Expr, Expr]:
        """The states' values in terms of the parameters, where those are short. The others stay names."""
        names, free = list(self._definition.states), self._free
        rest = {
            sp.Symbol(name): sp.S.Zero for name, value in zip(names, free.states, strict=True) if not value
        }
        starts = [self(node) for node in self._definition.states.values()]
        for row, name in enumerate(names):
            if row not in free.steady and free.states[row] and set(free.returns[row]) <= {0, 1}:
                value = _tidy(sp.Add(*(starts[each] for each in np.flatnonzero(free.returns[row]))))
                if value.is_Symbol or math.isclose(free.states[row], 1, rel_tol=1e-12):
                    rest[sp.Symbol(name)] = value if value.is_Symbol else sp.S.One
        unknown = [sp.Symbol(names[row]) for row in free.steady if free.states[row]]
        if 0 < len(unknown) <= _MOST_STEADY:
            rates = sp.Matrix([self.rate(symbol.name) for symbol in unknown]).xreplace(rest)
            slopes = rates.jacobian(unknown)
            if not slopes.has(*unknown) and slopes.det(method="berkowitz").expand() != 0:
                solved = slopes.LUsolve(-rates.xreplace(dict.fromkeys(unknown, sp.S.Zero)))
                rest |= dict(zip(unknown, map(_tidy, solved), strict=True))
        return rest
