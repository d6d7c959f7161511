"""A validated problem, as the later stages read it: flat, scalar and in dependency order.

Groups are already expanded, so `S` of the group `adults` is the plain name `S[adults]`.
"""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass, field
from typing import Literal

from ocp.problem.evidence import Data, Noise, Prior, Unknown
from ocp.tables.calendar import Calendar


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Name:
    """A parameter, series, state, control or output, or the time `t`."""

    name: str


@dataclass(frozen=True)
class Call:
    """An operator or function.

    Two or more arguments: `+ * min max and or`. Two: `- / ^ < <= > >= == !=`. Three: `where`.
    One: `neg not exp log sqrt abs sin cos tan tanh lambertw final integral peak`.
    The last three never nest, and never hold an output that is one number.
    """

    function: str
    arguments: tuple[Node, ...]


Node = Number | Name | Call


@dataclass(frozen=True)
class Bounds:
    """Expressions of fixed parameters; None is no bound."""

    lower: Node | None
    upper: Node | None


@dataclass(frozen=True)
class Series:
    """Data over time, joined linearly or held in steps, and constant beyond both ends."""

    times: tuple[float, ...]
    values: tuple[float, ...]
    steps: bool

    @property
    def at_start(self) -> float:
        if self.steps:
            return self.values[max(bisect_right(self.times, 0.0) - 1, 0)]
        from numpy import interp  # which reading a problem otherwise does without

        return float(interp(0.0, self.times, self.values))


@dataclass(frozen=True)
class Flow:
    """People per unit time. A missing end is the outside."""

    source: str | None
    target: str | None
    rate: Node

    @property
    def arrow(self) -> str:
        return f"{self.source or ''} -> {self.target or ''}".strip()


@dataclass(frozen=True)
class Constraint:
    """A `path` constraint holds at every instant; any other compares two numbers."""

    left: Node
    relation: Literal["<=", ">=", "=="]
    right: Node
    path: bool


@dataclass(frozen=True)
class Strategy:
    """`when` is a condition on numbers. A guess uses fixed parameters and, for a control, t and signals."""

    when: Node | None
    guess: dict[str, Node]
    end: Node | None


@dataclass(frozen=True)
class Observation:
    expression: Node
    counted: bool  # whether it is a rate, summed over the period that ends at each row
    period: float
    noise: Noise
    spread: Node | None  # the sd or the dispersion; None if there is none, or it is estimated
    weekday: bool
    data: Data


@dataclass(frozen=True)
class Evidence:
    unknowns: dict[str, Unknown] = field(default_factory=dict)  # a series has `beta[t=14]` and so on
    observations: dict[str, Observation] = field(default_factory=dict)
    noise_priors: dict[str, Prior] = field(default_factory=dict)  # of `cases.sd` or `cases.dispersion`


@dataclass(frozen=True)
class Definition:
    title: str
    source: str  # the file or name that an error message cites
    numbers: dict[str, float]  # parameters given as a number, or as an expression without names
    chosen: dict[str, Bounds]  # parameters that the optimiser chooses
    derived: dict[str, Node]  # the other constant parameters, each after those it uses
    series: dict[str, Series]
    signals: dict[str, Node]  # parameters that use t or a series, each after those it uses
    states: dict[str, Node]  # initial values: expressions of constant parameters
    controls: dict[str, Bounds | Node]  # optimised, or prescribed by an expression of t and parameters
    flows: tuple[Flow, ...]
    derivatives: dict[str, Node]
    outputs: dict[str, Node]  # those that vary in time, each after those it uses
    totals: dict[str, Node]  # the outputs that are one number, each after those it uses
    costs: dict[str, Node]
    maximize: bool
    constraints: dict[str, Constraint]
    end: Bounds | Node
    strategies: dict[str, Strategy]
    calendar: Calendar  # the date of t = 0 and the unit of time, as far as they are given
    # No part of the equations, so that new data or priors rebuild nothing.
    evidence: Evidence = field(default_factory=Evidence, repr=False, compare=False)
    zeros: tuple[str, ...] = ()  # entries of large matrices, which the engine has left out of `numbers`

    @property
    def optimised_controls(self) -> list[str]:
        return [name for name, control in self.controls.items() if isinstance(control, Bounds)]

    @property
    def named(self) -> dict[str, Node]:
        """Every name that stands for an expression, each after those that it uses."""
        prescribed = {name: node for name, node in self.controls.items() if not isinstance(node, Bounds)}
        return self.derived | self.signals | prescribed | self.outputs | self.totals

    @property
    def compartments(self) -> list[str]:
        """The states that flows enter or leave."""
        ends = {end for flow in self.flows for end in (flow.source, flow.target)}
        return [name for name in self.states if name in ends]

    @property
    def sign(self) -> float:
        """The objective times this is to be minimised."""
        return -1.0 if self.maximize else 1.0
