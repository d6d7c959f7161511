"""How a feedback policy steers a model, which need not be the one it was computed for."""

from collections.abc import Mapping

import casadi as ca
import numpy as np

from ocp.errors import InputError, did_you_mean
from ocp.model.equations import Equations
from ocp.model.model import Model
from ocp.model.symbolic.functions import Array, evaluate, function, uses
from ocp.problem.problem import Problem, definition_of, overridden
from ocp.stochastic.chain import Chain
from ocp.stochastic.leaps import Steering
from ocp.stochastic.table import FeedbackTable


def feedback_steering(
    problem: Problem, chain: Chain, policy: FeedbackTable, observe: Mapping[str, str]
) -> Steering:
    """`observe` gives a policy's compartment as an expression of the model; by default it is its namesake."""
    order = _match_controls(chain.model, policy)
    equations, outputs = _observed(problem, policy, observe)
    symbols = equations.symbols
    seen = equations.columns(*symbols.instant)[1][
        [list(equations.definition.outputs).index(name) for name in outputs]
    ]
    if uses(seen, symbols.controls).any():
        raise InputError(
            f"{chain.source}: observe: it depends on a control. Expected an expression of the states."
        )
    in_model = function("seen", [symbols.time, symbols.states, symbols.fixed], [seen])
    people = chain.unit * in_model(chain.time, chain.counts / ca.DM(chain.units), chain.model.fixed)
    watch = function("watch", [chain.time, chain.counts], [people])

    def steer(times: Array, counts: Array) -> Array:
        [observed] = evaluate(watch, times[:, None], counts)
        return policy.lookup(observed)[:, order]

    return steer


def _match_controls(model: Model, policy: FeedbackTable) -> list[int]:
    source, names, given = model.definition.source, model.symbols.control_names, policy.control_names
    if sorted(names) != sorted(given):
        raise InputError(
            f"{source}: the policy sets {', '.join(given)}, and the problem leaves open "
            f"{', '.join(names) or 'nothing'}. Expected the same controls: give them the same names, and "
            "prescribe any others with --set."
        )
    for name, lower, upper in zip(names, model.controls.lower, model.controls.upper, strict=True):
        values = policy.columns[name]
        slack = 1e-9 * np.abs(values).max()
        if values.min() < lower - slack or values.max() > upper + slack:
            raise InputError(
                f"{source}: controls.{name}: the policy ranges from {values.min():g} to {values.max():g}. "
                f"Expected values from {lower:g} to {upper:g}."
            )
    return [given.index(name) for name in names]


def _observed(
    problem: Problem, policy: FeedbackTable, observe: Mapping[str, str]
) -> tuple[Equations, list[str]]:
    """The problem's equations with an output for each count that the policy reads, and their names."""
    definition = definition_of(problem)
    for name in observe:
        if name not in policy.start:
            raise InputError(
                f"observe: the policy does not read {name!r}. {did_you_mean(name, policy.start)}"
            )
    outputs = {}
    for position, name in enumerate(policy.start):
        if name not in {*observe, *definition.states, *definition.outputs}:
            raise InputError(
                f"{definition.source}: the policy reads {name}, which this model lacks. Say what stands for "
                f'it: --observe "{name}=EXPRESSION", or observe={{"{name}": "EXPRESSION"}} in Python.'
            )
        outputs[f"observed_count_{position}_"] = observe.get(name, name)
    keys = {f"outputs.{key}": f"observe {name}" for key, name in zip(outputs, policy.start, strict=True)}
    try:
        extended = definition_of(overridden(problem, {"outputs": outputs}))
        for key in outputs:
            if key not in extended.outputs:
                raise InputError(f"outputs.{key}: expected an expression of the states, such as E + I.")
    except InputError as error:
        message = str(error)
        for key, meaning in keys.items():
            message = message.replace(key, meaning)
        raise InputError(message) from None
    return Equations(extended), list(outputs)
