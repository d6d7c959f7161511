"""Running tasks on an executor, and keeping each result on disk until the sweep is saved.

A sweep asks for the same tasks whenever it is run, so to resume is only to skip those that are done.
"""

import hashlib
import json
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, as_completed
from contextlib import suppress
from pathlib import Path
from typing import Any

from ocp.errors import InputError
from ocp.results.folder import _STAGING
from ocp.search.sweep.tasks import Found, Solver, failure

# Under this prefix it is no stranger to the folder, and no part of a result.
_JOURNAL = f"{_STAGING}sweep.jsonl"


class Dispatcher:
    """`identity` is all that a result depends on besides its task's arguments."""

    def __init__(
        self,
        solver: Solver,
        identity: str,
        executor: Executor,
        folder: Path | None,
        progress: Callable[[str], None] | None,
    ) -> None:
        self.solver, self._executor, self._progress = solver, executor, progress
        self._identity = identity
        self._journal = folder / _JOURNAL if folder else None
        self._done: dict[str, Found] = self._read()
        self._lost = False

    def run(self, label: str, task: Callable[..., Found], calls: Sequence[tuple[Any, ...]]) -> list[Found]:
        """`task(solver, *arguments)` for each of the calls, in their order."""
        keys = [self._key(task, arguments) for arguments in calls]
        results = {key: self._done[key] for key in keys if key in self._done}
        waiting = {key: arguments for key, arguments in zip(keys, calls, strict=True) if key not in results}
        futures: dict[Future[Found], str] = {}
        try:
            for key, arguments in waiting.items():
                futures[self._submit(task, arguments)] = key
            for future in as_completed(futures):
                key = futures[future]
                results[key] = self._collect(key, future)
                if self._progress:
                    self._progress(f"{label}: {len(results):,} of {len(keys):,}")
        finally:
            for future in futures:
                future.cancel()
        return [results[key] for key in keys]

    def _key(self, task: Callable[..., Found], arguments: tuple[Any, ...]) -> str:
        return hashlib.sha256(json.dumps([self._identity, task.__name__, arguments]).encode()).hexdigest()

    def _submit(self, task: Callable[..., Found], arguments: tuple[Any, ...]) -> Future[Found]:
        try:
            return self._executor.submit(task, self.solver, *arguments)
        except Exception as error:  # an executor that has broken down must not cost the rows that are done
            future: Future[Found] = Future()
            future.set_exception(error)
            return future

    def _collect(self, key: str, future: Future[Found]) -> Found:
        try:
            found = future.result()
        except (Exception, CancelledError) as error:
            self._lost = True
            if (
                isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"
            ):  # the last is Dask's
                cause = f"The worker died, or was stopped after hanging for {self.solver.patience:g} s"
            else:
                cause = f"The solve stopped with {type(error).__name__}: {str(error).strip()[:200]}"
            return failure(f"{cause}. Run the sweep again with the same --out to retry it.") | {"lost": True}
        self._write({key: found})
        self._done[key] = found
        return found

    def _read(self) -> dict[str, Found]:
        done: dict[str, Found] = {}
        if self._journal and self._journal.is_file():
            with self._journal.open("rb") as file:
                for line in file:
                    with suppress(ValueError, TypeError):  # a line that a kill cut short
                        done.update(json.loads(line))
        return done

    def _write(self, results: dict[str, Found]) -> None:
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
