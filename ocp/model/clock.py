"""How a solve ends early: its time limit, Ctrl-C, and the ways in which a solver gives up."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ocp.model.interrupts import held_back


class SolverError(Exception):
    """A solver gave up. The message says why, as the end of a sentence."""

    def __init__(self, reason: str, advice: str = "") -> None:
        super().__init__(reason)
        self.advice = advice


class OutOfTime(SolverError):
    pass


class NotApplicable(SolverError):
    """The method does not suit the problem, so another start would not help."""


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
        if self._interrupted.is_set():
            raise KeyboardInterrupt
        if self.expired:
            raise OutOfTime(f"the time limit of {self.seconds:g} s was reached")

    @contextmanager
    def rationed(self, iterations: int) -> Iterator[None]:
        """Within this, time is also up after so many iterations, which are the same on every machine."""
        self._most_iterations = self.iterations + iterations
        try:
            yield
        finally:
            self._most_iterations = math.inf

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Within this, Ctrl-C takes effect at the next iteration."""
        with held_back() as self._interrupted:
            yield
