"""`ocp.baselines`: simple plans to hold an optimum against."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ocp.analysis import idle
from ocp.errors import InputError
from ocp.model.model import Model
from ocp.problem.problem import definition_of
from ocp.results.solution import Solution, columns_of
from ocp.simulation.plans.baselines import Optimum, baseline_plans

if TYPE_CHECKING:
    import pandas as pd


def baselines(
    optimum: Solution,
    *,
    period: float | None = None,
    lockdown: float | None = None,
    cycle: tuple[float, float] | None = None,
    no_action: Mapping[str, float] | None = None,
) -> dict[str, pd.DataFrame]:
    """Five plans for `simulate` or `compare`. All but `nothing` have the optimum's mean of each control.

    What the controls' bounds do not let `lockdown` and `cycles` spend while they are on is spread over the
    rest of the time.

    Parameters
    ----------
    optimum
        A Solution that holds a policy.
    period
        The length of the periods of `period averages`; by default about a twelfth of the horizon.
    lockdown
        The length of the first stretch, in which `lockdown` spends its effort; by default about a quarter.
    cycle
        The times on and off of `cycles`; by default each about a sixteenth.
    no_action
        The value of a control that means doing nothing, where the model does not make that plain.

    Examples
    --------
    >>> list(ocp.baselines(ocp.solve(ocp.load("sir-immunity")), lockdown=30))
    ['nothing', 'mean', 'period averages', 'lockdown', 'cycles']
    """
    import pandas as pd

    if not isinstance(optimum, Solution) or not columns_of(optimum):
        raise InputError("baselines: expected a Solution that holds a policy, such as ocp.solve returns.")
    definition = definition_of(optimum.problem)
    if not definition.optimised_controls:
        raise InputError("baselines: the problem has no optimised control, so there is no effort to spread.")
    model = Model(definition)
    reference = Optimum(model, columns_of(optimum), optimum.parameters, idle.no_action(model))
    plans = baseline_plans(reference, period, lockdown, cycle, no_action or {})
    return {name: pd.DataFrame(columns) for name, columns in plans.items()}
