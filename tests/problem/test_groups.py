from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ocp
from ocp.problem.language.arithmetic import evaluate, fixed_values
from ocp.problem.problem import overridden

ROOT = Path(__file__).parents[2]
P, C = np.array([0.2, 0.5, 0.3]), np.array([[9.0, 4, 1], [2, 8, 3], [1, 5, 6]])
BASE = ocp.Problem(
    groups={
        "age": ["0-19", "20-64", "65+"],
        "band": {"young": ["0-19"], "grown": ["20-64", "65+"]},
        "town": ["a", "b"],
    },
    parameters={"P[age]": P, "C[age, age]": C, "w[band]": {"grown": 10, "young": 1}, "size[town]": [1, 2]},
    states={"S[age]": "P", "I[age]": 0, "D": 0},
    controls={"u[band]": {"min": 0, "max": "w"}},
    flows={"S -> I": "u * S * (C @ I)", "I -> D": "I", "S[0-19] -> S[20-64]": "S[0-19]"},
    constraints={"cap": "I <= P"},
    time={"end": 1},
)


def values_of(problem, name):
    return [value for key, value in fixed_values(problem._definition).items() if key.split("[")[0] == name]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("C @ P", C @ P),
        ("P @ C", P @ C),
        ("P @ C @ P", P @ C @ P),
        ("(C @ C) @ P", C @ C @ P),
        ("(P * C) @ P", P * (C @ P)),
        ("C @ w", C @ [1, 10, 10]),
        ("C[20-64, age] @ P", C[1] @ P),
        ("sum(C, age)", C.sum(axis=0)),
        ("sum(C)", C.sum()),
        ("w * P", [0.2, 5, 3]),
        ("sum(P[grown])", 0.8),
        ("sum(P[grown] * P)", 0.34),
        ("sum(P * size, age)", [1, 2]),
        ("max(P) + P[65+]", 0.8),
        ("exp(index(age))", np.exp([0, 1, 2])),
    ],
)
def test_expressions_agree_with_numpy(text, expected):
    assert values_of(overridden(BASE, {"parameters": {"x": text}}), "x") == pytest.approx(np.ravel(expected))


def test_one_line_serves_all_groups():
    definition = BASE._definition
    assert [(flow.source, flow.target) for flow in definition.flows[2:]] == [
        *(("S[65+]", "I[65+]"), ("I[0-19]", "D"), ("I[20-64]", "D"), ("I[65+]", "D"), ("S[0-19]", "S[20-64]"))
    ]
    assert list(definition.controls) == ["u[young]", "u[grown]"]
    assert list(definition.constraints) == ["cap[0-19]", "cap[20-64]", "cap[65+]"]


def test_set_takes_all_groups_or_one():
    one = BASE.set(**{"P[65+]": 0.9})
    assert values_of(one, "P") == [0.2, 0.5, 0.9]
    assert values_of(one.set(P=0.1), "P") == [0.1] * 3
    assert values_of(BASE.set(P=pd.Series({"65+": 3, "0-19": 1, "20-64": 2})), "P") == [1, 2, 3]


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"minimize": {"cases": "final(I)"}}, r"minimize.cases.*sum\(\)"),
        ({"parameters": {"P": [1, 2]}}, "a list of 2. Expected 3"),
        ({"parameters": {"x": "P[65]"}}, r"Did you mean '65\+'"),
        ({"parameters": {"x": "C @ size"}}, "same groups"),
        ({"parameters": {"x[ages]": 1}}, "Did you mean 'age'"),
        ({"parameters": {"x": [1, 2, 3]}}, "needs a group"),
        ({"groups": {"band": {"young": ["0-19"]}}}, "'20-64' is in 0 bands"),
        (
            {"groups": {"town": list(range(999))}, "parameters": {"size": 1, "x[town, town]": 1}},
            "500,000 terms",
        ),
    ],
)
def test_refusals(changes, complaint):
    with pytest.raises(ocp.InputError, match=complaint):
        overridden(BASE, changes)


@pytest.mark.parametrize(
    "text",
    [
        "age,0-19,20-64,65+\n0-19,9,4,1\n20-64,2,8,3\n65+,1,5,6\n",
        "Contacts\n;65+;0-19;20-64\n20-64;3;2;8\n65+;6;1;5\n0-19;1;9;4,0\n",
        "9,4,1\n2,8,3\n1,5,6\n",
    ],
)
def test_a_matrix_is_matched_by_its_labels(tmp_path, text):
    (tmp_path / "C.csv").write_text(text)
    assert values_of(BASE.set(C={"file": tmp_path / "C.csv"}), "C") == list(C.ravel())


def test_a_missing_group_is_named(tmp_path):
    (tmp_path / "P.csv").write_text("age,share\n0-19,1\n65+,2\n")
    with pytest.raises(ocp.InputError, match="'20-64' is missing"):
        BASE.set(P={"file": tmp_path / "P.csv"})


def test_the_named_problem_has_its_stated_reproduction_number():
    problem = ocp.load("siduhr-age")
    radius = np.abs(np.linalg.eigvals(np.reshape(values_of(problem, "C"), (3, 3)))).max()
    assert values_of(problem, "contacts") == pytest.approx([radius], rel=1e-4)


def test_vaccine_allocation_has_its_stated_reproduction_number():
    problem = ocp.load("vaccine-allocation")
    contacts = np.reshape(values_of(problem, "C"), (5, 5))
    radius = np.abs(np.linalg.eigvals(np.diag(values_of(problem, "susceptibility")) @ contacts)).max()
    assert values_of(problem, "contacts") == pytest.approx([radius], rel=1e-4)


@pytest.mark.skipif(not (ROOT.parent / "shared/data").is_dir(), reason="needs the contact data")
def test_sixteen_groups_from_files():
    definition = ocp.load(ROOT / "tests/age16.toml")._definition
    contacts = pd.read_csv(ROOT.parent / "shared/data/france_contacts_all.csv", index_col=0).to_numpy()
    values = fixed_values(definition) | {"delta[young]": 0.1, "delta[working]": 0.2, "delta[old]": 0.3}
    susceptible = np.array([values[flow.source] for flow in definition.flows[:16]])
    open_ = 1 - np.repeat([0.1, 0.2, 0.3], [4, 9, 3])
    expected = open_ * values["b"] * susceptible * 0.005 * contacts.sum(axis=1)
    assert [evaluate(flow.rate, values) for flow in definition.flows[:16]] == pytest.approx(expected)


def test_identical_groups_give_the_optimum_without_groups():
    solution = ocp.solve(ocp.load("siduhr-age", "identical"))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(270.343, rel=1e-4))
