"""`ocp.sweep`."""

import logging
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import asdict, fields
from functools import partial
from importlib.metadata import version
from os import PathLike
from typing import Any

import numpy as np

from ocp.errors import InputError, did_you_mean
from ocp.formats import jsonable
from ocp.planning.sweep.branches import Continuation
from ocp.planning.sweep.dispatcher import Dispatcher
from ocp.planning.sweep.points import grid_points, sample_points
from ocp.planning.sweep.switches import Switch, find_switches
from ocp.planning.sweep.tasks import Found, Solver
from ocp.problem.problem import Problem, definition_of
from ocp.results.folder import scratch_file
from ocp.results.saved import Kind, NotReplaced, check_destination
from ocp.results.solution import Solution, columns_of
from ocp.results.sweep import POLICY_ROW, Sweep
from ocp.runtime.processes import local_executor
from ocp.studies.arguments import check_jobs, checked_clock, checked_job
from ocp.studies.solve import solve

_OUR_COLUMNS = ("strategy", "status", "best", "objective", "end_time", "message")


def sweep(
    problem: Problem,
    vary: Mapping[str, Iterable[float]] | None = None,
    *,
    samples: Any = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    method: str | None = None,
    strategy: str | None = None,
    tolerance: float = 1e-5,
    hold: float | None = None,
    levels: Mapping[str, Sequence[float]] | None = None,
    time_limit: float = 120.0,
    progress: Callable[[str], None] | None = None,
) -> Sweep:
    """Solve a problem at many parameter values, for each of its declared strategies.

    Parameters
    ----------
    problem
        The problem to solve.
    vary
        The values of each parameter or prescribed control, or of `end`. Every combination is solved.
    samples
        In place of `vary`, a DataFrame, a CSV file or a workbook with a row for each point.
    jobs
        The number of local processes; by default one for each core.
    executor
        Where to solve instead, such as a Dask client's `get_executor()`.
    out
        A folder for the result. A sweep that is interrupted resumes from it.
    overwrite
        As in `Sweep.save`.
    strategy
        Follow this strategy only.
    method, tolerance, hold, levels, time_limit
        As in `solve`, for each point.
    progress
        Called with a line of text as each solve ends.

    Examples
    --------
    >>> ocp.sweep(ocp.load("siduhr"), {"R0": [3.0, 3.3]}, jobs=1)
    <Sweep over R0: 2 optimal; changes of strategy: 0>
    """
    started = time.perf_counter()
    checked_job(problem, method, tolerance, checked_clock(problem, method, tolerance, time_limit, None))
    check_jobs(jobs)
    declared = definition_of(problem).strategies
    if strategy is not None and strategy not in declared:
        raise InputError(
            f"strategy: there is no strategy '{strategy}'. {did_you_mean(str(strategy), declared)}"
        )
    if (vary is None) == (samples is None):
        raise InputError(
            "Expected the values to sweep over, from one of --vary (vary=) and --samples (samples=)."
        )
    if executor is not None and jobs is not None:
        raise InputError(
            "jobs: it counts local processes, and a cluster or an executor has its own. Leave it out."
        )
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            f"executor: found a {type(executor).__name__}. Expected a concurrent.futures.Executor, "
            "such as a Dask client's get_executor()."
        )
    points = sample_points(problem, samples) if vary is None else grid_points(problem, vary)
    journal = (
        None if out is None else scratch_file(check_destination(out, Kind.SWEEP, overwrite), "sweep.jsonl")
    )

    solve_one = partial(_solve_point, method=method, tolerance=tolerance, hold=hold, levels=levels)
    solver = Solver(problem, solve_one, time_limit)
    identity = repr((version("epi-ocp"), problem.to_toml(), solve_one.keywords, float(time_limit)))
    with local_executor(jobs) if executor is None else nullcontext(executor) as workers:
        dispatcher = Dispatcher(solver, identity, workers, journal, progress)
        search = Continuation(dispatcher, points, tolerance)
        search.solve_each([strategy] if strategy or not declared else list(declared))
        rows = [found for branch in search.branches.values() for found in branch]
        if all(found.bad_input for found in rows):
            raise InputError(rows[0].message)
        search.follow()
        if declared and not strategy:
            search.look_outside()
        switches = find_switches(search)

    result = _result(problem, search, switches, time.perf_counter() - started)
    if out is not None:
        try:
            result.save(out, overwrite=overwrite)
            dispatcher.close()
        except NotReplaced as error:  # the rows say why nothing was found, so they are still returned
            logging.getLogger(__name__).warning("Not written: %s", error)
    return result


def _solve_point(problem: Problem, *, start: Found | None, **options: Any) -> Found:
    """`solve`, from and to the plain data that passes between a sweep and its workers."""
    earlier = None
    if start is not None:
        policy = {name: np.array(values) for name, values in start.policy.items()}
        earlier = Solution(problem, "simulated", "", "", parameters=start.parameters, _columns=policy)
    solution = solve(problem, start=earlier, **options)
    columns, names = columns_of(solution), ["t", *definition_of(problem).optimised_controls]
    summary = solution.summary()
    kept = {field.name: summary[field.name] for field in fields(Found) if field.name in summary}
    return Found(**kept, policy=jsonable({name: columns[name] for name in names if columns}))


def _result(problem: Problem, search: Continuation, switches: list[Switch], seconds: float) -> Sweep:
    definition, points = definition_of(problem), search.points
    varied = [f"parameters.{name}" if name in _OUR_COLUMNS else name for name in points.names]
    chosen = [name for name in definition.chosen if name not in points.names]
    rows: list[dict[str, Any]] = []
    policies: dict[str, list[float]] = {POLICY_ROW: [], "t": []}
    for point in range(len(points)):
        for strategy, found in search.at(point).items():
            if policy := found.policy:
                count = len(policy["t"])
                constant = {name: [found.parameters[name]] * count for name in chosen}
                for name, values in ({POLICY_ROW: [len(rows)] * count} | policy | constant).items():
                    policies.setdefault(name, []).extend(values)
            row = {
                **dict(zip(varied, points[point].values(), strict=True)),
                "strategy": strategy,
                "status": found.status,
                "best": found is search.best(point),
                "objective": found.objective,
                **{f"costs.{name}": found.costs.get(name) for name in definition.costs},
                "end_time": found.end_time,
                **{f"parameters.{name}": found.parameters.get(name) for name in chosen},
                **{f"outputs.{name}": found.outputs.get(name) for name in definition.totals},
                "message": found.message,
            }
            rows.append(row)
    return Sweep(problem, varied, [asdict(switch) for switch in switches], seconds, rows, policies)
