"""Which states stay above zero under every policy, proved by interval arithmetic."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ocp.model.ranges.intervals import Enclosure, Interval
from ocp.model.symbolic.functions import Array
from ocp.problem.language.dependencies import Expressions

# A state cannot be emptied if at a trace of its usual size it falls at most at a pace in proportion.
_TRACE, _IN_PROPORTION = 1e-250, 1e-220
# The other states are taken to lie within these multiples of their usual sizes.
_LEAST, _MOST = 1e-9, 1e4


@dataclass(frozen=True)
class Signs:
    positive: Array  # no policy can empty these states, or make them negative
    may_start_empty: Array  # for some value of the optimised parameters
    overdrawn: Array  # compartments that a flow can go on draining when they are empty


def signs_of(
    expressions: Expressions,
    fixed: Mapping[str, float],
    ranges: Mapping[str, Interval],
    start: Array,
    sizes: Array,
) -> Signs:
    """`ranges` are those of the time and the decisions. `start` has the states' least initial values, and
    `sizes` their usual ones."""
    definition = expressions.definition
    position = {name: index for index, name in enumerate(definition.states)}
    cases = np.arange(len(position))
    counts_people = np.isin(list(position), definition.compartments)

    def fall(share: float, not_negative: Array) -> tuple[Array, Array]:
        """How fast each state can fall at this share of its size: through its outflows, and otherwise.
        All are bounded at once, in arrays with one case for each state."""
        states = {}
        for name, index in position.items():
            bounds = sizes[index] * np.array([_LEAST if not_negative[index] else -_MOST, _MOST])
            states[name] = Interval(*np.where(cases == index, share * sizes[index], bounds[:, None]))
        enclose = Enclosure(expressions, fixed, {**ranges, **states})

        def own(bound: Array, name: str) -> float:
            return float(bound[position[name]] if bound.ndim else bound)

        outflow, other = np.zeros((2, len(cases)))
        for flow in definition.flows:
            # Between compartments, people are taken to move along the arrow. The answer is checked for that.
            if flow.source:
                outflow[position[flow.source]] += own(enclose(flow.rate).high, flow.source)
            elif flow.target:
                other[position[flow.target]] -= own(enclose(flow.rate).low, flow.target)
        for name, node in definition.derivatives.items():
            other[position[name]] -= own(enclose(node).low, name)
        return outflow, other

    positive = (start >= 0) | counts_people
    while True:
        outflow, other = fall(_TRACE, positive | counts_people)
        drained = positive & ~(outflow.clip(0) + other.clip(0) <= _IN_PROPORTION * sizes)
        positive = positive & ~drained
        if not (drained & ~counts_people).any():
            break
    overdrawn = counts_people & ~positive
    if overdrawn.any():
        overdrawn &= fall(0.0, positive | counts_people)[0] > 0
    return Signs(positive, start <= 0, overdrawn)
