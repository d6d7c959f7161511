from dataclasses import replace

import pandas as pd
import pytest

import ocp

PROBLEM = ocp.Problem(
    states={"x": 0},
    controls={"u": {"min": 0, "max": 1}},
    derivatives={"x": "u"},
    maximize={"=gain": "final(x)"},
    time={"end": {"min": 1, "max": 90}},
)


def run(value, end, **fields):
    return replace(ocp.simulate(PROBLEM, {"t": [0, end], "u": [value, value]}), **fields)


@pytest.fixture(scope="module")
def comparison():
    best = run(1, 60, status="optimal", strategy="../$\\long")
    failed = ocp.Solution(PROBLEM, "failed", "No luck.", "adjoint")
    return ocp.Comparison(
        optima=[best, run(1, 2, status="optimal")],
        unverified=[failed],
        by_method=[[run(0.75, 60, method="shooting"), failed], []],
        plans={"=ours": run(0.5, 60)},
    )


def test_the_table(comparison):
    table = comparison.table.set_index("name")
    assert list(table["gap"][:3]) == pytest.approx([0, 58, 30])
    assert table["relative_gap"]["=ours"] == pytest.approx(0.5)
    assert table["shooting.policy_difference"].iloc[0] == pytest.approx(0.25)
    assert table["status"]["unverified 1"] == "failed"


def test_unlike_end_times_share_a_compressed_axis(comparison):
    assert comparison.plot().axes[0].get_xscale() == "asinh"


def test_saved_and_read_back(comparison, tmp_path):
    comparison.save(tmp_path / "out")
    assert ocp.read(tmp_path / "out").summary() == comparison.summary()
    assert ocp.read(tmp_path / "out/1-long").objective == pytest.approx(60)
    assert pd.read_csv(tmp_path / "out/comparison.csv")["name"][2] == "'=ours"
