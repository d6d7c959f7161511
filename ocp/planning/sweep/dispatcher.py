"""Running tasks on workers, and keeping each result on disk until the sweep is saved.

A sweep asks for the same tasks whenever it is run, so to resume is only to skip those that are done.
"""

import hashlib
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Protocol, Self, TypeVar

from ocp.errors import InputError
from ocp.planning.sweep.tasks import Solver
from ocp.runtime.clock import Clock
from ocp.runtime.workers import is_death


class TaskResult(Protocol):
    """A dataclass whose fields hold only JSON's types."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    @classmethod
    def of_lost_task(cls, message: str) -> Self: ...


Result = TypeVar("Result", bound=TaskResult)
Fields = dict[str, Any]  # a result, as the journal holds it


class Dispatcher:
    """`identity` is all that a result depends on besides its task's arguments."""

    def __init__(self, solver: Solver, identity: str, journal: Path | None, clock: Clock) -> None:
        self.solver, self._clock = solver, clock
        self._identity = identity
        self._journal = journal
        self._done: dict[str, Fields] = self._read()
        self._lost = False

    def run(
        self, label: str, task: Callable[..., Result], calls: Sequence[tuple[Any, ...]], kind: type[Result]
    ) -> list[Result]:
        """`task(solver, *arguments)` for each of the calls, in their order. Each gives a `kind`."""
        keys = [self._key(kind, arguments) for arguments in calls]
        results = {key: kind(**self._done[key]) for key in keys if key in self._done}
        waiting = {key: arguments for key, arguments in zip(keys, calls, strict=True) if key not in results}
        tasks: list[Callable[[], Result | str]] = [
            partial(task, self.solver, *arguments) for arguments in waiting.values()
        ]
        order, workers = list(waiting), self.solver.request.workers
        for position, found in workers.map(tasks, self._clock, label, lost=self._cause):
            key = order[position]
            if isinstance(found, str):
                results[key] = kind.of_lost_task(found)
            else:
                results[key], self._done[key] = found, asdict(found)
                self._write({key: self._done[key]})
        return [results[key] for key in keys]

    def _key(self, kind: type[Result], arguments: tuple[Any, ...]) -> str:
        described = json.dumps([self._identity, kind.__name__, arguments], default=asdict)
        return hashlib.sha256(described.encode()).hexdigest()

    def _cause(self, error: BaseException) -> str:
        self._lost = True
        cause = f"The solve stopped with {type(error).__name__}: {str(error).strip()[:200]}"
        if is_death(error):
            cause = f"The worker died, or was stopped after hanging for {self.solver.patience:g} s"
        return f"{cause}. Run the sweep again with the same --out to retry it."

    def _read(self) -> dict[str, Fields]:
        done: dict[str, Fields] = {}
        if self._journal and self._journal.is_file():
            with self._journal.open("rb") as file:
                for line in file:
                    with suppress(ValueError, TypeError):  # a line that a kill cut short
                        done.update(json.loads(line))
        return done

    def _write(self, results: dict[str, Fields]) -> None:
        if self._journal is None:
            return
        try:
            self._journal.parent.mkdir(parents=True, exist_ok=True)
            with self._journal.open("a", encoding="utf-8") as file:
                file.writelines(f"\n{json.dumps({key: found})}" for key, found in results.items())
        except OSError as error:
            raise InputError(
                f"{self._journal.parent}: cannot record the sweep's progress: {error.strerror}. "
                "Mend that and run it again: it resumes."
            ) from None

    def close(self) -> None:
        """Once the result is saved, the journal is needed only to retry what was lost."""
        if self._journal:
            self._journal.unlink(missing_ok=True)
            if self._lost:
                self._write(self._done)
