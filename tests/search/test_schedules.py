import pickle
from itertools import product

import cases
import numpy as np
import pandas as pd
import pytest
from independent import score

import ocp


@pytest.mark.parametrize(("days", "expected"), [(7, 270.516), (14, 271.048), (28, 274.487)])
def test_held_controls(days, expected):
    solution = ocp.solve(ocp.load("siduhr"), hold=days)
    table = solution.trajectory
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(expected, rel=1e-5)
    assert solution.details["continuous_objective"] == pytest.approx(270.343, rel=1e-5)
    assert (table["t"][table["delta"].diff().fillna(0) != 0] % days == 0).all()
    assert score("siduhr", solution.parameters, table)[1] < 1e-4


def test_the_continuous_optimum_is_sought_once_it_is_read(caplog):
    with caplog.at_level("INFO", "ocp.search.schedules"):
        solution, other = (ocp.solve(ocp.load("sir-immunity"), hold=10) for _ in range(2))
        assert repr(solution) and len(solution.schedule) and not caplog.records
        assert solution.details["continuous_objective"] > solution.objective  # which is maximised
        assert solution.summary()["details"] == solution.details and len(caplog.records) == 1
    assert pickle.loads(pickle.dumps(other)).details == solution.details


def test_held_controls_with_a_free_end():
    solution = ocp.solve(ocp.load("seihrd"), strategy="suppression", hold=14)
    assert (solution.status, solution.strategy) == ("optimal", "suppression")
    assert 19435.97 < solution.objective < 19435.97 * 1.001
    assert solution.trajectory["beta"].nunique() == np.ceil(solution.end_time / 14)


def test_levels_reach_the_best_of_all_schedules_in_a_small_case():
    problem = cases.sir(
        minimize={"cost": "integral(u^2)"}, constraints={"cap": "I <= 0.07"}, time={"end": 40}
    )
    levels = [0, 0.25, 0.5]
    plans = (pd.DataFrame({"t": [0, 10, 20, 30], "u": choice}) for choice in product(levels, repeat=4))
    runs = [ocp.simulate(problem, plan, steps=True) for plan in plans]
    solution = ocp.solve(problem, hold=10, levels={"u": levels})
    assert solution.objective == pytest.approx(
        min(run.objective for run in runs if not run.constraints["cap"]["violation"])
    )
    assert set(solution.trajectory["u"]) <= set(levels)
    assert "heuristic" in solution.message
    assert solution.details["continuous_objective"] < solution.details["held_objective"] < solution.objective


def test_levels_with_a_free_end():
    levels = [0.02, 0.05, 0.1, 0.87]
    solution = ocp.solve(ocp.load("seihrd"), strategy="suppression", hold=14, levels={"beta": levels})
    assert solution.status == "optimal"
    assert set(solution.trajectory["beta"]) <= set(levels)
    assert score("seihrd", solution.parameters, solution.trajectory)[1] < 1e-4


def test_levels_that_cannot_meet_the_constraints():
    solution = ocp.solve(cases.flatten(), hold=20, levels={"u": [0, 0.05]})
    assert solution.status == "failed"
    assert "stronger level" in solution.message


def test_euler_reproduces_the_published_budget_value():
    solution = ocp.solve(cases.budget(), euler=0.1)
    assert solution.objective == pytest.approx(0.59451, abs=5e-6)
    assert solution.details["simulated_objective"] == pytest.approx(0.5949025, rel=1e-4)
    assert solution.status == "unverified"  # it is not the continuous problem's objective


def test_euler_reproduces_the_penalty_row():
    solution = ocp.solve(ocp.load("seihrd", scenario="penalty-91-days"), strategy="suppression", euler=1)
    assert solution.objective == pytest.approx(15147.8, rel=1e-5)
    excess = solution.trajectory["infected"].iloc[-1] - np.exp(-1)
    assert excess / 0.01 * 7.6e6 == pytest.approx(2.842e9, rel=1e-3)  # the paper's multiplier


@pytest.mark.slow
def test_an_euler_step_too_long_for_the_model_says_so():
    solution = ocp.solve(ocp.load("seair"), euler=5)
    assert solution.status == "failed"
    assert "shorter Euler step" in solution.message


def test_a_limit_that_follows_data_holds_after_each_drop():
    cap = {"times": [0, 20, 40], "values": [0.1, 0.04, 0.08], "steps": True}
    problem = cases.sir(
        parameters={"cap": cap}, minimize={"cost": "integral(u^2)"}, constraints={"beds": "I <= cap"}
    )
    table = ocp.solve(problem, hold=7).trajectory
    assert table.query("20 <= t <= 40")["I"].max() == pytest.approx(0.04, rel=1e-4)
