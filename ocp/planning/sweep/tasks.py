"""What a worker does. Results hold only JSON's types, so that they can be kept on disk."""

import faulthandler
import math
import os
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from ocp.errors import InputError
from ocp.planning.sweep.settings import SETTINGS
from ocp.problem.problem import Problem, definition_of
from ocp.runtime.processes import ONE_AT_A_TIME


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


@dataclass(frozen=True)
class Found:
    """What a sweep keeps of one solve. The fields up to `sensitivities` are those of `ocp.Solution`."""

    status: str
    message: str
    strategy: str | None = None
    objective: float | None = None
    costs: dict[str, float] = field(default_factory=dict)
    end_time: float | None = None
    outputs: dict[str, float] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    sensitivities: dict[str, float] = field(default_factory=dict)
    policy: dict[str, list[float]] = field(default_factory=dict)  # the time and the optimised controls
    bad_input: bool = False  # the problem is not valid at this point
    lost: bool = False  # the worker gave no answer

    @classmethod
    def of_lost_task(cls, message: str) -> "Found":
        return cls("failed", message, lost=True)

    @property
    def is_optimal(self) -> bool:
        return self.status == "optimal"

    @property
    def worth_retrying(self) -> bool:
        """Whether another start might help."""
        return self.status in ("failed", "unverified") and not (self.lost or self.bad_input)

    @property
    def optimum(self) -> float:
        """The objective, of a result that is known to be optimal."""
        assert self.objective is not None
        return self.objective


@dataclass(frozen=True)
class Solver:
    """`solve(problem, strategy=, start=, time_limit=)` solves one point, from the Found `start` if any."""

    problem: Problem
    solve: Callable[..., Found]
    time_limit: float
    caller: tuple[str, int] = field(default_factory=_process)

    @property
    def patience(self) -> float:
        """The seconds after which a solve that ignores its time limit is taken to hang."""
        return SETTINGS.patience_factor * self.time_limit + SETTINGS.patience_seconds

    @property
    def sign(self) -> float:
        return definition_of(self.problem).sign

    def at(self, values: dict[str, float], strategy: str | None, start: Found | None = None) -> Found:
        try:
            with ONE_AT_A_TIME, self._watchdog():
                problem = self.problem.set(**values)
                return self.solve(problem, strategy=strategy, start=start, time_limit=self.time_limit)
        except InputError as error:
            return Found("failed", str(error), bad_input=True)

    @contextmanager
    def _watchdog(self) -> Iterator[None]:
        """End a worker that hangs, even inside compiled code. The caller's own process is never ended."""
        if _process() == self.caller or not math.isfinite(self.patience):
            yield
            return
        with Path(os.devnull).open("w") as nowhere:
            faulthandler.dump_traceback_later(min(self.patience, 1e6), exit=True, file=nowhere)
            try:
                yield
            finally:
                faulthandler.cancel_dump_traceback_later()
