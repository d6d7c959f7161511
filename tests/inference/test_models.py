"""Each kind of model and of data, against closed forms and SciPy's integrators."""

from datetime import date

import numpy as np
import pytest
from outbreaks import arrivals, school
from scipy import optimize, stats
from scipy.integrate import solve_ivp

import ocp
from ocp.inference.posterior import Posterior
from ocp.inference.rows import rows_of
from ocp.problem.problem import definition_of, overridden
from ocp.runtime.clock import Clock
from ocp.studies.fit import as_observed

DAYS = np.arange(1.0, 61)


def values_of(fit):
    assert fit.status == "fitted", fit.message
    return {name: each["value"] for name, each in fit.estimates.items()}


def infected(transmission, times=DAYS):
    """Of an SIR model among 10,000, with `transmission(t, I)`."""

    def rates(t, y):
        new = transmission(t, y[1]) * y[0] * y[1] / 1e4
        return [-new, new - 0.2 * y[1]]

    return solve_ivp(rates, (0, times[-1]), [9990, 10], t_eval=times, rtol=1e-10, atol=1e-9, max_step=0.5).y[
        1
    ]


def sir(transmission, seen, parameters, uncertain, **sections):
    return ocp.Problem(
        parameters=parameters,
        uncertain=uncertain,
        states={"S": 9990, "I": 10},
        flows={"S -> I": f"({transmission}) * S * I / 1e4", "I ->": "0.2 * I"},
        observations={
            "I": {"value": "I", "noise": "lognormal", "sd": 0.05, "data": {"times": DAYS, "values": seen}}
        },
        time={"end": 60},
        **sections,
    )


RANGE, WHEN = {"min": 0.01, "max": 2}, {"min": 0, "max": 60}
MODELS = {
    "an event": (
        "where(t >= day, late, early)",
        lambda t, _: 0.15 if t >= 17.4 else 0.5,
        {"early": (0.2, RANGE, 0.5), "late": (0.4, RANGE, 0.15), "day": (40, WHEN, 17.4)},
    ),
    "a ramp": (
        "early - 0.3 * min(max(t - day, 0) / 5, 1)",
        lambda t, _: 0.5 - 0.3 * np.clip((t - 12.3) / 5, 0, 1),
        {"early": (1, {"min": 0.3, "max": 2}, 0.5), "day": (30, WHEN, 12.3)},
    ),
    "a threshold": (
        "where(S < level, 0.22, early)",
        None,
        {"early": (0.3, RANGE, 0.5), "level": (6000, {"min": 1000, "max": 9900}, 9000)},
    ),
    "a shifted week": (
        "early * where(mod(t - day, 14) < 7, 1, 0.3)",
        lambda t, _: 0.5 * (1 if (t - 2.6) % 14 < 7 else 0.3),
        {"early": (0.3, RANGE, 0.5), "day": (4.1, {"min": 0, "max": 6}, 2.6)},
    ),
}


def model(name):
    expression, transmission, table = MODELS[name]
    if transmission is None:
        crossing = solve_ivp(
            lambda _, y: [-0.5 * y[0] * y[1] / 1e4, (0.5 * y[0] / 1e4 - 0.2) * y[1]],
            (0, 60),
            [9990, 10],
            events=lambda _, y: y[0] - 9000,
            rtol=1e-11,
        ).t_events[0][0]

        def transmission(t, _):
            return 0.22 if t > crossing else 0.5

    guesses, priors, truth = ({key: entry[part] for key, entry in table.items()} for part in range(3))
    return sir(expression, infected(transmission), guesses, priors), truth


@pytest.mark.parametrize("name", MODELS)
def test_exact_data_give_back_the_truth(name):
    problem, truth = model(name)
    assert values_of(ocp.fit(problem, draws=0)) == pytest.approx(truth, rel=1e-4)


def posterior_of(problem):
    observed, policy = as_observed(problem, None, False, 60, [])
    definition = definition_of(observed)
    return Posterior(definition, rows_of(definition, 60), policy, Clock(60))


@pytest.mark.parametrize("stiff", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_derivatives_are_those_of_the_independent_simulation(name, stiff):
    problem, truth = model(name)
    if stiff:
        problem = overridden(problem, {"states": {"fast": 1}, "derivatives": {"fast": "1e7 * (I - fast)"}})
    predictor, values = posterior_of(problem).readout.predictor, np.array([*truth.values()], float)
    found, slopes = predictor.with_slopes(values, 1e-8)
    assert found == pytest.approx(predictor.simulated(values), rel=1e-5)
    for index, step in enumerate(np.diag(1e-4 * values)):
        exact = (predictor.simulated(values + step) - predictor.simulated(values - step)) / 2 / step[index]
        assert slopes[index] == pytest.approx(exact, abs=2e-3 * np.abs(exact).max())


def test_derivatives_of_two_events_that_both_fall_on_a_row():
    """The count is 10 a day until `first`, and 3 more from `second` on."""
    problem = ocp.Problem(
        parameters={"first": 20, "second": 20},
        uncertain={"first": WHEN, "second": WHEN},
        states={"x": 0},
        derivatives={"x": "10 * (t < first) + 3 * (t >= second)"},
        observations={"x": {"value": "x", "noise": "normal", "data": {"times": [20, 30], "values": [1, 2]}}},
        time={"end": 60},
    )
    found, slopes = posterior_of(problem).readout.predictor.with_slopes(np.array([20.0, 20.0, 1.0]), 1e-8)
    assert (found[1], *slopes[:2, 1]) == pytest.approx((230, 10, -3))


def test_a_state_that_slides_along_its_threshold():
    """It rises at the rate until it is held at the level."""
    times = np.arange(1.0, 11)
    data = {"times": times, "values": np.minimum(1 + 2 * times, 12)}
    problem = ocp.Problem(
        parameters={"rate": 1.5, "level": 9},
        uncertain={"rate": {"min": 0.5, "max": 5}, "level": {"min": 5, "max": 20}},
        states={"x": 1},
        derivatives={"x": "where(x < level, rate, -1)"},
        observations={"x": {"value": "x", "noise": "normal", "sd": 0.1, "data": data}},
        time={"end": 10},
    )
    fit = ocp.fit(problem, draws=0)
    assert (fit.status, values_of(fit)) == ("fitted", pytest.approx({"rate": 2, "level": 12}, rel=1e-4))


@pytest.mark.parametrize("steps", [False, True])
def test_each_value_of_a_series_is_estimated(steps):
    times, truth = [0, 15, 30, 45], [0.5, 0.2, 0.35, 0.1]
    seen = infected(lambda t, _: truth[min(int(t // 15), 3)] if steps else np.interp(t, times, truth))
    series = {"times": times, "values": [1] * 4, "steps": steps}
    fit = ocp.fit(sir("beta", seen, {"beta": series}, {"beta": RANGE}), draws=0)
    assert values_of(fit) == pytest.approx(
        {f"beta[t={t}]": v for t, v in zip(times, truth, strict=True)}, rel=1e-4
    )
    assert fit.problem.parameters["beta"] == series | {"values": pytest.approx(truth, rel=1e-4)}


def test_past_controls_come_from_the_policy_or_else_from_the_file():
    seen = infected(lambda t, _: 0.5 * (1 - np.interp(t, [10, 20], [0, 0.6])))
    problem = sir("(1 - u) * beta", seen, {"beta": 1}, {"beta": RANGE}, controls={"u": {"min": 0, "max": 1}})
    with pytest.raises(ocp.InputError, match="nothing gives a value to u"):
        ocp.fit(problem)
    plan = {"t": [0, 10, 20], "u": [0, 0, 0.6]}
    fit = ocp.fit(problem, plan, draws=0)
    assert values_of(fit) == pytest.approx({"beta": 0.5}, rel=1e-5)
    assert fit.problem.controls == {"u": {"min": 0, "max": 1}}
    halved = ocp.fit(school(), {"separation": 0.5}, draws=0)
    assert values_of(halved)["beta"] == pytest.approx(2 * 1.72664, rel=1e-4)


def test_stiff_equations():
    """A stage that lasts a millionth of a day changes nothing."""
    keys = {"states": {"E": 0}, "flows": {"S -> I": 0, "S -> E": "beta * S * I / N", "E -> I": "1e6 * E"}}
    fit = ocp.fit(school("poisson", **keys), draws=0)
    assert values_of(fit) == pytest.approx({"beta": 1.68943, "gamma": 0.476116}, rel=1e-4)


def test_a_flow_that_stops_when_its_compartment_is_empty():
    """Doses empty X at t = 100 / 13, and Y gathers X until then."""
    times = np.arange(1.0, 13)
    emptying = np.minimum(times, 100 / 13)
    data = {"times": times, "values": 100 * emptying - 13 * emptying**2 / 2}
    problem = ocp.Problem(
        parameters={"doses": 40},
        uncertain={"doses": {"min": 1, "max": 100}},
        states={"X": 100, "Y": 0},
        flows={"X ->": "doses * (X > 0)", "-> Y": "X"},
        observations={"Y": {"value": "Y", "noise": "normal", "sd": 5, "data": data}},
        time={"end": 12},
    )
    assert values_of(ocp.fit(problem, draws=0)) == pytest.approx({"doses": 13}, rel=1e-4)


def test_counts_cover_their_period_and_skip_gaps():
    data = {"times": [3, 7, 14, 21, 28, 35], "values": [1, 10, "NA", 25, float("nan"), 99]}
    problem = arrivals([0] * 30, "rate * t", {"data": data, "period": 7})
    fit, exposures = ocp.fit(problem, draws=0), np.array([7**2, 21**2 - 14**2]) / 2
    assert values_of(fit) == pytest.approx({"rate": 35 / exposures.sum()}, rel=1e-3)
    assert fit.negative_log_likelihood == pytest.approx(
        -stats.poisson.logpmf([10, 25], 35 * exposures / exposures.sum()).sum()
    )
    assert fit.observations == {"new": {"rows": 2, "left_out": 2, "gaps": 2}}
    assert "2 rows were left out" in fit.message


def test_gaps_count_towards_the_default_period():
    fit = ocp.fit(arrivals([4, "NA", 6, "", 8]), draws=0)
    assert values_of(fit) == pytest.approx({"rate": 6}, rel=1e-3)
    assert "give its period" in fit.warnings[0]


def test_a_model_that_explodes_after_its_data_is_still_drawn():
    seen = {
        "value": "X",
        "noise": "normal",
        "sd": 0.01,
        "data": {"times": [1, 2], "values": np.tan([0.2, 0.4])},
    }
    fit = ocp.fit(arrivals([0] * 100, "rate * (1 + X^2)", observations={"X": seen}), draws=0)
    assert fit.curves["fitted"].iloc[-1] == pytest.approx(np.tan(0.8), rel=1e-3)


def test_a_profile_interval_has_its_closed_form():
    def rise(rate):
        return 3 * (rate - 4) - 12 * np.log(rate / 4) - 1.920729

    found = ocp.fit(arrivals([3, 7, 2]), draws=0).estimates["rate"]
    expected = {"value": 4, "low": optimize.brentq(rise, 1, 4), "high": optimize.brentq(rise, 4, 9)}
    assert found == pytest.approx(expected, rel=1e-3)


def test_lognormal_noise_has_the_model_as_its_median():
    seen = np.array([3.0, 7.5, 2.2, 4.1, 9.0])
    fit, logs = ocp.fit(arrivals(seen, observed={"noise": "lognormal"}), draws=0), np.log(seen)
    assert values_of(fit) == pytest.approx({"rate": np.exp(logs.mean()), "new.sd": logs.std()}, rel=1e-3)
    expected = -stats.lognorm.logpdf(seen, logs.std(), scale=np.exp(logs.mean())).sum()
    assert fit.negative_log_likelihood == pytest.approx(expected)


def test_weekday_factors_are_each_days_share():
    counts = np.random.default_rng(1).poisson(np.tile([120, 110, 100, 100, 90, 50, 30], 4))
    time = {"start": date(2023, 12, 31), "end": 28}  # a Sunday
    fit = ocp.fit(arrivals(counts, observed={"weekday": True}, time=time), draws=300)
    found, shares = values_of(fit), counts.reshape(4, 7).mean(axis=0) / counts.mean()
    assert list(found.values()) == pytest.approx([counts.mean(), *shares], rel=1e-3)
    assert list(found)[1::6] == ["new.monday", "new.sunday"]
    sunday = stats.beta(counts[6::7].sum() + 1, counts.sum() - counts[6::7].sum() + 6)
    assert fit.posterior["new.sunday"]["sd"] == pytest.approx(7 * sunday.std(), rel=0.12)
    future = fit.curves.set_index("date")["fitted"]
    assert future["2024-01-29"] == pytest.approx(counts[::7].mean(), rel=1e-3)
    assert len(fit.plot("posterior").axes) == 2


@pytest.mark.parametrize("layout", ["long", "wide", "inline"])
def test_groups(layout, tmp_path):
    (tmp_path / "long").write_text("t,age,n\n1,young,4\n1,old,20\n2,young,8\n2,old,30\n")
    (tmp_path / "wide").write_text("t,old,young\n1,20,4\n2,30,8\n")
    data = {
        "long": {"file": tmp_path / "long", "column": "n"},
        "wide": {"file": tmp_path / "wide"},
        "inline": {"times": [1, 2], "values": [[4, 8], [20, 30]]},
    }[layout]
    problem = ocp.Problem(
        groups={"age": ["young", "old"]},
        parameters={"rate[age]": 1},
        uncertain={"rate[age]": {"min": 0, "max": [10, 100]}},
        states={"X[age]": 0},
        flows={"-> X": "rate"},
        observations={"new[age]": {"count": "rate", "noise": "poisson", "data": data}},
        time={"end": 2},
    )
    fit = ocp.fit(problem, draws=0)
    assert values_of(fit) == pytest.approx({"rate[young]": 6, "rate[old]": 25}, rel=1e-3)
    assert fit.estimates["rate[young]"]["high"] is None
    assert ocp.simulate(fit.problem).trajectory["X[old]"].iloc[-1] == pytest.approx(50, rel=1e-3)


def test_an_initial_value_and_a_parameter_that_may_be_negative():
    times = np.arange(6.0)
    seen = 40 * np.exp(-0.3 * times + np.array([0.1, -0.1, 0.05, 0, -0.08, 0.06]))
    problem = ocp.Problem(
        parameters={"X0": 1, "r": 0},
        uncertain={"X0": {"min": 0.01, "max": 1e4, "log": True}, "r": {"min": -2, "max": 2}},
        states={"X": "X0"},
        derivatives={"X": "r * X"},
        observations={"X": {"value": "X", "noise": "lognormal", "data": {"times": times, "values": seen}}},
        time={"end": 5},
    )
    slope, intercept = np.polyfit(times, np.log(seen), 1)
    found = values_of(ocp.fit(problem, draws=0))
    assert [found["r"], found["X0"]] == pytest.approx([slope, np.exp(intercept)], rel=1e-4)
