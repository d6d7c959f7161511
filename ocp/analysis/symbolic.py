"""Expression trees as SymPy expressions, and their derivatives through named outputs."""

import operator
from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp

from ocp.problem.definition import Name, Node, Number
from ocp.problem.language.expression import COMPARISONS, TOTALS

Expr = Any  # SymPy has no type annotations to speak of


class Condition(sp.Function):
    """1 or 0, as in a problem file. SymPy's own relations cannot be multiplied."""

    word = ""
    is_real = True

    def _eval_derivative(self, _: Expr) -> Expr:
        return sp.S.Zero


CONDITIONS = {
    word: type(f"Condition{position}", (Condition,), {"word": word})
    for position, word in enumerate((*COMPARISONS, "and", "or", "not"))
}


class Where(sp.Function):
    """Unlike Piecewise, it is never rearranged, which keeps it quick and as the user wrote it."""

    is_real = True

    @classmethod
    def eval(cls, _: Expr, yes: Expr, no: Expr) -> Expr:
        return yes if yes == no else None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        condition, yes, no = self.args
        return Where(condition, yes.diff(symbol), no.diff(symbol))


class Extreme(sp.Function):
    word, relation = "", ""
    is_real = True

    def _eval_derivative(self, symbol: Expr) -> Expr:
        first, *rest = self.args
        other = type(self)(*rest) if len(rest) > 1 else rest[0]
        return Where(CONDITIONS[self.relation](first, other), first.diff(symbol), other.diff(symbol))


class Least(Extreme):
    word, relation = "min", "<="


class Most(Extreme):
    word, relation = "max", ">="


class Step(sp.Function):
    """Constant between its jumps."""

    word = ""
    is_real = True

    def _eval_derivative(self, _: Expr) -> Expr:
        return sp.S.Zero


_STEPS = {word: type(word.title(), (Step,), {"word": word}) for word in ("floor", "ceil", "sign")}


class Size(sp.Function):
    is_real = True

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return _STEPS["sign"](self.args[0]) * self.args[0].diff(symbol)


class Total(sp.Symbol):
    """`integral(x)`, `peak(x)` or `final(x)`: one number, which does not move with x at any one time."""

    function: str
    argument: Expr


_FUNCTIONS: dict[str, Callable[..., Expr]] = {
    "+": sp.Add,
    "*": sp.Mul,
    "-": operator.sub,
    "/": operator.truediv,
    "^": sp.Pow,
    "neg": operator.neg,
    "min": Least,
    "max": Most,
    "abs": Size,
    "where": Where,
    "lambertw": sp.LambertW,
    "log10": lambda value: sp.log(value) / sp.log(10),
    "mod": lambda value, by: value - by * _STEPS["floor"](value / by),
    **{name: getattr(sp, name) for name in ("exp", "log", "sqrt", "sinh", "cosh", "tanh")},
    **{name: getattr(sp, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "atan2")},
    **_STEPS,
    **CONDITIONS,
}


def number(value: float) -> Expr:
    return sp.Integer(int(value)) if value == int(value) and abs(value) < 1e15 else sp.Float(value, 17)


def applied(function: str, *arguments: Expr) -> Expr:
    return _FUNCTIONS[function](*arguments)


class Algebra:
    """`named` expressions stay names in what it returns, and `slope` applies the chain rule through them.
    `inlined` ones are written out. Both are in dependency order."""

    def __init__(self, named: Mapping[str, Node], inlined: Mapping[str, Node]) -> None:
        self._inlined = inlined
        self.totals: dict[str, Total] = {}
        self.named = {sp.Symbol(name): self(node) for name, node in named.items()}
        self._behind: dict[Expr, set[Expr]] = {}
        for symbol, meaning in self.named.items():
            self._behind[symbol] = self.symbols_in(meaning)
        self._slopes: dict[tuple[Expr, Expr], Expr] = {}

    def __call__(self, node: Node) -> Expr:
        if isinstance(node, Number):
            return number(node.value)
        if isinstance(node, Name):
            return self(self._inlined[node.name]) if node.name in self._inlined else sp.Symbol(node.name)
        arguments = [self(argument) for argument in node.arguments]
        if node.function not in TOTALS:
            return applied(node.function, *arguments)
        return self.total(node.function, arguments[0])

    def total(self, function: str, argument: Expr) -> Expr:
        if argument == 0:
            return argument
        # SymPy caches symbols by name, and the name says all that the attributes do.
        total = Total(f"{function}({sp.srepr(argument)})")
        total.function, total.argument = function, argument
        return self.totals.setdefault(total.name, total)

    def symbols_in(self, expression: Expr) -> set[Expr]:
        """Those behind its names too."""
        direct = expression.free_symbols
        return direct.union(*(self._behind[symbol] for symbol in direct if symbol in self._behind))

    def slope(self, expression: Expr, symbol: Expr) -> Expr:
        direct = expression.free_symbols
        terms = [expression.diff(symbol)] if symbol in direct else []
        for name in direct:
            if symbol in self._behind.get(name, ()):
                if (name, symbol) not in self._slopes:
                    self._slopes[name, symbol] = self.slope(self.named[name], symbol)
                terms.append(expression.diff(name) * self._slopes[name, symbol])
        return sp.Add(*terms)

    def exposing(self, expression: Expr, symbol: Expr) -> Expr:
        """With every name that depends on the symbol written out."""
        hiding = [name for name in expression.free_symbols if symbol in self._behind.get(name, ())]
        return expression.xreplace({name: self.exposing(self.named[name], symbol) for name in hiding})
