import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import ocp
from ocp.cli import main
from ocp.problem.problem import overridden

SMALL = Path(__file__).parents[1] / "fixtures/format-1/solution/problem.toml"


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_json_is_the_saved_summary(tmp_path):
    result = run("solve", SMALL, "--set", "x0=4/2", "--json", "--out", tmp_path / "out")
    assert (result.exit_code, result.stderr) == (0, "")
    assert json.loads(result.stdout) == json.loads((tmp_path / "out/summary.json").read_text())
    assert json.loads(result.stdout)["objective"] == pytest.approx(2)


@pytest.mark.parametrize("command", [["solve"], ["sweep", "--vary", "x0=1,2", "--jobs", 1]])
def test_figures_can_be_left_for_later(command, tmp_path):
    folder = tmp_path / "out"
    assert run(*command, SMALL, "--out", folder).exit_code == 0 and list(folder.glob("*.png"))
    assert run(*command, SMALL, "--out", folder, "--no-figures").exit_code == 0
    assert not list(folder.glob("*.png"))
    assert run("plot", folder, "--out", tmp_path / "later.png").exit_code == 0
    assert run("report", folder, "--out", tmp_path / "later.html").exit_code == 0


def test_the_summary_says_what_binds_and_what_matters():
    text = run("solve", "siduhr").stdout
    assert "binds from t = 28." in text
    assert "U_max" in text
    assert "Method: collocation" in text


def test_no_verified_optimum_exits_1(tmp_path):
    (tmp_path / "far.toml").write_text(SMALL.read_text() + '[constraints]\nfar = "final(x) >= 9"\n')
    result = run("solve", tmp_path / "far.toml", "--json")
    assert (result.exit_code, json.loads(result.stdout)["status"]) == (1, "infeasible")


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("solve sidur", "Did you mean 'siduhr'"),
        ("solve siduhr --set R0", "NAME=VALUE"),
        ("solve siduhr --set R0=9^9^9^9", "parameters.R0"),
        ("solve siduhr --set S=1", "write it as a parameter"),
        ("solve siduhr --levels delta=a", "expected numbers"),
        ("solve siduhr --start nowhere", "no summary.json"),
        ("simulate siduhr --policy nowhere.csv", "cannot read"),
        ("compare siduhr --policy nowhere.csv", "cannot read"),
    ],
)
def test_bad_input_exits_2(arguments, complaint):
    result = run(*arguments.split(), "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert complaint in result.stderr


def test_a_foreign_folder_is_refused_before_solving(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    result = run("solve", "siduhr", "--out", tmp_path)
    assert (result.exit_code, result.stdout) == (2, "")
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_show_prints_a_file_that_loads(tmp_path):
    assert "# Charpentier" in run("show", "siduhr", "--toml").stdout
    shown = run("show", "siduhr", "--scenario", "testing", "--set", "R0={min=2,max=3}", "--toml")
    (tmp_path / "copy.toml").write_text(shown.stdout)
    assert ocp.load(tmp_path / "copy.toml") == ocp.load("siduhr", "testing").set(R0={"min": 2, "max": 3})


def test_set_outranks_the_policy_file(tmp_path):
    (tmp_path / "plan.csv").write_text("t,u\n0,1\n")
    result = run("simulate", SMALL, "--policy", tmp_path / "plan.csv", "--set", "u=-1", "--json")
    assert json.loads(result.stdout)["objective"] == pytest.approx(1)


@pytest.mark.parametrize("command", ["show", "solve"])
def test_users_text_stays_text(tmp_path, command):
    text = "[red]$\\x{$ :smile: \x1b[2J"
    problem = overridden(ocp.load(SMALL), {"title": text, "minimize": {text: "final(x^2)"}})
    (tmp_path / "odd.toml").write_text(problem.to_toml())
    result = run(command, tmp_path / "odd.toml", *["--out", tmp_path / "out"] * (command == "solve"))
    assert result.exit_code == 0
    assert result.stdout.count("[red]$\\x{$ :smile: \\x1b[2J") == 2


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "casadi", "rich"}),
        (["list"], {"numpy", "casadi", "rich"}),
        (["solve", "siduhr", "--json"], {"pandas", "scipy", "matplotlib", "rich"}),
    ],
)
def test_commands_import_only_what_they_need(arguments, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "ocp", *arguments]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert not unwanted & {line.split("|")[-1].strip().split(".")[0] for line in imports.splitlines()}


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_progress_shows_on_a_terminal_and_ctrl_c_stops_cleanly(tmp_path):
    reader, terminal = os.openpty()
    command = [
        sys.executable,
        "-m",
        "ocp",
        "solve",
        "siduhr-age",
        "--tolerance",
        "1e-9",
        "--out",
        tmp_path / "out",
    ]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as process:
        os.close(terminal)
        shown = b""
        while shown.count(b"\r") < 12:  # the spinner has turned for a second, so the solver is at work
            shown += os.read(reader, 4096)
        process.send_signal(signal.SIGINT)
        while b"Interrupted." not in shown:
            shown += os.read(reader, 4096)
        assert (process.wait(60), process.stdout.read()) == (130, b"")
    os.close(reader)
    assert b"Traceback" not in shown
    assert not list(tmp_path.iterdir())


def test_the_planning_commands_share_their_flags():
    wanted = (
        "hold levels strategy samples draws seed risk confidence jobs cluster tolerance time_limit verbose"
    )
    for name in ("solve", "compare", "sweep", "replan"):
        assert set(wanted.split()) <= {each.name for each in main.commands[name].params}


def test_flags_reach_the_function_only_if_given(monkeypatch):
    saved, calls = ocp.read(SMALL.parent), []
    monkeypatch.setattr("ocp.studies.replan.replan", lambda *_, **flags: calls.append(flags) or saved)
    run("replan", SMALL)
    run("replan", SMALL, "--risk", 0, "--confidence", 0.9, "--lookahead", "--seed", 0)
    always = {"tolerance": 1e-5, "time_limit": 120, "progress": None}
    assert calls == [always, always | {"risk": 0, "confidence": 0.9, "lookahead": True, "seed": 0}]


def test_a_held_policy_prints_its_schedule():
    lines = [line.split() for line in run("solve", SMALL, "--hold", 0.25).stdout.splitlines()]
    assert lines[lines.index(["From", "to", "u"]) + 1] == ["0", "1", "-0.5"]


def test_compare_sets_plans_beside_the_optima(tmp_path):
    (tmp_path / "ours.csv").write_text("t;u\n0;-1,0\n0,5;0\n")
    flags = [
        "--policy",
        tmp_path / "ours.csv",
        "--steps",
        "--baselines",
        "--jobs",
        1,
        "--out",
        tmp_path / "out",
    ]
    lines = [line.split() for line in run("compare", SMALL, *flags).stdout.splitlines()]
    assert ["ours", "0.75", "50%", "0.5", "0.25"] in lines
    saved = ocp.read(tmp_path / "out")
    assert [optimum.objective for optimum in saved.optima] == pytest.approx([0.5])
    assert saved.plans["nothing"].objective == pytest.approx(1)


@pytest.mark.parametrize("command", ["solve", "compare"])
def test_verbose_logs_each_step_on_standard_error(command):
    result = run(command, SMALL, "--verbose", "--json")
    assert json.loads(result.stdout)["format"] == 1
    for words in ("Start 1", "intervals", "Solve_Succeeded", "Verification in"):
        assert words in result.stderr
    assert run("solve", SMALL).stderr == ""


def test_the_time_limit_covers_loading(monkeypatch):
    from ocp.runtime.deadline import deadline

    monkeypatch.setattr("ocp.cli.options.deadline", lambda _: deadline(0))
    result = run("solve", SMALL, "--time-limit", "3")
    assert result.exit_code == 1
    assert "3 s was reached while loading" in result.stderr
