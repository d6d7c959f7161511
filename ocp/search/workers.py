"""Worker processes on this machine.

They are loky's, which need no `if __name__ == "__main__"` guard and also start from a notebook.
"""

import logging
import logging.handlers
import os
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import loky

from ocp.errors import InputError

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

# A large model rightly grows a worker by more than the 300 MB that loky would take for a leak.
_ROOM = {"LOKY_MAX_MEMORY_LEAK_SIZE": "2e9"}


@contextmanager
def local_executor(jobs: int | None) -> Iterator[Executor]:
    """Up to `jobs` processes, by default one a core, each started when it is first needed.

    A task that kills its worker raises BrokenExecutor and harms no other task. Leaving the block, as on
    Ctrl-C, kills the workers at once, so collect the results inside it.
    """
    if jobs is not None and (isinstance(jobs, bool) or not isinstance(jobs, Integral) or jobs < 1):
        raise InputError(f"jobs: found {jobs!r}. Expected a whole number of processes, 1 or more.")
    executor = _Workers(int(jobs or loky.cpu_count()))
    try:
        yield executor
    finally:
        executor.kill()


class _Workers(ThreadPoolExecutor):
    """Each thread hands its tasks to a pool of one process, since a death breaks the whole of a pool."""

    def __init__(self, jobs: int) -> None:
        super().__init__(jobs)
        self._pools: dict[int, loky.ProcessPoolExecutor] = {}
        self._guard = threading.Lock()
        self._killed = False
        self._other_threads = set(threading.enumerate())

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        return super().submit(self._run, task, arguments, keywords)

    def _run(self, task: Callable[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        thread = threading.get_ident()
        try:
            with self._guard:
                if self._killed:
                    raise CancelledError
                if thread not in self._pools:
                    self._pools[thread] = loky.ProcessPoolExecutor(
                        1, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD | _ROOM
                    )
                level = logging.getLogger("ocp").getEffectiveLevel()
                future = self._pools[thread].submit(_logged, level, task, arguments, keywords)
            result, records = future.result()
            for record in records:
                logging.getLogger(record.name).handle(record)
            return result
        except BrokenExecutor:
            with self._guard:
                self._pools.pop(thread, None)
            raise

    def kill(self) -> None:
        self.shutdown(wait=False, cancel_futures=True)
        with self._guard:
            self._killed = True
            for pool in self._pools.values():
                pool.shutdown(kill_workers=True)
        self.shutdown()
        # A queue's thread frees its semaphores last; if the program ends first, loky warns of a leak.
        for thread in set(threading.enumerate()) - self._other_threads:
            if thread.name == "QueueFeederThread":
                thread.join(0.5)


def _logged(
    level: int, task: Callable[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any]
) -> tuple[Any, list[logging.LogRecord]]:
    """In a worker: the task's result, and its log for the parent's handlers."""
    records: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
    logger = logging.getLogger("ocp")
    logger.handlers = [logging.handlers.QueueHandler(records)]
    logger.setLevel(level)
    result = task(*arguments, **keywords)
    return result, [records.get() for _ in range(records.qsize())]


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    # Windows keeps reporting a dead parent, and may put a launcher in between.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
