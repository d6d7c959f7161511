"""Worker processes on this machine.

They are loky's, which need no `if __name__ == "__main__"` guard and also start from a notebook. loky's
own pool is not used: one death breaks all of it, and without psutil or pgrep it cannot stop its workers.
"""

import logging
import logging.handlers
import os
import queue
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle
import loky

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


@contextmanager
def local_executor(jobs: int | None) -> Iterator[Executor]:
    """Up to `jobs` processes, by default one a core, each started when it is first needed.

    A task that kills its worker raises BrokenExecutor and harms no other task. Leaving the block, as on
    Ctrl-C, kills the workers at once, so collect the results inside it.
    """
    executor = _Workers(int(jobs or loky.cpu_count()))
    try:
        yield executor
    finally:
        executor.kill()


class _Worker:
    """One process, which does one task at a time."""

    def __init__(self) -> None:
        context = loky.backend.get_context("loky")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, os.getpid()), env=_ONE_THREAD)
        self._process.start()
        theirs.close()  # so that its death ends the pipe

    def run(self, task: Callable[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        request = cloudpickle.dumps((logging.getLogger("ocp").getEffectiveLevel(), task, arguments, keywords))
        try:
            self._pipe.send_bytes(request)
            reply = self._pipe.recv_bytes()
        except (EOFError, OSError):
            raise BrokenExecutor("a worker process died, perhaps for want of memory") from None
        outcome = cloudpickle.loads(reply)
        if isinstance(outcome, BaseException):
            raise outcome
        result, records = outcome
        for record in records:
            logging.getLogger(record.name).handle(record)
        return result

    def kill(self) -> None:
        self._process.terminate()
        self._process.join()


class _Workers(ThreadPoolExecutor):
    """Each thread hands its tasks to a process of its own, and starts another if that one dies."""

    def __init__(self, jobs: int) -> None:
        super().__init__(jobs)
        self._workers: dict[int, _Worker] = {}
        self._guard = threading.Lock()
        self._killed = False

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        return super().submit(self._run, task, arguments, keywords)

    def _run(self, task: Callable[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        thread = threading.get_ident()
        with self._guard:
            if self._killed:
                raise CancelledError
            if thread not in self._workers:
                self._workers[thread] = _Worker()
            worker = self._workers[thread]
        try:
            return worker.run(task, arguments, keywords)
        except BrokenExecutor:
            with self._guard:
                self._workers.pop(thread).kill()
            raise

    def kill(self) -> None:
        self.shutdown(wait=False, cancel_futures=True)
        with self._guard:
            self._killed = True
            for worker in self._workers.values():
                worker.kill()
        self.shutdown()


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


def _serve(pipe: Connection, parent: int) -> None:
    """In a worker: answer each request with what `_logged` returns, or with the error that it raises."""
    _follow(parent)
    with suppress(EOFError, OSError):  # the parent has gone
        while True:
            request = pipe.recv_bytes()
            try:
                reply = cloudpickle.dumps(_logged(*cloudpickle.loads(request)))
            except Exception as error:
                error.add_note(f"In a worker process:\n{traceback.format_exc()}")
                reply = cloudpickle.dumps(error)
            pipe.send_bytes(reply)


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # the parent may have been started with it ignored

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    # Windows keeps reporting a dead parent, and may put a launcher in between.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
