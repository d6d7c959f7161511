"""One map over tasks: in this process, on local workers, or on a cluster."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, as_completed
from contextlib import ExitStack
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from ocp.runtime.clock import GRACE, Clock
from ocp.runtime.deadline import Overdue

log = logging.getLogger(__name__)

Result = TypeVar("Result")

_WORTH_WORKERS = 2.5  # seconds of work left: a worker takes about half of that to start
_LONGEST_WAIT = 1e6  # seconds, since a lock cannot wait for an infinite time
# The engine's caches are shared, so a worker with several threads does one task at a time.
_ONE_AT_A_TIME = threading.Lock()
_thread = threading.local()


class Workers:
    """An executor that is given gets every task. Otherwise tasks run here until it is clear that up to `jobs`
    processes would pay for their start. Those end with the `with` block."""

    def __init__(self, jobs: int | None = None, executor: Executor | None = None) -> None:
        self._jobs, self._given = jobs, executor
        self._local: Executor | None = None
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._local = None
        self._stack.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Workers, (1,)

    def map(
        self,
        tasks: Sequence[Callable[[], Result]],
        clock: Clock,
        label: str,
        lost: Callable[[BaseException], Result] | None = None,
    ) -> Iterator[tuple[int, Result]]:
        """Each task's position and result, as they end. A task whose worker dies is done again here.

        With `lost`, no task may harm the caller: all go to workers, and `lost` makes a result of any failure.
        """
        began, done = time.perf_counter(), 0
        while done < len(tasks):
            left = len(tasks) - done
            seconds = (time.perf_counter() - began) / max(done, 1) * left
            pays = self._jobs != 1 and left > 1 and (self._local is not None or seconds > _WORTH_WORKERS)
            if (self._given or lost or pays) and not getattr(_thread, "is_worker", False):
                break
            yield done, tasks[done]()
            done += 1
            if len(tasks) > 1:
                clock.report(f"{label}: {done:,} of {len(tasks):,}")
        futures = {self._submit(clock, tasks[position]): position for position in range(done, len(tasks))}
        try:
            for future in as_completed(futures, min(clock.seconds + GRACE - clock.elapsed, _LONGEST_WAIT)):
                yield futures[future], _result(future, tasks[futures[future]], lost)
                done += 1
                clock.report(f"{label}: {done:,} of {len(tasks):,}")
        except TimeoutError:
            raise Overdue from None
        finally:
            for future in futures:
                future.cancel()

    def results(self, tasks: Sequence[Callable[[], Result]], clock: Clock, label: str) -> list[Result]:
        """Those of `map`, in the order of the tasks."""
        found = dict(self.map(tasks, clock, label))
        return [found[position] for position in range(len(tasks))]

    def _submit(self, clock: Clock, task: Callable[[], Result]) -> Future[Result]:
        from ocp.runtime.processes import local_executor

        if self._given is None and self._local is None:
            self._local = self._stack.enter_context(local_executor(self._jobs))
        executor = self._given or self._local
        assert executor is not None
        try:
            return executor.submit(partial(_in_worker, clock, task))
        except Exception as error:  # an executor that has broken down must not cost the tasks that are done
            future: Future[Result] = Future()
            future.set_exception(error)
            return future


def is_death(error: BaseException) -> bool:
    """Whether a task failed because its worker died. KilledWorker is Dask's, which need not be installed."""
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"


def _result(
    future: Future[Result], task: Callable[[], Result], lost: Callable[[BaseException], Result] | None
) -> Result:
    try:
        return future.result()
    except (Exception, CancelledError) as error:
        if lost:
            return lost(error)
        if not is_death(error):
            raise
        log.info("A worker died, so its task is done here")
        return task()


def _in_worker(clock: Clock, task: Callable[[], Result]) -> Result:
    """It starts no tasks elsewhere, since those might wait for this very worker."""
    with _ONE_AT_A_TIME, clock.enforced(), np.errstate(all="ignore"):
        _thread.is_worker = True
        try:
            return task()
        finally:
            _thread.is_worker = False
