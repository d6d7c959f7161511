"""Values from the literature and from other solvers, reached with default settings."""

import csv
import json
import tomllib
from functools import cache
from pathlib import Path

import cases
import numpy as np
import pytest
import robustness
from independent import score

import ocp

ROOT = Path(__file__).parents[1]


@cache
def named(name, scenario, strategy, **values):
    """Several tests read the same optimum."""
    return ocp.solve(ocp.load(name, scenario=scenario).set(**values), strategy=strategy)


def switches(solution):
    times = solution.trajectory["t"].to_numpy()
    return times[1:][np.diff(times) == 0]


@pytest.mark.parametrize("case", cases.KNOWN, ids=lambda case: case.__name__)
def test_problems_from_elsewhere(case):
    solution = ocp.solve(case())
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(cases.KNOWN[case], rel=1e-5)


@pytest.mark.parametrize(("name", "scenario", "values", "strategy", "expected"), cases.REFERENCES, ids=str)
def test_named_problems(name, scenario, values, strategy, expected):
    solution = named(name, scenario, strategy, **values)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(expected, rel=1e-5 if name == "sir-immunity" else 1e-4)


@pytest.mark.parametrize(
    ("name", "scenario"),
    [("siduhr", "rising-testing"), ("siduhr", "serology-only"), ("seair", "step-mortality")],
)
def test_scenarios_without_a_published_value(name, scenario):
    assert ocp.solve(ocp.load(name, scenario=scenario)).status == "optimal"


def test_the_course_of_siduhr(siduhr):
    table = siduhr.trajectory
    assert table["S"].iloc[-1] == pytest.approx(0.3254, abs=1e-4)
    assert table["D"].iloc[-1] == pytest.approx(0.001575, abs=1e-6)
    assert table["I"].max() == pytest.approx(0.0215, abs=1e-4)
    assert table["delta"].max() == pytest.approx(0.836, abs=2e-3)
    assert siduhr.constraints["icu"]["binds"] == [pytest.approx([29, 336], abs=1)]
    assert siduhr.sensitivities["U_max"] == pytest.approx(-4.80e5, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "scenario", "strategy", "end"),
    [
        ("seihrd", None, "suppression", pytest.approx(116.42, abs=0.01)),
        ("seihrd", None, "mitigation", pytest.approx(3900, abs=100)),
        ("seihrd", "penalty", "suppression", pytest.approx(89.99, abs=0.01)),
        ("seihrd-vaccine", None, None, pytest.approx(325.4, abs=0.1)),
        ("seihrd-vaccine", "us", None, pytest.approx(273, abs=0.5)),
    ],
)
def test_free_end_times(name, scenario, strategy, end):
    assert named(name, scenario, strategy).end_time == end


@pytest.mark.parametrize(
    ("days", "alpha", "day"),
    [(100, 0, 61.9388), (100, 0.231, 59.1788), (200, 0.231, 59.1634), (200, 0.6, 32.949)],
)
def test_switching_days(days, alpha, day):
    solution = named("sir-immunity", None, None, days=days, alpha=alpha)
    assert switches(solution) == pytest.approx([day], abs=1e-3)
    assert set(solution.trajectory["u"]) == {1, alpha}


def test_junctions_of_the_outside_cases():
    assert switches(ocp.solve(cases.budget())) == pytest.approx([14.180, 34.180], abs=1e-3)
    assert ocp.solve(cases.goddard()).end_time == pytest.approx(0.202, abs=1e-3)
    # The cap is left tangentially, so it is within a thousandth of its limit for a while longer.
    assert ocp.solve(cases.flatten()).constraints["cap"]["binds"] == [
        pytest.approx([10.999, 22.287], abs=0.6)
    ]


def test_the_exported_file_is_the_policy(siduhr, tmp_path):
    siduhr.save(tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    with (tmp_path / "out" / "trajectory.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    table = {name: [float(row[name]) for row in rows] for name in rows[0]}
    objective, violation = score("siduhr", summary["parameters"], table)
    assert objective == pytest.approx(summary["objective"], rel=1e-6)
    assert violation < 1e-4


def test_identical_age_groups_give_the_optimum_without_groups():
    solution = ocp.solve(ocp.load("siduhr-age", scenario="identical"))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(270.343, rel=1e-4)


@pytest.mark.parametrize(
    ("scenario", "first", "expected"),
    [(None, ("60-74", "75+"), 118.2814), ("infections", ("20-49",), 20951.3)],
)
@pytest.mark.slow
def test_vaccine_priorities_are_those_of_bubar_et_al(scenario, first, expected):
    """In one region. The objectives come from single shooting with L-BFGS-B on a hand-written model."""
    document = tomllib.loads(ocp.load("vaccine-allocation", scenario).to_toml())
    document["groups"]["region"] = ["all"]
    solution = ocp.solve(ocp.Problem(**document))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(expected, rel=1e-4))
    doses = solution.trajectory.query("t < 70").filter(like="doses[")
    assert (doses[[f"doses[{age},all]" for age in first]].sum(axis=1) > 0.99 * doses.sum(axis=1)).all()


@pytest.mark.slow
@pytest.mark.skipif(not (ROOT.parent / "shared" / "data").is_dir(), reason="needs the contact matrix")
def test_a_large_model_takes_the_adjoint_method_by_itself():
    solution = ocp.solve(ocp.load(ROOT / "tests" / "age16.toml"), time_limit=300)
    assert (solution.status, solution.method) == ("optimal", "adjoint")
    assert solution.objective == pytest.approx(122, rel=0.01)


@pytest.mark.parametrize("name", robustness.RANGES)
@pytest.mark.parametrize("index", range(2))
@pytest.mark.slow
def test_random_draws(name, index):
    assert robustness.verdict(name, robustness.draw(name, index)) in robustness.GOOD


def test_a_kink_at_the_last_node_does_not_hold_the_optimum_back():
    assert robustness.verdict("seair", robustness.draw("seair", 147)) == "optimal"
