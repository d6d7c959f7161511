"""Published fits, from starts that are several times off. The values were computed with SciPy."""

from pathlib import Path

import pytest
from outbreaks import bombay, guinea, needs_data, school

import ocp

SCHOOL = {
    "normal": (59.66030, {"beta": (1.66923, 1.6214, 1.7189), "gamma": (0.44345, 0.41498, 0.47493)}),
    "poisson": (76.28908, {"beta": (1.68943, 1.6597, 1.7197), "gamma": (0.476116, 0.45511, 0.49807)}),
    "negative_binomial": (
        60.83501,
        {
            "beta": (1.72664, 1.6416, 1.8216),
            "gamma": (0.541046, 0.47014, 0.62967),
            "in_bed.dispersion": (11.974, 4.03, 36.0),
        },
    ),
}


def check(problem, likelihood, estimates):
    fit = ocp.fit(problem, draws=0)
    assert fit.status == "fitted", fit.message
    assert fit.negative_log_likelihood == pytest.approx(likelihood, abs=1e-4)
    for name, expected in estimates.items():
        assert [*fit.estimates[name].values()][: len(expected)] == pytest.approx(expected, rel=2e-3), name
    return fit


@pytest.mark.parametrize("start", [{"beta": 0.3, "gamma": 1.9}, {"beta": 5, "gamma": 0.08}])
@pytest.mark.parametrize("noise", SCHOOL)
def test_the_school(noise, start):
    check(school(noise).set(**start), *SCHOOL[noise])


def test_the_schools_posterior_matches_quadrature():
    priors = {
        "beta": {"mean": 2, "sd": 1, "min": 0},
        "gamma": {"mean": 0.4, "sd": 0.5, "min": 0},
        "phi": {"distribution": "gamma", "mean": 0.2, "sd": 0.2},
    }
    problem = school(observed={"dispersion": "1 / phi"}, parameters={"phi": 1}, uncertain=priors)
    fit = ocp.fit(problem, draws=2000)
    assert fit.status == "fitted"
    expected = {"beta": (1.7349, 1.635, 1.845), "gamma": (0.5420, 0.457, 0.638), "R0": (3.2224, 2.737, 3.826)}
    for name, (mean, *ends) in expected.items():
        found = (fit.posterior | fit.derived)[name]
        error = found["sd"] / fit.convergence["effective_draws"] ** 0.5
        assert found["mean"] == pytest.approx(mean, abs=3 * error)
        assert [found["q025"], found["q975"]] == pytest.approx(ends, abs=12 * error)
    assert fit.samples["beta"].mean() == pytest.approx(1.7349, abs=0.004)


@needs_data
@pytest.mark.parametrize("factor", [0.2, 5])
def test_plague_in_bombay(factor):
    estimates = {
        "beta": (9.20217e-5, 8.6143e-5, 9.8182e-5),
        "S0": (49_224, 46_123, 52_592),
        "I0": (0.940555, 0.7606, 1.1748),
        "deaths.dispersion": (48.82,),
    }
    fit = check(bombay().set(beta=9.2e-5 * factor, S0=49_000 * factor, I0=1 / factor), 137.09827, estimates)
    assert not any("together" in warning for warning in fit.warnings)


@needs_data
def test_bombay_is_not_identifiable_with_its_removal_rate_free():
    fit = ocp.fit(bombay(gamma={"min": 0.1, "max": 20}), draws=0)
    assert fit.estimates["gamma"]["high"] is None
    assert any("gamma only matter together" in warning for warning in fit.warnings)


@needs_data
def test_ebola_in_guinea():
    estimates = {"R0": (1.50653, 1.4974, 1.5158), "k": (0.00233652,), "f": (0.736951,)}
    fit = check(guinea().set(R0=5, k=0.01, f=0.2), 478.30526, estimates)
    assert sum("is a cumulative total" in warning for warning in fit.warnings) == 2


@needs_data
def test_siduhr_follows_frances_beds():
    fit = ocp.fit(ocp.load(Path(__file__).parents[1] / "france.toml"), draws=0)
    assert fit.status == "fitted"
    rows = fit.curves.query("used == 1")
    assert len(rows) == 150
    assert (rows["fitted"] / rows["observed"] - 1).abs().mean() < 0.05
    assert rows.query("observation == 'icu'")["fitted"].max() == pytest.approx(7019, rel=0.02)
