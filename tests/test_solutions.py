"""The results in solutions/ are those that the package gives today."""

import re
from pathlib import Path

import pytest

import ocp

ROOT = Path(__file__).parents[1]
SOLUTIONS = ROOT / "solutions"
NAMES = sorted(path.stem for path in (ROOT / "problems").glob("*.toml"))
STALE = "run scripts/reproduce"


@pytest.mark.parametrize("name", NAMES)
def test_exported_optimum_matches_a_fresh_solve(name):
    saved, problem = ocp.read(SOLUTIONS / name / "optimum"), ocp.load(name)
    fresh = ocp.solve(problem, strategy=saved.strategy)
    assert saved.status == fresh.status == "optimal"
    assert saved.parameters == pytest.approx(fresh.parameters), STALE
    assert saved.objective == pytest.approx(fresh.objective, rel=1e-4), STALE
    # An optimum is flat, so its parts are known less well than their sum.
    assert saved.costs == pytest.approx(fresh.costs, abs=5e-3 * abs(fresh.objective)), STALE
    assert ocp.simulate(problem, saved).objective == pytest.approx(saved.objective, rel=1e-4), STALE


def test_exported_feedback_matches_a_fresh_solve():
    saved, fresh = (
        ocp.read(SOLUTIONS / "sir-stochastic" / "feedback"),
        ocp.feedback(ocp.load("sir-stochastic")),
    )
    assert saved.status == fresh.status == "optimal"
    assert saved.objective == pytest.approx(fresh.objective, rel=1e-3), STALE  # the coarse grid's accuracy


def test_every_figure_is_listed_on_a_paper_page():
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs" / "papers").glob("*.md"))
    figures = {path.relative_to(SOLUTIONS).as_posix() for path in SOLUTIONS.glob("*/*.png")}
    assert figures
    assert figures - {"seihrd/comparison.png"} == set(re.findall(r"solutions/([^)]+\.png)", pages))


def test_solutions_stay_under_ten_megabytes():
    assert 0 < sum(path.stat().st_size for path in SOLUTIONS.rglob("*") if path.is_file()) < 10e6
