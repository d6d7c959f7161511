"""The samplers, the checks that decide a fit's status, and the warnings."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from outbreaks import arrivals, school
from scipy import stats

import ocp
from ocp.inference import noise, priors
from ocp.inference.estimate import estimate
from ocp.inference.integration.system import observed_system
from ocp.inference.samplers import importance, sampling
from ocp.problem.evidence import Noise
from ocp.problem.problem import definition_of
from ocp.runtime.clock import Clock
from ocp.simulation.stepper.stepper import Stepper
from ocp.studies.fit import as_observed

PRIORS = [
    ({"min": -1, "max": 5}, stats.uniform(-1, 6)),
    ({"min": 0.1, "max": 100, "log": True}, stats.loguniform(0.1, 100)),
    ({"mean": 0.4, "sd": 0.5, "min": 0}, stats.truncnorm(-0.8, np.inf, 0.4, 0.5)),
    ({"mean": 0, "sd": 1, "min": 9}, stats.truncnorm(9, np.inf)),
    ({"median": 3.3, "log_sd": 0.5}, stats.lognorm(0.5, scale=3.3)),
    ({"distribution": "gamma", "mean": 2, "sd": 1}, stats.gamma(4, scale=0.5)),
    ({"distribution": "gamma", "mean": 1, "sd": 1.25}, stats.gamma(0.64, scale=1 / 0.64)),
    ({"distribution": "beta", "mean": 0.2, "sd": 0.1}, stats.beta(3, 12)),
]


def with_idle(prior):
    uncertain = {"rate": {"min": 0, "max": 99}, "idle": prior}
    return arrivals([3, 7, 2], parameters={"rate": 1, "idle": 1}, uncertain=uncertain)


@pytest.mark.parametrize(("prior", "expected"), PRIORS)
def test_draws_from_a_prior_fill_its_slices(prior, expected):
    draws = priors.draw(definition_of(with_idle(prior)).evidence.unknowns, 50, seed=1)["idle"]
    assert sorted(np.floor(50 * expected.cdf(draws))) == list(range(50))


@pytest.mark.parametrize(("prior", "expected"), PRIORS)
def test_a_parameter_that_nothing_uses_keeps_its_prior(prior, expected):
    fit = ocp.fit(with_idle(prior), draws=500)
    assert fit.status == "fitted"
    assert stats.kstest(fit.samples["idle"], expected.cdf).statistic < 0.08
    assert stats.kstest(fit.samples["rate"], stats.gamma(13, scale=1 / 3).cdf).statistic < 0.08
    assert any("do not determine idle" in warning for warning in fit.warnings)


@pytest.mark.parametrize("kind", [Noise.POISSON, Noise.NEGATIVE_BINOMIAL])
def test_the_bands_of_a_count_span_a_forecast_from_nobody_to_a_runaway(kind):
    means, levels = np.array([[0, 1e-300, 1e9, 1e13, 1e18]]), np.array([0.025, 0.5, 0.975])
    bands = noise.quantiles(kind, means, np.full_like(means, 1e4), levels, np.random.default_rng(0))
    assert bands == pytest.approx(np.tile(means, (3, 1)), rel=0.03)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (Noise.POISSON, stats.poisson(30)),
        (Noise.NEGATIVE_BINOMIAL, stats.nbinom(0.8, 0.8 / 30.8)),
        (Noise.NORMAL, stats.norm(30, 0.8)),
        (Noise.LOGNORMAL, stats.lognorm(0.8, scale=30)),
    ],
)
def test_predictive_bands_and_simulated_noise(kind, expected):
    levels, random = np.array([0.025, 0.25, 0.75, 0.975]), np.random.default_rng(0)
    for draws, tolerance in [(1, {"rel": 1e-9}), (50, {"rel": 0.05, "abs": 1})]:
        found = noise.quantiles(kind, np.full((draws, 2), 30.0), np.full((draws, 2), 0.8), levels, random)
        assert found[:, 1] == pytest.approx(expected.ppf(levels), **tolerance)
    seen = noise.sample(kind, np.full(4000, 30.0), np.array(0.8), random)
    assert stats.kstest(noise.residuals(kind, seen, 30.0, 0.8, random), "norm").pvalue > 0.01


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_pareto_k_is_the_weights_tail(shape):
    weights = stats.genpareto(shape).rvs(100_000, random_state=0)
    error = (1 + shape) / 949**0.5  # of an estimate from a tail of 949
    assert importance.pareto_smoothed(np.log(weights))[1] == pytest.approx(shape, abs=3 * error)


def distrust(monkeypatch, **chains):
    monkeypatch.setattr(importance, "SAMPLING", replace(importance.SAMPLING, pareto_k=-9, most_rounds=2))
    monkeypatch.setattr(sampling, "SAMPLING", replace(sampling.SAMPLING, **chains))


def test_chains_take_over_where_importance_sampling_fails_its_check(monkeypatch):
    distrust(monkeypatch, walkers=16)
    fit = ocp.fit(arrivals([3, 7, 2]), draws=300)
    assert (fit.status, fit.convergence["sampler"]) == ("fitted", "emcee")
    assert fit.convergence["r_hat"] < 1.05
    assert stats.kstest(fit.samples["rate"], stats.gamma(13, scale=1 / 3).cdf).statistic < 0.1


def test_draws_that_fail_both_checks_are_not_called_fitted(monkeypatch):
    distrust(monkeypatch, walkers=8, chain_evaluations=1)
    fit = ocp.fit(school(), draws=200)
    assert fit.status == "unverified"
    assert "failed their check" in fit.message


def test_time_that_runs_out_in_the_chains_keeps_the_estimate_and_prints_nothing(monkeypatch, capsys):
    distrust(monkeypatch)
    exact = sampling._chains

    def late(target, *others):
        target.posterior.clock.seconds = 0
        return exact(target, *others)

    monkeypatch.setattr(sampling, "_chains", late)
    fit = ocp.fit(school(), draws=50)
    assert (fit.status, capsys.readouterr()) == ("unverified", ("", ""))
    assert "while drawing from the posterior" in fit.message
    assert fit.estimates["beta"]["low"] == pytest.approx(1.6416, rel=1e-3)


def test_a_fit_that_the_simulation_contradicts_is_not_called_fitted(monkeypatch):
    exact = Stepper.run

    def too_high(*arguments):
        runs = exact(*arguments)
        return runs._replace(readings=1.1 * runs.readings)

    monkeypatch.setattr(Stepper, "run", too_high)
    fit = ocp.fit(arrivals([30, 70, 20]))
    assert fit.status == "unverified"
    assert "independent simulation" in fit.message
    assert fit.negative_log_likelihood == pytest.approx(
        -stats.poisson.logpmf([30, 70, 20], 40 / 1.1).sum(), abs=1e-3
    )


def test_a_row_that_the_model_cannot_give():
    fit = ocp.fit(arrivals([3, 7, 2], "rate * (t > 1)"))
    assert fit.status == "unverified"
    assert "new is 3 in item 1" in fit.message


def test_a_model_that_explodes_and_a_time_limit(tmp_path):
    fit = ocp.fit(arrivals([3, 7, 2], "(1 + rate) * (1 + X^2)"))
    assert (fit.status, fit.estimates) == ("failed", {})
    assert ocp.read(fit.save(tmp_path / "fit")).message == fit.message
    assert "time limit" in ocp.fit(school(), time_limit=1e-6).message


def test_two_modes_are_both_found_and_sampled():
    problem = arrivals([90, 110, 100], "rate^2", uncertain={"rate": {"min": -20, "max": 20}})
    fit = ocp.fit(problem, draws=400)
    assert fit.estimates["rate"]["low"] < -10 < 10 < fit.estimates["rate"]["high"]
    assert (fit.samples["rate"] > 0).mean() == pytest.approx(0.5, abs=0.08)
    assert any("Another fit" in warning for warning in fit.warnings)


def test_a_ridge_that_curves_in_logarithms_is_straightened():
    both = {name: {"min": 0.01, "max": 100} for name in "ab"}
    fit = ocp.fit(
        arrivals([3100] * 30, "100 * (a + b)", parameters={"a": 1, "b": 1}, uncertain=both), draws=500
    )
    assert fit.convergence["evaluations"] < 3000
    assert stats.kstest(fit.samples["a"], stats.uniform(0, 31).cdf).statistic < 0.08


def warnings_of(problem):
    fit = ocp.fit(problem, draws=0)
    assert fit.status == "fitted", fit.message
    return " ".join(fit.warnings)


def test_warnings():
    assert warnings_of(school()) == ""
    assert "beta is on its upper bound, 1.5" in warnings_of(
        school(uncertain={"beta": {"min": 1, "max": 1.5}})
    )
    assert "rate is on its lower bound, 0" in warnings_of(arrivals([0, 0, 0]))
    assert "scatters more than its poisson noise" in warnings_of(school("poisson"))
    assert "no more than Poisson" in warnings_of(arrivals([5, 5, 6], observed={"noise": "negative_binomial"}))
    assert "long runs of one sign" in warnings_of(arrivals(range(100, 130), observed={"noise": "normal"}))
    assert "negative in item 2" in warnings_of(arrivals([4, -1, 5], observed={"noise": "normal"}))
    assert "no whole number in item 3" in warnings_of(arrivals([4, 1, 5.5]))
    assert "never fall" in warnings_of(arrivals(np.cumsum([1, 3, 9, 20, 30, 20, 9, 3, 1, 0, 0])))
    both = {name: {"min": 0.01, "max": 100} for name in "ab"}
    product = arrivals([30, 35, 28], "a * b", parameters={"a": 1, "b": 1}, uncertain=both)
    assert warnings_of(product).startswith("a and b only matter together")
    assert "bound" not in warnings_of(product)
    totals = {
        "value": "X",
        "noise": "poisson",
        "data": {"times": [1, 2, 3, 4, 5], "values": [5, 11, 10, 19, 26]},
    }
    found = warnings_of(arrivals([0] * 5, observations={"all": totals}))
    assert "all is a cumulative total" in found
    assert "falls in item 3" in found


def test_a_refit_to_more_rows_builds_nothing_and_needs_one_start():
    observed, policy = as_observed(school(), None, False, 14, [])
    early = estimate(definition_of(observed), policy, Clock(60), until=8, intervals=False)
    builds = observed_system.cache_info().misses
    late = estimate(definition_of(observed), policy, Clock(60), intervals=False, start=early.values)
    assert (observed_system.cache_info().misses, len(late.found), late.faults) == (builds, 1, [])
    assert late.negative_log_likelihood == pytest.approx(60.83501, abs=1e-4)


def test_intervals_cover_the_truth_in_a_small_sample():
    study = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "coverage_study.py"))
    found = study["study"](sets=16, draws=0, seed=0)
    assert found.fitted == 16
    # Of 64 intervals at 95%, fewer than 55 cover about once in a thousand.
    assert sum(found.profile.values()) >= 55
