"""Pontryagin's minimum principle, tried across each control's range.

Newton's method only makes H stationary. Where H is not convex in a control, a far value may make it less.
"""

import numpy as np

from ocp.model.symbolic.functions import Array, evaluate
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.tuning import NLP


def better_values(iterate: Iterate, control: int, fractions: Array | None = None) -> tuple[Array, Array]:
    """[interval, point]: by how much the best of some trial values lowers H, and that value. The points are
    at these fractions of each interval; by default at the nodes."""
    bolza, kernels, bounds = iterate.scaling.bolza, iterate.kernels, iterate.bounds
    point = iterate.arguments(fractions)
    point = point._replace(path_multipliers=np.zeros_like(point.path_multipliers))
    lower = np.where(np.isfinite(bounds.lower), bounds.lower, point.controls - 1)
    upper = np.where(np.isfinite(bounds.upper), bounds.upper, point.controls + 1)
    levels = np.linspace(0, 1, 2 if kernels.linear_controls[control] else NLP.trial_levels)
    controls = np.tile(point.controls, (1 + len(levels), 1, 1, 1))  # the present values come first
    controls[1:, ..., control] = (
        np.multiply.outer(levels, (upper - lower)[..., control]) + lower[..., control]
    )
    trials = evaluate(kernels.conditions, *point._replace(controls=controls))

    # A value must not break a path constraint, now or a moment later.
    later = point.states + NLP.moment * (trials.rates - trials.rates[0])
    path = evaluate(kernels.watched, *point._replace(controls=controls, states=later)).path
    violations = np.where(bolza.equal_paths, np.abs(path), path.clip(0))
    allowed = (violations <= violations[0]).all(axis=-1)
    gains = np.nan_to_num(allowed * (trials.hamiltonian[0] - trials.hamiltonian)[..., 0], posinf=0.0)
    best = gains.argmax(axis=0)[None]
    return gains.max(axis=0), np.take_along_axis(controls[..., control], best, axis=0)[0]
