"""Meshes that the solver can leave behind."""

import numpy as np
import pytest

from ocp.solvers.nlp.mesh import Mesh


@pytest.mark.parametrize("end", [1.5, 2.0, 3.0])
def test_the_end_can_move_after_the_last_intervals_were_squeezed_to_nothing(end):
    mesh = Mesh.plain(np.array([0.0, 1.0, 2.0, 2.0, 2.0, 2.0]), free_end=True).until(end)
    assert mesh.end == end
    assert mesh.free_end
    assert (np.diff(mesh.edges) > 0).all()
