"""A sample of the generated models, and proof that the checks on them can fail."""

import math
import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from robustness import __main__ as command
from robustness import plain, workers
from robustness.generator import generate
from robustness.model import Constraint, Model
from robustness.reference import Policy, Replay
from robustness.verdicts import Finding, Verdict, examine, judge, problem

import ocp

ROOT = Path(__file__).parents[1]
SAMPLE = [45, 47, 48, 50, 53, 56, 67, 73]  # between them: every route and unit, and one to four controls

# Moving all of A to B costs least at the even pace u = 0.1: 10 * 0.1^2.
TRANSFER = Model(
    states={"A": 1.0, "B": 0.0},
    controls={"u": {"min": 0.0, "max": 0.5}},
    flows={"A -> B": "u"},
    objective={"effort": "integral(u^2)"},
    constraints={"done": Constraint("final(B)", ">=", "1")},
    end=10.0,
    drained=["A"],
)


def answer(objective=0.1, t=(0, 10), u=(0.1, 0.1), status="optimal", **parameters):
    trajectory = pd.DataFrame({"t": t, "u": u})
    return SimpleNamespace(
        status=status, objective=objective, trajectory=trajectory, parameters=parameters, message=""
    )


def limited(**constraints):
    return replace(
        TRANSFER, constraints={name: Constraint(*text.split()) for name, text in constraints.items()}
    )


@pytest.mark.parametrize("seed", SAMPLE)
def test_a_generated_model_gets_its_best_answer(seed):
    finding = examine(seed, time_limit=120)
    assert finding.good, finding


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(3219, id="an event and the end on one break"),
        pytest.param(3314, id="a rival that gives up", marks=pytest.mark.slow),
        pytest.param(1408, id="a budget that the best guesses cannot keep", marks=pytest.mark.slow),
        pytest.param(3923, id="a budget and a target that they cannot keep"),
    ],
)
def test_an_awkward_generated_model_is_solved(seed):
    assert examine(seed, time_limit=120).good


def test_a_seed_gives_one_model_and_seeds_differ():
    models = [generate(seed) for seed in range(12)]
    assert generate(3) == models[3]
    assert len({tuple(model.flows) for model in models}) >= 10
    assert len({len(model.controls) for model in models}) >= 3


def test_the_replay_follows_jumps_ramps_kinks_and_events():
    model = Model(
        parameters={"day": {"min": 0, "max": 4}, "rate": {"times": [0, 2], "values": [0, 1], "steps": True}},
        states={"x": 0.0, "y": 1.0},
        controls={"u": {"min": 0, "max": 2}},
        derivatives={"x": "u", "y": "rate * y - 3 * (t > day) * y"},
        end=4.0,
        events=["2", "day"],
    )
    replay = Replay(model, Policy([0, 2, 2, 4], {"u": [0, 2, 0, 0]}, {"day": 3.3}))
    assert replay.number("final(x)") == pytest.approx(2, rel=1e-9)
    assert replay.number("integral(max(u - 0.77, 0))") == pytest.approx(1.23**2 / 2, rel=1e-7)
    assert replay.number("peak(y)") == pytest.approx(math.exp(1.3), rel=1e-9)
    assert replay.number("final(y)") == pytest.approx(math.exp(2 - 2.1), rel=1e-9)


def test_a_right_answer_passes():
    assert judge(TRANSFER, answer(), plain.optimise(TRANSFER)) == Finding(Verdict.OPTIMAL)
    held = answer(0.104, t=(0, 5, 5, 10), u=(0.12, 0.12, 0.08, 0.08))
    assert judge(replace(TRANSFER, hold=5), held, None).good


def test_rounding_noise_does_not_break_a_limit_of_zero():
    assert judge(limited(barred="u <= 0"), answer(1e-23, u=(1e-12, 1e-12)), None).good
    assert not judge(limited(barred="u <= 0"), answer(1e-5, u=(1e-3, 1e-3)), None).good


@pytest.mark.parametrize(
    ("model", "doctored", "fault"),
    [
        (TRANSFER, answer(0.100003), "SciPy gives"),
        (TRANSFER, answer(math.nan), "SciPy gives"),
        (TRANSFER, answer(10 * 0.09998**2, u=(0.09998,) * 2), "done is broken"),
        (TRANSFER, answer(10 * 0.10002**2, u=(0.10002,) * 2), "A >= 0 is broken"),
        (limited(between_rows="A*B <= 0.2499"), answer(), "between_rows is broken"),
        (limited(exactly="integral(u) == 1.001"), answer(), "exactly is broken"),
        (TRANSFER, answer(1, t=(0, 1, 1, 10), u=(1, 1, 0, 0)), "u leaves its bounds"),
        (TRANSFER, answer(0.05, t=(0, 20), u=(0.05, 0.05)), "The end time leaves its bounds"),
        (replace(TRANSFER, parameters={"p": {"min": 0, "max": 1}}), answer(p=1.1), "p leaves its bounds"),
        (replace(TRANSFER, hold=5), answer(0.4 / 3, u=(0, 0.2)), "u is not held"),
        (replace(TRANSFER, hold=5), answer(0.25, t=(0, 4, 4, 10), u=(0.25, 0.25, 0, 0)), "u is not held"),
        (replace(TRANSFER, derivatives={"B": "B^2"}), answer(), "SciPy cannot replay"),
    ],
)
def test_a_doctored_answer_is_wrongly_optimal(model, doctored, fault):
    finding = judge(model, doctored, None)
    assert finding.verdict == Verdict.WRONGLY_OPTIMAL
    assert finding.message.startswith(fault)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_feasible_but_poor_answer_is_beaten(sign):
    model = replace(TRANSFER, maximize=sign < 0, objective={"effort": f"{sign} * integral(u^2)"})
    poor = answer(sign * 0.101, t=(0, 5, 5, 10), u=(0.11, 0.11, 0.09, 0.09))
    finding = judge(model, poor, plain.optimise(model))
    assert (finding.verdict, finding.beaten, finding.good) == (Verdict.OPTIMAL, True, False)


def test_infeasible_is_right_only_if_the_plain_optimiser_finds_no_policy():
    refusal, impossible = answer(None, status="infeasible"), limited(more_than_all="final(B) >= 1.01")
    assert judge(TRANSFER, refusal, plain.optimise(TRANSFER)).verdict == Verdict.WRONGLY_INFEASIBLE
    assert judge(impossible, refusal, plain.optimise(impossible)).verdict == Verdict.RIGHTLY_INFEASIBLE


def test_the_plain_optimiser_finds_the_better_of_two_optima():
    model = Model(
        states={"S": 0.99, "I": 0.01},
        controls={"u": {"min": 0, "max": 0.8}},
        flows={"S -> I": "(1 - u) * 0.657 * S * I", "I ->": "0.157 * I"},
        objective={"cost": "integral(10 * I + u^2)"},
        end=100.0,
    )
    assert plain.optimise(model).objective == pytest.approx(59.2729, rel=2e-3)  # the other is 62.25


def test_the_plain_optimiser_chooses_the_end_time_and_lowers_a_peak():
    # At the even pace 1 / T, the cost is 4 / T + T.
    model = replace(
        TRANSFER, objective={"cost": "4 * integral(u^2) + final(t)"}, end={"min": 1.0, "max": 9.0}
    )
    model.controls = {"u": {"min": 0.0, "max": 1.0}}
    assert plain.optimise(model).objective == pytest.approx(4, rel=1e-3)
    # Inflow of 1 against an outflow of at most 0.5 from A = 1.
    model = replace(limited(), derivatives={"A": "1"}, objective={"cost": "peak(A)"})
    assert plain.optimise(model).objective == pytest.approx(6, rel=1e-3)


def test_the_cache_tells_models_apart(tmp_path, monkeypatch):
    first = plain.cached(TRANSFER, tmp_path)
    monkeypatch.setattr(plain, "optimise", lambda model: None)
    assert plain.cached(TRANSFER, tmp_path) == first
    assert plain.cached(replace(TRANSFER, end=5.0), tmp_path) is None


def test_a_worker_that_dies_or_hangs_costs_only_its_own_result():
    def task(value):
        return os._exit(1) if value == "die" else value

    died, result = workers.each(task, ["die", 7], jobs=1, patience=60)
    assert isinstance(died, Exception) and result == 7
    [hung] = workers.each(time.sleep, [60], jobs=1, patience=0.1)
    assert isinstance(hung, TimeoutError)


@pytest.mark.parametrize(
    ("verdict", "passes"), [(Verdict.UNVERIFIED, True), (Verdict.WRONGLY_OPTIMAL, False)]
)
def test_only_a_wrong_optimum_fails_the_command(verdict, passes, monkeypatch, capsys):
    findings = [Finding(Verdict.OPTIMAL, seconds=1), Finding(verdict, "Why.", seconds=3)]
    monkeypatch.setattr(command, "each", lambda *_: findings)
    assert command.check_models([4, 5], 1, 20, True) == passes
    output = capsys.readouterr().out
    assert output.startswith("seed 5 [") and f"{verdict}, 3.0 s. Why." in output
    assert "rightly infeasible: 1 of 2 (50.0%)" in output


def test_show_prints_the_file_of_the_same_problem(tmp_path):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")])}
    text = subprocess.check_output([sys.executable, "-m", "robustness", "--show", "18"], env=environment)
    (tmp_path / "shown.toml").write_bytes(text)
    assert f"--hold {generate(18).hold:g}".encode() in text
    assert ocp.load(tmp_path / "shown.toml").to_toml() == problem(generate(18)).to_toml()
