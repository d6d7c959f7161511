"""The remedy for each common mistake in writing a model.

Advice must never lead to another model. So a name is offered only if it is the same word mistyped, never
because it is the nearest: `atan` is not `tan`, `SI` is not `S`, and `gamma2` is not `gamma1`.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable
from difflib import SequenceMatcher, get_close_matches

from ocp.formats import listed

_GREEK = {
    chr(code): unicodedata.name(chr(code)).split()[-1].lower().replace("lamda", "lambda")
    for code in range(ord("α"), ord("ω") + 1)
}
_LOOK_ALIKES = str.maketrans(
    "АВСЕНІКМОРЅТХаесіорѕхуΑΒΕΗΙΚΜΝΟΡΤΧΥΖßɣɑ", "ABCEHIKMOPSTXaeciopsxyABEHIKMNOPTXYZβγα"
)
_SPELT_OUT = str.maketrans(_GREEK)
_DOUBLED = re.compile(r"([a-z0])\1")
_LONGEST_PRODUCT = 40  # characters of a name that is tried as a product
_NEAR = 0.8  # difflib's ratio, for the few long words of the format itself

_DELAY = (
    "Differential equations have no delays. Put a state in between, whose flow out is its size divided by "
    "the delay; a chain of several makes the delay sharper."
)
STATE_LIMIT = 'A limit on a state goes under [constraints], as in cap = "I <= 0.1".'
_DERIVATIVE = "An expression cannot use a derivative. Give the rate a name under [outputs], and use that."
_FUNCTIONS = {
    **{f"arc{name}": f"Write a{name}(x)." for name in ("sin", "cos", "tan")},
    "arctan2": "Write atan2(y, x).",
    "asinh arcsinh": "Write log(x + sqrt(x^2 + 1)).",
    "acosh arccosh": "Write log(x + sqrt(x^2 - 1)).",
    "atanh arctanh": "Write log((1 + x) / (1 - x)) / 2.",
    "cot": "Write 1 / tan(x).",
    "sec": "Write 1 / cos(x).",
    "csc": "Write 1 / sin(x).",
    "sech": "Write 1 / cosh(x).",
    "log2": "Write log(x) / log(2).",
    "log1p": "Write log(1 + x).",
    "expm1": "Write exp(x) - 1.",
    "power": "Write x^y.",
    "sqr square": "Write x^2 for a square, or sqrt(x) for a root.",
    "ceiling": "Write ceil(x).",
    "round": "Write floor(x + 0.5).",
    "sgn": "Write sign(x).",
    "fabs": "Write abs(x).",
    "fmod rem modulo": "Write mod(a, b), whose result has the sign of b.",
    "pmin fmin minimum": "Write min(a, b).",
    "pmax fmax maximum": "Write max(a, b), or peak(x) for the highest value over time.",
    "clip clamp": "Write min(max(x, low), high).",
    "sigmoid logistic expit plogis inv_logit": "Write 1 / (1 + exp(-x)).",
    "logit qlogis": "Write log(x / (1 - x)).",
    "if ifelse if_else iif piecewise": "Write where(condition, a, b).",
    "heaviside step indicator": "A condition is 1 or 0, as in (t >= 30).",
    "int integrate cumsum": "Write integral(x) for the total over time.",
    "mean average": "Write integral(x) / final(t) for the mean over time.",
    "delay lag lagvalue": _DELAY,
    "d diff deriv derivative": _DERIVATIVE,
    "interp approx approxfun": "Write a series under [parameters], as { times = [0, 60], values = [1, 2] }.",
}
# Words for what the language has under another name, or lacks.
_BUILT_IN = {
    "e": "Write exp(x) for e^x; or define e under [parameters].",
    **dict.fromkeys(("exp", "log", "ln", "sqrt"), "A function's argument goes in brackets, as in exp(-t)."),
    **dict.fromkeys(("t", "time", "Time"), "The time is t."),
    **dict.fromkeys(("day", "days"), "The time is t, and numbers are written without their units."),
    **dict.fromkeys(("pi", "Pi", "PI"), "Write pi for 3.14; or define it under [parameters]."),
    **dict.fromkeys(("inf", "Inf"), "Numbers are finite. For a range without an end, leave out min or max."),
    **dict.fromkeys(("true", "True", "TRUE", "false", "False", "FALSE"), "True is 1, and false is 0."),
    "T": "The end time is final(t). If T is something else, define it under [parameters].",
    "dt": f"integral(x) needs no dt. {_DERIVATIVE}",
}
_SECTIONS = {
    "objective objectives cost costs goal optimize optimise": (
        "Write [minimize] or [maximize], with a line for each term."
    ),
    "compartments compartment variables species stocks initial initial_conditions initial_values init": (
        "Write [states], with each one's initial value."
    ),
    "equations odes ode dynamics": 'Write [flows], as "S -> I" = "...", or [derivatives], as S = "...".',
    "transitions reactions": 'Write [flows], as "S -> I" = "...".',
    "rates": 'Constants go under [parameters], and movements under [flows], as "S -> I" = "...".',
    "constants params": "Write [parameters].",
    "interventions inputs": "Write [controls].",
    "bounds limits": "A control's range is { min = 0, max = 1 }; any other limit goes under [constraints].",
    "events": 'Write a parameter that changes in time, as beta = "where(t < 30, 0.5, 0.2)".',
    "horizon end start": "Write [time], with end = 365 below it.",
    "name": 'Write title = "...".',
}
_RATE_OF = re.compile(
    r"d\s*(\w+)(?:\(t\))?\s*/\s*dt|d/dt\s*\(?(\w+)\)?|(\w+)\s*['′’](?:\(t\))?|deriv\((\w+)\)"
)
_VALUE_AT = re.compile(r"(\w+)\s*\(\s*(0|t)\s*\)|initial\((\w+)\)")


def for_name(name: str, known: Collection[str]) -> str:
    """For a name that an expression uses and nothing defines."""
    plain, (base, _, index) = _skeleton(name), name.partition("[")
    if plain in _BUILT_IN and not any(_skeleton(each) == plain for each in known):
        return f"{_typeset(name)}{_BUILT_IN[plain]}"
    if index and base in known:
        return for_index(base, index) or f"'{base}' has no groups; those are declared under [groups]."
    if len(name) == 1 and name.swapcase() in known:
        return (
            f"Case matters, so this is not '{name.swapcase()}'. Correct it, or define it under [parameters]."
        )
    if same := for_spelling(name, known):
        return same
    if name.endswith("_t") and name[:-2] in known:
        return f"{name[:-2]} alone is its present value. If {name} is something else, define it."
    if factors := _factors(plain, {_skeleton(each): each for each in known}):
        return f"A product needs its *, as in {' * '.join(factors)}. If it is one name, define it."
    if name[0] == "d" and name[1:] in known:
        return f"Define it under [parameters]. {_DERIVATIVE}"
    return _typeset(name) or "Define it under [parameters]."


def for_index(name: str, index: str) -> str:
    """For `I[t]` and `I[t-1]`, as a model in discrete time has them."""
    index = index.replace(" ", "").rstrip("]")
    if re.fullmatch(r"t[-+].+", index):
        return f"Time is continuous here, so write the rate of change, with {name} alone. {_DELAY}"
    return f"Leave out [t]: {name} alone is its present value." if index == "t" else ""


def for_spelling(name: str, known: Iterable[str]) -> str:
    """The known name that this is a slip for, if there is one."""
    known = list(known)
    for other in known:
        if _skeleton(other) == _skeleton(name):
            if _typeset(other):
                return f"There is '{other}'. {_typeset(other)}".strip()
            return f"{_typeset(name)}Did you mean '{other}'?"
    alike = (other for other in known if _subscripts(other) == _subscripts(name))
    slips = [other for other in alike if _is_slip(_skeleton(name), _skeleton(other))]
    return f"Did you mean '{slips[0]}'?" if len(slips) == 1 else ""


def listing(known: Iterable[str]) -> str:
    names = list(known)
    return f"Expected one of: {listed(names, 20)}." if names else "There are none."


def for_state(name: str, states: Collection[str]) -> str:
    """For an end of a flow, or a key of [derivatives], that is not a state."""
    if name.lower() in ("0", "∅", "none", "null", "nothing", "outside"):
        return 'For the outside, leave that end empty, as in "I ->" or "-> S".'
    if name.endswith(("''", "″")) or name.startswith(("d2", "d^2", "d²")):
        return 'For a second derivative, add the first as a state: x = "v", and v = "...".'
    bare = re.sub(r"^d_?|_?d(ot|t)$|\u0307", "", unicodedata.normalize("NFD", name))
    if keyed := for_key(name) or (bare in states and for_key(f"{bare}'")):
        return keyed
    if re.search(r"[+,]", re.sub(r"\[.*\]", "", name)):
        return 'A flow joins two states, and the rest goes in its rate: "S -> I" = "beta * S * I".'
    return for_spelling(name, states) or "Add it to [states], with its initial value."


def for_key(key: str) -> str:
    """For a key that is written as on paper: dS/dt, S', S(0) or S(t)."""
    if found := _RATE_OF.fullmatch(key.strip()):
        state = found[found.lastindex or 0]
        return f'Under [derivatives], the key is the state alone: {state} = "...".'
    if found := _VALUE_AT.fullmatch(key.strip()):
        if found[2] == "t":
            return f"Leave out (t): the key is {found[1]} alone."
        return f"Under [states], write the initial value as {found[1] or found[3]} = ..."
    return ""


def for_call(name: str, argument: str, functions: Collection[str], own: bool) -> str:
    """For `name(argument)`, where the name is no function. It is `own` if the problem defines it."""
    argument = argument.replace(" ", "")
    if not own:
        for words, remedy in _FUNCTIONS.items():
            if name.lower() in words.split() and (len(name) > 1 or name.islower()):
                return remedy
        long_ones = [each for each in functions if len(each) > 4 and each.isalpha() and each != "floor"]
        plain = unicodedata.normalize("NFKC", name).lower()
        if near := [plain] if plain in functions else get_close_matches(plain, long_ones, 1, _NEAR):
            return f"{_typeset(name)}Did you mean '{near[0]}'?"
    if argument == "t":
        return f"Leave out (t): {name} alone is its present value."
    if not own:
        return f"The functions are {', '.join(functions)}. A formula of your own gets a name under [outputs]."
    if argument.startswith("t-"):
        return f"{_DELAY} If this is a product, write {name} * (...)."
    if argument == "0":
        return f"Write initial({name}) for its value at the start."
    if argument in ("T", "tf", "t_f", "end", "t_end", "final(t"):
        return f"Write final({name}) for its value at the end."
    if re.fullmatch(r"[0-9.]+", argument):
        return f"Its value at one time can only be initial({name}) or final({name}); a product needs its *."
    return f"'{name}' is a value, and takes no arguments. A product needs its *."


def for_section(name: str, sections: Collection[str]) -> str:
    for words, remedy in _SECTIONS.items():
        if name.lower() in words.split():
            return remedy
    near = get_close_matches(name.lower(), sections, 1, _NEAR)
    return f"Did you mean '{near[0]}'?" if near else listing(sections)


def for_line(line: str, fault: str) -> str:
    """For a line that is not valid TOML, given the parser's words for it."""
    key = line.partition("=")[0].strip().strip('"')
    if "overwrite" in fault:
        if key.endswith((".min", ".max")):
            return f"This has a value already, and cannot have a range too. {STATE_LIMIT}"
        if "->" in key:
            return f'The flow is written twice. Write it once, with the sum of both rates: "{key}" = "a + b".'
        return "The key stands twice. Write it once, or give one of the two another name."
    if "twice" in fault:
        return "The section stands twice. Put all its entries under one heading."
    if re.search(r"= *-?(\.[0-9]|[0-9]+\.(?![0-9])|[0-9.]+ *%)", line):
        return "Write a number with digits on both sides of its point, and a percentage as a fraction: 0.3."
    if "=" not in line and re.search("<-|:", line):
        return "Write = between a key and its value."
    return for_key(key) or (
        'Expressions, flows\' names and names outside A-Z need straight quotes, as in "S -> I" = '
        '"beta * S * I", and the decimal mark is a point.'
    )


def character(letter: str) -> str:
    return f"U+{ord(letter):04X}, {unicodedata.name(letter, 'unnamed').lower()}"


def _typeset(name: str) -> str:
    for letter in name:
        if unicodedata.normalize("NFKC", letter).translate(_LOOK_ALIKES) != letter:
            return f"The letter {letter!r} is {character(letter)}, as pasted from a PDF: type it afresh. "
    return ""


def _skeleton(name: str) -> str:
    """What is left of a name however it was typeset: `𝛽₀`, `β_0` and `beta0` are alike."""
    return unicodedata.normalize("NFKC", name).translate(_LOOK_ALIKES).translate(_SPELT_OUT).replace("_", "")


def _subscripts(name: str) -> list[str]:
    """The short parts after underscores, in which every letter counts."""
    return [part for part in name.lower().split("_")[1:] if len(part) < 4]


def _is_slip(typed: str, meant: str) -> bool:
    """Another case, o for 0, a doubled letter, or one letter astray inside a word."""
    one, other = typed.lower().replace("0", "o"), meant.lower().replace("0", "o")
    if one == other:
        return True
    if typed in _GREEK.values() or abs(len(one) - len(other)) > 1 or min(len(one), len(other)) < 2:
        return False
    if _DOUBLED.sub(r"\1", typed) == _DOUBLED.sub(r"\1", meant):
        return True
    if min(len(one), len(other)) < 3 or re.findall(r"\d", typed) != re.findall(r"\d", meant):
        return False
    if sorted(one) == sorted(other):
        astray = [at for at, pair in enumerate(zip(one, other, strict=True)) if len(set(pair)) > 1]
        return len(astray) == 2 and astray[1] - astray[0] == 1 and typed[astray[0] :].islower()
    kept = sum(block.size for block in SequenceMatcher(None, one, other).get_matching_blocks())
    # The ends of names tell them apart, as in beta_h and beta_v.
    return (one[0], one[-1]) == (other[0], other[-1]) and kept == max(len(one), len(other)) - 1 >= 3


def _factors(text: str, known: dict[str, str]) -> list[str]:
    """The fewest known names that spell `text`, if it takes two or more."""
    best: dict[int, list[str]] = {0: []}
    for end in range(1, min(len(text), _LONGEST_PRODUCT) + 1):
        ways = [
            [*before, known[text[start:end]]] for start, before in best.items() if text[start:end] in known
        ]
        if ways:
            best[end] = min(ways, key=len)
    return best.get(len(text), []) if len(best.get(len(text), [])) > 1 else []
