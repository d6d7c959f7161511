"""The adjoint method's steps, against SciPy's general sparse solver on Newton's whole system."""

from dataclasses import replace

import numpy as np
import pytest
from cases import regions
from scipy import sparse
from scipy.sparse.linalg import spsolve

import ocp
from ocp.solvers.collocation.adjoint import method
from ocp.solvers.collocation.adjoint.lumped import Lumped
from ocp.solvers.collocation.adjoint.riccati import Riccati


def uneven(**changes):
    """Three states that are coupled and two that are alone, so one part is padded."""
    keys = {
        "parameters": {"stock": {"min": 0.5, "max": 2}},
        "states": {"S": 0.99, "I": 0.01, "H": 0.001, "x": "stock", "y": 1},
        "controls": {"u": {"min": 0, "max": 0.8}, "v": {"min": 0, "max": 1}},
        "flows": {"S -> I": "(1 - u) * 0.5 * S * I", "I -> H": "0.25 * I", "H ->": "(0.2 + v) * H"},
        "derivatives": {"x": "u - 0.1 * x^2", "y": "v - 0.1 * y"},
        "minimize": {"cost": "integral(10 * H + u^2 + v^2 + (x - 1)^2 / 10 + y^2 / 100) + 100 / final(t)"},
        "constraints": {"beds": "H <= 0.1", "budget": "integral(u) <= 2"},
        "time": {"end": {"min": 10, "max": 30}},
    }
    return ocp.Problem(**keys | changes)


def errors_of_steps(monkeypatch, problem, **options):
    """For the first step on each mesh: the stepper's kind, and its error in dx and the multipliers."""
    found, stepper_of = [], method._stepper

    def compared(stepper, system, clock):
        # A convex system in which every limit counts, so that its solution is well determined.
        random, (height, width) = np.random.default_rng(0), system.limits.shape
        curvature = np.r_[np.zeros(len(system.defects)), np.full(width - len(system.defects), 1e3)]
        system = replace(system, curvature=curvature, stiffness=random.uniform(0.5, 2, height), stale=0.0)
        gradient, gaps, factors = (
            random.normal(size=width),
            random.normal(size=height),
            stepper(system, clock),
        )
        assert factors.factorise(0.0)
        change, multipliers = factors.solve(gradient, gaps)
        hessian = system.hessian + sparse.diags_array(curvature)
        costates = factors.costates(hessian @ change + gradient + multipliers @ system.limits)
        whole = sparse.block_array(
            [
                [hessian, system.dynamics.T, system.limits.T],
                [system.dynamics, None, None],
                [system.limits, None, sparse.diags_array(-1 / system.stiffness)],
            ],
            format="csc",
        )
        exact = spsolve(whole, -np.r_[gradient, system.defects, gaps])
        return type(factors), np.abs(np.r_[change, costates, multipliers] - exact).max() / np.abs(exact).max()

    def watched(program, derivatives):
        stepper, count = stepper_of(program, derivatives), len(found)

        def step(system, clock):
            if len(found) == count:
                found.append(compared(stepper, system, clock))
            return stepper(system, clock)

        return step

    monkeypatch.setattr(method, "_stepper", watched)
    assert ocp.solve(problem, method="adjoint", tolerance=1e-3, **options).objective is not None
    return found


@pytest.mark.parametrize(
    ("changes", "options"),
    [({}, {}), ({"time": {"end": 20}}, {"hold": 5}), ({"time": {"end": 20}}, {"euler": 0.5})],
    ids=["free end", "held", "euler"],
)
def test_the_riccati_step_is_exact(monkeypatch, changes, options):
    kinds, errors = zip(*errors_of_steps(monkeypatch, uneven(**changes), **options), strict=True)
    assert set(kinds) == {Riccati}
    assert max(errors) < 1e-8


def test_the_lumped_step_is_near(monkeypatch):
    monkeypatch.setattr(method, "_suits_lumps", lambda *_: True)
    kinds, errors = zip(*errors_of_steps(monkeypatch, regions(9), hold=30), strict=True)
    assert set(kinds) == {Lumped}
    assert max(errors) < 1e-2


@pytest.mark.slow
def test_ten_regions_switch_freely():
    """Holding for a week costs 0.075588, and 0.07278 is a policy that an earlier solver found."""
    solution = ocp.solve(regions(10))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(0.07278, rel=1e-4))
