"""A figure that fails never costs a result."""

import io
import json
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from click.testing import CliRunner

import ocp
from ocp.cli import main

FORMAT_1 = Path(__file__).parents[1] / "fixtures/format-1"
KINDS = sorted(path.parent.name for path in FORMAT_1.glob("*/summary.json"))


@pytest.fixture(params=["drawing", "rendering"])
def failing(request, monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("no ink")

    monkeypatch.setattr(
        f"matplotlib.figure.Figure.{'add_subplot' if request.param == 'drawing' else 'savefig'}", fail
    )


@pytest.mark.parametrize("failing", ["drawing"], indirect=True)
@pytest.mark.parametrize("kind", KINDS)
def test_the_data_are_saved_and_the_log_names_each_figure(kind, failing, tmp_path, caplog):
    result = ocp.read(FORMAT_1 / kind)
    assert ocp.read(result.save(tmp_path)).summary() == result.summary()
    figures = [
        name for name in json.loads((FORMAT_1 / kind / ".ocp-files").read_text()) if name.endswith(".png")
    ]
    assert sorted(caplog.messages) == sorted(
        f"{name} was not drawn: RuntimeError: no ink" for name in figures
    )


def test_the_commands_say_what_was_not_drawn(failing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for arguments, status in [
        (["solve", str(FORMAT_1 / "solution/problem.toml"), "--out", "out"], 0),
        (["report", "out", "--out", "report.html"], 0),
        (["plot", "out", "--out", "figure.png"], 2),
    ]:
        done = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert (done.exit_code, "was not drawn: RuntimeError: no ink" in done.stderr) == (status, True)
    assert "no ink" in Path("report.html").read_text("utf-8")


@pytest.mark.parametrize(
    "kind", ["held", "draws", "rehearsal", "subsets", "sweep", "feedback", "fit", "analysis"]
)
def test_figures_do_not_depend_on_tex(kind):
    result, files = ocp.read(FORMAT_1 / kind), []
    for usetex in (False, True):
        files.append(io.BytesIO())
        with matplotlib.rc_context({"text.usetex": usetex}):
            result.plot().savefig(files[-1], format="png", dpi=30)
    assert files[0].getvalue() == files[1].getvalue()


def test_values_that_are_equal_but_for_rounding_can_be_drawn():
    draws, fit = ocp.read(FORMAT_1 / "draws"), ocp.read(FORMAT_1 / "fit")
    equal = np.array([1, 1, 1, np.nextafter(1, 2)])
    table = draws._tables["draws"] | {"objective": equal}
    titles = [
        axes.get_title() for axes in replace(draws, _tables=draws._tables | {"draws": table}).plot().axes
    ]
    assert "level" in titles and "objective" not in titles
    (axes,) = replace(fit, _tables={"samples": {"a": equal}}).plot("posterior").axes
    assert sum(bar.get_height() for bar in axes.patches) == 4
