import pytest
from cases import sir
from scipy.optimize import brentq

import ocp
from ocp.search.candidate import out_of_time

EFFORT = {"effort": "integral(u^2)"}


def limits(problem):
    solution = ocp.solve(problem)
    assert (solution.status, solution.objective) == ("infeasible", None), solution.message
    assert all(f"'{name}'" in solution.message for name in solution.details["tightest_limits"])
    return solution.details["tightest_limits"]


def test_a_cap_that_the_already_infected_break():
    assert limits(ocp.load("siduhr").set(U_max=1e-5)) == {"icu": pytest.approx(1.906e-5, rel=3e-4)}


def test_a_cap_that_is_broken_at_the_start():
    assert limits(sir(minimize=EFFORT, constraints={"cap": "0.005 >= I"})) == {
        "cap": pytest.approx(0.01, rel=1e-4)
    }


def test_an_end_condition_out_of_reach():
    problem = sir(minimize=EFFORT, constraints={"spared": "final(S) >= 0.95"})
    best = ocp.simulate(problem.set(u=0.5)).trajectory["S"].iloc[-1]
    assert limits(problem) == {"spared": pytest.approx(best, rel=1e-4)}


@pytest.mark.slow
def test_two_constraints_in_conflict_each_get_their_limit():
    found = limits(sir(minimize=EFFORT, constraints={"cap": "I <= 0.1", "budget": "integral(u) <= 1"}))
    assert found["budget"] == pytest.approx(2.3380631, rel=1e-4)

    def spare(cap):
        return (
            1
            - ocp.solve(sir(minimize={"effort": "integral(u)"}, constraints={"cap": f"I <= {cap}"})).objective
        )

    assert found["cap"] == pytest.approx(brentq(spare, 0.1, 0.15, xtol=1e-6), rel=1e-4)


def test_a_tight_problem_is_not_called_infeasible():
    assert ocp.solve(ocp.load("siduhr").set(U_max=1.92e-5)).status == "optimal"


@pytest.mark.slow
def test_a_model_in_which_every_usual_guess_overdraws_a_compartment():
    problem = ocp.Problem(
        states={"S": 39995, "I": 5, "B": 0},
        controls={"chlorine": {"min": 0, "max": 0.5}, "doses": {"min": 0, "max": 800}},
        flows={"S -> I": "(0.08 * B / (B + 1e6) + 3e-6 * I) * S", "I ->": "I / 5", "S ->": "doses"},
        derivatives={"B": "900 * I - (1 / 14 + chlorine) * B"},
        minimize={"cost": "integral(12 * I + 9000 * chlorine^2 + 4 * doses + 0.002 * doses^2)"},
        constraints={"beds": "I <= beds", "stock": "integral(doses) <= 15000"},
        parameters={"beds": 150},
        time={"end": 180},
    )
    found = limits(problem)
    utmost = ocp.simulate(problem, lambda t: {"chlorine": 0.5, "doses": 800 * (t < 15000 / 800)})
    assert found["beds"] == pytest.approx(150 + utmost.constraints["beds"]["excess"], rel=1e-3)
    assert "S >= 0" not in found
    assert ocp.solve(problem.set(beds=1.2 * found["beds"])).status == "optimal"


def test_a_diagnosis_cut_short_asks_for_more_time(monkeypatch):
    def cut_short(starts, run):
        starts.job.clock.seconds = starts.job.clock.elapsed
        return out_of_time(starts.job.clock)

    monkeypatch.setattr("ocp.search.multistart.Multistart._least_slack", cut_short)
    solution = ocp.solve(sir(minimize=EFFORT, constraints={"spared": "final(S) >= 0.95"}))
    assert solution.status == "failed"
    assert "whether any policy meets the constraints. Allow more time" in solution.message
