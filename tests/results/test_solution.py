import pickle
import shutil
from pathlib import Path

import matplotlib
import pandas as pd
import pytest

import ocp
from ocp.problem.problem import overridden

FORMAT_1 = Path(__file__).parents[1] / "fixtures/format-1/solution"


@pytest.fixture(scope="module")
def solution():
    return ocp.solve(ocp.load(FORMAT_1 / "problem.toml"))


def test_saved_and_read_back_exactly(solution, tmp_path):
    settings = dict(matplotlib.rcParams)
    again = ocp.read(solution.save(tmp_path / "out"))
    assert again.summary() == solution.summary()
    assert again.problem == solution.problem
    pd.testing.assert_frame_equal(again.trajectory, solution.trajectory, check_exact=True)
    assert list(again.trajectory) == ["t", "u", "x", "costate_x"]
    assert dict(matplotlib.rcParams) == settings


def test_a_result_saved_in_format_1_still_opens():
    saved = ocp.read(FORMAT_1)
    assert (saved.status, saved.objective) == ("optimal", pytest.approx(0.5))
    assert ocp.simulate(saved.problem, saved).objective == pytest.approx(0.5)
    assert ocp.solve(saved.problem, start=saved).objective == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("summary.json", '{"format": 2}', "Upgrade"),
        ("summary.json", "{", "not valid JSON"),
        ("trajectory.csv", "t,u\n0", "not as ocp wrote it"),
    ],
)
def test_a_damaged_result_is_named(tmp_path, name, text, complaint):
    folder = shutil.copytree(FORMAT_1, tmp_path / "out")
    (folder / name).write_text(text)
    with pytest.raises(ocp.InputError, match=f"{name}.*{complaint}"):
        ocp.read(folder)


def test_a_pickle_leaves_the_solvers_state_behind(solution):
    copy = pickle.loads(pickle.dumps(solution))
    assert copy._warm is None
    assert copy.summary() == solution.summary()


def test_editing_the_table_leaves_the_solution_alone(solution):
    table = solution.trajectory
    table.loc[:, "u"] = 9.0
    assert solution.trajectory["u"].to_numpy() == pytest.approx(-0.5, abs=1e-4)


def test_figures_show_the_closed_form(solution):
    panels = {axes.get_title(): axes for view in ("policy", "costates") for axes in solution.plot(view).axes}
    assert panels["Accumulated costs"].lines[-1].get_ydata()[-1] == pytest.approx(0.5, abs=1e-4)
    assert panels["Costates"].lines[0].get_ydata() == pytest.approx(1, abs=1e-3)
    assert panels["Switching function dH/d(u)"].lines[0].get_ydata() == pytest.approx(0, abs=1e-3)


def test_a_result_without_a_policy(solution, tmp_path):
    failed = ocp.Solution(solution.problem, "failed", "No luck.", "collocation")
    assert ocp.read(failed.save(tmp_path / "out")).summary() == failed.summary()
    with pytest.raises(ocp.InputError, match="No luck"):
        failed.plot()


def test_a_held_solutions_schedule_is_its_policy():
    held = ocp.solve(
        overridden(ocp.load(FORMAT_1 / "problem.toml"), {"minimize": {"path": "integral(x)"}}), hold=0.4
    )
    assert list(held.schedule["t"]) == pytest.approx([0, 0.4, 0.8, 1])
    assert ocp.simulate(held.problem, held.schedule, steps=True).objective == pytest.approx(held.objective)
