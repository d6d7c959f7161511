"""Many groups and long series."""

import numpy as np
import pytest
from cases import regions
from scipy.integrate import solve_bvp, solve_ivp

import ocp
from ocp.model.guards import guarded
from ocp.problem.problem import definition_of
from ocp.runtime.clock import Clock
from ocp.search.guesses import constant_guesses
from ocp.solvers.nlp.scaling import scaling_of


# The values are those of single shooting with L-BFGS-B, which breaks the supply by 1e-5.
@pytest.mark.parametrize(("count", "expected"), [(10, 0.075588), (30, 0.066356)])
def test_regions_share_a_vaccine(count, expected):
    solution = ocp.solve(regions(count), hold=7)
    assert (solution.status, solution.method) == ("optimal", "adjoint")
    assert solution.objective == pytest.approx(expected, rel=2e-5)
    assert solution.parameters["M[r0,r5]"] == 0


def test_collocation_serves_many_coupled_states_too():
    """Their matrix has an ordering of its own. The value is single shooting's, as above."""
    solution = ocp.solve(regions(20), hold=7, method="collocation")
    assert (solution.status, solution.method) == ("optimal", "collocation")
    assert solution.objective == pytest.approx(0.063312, rel=2e-5)


def trackers(count, control, **more):
    """Each group's x must follow its own target."""
    return ocp.Problem(
        groups={"group": [f"g{number}" for number in range(count)]},
        parameters={"target[group]": "1 + index(group) / 10"},
        states={"x[group]": 0},
        controls={control: {}},
        derivatives={"x": "u - x"},
        minimize={"cost": "integral(sum((x - target)^2 + u^2))"},
        time={"end": 1},
        **more,
    )


def test_independent_groups_with_a_control_each_stay_with_collocation():
    assert ocp.solve(trackers(60, "u[group]"), tolerance=1e-3).method == "collocation"


def test_independent_groups_under_one_control_are_eliminated_part_by_part():
    """All follow the same course, which tracks the mean target. SciPy solves that boundary value problem."""
    targets = 1 + np.arange(40) / 10

    def canonical(t, y):
        x, costate, _ = y
        u = -costate / 2
        return [u - x, costate - 2 * (x - targets.mean()), (x - targets.mean()) ** 2 + targets.var() + u**2]

    times = np.linspace(0, 1, 50)
    exact = solve_bvp(canonical, lambda a, b: [a[0], b[1], a[2]], times, np.zeros((3, 50)), tol=1e-8)
    solution = ocp.solve(trackers(40, "u"))
    assert (solution.status, solution.method) == ("optimal", "adjoint")
    assert solution.objective == pytest.approx(40 * exact.y[2, -1], rel=1e-5)


@pytest.mark.parametrize("steps", [False, True])
def test_a_long_noisy_series(steps):
    """The best control is half the series, which it must follow row by row."""
    times, values = np.arange(201.0), np.random.default_rng(0).uniform(1, 2, 201)
    problem = ocp.Problem(
        parameters={"demand": {"times": times, "values": values, "steps": steps}},
        states={"x": 0},
        controls={"u": {}},
        derivatives={"x": "(demand - u)^2"},
        minimize={"cost": "final(x) + integral(u^2)"},
        time={"end": 200},
    )
    early, late = values[:-1], values[:-1] if steps else values[1:]
    solution = ocp.solve(problem)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx((early**2 + early * late + late**2).sum() / 6, rel=1e-5)


def test_one_odd_row_in_a_long_series_is_not_missed():
    times, values = np.arange(731.0), np.zeros(731)
    values[400] = 1
    problem = ocp.Problem(
        parameters={"arrivals": {"times": times, "values": values}},
        states={"x": 0},
        controls={"u": {}},
        derivatives={"x": "arrivals + 0.001 - u"},
        minimize={"cost": "integral(u^2) + final(x)^2"},
        time={"end": 730},
    )
    solution = ocp.solve(problem)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(1.73**2 / 731, rel=1e-5))


def test_a_smooth_series_needs_few_edges():
    times = np.arange(731.0)
    values = 0.3 + 0.06 * np.sin(times / 58)
    problem = ocp.Problem(
        parameters={"beta": {"times": times, "values": values}},
        states={"S": 0.99, "I": 0.01, "R": 0},
        controls={"u": {"min": 0, "max": 0.8}},
        flows={"S -> I": "(1 - u) * beta * S * I", "I -> R": "0.1 * I", "R -> S": "R / 300"},
        minimize={"cost": "integral(20 * I + u^2)"},
        time={"end": 730},
    )
    solution = ocp.solve(problem)
    table = solution.trajectory

    def rates(t, x):
        u = np.interp(t, table["t"], table["u"])
        new = (1 - u) * np.interp(t, times, values) * x[0] * x[1]
        return [(1 - x[0] - x[1]) / 300 - new, new - 0.1 * x[1], 20 * x[1] + u**2]

    replayed = solve_ivp(rates, (0, 730), [0.99, 0.01, 0], rtol=1e-8, atol=1e-16, max_step=1).y[2, -1]
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(replayed, rel=1e-5))
    assert solution.details["intervals"] < 200


def test_a_build_that_would_overrun_is_not_begun(monkeypatch):
    monkeypatch.setattr("ocp.model.symbolic.derivatives._SECONDS_PER_ENTRY", 1e3)
    solution = ocp.solve(regions(9), time_limit=100)
    assert solution.status == "unverified"  # a first guess
    assert "100 s is too short to build" in solution.message


def test_the_power_method_agrees_with_all_eigenvalues():
    from ocp.model.symbolic import spectrum

    matrix = np.random.default_rng(0).random((400, 400)) / 400 - 0.2 * np.eye(400)
    eigenvalues = np.linalg.eigvals(matrix)
    assert spectrum.growth(matrix) == pytest.approx(eigenvalues.real.max(), rel=1e-3)
    assert 1 <= spectrum.pace(matrix) / np.abs(eigenvalues).max() < 3


def test_a_start_whose_epidemic_dies_out_has_no_absurd_rates():
    """The old get their first cases from the young, so their logarithm has an offset. It must fade at least
    as fast as they recover, or what they pass back is lost in its rounding."""
    problem = ocp.Problem(
        states={"S": 0.99, "young": 0.01, "old": 1e-6},
        controls={"u": {"min": 0, "max": 0.1}},
        flows={
            "S -> young": "(1 - u) * S * (0.6 * young + 0.1 * old)",
            "S -> old": "(1 - u) * S * (0.3 * young + 0.25 * old)",
            "young ->": "0.3 * young",
            "old ->": "0.3 * old",
        },
        minimize={"cost": "integral(young + old + u^2)"},
        time={"end": 300},
    )
    model = guarded(definition_of(problem))
    run = constant_guesses(model, Clock(np.inf))[0].run
    scaling = scaling_of(run)
    shifted = scaling.slope(scaling.coordinates(run.times, run.states))
    assert scaling.offset[2] > 0
    assert (shifted / run.states)[1:, :, 2].max() < 102
