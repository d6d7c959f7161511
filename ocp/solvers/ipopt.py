"""IPOPT, under a clock that can stop it."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ocp.model.functions import Array


class SolverError(Exception):
    """A solver gave up. The message says why, as the end of a sentence."""

    def __init__(self, reason: str, advice: str = "") -> None:
        super().__init__(reason)
        self.advice = advice


class OutOfTime(SolverError):
    pass


class NotApplicable(SolverError):
    """The method does not suit the problem, so another start would not help."""


class Clock:
    """A solve's time limit, its Ctrl-C and its progress line."""

    def __init__(self, seconds: float, progress: Callable[[str], None] | None = None) -> None:
        self.seconds, self.began = seconds, time.perf_counter()
        self.report = progress or (lambda _: None)
        self.interrupted = False

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    @property
    def expired(self) -> bool:
        return self.interrupted or self.elapsed > self.seconds

    def check(self) -> None:
        if self.interrupted:
            raise KeyboardInterrupt
        if self.expired:
            raise OutOfTime(f"the time limit of {self.seconds:g} s was reached")

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Hold back Ctrl-C until the next check: raised inside CasADi, it would come out as a failed step."""
        in_charge = threading.current_thread() is threading.main_thread()
        if not in_charge or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, lambda *_: setattr(self, "interrupted", True))
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self.interrupted:
            raise KeyboardInterrupt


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
_WARM = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-5,
    "warm_start_bound_push": 1e-5,
    "warm_start_slack_bound_push": 1e-4,
    "warm_start_mult_bound_push": 3e-2,
    "max_iter": 150,
}
# Near a sharp kink Newton's steps overshoot, and IPOPT's filter would let them leave a good start far
# behind. Two warm manners keep the steps close to the dynamics; "cautious" uses a merit function.
NEAR = 0.1  # the most by which the constraints may be broken in all, in the manner "near"
_LEASH = {"max_soc": 0, "watchdog_shortened_iter_trigger": 0}
_CLOSE = {
    "warm_start_slack_bound_push": 1e-5,
    "warm_start_mult_bound_push": 1e-3,
    "fast_step_computation": "yes",
}
_MANNERS: dict[str, dict[str, Any]] = {
    "cold": {},
    "gentle": {"mu_init": 1e-3},
    "warm": _WARM | _LEASH | {"theta_max_fact": 2.0},
    "near": _WARM | _LEASH | {"theta_max_fact": NEAR, "fast_step_computation": "yes"},
    "again": _WARM | _LEASH | {"theta_max_fact": 2.0, "mu_init": 1e-7, "max_iter": 20, **_CLOSE},
    "cautious": _WARM | {"line_search_method": "penalty"},
}
_REASONS = {
    "Infeasible_Problem_Detected": "IPOPT found no policy that meets the constraints",
    "Maximum_Iterations_Exceeded": "IPOPT did not converge",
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
        clock.report(f"   {status} {stats['iter_count']} it, {clock.elapsed:.3f}")
        reason = None if stats["success"] else _REASONS.get(status, f"IPOPT stopped ({status})")
        return Point(variables, bound_multipliers, multipliers), float(objective[0]), reason
