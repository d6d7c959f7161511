"""The time that a piece of work may take."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ocp.model.endings import Ending, SolverError
from ocp.model.interrupts import held_back


class Clock:
    """A solve's time limit, its Ctrl-C and its progress line."""

    def __init__(self, seconds: float, progress: Callable[[str], None] | None = None) -> None:
        self.seconds, self.began = seconds, time.perf_counter()
        self.report = progress or (lambda _: None)
        self._interrupted = threading.Event()
        self.iterations, self._most_iterations = 0, math.inf

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    @property
    def expired(self) -> bool:
        spent = self.elapsed > self.seconds or self.iterations > self._most_iterations
        return spent or self._interrupted.is_set()

    def check(self) -> None:
        """Raise KeyboardInterrupt after Ctrl-C, and a SolverError once the time is up."""
        if self._interrupted.is_set():
            raise KeyboardInterrupt
        if self.expired:
            raise SolverError(Ending.OUT_OF_TIME, seconds=self.seconds)

    @contextmanager
    def rationed(self, iterations: int) -> Iterator[None]:
        """Within this, time is also up after so many iterations, which are the same on every machine."""
        outer = self._most_iterations
        self._most_iterations = min(outer, self.iterations + iterations)
        try:
            yield
        finally:
            self._most_iterations = outer

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Within this, Ctrl-C takes effect at the next iteration."""
        with held_back() as self._interrupted:
            yield
