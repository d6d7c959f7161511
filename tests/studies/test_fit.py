"""`ocp fit` as a user meets it: the file's sections, the command, and the folder."""

import json
import pickle
import tomllib
from datetime import date

import pandas as pd
import pytest
from click.testing import CliRunner
from outbreaks import arrivals, school

import ocp
from ocp.cli import main


def run(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_two_commands_lead_from_data_to_a_policy(tmp_path):
    folder = tmp_path / "fit"
    summary = json.loads(run("fit", "flu-school", "--draws", 100, "--out", folder, "--json").stdout)
    files = {"estimates.csv", "samples.csv", "curves.csv", "figure.png", "posterior.png", "problem.toml"}
    assert files < {path.name for path in folder.iterdir()}
    saved = ocp.read(folder)
    assert saved.summary() == summary == pickle.loads(pickle.dumps(saved)).summary()
    pd.testing.assert_frame_equal(saved.samples, ocp.fit(school(), draws=100).samples)
    assert pd.read_csv(folder / "estimates.csv")["name"].tolist() == list(summary["estimates"])
    assert saved.plot().axes[0].get_title() == "in_bed"
    curves = saved.curves
    assert curves["t"].max() == 42
    seen = curves.dropna(subset="observed")
    assert (seen["observed"].between(seen["q025"], seen["q975"])).all()
    solved = json.loads(run("solve", folder / "problem.toml", "--json").stdout)
    assert (solved["status"], solved["parameters"]["beta"]) == (
        "optimal",
        summary["estimates"]["beta"]["value"],
    )
    assert "another kind" in run("solve", "flu-school", "--out", folder, status=2).output
    assert "Not written" in run("fit", "flu-school", "--time-limit", 1e-6, "--out", folder, status=1).output


def test_until_takes_a_time_or_a_date_and_hides_the_later_rows():
    by_date = json.loads(run("fit", "flu-school", "--until", "1978-01-29", "--draws", 0, "--json").stdout)
    assert by_date["observations"] == {"in_bed": {"rows": 8, "left_out": 6, "gaps": 0}}
    data = {"times": range(1, 11), "values": [3, 8, 26, 76, 225, 298, 258, 233, 1, 9999]}
    other_future = ocp.fit(school(observed={"data": data}), until=8, draws=0)
    assert other_future.estimates == by_date["estimates"]
    assert other_future.curves.query("t == 10")[["observed", "used"]].to_numpy().tolist() == [[9999, 0]]


def test_the_bands_run_on_past_an_end_that_is_the_last_row():
    assert ocp.fit(arrivals([3, 7, 2, 4, 5]), draws=0).curves["t"].max() == 6


def test_a_long_file_with_gaps_is_carried_by_the_problem(tmp_path):
    path = tmp_path / "all.csv"
    path.write_text(
        "date,region,new\n2020-03-04,A,6\n2020-03-03,A,NA\n2020-03-03,B,-1\n2020-03-02,A,4\n2020-03-01,A,9\n"
    )
    data = {"file": path, "column": "new", "rows": {"region": "A"}}
    with pytest.raises(ocp.InputError, match=r"row 4.*repeated from row 3|row 3.*repeated"):
        path.with_name("twice.csv").write_text(path.read_text().replace("NA", "5"))
        arrivals([0] * 5, observed={"data": {"file": path.with_name("twice.csv"), "column": "new"}})
    with pytest.raises(ocp.InputError, match=r"row 4 of all\.csv is -1"):
        observed = {"data": data | {"rows": {"region": "B"}}, "period": 1}
        ocp.fit(arrivals([0], observed=observed, time={"start": date(2020, 3, 1), "end": 5}))
    problem = arrivals([0] * 5, observed={"data": data})
    path.unlink()
    assert ocp.Problem(**tomllib.loads(problem.to_toml())) == problem
    fit = ocp.fit(problem.set(rate=2), draws=0)
    assert fit.estimates["rate"]["value"] == pytest.approx(5, rel=1e-3)
    assert fit.observations["new"] == {"rows": 2, "left_out": 1, "gaps": 1}
    assert "2020-03-01, was taken as t = 0" in fit.message


def test_a_scenario_replaces_a_prior_and_amends_an_observation(tmp_path):
    changes = (
        '[scenarios.other]\nuncertain.beta = { mean = 2, sd = 1 }\nobservations.in_bed.noise = "poisson"\n'
    )
    (tmp_path / "p.toml").write_text(school().to_toml() + changes)
    assert ocp.load(tmp_path / "p.toml", "other") == school(
        "poisson", uncertain={"beta": {"mean": 2, "sd": 1}}
    )


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"uncertain": {"bta": {"min": 0, "max": 1}}}, "uncertain.bta: .* Did you mean 'beta'"),
        ({"uncertain": {"I": {"min": 0, "max": 1}}}, "is a state"),
        ({"uncertain": {"beta": 2}}, "found 2. Write"),
        ({"uncertain": {"beta": {"min": 0}}}, "needs a finite max"),
        ({"uncertain": {"beta": {"min": 2, "max": 1}}}, "not below max"),
        ({"uncertain": {"beta": {"min": 0, "max": 1, "log": True}}}, "min is 0"),
        ({"uncertain": {"beta": {"mean": 1, "sd": 0}}}, "sd is 0"),
        ({"uncertain": {"beta": {"median": 1, "sd": 1}}}, "and no sd"),
        ({"uncertain": {"beta": {"distribution": "beta", "mean": 0.5, "sd": 1}}}, "no beta distribution"),
        ({"uncertain": {"beta": {"distribution": "gama", "mean": 1, "sd": 1}}}, "Did you mean 'gamma'"),
        ({"uncertain": {"N": {"min": 1, "max": "R0"}}}, "'R0' is uncertain itself"),
        ({"uncertain": {"in_bed.sd": {"min": 1, "max": 2}}}, "no observation leaves this"),
        ({"parameters": {"beta": {"min": 0, "max": 1}}}, "the optimiser chooses 'beta'"),
        ({"past": {"closure": 0}}, "past.closure: 'closure' is not in"),
        ({"observed": {"count": "I"}}, "one of value and count"),
        ({"observed": {"value": "peak(I)"}}, "observations.in_bed: value: peak"),
        ({"noise": "negative binomial"}, "Did you mean 'negative_binomial'"),
        ({"observed": {"sd": 2}}, "has no sd"),
        ({"observed": {"dispersion": 0}}, "dispersion is 0"),
        ({"observed": {"data": "school.csv"}}, "Expected { file"),
        ({"observed": {"data": {"times": [1, 2], "values": [1]}}}, "2 times but 1 values"),
        (
            {"observed": {"data": {"times": [1, 2, 1], "values": [1, 2, 3]}}},
            "item 3 of times, 1, is repeated",
        ),
        ({"observed": {"data": {"times": [1], "values": ["many"]}}}, "item 1 of values is 'many'"),
        (
            {"noise": "lognormal", "observed": {"data": {"times": [1], "values": [0]}}},
            "item 1 of values is 0",
        ),
        ({"observed": {"data": {"times": [100], "values": [1]}}}, "none lies between 0 and 42"),
    ],
)
def test_bad_input(changes, complaint):
    with pytest.raises(ocp.InputError, match=complaint):
        ocp.fit(school(**changes))


def test_bad_arguments():
    assert "no data to fit" in run("fit", "siduhr", status=2).output
    assert "Expected a time" in run("fit", "flu-school", "--until", "soon", status=2).output
    with pytest.raises(ocp.InputError, match="nothing to estimate"):
        ocp.fit(arrivals([1, 2], uncertain={}))
    with pytest.raises(ocp.InputError, match="draws"):
        ocp.fit(school(), draws=-1)
