"""Problems of kinds that defeat a plain transcription. Each value is from a closed form or another solver."""

import math
from pathlib import Path

import numpy as np
import pytest
from cases import sir
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import ocp

HARD = Path(__file__).with_name("hard")


def hard(name):
    return ocp.load(HARD / f"{name}.toml")


def optimum(problem, **options):
    solution = ocp.solve(problem, **options)
    assert solution.status == "optimal", solution.message
    return solution


@pytest.mark.parametrize(
    ("name", "options", "expected", "tolerance"),
    [
        ("overdraw", {}, 77.358, 1e-4),
        ("saddle", {}, 1.08135, 1e-4),
        ("unstable", {}, 1 + math.sqrt(2), 2e-5),
        ("one-dose", {}, 4.314770, 2e-5),
        ("two-basins", {}, 59.2729, 1e-4),
        ("goes-negative", {}, 1.424973, 2e-5),
        ("held-overflow", {"hold": 14}, 3.123428, 2e-5),
        ("stiff", {}, 5093.92, 1e-4),
        ("late-response", {}, 72909.5, 2e-5),
        ("collapse", {}, 1.9520768e11, 2e-5),
        ("fishing", {"method": "adjoint"}, 1.34408, 3e-5),
    ],
)
def test_known_values(name, options, expected, tolerance):
    assert optimum(hard(name), **options).objective == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize(
    ("name", "options", "best_known", "sign"),
    [
        ("surge", {}, 40.23, 1),
        ("held-band", {"hold": 30}, 3.9626, 1),
        ("two-rates", {}, 47.31, 1),
        ("penicillin", {}, 87.93, -1),
        ("algae", {}, 5.4521, -1),
    ],
)
def test_no_worse_than_the_best_known(name, options, best_known, sign):
    assert sign * optimum(hard(name), **options).objective <= sign * best_known


@pytest.mark.parametrize(
    ("changes", "best_known"),
    [
        ({"xi": [0.2, 1.0]}, 58.2),
        pytest.param({"xi": [0.15, 0.5]}, 54.97, marks=pytest.mark.slow),
        pytest.param({"end": 300}, 53.7, marks=pytest.mark.slow),
    ],
)
def test_other_limits_that_take_turns(changes, best_known):
    assert optimum(hard("two-rates").set(**changes)).objective <= best_known


def test_a_compartment_that_a_negative_inflow_drains_gets_a_floor():
    problem = ocp.Problem(
        states={"stock": 1},
        controls={"u": {"min": 0, "max": 5}},
        flows={"-> stock": "1 - u"},
        maximize={"use": "integral(sqrt(1 + u))"},
        time={"end": 1},
    )
    solution = optimum(problem)
    assert solution.objective == pytest.approx(math.sqrt(3), rel=1e-5)
    assert solution.constraints["stock >= 0"]["active"]


def test_a_saddle_is_left_from_a_start_on_it():
    problem = hard("saddle")
    even = ocp.simulate(problem, {"v[a]": 0.25, "v[b]": 0.25})
    assert optimum(problem, start=even).objective == pytest.approx(1.08135, rel=1e-4)
    assert optimum(problem, strategy="even").objective == pytest.approx(1.08135, rel=1e-4)


def test_the_message_tells_of_another_optimum_only_if_there_is_one(siduhr):
    assert "about 5% worse" in optimum(hard("two-basins")).message
    assert "Another" not in siduhr.message


def test_dynamics_too_unstable_to_replay_are_said_to_be():
    problem = ocp.Problem(
        states={"x": 1},
        controls={"u": {}},
        derivatives={"x": "3 * x + u"},
        minimize={"cost": "integral(x^2 + u^2)"},
        time={"end": 15},
    )
    solution = optimum(problem)
    assert solution.objective == pytest.approx(3 + math.sqrt(10), rel=1e-5)
    assert "piece by piece" in solution.message


@pytest.mark.parametrize(
    "pulse",
    [
        "exp(-((t - 200.3) / 0.01)^2) / (0.01 * sqrt(pi))",
        "0.01 / pi / (0.01^2 + (t - 200.3)^2) / 0.999964788",
        "where(abs(t - 200.3) < 0.001, 500, 0)",
    ],
)
def test_a_short_pulse_is_seen(pulse):
    """It adds 1 to x, which a constant control takes away again."""
    problem = ocp.Problem(
        states={"x": 0},
        controls={"u": {}},
        derivatives={"x": f"{pulse} - u"},
        minimize={"cost": "integral(u^2)"},
        constraints={"gone": "final(x) == 0"},
        time={"end": 365},
    )
    assert optimum(problem).objective == pytest.approx(1 / 365, rel=1e-5)


def test_thirty_cycles_of_forcing():
    problem = ocp.Problem(
        states={"x": 0},
        controls={"u": {}},
        derivatives={"x": "u"},
        minimize={"cost": "integral(u^2 + (u - 2 * sin(2 * pi * t))^2) + final(x)^2"},
        time={"end": 30},
    )
    assert optimum(problem, tolerance=1e-4).objective == pytest.approx(30, rel=1e-4)


def test_sensitivities_at_coinciding_events():
    found = optimum(hard("same-day")).sensitivities
    assert [found["t1"], found["t2"]] == pytest.approx([0.0397, 0.0562], rel=0.01)


def test_events_change_their_order():
    """Each event's cost is least at its own day, and the guess has them the other way round."""
    problem = ocp.Problem(
        parameters={"a": {"min": 0, "max": 10}, "b": {"min": 0, "max": 10}},
        states={"x": 0},
        derivatives={"x": "where(t > a, t - 7, 0) + where(t > b, t - 2, 0)"},
        maximize={"gain": "final(x)"},
        time={"end": 10},
        strategies={"reversed": {"guess": {"a": 1, "b": 9}}},
    )
    solution = optimum(problem, strategy="reversed")
    assert [solution.parameters["a"], solution.parameters["b"]] == pytest.approx([7, 2], abs=1e-3)
    assert solution.objective == pytest.approx(36.5, rel=1e-6)


def test_the_best_day_for_a_lockdown():
    def final_size(day):
        state = [0.99, 0.01]
        for begin, end, beta in [(0, day, 0.5), (day, day + 20, 0.25), (day + 20, 150, 0.5)]:

            def rates(t, x, beta=beta):
                return [-beta * x[0] * x[1], (beta * x[0] - 0.25) * x[1]]

            state = solve_ivp(rates, (begin, end), state, rtol=1e-11, atol=1e-14).y[:, -1]
        return 0.99 - state[0]

    best = minimize_scalar(final_size, bounds=(1, 40), options={"xatol": 1e-4})
    problem = sir(
        parameters={"day": {"min": 0, "max": 140}},
        controls={"u": "where(t >= day and t < day + 20, 0.5, 0)"},
        minimize={"infected": "0.99 - final(S)"},
        time={"end": 150},
    )
    solution = optimum(problem)
    assert solution.objective == pytest.approx(best.fun, rel=1e-6)
    assert solution.parameters["day"] == pytest.approx(best.x, abs=0.02)


@pytest.mark.parametrize("as_bound", [True, False])
def test_a_bound_that_varies_in_time(as_bound):
    """The control would be 2 throughout."""
    limit = "where(t < arrival, 0, top)"
    problem = ocp.Problem(
        parameters={"arrival": 4, "top": 1},
        states={"x": 0},
        controls={"u": {"min": 0, "max": limit if as_bound else 5}},
        derivatives={"x": "u"},
        minimize={"cost": "integral(u^2) - 4 * final(x)"},
        constraints={} if as_bound else {"wait": f"u <= {limit}"},
        time={"end": 10},
    )
    solution = optimum(problem)
    assert solution.objective == pytest.approx(-18, rel=1e-6)
    assert solution.trajectory.query("t < 4")["u"].max() == 0
    assert solution.sensitivities == pytest.approx({"arrival": 3, "top": -12}, rel=1e-4)
    assert solution.constraints["u.max" if as_bound else "wait"]["multiplier"] == pytest.approx(-28, rel=1e-4)


def test_a_bound_that_rises_smoothly():
    problem = ocp.Problem(
        states={"x": 0},
        controls={"u": {"min": 0, "max": "1 - exp(-t)"}},
        derivatives={"x": "u"},
        maximize={"gain": "final(x)"},
        time={"end": 3},
    )
    assert optimum(problem).objective == pytest.approx(2 + math.exp(-3), rel=2e-5)


def variation(values):
    return np.abs(np.diff(values)).sum()


def test_no_chatter_on_a_singular_arc():
    """The control jumps from 0 to 1, and then comes down to 0 along the arc."""
    assert variation(optimum(hard("fishing")).trajectory["w"]) < 2.2


def test_no_chatter_where_the_cost_does_not_care():
    problem = sir(minimize={"infected": "integral(where(t < 30, I, 0))"})
    assert variation(optimum(problem).trajectory["u"]) < 0.55


def test_the_sensitivity_of_a_kink_that_the_optimum_rides_on():
    """u = cap throughout, so the cost is (2 - cap)^2."""
    problem = ocp.Problem(
        parameters={"cap": 1},
        states={"x": 0},
        controls={"u": {"min": 0, "max": 3}},
        derivatives={"x": "u"},
        minimize={"cost": "(final(x) - 2)^2 + integral(7 * max(u - cap, 0))"},
        time={"end": 1},
    )
    solution = optimum(problem)
    assert (solution.objective, solution.sensitivities["cap"]) == pytest.approx((1, -2), rel=1e-4)


def test_a_simulation_that_slides_says_so():
    problem = ocp.Problem(states={"x": 0}, derivatives={"x": "where(x < 1, 1, -3)"}, time={"end": 3})
    assert "slides along a threshold" in ocp.simulate(problem).message


def test_a_feasible_guess_outlives_a_solver_that_fails(monkeypatch):
    from ocp.runtime.endings import Ending, SolverError

    def give_up(*_):
        raise SolverError(Ending.NOT_CONVERGED)

    monkeypatch.setattr("ocp.solvers.nlp.ipopt.Ipopt.solve", give_up)
    solution = ocp.solve(hard("two-rates"), hold=7)
    assert solution.status == "unverified"
    assert max(entry["violation"] for entry in solution.constraints.values()) == 0
    assert solution.objective == pytest.approx(200 * solution.trajectory["u"].iloc[0])


@pytest.mark.slow
def test_compare_is_no_worse_than_solve():
    assert ocp.compare(hard("collapse"), jobs=1).optima[0].objective == pytest.approx(1.9520768e11, rel=2e-5)


@pytest.mark.parametrize(
    "seeding", ["where(abs(t - 200) < 0.0005, 1, 0)", "exp(-((t - 200) / 0.001)^2) / sqrt(pi)"]
)
def test_an_infection_that_arrives_late(seeding):
    """Nothing happens before it, so the cost is that of an epidemic that starts then."""

    def problem(infected, end, imports):
        return ocp.Problem(
            states={"S": 1 - infected, "I": infected, "R": 0},
            controls={"u": {"min": 0, "max": 0.9}},
            flows={"S -> I": f"(1 - u) * 0.25 * S * I + S * {imports}", "I -> R": "0.1 * I"},
            minimize={"cost": "100 * final(R) + integral(u^2)"},
            time={"end": end},
        )

    at_once = optimum(problem(1 - math.exp(-1e-3), 165, 0))
    assert optimum(problem(0, 365, seeding)).objective == pytest.approx(at_once.objective, rel=3e-5)


def test_the_best_optimum_of_an_unbounded_control_lies_far_out():
    """The stirred tank of Luus (2000). The optimum near u = 0 costs 0.2444."""
    problem = ocp.Problem(
        states={"x": 0.09, "y": 0.09},
        controls={"u": {}},
        outputs={"r": "(y + 0.5) * exp(25 * x / (x + 2))"},
        derivatives={"x": "r - (2 + u) * (x + 0.25)", "y": "0.5 - y - r"},
        minimize={"cost": "integral(x^2 + y^2 + 0.1 * u^2)"},
        time={"end": 0.78},
    )
    assert optimum(problem).objective == pytest.approx(0.133094, rel=3e-5)


def test_a_control_crosses_a_hump_in_the_hamiltonian():
    """u = 1 is best at first and u = -1 later. Each is a local minimum of H throughout."""
    problem = ocp.Problem(
        states={"x": 0},
        controls={"u": {"min": -1, "max": 1}},
        derivatives={"x": "u"},
        minimize={"cost": "integral(2 - u^2 + (t - 0.3) * u)"},
        time={"end": 1},
    )
    assert optimum(problem).objective == pytest.approx(1 - (0.3**2 + 0.7**2) / 2, rel=2e-5)


def test_controls_that_add_up_to_one():
    problem = ocp.Problem(
        states={"x": 0},
        controls={"a": {"min": 0, "max": 1}, "b": {"min": 0, "max": 1}},
        derivatives={"x": "a"},
        minimize={"cost": "integral(a^2 + 3 * b^2) + final(x)"},
        constraints={"whole": "a + b == 1"},
        time={"end": 1},
    )
    assert optimum(problem).objective == pytest.approx(23 / 16, rel=2e-6)


def test_a_guess_that_overdraws_a_stock_still_gives_the_other_control_its_start():
    """Full treatment empties the stock, and without a start at full contacts only suppression is found.
    Single shooting in 24 steps reaches 0.965843."""
    assert optimum(hard("short-stock")).objective == pytest.approx(0.9658, rel=2e-3)


def test_a_late_control_that_the_hold_delays_further_is_infeasible():
    """It may act from t = 1.5 on, which keeps x below 1.6. Held for 1, it cannot before t = 2."""
    problem = ocp.Problem(
        states={"x": 0},
        controls={"u": {"min": 0, "max": 1}},
        derivatives={"x": "1 - 2 * u"},
        minimize={"effort": "integral(u^2)"},
        constraints={"cap": "x <= 1.6", "late": "u <= where(t < 1.5, 0, 1)"},
        time={"end": 4},
    )
    assert ocp.solve(problem).status == "optimal"
    held = ocp.solve(problem, hold=1)
    assert held.status == "infeasible"
    assert held.details["tightest_limits"]["cap"] == pytest.approx(2, rel=1e-3)
