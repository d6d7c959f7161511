"""Which end of a control's range is no action."""

import cases
import pytest

from ocp.analysis.idle import no_action
from ocp.model.model import Model
from ocp.problem.problem import definition_of


@pytest.mark.parametrize(
    ("bounds", "infection", "removal", "cost", "idle"),
    [
        ((0, 1), "(1 - u) * S * I", "I", "u^2 + 1e6 * (1 - u) * S * I", 0),  # cases outweigh the price
        ((0.2, 1), "u * S * I", "9 * I", "I", 1),  # no price, and no outbreak at either end
        ((0, 1), "u * S * I", "I", "u - log(u)", 1),
        ((0, 1), "S * I", "(1 + u) * I", "u * I - 5 * u", 0),  # it pays to act
        ((0, 1), "(1 + 0.1 * u) * S * I", "I", "u^2", 0),  # a side effect
        ((-1, 1), "(1 - u) * S * I", "I", "u", 0),
    ],
)
def test_no_action(bounds, infection, removal, cost, idle):
    problem = cases.sir(
        controls={"u": dict(zip(("min", "max"), bounds, strict=True))},
        flows={"S -> I": infection, "I -> R": removal},
        minimize={"cost": f"integral({cost})"},
    )
    assert no_action(Model(definition_of(problem))) == {"u": idle}
