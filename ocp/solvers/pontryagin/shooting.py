"""Multiple shooting on Pontryagin's boundary-value problem."""

from collections.abc import Iterator

import numpy as np

from ocp.model.clock import Clock, NotApplicable, SolverError
from ocp.model.functions import Array
from ocp.solvers.collocation.adjoint import descend
from ocp.solvers.collocation.estimates import BETWEEN_NODES, margins_of
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.kernels import kernels_of
from ocp.solvers.pontryagin.boundary import BoundaryProblem
from ocp.solvers.stage import Stage

_FIRST_STIFFNESS = 1e3
_MOST_ROUNDS = 30
_MOST_SEGMENTS = 6000
_UPDATES = 4  # of the loads, at one stiffness
_USE_COLLOCATION = "Use the method 'collocation', which can."


def shoot(stage: Stage, tolerance: float, clock: Clock) -> Iterator[Stage]:
    """Newton's method needs costates and the switches' order. A start without them gets them from the
    adjoint method, and so does one that proves too far away."""
    if stage.warm:
        try:
            yield from _continuation(stage, tolerance, clock)
        except SolverError:
            clock.check()
    stage = next(found for found in descend(stage, tolerance, clock) if found.settled)
    yield from _continuation(stage, tolerance, clock)


def _continuation(start: Stage, tolerance: float, clock: Clock) -> Iterator[Stage]:
    """Stiffens the path constraints until they hold, and halves the segments until nothing moves."""
    iterate, mesh = start.iterate, start.mesh
    _refuse_singular_arcs(iterate)
    frame = iterate.frame
    margins, allowed = (
        margins_of(frame, tolerance),
        np.where(frame.bolza.pinning, tolerance, BETWEEN_NODES),
    )
    stiffness, coarser = _FIRST_STIFFNESS, np.inf
    for _ in range(_MOST_ROUNDS):
        problem = BoundaryProblem(iterate, mesh, stiffness, margins)
        if len(problem.mesh.edges) > _MOST_SEGMENTS:
            break
        for _ in range(_UPDATES):
            clock.report(f"shooting over {len(problem.mesh.edges) - 1} segments")
            iterate, path = problem.solve(clock)
            path = np.where(frame.bolza.equal_paths, np.abs(path), path)
            gap = float(iterate.integral(np.abs(iterate.loads * (path + margins))).sum())
            if holds := gap <= tolerance / 2 and bool((path <= allowed).all()):
                break
        mesh = problem.mesh
        error = abs(iterate.objective - coarser) / frame.row_sizes[0]
        settled = bool(holds and error <= tolerance / 2)
        if settled:
            _check_switching_signs(iterate, tolerance)
        yield Stage(iterate, mesh, True, settled, error + gap)
        if holds:
            coarser, mesh = iterate.objective, mesh.split(2)
        else:
            stiffness *= 10
    raise SolverError(
        "shooting did not reach the tolerance", "Use the method 'collocation', or loosen the tolerance."
    )


def _linear_parts(iterate: Iterate) -> Iterator[tuple[str, Array, Array, Array]]:
    """For each control in which H is linear: its name, its distances from its bounds, and dH/du."""
    bounds = iterate.frame.control_bounds
    for index in np.flatnonzero(kernels_of(iterate.frame).linear_controls):
        values, name = iterate.controls[..., index], iterate.frame.model.symbols.control_names[index]
        yield (
            name,
            values - bounds.lower[index],
            bounds.upper[index] - values,
            iterate.conditions[4][..., index],
        )


def _refuse_singular_arcs(iterate: Iterate) -> None:
    for name, above, below, _ in _linear_parts(iterate):
        inside = np.minimum(above, below) > 1e-2
        if iterate.integral(inside) > 1e-3 * iterate.steps.sum():
            times = iterate.times[inside]
            raise NotApplicable(
                f"shooting cannot follow a singular or constrained arc, and the control '{name}', which "
                f"enters linearly, lies between its bounds from t = {times.min():.4g} to {times.max():.4g}",
                _USE_COLLOCATION,
            )


def _check_switching_signs(iterate: Iterate, tolerance: float) -> None:
    for name, above, below, slope in _linear_parts(iterate):
        gain = np.where(slope > 0, slope * above.clip(None, 1), -slope * below.clip(None, 1))
        if iterate.integral(gain) > tolerance:
            raise SolverError(
                f"shooting cannot add the switch that the control '{name}' needs", _USE_COLLOCATION
            )
