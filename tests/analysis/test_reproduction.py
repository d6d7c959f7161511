"""R0 and its elasticities against closed forms."""

import math
from pathlib import Path

import numpy as np
import pytest

import ocp
from ocp.problem.language.arithmetic import evaluate
from ocp.problem.language.expression import parse

NUMBERS = {"b": 0.9, "g": 0.2, "s": 0.3, "m": 0.01, "L": 5.0, "p": 0.25, "v": 0.03, "w": 0.02, "k": 0.4}
DEATHS = {"S ->": "m * S", "I ->": "m * I"}
SIR = {"S -> I": "b * S * I", "I -> R": "g * I"}


def model(states, **keys):
    """The first state starts at 0.9, I at 0.1, and the others empty."""
    names = states.split()
    start = dict.fromkeys(names, 0) | {names[0]: 0.9, "I": 0.1}
    return ocp.Problem(**{"parameters": NUMBERS, "states": start, "time": {"end": 50}} | keys)


# name: (states, keys, the infected, R0)
CLOSED_FORMS = {
    "SIR": ("S I R", {"flows": SIR}, "I", "b / g"),
    "SEIRS with births": (
        "S E I R",
        {
            "flows": {
                "-> S": "L",
                "S -> E": "b * S * I",
                "E -> I": "s * E",
                "I -> R": "g * I",
                "R -> S": "w * R",
            }
            | DEATHS
            | {"E ->": "m * E", "R ->": "m * R"}
        },
        "E I",
        "b * L / m * s / (s + m) / (g + m)",
    ),
    "births that keep the total": (
        "S V I",
        {
            "flows": {
                "-> S": "m * (S + V + I)",
                "S -> V": "v * S",
                "V ->": "m * V",
                "S -> I": "b * S * I",
                "I -> S": "g * I",
            }
            | DEATHS
        },
        "I",
        "b * m / (m + v) / (g + m)",
    ),
    "a leaky vaccine that wanes": (
        "S V I",
        {
            "outputs": {"force": "b * I / (S + V + I)"},
            "flows": {
                "-> S": "L",
                "S -> V": "v * S",
                "V -> S": "w * V",
                "S -> I": "force * S",
                "V -> I": "p * force * V",
                "V ->": "m * V",
            }
            | DEATHS,
        },
        "I",
        "b / m * (m + w + p * v) / (m + w + v)",
    ),
    "logistic births": (
        "S I",
        {"flows": {"-> S": "k * S * (1 - S / L)", "S -> I": "b * S * I / (1 + I^2)"} | DEATHS},
        "I",
        "b * L * (1 - m / k) / m",
    ),
    "water": (
        "S I W",
        {
            "flows": {
                "S -> I": "S * (b * I + k * W / (L + W))",
                "I ->": "g * I",
                "-> W": "s * I",
                "W ->": "w * W",
            }
        },
        "I W",
        "(b + k / L * s / w) / g",
    ),
    "infected births": (
        "S I",
        {"flows": {"-> S": "L", "-> I": "p * m * I", "S -> I": "b * S * I"} | DEATHS},
        "I",
        "(b * L / m + p * m) / m",
    ),
    "reinfection and relapse": (
        "S E I",
        {"flows": {"S -> E": "b * S * I", "E -> I": "s * E + k * E * I", "I -> E": "w * I", "I ->": "g * I"}},
        "E I",
        "b / g",
    ),
    "tracing, and quarantine of the healthy": (
        "S Sq I Q",
        {
            "flows": {
                "S -> I": "b * S * I",
                "S -> Sq": "k * S * I",
                "Sq -> S": "w * Sq",
                "I -> Q": "g * I + k * I * Q",
                "Q ->": "g * Q",
            }
        },
        "I",
        "b / g",
    ),
    "imports and waning": (
        "S I R",
        {"flows": SIR | {"S->I": "v * S", "R -> S": "w * R"}},
        "I",
        "b / g",
    ),
    "caution": (
        "S I R",
        {
            "outputs": {"share": "I / (S + I + R)"},
            "flows": {
                "S -> I": "S * (b * share * (1 - p * share) / (1 + k * share) + v)",
                "I -> R": "g * I",
                "R -> S": "w * R",
            },
        },
        "I",
        "b / g",
    ),
    "kinks": (
        "S I R",
        {"flows": {"S -> I": "S * (1 - exp(-b * max(I, 0)))", "I -> R": "g * I + min(k * I, 0.01)"}},
        "I",
        "b / (g + k)",
    ),
    "derivatives": (
        "S E I",
        {
            "derivatives": {
                "S": "L - b * S * I - m * S",
                "E": "b * I * S - (s + m) * E",
                "I": "s * E - (g + m) * I",
            }
        },
        "E I",
        "b * L / m * s / (s + m) / (g + m)",
    ),
    "derivatives with shedding": (
        "S I W",
        {
            "derivatives": {
                "S": "-S * (b * I + k * W)",
                "I": "I * (b * S - g) + k * S * W",
                "W": "s * I - w * W",
            }
        },
        "I W",
        "(b + k * s / w) / g",
    ),
    "SIS in one state": ("I", {"derivatives": {"I": "b * I * (1 - I) - g * I"}}, "I", "b / g"),
    "Ross and Macdonald": (
        "Z I",
        {"derivatives": {"I": "b * L * Z * (1 - I) - g * I", "Z": "k * I * (1 - Z) - s * Z"}},
        "Z I",
        "sqrt(b * L * k / (g * s))",
    ),
    "two strains": (
        "S I J",
        {"flows": {"S -> I": "b * S * I", "S -> J": "k * S * J", "I ->": "g * I", "J ->": "w * J"}},
        "I J",
        "max(b / g, k / w)",
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    states, keys, infected, formula = CLOSED_FORMS[name]
    found = ocp.analyse(model(states, **keys))

    def exact(**changes):
        return evaluate(parse(formula), NUMBERS | changes)

    assert found.infected == infected.split()
    assert pytest.approx(exact(), rel=1e-9) == found.R0
    assert evaluate(parse(found.formula), NUMBERS | found.disease_free) == pytest.approx(exact())
    for key, value in NUMBERS.items():
        slope = (
            math.log(exact(**{key: value * math.exp(1e-5)}) / exact(**{key: value * math.exp(-1e-5)})) / 2e-5
        )
        assert found.elasticities[key] == pytest.approx(slope, abs=1e-7), key


def test_malaria():
    problem = ocp.load(Path(__file__).parents[2] / "scripts/benchmarks/small/malaria.toml")
    found = ocp.analyse(problem)
    assert pytest.approx(3.6520717, abs=1e-7) == found.R0
    assert (found.disease_free["Sh"], found.disease_free["Sv"]) == pytest.approx((10950, 45000))
    assert [flow.partition(":")[0] for flow in found.new_infections] == ["Sh -> Eh", "Sv -> Ev"]
    assert pytest.approx(found.R0 / 2) == ocp.analyse(problem.set(u1=0.5)).R0


@pytest.mark.parametrize(("name", "value"), [("siduhr", 3.3), ("sir-immunity", 2.9)])
def test_controls_are_at_no_action(name, value):
    assert pytest.approx(value) == ocp.analyse(ocp.load(name)).R0


def test_groups_give_the_contact_matrix_s_largest_eigenvalue():
    contacts, sizes = [[10, 6, 1], [2.5, 10, 1], [1, 5, 2]], [0.24, 0.55, 0.21]
    problem = ocp.Problem(
        groups={"age": ["a", "b", "c"]},
        parameters={"C[age, age]": contacts, "P[age]": sizes, "seed[age]": [0.1, 0, 0.01]},
        states={"S[age]": "P - seed", "E[age]": 0, "I[age]": "seed"},
        flows={"S -> E": "0.03 * S * (C @ (I / P))", "E -> I": "E", "I ->": "0.2 * I"},
        time={"end": 10},
    )
    found = ocp.analyse(problem)
    assert pytest.approx(0.15 * np.linalg.eigvals(contacts).real.max()) == found.R0
    assert [found.disease_free[f"S[{age}]"] for age in "abc"] == pytest.approx(sizes)
    assert sum(each for name, each in found.elasticities.items() if name[0] == "C") == pytest.approx(1)
    assert ocp.analyse(problem, infected="E,I").R0 == found.R0


@pytest.mark.parametrize(
    ("flows", "note", "value"),
    [
        ({"S -> I": "b * (1 + p * cos(t)) * S * I"}, "vary in time", 0.9 * 1.25 / 0.2),
        ({"-> I": "v"}, "Cases enter I", 4.5),
        ({"-> S": "L"}, "do not balance", 4.5),
        ({"-> S": "v * S"}, "do not balance", 4.5),
        ({"-> S": "m * S", "S ->": "v * S"}, "do not balance", 4.5),
    ],
)
def test_what_limits_the_meaning_is_said(flows, note, value):
    found = ocp.analyse(model("S I R", flows=SIR | flows))
    assert note in " ".join(found.notes)
    assert pytest.approx(value) == found.R0


@pytest.mark.parametrize(
    ("flows", "infected", "message"),
    [
        ({"S -> I": "b * S"}, None, "--infected"),
        ({"S -> I": "b * S * sqrt(I)"}, None, "no derivative"),
        ({"I -> R": "0 * I"}, None, "not finite"),
        ({}, ["R"], "No flow into R"),
        ({}, ["i"], "Did you mean 'I'"),
        ({}, [], "one or more"),
    ],
)
def test_no_number_is_made_up(flows, infected, message):
    with pytest.raises(ocp.InputError, match=message):
        ocp.analyse(model("S I R", flows=SIR | flows), infected=infected)


def test_the_user_names_the_infected_where_the_rates_do_not_show_them():
    problem = model("I", derivatives={"I": "b * I - g * I"})
    with pytest.raises(ocp.InputError, match="--infected"):
        ocp.analyse(problem)
    assert pytest.approx(4.5) == ocp.analyse(problem, infected=["I"]).R0


def test_shares_that_add_up_leave_no_factor_of_one():
    flows = {"S -> I": "b * S * I", "I -> R": "0.1 * g * I", "I -> D": "0.9 * g * I"}
    assert ocp.analyse(model("S I R D", flows=flows)).formula == "b/g"


def test_a_strain_beside_an_endemic_one_gets_its_invasion_number():
    flows = {"-> S": "m", "S -> I": "b * S * I", "S -> J": "k * S * J", "S ->": "m * S"}
    problem = model("S I J", flows=flows | {"I ->": "g * I", "J ->": "s * J"})
    found = ocp.analyse(problem, infected=["J"])
    assert pytest.approx((0.4 / 0.3) / (0.9 / 0.2)) == found.R0
    assert any("invasion number" in note for note in found.notes)
