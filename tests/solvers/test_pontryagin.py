"""The shooting and adjoint methods, against known values and against collocation."""

from dataclasses import replace

import cases
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import ocp
from ocp.results.assemble import candidate_of
from ocp.runtime.clock import Clock
from ocp.runtime.endings import Ending, SolverError
from ocp.solvers.pontryagin.shooting import shoot

PROBLEMS = {
    "suppression": (lambda: ocp.load("seihrd"), "suppression"),
    "mitigation": (lambda: ocp.load("seihrd"), "mitigation"),
    "seair": (lambda: ocp.load("seair"), "suppression"),
    "tuberculosis": (cases.tuberculosis, None),
    "siduhr": (lambda: ocp.load("siduhr"), None),
}


@pytest.mark.parametrize("method", ["shooting", "adjoint"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_methods_agree_with_collocation(name, method):
    make, strategy = PROBLEMS[name]
    expected, found = (ocp.solve(make(), strategy=strategy, method=each) for each in ("collocation", method))
    assert (found.status, found.method) == ("optimal", method)
    assert found.objective == pytest.approx(expected.objective, rel=2e-5)
    assert all(entry["violation"] <= 1e-4 for entry in found.constraints.values())
    times = np.linspace(0, 0.9 * min(found.end_time, expected.end_time), 200)
    for column in [
        name for name in ("costate_S", "costate_I", "costate_I1", "costate_Is") if name in found.trajectory
    ]:
        ours, theirs = (
            np.interp(times, each.trajectory["t"], each.trajectory[column]) for each in (found, expected)
        )
        assert np.abs(ours - theirs).mean() < 0.01 * np.abs(theirs).mean()


@pytest.mark.parametrize("method", ["shooting", "adjoint"])
@pytest.mark.parametrize(
    "case", [cases.budget, cases.bryson_denham, cases.minimum_time], ids=lambda case: case.__name__
)
def test_known_optima(case, method):
    solution = ocp.solve(case(), method=method)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(cases.KNOWN[case], rel=1e-5)


def psi(day, alpha=0.231, beta=0.29, nu=0.1, end=100):
    """Bliman et al. (2020), equation 9."""

    def rates(t, x, u):
        return [-u * beta * x[0] * x[1], (u * beta * x[0] - nu) * x[1], x[0] / x[1]]

    options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-16}
    S, I, _ = solve_ivp(rates, (0, day), [1 - 1000 / 6.7e7, 1000 / 6.7e7, 0], args=(1,), **options).y[:, -1]
    _, I, area = solve_ivp(rates, (day, end), [S, I, 0], args=(alpha,), **options).y[:, -1]
    return (1 - alpha) * beta * I * area - 1


def test_shooting_switches_at_the_root_of_psi():
    times = ocp.solve(ocp.load("sir-immunity"), method="shooting").trajectory["t"].to_numpy()
    assert times[1:][np.diff(times) == 0] == pytest.approx([brentq(psi, 10, 90)], abs=1e-4)


@pytest.mark.parametrize("method", ["collocation", "shooting", "adjoint"])
@pytest.mark.parametrize("sense", ["minimize", "maximize"])
def test_costates_match_the_riccati_solution(method, sense):
    """The cost to go of x' = u with cost x^2 + u^2 is tanh(T - t) x^2."""
    sign = 1 if sense == "minimize" else -1
    problem = ocp.Problem(
        states={"x": 3},
        controls={"u": {}},
        derivatives={"x": "u"},
        time={"end": 2},
        **{sense: {"cost": f"{sign} * integral(x^2 + u^2)"}},
    )
    table = ocp.solve(problem, method=method).trajectory
    assert table["costate_x"].to_numpy() == pytest.approx(
        sign * 2 * np.tanh(2 - table["t"]) * table["x"], abs=1e-3
    )


def test_shooting_finds_an_optimised_parameter():
    problem = ocp.Problem(
        parameters={"a": {"min": 0, "max": 2}},
        states={"x": "a"},
        controls={"u": {}},
        derivatives={"x": "u"},
        minimize={"cost": "3 * a^2 + integral(u^2)"},
        constraints={"reach": "final(x) >= 1"},
        time={"end": 1},
    )
    assert ocp.solve(problem, method="shooting").parameters["a"] == pytest.approx(0.25, rel=1e-6)


def test_shooting_starts_from_a_saved_solution(tmp_path):
    ocp.solve(cases.tuberculosis()).save(tmp_path / "out")
    solution = ocp.solve(cases.tuberculosis(), method="shooting", start=ocp.read(tmp_path / "out"))
    assert solution.objective == pytest.approx(5152.07310, rel=1e-6)


def scalar(rate, cost, end=1, start=0, control=None, **more):
    return ocp.Problem(
        states={"x": start},
        controls={"u": control or {}},
        derivatives={"x": rate},
        minimize={"cost": cost},
        time={"end": end},
        **more,
    )


def landing():
    return ocp.Problem(
        states={"h": 1, "v": -0.783, "m": 1},
        controls={"F": {"min": 0, "max": 1.227}},
        derivatives={"h": "v", "v": "-1 + F / m", "m": "-F / 2.349"},
        minimize={"fuel": "integral(F)"},
        constraints={"mass": "m >= 0.01", "down": "final(h) == 0", "still": "final(v) == 0"},
        time={"end": {"min": 0, "max": 1000}},
    )


def steering():
    return ocp.Problem(
        states={"y": 0, "vx": 0, "vy": 0},
        controls={"u": {"min": "-pi/2", "max": "pi/2"}},
        derivatives={"y": "vy", "vx": "100 * cos(u)", "vy": "100 * sin(u)"},
        minimize={"time": "final(t)"},
        constraints={"height": "final(y) == 5", "speed": "final(vx) == 45", "level": "final(vy) == 0"},
        time={"end": {"min": 0}},
    )


def fishing():
    return ocp.Problem(
        states={"x": 0.5, "y": 0.7},
        controls={"w": {"min": 0, "max": 1}},
        derivatives={"x": "x - x * y - 0.4 * x * w", "y": "-y + x * y - 0.2 * y * w"},
        minimize={"cost": "integral((x - 1)^2 + (y - 1)^2)"},
        time={"end": 12},
    )


def two_events():
    return ocp.Problem(
        parameters={"a": {"min": 0, "max": 3}, "b": {"min": 0, "max": 3}},
        states={"x": 0, "v": 0},
        derivatives={"x": "v", "v": "where(t < a, 1, 0) - where(t > b, 1, 0)"},
        minimize={"fuel": "a + 3 - b"},
        constraints={"there": "final(x) == 1", "still": "final(v) == 0"},
        time={"end": 3},
    )


def shared_effort():
    return ocp.Problem(
        states={"x": 0},
        controls={"a": {"min": 0, "max": 1}, "b": {"min": 0, "max": 1}},
        derivatives={"x": "a"},
        minimize={"cost": "integral(a^2 + 3 * b^2) + final(x)"},
        constraints={"whole": "a + b == 1"},
        time={"end": 1},
    )


def fast_actuator():
    return ocp.Problem(
        states={"x": 1, "y": 0},
        controls={"u": {}},
        derivatives={"x": "y - x", "y": "1e7 * (u - y)"},
        minimize={"cost": "integral(x^2 + u^2)"},
        time={"end": 10},
    )


UNIT = {"min": 0, "max": 1}
# Closed forms, but for the first three, which are from the literature.
KINDS = {
    "bang-bang with a free end": (landing, 1.420313),
    "an angle with a free end": (steering, 0.5545709),
    "a limit on a control and a state": (cases.rayleigh, cases.KNOWN[cases.rayleigh]),
    "optimised event times": (two_events, 3 - 5**0.5),
    "a path equality": (shared_effort, 1.4375),
    "stiff": (fast_actuator, 2**0.5 - 1),
    "unstable": (lambda: scalar("x + u", "integral(x^2 + u^2)", end=15, start=1), 1 + 2**0.5),
    "a bound that jumps": (
        lambda: scalar(
            "u", "integral(u^2)", constraints={"late": "u <= 5 * (t > 0.6)", "end": "final(x) == 1"}
        ),
        2.5,
    ),
    # u = x + 1 until t = 1, when the time that is left no longer repays it
    "bang-bang under a limit": (
        lambda: scalar(
            "u", "integral(u - x)", end=2, control={"min": 0, "max": 9}, constraints={"supply": "u <= x + 1"}
        ),
        2 - np.e,
    ),
    "a concave cost": (
        lambda: scalar("u", "integral(1.5 * u - 0.5 * u^2 - x)", end=3, control=UNIT),
        -2,
    ),
    "a peak": (lambda: scalar("1 - u", "peak(x) + integral(u^2)"), 0.75),
    "a kinked cost": (
        lambda: scalar("u", "integral(u + max(u - 0.5, 0) - x)", end=3, control=UNIT),
        -1.25,
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_shooting_confirms(kind):
    make, value = KINDS[kind]
    solution = ocp.solve(make(), method="shooting")
    assert (solution.status, solution.method) == ("optimal", "shooting")
    assert solution.objective == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize(
    ("case", "words"), [(fishing, "singular arc, and the control 'w'"), (cases.flatten, "constrained arc")]
)
def test_shooting_names_the_arc_it_cannot_follow_before_it_shoots(case, words):
    lines = []
    solution = ocp.solve(case(), method="shooting", progress=lines.append)
    assert solution.status == "failed"
    assert words in solution.message
    assert "'collocation'" in solution.message
    assert not any("shooting over" in line for line in lines)


def optimum_of(problem):
    return candidate_of(ocp.solve(problem)).iterate


def shot(start):
    with np.errstate(all="ignore"):
        return next(shoot(start, 1e-5, Clock(60)))


def test_shooting_corrects_a_start_that_is_off():
    optimum = optimum_of(cases.tuberculosis())
    start = replace(optimum, controls=0.9 * optimum.controls, costates=1.2 * optimum.costates, objective=6000)
    assert shot(start).objective == pytest.approx(cases.KNOWN[cases.tuberculosis], rel=1e-6)


def test_shooting_disagrees_with_an_objective_that_is_too_good():
    optimum = optimum_of(cases.tuberculosis())
    with pytest.raises(SolverError, match=r"worse objective, of 5152\.07"):
        shot(replace(optimum, objective=5151))


def test_shooting_disagrees_with_a_policy_that_lacks_a_switch():
    optimum = optimum_of(scalar("u", "integral(u - x)", end=2, control=UNIT))
    with pytest.raises(SolverError) as caught:
        shot(replace(optimum, controls=np.ones_like(optimum.controls)))
    assert caught.value.ending is Ending.NOT_A_MINIMUM
