import math
import signal
import sys

import casadi as ca
import numpy as np
import pytest
from cases import sir
from scipy import special

import ocp
from ocp.model.bolza import bolza_of
from ocp.model.model import Model
from ocp.model.symbolic.functions import evaluate, function, march
from ocp.model.translate import lambertw


def test_lambertw_and_its_slope_agree_with_scipy():
    x = ca.SX.sym("x")
    points = np.r_[-1 / math.e + np.geomspace(1e-9, 0.36, 40), 0, np.geomspace(1e-9, 1e12, 40)]
    values, slopes = evaluate(function("w", [x], [lambertw(x), ca.gradient(lambertw(x), x)]), points[:, None])
    exact = special.lambertw(points).real
    assert values[:, 0] == pytest.approx(exact, rel=1e-10)
    assert slopes[:, 0] == pytest.approx(np.exp(-exact) / (1 + exact), rel=1e-6)


@pytest.mark.parametrize("count", [1, 31, 32, 33, 4000])
def test_evaluate_handles_any_number_of_points(count):
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    points = np.arange(2.0 * count).reshape(count, 2)
    assert evaluate(function("f", [x, p], [p * x]), points, 3.0)[0].tolist() == (3 * points).tolist()


def test_other_numbers_share_the_equations():
    problem = ocp.load("siduhr")
    first, second = (Model(each._definition) for each in (problem, problem.set(R0=2, lambda1=0.1)))
    assert first.equations is second.equations
    assert Model(problem.set(lambda1="t / 1e4")._definition).equations is not first.equations


def test_only_states_that_matter_are_live():
    model = Model(sir(minimize={"cost": "final(R) + integral(u^2)"})._definition)
    bolza = bolza_of(model.equations)
    assert (bolza.live.tolist(), bolza.counters.tolist()) == ([True, True, False], [False, False, True])


def test_a_compartment_that_a_flow_can_empty_is_not_positive():
    flows = {"S -> I": "S * I", "I -> R": "I", "S -> R": "where(S > 0, 0.01, 0)"}
    assert Model(sir(flows=flows)._definition).signs.positive.tolist() == [False, True, True]


def test_breaks_are_found_at_their_times():
    problem = sir(controls={"u": "where(t > 12.5 and t < 40, 0.5, 0) + min(t, 70) / 1000"})
    times, jumps = Model(problem._definition).breaks(100)
    assert (times.tolist(), jumps.tolist()) == ([12.5, 40, 70], [True, True, False])


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"flows": {"S -> I": "u * S * I / R"}}, 'flows."S -> I"'),
        ({"outputs": {"bad": "log(R)"}, "minimize": {"cost": "integral(u + bad)"}}, "outputs.bad"),
        ({"minimize": {"cost": "integral(u + sqrt(-S))"}}, "minimize.cost"),
        ({"constraints": {"cap": "I / R <= 2"}}, "constraints.cap"),
    ],
)
def test_no_number_at_the_start_names_the_entry(changes, key):
    with pytest.raises(ocp.InputError, match="at t = 0") as error:
        ocp.solve(sir(**{"minimize": {"cost": "integral(u)"}} | changes))
    assert key in str(error.value)


def test_the_final_value_of_a_control_is_refused_in_the_objective():
    with pytest.raises(ocp.InputError, match="final value of the control 'u'"):
        ocp.solve(sir(minimize={"cost": "final(u + I)"}))


def test_simulation_follows_a_state_through_sixty_orders_of_magnitude():
    problem = ocp.Problem(
        states={"I": 1},
        flows={"I ->": "where(t < 70, 1, 0) * I", "-> I": "where(t < 70, 0, 1) * I"},
        outputs={"last": "final(I)"},
        time={"end": 140},
    )
    assert ocp.simulate(problem).outputs["last"] == pytest.approx(1, rel=1e-6)


def test_simulation_slides_along_a_threshold():
    problem = ocp.Problem(
        states={"x": 0},
        derivatives={"x": "where(x < 1, 1, -3)"},
        outputs={"area": "integral(x)"},
        time={"end": 3},
    )
    assert ocp.simulate(problem).outputs["area"] == pytest.approx(2.5, rel=1e-5)


def test_a_peak_between_samples_is_found():
    problem = sir(controls={"u": 0}, outputs={"top": "peak(I)"}, time={"end": 5000})
    assert ocp.simulate(problem).outputs["top"] == pytest.approx(0.5 - 0.5 * math.log(1.98), rel=1e-5)


def test_a_model_that_blows_up_fails_quietly(capfd):
    solution = ocp.simulate(ocp.Problem(states={"x": 1}, derivatives={"x": "x^2"}, time={"end": 2}))
    assert solution.status == "failed"
    assert capfd.readouterr() == ("", "")


def test_ctrl_c_during_an_integration_is_not_lost(monkeypatch):
    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        return march(*arguments)

    monkeypatch.setattr("ocp.simulation.cvodes.march", interrupted)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    with pytest.raises(KeyboardInterrupt):
        ocp.simulate(sir(controls={"u": 0}))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_standard_error_stays_the_callers_during_an_integration(monkeypatch):
    streams, stream = [], sys.stderr

    def watched(*arguments):
        streams.append(sys.stderr)
        return march(*arguments)

    monkeypatch.setattr("ocp.simulation.cvodes.march", watched)
    ocp.simulate(sir(controls={"u": 0}))
    assert set(streams) == {stream}
