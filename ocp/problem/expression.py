"""Expressions: text in, a tree out. Nothing is ever executed."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple, NoReturn

from ocp.errors import InputError, did_you_mean
from ocp.problem import limits
from ocp.problem.arithmetic import evaluate, is_arithmetic
from ocp.problem.definition import Call, Name, Node, Number
from ocp.tables.cells import INTERVAL

TOTALS = ("final", "integral", "peak")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
RESERVED = {
    "t": "the time",
    "pi": "the number",
    "and": "an operator",
    "or": "an operator",
    "not": "an operator",
}

_UNARY = ("exp", "log", "sqrt", "abs", "sin", "cos", "tan", "tanh", "lambertw", "index", *TOTALS)
# The least and the most arguments. `sum`, `index`, `@` and a lone argument of min or max work on groups.
_ARITY = {
    **dict.fromkeys(_UNARY, (1, 1)),
    "min": (1, math.inf),
    "max": (1, math.inf),
    "sum": (1, 2),
    "where": (3, 3),
}
_TOKEN = re.compile(
    rf"""\s*(?:
        (?P<number>(?:[0-9](?:_?[0-9])*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d][\w\u0300-\u036f]*(?:\[(?:{INTERVAL.replace(" ", "[ ]")}|[^\[\]])*+\])?)
      | (?P<operator>\*\*|<=|>=|==|!=|[-+*/^@<>(),])
      | (?P<other>\S))""",
    re.VERBOSE,
)
_LABEL = re.compile(rf"(\s*{INTERVAL}\s*|[^,]*),")
# What a word processor or a PDF puts in place of an operator.
_TYPESET = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "≤": "<=", "≥": ">=", "²": "^2", "³": "^3"}
)
_ADVICE = {
    "=": "Write == to compare.",
    "&": "Write 'and'.",
    "|": "Write 'or', or abs(x).",
    "%": "Write a percentage as a fraction, such as 0.05.",
    "[": "Brackets follow a name and hold a group, as in S[adults]; use ( ) in arithmetic.",
}
_OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SIGN, _POWER = range(8)
_PRECEDENCE = {
    "or": _OR,
    "and": _AND,
    **dict.fromkeys(COMPARISONS, _COMPARE),
    **dict.fromkeys("+-", _SUM),
    **dict.fromkeys("*/@", _PRODUCT),
    "^": _POWER,
}


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


@lru_cache(maxsize=4096)
def parse(text: str) -> Node:
    """The tree of `text`, with the parts that hold no name worked out."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(
            f"the expression has {len(text):,} characters, and the limit is {limits.EXPRESSION_LENGTH:,}. "
            "Give its parts names under [outputs]."
        )
    parser = _Parser(text.translate(_TYPESET))
    node = parser.expression(_OR, 0)
    parser.expect("")
    check_size(node)
    return node


def check_size(node: Node) -> int:
    """The number of terms in `node`, which must be within the limits of size and depth."""
    level, size = [node], 0
    for _ in range(limits.NESTING + 1):
        size += len(level)
        level = [argument for part in level if isinstance(part, Call) for argument in part.arguments]
        if size + len(level) > limits.TERMS:
            raise InputError(f"written out, this has more than {limits.TERMS:,} terms. Simplify it.")
        if not level:
            return size
    raise InputError(_TOO_DEEP)


_TOO_DEEP = f"the expression nests more than {limits.NESTING} deep. Give its parts names under [outputs]."


def walk(node: Node) -> Iterator[Node]:
    """Every part of `node`, from left to right."""
    stack = [node]
    while stack:
        part = stack.pop()
        yield part
        if isinstance(part, Call):
            stack.extend(reversed(part.arguments))


def names_in(node: Node) -> list[str]:
    return [part.name for part in walk(node) if isinstance(part, Name)]


def split_name(name: str) -> tuple[str, tuple[str, ...]]:
    """`C[young, old]` as `("C", ("young", "old"))`."""
    base, bracket, inside = name.partition("[")
    if not bracket or not inside.endswith("]"):
        return name, ()
    return base.strip(), tuple(label.strip() for label in _LABEL.findall(f"{inside[:-1]},"))


def join_name(base: str, labels: tuple[str, ...]) -> str:
    return f"{base}[{','.join(labels)}]" if labels else base


class _Parser:
    """Precedence climbing over the tokens of one expression."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [
            _Token(kind, "^" if match[kind] == "**" else match[kind], match.start(kind))
            for match in _TOKEN.finditer(text.rstrip())
            if (kind := match.lastgroup)
        ]
        self.tokens.append(_Token("end", "", len(text)))
        self.tokens.reverse()

    def fail(self, token: _Token, complaint: str, advice: str = "") -> NoReturn:
        start = max(0, token.position - 40)
        excerpt = ("..." if start else "") + self.text[start : token.position + 40]
        raise InputError(f"{complaint} at character {token.position + 1} of {excerpt!r}. {advice}".strip())

    def unexpected(self, token: _Token, wanted: str, advice: str = "") -> NoReturn:
        found = repr(token.text) if token.text else "the end"
        self.fail(token, f"expected {wanted} but found {found}", _ADVICE.get(token.text, advice))

    def expect(self, text: str) -> None:
        token = self.tokens.pop()
        if token.text == text:
            return
        advice = ""
        if token.text == "if":
            advice = "Write where(condition, a, b)."
        elif token.kind in ("name", "number") or token.text == "(":
            advice = "A product needs its *."
        elif token.text == ",":
            advice = "The decimal mark is a point."
        self.unexpected(token, f"an operator or {text!r}" if text else "an operator", advice)

    def expression(self, lowest: int, depth: int) -> Node:
        if depth > limits.NESTING:
            raise InputError(_TOO_DEEP)
        node = self.operand(depth)
        while (precedence := _PRECEDENCE.get(self.tokens[-1].text, -1)) >= lowest:
            first, operators, operands = self.tokens[-1], [], [node]
            while _PRECEDENCE.get(self.tokens[-1].text) == precedence:
                operators.append(self.tokens.pop().text)
                # A power binds to the right, and its exponent may carry a sign.
                operands.append(self.expression(min(precedence + 1, _POWER), depth + 1))
            node = self.chain(first, operators, operands)
        return node

    def chain(self, token: _Token, operators: list[str], operands: list[Node]) -> Node:
        """Operands joined by operators of one precedence, as flat as their meaning allows."""
        if len(operators) == 1 or operators[0] in ("and", "or"):
            return self.call(token, operators[0], operands)
        if operators[0] in COMPARISONS:
            pairs = [self.call(token, sign, operands[at : at + 2]) for at, sign in enumerate(operators)]
            return self.call(token, "and", pairs)
        rest = list(zip(operators, operands[1:], strict=True))
        if operators[0] in "+-":
            terms = [term if sign == "+" else self.call(token, "neg", [term]) for sign, term in rest]
            return self.call(token, "+", [operands[0], *terms])
        factors = operands[:1]
        for sign, operand in rest:
            if sign == "*":
                factors.append(operand)
            else:
                factors = [self.call(token, sign, [self.product(token, factors), operand])]
        return self.product(token, factors)

    def product(self, token: _Token, factors: list[Node]) -> Node:
        return factors[0] if len(factors) == 1 else self.call(token, "*", factors)

    def operand(self, depth: int) -> Node:
        token = self.tokens.pop()
        if token.kind == "number":
            return self.finite(token, float(token.text))
        if token.text == "(":
            node = self.expression(_OR, depth + 1)
            self.expect(")")
            return node
        if token.text in ("+", "-"):
            node = self.expression(_SIGN, depth + 1)
            return node if token.text == "+" else self.call(token, "neg", [node])
        if token.text == "not":
            return self.call(token, "not", [self.expression(_NOT, depth + 1)])
        if token.kind != "name" or token.text in _PRECEDENCE:
            self.unexpected(token, "a number, a name or '('")
        if self.tokens[-1].text == "(":
            return self.function(token, depth)
        return Number(math.pi) if token.text == "pi" else Name(join_name(*split_name(token.text)))

    def function(self, token: _Token, depth: int) -> Node:
        if token.text not in _ARITY:
            advice = did_you_mean("log" if token.text == "ln" else token.text, _ARITY)
            self.fail(token, f"unknown function {token.text!r}", f"{advice} A product needs its *.")
        arguments: list[Node] = []
        while not arguments or self.tokens[-1].text == ",":
            self.tokens.pop()
            arguments.append(self.expression(_OR, depth + 1))
        self.expect(")")
        least, most = _ARITY[token.text]
        if not least <= len(arguments) <= most:
            wanted = f"{least}" if least == most else f"{least} or {most}"
            self.fail(token, f"{token.text}() takes {wanted} argument(s) but has {len(arguments)}")
        return self.call(token, token.text, arguments)

    def call(self, token: _Token, function: str, arguments: list[Node]) -> Node:
        node = Call(function, tuple(arguments))
        if is_arithmetic(function) and all(isinstance(argument, Number) for argument in arguments):
            return self.finite(token, evaluate(node, {}))
        return node

    def finite(self, token: _Token, value: float) -> Number:
        if not math.isfinite(value):
            advice = "Look for an overflow, a division by zero, or a root or logarithm of a negative number."
            self.fail(token, "the arithmetic gives no finite number", advice)
        return Number(value)
