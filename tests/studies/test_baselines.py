import numpy as np
import pytest

import ocp


def mean(table, name):
    return np.trapezoid(table[name], table["t"]) / table["t"].iloc[-1]


def test_the_optimum_beats_every_baseline_of_equal_effort():
    optimum = ocp.solve(ocp.load("seair"), strategy="suppression")
    plans = ocp.baselines(optimum, period=28, lockdown=35, cycle=(42, 42))
    assert plans.pop("nothing")["c"].max() == 0
    assert list(plans["lockdown"]["t"]) == [0, 35, 35, 750]
    for plan in plans.values():
        assert mean(plan, "c") == pytest.approx(mean(optimum.trajectory, "c"))
        assert ocp.simulate(optimum.problem, plan).objective > optimum.objective


@pytest.mark.parametrize(
    ("name", "control", "value", "idle"),
    [("sir-immunity", "u", 0.5, 1), ("seihrd", "beta", 0.2, 0.87), ("siduhr-age", "delta[seniors]", 0.5, 0)],
)
def test_no_action_may_be_either_bound(name, control, value, idle):
    problem = ocp.load(name)
    run = ocp.simulate(problem, lambda t: {control.split("[")[0]: value * (1 - t / 400)}, end=100)
    plans = ocp.baselines(run)
    assert list(plans["nothing"][control]) == [idle, idle]
    first, last = plans["lockdown"][control].iloc[[0, -1]]
    assert abs(first - idle) > abs(last - idle)
    assert np.isfinite(ocp.simulate(run.problem, plans["cycles"]).objective)
    assert mean(plans["cycles"], control) == pytest.approx(value * 0.875)
