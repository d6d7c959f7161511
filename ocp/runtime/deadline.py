"""A time after which long loops give up: those of loading, building and simulating, which have no clock."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_due: ContextVar[float] = ContextVar("due", default=math.inf)


class Overdue(Exception):
    """The deadline has passed."""


def keep_time(needed: float = 0.0) -> None:
    """Before a step that cannot be interrupted, give the seconds that it will need."""
    if time.perf_counter() + needed > _due.get():
        raise Overdue


@contextmanager
def deadline(seconds: float) -> Iterator[None]:
    """Within this, `keep_time` raises once these seconds have passed."""
    token = _due.set(time.perf_counter() + seconds)
    try:
        yield
    finally:
        _due.reset(token)
