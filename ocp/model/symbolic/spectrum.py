"""How fast a linear system x' = A x moves, and how fast it grows.

All eigenvalues of a large matrix take many seconds that nothing can interrupt, so there the power method
estimates the one that matters.
"""

import numpy as np

from ocp.model.symbolic.functions import Array
from ocp.runtime.deadline import keep_time

_LARGE = 300  # rows
_POWERS = 40


def pace(matrix: Array) -> float:
    """The largest modulus of an eigenvalue."""
    if len(matrix) <= _LARGE:
        return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0))
    return _spectral_radius(np.abs(matrix))


def growth(matrix: Array) -> float:
    """The largest real part of an eigenvalue."""
    if len(matrix) <= _LARGE:
        return float(np.linalg.eigvals(matrix).real.max(initial=-np.inf))
    shift = pace(matrix)
    return _spectral_radius(matrix + shift * np.eye(len(matrix))) - shift


def _spectral_radius(matrix: Array) -> float:
    vector, radius = np.ones(len(matrix)), 0.0
    for _ in range(_POWERS):
        keep_time()
        vector = matrix @ vector
        if not (radius := float(np.linalg.norm(vector))):
            break
        vector /= radius
    return radius
