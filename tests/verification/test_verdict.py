from dataclasses import replace

import numpy as np
import pytest

from ocp.runtime.clock import Clock
from ocp.solvers.collocation.loop import collocate
from ocp.solvers.nlp.mesh import Mesh
from ocp.verification.multipliers import Multipliers
from ocp.verification.verdict import verify


@pytest.fixture(scope="module")
def optimum(siduhr):
    return siduhr._warm


def test_the_optimum_passes(optimum):
    assert verify(optimum, 1e-5).faults == []


def test_a_coarse_mesh_that_passes_the_cap_between_nodes_is_rejected(optimum):
    mesh = Mesh.plain(np.r_[0, 8, 20, 45, np.linspace(80, 700, 10)], free_end=False)
    coarse = next(
        collocate(replace(optimum, mesh=mesh, warm=False, converged=False, error=np.inf), 1e-5, Clock(60))
    )
    assert coarse.user_states[..., -1].max() <= 2e-4  # at its nodes, it keeps the cap
    verdict = verify(coarse, 1e-5)
    assert verdict.outcome.constraints["icu"]["violation"] > 1e-4
    assert any("'icu' is broken" in fault for fault in verdict.faults)


def test_a_wrong_objective_is_rejected(optimum):
    (fault,) = verify(replace(optimum, objective=optimum.objective * (1 - 3e-5)), 1e-5).faults
    assert "simulation gives" in fault


def test_pontryagin_residuals_tell_an_optimum_from_its_neighbour(optimum):
    met = Multipliers(optimum).pontryagin()
    missed = Multipliers(
        replace(optimum, controls=0.8 * optimum.controls, costates=optimum.costates + 0.2)
    ).pontryagin()
    assert max(met.values()) < 0.03
    assert all(missed[name] > 10 * met[name] for name in met)
