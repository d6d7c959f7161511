"""SymPy expressions as text that a problem file could hold, and as LaTeX."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import takewhile

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.printer import Printer
from sympy.printing.str import StrPrinter

from ocp.analysis.symbolic import CONDITIONS, Condition, Expr, Extreme, Size, Step, Total, Where
from ocp.problem.language.expression import split_name

_LINE, _WIDEST_NUMERATOR = 66, 50  # characters
_GREEK = {
    *("alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa", "lambda", "mu"),
    *("nu", "xi", "pi", "rho", "sigma", "tau", "upsilon", "phi", "chi", "psi", "omega", "Gamma", "Delta"),
    *("Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega"),
}
_RELATIONS = {"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne", "and": r"\land", "or": r"\lor"}
_ESCAPES = {
    **{each: f"\\{each}" for each in "#$%&_{}"},
    **{each: f"\\ensuremath{{{each}}}" for each in "<>|"},
    **{"\\": r"\ensuremath{\backslash}", "^": r"\^{}", "~": r"\~{}", "[": "{[}", "]": "{]}", '"': "''"},
}
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"', "\u0327": "c"}


def _decimal(value: Expr) -> str:
    """Without the rounding errors of arithmetic on decimals."""
    return repr(float(f"{float(value):.14g}")).removesuffix(".0")


class _PositiveFirst(Printer):
    def _as_ordered_terms(self, total: Expr, order: str | None = None) -> list[Expr]:
        """`b - a`, where SymPy would write `-a + b`."""
        terms = super()._as_ordered_terms(total, order)
        first = next((each for each in terms if not each.could_extract_minus_sign()), terms[0])
        return [first, *(each for each in terms if each is not first)]


class _Text(_PositiveFirst, StrPrinter):
    def _print(self, part: Expr, **settings: object) -> str:
        if isinstance(part, Total):
            return f"{part.function}({self._print(part.argument)})"
        if isinstance(part, Condition):
            words = [self._print(each) for each in part.args]
            return f"(not {words[0]})" if part.word == "not" else f"({f' {part.word} '.join(words)})"
        if isinstance(part, Where):
            condition, yes, no = map(self._print, part.args)
            return (
                f"where({condition[1:-1] if isinstance(part.args[0], Condition) else condition}, {yes}, {no})"
            )
        for kind, word in ((Extreme | Step, ""), (Size, "abs"), (sp.LambertW, "lambertw"), (sp.Max, "max")):
            if isinstance(part, kind):
                return f"{word or part.word}({self.stringify(part.args, ', ')})"
        if isinstance(part, sp.Float):
            return _decimal(part)
        return "exp(1)" if part is sp.E else super()._print(part, **settings)


def text(expression: Expr) -> str:
    return _Text().doprint(expression).replace("**", "^")


def joined(terms: Iterable[str]) -> str:
    """A sum in the given order, which SymPy would not keep."""
    first, *rest = list(terms) or ["0"]
    return " ".join([first, *(f"- {term[1:].lstrip()}" if term[0] == "-" else f"+ {term}" for term in rest)])


def _greek(letter: str) -> str | None:
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    name = found and found[2].lower().replace("lamda", "lambda")
    name = name.title() if found and name and found[1] == "CAPITAL" else name
    return name if name in _GREEK else None


def escaped(words: str) -> str:
    """Any text as LaTeX that needs no package. A letter that LaTeX lacks is given by its code point."""
    parts = []
    for letter in unicodedata.normalize("NFKC", " ".join(words.split())):
        base, *marks = list(unicodedata.normalize("NFD", letter))
        if letter.isascii() and letter.isprintable():
            parts.append(_ESCAPES.get(letter, letter))
        elif name := _greek(letter):
            parts.append(f"\\ensuremath{{\\{name}}}")
        elif base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
            parts.append(f"\\{_ACCENTS[marks[0]]}{{{base}}}")
        else:
            parts.append(f"(U+{ord(letter):04X})")
    return "".join(parts)


def _word(word: str, style: str) -> str:
    name = _greek(unicodedata.normalize("NFKC", word)[0]) if len(word) == 1 else word
    if name in _GREEK:
        return f"\\{name}"
    if word.isascii() and word.isalnum():
        return word if len(word) == 1 or word.isdigit() else f"\\math{style}{{{word}}}"
    return f"\\text{style}{{{escaped(word)}}}"


def latex_names(names: Iterable[str]) -> dict[str, str]:
    """`beta_h`, `u1` and `S[old]` get subscripts, unless two names would then look alike."""

    def typeset(name: str, literal: bool) -> str:
        base, labels = split_name(name)
        head, *tail = [base] if literal or "" in base.split("_") else base.split("_")
        if not literal and (numbered := re.fullmatch(r"(\D+)(\d+)", head)):
            head, tail = numbered[1], [numbered[2], *tail]
        below = [_word(each, "rm") for each in [*tail, *labels]]
        head = f"\\textit{{{escaped(head)}}}" if literal else _word(head, "it")
        return f"{head}_{{{','.join(below)}}}" if below else head

    pretty = {name: typeset(name, literal=False) for name in names}
    counts = Counter(pretty.values())
    return {name: each if counts[each] == 1 else typeset(name, literal=True) for name, each in pretty.items()}


class Latex(_PositiveFirst, LatexPrinter):
    """Brackets have a fixed size, so that a line can be broken inside them."""

    def __init__(self, names: Mapping[str, str]) -> None:
        super().__init__({"mul_symbol": r"\,"})
        self._names = names

    def __call__(self, expression: Expr) -> str:
        return re.sub(r"\\(left|right)(?![a-zA-Z])", "", self.doprint(expression))

    def _print(self, part: Expr, **settings: object) -> str:
        special = self._special(part)
        if special is None:
            return super()._print(part, **settings)
        return f"({special})^{{{settings['exp']}}}" if settings.get("exp") else special

    def _special(self, part: Expr) -> str | None:
        if isinstance(part, Total):
            inner = self._print(part.argument)
            forms = {
                "integral": r"(\int_0^T (@)\,dt)",
                "peak": r"\max_t (@)",
                "final": "(@)|_{T}",
                "initial": "(@)|_{0}",
            }
            return forms[part.function].replace("@", inner)
        if isinstance(part, sp.Symbol):
            return f"{{{self._names[part.name]}}}"
        if isinstance(part, sp.Float):
            digits, _, power = _decimal(part).partition("e")
            return f"{{{digits} \\cdot 10^{{{int(power)}}}}}" if power else digits
        if isinstance(part, sp.log):  # SymPy's braces would keep a long argument on one line
            return rf"\log({self._print(part.args[0])})"
        if not isinstance(part, Condition | Where | Extreme | Step | Size):
            return None
        words = [self._print(each) for each in part.args]
        if isinstance(part, Condition):
            relation = f" {_RELATIONS.get(part.word, part.word)} "
            return rf"[\lnot {words[0]}]" if part.word == "not" else f"[{relation.join(words)}]"
        if isinstance(part, Where):
            test, yes, no = part.args
            condition = self._print(test if isinstance(test, Condition) else CONDITIONS["!="](test, 0))
            if no == 0:
                return condition if yes == 1 else rf"{condition}\,({words[1]})"
            return rf"\operatorname{{where}}({condition[1:-1]}, {words[1]}, {words[2]})"
        if isinstance(part, Size):
            return f"|{words[0]}|"
        return rf"\operatorname{{{part.word}}}({', '.join(words)})"

    def _print_Mul(self, product: Expr) -> str:
        """A long numerator or denominator leaves its fraction, so that it can be broken."""
        above, below = sp.fraction(product, exact=True)
        if width(divisor := self._print(below)) > _WIDEST_NUMERATOR:
            return rf"({self._print(above)})\,({divisor})^{{-1}}"
        if below != 1 and width(inner := self._print(above)) > _WIDEST_NUMERATOR:
            inner = f"({inner})" if above.is_Add or inner.startswith("-") else inner
            return rf"\frac{{1}}{{{divisor}}}\,{inner}"
        return super()._print_Mul(product)


def width(latex: str) -> float:
    """About how many characters wide it is."""
    latex = re.sub(r"\\(left|right|math\w\w|text\w\w|operatorname|frac)|\\,", "", latex)
    latex = re.sub(r"\\[a-zA-Z]+", "x", latex)
    return len(re.sub(r"[{}_^ ]", "", latex)) + latex.count(" + ") + latex.count(" - ")


def broken(latex: str) -> list[str]:
    """Lines that fit the page, broken before a sign or after a comma, in as few brackets as possible."""
    places, braces, brackets = [], 0, 0
    for found in re.finditer(r"\\[{}]|[{}()]| (?=[-+] )|(?<=,) |\\,", latex):
        mark = found[0]
        braces += (mark == "{") - (mark == "}")
        brackets += (mark == "(") - (mark == ")")
        if mark in (" ", r"\,") and not braces:
            places.append((found.start(), brackets if mark == " " else brackets + 2))
    lines, start = [], 0
    while width(latex[start:]) > _LINE and (later := [each for each in places if each[0] > start]):
        fitting = list(takewhile(lambda each: width(latex[start : each[0]]) <= _LINE, later)) or later[:1]  # noqa: B023
        filled = [each for each in fitting if width(latex[start : each[0]]) > _LINE / 3] or fitting[-1:]
        end = min(filled, key=lambda each: (each[1], -each[0]))[0]
        lines.append(latex[start:end])
        start = end
    return [_tall_brackets(line) for line in (*lines, latex[start:])]


def _tall_brackets(line: str) -> str:
    """Round fractions and integrals, wherever both brackets are on this line and in one group."""
    opened: list[list[int]] = [[]]  # for each level of braces
    marks = list(line)
    for found in re.finditer(r"\\[{}]|[{}()]", line):
        if found[0] == "{":
            opened.append([])
        elif found[0] == "}":
            opened.pop()
        elif found[0] == "(":
            opened[-1].append(found.start())
        elif found[0] == ")" and opened[-1]:
            start = opened[-1].pop()
            if re.search(r"\\frac|\\int", line[start : found.start()]):
                marks[start], marks[found.start()] = r"\left(", r"\right)"
    return "".join(marks)
