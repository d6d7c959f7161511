"""Running tasks on an executor, and keeping each result on disk until the sweep is saved.

A sweep asks for the same tasks whenever it is run, so to resume is only to skip those that are done.
"""

import hashlib
import json
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, as_completed
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, ClassVar, Protocol, Self, TypeVar

from ocp.errors import InputError
from ocp.planning.sweep.tasks import Solver


class TaskResult(Protocol):
    """A dataclass whose fields hold only JSON's types."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    @classmethod
    def of_lost_task(cls, message: str) -> Self: ...


Result = TypeVar("Result", bound=TaskResult)
Fields = dict[str, Any]  # a result, as the journal holds it


class Dispatcher:
    """`identity` is all that a result depends on besides its task's arguments."""

    def __init__(
        self,
        solver: Solver,
        identity: str,
        executor: Executor,
        journal: Path | None,
        progress: Callable[[str], None] | None,
    ) -> None:
        self.solver, self._executor, self._progress = solver, executor, progress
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
        futures: dict[Future[Result], str] = {}
        try:
            for key, arguments in waiting.items():
                futures[self._submit(task, arguments)] = key
            for future in as_completed(futures):
                key = futures[future]
                results[key] = self._collect(key, future, kind)
                if self._progress:
                    self._progress(f"{label}: {len(results):,} of {len(keys):,}")
        finally:
            for future in futures:
                future.cancel()
        return [results[key] for key in keys]

    def _key(self, kind: type[Result], arguments: tuple[Any, ...]) -> str:
        described = json.dumps([self._identity, kind.__name__, arguments], default=asdict)
        return hashlib.sha256(described.encode()).hexdigest()

    def _submit(self, task: Callable[..., Result], arguments: tuple[Any, ...]) -> Future[Result]:
        try:
            return self._executor.submit(task, self.solver, *arguments)
        except Exception as error:  # an executor that has broken down must not cost the rows that are done
            future: Future[Result] = Future()
            future.set_exception(error)
            return future

    def _collect(self, key: str, future: Future[Result], kind: type[Result]) -> Result:
        try:
            found = future.result()
        except (Exception, CancelledError) as error:
            self._lost = True
            # KilledWorker is Dask's, which need not be installed.
            if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
                cause = f"The worker died, or was stopped after hanging for {self.solver.patience:g} s"
            else:
                cause = f"The solve stopped with {type(error).__name__}: {str(error).strip()[:200]}"
            return kind.of_lost_task(f"{cause}. Run the sweep again with the same --out to retry it.")
        self._done[key] = asdict(found)
        self._write({key: self._done[key]})
        return found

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
