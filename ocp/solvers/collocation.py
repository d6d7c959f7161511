"""Solve, estimate the error, refine: the loop of the direct methods."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ocp.model.functions import Array
from ocp.solvers.accuracy import Errors, errors_of, pieces_for_each, pieces_for_jumps, pieces_for_total
from ocp.solvers.breaks import end_beyond, has_its_breaks, windows, with_breaks, with_early_part_pinned
from ocp.solvers.frame import Frame
from ocp.solvers.ipopt import NEAR, Clock, Limits, Point, Result, SolverError
from ocp.solvers.iterate import Iterate
from ocp.solvers.mesh import FIRST_INTERVALS, Mesh
from ocp.solvers.program import HASTE, WEIGHT, Program, program_of
from ocp.solvers.stage import Stage
from ocp.solvers.switches import snapped, with_switches

Engine = Callable[[Program, Point, Limits, Array, str, float, Clock], Result]

ALLOWED = 5e-5  # how far a solver lets a path constraint be broken between nodes, as a share of its size
_MOST_ROUNDS = 40
_MOST_INTERVALS = 5000
_FAR = 0.3  # beyond this relative error a stage's multipliers are no help
_STATE_ERROR = 1e-2  # even where the cost does not care: a constraint that is not yet active might
_ROUGH = 1e-2
_EASING = 2.0


def margins_of(frame: Frame, tolerance: float) -> Array:
    """Beyond a limit that settles a kink the true model differs from the solver's, so stay just short."""
    return frame.bolza.pinning * tolerance / 2


def collocate(
    stage: Stage, tolerance: float, clock: Clock, engine: Engine = Program.solve
) -> Iterator[Stage]:
    """Yields every solved stage. To ask for more after a settled one is to ask for more accuracy."""
    refinement = _Refinement(tolerance, clock, engine)
    set_back = False
    for _ in range(_MOST_ROUNDS):
        try:
            solved, stage = refinement.round(stage)
        except SolverError:
            # A mesh too coarse for the dynamics can have no solution; so can levels that were set.
            if set_back or stage.mesh.euler or stage.mesh.settings or clock.expired:
                raise
            set_back = True
            stage = replace(stage, mesh=stage.mesh.split(np.full(len(stage.mesh.edges) - 1, 2)))
            continue
        yield solved
        if solved.settled:
            refinement.strictness /= 4
    raise SolverError(f"the objective still moved after {_MOST_ROUNDS} refinements")


def _manners(start: Stage, infeasibility: float) -> list[str]:
    """The settings of IPOPT to try, in turn."""
    if not start.warm:
        return ["cold"]
    warm = "near" if infeasibility < NEAR / 2 else "warm"
    if start.mesh.settings:
        return [warm]
    if start.settled:  # a solution for other numbers, on its own mesh
        return ["again", warm, "cold"]
    if start.error > _FAR:
        return ["cold", warm]
    return [warm, "cautious", "cold"] if start.iterate.frame.bolza.has_kinks else [warm, "cold"]


@dataclass
class _Refinement:
    tolerance: float
    clock: Clock
    engine: Engine
    strictness: float = 1.0
    before_refining: float = np.inf  # the objective on the last mesh, if this one was made to improve it
    ends: list[float] = field(default_factory=list)

    @property
    def budget(self) -> float:
        return self.tolerance * self.strictness

    def round(self, start: Stage) -> tuple[Stage, Stage]:
        """The solution on this stage's mesh, and the stage to solve next."""
        frame, mesh, model = start.iterate.frame, start.mesh, start.iterate.frame.model
        # A free end time first finds its place on a mesh that stretches as a whole.
        if start.warm or not mesh.moving[-1]:
            mesh = with_breaks(model, mesh)
        if start.warm:
            mesh = with_early_part_pinned(mesh)
        if len(mesh.edges) > _MOST_INTERVALS and not mesh.euler:
            raise SolverError(f"{_MOST_INTERVALS} intervals were not enough")
        self.clock.report(f"solving on {len(mesh.edges) - 1} intervals")
        program, room = program_of(frame, mesh), windows(model, mesh)
        constants = program.constants(frame, mesh)
        limits = program.limits(frame, mesh, room, margins_of(frame, self.tolerance) * (not mesh.euler))
        guess = program.pack(start.iterate, mesh)
        manners = _manners(start, program.infeasibility(guess, limits, constants).sum())
        if not start.warm and (eased := self._eased_in(program, guess, limits, constants)) is not guess:
            guess, manners = eased, ["gentle", *manners]
        # A switch or a free end time is set by slopes that the barrier would swamp at the usual precision.
        delicate = mesh.moving.any() or program.kernels.linear_controls.any()
        precision = max(min(self.budget / 10, 1e-8 if delicate else 1e-6), 1e-10)
        precision = precision if start.warm or delicate else 100 * precision  # it only shows where to refine
        for manner in manners:
            point, objective, failure = self.engine(
                program, guess, limits, constants, manner, precision, self.clock
            )
            if not failure:
                break
        else:
            raise SolverError(str(failure))
        blur = 0.0
        if frame.bolza.has_kinks:
            sharper = program.constants(replace(frame, smoothing=frame.smoothing / 2), mesh)
            blur = 2 * abs(program.lagrangian(point, sharper) - program.lagrangian(point, constants))
        iterate, mesh = program.unpack(point, objective, frame, mesh)
        iterate = iterate.refitted()

        # Errors count against the objective just found, which may be far below the guess's.
        growth = float(frame.row_sizes[0] / iterate.frame.row_sizes[0])
        pulls = (
            np.abs(point.bound_multipliers[program.knots]) / WEIGHT * (room[1] - room[0]) / frame.time_unit
        )
        pressed = list(growth * pulls > self.budget / 10)
        if mesh.moving[-1] and not mesh.pinned[1:].sum() > 1:  # with no breaks in the way, always hasten
            pressed[-1] |= point.bound_multipliers[program.knots[-1]] < -WEIGHT * HASTE / 2
        end = end_beyond(model, mesh, room[:, -1], self.ends) if mesh.moving[-1] and pressed.pop() else None
        sharpening = 1.0
        if growth * blur > self.budget / 4:
            sharpening = float(np.clip(np.sqrt(self.budget / 8 / (growth * blur)), 0.15, 0.5))
        finer, error, fine_enough, rough = mesh, 0.0, True, np.zeros(0)
        if not mesh.euler:
            errors = errors_of(iterate, margins_of(frame, self.tolerance), bool(mesh.hold))
            finer, error, fine_enough = self._refined(iterate, mesh, errors, sharpening)
            rough = ((errors.states > _STATE_ERROR) & (np.diff(iterate.states, axis=1).max(axis=1) > 1)).any(
                axis=0
            )
        in_place = end is None and not any(pressed) and has_its_breaks(model, mesh)
        settled = bool(
            fine_enough and sharpening == 1 and in_place and growth < 30 and (start.warm or delicate)
        )
        error = error + growth * blur if end is None else np.inf
        solved = Stage(snapped(iterate) if settled else iterate, mesh, True, settled, error)
        if rough.any():
            iterate = iterate.floored(rough)
        iterate = replace(iterate, frame=replace(iterate.frame, smoothing=frame.smoothing * sharpening))
        if not start.warm and end is None and error > _FAR and len(mesh.edges) < 4 * FIRST_INTERVALS:
            # The solver has exploited a mesh that misses the dynamics; the guess is the better start.
            return solved, replace(start, mesh=start.mesh.split(np.full(len(start.mesh.edges) - 1, 3)))
        return solved, Stage(iterate, finer if end is None else finer.until(end), warm=True, error=error)

    def _eased_in(self, program: Program, guess: Point, limits: Limits, constants: Array) -> Point:
        """Tighten in steps the path constraints that a guess breaks badly. In one step, the search for any
        feasible policy would forget the guess, and with it the optimum that lies near it."""
        # A guess comes from the true model, where a kink at the limit may hide how far beyond it the solver's is.
        bolza, which = program.kernels.bolza, np.nonzero(program.enforced)[2]
        loose = program.paths[which < len(bolza.equations.path_names)]
        beyond = program.infeasibility(guess, limits, constants)[program.paths]
        slack = max(beyond.max(initial=0), 100 * (beyond[bolza.pinning[which]] > 0.01).any())
        while 0.5 < slack < 1e6:
            upper = limits.row_upper.copy()
            upper[loose] += slack
            point, _, failure = self.engine(
                program, guess, replace(limits, row_upper=upper), constants, "gentle", _ROUGH, self.clock
            )
            if failure:
                break
            guess, slack = (
                point,
                (1 + program.infeasibility(point, limits, constants)[loose].max(initial=0)) / _EASING - 1,
            )
        return guess

    def _refined(
        self, iterate: Iterate, mesh: Mesh, errors: Errors, sharpening: float
    ) -> tuple[Mesh, float, bool]:
        """A finer mesh, this one's estimated error, and whether it will do."""
        frame = iterate.frame
        # The estimate of the controls' gain is a cautious one; an objective that stood still overrules it.
        moved = abs(iterate.objective - self.before_refining) / frame.row_sizes[0] > self.budget / 8
        total = errors.dynamics + errors.controls * moved
        allowed = ALLOWED * self.strictness
        pieces = np.maximum(
            pieces_for_each((errors.violations / allowed).max(axis=1, initial=0), 3),
            pieces_for_each(errors.states.max(axis=1, initial=0) / (_STATE_ERROR * self.strictness**2), 5),
        )
        self.clock.report(
            f"   J={iterate.objective:.8g} T={mesh.end:.6g} dyn={errors.dynamics.sum():.1e} ctl={errors.controls.sum():.1e} st={errors.states.max(initial=0):.1e} viol={errors.violations.max(initial=0):.1e} sm={frame.smoothing:.1e} knots={mesh.edges[mesh.moving]}"
        )
        pieces = np.maximum(pieces, pieces_for_jumps(iterate, sharpening))
        accurate = total.sum() <= self.budget / 2
        fine_enough = accurate and (pieces == 1).all()
        if not fine_enough:
            pieces = np.maximum(pieces, pieces_for_total(total, self.budget / 4))
            # Where a constraint is entered or left, the next solution would find a gap between nodes.
            pieces = np.maximum(pieces, pieces_for_each(errors.bulges.max(axis=1, initial=0) / allowed, 2, 8))
        finer = with_switches(mesh.split(pieces), mesh, iterate)
        new_switch = len(finer.anchors) > len(mesh.anchors) and moved
        self.before_refining = iterate.objective if new_switch or not accurate or not moved else np.inf
        return finer, float(total.sum()), bool(fine_enough and not new_switch)
