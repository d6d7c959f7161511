"""Collocation's loop of refinement, with each program solved by sweeps."""

import logging
from collections.abc import Iterator
from functools import partial

from ocp.model.clock import Clock
from ocp.model.endings import Ending, SolverError
from ocp.model.functions import Array
from ocp.solvers.collocation.adjoint.interior import InteriorPoint, Stepper
from ocp.solvers.collocation.adjoint.lumped import lumped_step
from ocp.solvers.collocation.adjoint.riccati import riccati_memory, riccati_step
from ocp.solvers.collocation.adjoint.stages import Stages
from ocp.solvers.collocation.adjoint.tuning import ADJOINT
from ocp.solvers.collocation.loop import collocate
from ocp.solvers.collocation.program import Program
from ocp.solvers.nlp.ipopt import IterationLimit, Limits, Point, Preset
from ocp.solvers.nlp.iterate import Iterate

log = logging.getLogger(__name__)


def descend(start: Iterate, tolerance: float, clock: Clock) -> Iterator[Iterate]:
    return collocate(start, tolerance, clock, _solve)


def _solve(
    program: Program,
    constants: Array,
    clock: Clock,
    start: Point,
    limits: Limits,
    preset: Preset,
    precision: float,
) -> Point:
    stages = Stages(program)
    if not stages.states:  # there is nothing to eliminate
        return program.solve(constants, clock, start, limits, preset, precision)
    iteration = InteriorPoint(
        program.functions, constants, limits, stages.dynamics, _stepper(program, stages)
    )
    try:
        warm = program.with_bound_multipliers(start, constants) if preset.uses_multipliers else start
        return iteration.solve(warm, preset, precision, clock)
    except SolverError as error:
        if clock.expired or isinstance(error, IterationLimit) or stages.states > ADJOINT.most_ipopt_states:
            raise
    log.info("IPOPT takes over this program, as it can restore feasibility")
    return program.solve(constants, clock, start, limits, preset, precision)


def _stepper(program: Program, stages: Stages) -> Stepper:
    directions = len(program.controls) + program.height - stages.dynamics
    sparse_groups = stages.states >= ADJOINT.lumped_states and program.kernels.bolza.is_sparse
    if (
        sparse_groups
        and stages.held
        and stages.controls
        and not len(stages.globals)
        and directions <= ADJOINT.lumped_directions
    ):
        return partial(lumped_step, stages)
    if riccati_memory(stages) > ADJOINT.most_memory:
        raise SolverError(Ending.TOO_LARGE, states=stages.states, intervals=stages.count)
    return partial(riccati_step, stages)
