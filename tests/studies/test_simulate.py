import math

import numpy as np
import pandas as pd
import pytest

import ocp
from ocp.problem.problem import overridden

# x' = -u x, so final(x) = exp(-integral(u)) whatever the policy.
DECAY = ocp.Problem(
    parameters={"x0": 1},
    states={"x": "x0"},
    controls={"u": {"min": 0, "max": 1}, "v": 0},
    flows={"x ->": "(u + v) * x"},
    minimize={"left": "final(x)"},
    constraints={"floor": "x >= 0.5"},
    time={"end": 4},
)
TABLE = pd.DataFrame({"t": [0, 1, 4], "u": [0, 1, 0.5]})


def effort(policy, problem=DECAY, **options):
    solution = ocp.simulate(problem, policy, **options)
    assert solution.status == "simulated"
    return -math.log(solution.objective)


@pytest.mark.parametrize(
    ("policy", "options", "expected"),
    [
        (TABLE, {}, 2.75),
        (TABLE, {"steps": True}, 3),
        (TABLE, {"end": 0.5}, 0.125),
        (TABLE.set_index("t"), {}, 2.75),
        (
            TABLE.set_index(pd.Timestamp("2020-03-01") + pd.to_timedelta(TABLE.t.to_numpy(), "D"))[["u"]],
            {},
            2.75,
        ),
        ({"t": [0, 1, 1, 4], "u": [1, 1, 0, 0]}, {}, 1),
        ({"t": [-4, 4, 9], "u": [0, 1, 0]}, {}, 3),
        ({"Day": [0], "U": [0.5]}, {}, 2),
        (lambda t: 1 if math.e > t >= 0.1 else 0, {}, math.e - 0.1),
        (lambda t: {"u": np.sin(t) ** 2}, {}, 2 - math.sin(8) / 4),
    ],
)
def test_policies_against_the_closed_form(policy, options, expected):
    assert effort(policy, **options) == pytest.approx(expected, rel=1e-6)


def test_violations_are_reported_as_they_are():
    solution = ocp.simulate(DECAY.set(u=0.5))
    assert solution.constraints["floor"]["excess"] == pytest.approx(0.5 - math.exp(-2))
    assert "floor" in repr(solution)


def test_a_plan_that_ends_early_is_held_and_says_so():
    solution = ocp.simulate(DECAY, TABLE[:2])
    assert solution.objective == pytest.approx(math.exp(-3.5))
    assert "kept until t = 4" in solution.message


def test_a_free_end_time_is_the_plans_last_row():
    free = overridden(DECAY, {"time": {"end": {"min": 2}}})
    assert ocp.simulate(free, TABLE).end_time == 4
    assert effort(None, free.set(u=1), end=3) == pytest.approx(3)
    with pytest.raises(ocp.InputError, match="must lie in"):
        ocp.simulate(free, TABLE[:2])
    with pytest.raises(ocp.InputError, match="when to stop"):
        ocp.simulate(free.set(u=1))


def test_a_saved_trajectory_is_a_policy(tmp_path):
    problem = DECAY.set(v="where(t < 2, 0, t / 10)")
    first = ocp.simulate(problem, TABLE, steps=True)
    first.save(tmp_path / "out")
    for policy in (first, tmp_path / "out", tmp_path / "out/trajectory.csv"):
        again = ocp.simulate(problem, policy)
        assert again.objective == pytest.approx(math.exp(-3.6))
        assert again.problem == problem


def test_a_plan_may_replace_a_prescribed_control():
    solution = ocp.simulate(DECAY, TABLE.assign(v=0.25))
    assert solution.objective == pytest.approx(math.exp(-3.75))
    assert "v replaced" in solution.message


def test_an_optimised_parameter_needs_a_value():
    problem = DECAY.set(x0={"min": 1, "max": 3})
    assert effort(TABLE.assign(x0=math.e), problem) == pytest.approx(1.75)
    with pytest.raises(ocp.InputError, match="nothing gives a value to x0"):
        ocp.simulate(problem, TABLE)


@pytest.mark.parametrize(
    ("policy", "complaint"),
    [
        (None, "nothing gives a value to u"),
        (TABLE.assign(u=[0, 50, 0]), "u is 50 at t = 1, outside"),
        (TABLE.assign(u=[0, np.nan, 0]), "row 3"),
        (TABLE[1:], "starts at t = 1"),
        (TABLE.iloc[[0, 2, 1]], "sort the rows"),
        (TABLE.rename(columns={"t": "week"}), "counts weeks"),
        (TABLE[["u"]], "Expected a column t"),
        (TABLE.rename(columns={"u": "lockdown"}), "no column is headed by a control"),
        (lambda t: None, "Expected a finite number"),
        (lambda t: {"w": 1}, "not a control"),
        (0.5, "Expected a DataFrame"),
    ],
)
def test_refusals(policy, complaint):
    with pytest.raises(ocp.InputError, match=complaint):
        ocp.simulate(DECAY, policy)


def test_negative_people_and_backward_flows_are_mentioned():
    problem = ocp.Problem(
        states={"S": 100, "V": 0}, controls={"v": {}}, flows={"S -> V": "v"}, time={"end": 10}
    )
    overdrawn = ocp.simulate(problem, {"v": 15})
    assert overdrawn.constraints["S >= 0"]["excess"] == pytest.approx(50)
    assert "'S -> V' turns negative" in ocp.simulate(problem, {"v": -1}).message


def test_a_plan_far_beyond_the_end_is_mentioned():
    problem = ocp.Problem(states={"x": 0}, controls={"u": {}}, derivatives={"x": "u"}, time={"end": 10})
    assert "runs to t = 1461" in ocp.simulate(problem, {"t": [0, 1461], "u": [0, 1]}).message
