"""Interval arithmetic must enclose whatever plain arithmetic gives."""

import math

import numpy as np
import pytest
from cases import sir
from hypothesis import given, settings
from hypothesis import strategies as st

import ocp
from ocp.model.model import Model
from ocp.model.ranges.intervals import Enclosure, Interval
from ocp.problem.definition import Call, Name, Number
from ocp.problem.language.arithmetic import evaluate
from ocp.problem.problem import definition_of

UNARY = [
    "neg",
    "not",
    "abs",
    "exp",
    "log",
    "log10",
    "sqrt",
    "sin",
    "cos",
    "tan",
    "tanh",
    "sinh",
    "cosh",
    "asin",
    "acos",
    "atan",
    "floor",
    "ceil",
    "sign",
]
BINARY = [
    "+",
    "-",
    "*",
    "/",
    "^",
    "min",
    "max",
    "mod",
    "atan2",
    "<",
    "<=",
    ">",
    ">=",
    "==",
    "!=",
    "and",
    "or",
]
NUMBERS = st.sampled_from([-3.0, -2.0, -1.0, -0.5, 0.0, 0.25, 1.0, 2.0, 3.0, 7.0])
EXPRESSIONS = st.recursive(
    st.just(Name("t")) | NUMBERS.map(Number),
    lambda inner: (
        st.builds(Call, st.sampled_from(UNARY), st.tuples(inner))
        | st.builds(Call, st.sampled_from(BINARY), st.tuples(inner, inner))
        | st.builds(Call, st.just("where"), st.tuples(inner, inner, inner))
    ),
    max_leaves=5,
)


def model_of(problem):
    return Model(definition_of(problem))


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(EXPRESSIONS, NUMBERS, st.sampled_from([0.0, 0.3, 1.0, 8.0]))
def test_the_bounds_hold(node, low, width):
    bounds = Enclosure(None, {}, {"t": Interval(np.float64(low), np.float64(low + width))})(node)
    for time in np.linspace(low, low + width, 9)[1:-1] + 1e-3 * width:
        value = evaluate(node, {"t": float(time)})
        assert not math.isfinite(value) or bounds.low - 1e-9 * (
            1 + abs(value)
        ) <= value <= bounds.high + 1e-9 * (1 + abs(value))


def test_a_drain_at_any_time_is_found():
    flows = {"S -> I": "S * I", "I -> R": "I", "S -> R": "where(abs(t - 37.3) < 0.01, u, 0)"}
    assert model_of(sir(flows=flows)).signs.overdrawn.tolist() == [True, False, False]


def test_an_unbounded_control_can_change_a_sign():
    def positive(rate):
        problem = ocp.Problem(states={"x": 1}, controls={"u": {}}, derivatives={"x": rate}, time={"end": 1})
        return model_of(problem).signs.positive.item()

    assert (positive("5 + u"), positive("u * x"), positive("-sqrt(x)")) == (False, True, False)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("where(t > 50 and t < 50.0001, 0.5, 0)", [50, 50.0001]),
        ("where(mod(t, 40) < 5, 0.5, 0)", [5, 40, 45, 80, 85]),
        ("floor(t / 30) / 10", [30, 60, 90]),
        ("0.1 * (sin(t / 20) > 0)", [20 * math.pi]),
    ],
)
def test_breaks(rule, expected):
    assert model_of(sir(controls={"u": rule})).breaks(100).times == pytest.approx(expected, rel=1e-12)
