"""Re-planning and its rehearsal."""

import numpy as np
import pytest
from click.testing import CliRunner

import ocp
from ocp.cli import main


def tank(**changes):
    keys = {
        "parameters": {"a": 1.0},
        "states": {"x": 1},
        "controls": {"u": {"min": 0, "max": 2}},
        "derivatives": {"x": "a - u"},
        "minimize": {"effort": "integral(u^2)"},
        "time": {"end": 10},
    }
    return ocp.Problem(**keys | changes)


def done(*levels):
    """Each for one unit of time."""
    return {"t": np.repeat(np.arange(len(levels) + 1), 2)[1:-1], "u": np.repeat(levels, 2)}


def epidemic():
    return ocp.Problem(
        parameters={"beta": 0.5, "later": 1},
        uncertain={"beta": {"median": 0.5, "log_sd": 0.1}},
        states={"S": 0.99, "I": 0.01},
        controls={"u": {"min": 0, "max": 0.9}},
        flows={"S -> I": "(1 - u) * beta * where(t < 10, 1, later) * S * I", "I ->": "0.25 * I"},
        observations={"removed": {"count": "1e5 * 0.25 * I", "noise": "poisson"}},
        minimize={"effort": "integral(u^2)"},
        constraints={"beds": "I <= 0.05"},
        time={"end": 25},
    )


def test_the_past_stays_and_a_spent_budget_counts():
    problem = tank(
        minimize={"cost": "final(x) + 0.01 * integral(u^2)"}, constraints={"budget": "integral(u) <= 7"}
    )
    found = ocp.replan(problem, done(2, 1))
    assert found.status == "optimal"
    assert found.details["next"] == {"from": 2, "to": 2.4, "controls": {"u": pytest.approx(0.5, rel=1e-2)}}
    assert found.objective == pytest.approx(4 + 0.01 * (5 + 8 * 0.25), rel=1e-5)
    assert np.interp([0.5, 1.5], found.trajectory["t"], found.trajectory["u"]).tolist() == [2, 1]


def test_a_past_peak_counts():
    # x has been at 3, so it may rise to that again for nothing, and further is too dear.
    found = ocp.replan(tank(minimize={"cost": "10 * peak(x) + integral(u^2)"}), done(0, 0, 2, 2))
    assert found.status == "optimal"
    assert found.objective == pytest.approx(30 + 8 + 6 * (2 / 3) ** 2, rel=1e-4)


def test_time_goes_on_from_today():
    problem = tank(
        parameters={"a": {"times": [0, 10], "values": [0, 1]}},
        minimize={"cost": "integral((u - a - t / 10)^2)"},
    )
    found = ocp.replan(problem, done(0, 0), hold=4)
    assert found.schedule["t"].tolist() == [2, 6, 10]
    assert found.schedule["u"][:2].tolist() == pytest.approx([0.8, 1.6], abs=1e-3)


def test_each_draw_goes_on_from_its_own_state():
    problem = tank(uncertain={"a": {"min": 0.5, "max": 1}}, constraints={"level": "final(x) <= 2"})
    found = ocp.replan(problem, done(0, 0), draws=10)
    worst = found.tables["draws"]["parameters.a"].max()
    assert found.status == "optimal"
    assert found.objective == pytest.approx((10 * worst - 1) ** 2 / 8, rel=1e-4)


def test_the_data_until_today_are_fitted():
    data = {"times": [1, 2, 3], "values": [1.7, 2.4, 99]}
    problem = tank(
        uncertain={"a": {"min": 0, "max": 2}},
        observations={"level": {"value": "x", "noise": "normal", "sd": 0.01, "data": data}},
        constraints={"level": "final(x) <= 2"},
    )
    found = ocp.replan(problem, done(0, 0), today=2, draws=30)
    assert found.details["posterior"]["a"]["mean"] == pytest.approx(0.7, abs=0.003)
    assert 6 / 8 < found.details["next"]["controls"]["u"] < 6.2 / 8


@pytest.mark.parametrize(("cap", "excess"), [(2.5, 1.0), (3.2, 0.3)])
def test_a_lost_limit_is_passed_least(cap, excess):
    # At t = 2 the level is 3, and it rises by at least 0.5 more, until the inflow falls at t = 3.
    problem = tank(
        derivatives={"x": "where(t < 2, 1, where(t < 3, 2.5, 0.5)) - u"}, constraints={"cap": f"x <= {cap}"}
    )
    found = ocp.replan(problem, done(0, 0), hold=1)
    assert found.status == "infeasible" and "already lost" in found.message
    assert found.constraints["cap"]["excess"] == pytest.approx(excess, abs=1e-3)
    assert found.details["next"]["controls"]["u"] == pytest.approx(2, abs=1e-2)
    assert found.trajectory.query("t >= 4")["x"].max() == pytest.approx(cap, rel=1e-3)


def test_the_command_says_what_to_do_next(tmp_path):
    (tmp_path / "tank.toml").write_text(tank(constraints={"level": "final(x) <= 7"}).to_toml())
    (tmp_path / "done.csv").write_text("t,u\n0,0\n2,0\n")
    flags = ["--policy", str(tmp_path / "done.csv"), "--hold", "4"]
    printed = CliRunner().invoke(main, ["replan", str(tmp_path / "tank.toml"), *flags])
    assert printed.exit_code == 0
    assert "Next, from t = 2 to t = 6:\n  u = 0.5" in printed.stdout


def test_another_future_leaves_earlier_decisions_as_they_were(tmp_path):
    plain, worse = (ocp.rehearse(epidemic(), 5, truth={"beta": 0.55, "later": later}) for later in (1, 1.2))
    # The two part at t = 10, so the decision made then is the last that cannot know.
    assert plain.schedule["u"][:3].tolist() == pytest.approx(worse.schedule["u"][:3].tolist(), abs=1e-7)
    assert abs(plain.schedule["u"][3] - worse.schedule["u"][3]) > 0.01

    perfect, never = plain.details["perfect_knowledge"], plain.details["never_replanning"]
    truth = epidemic().set(beta=0.55)
    assert perfect["objective"] == pytest.approx(ocp.solve(truth, hold=5).objective, rel=1e-4)
    assert plain.objective == pytest.approx(ocp.simulate(truth, plain.schedule, steps=True).objective)
    assert plain.constraints["beds"]["violation"] == 0
    assert perfect["objective"] < plain.objective < 1.25 * perfect["objective"]
    assert never["objective"] != plain.objective
    assert plain.tables["estimates"]["value"].iloc[-1] == pytest.approx(0.55, rel=0.02)
    again = ocp.read(plain.save(tmp_path / "out"))
    assert again.summary() == plain.summary() and again.tables.keys() == plain.tables.keys()


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda: ocp.replan(tank(), done(0), today=10), "nothing is left"),
        (lambda: ocp.replan(tank(), {"u": 0}), "--today"),
        (lambda: ocp.replan(tank(), today=2), "nothing gives a value to u"),
        (lambda: ocp.rehearse(tank(), 1), "something to learn"),
        (lambda: ocp.rehearse(epidemic(), 0), "positive length"),
        (lambda: ocp.rehearse(epidemic(), 5, truth={"bta": 1}), "beta"),
        (lambda: ocp.rehearse(epidemic(), 5, truth={"u": 0}), "what the planner decides"),
    ],
)
def test_bad_input(call, expected):
    with pytest.raises(ocp.InputError, match=expected):
        call()
