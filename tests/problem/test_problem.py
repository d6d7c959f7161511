import pickle
import re
import tomllib

import numpy as np
import pytest

import ocp
from ocp.problem.definition import Bounds, Number
from ocp.problem.equations import equations
from ocp.problem.language.arithmetic import fixed_values
from ocp.problem.library import named_problems, read_document
from ocp.problem.problem import overridden

SIR = ocp.Problem(
    parameters={"beta": "R0 * gamma", "R0": 3, "gamma": 0.1},
    states={"S": 0.99, "I": 0.01, "R": 0},
    controls={"u": {"min": 0, "max": 1}},
    flows={"S -> I": "(1 - u) * beta * S * I", "I -> R": "gamma * I"},
    minimize={"cases": "1 - final(S)"},
    time={"end": 100},
)
CHAIN = {f"x{n}": f"x{n + 1} + I" for n in range(5000)} | {"x5000": "I"}
DOUBLING = {f"x{n}": f"x{n + 1} * x{n + 1}" for n in range(60)} | {"x60": "gamma"}


@pytest.mark.parametrize(
    ("changes", "key", "remedy"),
    [
        ({"parameter": {}}, "unknown key 'parameter'", "Did you mean 'parameters'"),
        ({"states": [1]}, "states", "Expected a table"),
        ({"flows": {"I -> R": "gama * I"}}, "flows.'I -> R'", "Did you mean 'gamma'"),
        ({"flows": {"I -> r": "I"}}, "flows.'I -> r'", "Did you mean 'R'"),
        ({"flows": {"I to R": "I"}}, "flows.'I to R'", '"S -> I"'),
        ({"flows": {"I -> R": "final(I)"}}, "flows.'I -> R'", "present instant"),
        ({"parameters": {"gamma": "beta / R0"}}, "parameters.", "defined by itself"),
        ({"parameters": {"R0": "1 / (gamma - 0.1)"}}, "parameters.R0", "division by zero"),
        ({"parameters": {"R0": float("nan")}}, "parameters.R0", "finite"),
        ({"parameters": {"R0": "S"}}, "parameters.R0", "[outputs]"),
        ({"parameters": {"t": 1}}, "parameters.t", "another name"),
        ({"parameters": {"S": 1}}, "states.S", "Rename"),
        ({"parameters": {"my rate": 1}}, "parameters.'my rate'", "letters, digits"),
        ({"outputs": {"costate_S": "S"}}, "outputs.costate_S", "Rename"),
        ({"outputs": CHAIN}, "outputs.x", "more than 200"),
        ({"outputs": DOUBLING}, "outputs.x", "500,000 terms"),
        ({"states": {"I": -0.1}}, "states.I", "below zero"),
        ({"states": {"I": "t"}}, "states.I", "constant parameters"),
        ({"controls": {"u": {"min": 2}}}, "controls.u", "min (2) is above max (1)"),
        ({"controls": {"u": {"min": 0, "maxx": 1}}}, "controls.u", "Did you mean 'max'"),
        ({"controls": {"u": {"max": "I"}}}, "controls.u", "[constraints]"),
        ({"controls": {"u": "I > 0.1"}}, "controls.u", "[outputs]"),
        ({"minimize": {"cases": "I"}}, "minimize.cases", "final(), integral() or peak()"),
        ({"minimize": {"cases": "integral(peak(I))"}}, "minimize.cases", "Move it outside"),
        ({"maximize": {"left": "final(S)"}}, "maximize", "Keep one"),
        ({"constraints": {"cap": "I <= final(S)"}}, "constraints.cap", "'I' varies in time"),
        ({"constraints": {"cap": "I < 0.1"}}, "constraints.cap", "Write <="),
        ({"constraints": {"cap": "I"}}, "constraints.cap", "comparison"),
        ({"time": {"end": 0}}, "time.end", "after the start"),
        ({"time": False}, "time.end", "missing"),
        ({"strategies": {"a": {"guess": {"uu": 1}}}}, "strategies.a", "Did you mean 'u'"),
        ({"strategies": {"a": {"when": "I > 1"}}}, "strategies.a", "final()"),
    ],
)
def test_messages_give_the_key_and_the_remedy(changes, key, remedy):
    with pytest.raises(ocp.InputError, match=f"^Problem: {re.escape(key)}.*{re.escape(remedy)}"):
        overridden(SIR, changes)


def test_set_returns_a_changed_copy():
    changed = SIR.set(R0=np.float32(2), u="t / 100", gamma={"min": 0.1})
    assert fixed_values(SIR._definition)["beta"] == pytest.approx(0.3)
    assert changed._definition.numbers == {"R0": 2}
    assert changed._definition.chosen == {"gamma": Bounds(Number(0.1), None)}
    assert not isinstance(changed._definition.controls["u"], Bounds)
    with pytest.raises(ocp.InputError, match="Did you mean 'R0'"):
        SIR.set(r0=2)
    with pytest.raises(AttributeError, match="immutable"):
        SIR.R0 = 2


def test_the_callers_dictionaries_are_copied():
    states = {"x": 1}
    problem = ocp.Problem(states=states, time={"end": 1})
    states["x"] = 2
    assert tomllib.loads(problem.to_toml())["states"] == {"x": 1}


def test_names_are_sorted_by_what_they_depend_on():
    definition = overridden(
        SIR,
        {
            "parameters": {"season": "1 + cos(t)"},
            "outputs": {"late": "2 * worst", "worst": "peak(load)", "load": "I / herd", "herd": "1 - 1 / R0"},
            "constraints": {"band": "0.5 >= I >= 0", "budget": "integral(u) <= 3"},
        },
    )._definition
    assert (list(definition.signals), list(definition.outputs)) == (["season"], ["load"])
    assert list(definition.totals) == ["herd", "worst", "late"]
    paths = {name: constraint.path for name, constraint in definition.constraints.items()}
    assert paths == {"band.lower": True, "band.upper": True, "budget": False}
    assert definition.constraints["band.lower"].right == Number(0)


def test_equations_follow_from_the_flows():
    found = equations(overridden(SIR, {"flows": {"I->R": "gamma * I + 1"}}))
    assert found["I"] == "(1 - u) * beta * S * I - (gamma * I + 1)"


@pytest.mark.parametrize("name", named_problems())
def test_named_problems_survive_toml_and_pickle(name):
    for scenario in (None, *read_document(named_problems()[name]).get("scenarios", ())):
        problem = ocp.load(name, scenario)
        copy = ocp.Problem(**tomllib.loads(problem.to_toml()))
        assert copy == problem == pickle.loads(pickle.dumps(problem))
        assert list(copy._definition.states) == list(problem._definition.states)


def test_scenarios(tmp_path):
    path = tmp_path / "sir.toml"
    scenarios = "[scenarios.mild]\ncontrols.u.max = 0.5\nminimize.cases = false\n"
    path.write_text(f"{SIR.to_toml()}{scenarios}[scenarios.typo]\nparameters.gama = 1\n")
    mild = ocp.load(path, "mild")._definition
    assert (mild.controls["u"], mild.costs) == (Bounds(Number(0), Number(0.5)), {})
    with pytest.raises(ocp.InputError, match=r"sir.toml \(scenario typo\).*Did you mean 'gamma'"):
        ocp.load(path, "typo")
    with pytest.raises(ocp.InputError, match="Did you mean 'mild'"):
        ocp.load(path, "milder")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_problem_files_as_windows_saves_them(tmp_path, encoding):
    titled = overridden(SIR, {"title": "Confinement à Orléans"})
    (tmp_path / "sir.toml").write_text(titled.to_toml(), encoding, newline="\r\n")
    assert ocp.load(tmp_path / "sir.toml") == titled


@pytest.mark.parametrize(
    ("text", "complaint"),
    [("[flows]\nS -> I = 1", "line 2.*quotes"), ("a = " + "[" * 9999, "nest too deeply")],
)
def test_bad_toml(tmp_path, text, complaint):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(ocp.InputError, match=f"bad.toml.*{complaint}"):
        ocp.load(tmp_path / "bad.toml")


def test_text_copied_from_a_page(tmp_path):
    copied = SIR.to_toml().replace(" = ", "\u00a0= ").replace('"R0 * gamma"', "“R0 * gamma”")
    (tmp_path / "sir.toml").write_text(f"```toml\n{copied}```\n", "utf-8")
    assert ocp.load(tmp_path / "sir.toml") == SIR


@pytest.mark.parametrize("title", ["Карантин".encode("cp1251"), "é".encode() + b" \xe9"])
def test_a_code_page_is_not_guessed(tmp_path, title):
    (tmp_path / "sir.toml").write_bytes(b'\ntitle = "' + title + b'"\n' + SIR.to_toml().encode())
    with pytest.raises(ocp.InputError, match=r"line 2.*UTF-8"):
        ocp.load(tmp_path / "sir.toml")
