"""Subsets of the controls, on a problem whose optima are known in closed form."""

import json

import pandas as pd
import pytest
from click.testing import CliRunner

import ocp
from ocp.cli import main


def drain(**changes):
    """Alone or together, the optimum is a = 1 and opening = 1/2. They avert 1 and 1/2, at 1/2 and 1/4."""
    keys = {
        "states": {"x": 10},
        "controls": {"a": {"min": 0, "max": 5}, "opening": {"min": 0, "max": 1}},
        "derivatives": {"x": "-a - (1 - opening)"},
        "outputs": {"left": "final(x)"},
        "minimize": {"harm": "left", "pumps": "integral(a^2 / 2)", "closure": "integral((1 - opening)^2)"},
        "time": {"end": 1},
    }
    return ocp.Problem(**keys | changes)


def by_name(result):
    return {row["name"]: row for row in result.subsets}


def test_the_command_solves_each_subset_and_saves_them(tmp_path):
    (tmp_path / "p.toml").write_text(drain().to_toml())
    flags = ["--subsets", "--effect", "left", "--jobs", "2", "--json", "--out", str(tmp_path / "out")]
    summary = json.loads(CliRunner().invoke(main, ["compare", str(tmp_path / "p.toml"), *flags]).stdout)
    rows = summary["subsets"]
    assert (summary["cost_terms"], summary["no_action"]) == (["pumps", "closure"], {"a": 0, "opening": 1})
    assert [row["controls"] for row in rows] == [[], ["opening"], ["a"], ["a", "opening"]]
    assert [row["cost"] for row in rows] == pytest.approx([0, 0.25, 0.5, 0.75], abs=1e-4)
    assert [row["averted"] for row in rows] == pytest.approx([0, 0.5, 1, 1.5], abs=1e-4)
    assert (rows[-1]["acer"], rows[-1]["icer"]) == pytest.approx((0.5, 0.5), rel=1e-3)
    assert ocp.read(tmp_path / "out").summary() == summary
    assert pd.read_csv(tmp_path / "out/subsets.csv")["name"].tolist() == [row["name"] for row in rows]


def test_an_infeasible_subset_is_a_row_that_is_not_ranked():
    problem = drain(constraints={"enough": "left <= 8.8"})
    rows = by_name(ocp.compare(problem, subsets=True, effect="left", cost=["pumps"], jobs=1))
    assert [rows[name]["status"] for name in ("no control", "opening", "a")] == ["infeasible"] * 2 + [
        "optimal"
    ]
    assert rows["no control"]["dominated"] is rows["opening"]["dominated"] is None
    assert (rows["a"]["averted"], rows["a"]["cost"]) == pytest.approx((1.2, 0.72), rel=1e-3)
    assert rows["a"]["dominance"] == "strict"


def test_groups_count_as_one_and_gains_as_negative_costs():
    problem = ocp.Problem(
        groups={"g": ["p", "q"]},
        states={"x[g]": 10},
        controls={"a[g]": {"min": 0, "max": 5}},
        derivatives={"x": "-a"},
        outputs={"left": "final(x)", "effort": "sum(a^2) / 2"},
        maximize={"health": "-sum(left)", "wealth": "-integral(effort)"},
        time={"end": 1},
    )
    nothing, everything = ocp.compare(problem, subsets=True, effect="left").subsets
    assert (nothing["effect"], everything["averted"], everything["cost"]) == pytest.approx(
        (20, 2, 1), rel=1e-4
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"effect": "left"}, "Add --subsets"),
        ({"subsets": True, "effect": "lft"}, "Did you mean 'left'"),
        ({"subsets": True, "effect": "x"}, r"final\(x\)"),
        ({"subsets": True, "cost": "pumps,pump"}, "Did you mean 'pumps'"),
        ({"subsets": True, "baselines": True}, "cannot be combined with baselines"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ocp.InputError, match=message):
        ocp.compare(drain(), **arguments)


def test_compare_prints_the_outputs_of_plans(tmp_path):
    (tmp_path / "p.toml").write_text(drain().to_toml())
    (tmp_path / "ours.csv").write_text("t,a,opening\n0,3,1\n")
    arguments = ["compare", str(tmp_path / "p.toml"), "--policy", str(tmp_path / "ours.csv"), "--jobs", "1"]
    assert ["left", "8.5", "7"] in [
        line.split() for line in CliRunner().invoke(main, arguments).output.splitlines()
    ]
