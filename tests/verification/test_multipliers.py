import pytest
from cases import sir

import ocp

# A parameter in each place where one can stand.
EVERYWHERE = {
    "rate": 0.5,
    "I0": 0.01,
    "most": 0.4,
    "days": 60,
    "cap": 0.06,
    "budget": 9,
    "price": 0.2,
    "day": 25,
    "reserve": 0.02,
}


def everywhere():
    return sir(
        parameters=EVERYWHERE | {"recovery": "rate / 2", "v": {"min": 0, "max": "reserve"}},
        states={"S": "1 - I0 - v", "I": "I0", "R": "v"},
        controls={"u": {"min": 0, "max": "most"}},
        flows={"S -> I": "rate * (1 - u) * S * I", "I -> R": "recovery * I"},
        minimize={"cost": "20 * final(R - v) + price * integral(where(t < day, 1, 2) * u^2)"},
        constraints={"cap": "I <= cap", "budget": "budget >= integral(u)"},
        time={"end": "days"},
    )


def difference(solution, name, step=2e-3):
    value = solution.parameters[name]
    up, down = (
        ocp.solve(solution.problem.set(**{name: value * (1 + side)}), start=solution, tolerance=1e-7)
        for side in (step, -step)
    )
    assert (up.status, down.status) == ("optimal", "optimal")
    return (up.objective - down.objective) / (2 * step * value)


@pytest.fixture(scope="module")
def solution():
    return ocp.solve(everywhere())


@pytest.mark.parametrize("name", EVERYWHERE)
def test_sensitivities_match_finite_differences(solution, name):
    expected, smallest = difference(solution, name), solution.objective / EVERYWHERE[name]
    assert abs(expected) > 1e-4 * smallest
    assert solution.sensitivities[name] == pytest.approx(expected, rel=0.02)


def test_a_multiplier_is_the_slope_in_the_right_side(solution):
    assert solution.constraints["cap"]["multiplier"] == pytest.approx(solution.sensitivities["cap"], rel=1e-4)
    assert solution.constraints["budget"]["multiplier"] == pytest.approx(-solution.sensitivities["budget"])


@pytest.mark.parametrize(
    ("problem", "strategy", "name"),
    [
        ("seihrd", "suppression", "N"),
        ("seihrd", "suppression", "b"),
        ("sir-immunity", None, "alpha"),
        ("sir-immunity", None, "days"),
    ],
)
def test_sensitivities_with_a_free_end_and_when_maximising(problem, strategy, name):
    solution = ocp.solve(ocp.load(problem), strategy=strategy)
    assert solution.sensitivities[name] == pytest.approx(difference(solution, name), rel=5e-3)
