"""The shooting and adjoint methods, against known values and against collocation."""

import cases
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import ocp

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


def test_shooting_declines_a_singular_arc_and_names_the_method_that_can():
    solution = ocp.solve(cases.goddard(), method="shooting")
    assert solution.status == "failed"
    assert "singular" in solution.message
    assert "'collocation'" in solution.message
