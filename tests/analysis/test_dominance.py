"""The efficient frontier."""

import numpy as np
import pytest

from ocp.analysis.dominance import Option, standings


def test_a_worked_example():
    options = [
        Option(0, 100),
        Option(50, 95),
        Option(60, 80),
        Option(70, 85),
        Option(160, 70),
        Option(60.00001, 79.99999),
    ]
    found = standings(options, 1e-4)
    assert [each.dominance for each in found] == [None, "extended", None, "strict", None, "strict"]
    assert [(each.versus, each.icer) for each in found if each.icer] == [(0, 3), (2, 10)]


@pytest.mark.parametrize("seed", range(5))
def test_the_frontier_is_what_some_price_makes_best(seed):
    costs, harms = np.random.default_rng(seed).random((2, 12))
    found = standings(list(map(Option, costs, harms)), 1e-9)
    best = np.argmin(costs + np.geomspace(1e-5, 1e5, 20001)[:, None] * harms, axis=1)
    assert {position for position, each in enumerate(found) if not each.dominance} == set(best)
