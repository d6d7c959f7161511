"""Kinks that a cost is convex in, such as `integral(price * max(I - beds, 0))`.

These need no rounding. A slack variable at each node stands for the maximum and is kept above both arguments,
and the cost presses it down onto the larger. That takes one solve, where sharpening a rounded kink takes
several.
"""

from dataclasses import replace

import numpy as np

from ocp.model.bolza import bolza_of
from ocp.model.model import Model
from ocp.model.ranges.intervals import Interval
from ocp.model.symbolic.functions import uses
from ocp.problem.definition import Call, Name, Node, Number
from ocp.problem.language.dependencies import Uses

_HORIZON = 1e12  # in place of an end time without a bound


def with_hinges(model: Model) -> Model:
    """With each such `max`, `min` or `abs` in the objective written by the function `hinge`, which is a
    `max`."""
    definition, expressions = model.definition, model.equations.expressions
    enclose = model.enclosure(Interval(0.0, min(model.latest_end, _HORIZON)))

    def sign_of(factor: Node) -> float:
        """0 unless it is known before solving, and has one sign throughout."""
        if expressions.uses(factor) & (Uses.TRAJECTORY | Uses.CHOSEN):
            return 0.0
        low, high = enclose(factor)
        return float(np.sign(low)) if np.sign(low) == np.sign(high) else 0.0

    def marked(node: Node, sign: float, integrated: bool) -> Node:
        """`sign` is that of the minimised objective's slope in this part."""
        if not sign or Uses.TRAJECTORY not in expressions.uses(node):
            return node
        if isinstance(node, Name) and node.name in expressions.named:
            inner = marked(expressions.named[node.name], sign, integrated)
            return node if inner == expressions.named[node.name] else inner
        if not isinstance(node, Call):
            return node
        name, parts = node.function, node.arguments
        if integrated and name == "abs" and sign > 0:
            return Call("hinge", (parts[0], _negative(parts[0])))
        if integrated and len(parts) == 2 and name == "max" and sign > 0:
            return Call("hinge", parts)
        if integrated and len(parts) == 2 and name == "min" and sign < 0:
            return _negative(Call("hinge", tuple(map(_negative, parts))))
        if name == "*":
            signs = [sign_of(part) for part in parts]
            slopes = [float(np.prod(signs[:index] + signs[index + 1 :])) for index in range(len(parts))]
        elif name == "/":
            slopes = [sign_of(parts[1]), 0]
        else:
            slopes = {"+": [1.0] * len(parts), "-": [1.0, -1.0], "neg": [-1.0], "integral": [1.0]}.get(
                name, [0.0] * len(parts)
            )
        integrated |= name == "integral"
        pairs = zip(parts, slopes, strict=True)
        return Call(name, tuple(marked(part, sign * slope, integrated) for part, slope in pairs))

    costs = {name: marked(node, definition.sign, integrated=False) for name, node in definition.costs.items()}
    if costs == definition.costs:
        return model
    # A kink in the dynamics must be sharpened in steps anyway, and a hinge at the same place would hold the
    # trajectory just where its rounding is worst.
    bolza = bolza_of(model.equations)
    return model if uses(bolza.rates, bolza.smoothing)[0] else Model(replace(definition, costs=costs))


def _negative(node: Node) -> Node:
    return Call("-", (Number(0.0), node))
