"""SBML models against closed forms, and published ones against libRoadRunner's values."""

import json
import math
import re
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

import ocp
from ocp.cli import main

libsbml = pytest.importorskip("libsbml")
PUBLISHED = Path(__file__).parents[2].parent / "shared/data/sbml"


def fill(element, formula=None, **attributes):
    for name, value in attributes.items():
        getattr(element, f"set{name}")(value)
    if formula is not None:
        element.setMath(libsbml.parseL3Formula(formula))
    return element


class Model:
    """x' = k in a compartment of size 1, to which each test adds."""

    def __init__(self, path):
        self.path, self.document = path, libsbml.SBMLDocument(3, 2)
        self.model = self.document.createModel()
        self.home = fill(self.model.createCompartment(), Id="home", Size=1, Constant=True)
        self.species("x", InitialConcentration=0)
        self.parameters(k=1)
        self.reaction({}, {"x": 1}, "home * k")

    def parameters(self, **values):
        for name, value in values.items():
            fill(self.model.createParameter(), Id=name, Value=value, Constant=False)

    def species(self, name, **attributes):
        usual = {"HasOnlySubstanceUnits": False, "BoundaryCondition": False, "Constant": False}
        fill(self.model.createSpecies(), Id=name, **{"Compartment": "home"} | usual | attributes)

    def reaction(self, reactants, products, rate):
        reaction = fill(self.model.createReaction(), Id=f"r{self.model.getNumReactions()}", Reversible=False)
        for create, counts in ((reaction.createReactant, reactants), (reaction.createProduct, products)):
            for name, count in counts.items():
                fill(create(), Species=name, Stoichiometry=count, Constant=True)
        return fill(reaction.createKineticLaw(), rate)

    def rule(self, name, formula):
        fill(self.model.createAssignmentRule(), formula, Variable=name)

    def event(self, trigger, delay=None, at_start=False, early=True, persistent=True, **assignments):
        event = fill(
            self.model.createEvent(), Id=f"e{self.model.getNumEvents()}", UseValuesFromTriggerTime=early
        )
        fill(event.createTrigger(), trigger, InitialValue=not at_start, Persistent=persistent)
        if delay:
            fill(event.createDelay(), delay)
        for name, formula in assignments.items():
            fill(event.createEventAssignment(), formula, Variable=name)

    def load(self):
        libsbml.writeSBMLToFile(self.document, str(self.path))
        return ocp.load(self.path)

    def final(self, **values):
        return ocp.simulate(self.load().set(**values), end=10).trajectory.iloc[-1]


@pytest.fixture
def model(tmp_path):
    return Model(tmp_path / "model.xml")


@pytest.mark.parametrize(
    ("events", "x"),
    [
        ([{"trigger": "time > 4", "k": "3"}], 22),
        ([{"trigger": "time >= 6", "k": "k + 1"}, {"trigger": "2 < time", "k": "k * 3"}], 30),
        ([{"trigger": "time > 2 && time < 3", "k": "time"}], 18),
        ([{"trigger": "time == 5", "k": "0"}], 5),
        ([{"trigger": "time == 2 || time == 6", "k": "2 * k"}], 26),
        ([{"trigger": "time > 2 || time > 6", "k": "2 * k"}], 18),
        ([{"trigger": "!(8 - 2 * time > 0)", "k": "0"}], 4),
        ([{"trigger": "time > 0", "k": "2"}], 20),
        ([{"trigger": "time >= 0", "k": "2"}], 10),
        ([{"trigger": "time < 5", "k": "2", "at_start": True}], 20),
        ([{"trigger": "time > 2", "delay": "3", "k": "time"}], 15),
        ([{"trigger": "time > 2", "delay": "3", "early": False, "k": "time"}], 30),
        ([{"trigger": "time > 2 && time < 4", "delay": "3", "persistent": False, "k": "0"}], 10),
    ],
)
def test_timed_events(model, events, x):
    for event in events:
        model.event(**event)
    assert model.final()["x"] == pytest.approx(x)


def test_an_events_time_and_condition_stay_parameters(model):
    model.parameters(day=4, enabled=0)
    model.event("enabled == 1 && time > day", k="0")
    assert model.final()["x"] == pytest.approx(10)
    assert model.final(enabled=1, day=3, k_initial=2)["x"] == pytest.approx(6)


def test_volumes_amounts_stoichiometry_and_boundaries(model):
    model.home.setSize(2)
    fill(model.model.createCompartment(), Id="away", Size=5, Constant=True)
    model.species("a", InitialAmount=8)
    model.species("b", InitialConcentration=0, Compartment="away")
    model.species("c", InitialConcentration=1, HasOnlySubstanceUnits=True)
    model.species("food", InitialConcentration=3, BoundaryCondition=True)
    law = model.reaction({"a": 2, "food": 1}, {"a": 1, "b": 3, "c": 1}, "home * k * a * food")
    fill(law.createLocalParameter(), Id="k", Value=0.1)
    used = 8 * (1 - math.exp(-3))
    found = model.final()[["x", "a", "b", "c", "food"]].tolist()
    assert found == pytest.approx([10, (8 - used) / 2, 3 * used / 5, 2 + used, 3])


def test_functions_rules_and_initial_assignments(model):
    fill(model.model.createFunctionDefinition(), "lambda(k, x, k - x)", Id="less")
    model.parameters(t=2, pi=3, y=0, z=0, w=0, first=0)
    model.rule("z", "less(x, t) + pi + time")
    model.rule("w", "rateOf(y) + r1 + x")
    fill(model.model.createRateRule(), "-t", Variable="y")
    fill(model.model.createInitialAssignment(), "z", Symbol="first")
    fill(model.model.createInitialAssignment(), "first - 5", Symbol="y")
    found = model.final()[["z", "y", "w"]].tolist()
    assert found == pytest.approx([18 + math.pi, math.pi - 27, 9])


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("piecewise(1, k > 3, 2, k > 0, 3)", 2),
        ("root(3, 8 * k) + log(2, 8 * k) + log10(100 * k) + sqrt(4 * k)", 9),
        ("rem(-7 * k, 3) + 10 * quotient(-7 * k, 3)", -21),
        ("arcsinh(k) + sec(k) + exponentiale^k", math.asinh(1) + 1 / math.cos(1) + math.e),
        ("xor(k > 0, k > 2) + max(k, 4) + ceil(k / 2) + factorial(3)", 12),
        ("2 - (k - 3) - -k / (2 * k / 4)^-2", 4.25),
    ],
)
def test_formulas(model, formula, value):
    model.parameters(y=0)
    model.rule("y", formula)
    assert model.load().parameters["y"] == pytest.approx(value)


def test_an_event_that_only_records_is_left_out_with_a_note(model):
    model.parameters(when=0, twice=0)
    model.rule("twice", "2 * when")
    model.event("x > 3", when="time")
    assert list(model.load().parameters) == ["k"]
    assert "'e1' was left out, as it only records when" in ocp.simulate(model.load().set(k=2)).message


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda model: model.event("x > 3", k="0"), "event 'e1': its time depends on 'x'"),
        (lambda model: model.event("time > 3", x="0"), "event 'e1': it makes the state 'x' jump"),
        (lambda model: model.event("time > 3", k="x"), "event 'e1': it keeps the value"),
        (lambda model: model.event("sin(time) > 0", k="0"), "event 'e1': its trigger"),
        (lambda model: model.rule("k", "delay(x, 2)"), "rule for 'k': delay() cannot"),
        (lambda model: model.rule("k", "k + 1"), "defined by itself"),
        (lambda model: model.rule("k", "q"), "'q', which is not defined"),
        (lambda model: model.rule("home", "1 + time"), "compartment 'home' changes its size"),
        (lambda model: fill(model.model.createAlgebraicRule(), "k - x"), "algebraic rule 0 = k - x"),
        (lambda model: model.model.getReaction(0).unsetKineticLaw(), "reaction 'r1': it has no kinetic law"),
        (lambda model: model.model.getParameter(0).unsetValue(), "'k' has no value"),
    ],
)
def test_what_cannot_be_expressed_is_refused_by_name(model, change, complaint):
    change(model)
    with pytest.raises(ocp.InputError, match=re.escape(complaint)):
        model.load()


def test_a_declared_encoding(model):
    model.model.setName("Модель")
    model.load()
    model.path.write_bytes(model.path.read_text("utf-8").replace("UTF-8", "windows-1251").encode("cp1251"))
    assert ocp.load(model.path).title == "Модель"


@pytest.mark.parametrize("text", ["", "<html></html>", "<sbml><model>"])
def test_other_xml(tmp_path, text):
    (tmp_path / "other.xml").write_text(text)
    with pytest.raises(ocp.InputError, match="SBML"):
        ocp.load(tmp_path / "other.xml")


def test_the_converted_file_has_flows_and_takes_a_control(model):
    model.species("S", InitialConcentration=0.99)
    model.species("species_1", Name="I", InitialConcentration=0.01)
    model.reaction({"S": 1, "species_1": 1}, {"species_1": 2}, "home * k * S * species_1")
    model.load()
    text = CliRunner().invoke(main, ["show", str(model.path), "--toml", "--end", "5"]).stdout
    assert tomllib.loads(text)["flows"] == {"-> x": "k", "S -> I": "k * S * I"}
    assert tomllib.loads(text)["outputs"] == {"species_1": "I"}
    edited = re.sub(r"^# (?=\[|u =|effort)", "", text, flags=re.MULTILINE).replace("k * S", "(1 - u) * k * S")
    assert ocp.solve(ocp.Problem(**tomllib.loads(f'{edited}cases = "final(I)"'))).status == "optimal"


@pytest.mark.skipif(not PUBLISHED.is_dir(), reason="needs the published models")
def test_published_models():
    for name, values in json.loads((PUBLISHED / "expected.json").read_text()).items():
        found = ocp.simulate(ocp.load(PUBLISHED / name), end=100).trajectory.iloc[-1]
        assert found[list(values["100"])].to_dict() == pytest.approx(values["100"], rel=1e-6), name
