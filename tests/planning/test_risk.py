"""The chance of a breach in draws that a policy was not chosen for, where that chance is known exactly."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import ocp

HERE = Path(__file__).parent


def tank(**changes):
    """A constant u serves every a up to u, so under this prior its true risk is 1 - u."""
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


def true_risk(solution):
    return 1 - solution.objective**0.5


def test_the_chance_in_other_draws_leads_with_its_interval():
    found = ocp.solve(tank(), draws=20, risk=0.2)
    fresh = found.details["fresh"]
    exact = stats.binomtest(round(fresh["chance_broken"] * 200), 200).proportion_ci()
    assert fresh["chance_broken"] == pytest.approx(true_risk(found), abs=0.006)
    assert (fresh["low"], fresh["high"], fresh["source"]) == (*map(pytest.approx, exact), "priors")
    assert found.message.index("not chosen for") < found.message.index("as the risk allows")
    assert "exceeds the risk of 20%" in found.details["warnings"][0]


def test_a_risk_that_holds_gets_no_warning():
    found = ocp.solve(tank(), draws=20, risk=0.24)  # which lets four go, as 0.2 does
    assert true_risk(found) < 0.23 and "warnings" not in found.details


def test_a_table_is_held_out_by_turns_and_the_policy_is_still_for_all_of_it():
    inflows = np.random.default_rng(1).random(40)
    found = ocp.solve(tank(), samples={"a": inflows}, risk=0.1)
    folds = np.array_split(np.random.default_rng(0).permutation(40), 4)
    broken = sum((inflows[rows] > np.sort(np.delete(inflows, rows))[-4] + 1e-4).sum() for rows in folds)
    assert found.objective == pytest.approx(np.sort(inflows)[-5] ** 2, rel=1e-4)
    assert (found.details["fresh"]["source"], found.details["fresh"]["chance_broken"]) == (
        "held out",
        broken / 40,
    )


def test_too_few_samples_to_hold_out_are_said_to_be():
    found = ocp.solve(tank(), samples={"a": [0.2, 0.4, 0.6]}, risk=0.4)
    assert "fresh" not in found.details and "too few to hold any out" in found.details["warnings"][0]


def test_some_of_the_samples_are_planned_for_and_the_rest_test_the_plan():
    inflows = np.random.default_rng(2).random(100)
    found = ocp.solve(tank(), samples={"a": inflows}, draws=10)
    highest = found.tables["draws"]["parameters.a"].max()
    assert (found.details["draws"], found.details["fresh"]["draws"]) == (10, 90)
    assert found.details["fresh"]["chance_broken"] == (inflows > highest + 1e-4).sum() / 90


def test_a_fit_keeps_a_reserve_for_the_test(tmp_path):
    data = {"times": [1], "values": [1.5]}
    seen = {"level": {"value": "x", "noise": "normal", "sd": 0.1, "data": data}}
    problem = tank(observations=seen, past={"u": 0})
    folder = ocp.fit(problem, draws=30).save(tmp_path / "fit")
    assert set(pd.read_csv(folder / "samples.csv")["a"]).isdisjoint(pd.read_csv(folder / "reserve.csv")["a"])
    found = ocp.solve(problem, samples=folder, risk=0.1)
    fresh = found.details["fresh"]
    assert (fresh["source"], fresh["draws"]) == ("fit", 400)
    assert fresh["low"] < stats.norm(0.5, 0.1).sf(found.objective**0.5) < fresh["high"]


@pytest.mark.parametrize("source", ["priors", "table"])
def test_a_confidence_keeps_the_true_risk_and_still_uses_some_of_it(source):
    drawn = {"draws": 100} if source == "priors" else {"samples": {"a": np.random.default_rng(3).random(400)}}
    found = ocp.solve(tank(), risk=0.1, confidence=0.95, **drawn)
    assert (found.status, found.details["confidence"]) == ("optimal", 0.95)
    assert 0.015 < true_risk(found) < 0.1
    assert "with 95% confidence" in found.message and "warnings" not in found.details


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"draws": 20, "risk": 0.1, "confidence": 0.95}, "at least 29"),
        ({"samples": {"a": np.linspace(0, 1, 40)}, "risk": 0.1, "confidence": 0.95}, "58 in all"),
        ({"draws": 50, "confidence": 0.95}, "needs a risk"),
        ({"draws": 50, "risk": 0.1, "confidence": 95}, "such as 0.95"),
    ],
)
def test_a_confidence_that_cannot_be_had_says_what_it_takes(arguments, expected):
    with pytest.raises(ocp.InputError, match=expected):
        ocp.solve(tank(), **arguments)


def test_a_policy_that_fails_its_confidence_is_unverified():
    # With a tank for each of eight inflows, a policy for 30 draws leaves a chance of about 8 in 31.
    problem = tank(
        groups={"g": [f"tank{number}" for number in range(8)]},
        parameters={"a[g]": 0.5},
        states={"x[g]": 1},
        controls={"u[g]": {"min": 0, "max": 2}},
        minimize={"effort": "integral(sum(u^2))"},
    )
    found = ocp.solve(problem, draws=30, risk=0.1, confidence=0.95, hold=1)
    assert found.status == "unverified" and "It takes more draws" in found.message


def test_the_mean_of_all_draws_is_least_to_the_tolerance():
    beta, gamma = pd.read_csv(HERE / "mean-gap.csv").to_numpy().T

    def rates(_, x, u):
        S, I = x.reshape(2, -1)
        return np.r_[-(1 - u) * beta * S * I, (1 - u) * beta * S * I - gamma * I]

    def mean_cost(levels):
        x = np.repeat([0.99, 0.01], len(beta))
        for u in levels:
            x = solve_ivp(rates, (0, 15), x, "DOP853", args=(u,), rtol=1e-10, atol=1e-13).y[:, -1]
        return 25 * (1 - x.reshape(2, -1).sum(axis=0)).mean() + 15 * levels @ levels

    found = ocp.solve(ocp.load(HERE / "mean-gap.toml"), samples=HERE / "mean-gap.csv", hold=15)
    least = minimize(mean_cost, found.schedule["u"][:4], method="L-BFGS-B", options={"eps": 1e-6}).fun
    assert found.objective == pytest.approx(least, rel=1e-5)
    assert len(found.details["solved_draws"]) < 20 and found.details["mean_gap"] <= 1e-5


def test_a_mean_that_the_weights_cannot_reach_says_how_far_off_it_may_be(monkeypatch):
    from dataclasses import replace

    from ocp.search.draws import selection

    monkeypatch.setattr(selection, "DRAWS", replace(selection.DRAWS, most_weighted=1))
    found = ocp.solve(ocp.load(HERE / "mean-gap.toml"), samples=HERE / "mean-gap.csv", hold=15)
    assert "from its best" in found.message
    assert 1e-5 < found.objective / 16.74992 - 1 < 3 * found.details["mean_gap"]
