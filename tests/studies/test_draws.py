"""One policy for many draws, against closed forms and SciPy."""

import json
from concurrent.futures import ThreadPoolExecutor

import independent
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import ocp
from ocp.cli import main

INFLOWS = np.linspace(0.2, 1, 41) ** 2


def tank(**changes):
    """x(1) = a - u for a constant u, which is the best for any of these costs."""
    keys = {
        "parameters": {"a": 0.5},
        "uncertain": {"a": {"min": 0.0, "max": 1.0}},
        "states": {"x": 1},
        "controls": {"u": {"min": 0, "max": 2}},
        "derivatives": {"x": "a - u"},
        "minimize": {"effort": "integral(u^2)"},
        "constraints": {"level": "final(x) <= 1"},
        "time": {"end": 1},
    }
    return ocp.Problem(**keys | changes)


def sir(**changes):
    keys = {
        "parameters": {"beta": 0.5, "gamma": 0.25, "cap": 0.08, "idle": 1},
        "uncertain": {"beta": {"min": 0.45, "max": 0.55}, "gamma": {"min": 0.23, "max": 0.27}},
        "states": {"S": 0.99, "I": 0.01},
        "controls": {"u": {"min": 0, "max": 0.8}},
        "flows": {"S -> I": "(1 - u) * beta * S * I", "I ->": "gamma * I"},
        "outputs": {"top": "peak(I)", "ill": "0.99 - final(S)"},
        "minimize": {"effort": "integral(u^2)", "illness": "integral(I)"},
        "constraints": {"beds": "I <= cap"},
        "time": {"end": 40},
    }
    return ocp.Problem(**keys | changes)


def replay(solution, draw):
    """The cost and the peak in one draw, by SciPy."""

    def rates(x, u, _):
        new = (1 - u[0]) * draw["parameters.beta"] * x[0] * x[1]
        return [-new, new - draw["parameters.gamma"] * x[1], u[0] ** 2 + x[1]]

    course = independent.integrate(rates, [0.99, 0.01, 0], solution.trajectory, ["u"])
    return course[2, -1], course[1].max()


def test_the_mean_objective_is_that_of_all_draws_though_few_are_solved():
    problem = tank(minimize={"effort": "integral(u^2)", "miss": "(final(x) - 1)^2"}, constraints={})
    found = ocp.solve(problem, samples={"a": INFLOWS})
    best = INFLOWS.mean() / 2
    assert found.status == "optimal"
    assert found.objective == pytest.approx(best**2 + ((INFLOWS - best) ** 2).mean(), rel=1e-5)
    assert len(found.details["solved_draws"]) < 10
    assert found.details["best_guess"]["objective"] == pytest.approx(
        0.25**2 + ((INFLOWS - 0.25) ** 2).mean(), rel=1e-3
    )


@pytest.mark.parametrize(("risk", "let_go"), [(None, 0), (0.02, 0), (0.1, 4)])
def test_a_risk_lets_the_dearest_draws_go(risk, let_go):
    found = ocp.solve(tank(), samples={"a": INFLOWS[::-1]}, risk=risk)
    assert found.status == "optimal"
    assert found.objective == pytest.approx(INFLOWS[-1 - let_go] ** 2, rel=1e-4)
    assert found.constraints["level"]["chance_broken"] == let_go / 41


def test_a_free_end_time_is_shared():
    problem = tank(
        derivatives={"x": "-a * u"},
        minimize={"cost": "integral(1 + u^2)"},
        constraints={"empty": "final(x) <= 0.2"},
        time={"end": {"min": 0.1, "max": 10}},
    )
    found = ocp.solve(problem, samples={"a": np.linspace(0.4, 1, 12)})
    assert (found.status, found.end_time, found.objective) == (
        "optimal",
        pytest.approx(2, rel=1e-2),
        pytest.approx(4, rel=1e-4),
    )


def test_draws_that_no_policy_serves_are_named_with_the_limit():
    problem = tank(controls={"u": {"min": 0, "max": 0.93}})
    found = ocp.solve(problem, samples={"a": INFLOWS})
    assert found.status == "infeasible"
    assert found.details["unserved_draws"] == [40, 41]
    assert found.details["tightest_limits"] == {"level": pytest.approx(1.07, rel=1e-4)}
    assert "'level'" in found.message and "41 (a = 1)" in found.message
    assert ocp.solve(problem, samples={"a": INFLOWS}, risk=0.05).status == "optimal"


def test_uncertainty_changes_the_best_strategy():
    # The right well is deeper at the best guess, but only there does the uncertain value cost anything.
    problem = tank(
        parameters={"a": 0},
        states={"x": 0},
        controls={"u": {"min": -2, "max": 2}},
        derivatives={"x": "u"},
        outputs={"place": "final(x)"},
        minimize={"cost": "0.1 * integral(u^2) + 1 + (place^2 - 1)^2 - 0.05 * place + a^2 * (place + 1)^2"},
        constraints={},
        strategies={
            "left": {"when": "place < 0", "guess": {"u": -1}},
            "right": {"when": "place >= 0", "guess": {"u": 1}},
        },
    )
    samples = {"a": np.linspace(-0.5, 0.5, 11)}
    found = ocp.solve(problem, samples=samples)
    assert (found.details["best_guess"]["strategy"], found.strategy) == ("right", "left")
    optima = ocp.compare(problem, samples=samples, jobs=1).optima
    assert [each.strategy for each in optima] == ["left", "right"]
    assert ocp.solve(problem, samples=samples, strategy="right").objective == pytest.approx(
        optima[1].objective, rel=1e-5
    )


def test_a_held_policy_keeps_the_cap_in_every_draw_and_is_saved_whole(tmp_path):
    found = ocp.solve(sir(), draws=12, hold=10, seed=1)
    assert found.status == "optimal" and len(found.schedule) == 5
    costs, peaks = np.transpose([replay(found, draw) for _, draw in found.tables["draws"].iterrows()])
    assert found.objective == pytest.approx(costs.mean(), rel=1e-6)
    assert peaks.max() == pytest.approx(0.08, rel=2e-4)
    assert found.details["best_guess"]["chance_broken"] > 0.3 > found.details["fresh"]["chance_broken"] > 0
    again = ocp.read(found.save(tmp_path / "out"))
    assert again.summary() == found.summary()
    pd.testing.assert_frame_equal(again.tables["draws"], found.tables["draws"])
    assert len(again.plot(["I", "u"]).axes) == 2


def test_siduhr_finds_mitigation_for_three_values_of_r0():
    # Suppression, at 327, is where the likeliest start leads.
    found = ocp.solve(ocp.load("siduhr"), samples={"R0": [3.0, 3.3, 3.6]})
    assert (found.status, found.objective) == ("optimal", pytest.approx(309.216, rel=2e-5))


@pytest.mark.slow
@pytest.mark.parametrize(("count", "expected"), [(20, 310.004), (100, 309.983)])
def test_siduhr_keeps_its_cap_for_many_values_of_r0(count, expected, tmp_path):
    """The expected costs are those of one problem with a group for each value."""
    problem, values = ocp.load("siduhr"), np.linspace(3, 3.6, count)
    found = ocp.solve(problem, samples={"R0": values}, time_limit=600)
    table = pd.read_csv(found.save(tmp_path / "out") / "trajectory.csv")
    replays = [independent.siduhr({**problem.parameters, "R0": value}, table) for value in values]
    costs, excesses = np.transpose(replays)
    assert found.status == "optimal"
    assert [found.objective, costs.mean()] == pytest.approx([expected, expected], rel=1e-5)
    assert abs(excesses.max()) < 1e-4


def test_simulate_gives_chances_and_partial_rank_correlations():
    uncertain = {
        "beta": {"min": 0.4, "max": 0.6},
        "gamma": {"min": 0.2, "max": 0.3},
        "idle": {"min": 0, "max": 2},
    }
    found = ocp.simulate(sir(uncertain=uncertain).set(u=0, cap=0.16), draws=200)
    draws = found.tables["draws"]
    ratio = draws["parameters.gamma"] / draws["parameters.beta"]
    peaks = 1 - ratio + ratio * np.log(ratio / 0.99)
    assert draws["outputs.top"].to_numpy() == pytest.approx(peaks, rel=1e-6)
    assert found.constraints["beds"]["chance_broken"] == (peaks > 0.16 * (1 + 1e-4)).mean()
    ranks = stats.rankdata(np.c_[draws[[f"parameters.{name}" for name in uncertain]], peaks], axis=0)
    precision = np.linalg.inv(np.corrcoef(ranks.T))
    expected = -precision[-1, :-1] / np.sqrt(precision[-1, -1] * np.diag(precision)[:-1])
    assert list(found.details["correlations"]["outputs.top"].values()) == pytest.approx(expected, abs=1e-3)


def test_series_groups_expressions_and_controls_can_be_drawn():
    problem = ocp.Problem(
        groups={"age": ["young", "old"]},
        parameters={
            "rate": {"times": [0, 1, 2], "values": [1, 1, 1]},
            "k[age]": [1, 2],
            "double": "2 * base",
            "base": 1,
        },
        uncertain={"rate": {"min": 0, "max": 3}},
        states={"x": 0},
        controls={"u": 0},
        derivatives={"x": "rate + k[young] + 10 * k[old] + double + u"},
        outputs={"total": "final(x)"},
        time={"end": 2},
    )
    samples = pd.DataFrame({"rate[t=1]": [1, 3], "k": [0, 1], "double": [0, 100], "u": [0, 1000]})
    found = ocp.simulate(problem, samples=samples)
    assert found.tables["draws"]["outputs.total"].tolist() == pytest.approx([2, 4 + 22 + 200 + 2000])


def test_an_executor_gets_the_draws():
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *arguments):
            self.tasks += 1
            return super().submit(*arguments)

    problem = tank().set(u=0.5)
    with Counting(2) as executor:
        found = ocp.simulate(problem, draws=1100, executor=executor)
    assert executor.tasks == 2
    pd.testing.assert_frame_equal(
        found.tables["draws"], ocp.simulate(problem, draws=1100, jobs=1).tables["draws"], rtol=1e-6
    )


def test_the_command_takes_a_model_without_controls_or_costs(tmp_path):
    path = tmp_path / "bare.toml"
    path.write_text(
        sir(
            minimize=None,
            controls=None,
            constraints=None,
            flows={"S -> I": "beta * S * I", "I ->": "gamma * I"},
        ).to_toml()
    )
    done = CliRunner().invoke(main, ["simulate", str(path), "--draws", "20", "--out", str(tmp_path / "out")])
    assert done.exit_code == 0 and "Partial rank correlation" in done.stdout
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["details"]["draws"] == 20


def test_a_draw_that_cannot_be_simulated_is_named():
    found = ocp.simulate(tank(derivatives={"x": "sqrt(a) - u"}).set(u=0), samples={"a": [*range(9), -1]})
    assert found.status == "failed" and "draw 10 (a = -1)" in found.message


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"risk": 0.1}, "needs draws"),
        ({"draws": 5, "risk": 5}, "such as 0.05"),
        ({"draws": 0}, "whole number"),
        ({"draws": 5, "samples": {"a": [1]}}, "one of them"),
        ({"samples": {"u": [1, 2]}}, "the policy sets it"),
        ({"samples": {"a": [1, np.nan]}}, "value 2"),
        ({"draws": 5, "euler": 0.1}, "euler"),
        ({"draws": 5, "hold": -1}, "positive length"),
    ],
)
def test_bad_input(arguments, expected):
    with pytest.raises(ocp.InputError, match=expected):
        ocp.solve(tank(), **arguments)


def test_a_limit_that_is_passed_at_the_start_is_told_as_such():
    solution = ocp.solve(sir().set(cap=0.005), draws=5)
    assert solution.status == "infeasible"
    assert "passed from the start" in solution.message


def test_setting_a_drawn_parameter_gets_a_note(tmp_path):
    ocp.simulate(tank().set(u=1)).save(tmp_path / "tank")
    file = str(tmp_path / "tank/problem.toml")
    done = CliRunner().invoke(main, ["simulate", file, "--draws", "4", "--set", "a=0.6"])
    assert (done.exit_code, "a is drawn" in done.stderr) == (0, True)
