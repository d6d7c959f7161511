import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats
from scipy.integrate import solve_ivp

import ocp
from ocp.cli import main


def decay(people, rate="0.5", **changes):
    keys = {
        "states": {"I": people, "R": 0},
        "controls": {"u": 0},
        "flows": {"I -> R": f"({rate}) * I"},
        "minimize": {"left": "final(I)"},
        "time": {"end": 2},
    }
    return ocp.Problem(**keys | changes)


def assert_mean(values, expected):
    assert values.mean() == pytest.approx(expected, abs=4 * values.sem())


@pytest.mark.parametrize("people", [8, 100, 100_000])
@pytest.mark.parametrize(("rate", "hazard"), [("0.5", 1), ("t", 2), ("where(t < 1.2345, 0, 1)", 0.7655)])
def test_survivors_are_binomial(people, rate, hazard):
    left = ocp.simulate(decay(people, rate), runs=1500).runs.objective
    law = stats.binom(people, np.exp(-hazard))
    assert_mean(left, law.mean())
    assert left.std() == pytest.approx(law.std(), rel=0.08)


@pytest.mark.parametrize("people", [5, 1_000_000])
def test_a_free_end_is_the_last_recovery(people):
    problem = decay(people, constraints={"over": "final(I) <= 0"}, time={"end": {"min": 0, "max": 1e4}})
    found = ocp.simulate(problem, runs=1500)
    assert stats.kstest(found.runs.end_time, lambda t: (1 - np.exp(-0.5 * t)) ** people).pvalue > 0.001
    assert found.constraints["over"]["chance_broken"] == 0
    assert "latest value" not in found.message


def test_the_bounds_of_a_free_end_hold():
    problem = decay(1, constraints={"over": "final(I) <= 0"}, time={"end": {"min": 1, "max": 3}})
    found = ocp.simulate(problem, runs=2000)
    assert (found.runs.end_time.min(), found.runs.end_time.max()) == (1, 3)
    assert_mean(found.runs["excess.over"], np.exp(-1.5))
    assert "had not met over" in found.message


def test_a_plan_keeps_its_last_value_until_the_run_is_over():
    problem = decay(
        1,
        "u",
        controls={"u": {"min": 0, "max": 1}},
        constraints={"over": "final(I) <= 0"},
        time={"end": {"min": 0}},
    )
    plan = pd.DataFrame({"t": [0, 1, 1, 1.5], "u": [0, 0, 0.5, 0.5]})
    ends = ocp.simulate(problem, plan, runs=2000).runs.end_time
    assert stats.kstest(ends, stats.expon(1, 2).cdf).pvalue > 0.001


def test_chances_of_breaking_each_kind_of_constraint():
    # From one case, a line of descent reaches 5 before it dies out with the gambler's-ruin chance.
    problem = ocp.Problem(
        states={"I": 1},
        controls={"u": 0},
        flows={"-> I": "0.5 * I", "I ->": "I"},
        minimize={"days": "integral(I)"},
        constraints={
            "path": "I <= 4",
            "top": "4 >= peak(I)",
            "sum": "integral(I) <= 2",
            "over": "final(I) == 0",
        },
        time={"end": {"min": 0, "max": 1e3}},
    )
    found = ocp.simulate(problem, runs=6000)
    runs = found.runs
    assert_mean(runs["excess.path"] > 0, 1 / 31)
    assert runs["excess.path"].equals(runs["excess.top"])
    assert_mean(runs.objective, 2)
    assert found.constraints["sum"]["chance_broken"] == pytest.approx((runs.objective > 2).mean(), abs=1e-3)


def test_a_large_population_follows_the_ode():
    problem = ocp.Problem(
        parameters={"beta": "0.4 * (1 + 0.3 * sin(t / 5))"},
        states={"S": 0.999, "I": 0.001, "R": 0, "fear": 0},
        controls={"u": {"min": 0, "max": 1}},
        flows={
            "S -> I": "(1 - u) * beta * S * I / (1 + fear)",
            "I -> R": "0.1 * I",
            "-> S": 0.002,
            "R ->": "0.01 * R",
        },
        derivatives={"fear": "I - 0.2 * fear"},
        minimize={"cost": "integral(exp(-t / 50) * (I + u^2))"},
        time={"end": 100},
    )

    def rates(t, x):
        S, I, R, fear, _ = x
        u = 0.005 * t
        new = (1 - u) * 0.4 * (1 + 0.3 * np.sin(t / 5)) * S * I / (1 + fear)
        return [0.002 - new, new - 0.1 * I, 0.1 * I - 0.01 * R, I - 0.2 * fear, np.exp(-t / 50) * (I + u**2)]

    found = ocp.simulate(problem, pd.DataFrame({"t": [0, 100], "u": [0, 0.5]}), runs=20, population=1e9)
    means = found.bands.pivot(index="t", columns="variable", values="mean")
    ode = solve_ivp(rates, (0, 100), [0.999, 0.001, 0, 0, 0], t_eval=means.index, rtol=1e-10, atol=1e-13).y
    assert np.abs(means[["S", "I", "R", "fear"]].to_numpy() - ode[:4].T).max() < 2e-3
    assert found.objective == pytest.approx(ode[4, -1], rel=1e-3)


def test_a_constant_drain_stops_at_zero_and_people_stay_whole():
    found = ocp.simulate(decay(1000, flows={"I -> R": 700}, outputs={"least": "-peak(-I)"}), runs=200)
    assert (found.runs["outputs.least"] == 0).all()
    assert (found.paths.I % 1 == 0).all()
    assert (found.paths.I + found.paths.R == 1000).all()


def test_a_negative_rate_flows_backwards():
    found = ocp.simulate(decay(0, states={"I": 0, "R": 1e6}, flows={"I -> R": "0.5 * (I - R)"}), runs=50)
    assert found.objective == pytest.approx(5e5 * (1 - np.exp(-2)), rel=1e-3)


def test_the_seed_fixes_the_runs():
    first, again, other = (ocp.simulate(decay(50), runs=20, seed=seed).runs for seed in (3, 3, 4))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    ("problem", "options", "reason"),
    [
        (decay(0.5), {}, "--population"),
        (decay(5), {"runs": 0}, "runs: found 0"),
        (decay(5), {"seed": -1}, "seed"),
        (decay(0.5), {"population": float("nan")}, "population"),
        (decay(5), {"observe": {"I": "I"}}, "feedback policy only"),
        (decay(5, flows={}, derivatives={"I": "-I", "R": "I"}), {}, "flows: there are none"),
        (decay(5, derivatives={"I": "1"}), {}, "derivatives.I"),
        (decay(5, flows={"I -> R": "9 * I", "-> R": "1 / I"}), {}, 'flows."-> R": is not finite'),
    ],
)
def test_bad_input(problem, options, reason):
    with pytest.raises(ocp.InputError, match=reason):
        ocp.simulate(problem, **{"runs": 5} | options)


def test_the_command_saves_what_reads_back(tmp_path):
    flags = ["--set", "delta=0.3", "--runs", "20", "--population", "500", "--out", str(tmp_path / "runs")]
    done = CliRunner().invoke(main, ["simulate", "siduhr", *flags])
    assert done.exit_code == 0
    assert "20 random runs among 500 people" in done.output
    saved = ocp.read(tmp_path / "runs")
    fresh = ocp.simulate(ocp.load("siduhr").set(delta=0.3), runs=20, population=500)
    assert saved.constraints == fresh.constraints
    pd.testing.assert_frame_equal(saved.bands, fresh.bands)
    assert (np.diff(saved.bands[["q05", "q25", "median", "q75", "q95"]]) >= 0).all()
    assert "U" in [axes.get_title() for axes in saved.plot().axes]
