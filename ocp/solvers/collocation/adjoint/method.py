"""Collocation's loop of refinement, with each program solved by sweeps."""

import logging
from collections.abc import Iterator
from functools import partial

from ocp.model.clock import Clock
from ocp.model.endings import Ending, SolverError
from ocp.model.functions import Array
from ocp.solvers.collocation.adjoint.condensing import batches_of
from ocp.solvers.collocation.adjoint.interior import InteriorPoint
from ocp.solvers.collocation.adjoint.lumped import Blocks, Lumped
from ocp.solvers.collocation.adjoint.riccati import Riccati, riccati_memory
from ocp.solvers.collocation.adjoint.stages import Stages
from ocp.solvers.collocation.adjoint.system import Derivatives, Stepper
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
    states = program.kernels.counts.states
    if not states:  # there is nothing to eliminate
        return program.solve(constants, clock, start, limits, preset, precision)
    derivatives = Derivatives(program.functions, program.initial.size + program.defects.size)
    iteration = InteriorPoint(derivatives, constants, limits, _stepper(program, derivatives))
    try:
        return iteration.solve(start, preset, precision, clock)
    except SolverError as error:
        if (
            clock.expired
            or isinstance(error, IterationLimit)
            or program.kernels.bolza.largest_part > ADJOINT.most_ipopt_states
        ):
            raise
    log.info("IPOPT takes over this program, as it can restore feasibility")
    return program.solve(constants, clock, start, limits, preset, precision)


def _stepper(program: Program, derivatives: Derivatives) -> Stepper:
    bolza, (first, last) = program.kernels.bolza, program.control_columns
    if (
        bolza.largest_part >= ADJOINT.lumped_states
        and bolza.is_sparse
        and (first == last).all()
        and program.controls.size
        and not program.unknowns.size + program.knots.size
        and len(program.controls) + program.height - derivatives.count <= ADJOINT.lumped_directions
    ):
        return partial(Lumped, Blocks(program, derivatives))
    stages = Stages(program, derivatives)
    if riccati_memory(stages) > ADJOINT.most_memory:
        raise SolverError(Ending.TOO_LARGE, states=bolza.states.numel(), intervals=stages.count)
    return partial(Riccati, stages, batches_of(stages, derivatives))
