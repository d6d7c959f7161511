"""Plans on the seams between draws, levels, limits and the past."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ocp
from ocp.problem.problem import overridden


def load(name, *scenarios):
    return ocp.load(Path(__file__).with_name(f"{name}.toml"), scenarios)


def sir(policy, start, rates, times):
    """[compartment, time] under the policy's one control, by SciPy."""
    control = policy.iloc[:, 1]

    def slopes(t, x):
        return rates(t, x, np.interp(t, policy["t"], control))

    return solve_ivp(slopes, (0, times[-1]), start, t_eval=times, max_step=0.05, rtol=1e-8).y


def test_each_draw_has_its_own_past_from_the_fit_that_fit_gives():
    problem = load("uncertain-past")
    fit, plan = ocp.fit(problem, draws=20), ocp.replan(problem, today=42, hold=14, draws=20)
    assert plan.status == "optimal"
    assert plan.details["posterior"]["effect"] == pytest.approx(fit.posterior["effect"], rel=1e-4)
    assert plan.details["posterior"]["effect"]["mean"] == pytest.approx(0.65, rel=2e-2)
    assert plan.details["warnings"] == fit.warnings != []
    assert ocp.replan(problem, today=42, hold=14, samples=fit).objective == pytest.approx(
        plan.objective, rel=1e-4
    )

    peaks = []
    for R0, effect in plan.tables["draws"][["parameters.R0", "parameters.effect"]].to_numpy()[:3]:

        def rates(t, x, u, R0=R0, effect=effect):
            new = (1 - (u if t >= 42 else effect * (t >= 20))) * R0 * 0.25 * x[0] * x[1] / 1e6
            return [-new, new - 0.25 * x[1]]

        peaks.append(sir(plan.trajectory, [999900, 100], rates, np.linspace(0, 98, 500))[1].max())
    assert 25_000 < max(peaks) < 30_010


def test_a_past_that_differs_between_draws_is_paid_for_and_goes_on_in_each():
    problem = overridden(load("tank"), {"parameters": {"done": 0}, "past": {"u": "done"}}).set(cap=4)
    plan = ocp.replan(problem, today=2, samples={"done": [0.25, 1]})
    # The level is 2.5 or 1, so the worse draw needs u = 6.5 / 8 from then on.
    assert plan.tables["draws"]["objective"].tolist() == pytest.approx(
        [2 * done**2 + 6.5**2 / 8 for done in (0.25, 1)], rel=1e-4
    )


def test_a_recorded_past_and_a_written_one_give_the_same_plan():
    written = overridden(load("small"), {"past": {"u": "where(t < 2, 0, 0.3)"}})
    recorded = {"t": [0, 2, 4], "u": [0, 0.3, 0.3]}
    one = ocp.replan(written, hold=12, draws=4)
    other = ocp.replan(load("small"), recorded, steps=True, hold=12, draws=4)
    assert one.objective == pytest.approx(other.objective, rel=1e-6)
    assert one.schedule["u"].tolist() == pytest.approx(other.schedule["u"].tolist(), abs=1e-4)


@pytest.mark.parametrize("hold", [None, 14])
def test_a_lost_limit_is_regained_as_soon_as_it_can_be(hold):
    plan = ocp.replan(load("lost-limit"), today=20, hold=hold)

    def rates(_, x, u):
        return [-(1 - u) * 0.5 * x[0] * x[1], (1 - u) * 0.5 * x[0] * x[1] - 0.25 * x[1]]

    times = np.linspace(0, 100, 2001)
    above = times[sir(plan.trajectory, [0.99, 0.01], rates, times)[1] > 0.05 * 1.001]
    assert plan.status == "infeasible" and plan.details["next"]["controls"]["u"] >= 0.75
    assert above[-1] == pytest.approx(25.2, abs=0.25)


def test_a_lost_limit_is_fought_with_the_strongest_level():
    plan = ocp.replan(load("tank", "levels"), today=2)
    assert plan.details["next"]["controls"]["u"] == 1.2
    assert set(plan.trajectory["u"]) <= {0, 0.6, 1.2}


def test_levels_that_are_too_weak_are_so_with_draws_too():
    options = {"hold": 2, "levels": {"u": [0, 0.3, 0.6]}}
    alone = ocp.solve(load("tank").set(cap=4), **options)
    across = ocp.solve(load("tank").set(cap=4), samples={"a": [1, 0.99]}, **options)
    assert (across.status, across.objective) == ("failed", None)
    assert across.message.startswith(alone.message) and "stronger level" in alone.message


@pytest.mark.parametrize("samples", [None, {"a": [1]}, {"a": [1, 0.9]}])
def test_the_tightest_limit_is_one_number_that_works(samples):
    problem = load("tank", "leaky")
    found = ocp.solve(problem, samples=samples)
    assert found.details["tightest_limits"] == {"full": pytest.approx(9.8233, rel=1e-4)}
    assert "a limit of 9.824 " in found.message
    assert ocp.solve(problem.set(cap=9.824), samples=samples).status == "optimal"


def test_solve_speaks_of_another_optimum_only_if_compare_shows_one():
    problem = load("small", "event")
    assert len(ocp.compare(problem, jobs=1).optima) == 1
    assert "Another local optimum" not in ocp.solve(problem).message


def timed(**changes):
    """The pump is best started at day 7, and then run at 1/2."""
    keys = {
        "parameters": {"day": {"min": 1, "max": 9}, "a": 1},
        "uncertain": {"a": {"min": 0.9, "max": 1.1}},
        "observations": {"level": {"value": "x", "noise": "normal", "sd": 0.1}},
        "states": {"x": 1},
        "controls": {"u": {"min": 0, "max": 2}},
        "past": {"u": 0},
        "derivatives": {"x": "a - u - where(t > day, 1, 0)"},
        "minimize": {"left": "final(x)", "effort": "integral(u^2)", "pump": "(10 - day)^2 / 6"},
        "time": {"end": 10},
    }
    return ocp.Problem(**keys | changes)


@pytest.mark.parametrize(("today", "day"), [(0.5, 7), (4, 7), (8, 8)])
def test_a_day_that_is_still_to_come_is_optimised(today, day):
    plan = ocp.replan(timed(), today=today, draws=2)
    assert (plan.status, plan.parameters["day"]) == ("optimal", pytest.approx(day, abs=1e-2))
    assert "not to have acted yet" in plan.message


def test_a_parameter_that_the_policy_gives_stays_and_one_that_has_acted_needs_a_value():
    assert ocp.replan(timed(), {"u": 0, "day": 2}, today=4, draws=2).parameters["day"] == 2
    with pytest.raises(ocp.InputError, match="day, which has acted"):
        ocp.replan(timed(derivatives={"x": "a - u - day"}), today=4, draws=2)


def test_a_rehearsal_decides_a_day_until_it_has_come():
    found = ocp.rehearse(timed(), 2, truth={"a": 1})
    assert (found.status, found.details["failed_plans"]) == ("simulated", 0)
    assert found.parameters["day"] == pytest.approx(7, abs=0.05)
    assert found.details["regret"] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("rehearsed", "replanned"), [({}, {"lookahead": True}), ({"draws": 4}, {"draws": 4})]
)
def test_a_rehearsal_decides_what_replan_would(rehearsed, replanned):
    problem = timed(
        parameters={"a": 1},
        derivatives={"x": "a - u"},
        minimize={"effort": "integral(u^2)"},
        constraints={"full": "x <= 5"},
    )
    rehearsal = ocp.rehearse(problem, 5, truth={"a": 1.05}, **rehearsed)
    rows = rehearsal.tables["observations"]
    data = {"times": rows["t"].tolist(), "values": rows["value"].tolist()}
    seen = overridden(problem, {"observations": {"level": {"data": data}}})
    plan = ocp.replan(seen, rehearsal, today=5, hold=5, **replanned)
    assert plan.details["next"]["controls"]["u"] == pytest.approx(rehearsal.schedule["u"][1], rel=2e-3)


def test_subsets_take_an_optimised_parameter_as_a_measure():
    found = ocp.compare(timed(), subsets=True, effect="left", jobs=1)
    rows = {row["name"]: row for row in found.subsets}
    assert (found.no_action, found.cost_terms) == ({"u": 0, "day": 9}, ["effort", "pump"])
    assert [rows[name]["averted"] for name in ("day", "u", "u + day")] == pytest.approx([2, 5, 7], rel=1e-3)


def test_a_capacity_that_is_all_but_reached_whatever_is_done(caplog):
    """It fills to 0.9996 by t = 2, nearer to the kink than a solver of this tolerance goes."""
    problem = ocp.Problem(
        parameters={"cap": 1},
        states={"x": 0.9, "served": 0},
        controls={"u": {"min": 0, "max": 1}},
        derivatives={"x": "where(t < 2, 0.0498, 0.2 - u)", "served": "min(x, cap)"},
        minimize={"effort": "integral(u^2)", "care": "1e-3 * final(served)"},
        constraints={"full": "x <= cap"},
        time={"end": 6},
    )
    with caplog.at_level("INFO", "ocp"):
        plan = ocp.replan(problem, {"u": 0}, today=1, hold=1, tolerance=1e-3)
    assert "Infeasible_Problem_Detected" not in caplog.text
    assert plan.costs["effort"] == pytest.approx(4 * 0.2**2, rel=1e-2)
    assert plan.constraints["full"]["violation"] < 2e-3
