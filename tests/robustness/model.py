"""A generated model as expression strings, and those strings as Python functions."""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

Bounds = dict[str, float]
_REDUCTION = re.compile(r"\b(final|integral|peak)\(")


class Constraint(NamedTuple):
    quantity: str
    relation: str
    limit: str

    @property
    def is_path(self) -> bool:
        return not _REDUCTION.search(self.quantity)

    def excess(self, quantity: Any, limit: Any) -> Any:
        """Above zero where an inequality is broken."""
        return limit - quantity if self.relation == ">=" else quantity - limit


@dataclass
class Model:
    """The sections of a problem file. Parameters and outputs come after those that they use."""

    parameters: dict[str, Any] = field(default_factory=dict)
    states: dict[str, float | str] = field(default_factory=dict)
    controls: dict[str, Bounds] = field(default_factory=dict)
    outputs: dict[str, str] = field(default_factory=dict)
    flows: dict[str, str] = field(default_factory=dict)
    derivatives: dict[str, str] = field(default_factory=dict)
    objective: dict[str, str] = field(default_factory=dict)
    maximize: bool = False
    constraints: dict[str, Constraint] = field(default_factory=dict)
    end: float | Bounds = 1.0
    hold: float | None = None
    # What the checks are told and ocp must find out: the times that an integrator may not step over,
    # the compartments that a flow could overdraw, and roughly the fastest rate.
    events: list[str] = field(default_factory=list)
    drained: list[str] = field(default_factory=list)
    fastest: float = 1.0
    stake: float = 1.0  # what the uncontrolled epidemic costs, in the modeller's unit
    features: list[str] = field(default_factory=list)

    def sections(self) -> dict[str, Any]:
        """The arguments of ocp.Problem."""
        sections = {
            "parameters": self.parameters,
            "states": self.states,
            "controls": self.controls,
            "outputs": self.outputs,
            "flows": self.flows,
            "derivatives": self.derivatives,
            "maximize" if self.maximize else "minimize": self.objective,
            "constraints": {name: " ".join(parts) for name, parts in self.constraints.items()},
            "time": {"end": self.end},
        }
        return {name: entries for name, entries in sections.items() if entries}

    @property
    def sign(self) -> int:
        """The objective times this is to be made small."""
        return -1 if self.maximize else 1

    @property
    def chosen(self) -> dict[str, Bounds]:
        """The parameters that are optimised."""
        return {name: x for name, x in self.parameters.items() if isinstance(x, dict) and "min" in x}

    @property
    def end_bounds(self) -> Bounds:
        return self.end if isinstance(self.end, dict) else {"min": self.end, "max": self.end}

    @property
    def compartments(self) -> list[str]:
        ends = {name for flow in self.flows for name in _ends(flow)}
        return [name for name in self.states if name in ends]

    def rates(self) -> list[str]:
        rates = {name: self.derivatives.get(name, "0") for name in self.states}
        for flow, rate in self.flows.items():
            for name, sign in zip(_ends(flow), "-+", strict=True):
                if name:
                    rates[name] += f" {sign} ({rate})"
        return list(rates.values())

    def varying(self, expressions: list[str], library: dict[str, Any]) -> Callable[..., list[Any]]:
        """The expressions as a function of time, states, controls and optimised parameters."""
        arguments = {"_x": list(self.states), "_u": list(self.controls), "_p": list(self.chosen)}
        series = {n: _series(x) for n, x in self.parameters.items() if isinstance(x, dict) and "times" in x}
        return _function(["t"], arguments, self._constants() | series | self.outputs, expressions, library)

    def constant(
        self, expressions: list[Any], library: dict[str, Any], totals: int = 0
    ) -> Callable[..., list[Any]]:
        """The expressions as a function of optimised parameters, and of the totals that `reduce` named."""
        arguments = {"_p": list(self.chosen), "_totals": [f"_{index}" for index in range(totals)]}
        return _function([], arguments, self._constants(), expressions, library)

    def _constants(self) -> dict[str, Any]:
        return {name: x for name, x in self.parameters.items() if not isinstance(x, dict)}


class Total(NamedTuple):
    """One number from a trajectory: `kind` is final, integral or peak."""

    kind: str
    of: str


def reduce(expressions: list[str]) -> tuple[list[str], list[Total]]:
    """The expressions with _0, _1, ... in place of their totals, and those totals."""
    totals: list[Total] = []

    class Replace(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.AST:
            if not _REDUCTION.match(ast.unparse(node)):
                return self.generic_visit(node)
            totals.append(Total(ast.unparse(node.func), ast.unparse(node.args[0])))
            return ast.Name(f"_{len(totals) - 1}")

    trees = [Replace().visit(ast.parse(text.replace("^", "**"))) for text in expressions]
    return [ast.unparse(tree) for tree in trees], totals


def _ends(flow: str) -> list[str]:
    return [name.strip() for name in flow.split("->")]


def _series(series: dict[str, Any]) -> str:
    text = str(series["values"][0])
    for (begin, before), (end, after) in pairwise(zip(series["times"], series["values"], strict=True)):
        share = f"(t >= {end})" if series.get("steps") else f"min(max((t - {begin}) / {end - begin}, 0), 1)"
        text += f" + {after - before} * {share}"
    return text


def _function(
    scalars: list[str],
    vectors: dict[str, list[str]],
    definitions: dict[str, Any],
    expressions: list[Any],
    library: dict[str, Any],
) -> Callable[..., list[Any]]:
    lines = [f"def function({', '.join(scalars + [f'{name}=()' for name in vectors])}):"]
    lines += [f"[{', '.join(names)}] = {vector}" for vector, names in vectors.items()]
    lines += [f"{name} = {value}" for name, value in definitions.items()]
    lines += [f"return [{', '.join(map(str, expressions))}]"]
    scope = dict(library)
    exec("\n    ".join(lines).replace("^", "**"), scope)  # the text is the generator's own
    return scope["function"]
