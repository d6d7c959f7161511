"""Sudden collapses of a state, as when a resource runs out.

Such a front needs a fine mesh, and each step of Newton's method would move it off that mesh. So one edge
tracks it: the edge moves, and the state's value there is fixed. The fine intervals beside it move along.
"""

from dataclasses import replace

import numpy as np

from ocp.solvers.collocation.tuning import COLLOCATION
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.mesh import NONE, Mesh


def with_fronts(mesh: Mesh, start: Iterate) -> Mesh:
    """With an edge that tracks the steepest front of the start, if it has one, and no other that does."""
    mesh = mesh.freed(mesh.fronts != NONE)
    if not start.warm or mesh.euler or not start.states.size:
        return mesh
    states = start.at(mesh.edges).states
    falls = -np.diff(states, axis=0) * start.scaling.logarithmic
    paces = falls / np.diff(mesh.edges)[:, None] * mesh.end
    sudden = paces > np.maximum(
        COLLOCATION.front_pace, COLLOCATION.front_contrast * np.abs(falls).sum(axis=0)
    )
    # A fall that begins at an anchor is caused by what happens there, and moves with it anyway.
    anchored = np.convolve(mesh.pinned | (mesh.events != NONE), np.ones(3))[1:-2] > 0
    paces *= sudden & (falls > COLLOCATION.front_fall) & ~(anchored | mesh.moving[:-1])[:, None]
    if not paces.any():
        return mesh
    edge, state = np.unravel_index(paces.argmax(), paces.shape)
    here = np.arange(len(mesh.edges)) == edge
    return replace(mesh, moving=mesh.moving | here, fronts=np.where(here, state, NONE))
