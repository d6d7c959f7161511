"""Multiple shooting on Pontryagin's boundary-value problem."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocp.model.clock import Clock
from ocp.model.endings import Ending, SolverError
from ocp.model.functions import Array
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.tuning import NLP
from ocp.solvers.pontryagin.boundary import BoundaryProblem
from ocp.solvers.pontryagin.tuning import SHOOTING

log = logging.getLogger(__name__)


def shoot(iterate: Iterate, tolerance: float, clock: Clock) -> Iterator[Iterate]:
    """From a direct method's optimum, which gives Newton's method the costates and the switches' order.

    Raises the path constraints' penalty until they hold, and halves the segments until nothing moves.
    """
    _refuse_singular_arcs(iterate)
    scaling, mesh = iterate.scaling, iterate.mesh
    margins = scaling.margins(tolerance)
    allowed = np.where(scaling.bolza.settles_kink, tolerance, NLP.between_nodes)
    penalty, previous_objective = SHOOTING.first_penalty, np.inf
    for _ in range(SHOOTING.most_refinements):
        problem = BoundaryProblem(iterate, mesh, penalty, margins)
        if len(problem.mesh.edges) > SHOOTING.most_segments:
            break
        for _ in range(SHOOTING.multiplier_updates):
            clock.report(f"shooting over {problem.mesh.intervals} segments")
            log.info("Shooting over %d segments, with a penalty of %g", problem.mesh.intervals, penalty)
            iterate, path = problem.solve(clock)
            path = np.where(scaling.bolza.equal_paths, np.abs(path), path)
            gap = float(iterate.integral(np.abs(iterate.path_multipliers * (path + margins))).sum())
            if holds := gap <= tolerance / 2 and bool((path <= allowed).all()):
                break
        mesh = problem.mesh
        error = abs(iterate.objective - previous_objective) / scaling.objective_size
        converged = bool(holds and error <= tolerance / 2)
        if converged:
            _check_switching_signs(iterate, tolerance)
        yield replace(iterate, converged=converged, error=error + gap)
        if holds:
            previous_objective, mesh = iterate.objective, mesh.split(2)
        else:
            penalty *= SHOOTING.penalty_growth
    raise SolverError(Ending.SHOOTING_INACCURATE)


def _linear_parts(iterate: Iterate) -> Iterator[tuple[str, Array, Array, Array]]:
    """For each control in which H is linear: its name, its distances from its bounds, and dH/du."""
    bounds, names = iterate.scaling.control_bounds, iterate.scaling.model.symbols.control_names
    for index in np.flatnonzero(iterate.kernels.linear_controls):
        values, slopes = iterate.controls[..., index], iterate.conditions.slopes[..., index]
        yield names[index], values - bounds.lower[index], bounds.upper[index] - values, slopes


def _refuse_singular_arcs(iterate: Iterate) -> None:
    for name, above, below, _ in _linear_parts(iterate):
        inside = np.minimum(above, below) > SHOOTING.singular_distance
        if iterate.integral(inside) > SHOOTING.singular_duration * iterate.steps.sum():
            times = iterate.times[inside]
            raise SolverError(Ending.SINGULAR_ARC, control=name, start=times.min(), end=times.max())


def _check_switching_signs(iterate: Iterate, tolerance: float) -> None:
    for name, above, below, slope in _linear_parts(iterate):
        gain = np.where(slope > 0, slope * above.clip(None, 1), -slope * below.clip(None, 1))
        if iterate.integral(gain) > tolerance:
            raise SolverError(Ending.MISSING_SWITCH, control=name)
