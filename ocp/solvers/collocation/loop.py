"""Solve, estimate the error, refine: the loop of the direct methods."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ocp.model.clock import Clock, SolverError
from ocp.solvers.collocation.attempts import FAR, Engine, Round, solve_round
from ocp.solvers.collocation.breaks import end_beyond, has_its_breaks, with_breaks, with_early_part_pinned
from ocp.solvers.collocation.estimates import (
    BETWEEN_NODES,
    Errors,
    errors_of,
    margins_of,
    pieces_for_each,
    pieces_for_jumps,
    pieces_for_total,
)
from ocp.solvers.collocation.program import HASTE, Program
from ocp.solvers.collocation.switches import snapped, with_switches
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.mesh import FIRST_INTERVALS, Mesh
from ocp.solvers.stage import Stage

_MOST_ROUNDS = 40
_MOST_INTERVALS = 5000
_CORNER = 2e-3  # of a control's range
_STATE_ERROR = 1e-2  # even where the cost does not care: a constraint that is not yet active might


def collocate(
    stage: Stage, tolerance: float, clock: Clock, engine: Engine = Program.solve
) -> Iterator[Stage]:
    """Yields every solved stage. To ask for more after a settled one is to ask for more accuracy."""
    refinement, set_back = _Refinement(tolerance), False
    for _ in range(_MOST_ROUNDS):
        mesh = _anchored(stage)
        if len(mesh.edges) > _MOST_INTERVALS and not mesh.euler:
            raise SolverError(f"{_MOST_INTERVALS} intervals were not enough")
        clock.report(f"solving on {len(mesh.edges) - 1} intervals")
        try:
            found = solve_round(replace(stage, mesh=mesh), tolerance, refinement.budget, engine, clock)
        except SolverError:
            # A mesh too coarse for the dynamics can have no solution, so one failure earns a finer one.
            if set_back or mesh.euler or mesh.settings or clock.expired:
                raise
            stage, set_back = replace(stage, mesh=stage.mesh.split(2), settled=False), True
            continue
        solved, stage = refinement.judge(stage, found)
        yield solved
        if solved.settled:
            refinement.strictness /= 4
    raise SolverError(f"the objective still moved after {_MOST_ROUNDS} refinements")


def _anchored(stage: Stage) -> Mesh:
    """A free end time first finds its place on a mesh that stretches as a whole."""
    model, mesh = stage.iterate.frame.model, stage.mesh
    if stage.warm:
        return with_early_part_pinned(with_breaks(model, mesh))
    return mesh if mesh.moving[-1] else with_breaks(model, mesh)


@dataclass
class _Refinement:
    tolerance: float
    strictness: float = 1.0
    before_refining: float = np.inf  # the objective on the last mesh, if this one was made to improve it
    ends: list[float] = field(default_factory=list)  # where a free end time has met a break

    @property
    def budget(self) -> float:
        return self.tolerance * self.strictness

    def judge(self, start: Stage, found: Round) -> tuple[Stage, Stage]:
        """What was found as a stage, and the stage to solve next."""
        iterate, mesh, frame = found.iterate, found.mesh, found.iterate.frame
        end, in_place = self._placement(found)
        sharpening = 1.0
        if found.blur > self.budget / 4:
            sharpening = float(np.clip(np.sqrt(self.budget / 8 / found.blur), 0.15, 0.5))
        finer, error, fine_enough, following = mesh, 0.0, True, iterate
        if not mesh.euler:
            errors = errors_of(iterate, margins_of(frame, self.tolerance), bool(mesh.hold))
            finer, error, fine_enough = self._refined(iterate, mesh, errors, sharpening)
            refilled = np.diff(iterate.states, axis=1).max(axis=1) > 1
            if (rough := ((errors.states > _STATE_ERROR) & refilled).any(axis=0)).any():
                following = iterate.floored(rough)
        settled = fine_enough and in_place and sharpening == 1 and found.precise
        error = error + found.blur if end is None else np.inf
        solved = Stage(snapped(iterate) if settled else iterate, mesh, True, settled, error)
        if not start.warm and FAR < error < np.inf and len(mesh.edges) < 4 * FIRST_INTERVALS:
            # The solver has exploited a mesh that misses the dynamics; the guess is the better start.
            return solved, replace(start, mesh=start.mesh.split(3))
        following = replace(following, frame=replace(following.frame, smoothing=frame.smoothing * sharpening))
        return solved, Stage(following, finer if end is None else finer.until(end), warm=True, error=error)

    def _placement(self, found: Round) -> tuple[float | None, bool]:
        """Where a free end time should go next, if anywhere; and whether every anchor is in its place."""
        mesh, model = found.mesh, found.iterate.frame.model
        pressed = list(np.abs(found.pulls) * np.diff(found.windows, axis=0)[0] > self.budget / 10)
        end = None
        if mesh.moving[-1]:
            # With no breaks in its way, it hastens towards the earliest of equally good times.
            hastens = mesh.pinned.sum() <= 2 and found.pulls[-1] * mesh.end < -HASTE / 10
            if pressed.pop() or hastens:
                end = end_beyond(model, mesh, found.windows[:, -1], self.ends)
        return end, end is None and not any(pressed) and has_its_breaks(model, mesh)

    def _refined(
        self, iterate: Iterate, mesh: Mesh, errors: Errors, sharpening: float
    ) -> tuple[Mesh, float, bool]:
        """A finer mesh, this one's estimated error, and whether it will do."""
        # The estimate of the controls' gain is a cautious one; an objective that stood still overrules it.
        moved = abs(iterate.objective - self.before_refining) / iterate.frame.row_sizes[0] > self.budget / 8
        total, allowed = errors.dynamics + errors.controls * moved, BETWEEN_NODES * self.strictness
        needs = [
            pieces_for_each(errors.violations / allowed, 3),
            pieces_for_each(errors.states / (_STATE_ERROR * self.strictness**2), 5),
            pieces_for_jumps(iterate, sharpening),
        ]
        accurate = total.sum() <= self.budget / 2
        fine_enough = accurate and np.max(needs) == 1
        if not fine_enough:
            # Where a constraint is entered or left, the next solution would find a gap between nodes.
            needs += [
                pieces_for_total(total, self.budget / 4),
                pieces_for_each(errors.bulges / allowed, 2, 8),
            ]
            # The cost hardly feels a control's corners, but a reader of its peak does.
            felt = errors.controls[:, None] > self.budget / 10
            needs.append(pieces_for_each(felt * errors.corners / _CORNER, 2, 8))
        finer = with_switches(mesh.split(np.max(needs, axis=0)), mesh, iterate)
        new_switch = len(finer.anchors) > len(mesh.anchors) and moved
        self.before_refining = iterate.objective if new_switch or not accurate or not moved else np.inf
        return finer, float(total.sum()), bool(fine_enough and not new_switch)
