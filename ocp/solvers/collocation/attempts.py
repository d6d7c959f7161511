"""One solve on one mesh, with IPOPT's settings chosen for the kind of start."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ocp.model.clock import Clock, SolverError
from ocp.model.functions import Array
from ocp.solvers.collocation.breaks import windows
from ocp.solvers.collocation.estimates import margins_of
from ocp.solvers.collocation.program import WEIGHT, Program, program_of
from ocp.solvers.nlp.ipopt import NEAR, Limits, Point, Result
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.mesh import Mesh
from ocp.solvers.stage import Stage

# (program, start, limits, constants, manner, precision, clock)
Engine = Callable[[Program, Point, Limits, Array, str, float, Clock], Result]

FAR = 0.3  # beyond this relative error a stage's multipliers are no help
_EASING = 2.0
_ROUGH = 1e-2


@dataclass(frozen=True)
class Round:
    """Errors and pulls are shares of the objective just found."""

    iterate: Iterate
    mesh: Mesh
    blur: float  # the error from rounding off the kinks
    windows: Array  # [lower or upper, moving anchor]
    pulls: (
        Array  # what each moving anchor would gain for each unit of time beyond its window; < 0 for earlier
    )
    precise: bool  # IPOPT's own tolerance was tight enough for a final answer


def solve_round(start: Stage, tolerance: float, budget: float, engine: Engine, clock: Clock) -> Round:
    frame, mesh = start.iterate.frame, start.mesh
    program, room = program_of(frame, mesh), windows(frame.model, mesh)
    constants = program.constants(frame, mesh)
    limits = program.limits(frame, mesh, room, margins_of(frame, tolerance) * (not mesh.euler))

    def solve(guess: Point, limits: Limits, manner: str, precision: float) -> Result:
        return engine(program, guess, limits, constants, manner, precision, clock)

    guess = program.pack(start.iterate, mesh)
    manners = _manners(start, program.infeasibility(guess, limits, constants).sum())
    if not start.warm and (eased := _eased_in(program, guess, limits, constants, solve)) is not guess:
        guess, manners = eased, ["gentle", "cold"]
    # A switch or a free end time is set by slopes that the barrier would swamp at the usual precision.
    delicate = bool(mesh.moving.any() or program.kernels.linear_controls.any())
    precise = start.warm or delicate  # else this solve only shows where to refine
    precision = max(min(budget / 10, 1e-8 if delicate else 1e-6), 1e-10) * (1 if precise else 100)
    for manner in manners:
        point, objective, failure = solve(guess, limits, manner, precision)
        if not failure:
            break
    else:
        raise SolverError(str(failure))

    blur = 0.0
    if frame.bolza.has_kinks:
        # The slight change sees a trajectory that is held back by the very edge of a rounded jump.
        for share in (0.5, 0.01):
            sharper = program.constants(replace(frame, smoothing=frame.smoothing * (1 - share)), mesh)
            change = program.lagrangian(point, sharper) - program.lagrangian(point, constants)
            blur = max(blur, abs(change) / share)
    iterate, mesh = program.unpack(point, objective, frame, mesh)
    iterate = iterate.refitted()
    # The objective may be far below the guess's, against which IPOPT measured it.
    growth = float(frame.row_sizes[0] / iterate.frame.row_sizes[0])
    pulls = growth * point.bound_multipliers[program.knots] / WEIGHT / frame.time_unit
    return Round(iterate, mesh, growth * blur, room, pulls, precise and growth < 30)


def _manners(start: Stage, infeasibility: float) -> list[str]:
    """The settings of IPOPT to try, in turn."""
    if not start.warm:
        return ["cold"] if start.error > FAR else ["gentle", "cold"]
    warm = "near" if infeasibility < NEAR / 2 else "warm"
    if start.mesh.settings:  # levels that were set often leave no solution
        return [warm]
    if start.settled:  # a solution for other numbers, on its own mesh
        return ["again", warm, "cold"]
    if start.error > FAR:
        return ["cold", warm]
    return [warm, "cautious", "cold"] if start.iterate.frame.bolza.has_kinks else [warm, "cold"]


def _eased_in(
    program: Program,
    guess: Point,
    limits: Limits,
    constants: Array,
    solve: Callable[[Point, Limits, str, float], Result],
) -> Point:
    """Tighten in steps the path constraints that a guess breaks badly. In one step, the search for any
    feasible policy would forget the guess, and with it the optimum that lies near it."""
    bolza, which = program.kernels.bolza, np.nonzero(program.enforced)[2]
    loose = program.paths[which < len(bolza.equations.path_names)]
    beyond = program.infeasibility(guess, limits, constants)[program.paths]
    # A guess comes from the true model, where a kink at the limit may hide how far beyond it the solver's is.
    slack = max(beyond.max(initial=0), 100 * (beyond[bolza.pinning[which]] > 0.01).any())
    while 0.5 < slack < 1e6:
        upper = limits.row_upper.copy()
        upper[loose] += slack
        point, _, failure = solve(guess, replace(limits, row_upper=upper), "gentle", _ROUGH)
        if failure:
            break
        reached = program.infeasibility(point, limits, constants)[loose].max(initial=0)
        guess, slack = point, (1 + min(reached, slack)) / _EASING - 1
    return guess
