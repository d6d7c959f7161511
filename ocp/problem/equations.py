"""A problem read back: the differential equations that its flows imply."""

from ocp.problem.definition import Call
from ocp.problem.language.expression import COMPARISONS, split_name
from ocp.problem.problem import Problem, document_of
from ocp.problem.reading.entries import expression, flow_ends


def equations(problem: Problem) -> dict[str, str]:
    """Each state's rate of change, in the user's own words."""
    document = document_of(problem)
    terms: dict[str, list[str]] = {split_name(state)[0]: [] for state in document["states"]}
    for key, rate in document.get("flows", {}).items():
        for sign, state in zip("-+", flow_ends(key), strict=True):
            if state:
                terms.setdefault(state, []).append(f"{sign} {_term(rate, sign)}")
    for state, rate in document.get("derivatives", {}).items():
        terms.setdefault(state, []).append(f"+ {_term(rate, '+')}")
    return {state: " ".join(parts).removeprefix("+ ") or "0" for state, parts in terms.items()}


def _term(rate: object, sign: str) -> str:
    text = " ".join(str(rate).split())
    if not isinstance(rate, str):
        return text
    node = expression(rate, ["pi"])  # not worked out, since the problem may define it
    function = node.function if isinstance(node, Call) else ""
    is_condition = function in (*COMPARISONS, "and", "or", "not")
    return f"({text})" if is_condition or (sign == "-" and function in ("+", "-", "neg")) else text
