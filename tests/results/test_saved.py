"""Results of format 1 open, whole. The fixtures were saved by commit f6fe946, and their figures removed."""

import hashlib
import json
import pickle
import shutil
from pathlib import Path

import pytest

import ocp

FORMAT_1 = Path(__file__).parents[1] / "fixtures/format-1"
KINDS = {
    "solution": ocp.Solution,
    "held": ocp.Solution,
    "comparison": ocp.Comparison,
    "sweep": ocp.Sweep,
    "runs": ocp.Ensemble,
    "feedback": ocp.Feedback,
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
