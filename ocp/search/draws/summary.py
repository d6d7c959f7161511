"""Means, spreads and correlations across the draws."""

from dataclasses import replace
from typing import Any

import numpy as np

from ocp.model.symbolic.functions import Array
from ocp.search.candidate import Candidate, scored
from ocp.search.draws.draws import Draws
from ocp.search.draws.outcomes import Outcomes, shown
from ocp.search.draws.tuning import DRAWS
from ocp.simulation.limits import ALLOWED_VIOLATION
from ocp.simulation.policy import Policy
from ocp.simulation.statistics import QUANTILES, correlations, distribution

_BINDING = 1e-3

Table = dict[str, Array]


def across(draws: Draws, policy: Policy, outcomes: Outcomes) -> Candidate:
    """The policy with its means across the draws. Its trajectory is that of the best guess."""
    found = scored(draws.model, policy)
    if not found.columns:
        found = scored(draws.model_of(0), policy)
    definition = draws.model.definition
    results = {"objective": outcomes.objectives} if definition.costs else {}
    results |= {
        f"outputs.{name}": each for name, each in zip(definition.totals, outcomes.outputs.T, strict=True)
    }
    return replace(
        found,
        strategy=None,
        objective=float(outcomes.objectives.mean()),
        costs=dict(zip(definition.costs, outcomes.costs.mean(axis=0).tolist(), strict=True)),
        outputs=dict(zip(definition.totals, outcomes.outputs.mean(axis=0).tolist(), strict=True)),
        constraints=standings(draws, outcomes, 0.0, policy.end),
        details={
            "draws": len(draws),
            "chance_broken": float(outcomes.broken.mean()),
            "distributions": {name: distribution(values) for name, values in results.items()},
            "correlations": {
                name: each
                for name, values in results.items()
                if (each := correlations(draws.columns, values))
            },
        },
    )


def standings(draws: Draws, outcomes: Outcomes, begin: float, end: float) -> dict[str, dict[str, Any]]:
    """Each constraint in its worst draw, and the share of the draws that break it."""
    edges, found = np.linspace(begin, end, DRAWS.cells + 1), {}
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


def in_brief(draws: Draws, outcomes: Outcomes) -> dict[str, Any]:
    """For a policy or for draws that are set beside the result."""
    names, broken = draws.model.definition.constraints, ~(outcomes.violations <= ALLOWED_VIOLATION)
    return {
        "draws": len(draws),
        "objective": float(outcomes.objectives.mean()),
        "standard_error": distribution(outcomes.objectives)["standard_error"],
        "chance_broken": float(outcomes.broken.mean()),
        "constraints": {
            name: {"chance_broken": float(each.mean())} for name, each in zip(names, broken.T, strict=True)
        },
    }


def tables(draws: Draws, outcomes: Outcomes, end: float) -> dict[str, Table]:
    """A row for each draw, and one for each variable at each time."""
    definition = draws.model.definition
    rows: Table = {"draw": np.arange(1, len(draws) + 1)}
    rows |= {f"parameters.{name}": values for name, values in draws.columns.items() if name[0] != "("}
    rows["objective"] = outcomes.objectives
    sections: list[tuple[str, dict[str, Any], Array]] = [
        ("costs", definition.costs, outcomes.costs),
        ("excess", definition.constraints, outcomes.excess),
        ("outputs", definition.totals, outcomes.outputs),
    ]
    for section, names, values in sections:
        rows |= {f"{section}.{name}": each for name, each in zip(names, values.T, strict=True)}
    variables, courses = shown(definition), outcomes.courses.transpose(0, 2, 1).reshape(len(draws), -1)
    levels = {"min": 0.0, **QUANTILES, "max": 1.0}
    bands: Table = {
        "variable": np.repeat(variables, DRAWS.cells + 1),
        "t": np.tile(np.linspace(0, end, DRAWS.cells + 1), len(variables)),
        "mean": courses.mean(axis=0, dtype=float),
    }
    quantiles = np.quantile(courses, list(levels.values()), axis=0).astype(float)
    return {"draws": rows, "bands": bands | dict(zip(levels, quantiles, strict=True))}
