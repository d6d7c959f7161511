"""Each command once, in a process of its own, through every dependency.

scripts/check-install runs this in environments that have no extras, or the oldest versions allowed.
"""

import subprocess
import sys
from importlib.util import find_spec

import pytest

import ocp


def run(line, folder):
    command = [sys.executable, "-m", "ocp", *line.split()]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, cwd=folder)


@pytest.mark.parametrize(
    "line",
    [
        "solve siduhr",
        "sweep sir-immunity --samples draws.csv --jobs 2",
        "simulate sir-stochastic --set N=100 --set beta=0.1 --runs 5",
        "feedback sir-stochastic --set N=30",
        "fit flu-school",
    ],
)
def test_a_command_ends_and_its_result_opens(tmp_path, line):
    (tmp_path / "draws.csv").write_text("beta\n0.28\n0.3\n")
    done = run(f"{line} --out out", tmp_path)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stdout + done.stderr
    assert ocp.read(tmp_path / "out").summary()["format"] == 1


def test_an_analysis_is_reported(tmp_path):
    for line in ("analyse seihrd --latex --out out", "report out --out report.html"):
        done = run(line, tmp_path)
        assert done.returncode == 0, done.stderr
    assert "R0 is 3.96" in (tmp_path / "report.html").read_text("utf-8")


def test_the_answer_is_the_same():
    solution = ocp.solve(ocp.load("siduhr"))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(270.343, rel=1e-5))
    replayed = ocp.simulate(solution.problem, solution.trajectory)
    assert replayed.objective == pytest.approx(solution.objective)


@pytest.mark.skipif(find_spec("libsbml") is not None, reason="needs an install without the extra")
def test_sbml_names_its_extra(tmp_path):
    (tmp_path / "model.xml").write_text("<sbml/>")
    done = run("show model.xml", tmp_path)
    assert done.returncode == 2 and "epi-ocp[sbml]" in done.stderr
