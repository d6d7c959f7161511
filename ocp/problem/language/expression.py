"""Expressions: text in, a tree out. Nothing is ever executed."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from enum import IntEnum, auto
from typing import NamedTuple, NoReturn

from ocp.errors import InputError
from ocp.problem.definition import Call, Name, Node, Number
from ocp.problem.language import advice, limits
from ocp.problem.language.arithmetic import evaluate, is_arithmetic
from ocp.runtime.caches import cached
from ocp.tables.cells import INTERVAL

TOTALS = ("final", "integral", "peak")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
RESERVED = {"t": "the time", **dict.fromkeys(("and", "or", "not"), "an operator")}

_UNARY = (
    *("exp", "log", "ln", "log10", "sqrt", "abs", "sign", "floor", "ceil", "lambertw"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "index", "initial", *TOTALS),
)
_SYNONYMS = {"ln": "log", "pow": "^", "%": "mod"}
# The least and the most arguments. `sum`, `index`, `@` and a lone argument of min or max work on groups.
_ARITY = {
    **dict.fromkeys(_UNARY, (1, 1)),
    **dict.fromkeys(("pow", "mod", "atan2"), (2, 2)),
    "min": (1, math.inf),
    "max": (1, math.inf),
    "sum": (1, 2),
    "where": (3, 3),
}
_TOKEN = re.compile(
    rf"""\s*(?:
        (?P<number>(?:[0-9](?:_?[0-9])*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d][\w\u0300-\u036f]*(?:\[(?:{INTERVAL.replace(" ", "[ ]")}|[^\[\]])*+\])?)
      | (?P<operator>\*\*|<=|>=|==|!=|[-+*/^@%<>(),])
      | (?P<other>\S))""",
    re.VERBOSE,
)
_LABEL = re.compile(rf"(\s*{INTERVAL}\s*|[^,]*),")
_DATE = re.compile(r"[12][0-9]{3}([-/])[01][0-9]\1[0-3][0-9](?![0-9.])")
_LAST_NUMBER = re.compile(r"(?<![\w.])[0-9.]+ *$")
# What a word processor or a PDF puts in place of an operator.
_TYPESET = str.maketrans(
    dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("×·⋅∗∙", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | {"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!=", "²": "^2", "³": "^3"}
)
_ADVICE = {
    "=": "Write == to compare, or <= or >=. To define a value or a rate, write only the right-hand side.",
    "!": "Write 'not'.",
    "{": "Use ( ) in arithmetic, and no LaTeX.",
    "\\": "Write a name without its backslash, and a fraction as a / b.",
    "√": "Write sqrt(x).",
    "∫": "Write integral(x).",
    "⁻": "Write a power with ^, as in x^-1.",
    "#": "A comment goes after the closing quote.",
    "?": "Write where(condition, a, b).",
    **dict.fromkeys("'′’", "A prime is no part of a name. Under [derivatives], write only the rate."),
    "&": "Write 'and'.",
    "|": "Write 'or', or abs(x).",
    "%": "The remainder is a % b, and a matrix product C @ x.",
    "[": "Brackets follow a name and hold a group, as in S[adults]; use ( ) in arithmetic.",
}
_OTHER_ARGUMENTS = {
    "log": "For another base, write log(x) / log(b).",
    "integral": "It runs over the whole time. For a part of that, write integral(x * (10 <= t < 20)).",
}


class Level(IntEnum):
    """How tightly an operator binds."""

    OR = auto()
    AND = auto()
    NOT = auto()
    COMPARE = auto()
    SUM = auto()
    PRODUCT = auto()
    SIGN = auto()
    POWER = auto()
    ATOM = auto()


PRECEDENCE = {
    "or": Level.OR,
    "and": Level.AND,
    **dict.fromkeys(COMPARISONS, Level.COMPARE),
    **dict.fromkeys("+-", Level.SUM),
    **dict.fromkeys("*/@%", Level.PRODUCT),
    "^": Level.POWER,
}


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


@cached(4096)
def parse(text: str, own: frozenset[str] = frozenset()) -> Node:
    """The tree of `text`, with the parts that hold no name worked out.

    `own` are those of its words that the problem defines, and which so outrank what is built in.
    """
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(
            f"the expression has {len(text):,} characters, and the limit is {limits.EXPRESSION_LENGTH:,}. "
            "Give its parts names under [outputs]."
        )
    parser = _Parser(text.translate(_TYPESET), own)
    node = parser.expression(Level.OR, 0)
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


def names_in(node: Node) -> list[str]:
    """From left to right."""
    if isinstance(node, Call):
        return [name for argument in node.arguments for name in names_in(argument)]
    return [node.name] if isinstance(node, Name) else []


def names_behind(nodes: Iterable[Node], named: Mapping[str, Node]) -> Iterator[str]:
    """The names in these expressions, and in any `named` ones that they use: each once, the nearest first."""
    found, waiting = set(), list(nodes)
    for node in waiting:
        for name in names_in(node):
            if name not in found:
                found.add(name)
                yield name
                if name in named:
                    waiting.append(named[name])


def split_name(name: str) -> tuple[str, tuple[str, ...]]:
    """`C[young, old]` as `("C", ("young", "old"))`."""
    base, bracket, inside = name.partition("[")
    if not bracket or not inside.endswith("]"):
        return name, ()
    return base.strip(), tuple(label.strip() for label in _LABEL.findall(f"{inside[:-1]},"))


def split_names(text: str) -> list[str]:
    """`I, C[young, old]` as its two names."""
    return [name.strip() for name in re.findall(r"(?:\[[^\]]*\]|[^,])+", text) if name.strip()]


def join_name(base: str, labels: tuple[str, ...]) -> str:
    return f"{base}[{','.join(labels)}]" if labels else base


class _Parser:
    """Precedence climbing over the tokens of one expression."""

    def __init__(self, text: str, own: frozenset[str]) -> None:
        self.text, self.own = text, own
        self.tokens = [
            _Token(kind, "^" if match[kind] == "**" else match[kind], match.start(kind))
            for match in _TOKEN.finditer(text.rstrip())
            if (kind := match.lastgroup)
        ]
        self.tokens.append(_Token("end", "", len(text)))
        self.tokens.reverse()

    def fail(self, token: _Token, complaint: str, remedy: str = "") -> NoReturn:
        start = max(0, token.position - 40)
        excerpt = ("..." if start else "") + self.text[start : token.position + 40]
        raise InputError(f"{complaint} at character {token.position + 1} of {excerpt!r}. {remedy}".strip())

    def unexpected(self, token: _Token, wanted: str, remedy: str = "") -> NoReturn:
        found = repr(token.text) if token.text else "the end"
        if token.kind == "other" and not token.text.isascii():
            remedy = f"It is {advice.character(token.text)}, as pasted from a PDF. Type this part afresh."
        self.fail(token, f"expected {wanted} but found {found}", _ADVICE.get(token.text, remedy))

    def expect(self, text: str) -> None:
        token = self.tokens.pop()
        if token.text == text:
            return
        remedy = ""
        before = re.findall(r"\w+(?=\s*$)", self.text[max(0, token.position - 40) : token.position])
        if token.text in ("if", "then") or before == ["if"]:
            remedy = "Write where(condition, a, b)."
        elif before and before[0] in _ARITY and token.kind in ("name", "number"):
            remedy = f"A function's argument goes in brackets, as in {before[0]}({token.text})."
        elif token.text in ("mod", "dt", "AND", "OR"):
            remedy = {"mod": "Write a % b.", "dt": "Leave out dt."}.get(token.text, "Write it in lower case.")
        elif re.fullmatch(r"days?|weeks?|months?|years?|per", token.text) and token.text not in self.own:
            remedy = "Numbers have no units: write each in the model's one unit of time."
        elif re.search(r"\b(np|numpy|math|jnp)$", self.text[: token.position]):
            remedy = "Write the function's name alone, as in exp(x)."
        elif token.kind in ("name", "number") or token.text == "(":
            remedy = "A product needs its *."
            if token.kind == "number" and _LAST_NUMBER.search(self.text[: token.position]):
                remedy = "Write a number without spaces, as in 60000 or 6e4; a product needs its *."
        elif self.text.startswith((".*", "./", ".^"), token.position):
            remedy = "Write * / and ^ without a point: they work group by group anyway."
        elif token.text == ",":
            remedy = "The decimal mark is a point, and thousands have no separator."
        self.unexpected(token, f"an operator or {text!r}" if text else "an operator", remedy)

    def expression(self, lowest: int, depth: int) -> Node:
        if depth > limits.NESTING:
            raise InputError(_TOO_DEEP)
        node = self.operand(depth)
        while (precedence := PRECEDENCE.get(self.tokens[-1].text, -1)) >= lowest:
            first, operators, operands = self.tokens[-1], [], [node]
            while PRECEDENCE.get(self.tokens[-1].text) == precedence:
                operators.append(self.operator())
                # A power binds to the right, and its exponent may carry a sign.
                operands.append(self.expression(min(precedence + 1, Level.POWER), depth + 1))
            node = self.chain(first, operators, operands)
        return node

    def operator(self) -> str:
        token, after = self.tokens.pop(), self.tokens[-1]
        if self.text.startswith("//", token.position):
            self.fail(token, "found //", "Write floor(a / b).")
        if token.text != "%":
            return token.text
        if self.text.startswith(("%%", "%*%"), token.position):
            self.fail(token, "found an operator of R", _ADVICE["%"])
        # Read as a remainder, 5% - x or 5% I would give a number, and the wrong one.
        number = _LAST_NUMBER.search(self.text, max(0, token.position - 40), token.position)
        spaced = number is not None and number[0].endswith(" ")
        if number and after.kind != "number" and not (spaced and (after.kind == "name" or after.text == "(")):
            self.fail(
                token, "found a percentage", "Write it as a fraction: 0.05 for 5%. A remainder is a % b."
            )
        return token.text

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
            if _DATE.match(self.text, token.position):  # as arithmetic, 2020-03-17 would be 2000
                self.fail(
                    token, "found a date", "Write the time since the start, or use a series with dates."
                )
            return self.finite(token, float(token.text))
        if token.text == "(":
            node = self.expression(Level.OR, depth + 1)
            self.expect(")")
            return node
        if token.text in ("+", "-"):
            node = self.expression(Level.SIGN, depth + 1)
            return node if token.text == "+" else self.call(token, "neg", [node])
        if token.text == "not":
            return self.call(token, "not", [self.expression(Level.NOT, depth + 1)])
        if token.kind != "name" or token.text in PRECEDENCE:
            self.unexpected(token, "a number, a name or '('")
        if self.tokens[-1].text == "(":
            return self.function(token, depth)
        if token.text == "pi" and "pi" not in self.own:
            return Number(math.pi)
        return Name(join_name(*split_name(token.text)))

    def function(self, token: _Token, depth: int) -> Node:
        if token.text not in _ARITY:
            argument = self.text[self.tokens[-1].position + 1 :].partition(")")[0]
            own = split_name(token.text)[0] in self.own or token.text in ("t", "pi")
            complaint = f"{token.text!r} is not a function" if own else f"unknown function {token.text!r}"
            self.fail(token, complaint, advice.for_call(token.text, argument, _ARITY, own))
        arguments: list[Node] = []
        while not arguments or self.tokens[-1].text == ",":
            self.tokens.pop()
            arguments.append(self.expression(Level.OR, depth + 1))
        self.expect(")")
        least, most = _ARITY[token.text]
        if not least <= len(arguments) <= most:
            wanted = f"{least}" if least == most else f"{least} or {most}"
            self.fail(
                token,
                f"{token.text}() takes {wanted} argument(s) but has {len(arguments)}",
                _OTHER_ARGUMENTS.get(token.text, ""),
            )
        return self.call(token, token.text, arguments)

    def call(self, token: _Token, function: str, arguments: list[Node]) -> Node:
        function = _SYNONYMS.get(function, function)
        node = Call(function, tuple(arguments))
        if is_arithmetic(function) and all(isinstance(argument, Number) for argument in arguments):
            return self.finite(token, evaluate(node, {}))
        return node

    def finite(self, token: _Token, value: float) -> Number:
        if not math.isfinite(value):
            remedy = "Look for an overflow, a division by zero, or a root or logarithm of a negative number."
            self.fail(token, "the arithmetic gives no finite number", remedy)
        return Number(value)
