"""IPOPT (Wächter and Biegler 2006), under a clock that can stop it."""

import logging
import threading
import time
from dataclasses import dataclass
from enum import Enum
from typing import Any

import casadi as ca
import numpy as np

from ocp.model.symbolic.functions import Array
from ocp.runtime.clock import Clock
from ocp.runtime.endings import Ending, SolverError

log = logging.getLogger(__name__)

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",
    "max_iter": 400,
    "acceptable_iter": 8,
    # Everything is scaled already, and a relaxed bound would let -log(u) see u < 0.
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,
    # MUMPS's own scaling and ordering can take minutes for one iteration of these banded systems.
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
}
# METIS's ordering, in place of the approximate minimum degree above.
NESTED_DISSECTION = {"mumps_pivot_order": 5}


def warm_barrier(barrier: float) -> dict[str, float]:
    """The options that start from this barrier, and as far inside the bounds as it would keep a point."""
    return {"mu_init": barrier, "warm_start_bound_push": barrier, "warm_start_slack_bound_push": 10 * barrier}


class Preset(Enum):
    """IPOPT's options for each kind of start."""

    # IPOPT's own cap on the infeasibility would let one wild step ruin a guess. A tenth of this one crawls.
    COLD = {"mu_init": 0.1, "theta_max_fact": 100.0}  # noqa: RUF012
    # Keeps the controls off their bounds for longer. The safest, but it forgets the guess soonest.
    HIGH_BARRIER = {"mu_init": 1.0, "theta_max_fact": 10.0}  # noqa: RUF012
    # From a point worth keeping, without multipliers.
    LOW_BARRIER = COLD | {"mu_init": 1e-3}
    # From a solution on another mesh, or for other numbers.
    WARM = {  # noqa: RUF012
        "warm_start_init_point": "yes",
        **warm_barrier(1e-5),
        "warm_start_mult_bound_push": 3e-2,
        # Near a sharp kink Newton's steps overshoot, and IPOPT's filter would let them leave a good start far
        # behind. So cap the infeasibility that it accepts.
        "theta_max_fact": 2.0,
        "max_soc": 0,
        "watchdog_shortened_iter_trigger": 0,
        "fast_step_computation": "yes",  # the linear solves go unchecked, which saves a tenth
    }

    @property
    def uses_multipliers(self) -> bool:
        return "warm_start_init_point" in self.value


def options_of(preset: Preset) -> dict[str, Any]:
    return _OPTIONS | preset.value


_ENDINGS = {
    "Infeasible_Problem_Detected": Ending.LOCALLY_INFEASIBLE,
    "Diverging_Iterates": Ending.UNBOUNDED,
    "Invalid_Number_Detected": Ending.NOT_A_NUMBER,
    "Not_Enough_Degrees_Of_Freedom": Ending.OVERDETERMINED,
}


@dataclass(frozen=True)
class Point:
    """A start for IPOPT, or its solution."""

    variables: Array
    bound_multipliers: Array
    multipliers: Array
    objective: float = np.nan
    precise: bool = True  # it met IPOPT's tolerance, and not only the "acceptable" one
    # Whether IPOPT had to add curvature in its last steps. If not, the inertia of its matrix has shown that
    # the Hessian is positive along the constraints, so this is a minimum.
    indefinite: bool = False
    barrier: float | None = None  # of a start: the one that suits it, if that is known


@dataclass(frozen=True)
class Limits:
    """The bounds of the variables and of the constraints."""

    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array


class _Stopper(ca.Callback):
    """Asks the clock after every iteration. It takes no data, so nothing is copied."""

    def __init__(self) -> None:
        super().__init__()
        self.clock = Clock(np.inf)
        self.error: Exception | None = None
        self.construct("stopper", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def has_eval_buffer(self) -> bool:
        return True  # `eval` would wrap each empty argument, which takes a tenth as long as an iteration

    def eval_buffer(self, _: list[memoryview], results: list[memoryview]) -> int:
        try:
            self.clock.tick()
        except Exception as error:  # from the user's progress function, which CasADi would only print
            self.error = error
        results[0].cast("d")[0] = float(self.clock.expired or self.error is not None)
        return 0


class Ipopt:
    """`functions` holds the program, "nlp", and any of its derivatives under IPOPT's names."""

    def __init__(
        self, functions: dict[str, ca.Function], preset: Preset, precision: float, **overrides: Any
    ) -> None:
        self._preset, self._stopper = preset, _Stopper()
        self._lock = threading.Lock()  # programs are cached, and so shared between threads
        tolerances = {"tol": precision, "acceptable_tol": 100 * precision}
        # IPOPT's absolute tolerances would otherwise overrule a loose one.
        tolerances |= dict.fromkeys(["compl_inf_tol", "constr_viol_tol"], max(precision, 1e-4))
        options = {
            "ipopt": options_of(preset) | tolerances | overrides,
            "iteration_callback": self._stopper,
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
            "error_on_fail": False,
        }
        derivatives = {name: functions[name] for name in ("grad_f", "jac_g", "hess_lag") if name in functions}
        self._solver = ca.nlpsol("ipopt", "ipopt", functions["nlp"], options | derivatives)

    def solve(self, start: Point, limits: Limits, constants: Array, clock: Clock) -> Point:
        """Raises a SolverError unless IPOPT converges."""
        clock.check()
        began, bounds = time.perf_counter(), (limits.lower, limits.upper, limits.row_lower, limits.row_upper)
        with self._lock, clock.watching():
            self._stopper.clock, self._stopper.error = clock, None
            result = self._solver.call(
                [start.variables, constants, *bounds, start.bound_multipliers, start.multipliers]
            )
            stats = self._solver.stats()
            if self._stopper.error is not None:
                raise self._stopper.error
        log.info(
            "IPOPT (%s, %d variables): %s after %d iterations in %.3f s",
            *(self._preset.name.lower(), len(start.variables), stats["return_status"]),
            *(stats.get("iter_count", 0), time.perf_counter() - began),
        )
        clock.check()
        if not stats["success"]:
            raise SolverError(_ENDINGS.get(stats["return_status"], Ending.NOT_CONVERGED))
        variables, objective, _, bound_multipliers, multipliers, _ = (
            np.array(part.nonzeros()) for part in result
        )
        added = stats.get("iterations", {}).get("regularization_size", [])[1:]
        return Point(
            variables,
            bound_multipliers,
            multipliers,
            float(objective[0]),
            precise=stats["return_status"] != "Solved_To_Acceptable_Level",
            indefinite=not added or any(added[-2:]),
        )
