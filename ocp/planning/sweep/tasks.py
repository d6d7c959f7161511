"""What a worker does. Results hold only JSON's types, so that they can be kept on disk."""

import faulthandler
import math
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.formats import jsonable
from ocp.planning.tuning import PLANNING
from ocp.problem.problem import Problem, definition_of
from ocp.search.candidate import Candidate, Status
from ocp.search.request import Request
from ocp.search.search import best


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
    chances: dict[str, float | None] = field(default_factory=dict)  # of a breach, across draws
    policy: dict[str, list[float]] = field(default_factory=dict)  # the time and the optimised controls
    bad_input: bool = False  # the problem is not valid at this point
    has_rival: bool = False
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

    @property
    def is_unrivalled(self) -> bool:
        """Whether it is the only optimum that its search came upon."""
        return self.is_optimal and not self.has_rival

    def as_start(self) -> Candidate:
        columns = {name: np.array(each) for name, each in self.policy.items()}
        return Candidate(Status.SIMULATED, "", parameters=self.parameters, columns=columns)


@dataclass(frozen=True)
class Stretch:
    """The fields of what was found at several points in a row."""

    rows: list[dict[str, Any]]

    @classmethod
    def of_lost_task(cls, message: str) -> "Stretch":
        return cls([])


@dataclass(frozen=True)
class Solver:
    """Solves the request at each point."""

    problem: Problem
    request: Request
    caller: tuple[str, int] = field(default_factory=_process)

    @property
    def patience(self) -> float:
        """The seconds after which a solve that ignores its time limit is taken to hang."""
        return PLANNING.patience_factor * self.request.clock.seconds + PLANNING.patience_seconds

    @property
    def sign(self) -> float:
        return definition_of(self.problem).sign

    def at(self, values: dict[str, float], strategy: str | None, start: Found | None = None) -> Found:
        return self._solved(values, strategy, start.as_start() if start else None)[0]

    def along(self, points: list[dict[str, float]], strategy: str | None, start: Found) -> Stretch:
        """Each point from the last optimum, with its mesh and multipliers."""
        rows, earlier = [], start.as_start()
        for values in points:
            row, found = self._solved(values, strategy, earlier)
            rows.append(asdict(row))
            earlier = found if found and found.is_optimal else earlier
        return Stretch(rows)

    def _solved(
        self, values: dict[str, float], strategy: str | None, earlier: Candidate | None
    ) -> tuple[Found, Candidate | None]:
        try:
            with self._watchdog():
                definition = definition_of(self.problem.set(**values))
                found = best(replace(self.request.restarted(), strategy=strategy).about(definition), earlier)
        except InputError as error:
            return Found("failed", str(error), bad_input=True), None
        keys = ("strategy", "objective", "costs", "end_time", "outputs", "parameters", "sensitivities")
        fields = {key: getattr(found, key) for key in keys}
        names = ["t", *definition.optimised_controls] if found.columns else []
        fields["policy"] = {name: found.columns[name] for name in names}
        if found.outcomes:
            fresh = found.fresh.broken.mean() if found.fresh else None
            fields["chances"] = {"fresh_chance_broken": fresh, "chance_broken": found.outcomes.broken.mean()}
        message = " ".join([found.message, *found.details.get("warnings", ())])
        return Found(str(found.status), message, has_rival=found.has_rival, **jsonable(fields)), found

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
