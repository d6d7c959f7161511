"""Each common mistake gets its real remedy, and no advice leads to another model."""

import math
import re

import pytest

import ocp
from ocp.problem.problem import notes_on, overridden

TEXT = """
[parameters]
beta = 0.3
gamma = 0.1
mu_h = 0.01
sigma1 = 0.2
[states]
S = 0.99
I = 0.01
R = 0
[controls]
u = { min = 0, max = 1 }
[flows]
"S -> I" = "(1 - u) * beta * S * I"
"I -> R" = "gamma * I"
[minimize]
cost = "integral(I + u^2)"
[time]
end = 10
"""


@pytest.fixture(params=["", '[groups]\nage = ["young", "old"]\n'], ids=["plain", "groups"])
def load(request, tmp_path):
    def edited(old="", new=""):
        assert old in TEXT
        (tmp_path / "sir.toml").write_text(request.param + TEXT.replace(old, new, 1), "utf-8")
        return ocp.load(tmp_path / "sir.toml")

    return edited


@pytest.mark.parametrize(
    ("rate", "remedy"),
    [
        ("beta * SI", "as in S * I"),
        ("betaSI", "as in beta * S * I"),
        ("𝛽𝑆𝐼", "as in beta * S * I"),
        ("gamma * 𝐼", "U+1D43C"),
        ("gamma * І", "cyrillic"),
        ("gamma\u200b * I", "zero width space"),
        ("gamma * I(t)", "Leave out (t)"),
        ("gamma * I(t - 5)", "no delays"),
        ("delay(I, 5)", "no delays"),
        ("I / S(0)", "initial(S)"),
        ("gamma(1 - u)", "needs its *"),
        ("e^(-t) * I", "exp(x)"),
        ("arctan(I)", "Write atan(x)"),
        ("asinh(I)", "sqrt(x^2 + 1)"),
        ("erf(I)", "The functions are"),
        ("log(I, 2)", "log(x) / log(b)"),
        ("np.exp(I)", "name alone"),
        ("0.1 per day", "no units"),
        ("dR/dt = gamma * I", "only the right-hand side"),
        ("dS / dt", "cannot use a derivative"),
        ("time * I", "The time is t"),
        ("sin(𝑡) * I", "The time is t"),
        ("r * I", "Case matters"),
        ("exp^(-t) * I", "in brackets"),
        ("sqrt I", "as in sqrt(I)"),
        ("gamma * I[t]", "Leave out [t]"),
        ("gamma * I[t-1]", "Time is continuous"),
        ("if t < 3 then 1 else 0", "where(condition"),
        ("where(t < 2020-03-17, I, 0)", "found a date"),
        *(
            (f"{name} * I", "Define it")
            for name in ("I0", "R0", "mu_v", "sigma2", "zeta", "beta_h", "gammaH")
        ),
    ],
)
def test_an_expressions_remedy(load, rate, remedy):
    with pytest.raises(ocp.InputError, match=re.escape(remedy)) as caught:
        load("gamma * I", rate)
    assert "Did you mean" not in str(caught.value) or "U+" in str(caught.value)
    assert "needs its *" not in str(caught.value) or "*" in remedy


@pytest.mark.parametrize(
    ("typed", "meant"), [("gama", "gamma"), ("btea", "beta"), ("β", "beta"), ("muh", "mu_h")]
)
def test_a_slip_gets_its_word(load, typed, meant):
    with pytest.raises(ocp.InputError, match=f"Did you mean '{meant}'"):
        load("gamma * I", typed)


@pytest.mark.parametrize(
    ("old", "new", "remedy"),
    [
        *(
            ("[flows]", f'[derivatives]\n{key} = "-S"\n[flows]', 'the state alone: S = "..."')
            for key in ("dS/dt", '"dS/dt"', "S'", '"S\'"', "dS", "dSdt", '"Ṡ"')
        ),
        ('"I -> R"', '"dR/dt"', "Under [derivatives]"),
        ("S = 0.99", "S(0) = 0.99", "initial value as S ="),
        ("[minimize]", "[objective]", "[minimize] or [maximize]"),
        ("[states]", "[compartments]", "Write [states]"),
        ("[parameters]", "[constants]", "Write [parameters]"),
        ("I = 0.01", "I = { min = 0, max = 1 }", "Limit it under [constraints]"),
        ('"I -> R" =', '"I -> R" = "I"\n"I -> R" =', "sum of both rates"),
        ('"I -> R"', '"I <-> R"', "one for each arrow"),
        ('"I -> R"', '"I -> 0"', "leave that end empty"),
        ("I = 0.01", "I = [0, 1]", "[constraints]"),
        ("I = 0.01", "I = 0.01\nI.max = 1", "[constraints]"),
        ("end = 10", 'end = "2020-03-01"', "time.start"),
        ("0.3", ".3", "both sides of its point"),
        ('"I -> R"', '"I -> R2"', "Add it to [states]"),
        ('"S -> I"', '"S + I -> I"', "joins two states"),
    ],
)
def test_a_keys_remedy(load, old, new, remedy):
    with pytest.raises(ocp.InputError, match=re.escape(remedy)):
        load(old, new)


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ("gamma * I", "gamma", "'I -> R' does not depend on I.*add \\* I"),
        ("[flows]", "v = { min = 0, max = 1 }\n[flows]", "control 'v' has no effect"),
        ("(1 - u) * ", "", "control 'u' is in the objective, but no rate"),
    ],
)
def test_a_likely_slip_is_noted(load, old, new, note):
    assert notes_on(load()) == []
    problem = load(old, new)
    assert re.search(note, ocp.simulate(problem, dict.fromkeys(problem.controls, 0)).message)


def test_a_rate_may_reach_its_source_through_an_output_or_state_its_floor(load):
    through = {"outputs": {"healing": "gamma * I"}, "flows": {"I -> R": "healing"}}
    stated = {"constraints": {"floor": "I >= 0"}, "flows": {"I -> R": "gamma"}}
    assert notes_on(overridden(load(), through)) == notes_on(overridden(load(), stated)) == []


def test_a_users_name_outranks_a_built_in_one(load):
    own = {"pi": 0.5, "floor": 2, "mod": 3, "a": "2 * pi + floor * mod", "b": "floor(pi)"}
    problem = overridden(load(), {"parameters": own})
    assert (problem.parameters["a"], problem.parameters["b"]) == (7, 0)
    assert "floor(...) is read as the function" in notes_on(problem)[0]
    assert load("0.3", '"2 * pi"').parameters["beta"] == 2 * math.pi


def test_initial_values(load):
    parameters = {
        "N": "initial(S + I + R)",
        "beds": {"times": [-1, 3], "values": [0, 8]},
        "wave": "beds * cos(t) + gamma",
    }
    outputs = {"load": "I * wave", "first": "initial(load)", "cases": "initial(S) - final(S)"}
    problem = overridden(load(), {"parameters": parameters, "outputs": outputs})
    found = ocp.simulate(problem.set(u=0))
    assert (found.parameters["N"], found.outputs["first"]) == pytest.approx((1, 0.021))
    assert found.outputs["cases"] == pytest.approx(0.99 - found.trajectory["S"].iloc[-1])
    with pytest.raises(ocp.InputError, match="control that the optimiser chooses"):
        overridden(problem, {"outputs": {"bad": "initial(u)"}})
    with pytest.raises(ocp.InputError, match="defined by itself"):
        overridden(problem, {"states": {"S": "N - 1"}})


def test_a_problem_shows_its_names_and_takes_another_end(load):
    problem = load().set(beta="gamma * (1 + cos(t))", mu_h="gamma / 2", end=3)
    assert problem.parameters == {"gamma": 0.1, "sigma1": 0.2, "mu_h": 0.05, "beta": "gamma * (1 + cos(t))"}
    assert (problem.states, problem.controls) == ({"S": 0.99, "I": 0.01, "R": 0}, {"u": {"min": 0, "max": 1}})
    assert ocp.simulate(problem.set(u=0)).end_time == 3
    assert problem.set(u={"max": "t / 3"}).controls == {"u": {"min": 0, "max": "t / 3"}}
    assert load("sigma1", "end").set(end=3).parameters["end"] == 3
