"""Nothing is lost, and paths and flags mean what a user expects."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import ocp
from ocp.cli import main

PROBLEM = """
[parameters]
goal = 1
speed = 1
[states]
x = 0
[controls]
u = { min = 0, max = 1 }
[derivatives]
x = "speed * u"
[minimize]
effort = "integral(u^2)"
[constraints]
there = "final(x) >= goal"
[time]
start = 2020-03-01
end = 2
[scenarios.far]
parameters = { goal = 3, speed = 2 }
[scenarios.fast]
parameters.speed = 4
"""


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    (tmp_path / "p.toml").write_text(PROBLEM)
    return tmp_path


def run(line):
    command, *flags = line.split()
    return CliRunner().invoke(main, [command, "~/p.toml", *flags], catch_exceptions=False)


@pytest.mark.parametrize(
    ("line", "status"),
    [("solve --set goal=9", 1), ("simulate --set u=1", 2), ("sweep --vary goal=1,2 --jobs 1", 2)],
)
def test_a_verified_result_is_replaced_only_by_its_like_or_on_request(home, line, status):
    assert run("solve --out ~/out").exit_code == run("solve --out ~/out").exit_code == 0
    before = (home / "out/summary.json").read_text()
    refused = run(f"{line} --out ~/out")
    assert (refused.exit_code, (home / "out/summary.json").read_text()) == (status, before)
    assert "--overwrite" in refused.stderr
    assert "Wrote" in run(f"{line} --out ~/out --overwrite").stdout
    assert (home / "out/summary.json").read_text() != before


def test_a_sweep_that_finds_nothing_keeps_a_finished_one():
    run("sweep --vary end=2,4 --jobs 1 --out ~/out")
    failed = run("sweep --vary goal=8,9 --jobs 1 --out ~/out")
    assert failed.exit_code == 1 and "infeasible" in failed.stdout and "Wrote" not in failed.stdout
    assert ocp.read("~/out").table["objective"].tolist() == pytest.approx([0.5, 0.25], rel=1e-5)


@pytest.mark.parametrize(
    ("flags", "objective"),
    [
        ("--scenario far --scenario fast", 9 / 32),
        ("--scenario fast --scenario far", 9 / 8),
        ("--end 5", 0.2),
        ("--end 2020-03-11", 0.1),
        ("--set end=4", 0.25),
    ],
)
def test_scenarios_apply_in_order_and_the_end_can_change(flags, objective):
    assert json.loads(run(f"solve --json {flags}").stdout)["objective"] == pytest.approx(objective, rel=1e-5)


@pytest.mark.parametrize(("delimiter", "encoding"), [(";", "cp1252"), ("\t", "utf-16")])
def test_a_result_saved_again_by_a_spreadsheet_opens(home, delimiter, encoding):
    run("solve --out ~/out")
    before, path = ocp.read("~/out").trajectory, home / "out/trajectory.csv"
    text = re.sub(r"e(?=-\d)", "E", path.read_text().replace(",", delimiter).replace(".", ","))
    path.write_text(f"{text}{delimiter * 3}\n", encoding, newline="\r\n")
    assert ocp.read("~/out").trajectory.equals(before)
    assert run("simulate --policy ~/out").exit_code == 0


def test_a_start_date_puts_dates_on_figures(home):
    (home / "p.toml").write_text(PROBLEM.replace("[time]", '[time]\nunit = "weeks"'))
    labels = {axes.get_xlabel() for axes in ocp.solve(ocp.load("~/p.toml")).plot().axes}
    assert labels == {"date (2020)"}


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("line", ["--help", "simulate ~/p.toml --set u=1 --out ~/out"])
def test_a_full_disk_on_standard_output(home, line):
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "ocp", *line.split()]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (2, "Error: cannot write the output: No space left on device.\n")
    assert (home / "out/summary.json").exists() == ("--out" in line)
