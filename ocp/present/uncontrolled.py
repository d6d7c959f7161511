"""The epidemic without control, which figures and reports set beside a policy."""

from collections.abc import Mapping

import numpy as np

from ocp.analysis.idle import no_action
from ocp.model.model import Model
from ocp.model.symbolic.functions import Array
from ocp.problem.definition import Definition
from ocp.search.candidate import Candidate, scored
from ocp.simulation.policy import Policy


def uncontrolled(
    definition: Definition, columns: Mapping[str, Array], parameters: Mapping[str, float]
) -> Candidate | None:
    """A solution's problem with its optimised controls at no action, over the same time.

    None if the solution takes no action itself, or if the model cannot be simulated without any.
    """
    if not definition.optimised_controls:
        return None
    with np.errstate(all="ignore"):
        model = Model(definition)
        idle = no_action(model)
        if all((columns[name] == value).all() for name, value in idle.items()):
            return None
        chosen = np.array([parameters[name] for name in definition.chosen], dtype=float)
        found = scored(
            model, Policy(np.array([0, columns["t"][-1]]), np.array([list(idle.values())] * 2), chosen)
        )
    return found if found.columns else None
