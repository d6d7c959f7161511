"""The time that a piece of work may take."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from ocp.runtime.deadline import deadline
from ocp.runtime.endings import Ending, SolverError
from ocp.runtime.interrupts import held_back

GRACE = 1.2  # seconds past a time limit, in which the best policy so far may still be simulated
_REPORT_EVERY = 0.5  # seconds, within one long solve


class Clock:
    """A solve's time limit, its Ctrl-C and its progress line."""

    def __init__(
        self, seconds: float, progress: Callable[[str], None] | None = None, spent: float = 0.0
    ) -> None:
        self.seconds, self.began = seconds, time.perf_counter() - spent
        self.best = ""  # the best result so far, in words
        self.iterations, self._most_iterations = 0, math.inf
        self._progress, self._interrupted = progress, threading.Event()
        self._line, self._reported, self._first_iteration = "", self.began, 0

    def __reduce__(self) -> tuple[Any, ...]:
        """In a worker it goes on from here, without a progress line."""
        return Clock, (self.seconds, None, self.elapsed)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    @property
    def timed_out(self) -> bool:
        """Whether the time limit itself has passed. Too many iterations or Ctrl-C only make it expire."""
        return self.elapsed > self.seconds

    @property
    def expired(self) -> bool:
        spent = self.timed_out or self.iterations > self._most_iterations
        return spent or self._interrupted.is_set()

    def unlimited(self) -> "Clock":
        """A clock without a limit, on the same progress line."""
        return Clock(math.inf, self._progress, self.elapsed)

    def check(self) -> None:
        """Raise KeyboardInterrupt after Ctrl-C, and a SolverError once the time is up."""
        if self._interrupted.is_set():
            raise KeyboardInterrupt
        if self.timed_out:
            raise SolverError(Ending.OUT_OF_TIME, seconds=self.seconds)
        if self.expired:
            raise SolverError(Ending.OUT_OF_ITERATIONS)

    def report(self, line: str) -> None:
        self._line, self._first_iteration = line, self.iterations
        self._show(line)

    def tick(self) -> None:
        """Count an iteration."""
        self.iterations += 1
        if self._progress and time.perf_counter() - self._reported > _REPORT_EVERY:
            self._show(f"{self._line}, iteration {self.iterations - self._first_iteration}")

    def _show(self, line: str) -> None:
        if self._progress:
            self._reported = time.perf_counter()
            self._progress(f"{line}; best so far: {self.best}" if self.best else line)

    @contextmanager
    def at_most(self, iterations: float) -> Iterator[None]:
        """Within this, time is also up after so many iterations, which are the same on every machine."""
        outer = self._most_iterations
        self._most_iterations = min(outer, self.iterations + iterations)
        try:
            yield
        finally:
            self._most_iterations = outer

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Within this, Ctrl-C takes effect at the next `check`, as it must while compiled code runs."""
        with held_back() as self._interrupted:
            yield

    def enforced(self) -> AbstractContextManager[None]:
        """Within this, building and simulating give up once the grace after the limit has passed too."""
        return deadline(self.seconds + GRACE - self.elapsed)
