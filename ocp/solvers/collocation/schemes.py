"""The two ways of writing the dynamics over an interval."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from ocp.model.symbolic.functions import Array
from ocp.solvers.nlp.iterate import lagrange


@dataclass(frozen=True, eq=False)
class Scheme:
    """For each node j after an interval's first: step * y'(node `sources[j]`) = differences[j] @ y."""

    fractions: Array
    weights: Array
    sources: Array
    differences: Array


_RADAU_NODES = np.array([0, *ca.collocation_points(3, "radau")])
RADAU = Scheme(
    _RADAU_NODES,
    np.r_[0, lagrange(_RADAU_NODES[1:], np.ones(1), -1)[0]],
    np.arange(1, 4),
    lagrange(_RADAU_NODES, _RADAU_NODES[1:], 1),
)
EULER = Scheme(np.array([0.0, 1.0]), np.array([1.0, 0.0]), np.array([0]), np.array([[-1.0, 1.0]]))
