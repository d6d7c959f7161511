"""Machine code against CasADi's own evaluation."""

import gc
import operator

import casadi as ca
import numpy as np
import pytest

from ocp.model.symbolic.functions import column, evaluate, function
from ocp.model.translate import _RELATIONS, _SMOOTH
from ocp.runtime.deadline import Overdue, deadline
from ocp.simulation.stepper import emit
from ocp.simulation.stepper.machine import Compiled, march_of
from ocp.simulation.stepper.step import Program

pytest.importorskip("llvmlite")

BINARY = ["+", "-", "*", "/", "^", "atan2"]
OPERATIONS = [
    *((each, 2 if name in BINARY else 1) for name, each in _SMOOTH.items()),
    *((each, 2) for each in [*_RELATIONS.values(), ca.fmax, ca.fmin, ca.logic_and, ca.logic_or, ca.copysign]),
    *((each, 1) for each in [ca.floor, ca.ceil, ca.fabs, ca.sign, ca.logic_not, ca.log1p, ca.expm1]),
    *((lambda x, power=power: operator.pow(x, power), 1) for power in (2, -1, 0.3, 7)),
    (lambda x: 2 * x, 1),
    (ca.if_else, 3),
]
ODD = [0.0, 1.0, -1.0, 0.5, -2.5, 3.0, 1e-300, 1e300, np.inf, -np.inf, np.nan]
ROWS = np.zeros((1, 1, 1))


def reading(symbols, expressions):
    """A program that takes no step, and reads these expressions of its constants."""
    inputs, idle = [ca.SX.sym("carry"), symbols, ca.SX.sym("row")], ca.SX(0)
    outputs = [[idle], [idle, column(expressions)], [idle]]
    return Program(
        *(function(name, inputs, each) for name, each in zip(Program._fields, outputs, strict=True))
    )


def assert_same(symbols, expressions, points):
    found = Compiled(reading(symbols, expressions))(points, ROWS)[1][:, 0]
    expected = evaluate(function("f", [symbols], [column(expressions)]), points)[0]
    np.testing.assert_allclose(found, expected, rtol=1e-9, equal_nan=True)


def test_every_operation_and_its_derivative_on_every_odd_number():
    symbols = ca.SX.sym("x", 3)
    values = column(apply(*ca.vertsplit(symbols)[:count]) for apply, count in OPERATIONS)
    points = np.stack(np.meshgrid(ODD, ODD, ODD[:2]), axis=-1).reshape(-1, 3)
    assert_same(symbols, [values, ca.jtimes(values, symbols, ca.SX([1, 2, 3]))], points)


@pytest.mark.parametrize("seed", range(6))
def test_random_expressions_across_chunks(seed, monkeypatch):
    monkeypatch.setattr(emit, "_CHUNK", 70)
    random, symbols = np.random.default_rng(seed), ca.SX.sym("x", 4)
    terms = [*ca.vertsplit(symbols), *map(ca.SX, [0.7, np.inf, np.nan])]
    for choice in random.integers(len(OPERATIONS), size=250):
        apply, count = OPERATIONS[choice]
        terms.append(apply(*(terms[each] for each in random.integers(len(terms), size=count))))
    points = np.where(random.random((61, 4)) < 0.2, random.choice(ODD, (61, 4)), random.normal(size=(61, 4)))
    assert_same(symbols, terms, points)


def test_an_operation_without_machine_code_is_interpreted():
    x = ca.SX.sym("x")
    march = march_of(reading(x, [ca.erfinv(x)]))
    assert not isinstance(march, Compiled)
    assert march(np.array([[0.5]]), ROWS)[1].item() == pytest.approx(0.4769362762044699)


def test_a_loop_without_end_gives_way_to_the_deadline_and_its_code_is_freed():
    x = ca.SX.sym("x")
    inputs = [ca.SX.sym("carry"), x, ca.SX.sym("row")]
    busy = [[ca.SX(1)], [ca.SX(1), x], [ca.SX(1)]]
    march = Compiled(Program(*map(function, Program._fields, [inputs] * 3, busy)))
    with deadline(0.05), pytest.raises(Overdue):
        march(np.zeros((1, 1)), ROWS)
    engine = march._code.address_of.__self__
    del march
    gc.collect()
    assert engine.closed
