"""From a public function's arguments to a Request. Every option that the commands share is checked here."""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from numbers import Integral, Real
from os import PathLike
from typing import Any

import numpy as np

from ocp.errors import InputError, did_you_mean
from ocp.model.symbolic.functions import Array
from ocp.planning.samples import from_priors, from_table
from ocp.problem.definition import Bounds
from ocp.problem.estimates import with_values
from ocp.problem.language.expression import split_name
from ocp.problem.problem import Problem, definition_of, document_of, settable, with_options
from ocp.problem.samples import drawn_columns
from ocp.results.fit import Fit, read_fit, reserve_of, samples_of
from ocp.results.saved import Kind, Saved
from ocp.runtime.clock import Clock
from ocp.runtime.workers import Workers
from ocp.search.job import Method
from ocp.search.request import Request, Samples
from ocp.simulation.draws.table import Draws
from ocp.tables.text import expanded

MOST_DRAWS = 100_000


def request_of(
    problem: Problem,
    *,
    method: str | None = None,
    strategy: str | None = None,
    hold: float | None = None,
    levels: Mapping[str, Sequence[float]] | None = None,
    euler: float | None = None,
    samples: Any = None,
    draws: int | None = None,
    seed: int = 0,
    risk: float | None = None,
    confidence: float | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    tolerance: float = 1e-5,
    time_limit: float = 120.0,
    progress: Callable[[str], None] | None = None,
    draws_later: bool = False,
) -> tuple[Problem, Request]:
    """The problem, with a fit's estimates as its best guess and without [solve], which the request has taken
    up. A command that fits first `draws_later`, unless it is given samples."""
    check_problem(problem)
    clock = clock_of(time_limit, progress)
    given = {"strategy": strategy, "hold": hold, "levels": levels, "euler": euler}
    stated = document_of(problem).get("solve", {}) | {
        key: each for key, each in given.items() if each is not None
    }
    problem = with_options(problem, {})
    check_whole("seed", seed, 0)
    if draws is not None:
        check_whole("draws", draws, 1, MOST_DRAWS)
    if not (_is_number(tolerance) and 1e-9 <= tolerance <= 0.1):
        raise InputError(f"tolerance: found {tolerance!r}; expected a number from 1e-9 to 0.1.")
    has_draws = samples is not None or draws is not None or draws_later
    _check_risk(risk, confidence, has_draws)
    request = Request(
        Draws(definition_of(problem)),
        clock,
        _workers(jobs, executor),
        strategy=_strategy(problem, stated.get("strategy")),
        hold=length_of("hold", stated.get("hold")),
        levels=stated.get("levels"),
        euler=length_of("euler", stated.get("euler")),
        risk=None if risk is None else float(risk),
        confidence=None if confidence is None else float(confidence),
        tolerance=float(tolerance),
        seed=int(seed),
    )
    request = with_method(request, method)
    _check_schedule(request, has_draws)
    if samples is not None:
        problem, drawn = _from_samples(problem, samples, draws, request)
    elif draws is not None and not draws_later:
        drawn = from_priors(definition_of(problem), int(draws), request)
    else:
        return problem, request
    return problem, request.about(definition_of(problem), drawn)


def options_in(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a public function's arguments that a Request carries. None can be forgotten on the way."""
    return {name: arguments[name] for name in request_of.__kwdefaults__ or () if name in arguments}


def check_problem(problem: Problem) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"problem: found a {type(problem).__name__}. Expected a Problem, as from ocp.load.")


def check_whole(name: str, value: Any, least: int, most: float = math.inf) -> None:
    if isinstance(value, bool) or not (isinstance(value, Integral) and least <= int(value) <= most):
        expected = f"from {least} to {most:,}" if most < math.inf else f"from {least} up"
        raise InputError(f"{name}: found {value!r}. Expected a whole number {expected}.")


def clock_of(time_limit: float, progress: Callable[[str], None] | None) -> Clock:
    if not (_is_number(time_limit) and time_limit > 0):
        raise InputError(f"time_limit: found {time_limit!r}; expected a positive number of seconds.")
    if progress is not None and not callable(progress):
        raise InputError(
            f"progress: found {progress!r}; expected a function of a line of text, such as print."
        )
    return Clock(time_limit, progress)


def length_of(name: str, value: Any) -> float | None:
    if value is not None and not (_is_number(value) and 0 < value < math.inf):
        raise InputError(f"{name}: found {value!r}; expected a positive length of time.")
    return value and float(value)


def with_method(request: Request, method: str | None) -> Request:
    if method is not None and method not in list(Method):
        raise InputError(
            f"method: there is no method '{method}'. {did_you_mean(str(method), map(str, Method))}"
        )
    if method == Method.SHOOTING and (request.hold or request.euler):
        raise InputError(
            "method: shooting finds controls that vary freely; use collocation or adjoint with hold or euler."
        )
    return replace(request, method=Method(method) if method else None)


def refuse_idle_cluster(request: Request, executor: Executor | None) -> None:
    """For a command that has no tasks to hand out but its draws."""
    if executor is not None and request.samples is None:
        raise InputError(
            "executor (--cluster): this needs draws. Add --draws N (draws=) or --samples (samples=)."
        )


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _strategy(problem: Problem, strategy: Any) -> str | None:
    definition = definition_of(problem)
    if strategy is not None and not (isinstance(strategy, str) and strategy in definition.strategies):
        advice = did_you_mean(str(strategy), definition.strategies)
        raise InputError(f"{definition.source}: there is no strategy '{strategy}'. {advice}")
    return strategy


def _workers(jobs: int | None, executor: Executor | None) -> Workers:
    if jobs is not None:
        check_whole("jobs", jobs, 1)
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            f"executor: found a {type(executor).__name__}. Expected a concurrent.futures.Executor, "
            "such as a Dask client's get_executor()."
        )
    return Workers(jobs, executor)


def _check_risk(risk: Any, confidence: Any, has_draws: bool) -> None:
    if risk is not None and not (_is_number(risk) and 0 <= risk < 1):
        raise InputError(f"risk: found {risk!r}. Expected a share from 0 to below 1, such as 0.05 for 5%.")
    if risk is not None and not has_draws:
        raise InputError("risk (--risk): this needs draws. Add --draws N (draws=) or --samples (samples=).")
    if confidence is not None and not (_is_number(confidence) and 0 < confidence < 1):
        raise InputError(f"confidence: found {confidence!r}. Expected a share between 0 and 1, such as 0.95.")
    if confidence is not None and not risk:
        raise InputError(
            "confidence (--confidence): this needs a risk above 0, since no number of draws can rule out "
            "every breach. Add --risk 0.05 (risk=)."
        )


def _check_schedule(request: Request, has_draws: bool) -> None:
    hold, euler = request.hold, request.euler
    if request.levels is not None and (hold is None or euler is not None):
        raise InputError("levels: these need hold, the length of a period, and do not go with euler.")
    if hold and euler and not math.isclose(hold / euler, round(hold / euler)):
        raise InputError(f"hold: found {hold:g}; expected a whole number of Euler steps of {euler:g}.")
    if euler and has_draws:
        raise InputError(
            "euler: draws and re-planning are verified on the continuous model. Leave it out, also of "
            "[solve]."
        )


def _from_samples(
    problem: Problem, samples: Any, count: int | None, request: Request
) -> tuple[Problem, Samples]:
    if isinstance(samples, str | PathLike) and expanded(samples).is_dir():
        if (saved := Saved(samples)).kind is not Kind.FIT:
            raise InputError(
                f"samples: {samples} holds no fit. Expected a folder of `ocp fit`, or a CSV file."
            )
        samples = read_fit(saved)
    if not isinstance(fit := samples, Fit):
        return problem, from_table(_flat(problem, samples), {}, count, request)
    if not samples_of(fit):
        raise InputError("samples: this fit has no draws. Fit again without --draws 0 (draws=0).")
    problem = with_values(problem, {name: each["value"] for name, each in fit.estimates.items()})
    unknowns = definition_of(fit.problem).evidence.unknowns
    columns, reserve = (
        _flat(problem, {name: table[name] for name in unknowns}) if table else {}
        for table in (samples_of(fit), reserve_of(fit))
    )
    doubts = [] if fit.status == "fitted" else [f"The fit is {fit.status}. {fit.message}"]
    return problem, replace(from_table(columns, reserve, count, request), warnings=[*doubts, *fit.warnings])


def _flat(problem: Problem, samples: Any) -> dict[str, Array]:
    """By the definition's names. A column without a group gives the value of all its groups."""
    definition = definition_of(problem)
    flat: dict[str, Array] = {}
    names = [*definition.numbers, *definition.derived, *definition.signals, *definition.series]
    names += [*definition.chosen, *definition.controls]
    for name, values in sorted(drawn_columns(problem, samples).items(), key=lambda column: "[" in column[0]):
        key = name if "[t=" in name else settable(problem, name)[1]
        matches = [key] if "[t=" in name else [each for each in names if key in (each, split_name(each)[0])]
        if not matches or any(
            each in definition.chosen or isinstance(definition.controls.get(each), Bounds) for each in matches
        ):
            reason = "the policy sets it" if matches else "it is no parameter of this problem"
            raise InputError(f"samples: '{name}' cannot be drawn, since {reason}. Delete that column.")
        if len(values) > MOST_DRAWS:
            raise InputError(f"samples: found {len(values):,} rows. Expected at most {MOST_DRAWS:,}.")
        flat |= dict.fromkeys(matches, np.array(values))
    return flat
