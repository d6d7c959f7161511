"""Results of format 1 open, whole. Earlier versions saved the fixtures, and their figures were removed."""

import hashlib
import json
import lzma
import pickle
import shutil
from dataclasses import replace
from html import unescape
from pathlib import Path

import pytest

import ocp
from ocp.cli import terminal
from ocp.present.report.findings import section_of
from ocp.present.tables.digest import digest_of
from ocp.results.base import record_of
from ocp.results.fit import reserve_of, samples_of
from ocp.results.solution import Rehearsal, Replan, SolutionAcrossDraws
from ocp.results.subsets import Subsets

FORMAT_1 = Path(__file__).parents[1] / "fixtures/format-1"
KINDS = {
    "solution": ocp.Solution,
    "held": ocp.Solution,
    "comparison": ocp.Comparison,
    "sweep": ocp.Sweep,
    "runs": ocp.Ensemble,
    "feedback": ocp.Feedback,
    "draws": SolutionAcrossDraws,
    "replan": Replan,
    "rehearsal": Rehearsal,
    "subsets": Subsets,
    "fit": ocp.Fit,
    "analysis": ocp.Analysis,
}


def assert_saves_as(result, original, folder):
    """Every file that the original folder listed is written again; all but figures to the byte."""
    result.save(folder)
    for name, checksum in json.loads((original / ".ocp-files").read_text()).items():
        written = (folder / name).read_bytes()
        if not name.endswith(".png"):
            assert written.decode() == (original / name).read_bytes().decode(), name
            assert hashlib.sha256(written).hexdigest() == checksum, f"the fixture {name} was edited"


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_opens_whole(name, tmp_path):
    result = ocp.read(FORMAT_1 / name)
    assert type(result) is KINDS[name]
    assert_saves_as(result, FORMAT_1 / name, tmp_path)


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_is_whole_without_its_figures(name, tmp_path):
    result = ocp.read(FORMAT_1 / name)
    folder = result.save(tmp_path, figures=False)
    listed = json.loads((FORMAT_1 / name / ".ocp-files").read_text())
    assert json.loads((folder / ".ocp-files").read_text()).keys() >= {
        name for name in listed if not name.endswith(".png")
    }
    assert not list(folder.rglob("*.png"))
    assert ocp.read(folder).summary() == result.summary()


@pytest.mark.parametrize("path", sorted((FORMAT_1 / "pickles").iterdir()), ids=lambda path: path.name)
def test_each_kind_of_pickle_opens_and_is_shown_in_one_wording(path, capsys):
    name = path.name.partition(".")[0]
    result, saved = pickle.loads(lzma.decompress(path.read_bytes())), ocp.read(FORMAT_1 / name)
    assert type(result) is KINDS[name]
    if name == "held":  # it was solved again, to have a pickle of a solution that never was a folder
        assert result.schedule.to_numpy() == pytest.approx(saved.schedule.to_numpy(), abs=1e-6)
    else:
        assert result.summary() == saved.summary()
    assert result.plot().axes

    record = record_of(result)
    terminal.print_result(record, succeeded=True)
    printed, notebook, report = capsys.readouterr().out, unescape(result._repr_html_()), section_of(record)
    tables = digest_of(record).tables
    assert tables
    for table in tables:
        assert table.caption in [each.caption for each in report.tables]
        for text in (table.caption, *(cell for row in table.cells for cell in row)):
            assert text in printed and text in notebook


def test_a_fit_s_reserve_is_read_back(tmp_path):
    fit = ocp.read(FORMAT_1 / "fit")
    assert reserve_of(fit) == {}
    reserve = {"a": samples_of(fit)["a"] + 1}
    again = ocp.read(replace(fit, _tables=fit._tables | {"reserve": reserve}).save(tmp_path))
    assert reserve_of(again)["a"].tolist() == reserve["a"].tolist()


def test_a_plan_for_a_lost_limit_replaces_last_week_s_and_no_plan_does_not(tmp_path):
    plan = ocp.read(FORMAT_1 / "replan")
    nothing = ocp.Solution(plan.problem, "infeasible", "No policy.", "collocation")
    for kept in (plan, replace(plan, status="infeasible")):
        kept.save(tmp_path)
        with pytest.raises(ocp.InputError, match="has no usable policy"):
            nothing.save(tmp_path)
        assert ocp.read(tmp_path).summary() == kept.summary()


def test_a_pickled_solution_opens_whole(tmp_path):
    solution = pickle.loads((FORMAT_1 / "solution.pickle").read_bytes())
    assert_saves_as(solution, FORMAT_1 / "solution", tmp_path)
    assert ocp.solve(solution.problem, start=solution).objective == pytest.approx(0.5)


def test_a_saved_schedule_is_read_as_steps():
    held = ocp.read(FORMAT_1 / "held")
    assert held.schedule["t"].tolist() == [0, 0.25, 0.5, 0.75, 1]
    assert ocp.simulate(held.problem, FORMAT_1 / "held/schedule.csv").objective == pytest.approx(0.5)


def test_a_saved_feedback_policy_repeats_its_seeded_runs():
    saved = ocp.read(FORMAT_1 / "runs")
    again = ocp.simulate(saved.problem, FORMAT_1 / "feedback", runs=len(saved.runs), seed=saved.seed)
    assert again.runs.to_numpy() == pytest.approx(saved.runs.to_numpy(), rel=1e-9)


@pytest.mark.parametrize(("name", "key"), [("sweep", "rows"), ("runs", "seed"), ("feedback", "grid")])
def test_a_missing_key_is_named(name, key, tmp_path):
    folder = shutil.copytree(FORMAT_1 / name, tmp_path / name)
    summary = json.loads((folder / "summary.json").read_text())
    del summary[key]
    (folder / "summary.json").write_text(json.dumps(summary))
    with pytest.raises(ocp.InputError, match=f"summary.json: the key '{key}' is missing"):
        ocp.read(folder)
