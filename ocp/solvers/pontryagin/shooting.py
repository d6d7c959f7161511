"""Multiple shooting on Pontryagin's boundary-value problem, as a second opinion on an optimum."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocp.model.symbolic.functions import Array, evaluate
from ocp.runtime.clock import Clock
from ocp.runtime.endings import Ending, SolverError
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.minimum import better_values
from ocp.solvers.nlp.tuning import NLP
from ocp.solvers.pontryagin.arcs import Arcs, arcs_of, in_pieces
from ocp.solvers.pontryagin.boundary import BoundaryProblem
from ocp.solvers.pontryagin.newton import newton
from ocp.solvers.pontryagin.tuning import SHOOTING

log = logging.getLogger(__name__)


def shoot(optimum: Iterate, tolerance: float, clock: Clock) -> Iterator[Iterate]:
    """Ever more accurate extremals, from a direct method's optimum. That gives Newton's method its start and
    the order of the arcs; the equations, their integration and the objective are shooting's own."""
    arcs = arcs_of(optimum, tolerance)
    try:
        for extremal in _extremals(optimum, arcs, tolerance, clock):
            answer = _straightened(extremal) if extremal.converged else None
            if answer and _loss(answer, extremal) <= tolerance * SHOOTING.loss_share:
                _check_minimum_principle(extremal, tolerance)
                _check_agreement(extremal, optimum, tolerance)
                yield answer
    except SolverError as error:
        clock.check()
        log.info("Shooting gave up: %s", error)
        if arcs.doubt:
            raise arcs.doubt from None
        if error.ending is not Ending.NOT_A_MINIMUM:  # perhaps there is no extremal near
            _check_minimum_principle(optimum, NLP.clear_gain * tolerance)
        raise


def _extremals(start: Iterate, arcs: Arcs, tolerance: float, clock: Clock) -> Iterator[Iterate]:
    """Halves the segments until the objective stands still, and cuts further where a limit is broken or
    the course bends sharply."""
    margins, previous, retries = start.scaling.margins(tolerance), np.inf, SHOOTING.retries
    while arcs.mesh.intervals <= SHOOTING.most_segments:
        clock.report(f"shooting over {arcs.mesh.intervals} segments")
        log.info(
            "Shooting over %d segments, with %d moving edges", arcs.mesh.intervals, arcs.mesh.moving.sum()
        )
        problem = BoundaryProblem(start, arcs, margins)
        try:
            root = newton(problem, tolerance * SHOOTING.newton_precision, clock)
        except SolverError:
            if not retries or arcs.doubt or clock.expired:
                raise
            arcs, retries = arcs.split(2), retries - 1  # segments too long for the dynamics may have no root
            continue
        start, arcs = problem.extremal(root)
        error = abs(start.objective - previous) / start.scaling.objective_size
        excess = _excess(start, tolerance)
        log.info("Objective %.9g, which moved by %.1e", start.objective * start.scaling.model.sign, error)
        yield replace(start, converged=bool(error <= tolerance / 2 and excess.max() <= 1), error=error)
        bends = np.abs(_bulges(np.concatenate([start.states, start.controls], axis=2))).max(axis=1, initial=0)
        pieces = _pieces(np.maximum(2 * excess, bends / SHOOTING.bend)).clip(2)
        arcs, previous = arcs.split(pieces), start.objective
    raise SolverError(Ending.SHOOTING_INACCURATE)


def _excess(extremal: Iterate, tolerance: float) -> Array:
    """By how much each segment breaks a path constraint, as a multiple of what is allowed."""
    bolza = extremal.scaling.bolza
    path = evaluate(extremal.kernels.watched, *extremal.arguments(np.linspace(0, 1, 7))).path
    allowed = np.where(bolza.settles_kink, min(tolerance, NLP.between_nodes), NLP.between_nodes)
    return np.nan_to_num(np.where(bolza.equal_paths, np.abs(path), path) / allowed).max(
        axis=(1, 2), initial=0
    )


def _pieces(ratios: Array) -> Array:
    """For each segment, given by what factor an error of second order is too large."""
    return np.ceil(np.sqrt(ratios)).clip(1, SHOOTING.most_pieces).astype(int)


def _check_minimum_principle(extremal: Iterate, tolerance: float) -> None:
    for index, name in enumerate(extremal.scaling.model.symbols.control_names):
        gains, _ = better_values(extremal, index)
        if extremal.integral(gains) > tolerance:
            raise SolverError(Ending.NOT_A_MINIMUM, control=name, time=extremal.times.flat[gains.argmax()])


def _check_agreement(extremal: Iterate, optimum: Iterate, tolerance: float) -> None:
    """An extremal that costs more does not confirm the optimum. Either may profit from what a path constraint
    is allowed between nodes."""
    allowed = 2 * tolerance + NLP.between_nodes * extremal.integral(np.abs(extremal.path_multipliers)).sum()
    if extremal.objective - optimum.objective > allowed * extremal.scaling.objective_size:
        raise SolverError(Ending.OTHER_EXTREMAL, objective=extremal.objective * extremal.scaling.model.sign)


def _loss(answer: Iterate, extremal: Iterate) -> float:
    """What the straight lines add to the objective, which is what they add to the integral of H."""

    def total(iterate: Iterate) -> float:
        unconstrained = replace(iterate, path_multipliers=np.zeros_like(iterate.path_multipliers))
        return float(iterate.integral(unconstrained.conditions.hamiltonian).item())

    return total(answer) - total(extremal)


def _bulges(values: Array) -> Array:
    """[segment, entry]: how far each parabola stands off its chord."""
    return values[:, 1] - (values[:, 0] + values[:, 2]) / 2


def _straightened(extremal: Iterate) -> Iterate:
    """A policy is made of straight lines. These have the parabolas' area: plain chords would bias the course
    of an epidemic."""
    largest = np.abs(_bulges(extremal.controls)).max(axis=1, initial=0)
    pieces = _pieces(largest / SHOOTING.bulge)
    mesh, curved = extremal.mesh.split(pieces), in_pieces(extremal.controls, pieces)
    finer = replace(
        extremal,
        mesh=mesh,
        edges=mesh.edges,
        states=in_pieces(extremal.states, pieces),
        costates=in_pieces(extremal.costates, pieces),
        path_multipliers=in_pieces(extremal.path_multipliers, pieces),
    )
    (first, last), steps = mesh.control_columns, finer.steps[:, None]
    sums, lengths = np.zeros((last[-1] + 1, curved.shape[2])), np.zeros((last[-1] + 1, 1))
    for columns, node in [(first, 0), (last, 2)]:
        np.add.at(sums, columns, steps * (curved[:, node] + 2 / 3 * _bulges(curved)))
        np.add.at(lengths, columns, steps)
    ends = finer.bounds.clip((sums / lengths)[np.column_stack([first, last])])
    return replace(finer, controls=np.stack([ends[:, 0], ends.mean(axis=1), ends[:, 1]], axis=1))
