import re

import cases
import pytest
from cases import sir

import ocp
from ocp.solvers.collocation import program


def test_the_best_strategy_is_the_default():
    assert ocp.solve(ocp.load("seihrd")).strategy == "suppression"
    assert ocp.solve(ocp.load("seihrd").set(k=250)).strategy == "mitigation"


def test_a_strategy_without_an_optimum_is_not_answered_by_another():
    solution = ocp.solve(ocp.load("seihrd-vaccine"), strategy="suppression")
    assert (solution.status, solution.objective) == ("failed", None)
    assert "delay-mitigation" in solution.message


def test_a_start_nearby_builds_nothing(monkeypatch):
    first = ocp.solve(ocp.load("siduhr"))
    expected = ocp.solve(first.problem.set(R0=3.303))
    ocp.solve(first.problem)
    monkeypatch.setattr(program.Program, "__init__", None)
    again = ocp.solve(first.problem.set(R0=3.303), start=first)
    assert again.objective == pytest.approx(expected.objective, rel=1e-5)


@pytest.mark.parametrize("move", [0.95, 1.05])
def test_a_larger_move_takes_one_short_run_of_ipopt(move, caplog):
    first = ocp.solve(ocp.load("siduhr"))
    moved = first.problem.set(R0=3.3 * move)
    with caplog.at_level("INFO", "ocp.solvers.nlp.ipopt"):
        again = ocp.solve(moved, start=first)
    (iterations,) = re.findall(r"after (\d+) iterations", caplog.text)
    assert int(iterations) <= 14
    assert again.objective == pytest.approx(ocp.solve(moved).objective, rel=1e-5)


def test_the_mesh_coarsens_along_a_branch():
    solution = None
    for value in [2.5, 2.8, 3.1, 3.4, 3.6, 3.3, 3.0, 2.7, 2.5]:
        solution = ocp.solve(ocp.load("siduhr").set(R0=value), start=solution)
    alone = ocp.solve(solution.problem)
    assert solution.objective == pytest.approx(alone.objective, rel=1e-5)
    assert solution.details["intervals"] <= 1.25 * alone.details["intervals"]


def test_a_start_from_another_scenario():
    start = ocp.solve(ocp.load("siduhr"))
    assert ocp.solve(ocp.load("siduhr", scenario="serology"), start=start).objective == pytest.approx(
        200.31, rel=1e-4
    )


def test_the_time_limit_ends_a_solve_with_advice():
    solution = ocp.solve(ocp.load("siduhr-age"), time_limit=1e-3)
    assert solution.status == "failed"
    assert "time_limit" in solution.message


def test_an_objective_without_a_bound_is_not_optimal():
    solution = ocp.solve(sir(controls={"u": {}}, minimize={"cost": "integral(u)"}))
    assert solution.status == "unverified"
    assert "no bound" in solution.message


def test_a_solve_prints_nothing(capfd):
    assert ocp.solve(cases.goddard()).status == "optimal"
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "shoting"}, "Did you mean 'shooting'"),
        ({"strategy": "supression"}, "Did you mean 'suppression'"),
        ({"tolerance": 0}, "tolerance"),
        ({"tolerance": float("nan")}, "tolerance"),
        ({"time_limit": -1}, "time_limit"),
        ({"start": "out"}, "start"),
        ({"hold": 0}, "hold"),
        ({"hold": 1e-6}, "at most"),
        ({"hold": 7, "euler": 2}, "whole number"),
        ({"hold": 7, "method": "shooting"}, "collocation"),
        ({"levels": {"beta": [0.1]}}, "need hold"),
        ({"hold": 7, "levels": {"bta": [0.1]}}, "Did you mean 'beta'"),
        ({"hold": 7, "levels": {"beta": [0.1, 2]}}, "from 0 to 0.87"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(ocp.InputError, match=words):
        ocp.solve(ocp.load("seihrd"), **options)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "no objective"),
        ({"controls": {"u": 0}, "minimize": {"cost": "final(R)"}}, "nothing to optimise"),
        ({"maximize": {"top": "peak(I)"}}, "peak"),
        (
            {"minimize": {"cost": "integral(u)"}, "constraints": {"high": "peak(I) >= 0.1"}},
            "constraints.high",
        ),
    ],
)
def test_problems_that_cannot_be_solved_as_stated(changes, words):
    with pytest.raises(ocp.InputError, match=words):
        ocp.solve(sir(**changes))


def test_a_saved_start_stays_with_its_own_optimum(tmp_path):
    ocp.solve(ocp.load("siduhr")).save(tmp_path / "out")
    dear = ocp.load("siduhr").set(w_sanitary=1.5e5)
    followed = ocp.solve(dear, start=ocp.read(tmp_path / "out"))
    assert followed.outputs["attack_rate"] > 0.5 > ocp.solve(dear).outputs["attack_rate"]


@pytest.mark.parametrize("constraint", ["final(I) <= 0", "0 == final(I)"])
def test_extinction_is_refused_with_a_remedy(constraint):
    with pytest.raises(ocp.InputError, match=r"constraints\.over.*small limit"):
        ocp.solve(sir(minimize={"cost": "integral(u^2)"}, constraints={"over": constraint}))


def test_a_failure_points_at_a_forgotten_population():
    problem = sir(
        states={"S": 1e6, "I": 10, "R": 0},
        minimize={"cost": "integral(u^2)"},
        constraints={"cap": "I <= 1e4"},
    )
    assert "division by the population" in ocp.solve(problem, time_limit=1).message


@pytest.mark.parametrize(
    "options",
    [{"strategy": "mitigation"}, {"strategy": "suppression", "hold": 14, "levels": {"beta": [0.05, 0.1]}}],
)
def test_the_saved_problem_gives_the_same_result(options, tmp_path):
    first = ocp.solve(ocp.load("seihrd"), **options)
    first.save(tmp_path / "out")
    assert ocp.solve(ocp.load(tmp_path / "out" / "problem.toml")).objective == pytest.approx(first.objective)
    assert ocp.read(tmp_path / "out").problem == first.problem


def test_a_saved_schedule_is_read_as_steps(tmp_path):
    held = ocp.solve(cases.flatten(), hold=10)
    held.save(tmp_path / "out")
    assert ocp.simulate(held.problem, tmp_path / "out" / "schedule.csv").objective == pytest.approx(
        held.objective
    )
