import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ocp import InputError
from ocp.problem.definition import Call, Name
from ocp.problem.language.arithmetic import evaluate
from ocp.problem.language.expression import parse
from ocp.problem.language.printing import written

VALUES = {"a": 2.0, "b": 3.0, "lambda": 0.5, "β": 4.0, "peak": 7.0}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a^2", -4),
        ("a^b^2", 512),
        ("a^-b * 8", 1),
        ("a ** b", 8),
        ("12 / a / b * 5", 10),
        ("10 - a - b + 1", 6),
        ("lambda * β + peak", 9),
        ("1 < a <= 2", 1),
        ("1 < b <= 2", 0),
        ("not a > b and b > a or a > 9", 1),
        ("where(a > b, log(a - b), 1e3)", 1000),
        ("max(a, b, 1) + min(a, b)", 5),
        ("cos(pi)", -1),
        ("lambertw(a * exp(a))", 2),
        ("a × b − 1_000", -994),
        ("a +\n b", 5),
        ("ln(exp(a)) + log10(1000 * a / 2) + pow(a, b)", 13),
        ("floor(-b / a) + 10 * ceil(b / a) + 100 * sign(-a)", -82),
        ("-7 % b + mod(7, -b) + 7%3 * a", 2),
        ("atan(a - 1) + atan2(a, -a) + asin(a / 2) + acos(a / 2)", 1.5 * math.pi),
        ("cosh(a) - sinh(a)", math.exp(-2)),
    ],
)
def test_values(text, expected):
    assert evaluate(parse(text), VALUES) == pytest.approx(expected)


_expressions = st.recursive(
    st.sampled_from(["a", "b", "1.5", "0.25"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner).map(" ".join)
        | inner.map("({})".format)
        | inner.map("-{}".format)
    ),
    max_leaves=8,
)


@settings(max_examples=200, derandomize=True, database=None, deadline=None)
@given(_expressions)
def test_precedence_is_pythons(text):
    try:
        expected = eval(text, {"a": 2.0, "b": 3.0})
        found = evaluate(parse(text), VALUES)
    except (ArithmeticError, InputError):
        return
    if isinstance(expected, float) and math.isfinite(expected):
        assert found == pytest.approx(expected, abs=1e-12)


@settings(max_examples=200, derandomize=True, database=None, deadline=None)
@given(_expressions, st.sampled_from(["{}", "not {} < a", "({} > 1) == (b > a)", "a * ({} % b)"]))
def test_a_tree_is_written_as_it_reads(text, frame):
    try:
        node = parse(frame.format(text))
    except InputError:
        return
    assert evaluate(parse(written(node)), VALUES) == pytest.approx(evaluate(node, VALUES), nan_ok=True)


def test_a_long_sum_is_flat():
    assert parse(" + ".join(["a"] * 5000)) == Call("+", (Name("a"),) * 5000)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("9^9^9^9", "no finite number"),
        ("1e999", "no finite number"),
        ("(" * 5000 + "a" + ")" * 5000, "nests more than 100"),
        ("-" * 5000 + "a", "nests more than 100"),
        ("a" + "/a" * 5000, "nests more than 100"),
        ("a" + "^a" * 5000, "nests more than 100"),
        ("a+" * 60_000 + "a", "limit is 100,000"),
        ("__import__('os').getcwd()", "unknown function"),
        ("a.real", "expected an operator"),
        ("2 a", r"needs its \*"),
        ("5% - a", "percentage"),
        ("5% a", "percentage"),
        ("a * 5%", "percentage"),
        ("a %% 7", "remainder is a % b"),
        ("a = b", "Write =="),
        ("0,5", "decimal mark"),
        ("a if b else 1", "where"),
        ("exp(a, b)", "takes 1"),
        ("(a", "found the end"),
        ("", "found the end"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, complaint):
    with pytest.raises(InputError, match=complaint):
        parse(text)
