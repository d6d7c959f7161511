"""One problem of each kind that users bring, against a closed form or an equivalent statement."""

import math

import cases
import numpy as np
import pytest
from cases import sir
from hypothesis import given, settings
from hypothesis import strategies as st

import ocp

BOX = {"min": 0, "max": 1}


def optimum(problem, **options):
    solution = ocp.solve(problem, **options)
    assert solution.status == "optimal", solution.message
    return solution


def steer(**changes):
    """x' = u from 0, over one unit of time."""
    basics = {"states": {"x": 0}, "controls": {"u": {}}, "derivatives": {"x": "u"}, "time": {"end": 1}}
    return ocp.Problem(**basics | changes)


def in_units(people, day, money):
    return ocp.Problem(
        parameters={"N": people, "day": day},
        states={"S": "0.999 * N", "E": 0, "I": "0.001 * N", "H": 0, "D": 0},
        controls={"u": {"min": 0, "max": 0.9}},
        flows={
            "S -> E": "(1 - u) * 0.5 / day * S * I / N",
            "E -> I": "0.25 / day * E",
            "I ->": "0.19 / day * I",
            "I -> H": "0.01 / day * I",
            "H -> D": "0.1 / day * H",
        },
        minimize={"cost": f"{money} * (300 * final(D) / N + integral(u^2) / day)"},
        constraints={"beds": "H <= 0.004 * N"},
        time={"end": "250 * day"},
    )


@pytest.fixture(scope="module")
def in_fractions_and_days():
    return optimum(in_units(1, 1, 1))


@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(
    people=st.sampled_from([1, 1e-3, 6.7e7, 7.8e9]),
    day=st.sampled_from([1, 1 / 7, 1 / 365, 86400]),
    money=st.sampled_from([1, 1e9, 1e-9]),
)
def test_the_answer_does_not_depend_on_units(in_fractions_and_days, people, day, money):
    expected, found = in_fractions_and_days, optimum(in_units(people, day, money))
    assert found.objective / money == pytest.approx(expected.objective, rel=1e-6)
    policy = np.interp(expected.trajectory["t"], found.trajectory["t"] / day, found.trajectory["u"])
    assert policy == pytest.approx(expected.trajectory["u"].to_numpy(), abs=2e-3)


def waterborne(people, bacteria):
    return ocp.Problem(
        parameters={"N": people, "K": bacteria},
        states={"S": "0.999 * N", "I": "0.001 * N", "A": 0, "W": 0},
        controls={"u": {"min": 0, "max": 1}, "d": {"min": 0, "max": 0.7}},
        outputs={"shedding": "(I + 0.3 * A) / N", "force": "1.2 * (1 - d) * (0.4 * shedding + 0.6 * W / K)"},
        flows={
            "S -> I": "0.4 * force * S",
            "S -> A": "0.6 * force * S",
            "I ->": "0.3 * I",
            "A ->": "0.5 * A",
            "-> W": "(1 - 0.9 * u) * 0.1 * K * shedding",
            "W ->": "0.1 * W",
        },
        minimize={"cases": "integral(force * S / N)", "effort": "integral(0.05 * u^2 + 0.01 * d^2)"},
        time={"end": 60},
    )


@pytest.mark.parametrize(("people", "bacteria"), [(1e9, 1e-2), (1, 1e10)])
def test_a_reservoir_may_have_units_of_its_own(people, bacteria):
    expected = optimum(waterborne(1, 1)).objective
    assert optimum(waterborne(people, bacteria)).objective == pytest.approx(expected, rel=1e-6)


def test_a_peak_as_the_cost_is_the_inverse_of_a_cap():
    lowest = optimum(sir(minimize={"top": "peak(I)"}, constraints={"budget": "integral(u) <= 2.3380631"}))
    assert lowest.objective == pytest.approx(0.1, rel=2e-5)


def test_a_peak_counts_the_start():
    assert optimum(
        steer(states={"x": 1}, minimize={"cost": "peak(x) + integral(u^2)"})
    ).objective == pytest.approx(1, rel=1e-5)


def test_an_optimised_switching_time_finds_the_bang_bang_optimum():
    solution = optimum(
        sir(
            parameters={"start": {"min": 0, "max": 60}},
            controls={"u": "where(t > start and t < start + 20, 0.5, 0)"},
            minimize={"infected": "0.99 - final(S)"},
        )
    )
    assert solution.objective == pytest.approx(0.5949025, rel=1e-5)
    assert solution.parameters["start"] == pytest.approx(14.18, abs=0.02)


def test_an_optimised_initial_value():
    problem = steer(
        parameters={"a": {}},
        states={"x": "a"},
        minimize={"cost": "a^2 + integral(u^2)"},
        constraints={"reach": "final(x) >= 1"},
    )
    assert optimum(problem).parameters["a"] == pytest.approx(0.5, rel=1e-5)


def test_an_integral_used_other_than_linearly():
    solution = optimum(steer(minimize={"cost": "integral(u^2)^2 - 4 * final(x)"}))
    assert solution.objective == pytest.approx(-3, rel=1e-5)


def test_a_problem_in_which_no_state_matters():
    solution = optimum(steer(controls={"u": BOX}, minimize={"cost": "integral((u - sin(2 * pi * t))^2)"}))
    assert solution.objective == pytest.approx(0.25, rel=1e-5)


def test_an_objective_of_zero():
    assert optimum(sir(minimize={"cost": "integral(u^2)"}, constraints={"cap": "I <= 0.5"})).objective < 1e-9


def test_a_path_equality():
    problem = steer(
        controls={"u": BOX, "v": BOX},
        minimize={"cost": "integral(u^2 + 3 * v^2)"},
        constraints={"all": "u + v == 1"},
    )
    assert optimum(problem).objective == pytest.approx(0.75, rel=1e-4)


def test_a_kink_that_the_optimum_rides_on():
    solution = optimum(
        steer(
            states={"x": 1},
            controls={"u": {"min": -2, "max": 2}},
            minimize={"cost": "integral(abs(x - 0.5))"},
        )
    )
    assert solution.objective == pytest.approx(1 / 16, rel=1e-5)


def test_a_cost_that_jumps_in_time_makes_the_control_jump():
    solution = optimum(
        steer(
            minimize={"cost": "integral(where(t < 0.3, 1, 4) * u^2)"}, constraints={"reach": "final(x) == 1"}
        )
    )
    assert solution.objective == pytest.approx(1 / (0.3 + 0.7 / 4), rel=1e-5)
    before, after = solution.trajectory.query("t == 0.3")["u"]
    assert before == pytest.approx(4 * after, rel=1e-4)


def test_a_free_end_passes_breaks_in_time():
    problem = steer(
        minimize={"cost": "integral(where(t < 0.3, 4, 1) * u^2 + 1)"},
        constraints={"reach": "final(x) == 3"},
        time={"end": {"max": 50}},
    )
    solution = optimum(problem)
    assert (solution.end_time, solution.objective) == pytest.approx((3.225, 6.225), rel=1e-4)


def test_an_end_time_that_makes_no_difference_is_the_earliest():
    problem = ocp.Problem(
        states={"I": 1},
        controls={"u": BOX},
        flows={"I ->": "I"},
        minimize={"cost": "1 + integral(u^2)"},
        constraints={"gone": "final(I) <= 0.01"},
        time={"end": {"max": 1000}},
    )
    assert optimum(problem).end_time == pytest.approx(math.log(100), rel=1e-2)


def test_an_end_time_on_its_bound_is_flagged():
    solution = optimum(
        steer(
            minimize={"cost": "integral(u^2)"},
            constraints={"reach": "final(x) == 1"},
            time={"end": {"max": 8}},
        )
    )
    assert solution.end_time == pytest.approx(8)
    assert solution.details["end_on_bound"]
    assert "bound" in solution.message


def test_a_stiff_stage_changes_nothing():
    cost = {"cost": "integral(30 * I + u^2)"}
    flows = {"S -> E": "0.5 * (1 - u) * S * I", "E -> I": "1e7 * E", "I ->": "0.25 * I"}
    stiff = sir(states={"S": 0.99, "E": 0, "I": 0.01}, flows=flows, minimize=cost)
    assert optimum(stiff).objective == pytest.approx(optimum(sir(minimize=cost)).objective, rel=1e-5)


def test_a_tighter_tolerance_is_met():
    assert optimum(cases.tuberculosis(), tolerance=1e-8).objective == pytest.approx(5152.07310, rel=3e-8)


def test_the_cheaper_of_two_optima_is_found_without_strategies():
    problem = ocp.load("siduhr").set(w_sanitary=1.4e5)
    assert optimum(problem).objective == pytest.approx(ocp.compare(problem).optima[0].objective, rel=1e-5)


def test_a_threshold_in_the_cost_is_approached_to_the_tolerance():
    problem = steer(
        controls={"u": BOX}, minimize={"cost": "2 - final(x) + integral(u^2 / 10 + where(x > 0.5, 50, 0))"}
    )
    solution = ocp.solve(problem, tolerance=1e-4, time_limit=20)
    assert solution.status != "optimal" or solution.objective == pytest.approx(1.525, rel=1e-4)
    assert solution.objective == pytest.approx(1.525, rel=2e-3)


def test_a_threshold_is_not_caught_between_the_nodes():
    """Sharpened ahead of the mesh, the day on which the beds fill would creep, and stop 2% dearer."""
    solution = optimum(ocp.load("seair", "step-mortality").set(B=1000))
    assert solution.objective == pytest.approx(213906, rel=1e-4)


def test_doses_never_outrun_the_people():
    problem = ocp.Problem(
        states={"S": 1000, "V": 0},
        controls={"doses": {"min": 0, "max": 1e5}},
        flows={"S -> V": "doses"},
        minimize={"cost": "integral(S + doses^2 / 4)"},
        time={"end": 100},
    )
    solution = optimum(problem)  # S = (t0 - t)^2 until t0^2 = 1000
    assert solution.objective == pytest.approx(2 * 1000**1.5 / 3, rel=1e-5)
    assert solution.constraints["S >= 0"]["active"]


def test_groups_share_a_limit_on_doses():
    problem = ocp.Problem(
        groups={"region": ["north", "south"]},
        parameters={"risk[region]": [2, 1]},
        states={"S[region]": 100},
        controls={"v[region]": BOX},
        flows={"S ->": "v * S"},
        minimize={"cost": "integral(sum(risk * S))"},
        constraints={"doses": "sum(v * S) <= 5"},
        time={"end": 10},
    )
    assert optimum(problem).objective == pytest.approx(2500, rel=1e-5)  # all go north
