"""Collocation's loop of refinement, with each program solved by sweeps."""

import logging
from collections.abc import Iterator
from functools import cache, partial
from itertools import count

from ocp.model.symbolic.functions import Array
from ocp.runtime.clock import Clock
from ocp.runtime.endings import Ending, SolverError
from ocp.solvers.collocation.adjoint.condensing import batches_of
from ocp.solvers.collocation.adjoint.interior import InteriorPoint, IterationLimit
from ocp.solvers.collocation.adjoint.lumped import Blocks, Lumped
from ocp.solvers.collocation.adjoint.riccati import Riccati, riccati_memory
from ocp.solvers.collocation.adjoint.stages import Stages
from ocp.solvers.collocation.adjoint.system import Derivatives, Factorisation, KktSystem, Stepper
from ocp.solvers.collocation.adjoint.tuning import ADJOINT
from ocp.solvers.collocation.loop import collocate
from ocp.solvers.collocation.program import Program
from ocp.solvers.nlp.ipopt import Limits, Point, Preset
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
        wide = program.kernels.bolza.largest_part > ADJOINT.most_ipopt_states
        if clock.expired or isinstance(error, IterationLimit) or wide:
            raise
    log.info("IPOPT takes over this program, as it can restore feasibility")
    return program.solve(constants, clock, start, limits, preset, precision)


def _stepper(program: Program, derivatives: Derivatives) -> Stepper:
    """The lumped step if it suits, for as long as it makes headway. Where groups compete, its Hessian can
    curve the wrong way though the true one does not, and then only the exact step converges."""
    stages = Stages(program, derivatives)
    batches = cache(partial(batches_of, stages, derivatives))
    fits = riccati_memory(stages) <= ADJOINT.most_memory
    blocks = Blocks(program, derivatives) if _suits_lumps(program, derivatives) else None
    if not (fits or blocks):
        raise SolverError(Ending.TOO_LARGE, states=program.kernels.counts.states, intervals=stages.count)
    steps = count()

    def factorisation(system: KktSystem, clock: Clock) -> Factorisation:
        if blocks and (next(steps) < ADJOINT.lumped_steps or not fits):
            return Lumped(blocks, system, clock)
        return Riccati(stages, batches(), system, clock)

    return factorisation


def _suits_lumps(program: Program, derivatives: Derivatives) -> bool:
    bolza, (first, last) = program.kernels.bolza, program.control_columns
    return bool(
        bolza.largest_part >= ADJOINT.lumped_states
        and bolza.is_sparse
        and (first == last).all()
        and program.controls.size
        and not program.unknowns.size + program.knots.size
        and len(program.controls) + program.height - derivatives.count <= ADJOINT.lumped_directions
    )
