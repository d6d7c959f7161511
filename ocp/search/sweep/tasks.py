"""What a worker does. Results are plain JSON data, so that they can cross a network and be kept on disk."""

import faulthandler
import math
import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.formats import jsonable
from ocp.problem.problem import Problem
from ocp.results.solution import Solution

# A Solution's status, message, strategy, objective, costs, end time, outputs, parameters and sensitivities,
# and its `policy`: the columns of the time and the optimised controls.
Found = dict[str, Any]

_KEPT = (
    "status",
    "message",
    "strategy",
    "objective",
    "costs",
    "end_time",
    "outputs",
    "parameters",
    "sensitivities",
)
# The engine's caches are shared, so a worker with several threads solves one problem at a time.
_ONE_AT_A_TIME = threading.Lock()


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


@dataclass(frozen=True)
class Solver:
    """`solve` is `ocp.solve` with the sweep's options."""

    problem: Problem
    solve: Callable[..., Solution]
    time_limit: float
    caller: tuple[str, int] = field(default_factory=_process)

    @property
    def patience(self) -> float:
        """The seconds after which a solve that ignores its time limit is taken to hang."""
        return 1.5 * self.time_limit + 5

    @property
    def sign(self) -> float:
        return self.problem._definition.sign

    def at(self, values: dict[str, float], strategy: str | None, start: Found | None = None) -> Found:
        try:
            with _ONE_AT_A_TIME, self._watchdog():
                problem = self.problem.set(**values)
                earlier = _as_start(problem, start) if start else None
                solution = self.solve(problem, strategy=strategy, start=earlier, time_limit=self.time_limit)
        except InputError as error:
            return failure(str(error)) | {"bad_input": True}
        names = ["t", *problem._definition.optimised_controls]
        policy = {name: solution._columns[name] for name in names if solution._columns}
        return jsonable({key: getattr(solution, key) for key in _KEPT} | {"policy": policy})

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


def failure(message: str) -> Found:
    return {"status": "failed", "message": message}


def is_optimal(found: Found) -> bool:
    return bool(found["status"] == "optimal")


def _as_start(problem: Problem, found: Found) -> Solution:
    columns = {name: np.array(values) for name, values in found["policy"].items()}
    return Solution(problem, "simulated", "", "", parameters=found["parameters"], _columns=columns)
