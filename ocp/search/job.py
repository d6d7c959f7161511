"""What is to be solved, and by which method."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from ocp.errors import InputError
from ocp.model.bolza import bolza_of
from ocp.model.guards import floored, guarded, refuse_ill_posed
from ocp.model.hinges import with_hinges
from ocp.model.model import Model
from ocp.model.symbolic.functions import Array
from ocp.problem.definition import Definition
from ocp.runtime.clock import Clock
from ocp.runtime.endings import SolverError
from ocp.search.candidate import Candidate
from ocp.search.tuning import SEARCH
from ocp.simulation.cvodes import SimulationError, simulate
from ocp.simulation.policy import Policy
from ocp.solvers.collocation.loop import collocate
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.mesh import NONE
from ocp.solvers.nlp.starts import start_from_run, start_from_solution


class Method(StrEnum):
    COLLOCATION = "collocation"
    SHOOTING = "shooting"
    ADJOINT = "adjoint"


@dataclass(frozen=True)
class Job:
    """What all attempts at one problem share."""

    definition: Definition  # as the user wrote it; the model may have further constraints
    model: Model
    method: Method
    tolerance: float
    clock: Clock
    hold: float | None = None  # the length of the periods over which the controls are constant
    levels: dict[str, Array] = field(default_factory=dict)  # which the held optimum is then rounded to
    refusals: list[SolverError] = field(default_factory=list)  # why the method does not suit the problem

    @staticmethod
    def of(definition: Definition, method: Method | None, tolerance: float, clock: Clock) -> "Job":
        model = guarded(definition)
        refuse_ill_posed(model)
        method = method or _default_method(model)
        # The adjoint method takes no slack variables for hinges. It rounds those kinks like any other.
        return Job(
            definition,
            model if method is Method.ADJOINT else with_hinges(model),
            method,
            tolerance,
            clock,
        )

    @property
    def over(self) -> bool:
        return bool(self.refusals) or self.clock.expired

    @property
    def is_large(self) -> bool:
        return bool(bolza_of(self.model.equations).states.numel() >= SEARCH.large_model)

    @property
    def has_open_choices(self) -> bool:
        """Whether a parameter or the end time is optimised."""
        return len(self.model.typical_chosen) > 0 or self.model.earliest_end < self.model.latest_end

    @property
    def direct(self) -> "Job":
        """The job that searches: shooting only starts from what collocation has found."""
        return replace(self, method=Method.COLLOCATION) if self.method is Method.SHOOTING else self

    def with_floors(self, compartments: list[str]) -> "Job | None":
        """With a constraint that keeps each from going below zero; None if they all have one already."""
        model = floored(self.model, compartments)
        return None if model is self.model else replace(self, model=model)

    def iterates(self, start: Iterate) -> Iterator[Iterate]:
        """The method's ever more accurate answers."""
        if self.hold and not start.mesh.hold:
            if not (start.warm or self.holds_at_once(start.end)):
                for start in self._solver(start):  # noqa: B020
                    if start.error < SEARCH.error_before_holding:
                        break
                    yield replace(start, converged=False)
            refuse_too_many("hold", self.hold, start.end)
            mesh = replace(start.mesh.freed(start.mesh.switches), hold=self.hold)
            start = replace(start, mesh=mesh, converged=False)
        yield from self._solver(start)

    def holds_at_once(self, end: float) -> bool:
        """Many periods make a first mesh dear, and with a free end their number is not known yet."""
        fixed_end = self.model.earliest_end == self.model.latest_end
        return self.hold is not None and fixed_end and end / self.hold <= SEARCH.most_first_periods

    def is_held(self, iterate: Iterate) -> bool:
        """Whether its controls are held, if that is asked for."""
        return not self.hold or bool(iterate.mesh.hold)

    def _solver(self, start: Iterate) -> Iterator[Iterate]:
        if self.method is Method.COLLOCATION:
            return collocate(start, self.tolerance, self.clock)
        # These two need SciPy, whose import takes longer than a small solve.
        from ocp.solvers.collocation.adjoint.method import descend
        from ocp.solvers.pontryagin.shooting import shoot

        if self.method is Method.ADJOINT:
            return descend(start, self.tolerance, self.clock)
        return shoot(start, self.tolerance, self.clock)

    def resumed(self, earlier: Candidate) -> Iterate | None:
        """A start from an earlier solution, of this problem or of one with the same controls."""
        iterate = earlier.iterate
        same_equations = iterate is not None and iterate.scaling.model.equations is self.model.equations
        if iterate and same_equations and (start := start_from_solution(iterate, self.model)):
            return start
        return self._simulated(self.policy_of(earlier))

    def near(self, earlier: Candidate, keeps_mesh: bool) -> Iterate | None:
        """A start from the policy for other draws. It is marked as warm even without multipliers: the
        homotopy for a first guess would loosen the limits that it nearly meets, and take five times the
        iterations. If it keeps the mesh, that is as refined as the earlier solution asked for."""
        start = self._simulated(earlier.policy or self.policy_of(earlier))
        if start and keeps_mesh and earlier.iterate is not None:
            last = earlier.iterate.following or earlier.iterate
            mesh, old = last.mesh, last.scaling
            scaling = replace(start.scaling, regularisation=old.regularisation, smoothing=old.smoothing)
            start = replace(
                start, mesh=replace(mesh.freed(mesh.fronts != NONE), set_values={}), scaling=scaling
            )
        return start and replace(start, warm=True)

    def _simulated(self, policy: Policy) -> Iterate | None:
        try:
            return start_from_run(simulate(self.model, policy, accuracy=1e-7), error=0.0)
        except SimulationError:
            return None

    def policy_of(self, earlier: Candidate) -> Policy:
        """Stretched to this problem's end time and clipped to its bounds. What it lacks is set midway."""
        model, times = self.model, earlier.columns["t"]
        end = float(np.clip(times[-1], model.earliest_end, model.latest_end))
        controls = np.tile(model.control_range.at(0.5), (len(times), 1))
        for index, name in enumerate(model.symbols.control_names):
            controls[:, index] = earlier.columns.get(name, controls[:, index])
        names = zip(model.symbols.chosen_names, model.typical_chosen, strict=True)
        chosen = np.array([earlier.parameters.get(name, typical) for name, typical in names])
        stretched = times * (end / times[-1])
        return Policy(stretched, model.control_range.clip(controls), model.chosen.clip(chosen)).simplified()


def _default_method(model: Model) -> Method:
    """Whichever should take less time for one interval in one iteration. IPOPT's sparse solver pays for the
    states that the dynamics couple. The adjoint method's dense blocks pay for all that anything couples, and
    for the controls at both ends of the interval."""
    bolza = bolza_of(model.equations)
    states, controls = bolza.states.numel(), 2 * bolza.controls.numel()
    if states < SEARCH.large_model:
        return Method.COLLOCATION
    sparse = states * np.dot(SEARCH.sparse_cost, [1, bolza.largest_part**2])
    dense = np.dot(
        SEARCH.dense_cost, [1, states * (bolza.largest_block + controls), (states + controls) ** 2]
    )
    return Method.ADJOINT if dense < sparse else Method.COLLOCATION


def refuse_too_many(option: str, length: float, end: float) -> None:
    most = SEARCH.most_periods if option == "hold" else SEARCH.most_euler_steps
    if end / length > most:
        raise InputError(
            f"{option}: {length:g} cuts the horizon into {end / length:.0f} parts; expected at most {most}."
        )
