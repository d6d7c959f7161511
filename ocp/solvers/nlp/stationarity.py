"""The Hamiltonian's slope in the controls, where constraints involve them."""

import numpy as np

from ocp.model.symbolic.functions import Array, Outputs, evaluate
from ocp.solvers.nlp.iterate import Arguments, Iterate
from ocp.solvers.nlp.tuning import NLP


def pointwise_slopes(iterate: Iterate, arguments: Arguments, conditions: Outputs) -> tuple[Array, Array]:
    """dH/du at these points, and the multipliers times their constraints' slack.

    A straight control touches a curved limit at single nodes, so a transcription's multipliers of constraints
    on the controls are right only on average. Here each is replaced by the one that leaves the least slope
    to the controls that are free to move.
    """
    bolza, path, slopes = iterate.scaling.bolza, conditions.path, conditions.slopes
    slack = np.zeros(path.shape[:2])
    if not bolza.on_controls.any():
        return slopes, slack
    normals, hinge_prices = evaluate(iterate.kernels.normals, *arguments)
    normals, highest = normals.reshape(*path.shape, -1), np.full(path.shape, np.inf)
    highest[..., bolza.is_hinge] = hinge_prices  # beyond that, the control would rather pay
    free = iterate.is_interior(arguments.controls)
    means = (iterate.weights @ iterate.path_multipliers)[:, None]
    to_means = (means - arguments.path_multipliers) * bolza.on_controls
    slopes = slopes + (to_means[..., None] * normals).sum(axis=2)
    for index in np.flatnonzero(bolza.on_controls):
        normal, mean = normals[:, :, index], means[..., index]
        multiplier = mean - (free * slopes * normal).sum(axis=2) / (free * normal**2).sum(axis=2).clip(1e-30)
        if not bolza.equal_paths[index]:
            multiplier = multiplier.clip(0, highest[..., index]) * (path[..., index] > -NLP.nearly_active)
            slack += multiplier * (-path[..., index]).clip(0)
        slopes = slopes + (multiplier - mean)[..., None] * normal
    return slopes, slack
