"""How a feedback policy steers a model, which need not be the one it was computed for."""

from collections.abc import Mapping

import casadi as ca
import numpy as np

from ocp.errors import InputError, did_you_mean
from ocp.model.equations import Equations
from ocp.model.functions import Array, function, uses
from ocp.model.model import Model
from ocp.problem.problem import Problem
from ocp.results.feedback import Feedback
from ocp.stochastic.batches import batched
from ocp.stochastic.chain import Chain
from ocp.stochastic.leaps import Steering


def feedback_steering(
    problem: Problem, chain: Chain, policy: Feedback, observe: Mapping[str, str]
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
    watch = batched(function("watch", [chain.time, chain.counts], [people]))

    def steer(times: Array, counts: Array) -> Array:
        return policy._lookup(watch(times, counts)[0])[:, order]

    return steer


def _match_controls(model: Model, policy: Feedback) -> list[int]:
    source, names, given = model.definition.source, model.symbols.control_names, list(policy.first_controls)
    if sorted(names) != sorted(given):
        raise InputError(
            f"{source}: the policy sets {', '.join(given)}, and the problem leaves open "
            f"{', '.join(names) or 'nothing'}. Expected the same controls: give them the same names, and "
            "prescribe any others with --set."
        )
    for name, lower, upper in zip(names, model.controls.lower, model.controls.upper, strict=True):
        values = policy._columns[name]
        slack = 1e-9 * np.abs(values).max()
        if values.min() < lower - slack or values.max() > upper + slack:
            raise InputError(
                f"{source}: controls.{name}: the policy ranges from {values.min():g} to {values.max():g}. "
                f"Expected values from {lower:g} to {upper:g}."
            )
    return [given.index(name) for name in names]


def _observed(problem: Problem, policy: Feedback, observe: Mapping[str, str]) -> tuple[Equations, list[str]]:
    """The problem's equations with an output for each count that the policy reads, and their names."""
    definition = problem._definition
    for name in observe:
        if name not in policy.compartments:
            raise InputError(
                f"observe: the policy does not read {name!r}. {did_you_mean(name, policy.compartments)}"
            )
    outputs = {}
    for position, name in enumerate(policy.compartments):
        if name not in {*observe, *definition.states, *definition.outputs}:
            raise InputError(
                f"{definition.source}: the policy reads {name}, which this model lacks. Say what stands for "
                "it: "
                f'--observe "{name}=EXPRESSION", or observe={{"{name}": "EXPRESSION"}} in Python.'
            )
        outputs[f"observed_count_{position}_"] = observe.get(name, name)
    keys = {
        f"outputs.{key}": f"observe {name}" for key, name in zip(outputs, policy.compartments, strict=True)
    }
    try:
        extended = problem._override({"outputs": outputs})._definition
        for key in outputs:
            if key not in extended.outputs:
                raise InputError(f"outputs.{key}: expected an expression of the states, such as E + I.")
    except InputError as error:
        message = str(error)
        for key, meaning in keys.items():
            message = message.replace(key, meaning)
        raise InputError(message) from None
    return Equations(extended), list(outputs)
