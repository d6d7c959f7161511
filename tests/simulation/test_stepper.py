"""The stepper against closed forms and against CVODES."""

import subprocess
import sys

import numpy as np
import pytest

import ocp
from ocp.runtime.caches import clear_caches
from ocp.simulation.draws import batch
from ocp.simulation.draws.outcomes import one_by_one
from ocp.simulation.draws.system import drawn_system
from ocp.simulation.policy import Policy
from ocp.simulation.stepper.stepper import Stepper
from ocp.studies.request import request_of

POLICY = Policy(np.array([0, 11, 11, 40.0]), np.array([[0], [0.2], [0.6], [0.1]]), np.zeros(0))
LONG = {"times": np.linspace(0, 40, 81).tolist(), "values": (1 + np.sin(np.arange(81)) / 3).tolist()}
# A factor of the transmission, and further flows.
KINDS = {
    "smooth": ("1", {}),
    "a jump and a kink": ("where(t < 7.3, 1, 1.5)", {"I ->": "gamma * min(I, 0.1)"}),
    "a moved jump": ("where(t < day, 1, 0.4)", {}),
    "moved weeks": ("where((t - day) % 7 < 2, 0.2, 1)", {}),
    "a brief moved pulse": ("1", {"S ->": "200 * S * (abs(t - day) < 1e-3)"}),
    "a brief moved tent": ("1", {"S ->": "200 * S * max(0, 1 - abs(t - day) / 2e-3)"}),
    "a brief moved bell": ("1", {"S ->": "50 * S * exp(-((t - day) / 4e-3)^2)"}),
    "a curved switch": ("1", {"S ->": "20 * S * (cos(t) > 1 - 1e-6 * day)"}),
    "a threshold": ("where(S < 0.8, 0.5, 1)", {}),
    "a threshold of the control": ("where(u > 0.1 + day / 500, 0.5, 1)", {}),
    "sliding": ("where(I > 0.03, 0.05, 1)", {}),
    "stiff": ("1", {"S ->": "1e5 * (S - 0.9)"}),
    "a long series": ("long", {}),
    "a series in steps": ("stepped", {}),
}


def sir(factor="1", flows=None):
    return ocp.Problem(
        parameters={"beta": 0.5, "gamma": 0.2, "day": 9, "long": LONG, "stepped": LONG | {"steps": True}},
        uncertain={"beta": {"min": 0.4, "max": 0.6}, "day": {"min": 5, "max": 15}},
        states={"S": 0.99, "I": 0.01},
        controls={"u": {"min": 0, "max": 1}},
        flows={"S -> I": f"(1 - u) * beta * ({factor}) * S * I", "I ->": "gamma * I"} | (flows or {}),
        outputs={"top": "peak(I)"},
        minimize={"ill": "integral(I)", "effort": "integral(u^2)"},
        constraints={"beds": "I <= 0.02", "left": "final(S) >= 0.95"},
        time={"end": 40},
    )


@pytest.mark.parametrize("kind", KINDS)
def test_draws_agree_with_cvodes_and_none_is_left_to_it(kind, monkeypatch):
    draws = request_of(sir(*KINDS[kind]), draws=3)[1].draws
    monkeypatch.setattr(batch, "one_by_one", None)
    ours, theirs = batch.outcomes_of(draws, POLICY, 1e-8), one_by_one(draws, POLICY, 1e-9)
    for name in ("costs", "outputs", "excess", "sizes", "states", "negative"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=1e-5, abs=1e-8), name


def simulated(rates, samples, **more):
    problem = ocp.Problem(
        parameters={"a": 1}, states={"x": 1, "y": 0}, derivatives=rates, time={"end": 2}, **more
    )
    return ocp.simulate(problem, samples={"a": samples}).tables["draws"]


@pytest.mark.parametrize("pace", [1, 1e8])
def test_a_peak_between_the_steps_with_either_scheme(pace):
    """x = exp(sin(a t)) has the peak e, and y follows it."""
    rates = {"x": "a * cos(a * t) * x", "y": f"{pace} * (x - y)"}
    outputs = {"top": "peak(x)", "end": "final(x)", "follower": "peak(y)"}
    found = simulated(rates, [30.0, 50.0, 70.0], outputs=outputs)
    assert found["outputs.top"].to_numpy() == pytest.approx(np.e, rel=2e-6)
    assert found["outputs.end"].to_numpy() == pytest.approx(np.exp(np.sin([60, 100, 140])), rel=2e-6)
    assert (found["outputs.follower"] < np.e * (1 + 2e-6)).all()


def test_a_threshold_of_a_large_slow_state():
    """Rounding hides the time of the crossing to within 1e-8."""
    found = simulated({"x": "a", "y": "1e8 + x > 1e8 + 2"}, [0.6, 0.8, 1.9], outputs={"late": "final(y)"})
    assert found["outputs.late"].to_numpy() == pytest.approx(2 - 1 / np.array([0.6, 0.8, 1.9]), rel=1e-5)


def test_a_run_that_blows_up_costs_the_others_nothing():
    problem = ocp.Problem(
        parameters={"a": 0.1}, states={"x": 1}, derivatives={"x": "a * x^2"}, time={"end": 2}
    )
    draws = request_of(problem, samples={"a": [0.1, 3.0, 0.2]})[1].draws
    policy = Policy(np.array([0, 2.0]), np.zeros((2, 0)), np.zeros(0))
    found = batch.outcomes_of(draws, policy, 1e-8)
    assert found.failed.tolist() == [1]
    assert found.states[[0, 2], 0] == pytest.approx([1 / 0.8, 1 / 0.6], rel=1e-7)


def test_each_run_may_have_a_policy_of_its_own():
    model = request_of(sir())[1].draws.model
    policies = [
        Policy(POLICY.times, share * POLICY.controls, POLICY.chosen) for share in np.linspace(0, 1, 11)
    ]
    found = batch.simulate_policies(model, policies, np.ones(2))
    whole = 11 * 0.2**2 / 3 + 29 * (0.6**2 + 0.06 + 0.1**2) / 3
    assert found.costs[:, 1] == pytest.approx(whole * np.linspace(0, 1, 11) ** 2)


def test_without_a_compiler_the_results_are_the_same(monkeypatch, caplog):
    draws = request_of(sir(*KINDS["a threshold"]), draws=3)[1].draws
    compiled = batch.outcomes_of(draws, POLICY, 1e-8)
    clear_caches(drawn_system)
    monkeypatch.setitem(sys.modules, "llvmlite.binding", None)
    with caplog.at_level("INFO", "ocp"):
        interpreted = batch.outcomes_of(draws, POLICY, 1e-8)
    clear_caches(drawn_system)
    assert "interpreted" in caplog.text
    assert interpreted.costs == pytest.approx(compiled.costs, rel=1e-10)


def test_cvodes_checks_what_is_reported(monkeypatch):
    exact = Stepper.run

    def too_high(*arguments):
        runs = exact(*arguments)
        return runs._replace(states=1.01 * runs.states)

    assert "doubt" not in ocp.simulate(sir(), {"u": 0.1}, draws=3).message
    monkeypatch.setattr(Stepper, "run", too_high)
    assert "two integrators differ" in ocp.simulate(sir(), {"u": 0.1}, draws=3).message


def test_a_small_solve_loads_no_compiler():
    script = "import sys, ocp; ocp.solve(ocp.load('sir-immunity')); sys.exit('llvmlite' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
