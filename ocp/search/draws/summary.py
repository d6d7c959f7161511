"""Means, spreads and correlations across the draws."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ocp.model.symbolic.functions import Array
from ocp.runtime.clock import Clock
from ocp.search.candidate import Candidate, Cause, Status, scored
from ocp.search.request import Request, Source
from ocp.simulation.draws.batch import disagreement
from ocp.simulation.draws.outcomes import Outcomes
from ocp.simulation.draws.table import Draws
from ocp.simulation.draws.tuning import SIMULATION
from ocp.simulation.limits import ALLOWED_VIOLATION
from ocp.simulation.statistics import QUANTILES, correlations, distribution

_BINDING = 1e-3

Table = dict[str, Array]


def described(request: Request, found: Candidate) -> Candidate:
    """With what was asked for, and with how its own draws stand to the constraints."""
    assert request.samples is not None
    details = {key: value for key, value in found.details.items() if key != "held_objective"}
    details["draws"] = len(request.draws)
    if found.status is not Status.SIMULATED or request.risk:
        details["risk"] = request.risk or 0.0
    if request.confidence:
        details["confidence"] = request.confidence
    if request.samples.source is Source.PRIORS:
        details["seed"] = request.seed
    found, outcomes = replace(found, details=details), found.outcomes
    if outcomes is None or not outcomes.names:
        return found
    if found.status is Status.SIMULATED:
        chances = in_brief(outcomes)["constraints"].items()
        broken = ", ".join(
            f"'{name}' in {each['chance_broken']:.1%}" for name, each in chances if each["chance_broken"]
        )
        return found.noting(f"It breaks {broken} of them." if broken else "It meets every constraint in all.")
    if not found.is_optimal or len(request.draws) == 1 or "lookahead" in details:
        return found
    own = f"the {len(request.draws):,} draws that it was chosen for"
    if count := outcomes.broken.sum():
        return found.noting(f"It breaks a constraint in {count:,} of {own}, as the risk allows.")
    return found.noting(f"It keeps every constraint in {own}.")


def across(draws: Draws, found: Candidate) -> Candidate:
    """With the numbers of all the draws, in place of those of the few that it was solved on. Its trajectory
    is the best guess's."""
    policy, outcomes = found.policy, found.outcomes
    if policy is None or outcomes is None:
        return Candidate(
            found.status, found.headline, found.cause, found.notes, found.method, details=found.details
        )
    definition = draws.model.definition
    with Clock(math.inf).enforced():  # what was reached in time is still to be shown
        run = scored(draws.model, policy)
        run = run if run.columns else scored(draws.model_of(0), policy)
        if len(draws) > 1 and (fault := disagreement(draws, policy, outcomes)):
            cause = Cause((fault,), "Look for a state that is chaotic, or that grazes a threshold.")
            found = found.doubted(cause) if found.is_optimal else found.noting(f"It is in doubt: {cause}")
    results = {"objective": outcomes.objectives} if definition.costs else {}
    results |= {
        f"outputs.{name}": each for name, each in zip(definition.totals, outcomes.outputs.T, strict=True)
    }
    correlated = {name: correlations(draws.columns, values) for name, values in results.items()}
    details = {
        "draws": len(draws),
        "chance_broken": float(outcomes.broken.mean()),
        "distributions": {name: distribution(values) for name, values in results.items()},
        "correlations": {name: each for name, each in correlated.items() if each},
    }
    return replace(
        found,
        objective=outcomes.mean_objective,
        end_time=policy.end,
        costs=dict(zip(definition.costs, outcomes.costs.mean(axis=0).tolist(), strict=True)),
        parameters={name: value for name, value in run.parameters.items() if not name.startswith("(")},
        outputs=dict(zip(definition.totals, outcomes.outputs.mean(axis=0).tolist(), strict=True)),
        constraints=standings(draws, outcomes, 0.0, policy.end),
        sensitivities={},
        pontryagin={},
        details=details | found.details,
        columns=run.columns,
        iterate=None,
        tables=_tables(draws, outcomes, policy.end),
    )


def standings(draws: Draws, outcomes: Outcomes, begin: float, end: float) -> dict[str, dict[str, Any]]:
    """Each constraint in its worst draw, and the share of the draws that break it."""
    edges, found = np.linspace(begin, end, SIMULATION.cells + 1), {}
    for index, (name, entry) in enumerate(draws.model.definition.constraints.items()):
        violations = outcomes.violations[:, index]
        binding = (outcomes.profiles[:, :, index] / outcomes.sizes[:, index, None]).max(axis=0) > -_BINDING
        changes = np.flatnonzero(np.diff(np.r_[False, binding, False]))
        found[name] = {
            "violation": float(violations.max()),
            "excess": float(outcomes.excess[:, index].max()),
            "active": bool(binding.any() or violations.max() > 0),
            "binds": edges[changes].reshape(-1, 2).tolist() if entry.path else [],
            "chance_broken": float((~(violations <= ALLOWED_VIOLATION)).mean()),
        }
    return found


def in_brief(outcomes: Outcomes) -> dict[str, Any]:
    """For a policy or for draws that are set beside the result."""
    names, broken = outcomes.names, ~(outcomes.violations <= ALLOWED_VIOLATION)
    return {
        "draws": len(broken),
        "objective": float(outcomes.objectives.mean()),
        "standard_error": distribution(outcomes.objectives)["standard_error"],
        "chance_broken": float(outcomes.broken.mean()),
        "constraints": {
            name: {"chance_broken": float(each.mean())} for name, each in zip(names, broken.T, strict=True)
        },
    }


def _tables(draws: Draws, outcomes: Outcomes, end: float) -> dict[str, Table]:
    """A row for each draw, and one for each variable at each time."""
    definition = draws.model.definition
    rows: Table = {"draw": np.arange(1, len(draws) + 1)}
    rows |= {f"parameters.{name}": values for name, values in draws.columns.items()}
    rows["objective"] = outcomes.objectives
    sections: list[tuple[str, dict[str, Any], Array]] = [
        ("costs", definition.costs, outcomes.costs),
        ("excess", definition.constraints, outcomes.excess),
        ("outputs", definition.totals, outcomes.outputs),
    ]
    for section, names, values in sections:
        rows |= {f"{section}.{name}": each for name, each in zip(names, values.T, strict=True)}
    variables, courses = outcomes.variables, outcomes.courses.transpose(0, 2, 1).reshape(len(draws), -1)
    levels = {"min": 0.0, **QUANTILES, "max": 1.0}
    bands: Table = {
        "variable": np.repeat(variables, SIMULATION.cells + 1),
        "t": np.tile(np.linspace(0, end, SIMULATION.cells + 1), len(variables)),
        "mean": courses.mean(axis=0, dtype=float),
    }
    quantiles = np.quantile(courses, list(levels.values()), axis=0).astype(float)
    return {"draws": rows, "bands": bands | dict(zip(levels, quantiles, strict=True))}
