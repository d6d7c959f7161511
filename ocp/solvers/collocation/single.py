"""One solve on one mesh."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ocp.model.ranges.bounds import Box
from ocp.model.symbolic.functions import Array
from ocp.runtime.clock import Clock
from ocp.runtime.endings import Ending, SolverError
from ocp.solvers.collocation.breaks import windows_of
from ocp.solvers.collocation.program import Program, program_of
from ocp.solvers.collocation.retries import Start, presets_for
from ocp.solvers.collocation.switches import seeks_switches
from ocp.solvers.collocation.tuning import COLLOCATION
from ocp.solvers.nlp.ipopt import Limits, Point, Preset
from ocp.solvers.nlp.iterate import Iterate

log = logging.getLogger(__name__)

# How a program is solved: (program, constants, clock, start, limits, preset, precision) -> solution.
Optimiser = Callable[[Program, Array, Clock, Point, Limits, Preset, float], Point]
_Solve = Callable[[Point, Limits, Preset, float], Point]


@dataclass(frozen=True)
class MeshSolution:
    """An iterate, with what only the program can tell about it. Errors are relative to its objective."""

    iterate: Iterate
    smoothing_error: float  # from rounding off the kinks
    windows: Box  # the times between which each moving edge had to stay
    window_multipliers: Array  # the gain for each unit of time beyond a window; negative for earlier
    squeezed: float  # the gain if moving edges could come nearer still to their neighbours
    precise: bool  # IPOPT's own tolerance was tight enough for a final answer


def solve_on_mesh(
    start: Iterate, tolerance: float, target: float, optimiser: Optimiser, clock: Clock
) -> MeshSolution:
    """`target` is the present aim for the objective's error, which is at most the user's `tolerance`."""
    scaling, mesh = start.scaling, start.mesh
    program, windows = program_of(start.kernels, mesh), windows_of(scaling.model, mesh)
    constants = program.constants(scaling, mesh)
    limits = program.limits(start, windows, scaling.margins(0.0 if mesh.euler else tolerance))
    solve = partial(optimiser, program, constants, clock)

    packed = program.pack(start)
    guess = packed if start.warm else _by_homotopy(program, packed, limits, constants, solve)
    if start.converged:  # on this very mesh, for other numbers
        guess = replace(guess, barrier=program.barrier_after_move(guess, limits, constants))
    # Switches are found from controls that lie cleanly on their bounds.
    precise = start.warm or (
        program.is_sharp and (seeks_switches(start) or mesh.free_end) and not start.screening
    )
    precision = float(np.clip(target * COLLOCATION.precision_share, *COLLOCATION.precision_range))
    if not precise:
        precision = COLLOCATION.screening_precision if start.screening else COLLOCATION.first_precision

    presets = presets_for(Start.of(start, eased=guess is not packed))
    point = _first_success(presets, lambda preset: solve(guess, limits, preset, precision), clock)

    iterate = program.unpack(point, scaling, mesh).refitted()
    # The objective may be far below the start's, against which IPOPT measured it.
    rescaling = scaling.objective_size / iterate.scaling.objective_size
    multipliers = point.bound_multipliers[program.knots] / COLLOCATION.objective_weight / scaling.time_unit
    squeezed = np.abs(point.multipliers[program.order]) @ limits.row_lower[program.order]
    return MeshSolution(
        iterate,
        rescaling * _smoothing_error(program, point, start),
        windows,
        rescaling * multipliers,
        rescaling * float(squeezed) / COLLOCATION.objective_weight,
        precise and point.precise and rescaling < COLLOCATION.rescaled_objective,
    )


def _first_success(presets: list[Preset], solve: Callable[[Preset], Point], clock: Clock) -> Point:
    failure: SolverError | None = None
    for preset in presets:
        if failure is not None:
            log.info("Retrying with the preset %s: %s", preset.name.lower(), failure)
        try:
            return solve(preset)
        except SolverError as error:
            if clock.expired or error.ending.unsuitable:
                raise
            failure = error
    raise failure or SolverError(Ending.NOT_CONVERGED)


def _smoothing_error(program: Program, point: Point, start: Iterate) -> float:
    """The change of the Lagrangian if the smoothing's width went to zero, from finite differences in it.

    The long step measures a rounded kink. The short one measures a trajectory that leans on the outer edge
    of a rounded jump, which the long step would move out of its reach.
    """
    scaling = start.scaling
    if not scaling.bolza.has_kinks:
        return 0.0

    def lagrangian(step: float) -> float:
        sharper = replace(scaling, smoothing=scaling.smoothing * (1 - step))
        return program.lagrangian(point, program.constants(sharper, start.mesh))

    return max(abs(lagrangian(step) - lagrangian(0)) / step for step in (0.5, 0.01))


def _by_homotopy(program: Program, guess: Point, limits: Limits, constants: Array, solve: _Solve) -> Point:
    """Tighten in steps the path constraints that a guess breaks badly. In one step, IPOPT's search for any
    feasible policy would forget the guess, and with it the optimum that lies near it."""
    bolza, constraint = program.kernels.bolza, program.path_constraint
    # A constraint on the controls is mended on the spot, so it needs none of this.
    gradual = (constraint < len(bolza.equations.path_names)) & ~bolza.on_controls[constraint]
    loose = program.paths[gradual]
    beyond = program.infeasibility(guess, limits, constants)[program.paths] * gradual
    slack = beyond.max(initial=0)
    # The guess was simulated with the exact kink at the limit. Without it, the violation may be far larger.
    if (beyond[bolza.settles_kink[constraint]] > COLLOCATION.homotopy_hidden_violation).any():
        slack = max(slack, COLLOCATION.homotopy_hidden_slack)
    least, most = COLLOCATION.homotopy_range
    while least < slack < most:
        log.info("Homotopy: the path constraints are loosened by %.3g of their size", slack)
        upper = limits.row_upper.copy()
        upper[loose] += slack
        try:
            guess = solve(
                guess, replace(limits, row_upper=upper), Preset.LOW_BARRIER, COLLOCATION.screening_precision
            )
        except SolverError:
            break
        reached = program.infeasibility(guess, limits, constants)[loose].max(initial=0)
        slack = (1 + min(reached, slack)) / COLLOCATION.homotopy_factor - 1
    return guess
