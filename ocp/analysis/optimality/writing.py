"""The optimality system set out for a reader: as data, as text and as a LaTeX document."""

from dataclasses import dataclass
from typing import Any

import sympy as sp

from ocp.analysis.notation import Latex, broken, escaped, joined, latex_names, text
from ocp.analysis.optimality.conditions import Conditions, Control, Law
from ocp.analysis.symbolic import Expr
from ocp.formats import rounded
from ocp.problem.definition import Definition


@dataclass(frozen=True)
class Equation:
    left: str
    right: str
    relation: str = "="


@dataclass(frozen=True)
class Passage:
    heading: str
    prose: str
    equations: list[Equation]


def as_data(conditions: Conditions) -> dict[str, Any]:
    """Every expression is text in the language of problem files."""

    def optional(expression: Expr | None) -> str | None:
        return None if expression is None else text(expression)

    return {
        "hamiltonian": joined(map(text, conditions.hamiltonian)),
        "costates": {name: text(each) for name, each in conditions.costates.items()},
        "transversality": {name: text(each) for name, each in conditions.transversality.items()},
        "controls": {
            name: {"law": str(each.law), "formula": optional(each.formula), "switching": text(each.slope)}
            for name, each in conditions.controls.items()
        },
        "multipliers": {symbol.name: text(each.excess) for symbol, each in conditions.multipliers.items()},
        "end_time": optional(conditions.end_time),
        "parameters": {name: text(each) for name, each in conditions.parameters.items()},
        "definitions": {symbol.name: text(each) for symbol, each in conditions.definitions.items()},
    }


class _TextForms:
    """How each part is written. `@` stands for what goes in."""

    hamiltonian, final_hamiltonian = "Hamiltonian", "final Hamiltonian"
    rate, final, slope, optimal = "d @/dt", "final(@)", "dH/d(@)", "@"
    integral, gradient = "integral(@)", "d objective/d(@)"
    at_least = ">="

    def math(self, expression: Expr) -> str:
        return text(expression)

    def inline(self, formula: str) -> str:
        return formula


class _LatexForms(_TextForms):
    hamiltonian, final_hamiltonian = r"\mathcal{H}", r"\mathcal{H}(T)"
    rate, final, slope, optimal = r"\frac{d@}{dt}", "@(T)", r"\frac{\partial\mathcal{H}}{\partial @}", "@^*"
    integral, gradient = r"\int_0^T @\,dt", r"\frac{d\mathcal{J}}{d@}"
    at_least = r"\ge"

    def __init__(self, definition: Definition, conditions: Conditions | None) -> None:
        own = [*definition.numbers, *definition.chosen, *definition.series, *definition.named]
        own += [*definition.states, *definition.optimised_controls, "t"]
        names = latex_names(
            [*own, *(symbol.name for symbol in conditions.multipliers)] if conditions else own
        )
        # The usual letter, unless the model has it, as for a force of infection.
        letters = (r"\lambda", r"\psi", "p", r"\xi")
        free = (
            each for each in letters if not any(name.partition("_")[0] == each for name in names.values())
        )
        letter = next(free, r"\hat\lambda")
        for state, symbol in conditions.costate_names.items() if conditions else ():
            names[symbol.name] = f"{letter}_{{{names[state]}}}"
        self._printer = Latex(names)

    def math(self, expression: Expr) -> str:
        return self._printer(expression)

    def inline(self, formula: str) -> str:
        return f"${formula}$"


def _passages(conditions: Conditions, forms: _TextForms) -> list[Passage]:
    def equation(form: str, subject: Expr, value: Expr) -> Equation:
        return Equation(form.replace("@", forms.math(subject)), forms.math(value))

    costates, best = conditions.costate_names, "maximise" if conditions.maximize else "minimise"
    definitions = [equation("@", symbol, meaning) for symbol, meaning in conditions.definitions.items()]
    jumps = "A rate or a cost switches with the states. The costates may jump there, and obey these between."
    passages = [
        Passage(
            "Hamiltonian",
            f"The optimal controls {best} it at each time. A costate is the objective's derivative in "
            "its state.",
            [Equation(forms.hamiltonian, joined(map(forms.math, conditions.hamiltonian)))],
        ),
        Passage("", "where", definitions),
        Passage(
            "Costate equations",
            jumps if conditions.jumps else "",
            [equation(forms.rate, costates[name], each) for name, each in conditions.costates.items()],
        ),
        Passage(
            "Transversality",
            "At the end time:",
            [equation(forms.final, costates[name], each) for name, each in conditions.transversality.items()],
        ),
    ]
    if conditions.end_time is not None:
        end = Equation(forms.final_hamiltonian, forms.math(conditions.end_time))
        passages.append(Passage("", "The end time is free. Unless it is on a bound:", [end]))
    for position, (name, control) in enumerate(conditions.controls.items()):
        symbol = sp.Symbol(name)
        equations = [] if control.law is Law.FORMULA else [equation(forms.slope, symbol, control.slope)]
        equations += [] if control.formula is None else [equation(forms.optimal, symbol, control.formula)]
        prose = _law(forms.inline(forms.math(symbol)), control, conditions.maximize, forms)
        passages.append(Passage("" if position else "Controls", prose, equations))
    gradients = [
        equation(forms.gradient, sp.Symbol(name), each) for name, each in conditions.parameters.items()
    ]
    passages.append(
        Passage("Optimised parameters", "Each of these is 0, unless the parameter is on a bound.", gradients)
    )
    for position, (symbol, each) in enumerate(conditions.multipliers.items()):
        name, excess = forms.math(symbol), forms.math(each.excess)
        kind = "varies in time" if each.path else "is a constant"
        sign = ", of either sign" if each.equality else ", and is never negative"
        prose = f"{forms.inline(name)} {kind}{sign}."
        equations = [Equation("0", excess, "=" if each.equality else forms.at_least)]
        equations += [] if each.equality else [equation("@", sp.S.Zero, symbol * each.excess)]
        equations += [] if each.total is None else [equation(forms.integral, symbol, each.total)]
        passages.append(Passage("" if position else "Multipliers", prose, equations))
    passages = [each for each in passages if each.equations]
    if any(each.path for each in conditions.multipliers.values()):
        prose = "Where a limit on the states alone starts or stops binding, the costates may jump."
        passages.append(Passage("", prose, []))
    return passages


def _law(name: str, control: Control, maximize: bool, forms: _TextForms) -> str:
    lower, upper = (
        "unbounded" if end is None else forms.inline(forms.math(end))
        for end in (control.lower, control.upper)
    )
    best = "largest" if maximize else "least"
    match control.law:
        case Law.FORMULA:
            return ""
        case Law.SWITCHING if control.slope == 0:
            return f"The Hamiltonian does not depend on {name}."
        case Law.SWITCHING:
            positive, negative = (upper, lower) if maximize else (lower, upper)
            return (
                f"The Hamiltonian is linear in {name}, which is {positive} where this switching function "
                f"is positive and {negative} where it is negative. Where it stays at 0 the arc is singular."
            )
        case Law.CANDIDATE:
            return f"{name} is this root or a bound: whichever is allowed and has the {best} Hamiltonian."
    return (
        f"{name} is where the Hamiltonian is {best}: on a bound, at a kink, or at a root of this derivative."
    )


def as_text(conditions: Conditions) -> str:
    lines = []
    for passage in _passages(conditions, _TextForms()):
        if passage.heading:
            lines += ["", passage.heading]
        if passage.prose:
            lines.append(f"  {passage.prose}")
        lines += [f"    {each.left} {each.relation} {each.right}" for each in passage.equations]
    return "\n".join(lines[1:])


def as_latex(
    definition: Definition,
    value: float | None,
    formula: Expr | None,
    remarks: list[str],
    conditions: Conditions | None,
) -> str:
    """A whole document, which needs only amsmath. `value` and `formula` are R0's, and `remarks` are on it."""
    forms = _LatexForms(definition, conditions)
    sides = ([] if formula is None else [forms.math(formula)]) + [rounded(value, 8).replace(",", "{,}")]
    equations = [] if value is None else [Equation(r"\mathcal{R}_0", " = ".join(sides))]
    passages = [Passage("Basic reproduction number", escaped(" ".join(remarks)), equations)]
    passages += _passages(conditions, forms) if conditions else []
    lines = [r"\documentclass{article}", r"\usepackage{amsmath}", r"\allowdisplaybreaks"]
    lines += [r"\addtolength{\textwidth}{4cm}\addtolength{\hoffset}{-2cm}\setlength{\parindent}{0pt}"]
    lines += [r"\begin{document}", rf"\section*{{{escaped(definition.title or 'Analysis')}}}"]
    for passage in passages:
        if passage.heading:
            lines += ["", rf"\subsection*{{{passage.heading}}}"]
        if passage.prose:
            lines.append(passage.prose)
        rows = [
            f"{each.left} &{each.relation} " + " \\\\\n  &\\quad {}".join(broken(each.right))
            for each in passage.equations
        ]
        if rows:
            lines += [r"\begin{align*}", " \\\\\n".join(rows), r"\end{align*}"]
    if any("[" in each.right for passage in passages for each in passage.equations):
        lines += ["", "A condition in square brackets is 1 where it holds, and 0 elsewhere."]
    return "\n".join([*lines, r"\end{document}", ""])
