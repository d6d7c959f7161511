"""The checks on the arguments that the solving studies share."""

import math
from collections.abc import Callable
from numbers import Integral, Real

from ocp.errors import InputError, did_you_mean
from ocp.problem.problem import Problem, definition_of
from ocp.runtime.clock import Clock
from ocp.search.job import Job, Method


def checked_method(method: str) -> Method:
    if method not in list(Method):
        raise InputError(
            f"method: there is no method '{method}'. {did_you_mean(str(method), map(str, Method))}"
        )
    return Method(method)


def check_jobs(jobs: int | None) -> None:
    if jobs is not None and (isinstance(jobs, bool) or not isinstance(jobs, Integral) or jobs < 1):
        raise InputError(f"jobs: found {jobs!r}. Expected a whole number of processes, 1 or more.")


def checked_clock(
    problem: Problem,
    method: str | None,
    tolerance: float,
    time_limit: float,
    progress: Callable[[str], None] | None,
) -> Clock:
    """The running clock of a study with these arguments."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem: found {type(problem).__name__}; expected a Problem, from ocp.load or ocp.Problem."
        )
    if method is not None:
        checked_method(method)
    if not (isinstance(tolerance, Real) and 1e-9 <= tolerance <= 0.1):
        raise InputError(f"tolerance: found {tolerance!r}; expected a number from 1e-9 to 0.1.")
    if not (isinstance(time_limit, Real) and 0 < time_limit <= math.inf):
        raise InputError(f"time_limit: found {time_limit!r}; expected a positive number of seconds.")
    if progress is not None and not callable(progress):
        raise InputError(
            f"progress: found {progress!r}; expected a function of a line of text, such as print."
        )
    return Clock(time_limit, progress)


def checked_job(problem: Problem, method: str | None, tolerance: float, clock: Clock) -> Job:
    """Builds the model, which takes time if it is large, and refuses one that has no optimum."""
    clock.report("building the model")
    return Job.of(definition_of(problem), None if method is None else Method(method), tolerance, clock)
