"""Expressions: a tree in, text out, with no more brackets than its meaning needs."""

from ocp.problem.definition import Call, Name, Node, Number
from ocp.problem.language.expression import PRECEDENCE, Level


def written(node: Node) -> str:
    if isinstance(node, Number):
        return repr(node.value).removesuffix(".0")
    if isinstance(node, Name):
        return node.name
    function, (first, *rest), level = node.function, node.arguments, _level(node)
    if function in ("neg", "not"):
        return ("-" if function == "neg" else "not ") + _bracketed(first, level + 1)
    if function not in PRECEDENCE:
        return f"{function}({', '.join(map(written, node.arguments))})"
    if function == "^":
        return "^".join(_bracketed(each, level + 1) for each in node.arguments)
    text = _bracketed(first, level + (level == Level.COMPARE))
    for operand in rest:
        if function == "+" and isinstance(operand, Call) and operand.function == "neg":
            text += f" - {_bracketed(operand.arguments[0], level + 1)}"
        else:
            text += f" {function} {_bracketed(operand, level + 1)}"
    return text


def _level(node: Node) -> int:
    if isinstance(node, Call):
        return {"neg": Level.SIGN, "not": Level.NOT, **PRECEDENCE}.get(node.function, Level.ATOM)
    return Level.SIGN if written(node).startswith("-") else Level.ATOM


def _bracketed(node: Node, least: int) -> str:
    return written(node) if _level(node) >= least else f"({written(node)})"
