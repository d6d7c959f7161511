import pytest

import ocp
from ocp.problem.problem import overridden


def found(comparison):
    return [(optimum.strategy, optimum.objective) for optimum in comparison.optima]


def expected(**objectives):
    return [(name.replace("_", "-"), pytest.approx(value, rel=1e-4)) for name, value in objectives.items()]


@pytest.mark.parametrize("guesses", [True, False])
def test_seihrd_has_exactly_two_optima(guesses):
    problem = ocp.load("seihrd")
    if not guesses:
        problem = overridden(
            problem, {"strategies": {"suppression": {"guess": False}, "mitigation": {"guess": False}}}
        )
    assert found(ocp.compare(problem)) == expected(suppression=19435.97, mitigation=30211.7)


def test_seair_has_two_when_control_is_dear():
    assert found(ocp.compare(ocp.load("seair").set(B=1e4))) == expected(
        mitigation=1572300, suppression=1919800
    )


@pytest.mark.slow
def test_a_quick_vaccine_leaves_one_and_a_slow_one_two():
    problem = ocp.load("seihrd-vaccine")
    assert found(ocp.compare(problem)) == expected(delay_mitigation=7953.1)
    assert found(ocp.compare(problem.set(o=1 / 500))) == expected(
        delay_mitigation=12649.6, suppression=17891.1
    )


def double_well(tilt):
    return ocp.Problem(
        states={"x": 0},
        controls={"u": {"min": -2, "max": 2}},
        derivatives={"x": "u"},
        minimize={"cost": f"1 + 5 * (final(x)^2 - 1)^2 + integral(u^2) + {tilt} * final(x)"},
        time={"end": 1},
    )


def test_optima_of_equal_cost_stay_apart():
    ends = sorted(optimum.trajectory["x"].iloc[-1] for optimum in ocp.compare(double_well(0)).optima)
    assert ends == pytest.approx([-(0.9**0.5), 0.9**0.5], rel=1e-4)


def test_further_methods_solve_each_optimum_again():
    comparison = ocp.compare(double_well(0.1), methods=["collocation", "shooting", "adjoint"], jobs=1)
    assert len(comparison.optima) == 2
    for optimum, others in zip(comparison.optima, comparison.by_method, strict=True):
        assert [other.method for other in others] == ["shooting", "adjoint"]
        assert [other.objective for other in others] == pytest.approx([optimum.objective] * 2, rel=1e-5)


def test_an_infeasible_problem_has_no_optima_and_says_why():
    problem = overridden(double_well(0), {"constraints": {"far": "final(x) >= 3"}})
    comparison = ocp.compare(problem)
    assert comparison.optima == []
    assert [solution.status for solution in comparison.unverified] == ["infeasible"]


def test_an_end_time_on_its_bound_is_flagged(caplog):
    problem = overridden(ocp.load("seihrd").set(k=80), {"time": {"end": {"max": 6000}}})  # the paper's cap
    with caplog.at_level("INFO", "ocp"):
        table = ocp.compare(problem, jobs=1).table.set_index("name")
    # One start exploits its first mesh. Followed from there, it strays through thousands of iterations.
    assert "Maximum_Iterations_Exceeded" not in caplog.text
    assert table["end_on_bound"].to_dict() == {"suppression": False, "mitigation": True}


def test_the_starts_of_workers_that_die_are_solved_all_the_same(monkeypatch):
    from concurrent.futures import BrokenExecutor, Future
    from contextlib import nullcontext
    from types import SimpleNamespace

    futures = []

    def submit(*_):
        futures.append(Future())
        futures[-1].set_exception(BrokenExecutor())
        return futures[-1]

    problem = ocp.load("sir-immunity")
    expected = ocp.compare(problem, methods=["collocation", "adjoint"], jobs=1).table["objective"]
    monkeypatch.setattr("ocp.runtime.workers._WORTH_WORKERS", -1)
    monkeypatch.setattr(
        "ocp.runtime.processes.local_executor", lambda _: nullcontext(SimpleNamespace(submit=submit))
    )
    found = ocp.compare(problem, methods=["collocation", "adjoint"], jobs=2).table["objective"]
    assert futures
    assert list(found) == pytest.approx(list(expected), rel=1e-6)
