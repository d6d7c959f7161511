import pytest

import ocp
from ocp.model.levels import checked_levels
from ocp.model.model import Model
from ocp.problem.problem import definition_of

PROBLEM = ocp.Problem(
    states={"x": 1}, controls={"u": {"min": 0, "max": 0.3}}, derivatives={"x": "-u"}, time={"end": 1}
)
MODEL = Model(definition_of(PROBLEM))


def test_levels_are_sorted_and_rounding_at_a_bound_is_clipped():
    assert checked_levels(MODEL, {"u": [3 * 0.1, 0, 0.3, 0.1]})["u"].tolist() == [0, 0.1, 0.3]


@pytest.mark.parametrize(
    "levels",
    [{}, [0], {"v": [0]}, {"u": []}, {"u": "0,0.1"}, {"u": [0.3 + 1e-9]}, {"u": [float("nan")]}],
)
def test_bad_levels(levels):
    with pytest.raises(ocp.InputError, match="levels"):
        checked_levels(MODEL, levels)
