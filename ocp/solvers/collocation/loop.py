"""Solve, estimate the error, refine: the loop of the direct methods."""

import logging
from collections.abc import Iterator
from dataclasses import replace

from ocp.runtime.clock import Clock
from ocp.runtime.endings import Ending, SolverError
from ocp.solvers.collocation.breaks import with_breaks, with_early_part_pinned
from ocp.solvers.collocation.events import with_events
from ocp.solvers.collocation.fronts import with_fronts
from ocp.solvers.collocation.program import Program
from ocp.solvers.collocation.refinement import Refinement, retried
from ocp.solvers.collocation.single import Optimiser, solve_on_mesh
from ocp.solvers.collocation.tuning import COLLOCATION
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.mesh import NONE, Mesh

log = logging.getLogger(__name__)


def collocate(
    start: Iterate, tolerance: float, clock: Clock, optimiser: Optimiser = Program.solve
) -> Iterator[Iterate]:
    """Yields the solution on each mesh. To ask for more after a converged one is to ask for more accuracy."""
    refinement, first_failure = Refinement(tolerance), None
    for _ in range(COLLOCATION.most_refinements):
        mesh = _anchored(start, tracks_fronts=optimiser is Program.solve)
        if mesh.intervals > COLLOCATION.most_intervals and not mesh.euler:
            raise SolverError(Ending.TOO_MANY_INTERVALS, count=COLLOCATION.most_intervals)
        clock.report(f"solving on {mesh.intervals} intervals")
        log.info("Mesh of %d intervals, with %d moving edges", mesh.intervals, mesh.moving.sum())
        try:
            found = solve_on_mesh(replace(start, mesh=mesh), tolerance, refinement.target, optimiser, clock)
        except SolverError as error:
            if first_failure and first_failure.ending is Ending.UNBOUNDED and not clock.expired:
                raise first_failure from None  # it says more than that the retry failed too
            if first_failure or mesh.euler or mesh.set_values or clock.expired:
                raise
            log.info("Retrying on a mesh twice as fine: %s", error)
            # Periods and breaks may be most of its edges, and would swallow those added to the start's.
            start, first_failure = retried(replace(start, mesh=mesh) if mesh.hold else start), error
            continue
        solved, following = refinement.decide(start, found)
        yield replace(solved, following=None if solved.converged else following)
        # Rejected: tighten the target until this solution no longer meets it, so that the next mesh differs.
        for _ in range(COLLOCATION.most_tightenings):
            if solved.converged:
                refinement.tighten()
                solved, following = refinement.decide(start, found)
        start = following
    raise SolverError(Ending.TOO_MANY_REFINEMENTS, count=COLLOCATION.most_refinements)


def _anchored(start: Iterate, tracks_fronts: bool) -> Mesh:
    """The start's mesh with edges at breaks, events and fronts. A cold start with a free end gets no breaks
    yet, so that the whole mesh can stretch."""
    model, mesh = start.scaling.model, start.mesh
    if start.warm:
        mesh = with_early_part_pinned(with_breaks(model, mesh))
    elif not mesh.free_end:
        mesh = with_breaks(model, mesh)
    mesh = with_events(mesh, start.event_times)
    return with_fronts(mesh, start) if tracks_fronts else mesh.freed(mesh.fronts != NONE)
