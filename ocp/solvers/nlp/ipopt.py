"""IPOPT, under a clock that can stop it."""

import threading
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ocp.model.clock import Clock
from ocp.model.functions import Array


class _Stopper(ca.Callback):
    """Asks the clock after every iteration. It takes no data, so nothing is copied."""

    def __init__(self) -> None:
        super().__init__()
        self.clock = Clock(np.inf)
        self.construct("stopper", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, _: list[ca.DM]) -> list[int]:
        self.clock.iterations += 1
        return [int(self.clock.expired)]


_SETTINGS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",
    "max_iter": 400,
    "acceptable_iter": 8,
    # The frame has scaled everything already, and a relaxed bound would let -log(u) see u < 0.
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,
    # MUMPS's own scaling and ordering can take minutes for one iteration of these banded systems.
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
}
NEAR = 0.1  # the most by which the constraints may be broken in all, in the manner "near"
_WARM = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-5,
    "warm_start_bound_push": 1e-5,
    "warm_start_slack_bound_push": 1e-4,
    "warm_start_mult_bound_push": 3e-2,
    "max_iter": 150,
}
# Near a sharp kink Newton's steps overshoot, and IPOPT's filter would let them leave a good start far behind.
_LEASHED = _WARM | {"theta_max_fact": 2.0, "max_soc": 0, "watchdog_shortened_iter_trigger": 0}
_LEASHED |= {"fast_step_computation": "yes"}  # unchecked linear solves; "cold" remains to fall back on
_MANNERS: dict[str, dict[str, Any]] = {
    "cold": {},
    "gentle": {"mu_init": 1e-3},  # from a point worth keeping, without multipliers
    "warm": _LEASHED,
    "near": _LEASHED | {"theta_max_fact": NEAR},
    "cautious": _WARM | {"line_search_method": "penalty"},
    # From a solution on the same mesh, whose active constraints are nearly the right ones.
    "again": _LEASHED
    | {"mu_init": 1e-7, "warm_start_slack_bound_push": 1e-5, "warm_start_mult_bound_push": 1e-3}
    | {"max_iter": 20},
}
_REASONS = {
    "Infeasible_Problem_Detected": "IPOPT found no policy that meets the constraints",
    "Diverging_Iterates": "the objective seems to have no bound",
    "Invalid_Number_Detected": "the model or its derivatives are not a number along the way",
    "Not_Enough_Degrees_Of_Freedom": "there are more equality constraints than decisions",
}


@dataclass(frozen=True)
class Point:
    variables: Array
    bound_multipliers: Array
    multipliers: Array


@dataclass(frozen=True)
class Limits:
    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array


Result = tuple[Point, float, str | None]  # the last point, its objective, and why it is no solution


class Ipopt:
    """`functions` holds the program, "nlp", and any of its derivatives under IPOPT's names."""

    def __init__(
        self, functions: dict[str, ca.Function], manner: str, precision: float, **settings: Any
    ) -> None:
        self._stopper = _Stopper()
        self._lock = threading.Lock()  # programs are cached, and so shared between threads
        options = {
            "ipopt": _SETTINGS
            | _MANNERS[manner]
            | {"tol": precision, "acceptable_tol": 100 * precision}
            | settings,
            "iteration_callback": self._stopper,
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
            "error_on_fail": False,
        }
        derivatives = {name: function for name, function in functions.items() if name != "nlp"}
        self._solver = ca.nlpsol("ipopt", "ipopt", functions["nlp"], options | derivatives)

    def solve(self, start: Point, limits: Limits, constants: Array, clock: Clock) -> Result:
        clock.check()
        bounds = limits.lower, limits.upper, limits.row_lower, limits.row_upper
        with self._lock:
            self._stopper.clock = clock
            result = self._solver.call(
                [start.variables, constants, *bounds, start.bound_multipliers, start.multipliers]
            )
            stats = self._solver.stats()
        clock.check()
        variables, objective, _, bound_multipliers, multipliers, _ = (
            np.array(part.nonzeros()) for part in result
        )
        status = stats["return_status"]
        reason = None if stats["success"] else _REASONS.get(status, "IPOPT did not converge")
        return Point(variables, bound_multipliers, multipliers), float(objective[0]), reason
