import json
import os
import threading
import time
from concurrent.futures import Executor, ThreadPoolExecutor
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import ocp
from ocp.cli import main
from ocp.runtime.processes import local_executor
from ocp.search import search
from ocp.search.candidate import Candidate

STRATEGIES = {
    "left": {"when": "final(x) < 0", "guess": {"u": -1}},
    "right": {"when": "final(x) > 0", "guess": {"u": 1}},
}
TILTS = [-2.0, -1.0, 1.0, 2.0]


def wells(sense="minimize", **changes):
    """Two optima, which cost the same at tilt = 0.37. The best control is constant, and equal to final(x)."""
    cost = "integral(u^2) + depth * (final(x)^2 - 1)^2 + (tilt - 0.37) * final(x) + 30"
    keys = {
        "parameters": {"tilt": 0, "depth": 10, "reach": 2},
        "states": {"x": 0},
        "controls": {"u": {"min": -2, "max": "reach"}},
        "derivatives": {"x": "u"},
        "outputs": {"place": "final(x)"},
        sense: {"all": cost if sense == "minimize" else f"-({cost})"},
        "time": {"end": 1},
        "strategies": STRATEGIES,
    }
    return ocp.Problem(**keys | changes)


def known(tilt, side=None, depth=10):
    x = {"left": np.linspace(-2, 0, 20001), "right": np.linspace(0, 2, 20001)}.get(
        side, np.linspace(-2, 2, 40001)
    )
    return (x**2 + depth * (x**2 - 1) ** 2 + (tilt - 0.37) * x + 30).min()


class Tampering(Executor):
    """Calls `tamper(tilt, options)` in the worker before each solve, and counts the tasks."""

    def __init__(self, inner, tamper=lambda tilt, options: None):
        self.inner, self.tamper, self.tasks = inner, tamper, 0

    def submit(self, task):
        self.tasks += 1
        tamper = self.tamper

        def tampered():
            from ocp.planning.sweep import tasks

            def best(request, start):
                options = {"start": start}
                tamper(request.draws.definition.numbers["tilt"], options)
                return search.best(request, options["start"])

            # The threads of one worker share the module.
            with vars(tasks).setdefault("patching", threading.Lock()), mock.patch.object(tasks, "best", best):
                return task()

        return self.inner.submit(tampered)


@pytest.fixture
def thread():
    with ThreadPoolExecutor(1) as executor:
        yield executor


@pytest.fixture(scope="module")
def plain():
    return ocp.sweep(wells(), {"tilt": TILTS}, jobs=1)


def test_each_strategy_is_a_branch_and_the_switch_is_located(plain):
    table = plain.table
    assert list(zip(table.tilt, table.strategy, strict=True)) == [(t, s) for t in TILTS for s in STRATEGIES]
    assert table.objective.tolist() == pytest.approx(list(map(known, table.tilt, table.strategy)), rel=1e-5)
    assert table[table.best].strategy.tolist() == ["right", "right", "left", "left"]
    [switch] = plain.switches
    assert (switch["below"], switch["above"], switch["equal_objectives"]) == ("right", "left", True)
    assert switch["value"] == pytest.approx(0.37, abs=1e-3)
    scored = ocp.simulate(wells().set(tilt=-1), plain.policy(3))
    assert scored.objective == pytest.approx(table.objective[3], rel=1e-6)


def test_the_number_of_jobs_changes_nothing(plain):
    other = ocp.sweep(wells(), {"tilt": TILTS}, jobs=2)
    assert other.table.equals(plain.table)
    assert other.switches == plain.switches


def test_a_grid_of_two_when_maximising(thread, tmp_path):
    found = ocp.sweep(wells("maximize"), {"depth": [20, 10], "tilt": [1, -1]}, executor=thread, out=tmp_path)
    best = found.table.query("best")
    assert best[["depth", "tilt"]].to_numpy().tolist() == [[20, 1], [20, -1], [10, 1], [10, -1]]
    assert best.objective.tolist() == pytest.approx(
        [-known(t, depth=d) for d, t in zip(best.depth, best.tilt, strict=True)]
    )
    assert [(each["others"], round(each["value"], 2)) for each in found.switches] == [
        ({"depth": 20}, 0.37),
        ({"depth": 10}, 0.37),
    ]
    assert ocp.read(tmp_path).table.equals(found.table)
    assert ocp.read(tmp_path).policy(5).equals(found.policy(5))


def test_a_switch_where_an_optimum_only_changes_its_name(thread):
    [switch] = ocp.sweep(wells().set(depth=0), {"tilt": [0, 1]}, executor=thread).switches
    assert switch["value"] == pytest.approx(0.37, abs=0.02)
    assert not switch["equal_objectives"]


def test_neighbours_mend_points_whose_own_solve_finds_a_worse_optimum(thread):
    problem = wells(strategies={})
    wrong_well = Candidate("simulated", "", columns={"t": np.array([0.0, 1.0]), "u": np.ones(2)})

    def mislead(tilt, options):
        if tilt in (1, 2) and options["start"] is None:
            options["start"] = wrong_well

    tilts = [-1, 0, 1, 2, 3, 4]
    executor = Tampering(thread, mislead)
    found = ocp.sweep(problem, {"tilt": tilts}, executor=executor)
    assert found.table.objective.tolist() == pytest.approx(list(map(known, tilts)), rel=1e-5)
    assert len(tilts) + 2 <= executor.tasks <= len(tilts) + 4


FINE = np.linspace(2, 2.2, 21)


def test_a_fine_grid_is_followed_between_a_few_points(thread):
    counting = Tampering(thread)
    table = ocp.sweep(wells(), {"depth": [10, 20], "tilt": FINE[::-1]}, executor=counting).table
    assert counting.tasks < len(table) / 3
    expected = [known(row.tilt, row.strategy, row.depth) for row in table.itertuples()]
    assert table["objective"].tolist() == pytest.approx(expected, rel=1e-5)


def test_beside_another_optimum_each_point_of_a_fine_grid_is_solved_by_itself(thread):
    counting = Tampering(thread)
    table = ocp.sweep(wells(strategies={}), {"tilt": FINE}, executor=counting).table
    assert counting.tasks == len(table)


def test_a_failure_within_a_stretch_costs_only_its_row(thread):
    def fail(tilt, options):
        if tilt == FINE[3]:
            raise RuntimeError("broken")

    table = ocp.sweep(wells(), {"tilt": FINE}, strategy="left", executor=Tampering(thread, fail)).table
    assert table.index[table["status"] != "optimal"].tolist() == [3]


def test_an_optimum_that_no_strategy_names_gets_a_row(thread):
    problem = wells(strategies={"right": STRATEGIES["right"]})
    best = ocp.sweep(problem, {"tilt": [30]}, executor=thread).table.query("best")
    assert best.strategy.isna().all()
    assert best.objective.item() == pytest.approx(known(30), rel=1e-5)


@pytest.mark.slow
def test_a_point_that_fails_hangs_or_kills_costs_only_its_row(tmp_path):
    def sabotage(tilt, options):
        if tilt == 1:
            os._exit(1)
        if tilt == 2:
            time.sleep(3600)
        if tilt == 3:
            raise MemoryError

    samples = {"tilt": [2, 0, 1, 3, 4, 5], "reach": [2, 2, 2, 2, -3, 2]}
    options = {"samples": samples, "strategy": "left", "time_limit": 2, "out": tmp_path}
    with local_executor(2) as workers:
        table = ocp.sweep(wells(), executor=Tampering(workers, sabotage), **options).table
        assert table.status.tolist() == ["failed", "optimal", "failed", "failed", "failed", "optimal"]
        for row, words in {0: "hanging", 2: "died", 3: "MemoryError", 4: "controls.u"}.items():
            assert words in table.message[row]
        again = Tampering(workers)
        assert (ocp.sweep(wells(), executor=again, **options).table.status == "optimal").sum() == 5
        assert again.tasks == 3


def test_an_interrupted_sweep_resumes(plain, thread, tmp_path):
    def interrupt(message):
        if message == "Solving: 5 of 8":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ocp.sweep(wells(), {"tilt": TILTS}, executor=thread, out=tmp_path, progress=interrupt)
    [journal] = tmp_path.iterdir()
    whole = journal.read_bytes()
    journal.write_bytes(whole[:-20])  # as a kill leaves it
    counted = Tampering(thread)
    assert ocp.sweep(wells(), {"tilt": TILTS}, executor=counted, out=tmp_path).table.equals(plain.table)
    assert counted.tasks == 4 + 1  # the rest, and the switch
    assert not journal.exists()

    journal.write_bytes(whole)
    changed = ocp.sweep(wells().set(depth=5), {"tilt": TILTS}, executor=thread, out=tmp_path)
    assert changed.table.objective[0] == pytest.approx(known(-2, "left", 5), rel=1e-5)


def test_a_dask_cluster_that_loses_a_worker(plain, tmp_path):
    distributed = pytest.importorskip("distributed")
    mark = tmp_path / "lost"

    def die_once(tilt, options):
        if tilt == 1 and not mark.exists():
            mark.touch()
            os._exit(1)

    path = tmp_path / "wells.toml"
    path.write_text(wells().to_toml())
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path / "dask"),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        found = ocp.sweep(
            wells(), {"tilt": TILTS}, executor=Tampering(client.get_executor(pure=False), die_once)
        )
        flags = ["--vary", "tilt=-2,-1,1,2", "--cluster", cluster.scheduler_address, "--json"]
        done = CliRunner().invoke(main, ["sweep", str(path), *flags])
    assert mark.exists()
    assert found.table.equals(plain.table)
    assert json.loads(done.stdout)["rows"] == plain.summary()["rows"]


def test_the_command_with_samples_as_a_spreadsheet_saves_them(tmp_path):
    (tmp_path / "draws.csv").write_text(
        "\ufeffr0;W_sanitary\r\n3,0;100000\r\n3,3;200000\r\n3,6;100000\r\n", "utf-8"
    )
    flags = ["--samples", str(tmp_path / "draws.csv"), "--jobs", "1", "--out", str(tmp_path / "out")]
    done = CliRunner().invoke(main, ["sweep", "siduhr", *flags])
    assert done.exit_code == 0
    table = pd.read_csv(tmp_path / "out" / "sweep.csv")
    assert list(table)[:2] == ["R0", "w_sanitary"]
    assert table.objective.tolist() == pytest.approx([246.88, 343.10, 291.65], rel=1e-4)


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ([], "--vary"),
        (["--vary", "R00=1,2"], "Did you mean 'R0'"),
        (["--vary", "R0=1:2"], "start:stop:count"),
        (["--vary", "R0=0:2:3:log"], "ends of one sign"),
        (["--vary", "R0=1,nan"], "value 2 is nan"),
        (["--vary", "R0=1,1"], "twice"),
        (["--vary", "R0=1:2:1000", "--vary", "I0=0:1:1000"], "1,000,000 points"),
        (["--vary", "R0=3", "--strategy", "none"], "no strategy 'none'"),
        (["--vary", "R0=3", "--method", "guess"], "no method"),
    ],
)
def test_bad_flags(flags, reason):
    done = CliRunner().invoke(main, ["sweep", "siduhr", *flags])
    assert done.exit_code == 2
    assert reason in done.stderr


def test_input_that_is_bad_at_every_point_is_an_error(thread):
    with pytest.raises(ocp.InputError, match=r"controls\.u"):
        ocp.sweep(wells(), {"reach": [-4, -3]}, executor=thread)


def test_someone_elses_folder_is_refused_before_any_work(thread, tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    counted = Tampering(thread)
    with pytest.raises(ocp.InputError, match=r"thesis\.tex"):
        ocp.sweep(wells(), {"tilt": TILTS}, executor=counted, out=tmp_path)
    assert (counted.tasks, len(list(tmp_path.iterdir()))) == (0, 1)
