"""`ocp.sweep`."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from functools import partial
from importlib.metadata import version
from os import PathLike
from typing import Any

from ocp.errors import InputError, did_you_mean
from ocp.problem.problem import Problem
from ocp.results.folder import check_folder
from ocp.results.sweep import POLICY_ROW, Sweep
from ocp.search.sweep.branches import Search
from ocp.search.sweep.dispatcher import Dispatcher
from ocp.search.sweep.points import grid_points, sample_points
from ocp.search.sweep.switches import find_switches
from ocp.search.sweep.tasks import Solver
from ocp.search.workers import local_executor
from ocp.studies.solve import job_of, solve

_OUR_COLUMNS = ("strategy", "status", "best", "objective", "end_time", "message")


def sweep(
    problem: Problem,
    vary: Mapping[str, Iterable[float]] | None = None,
    *,
    samples: Any = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    out: str | PathLike[str] | None = None,
    method: str | None = None,
    strategy: str | None = None,
    tolerance: float = 1e-5,
    hold: float | None = None,
    levels: Mapping[str, Sequence[float]] | None = None,
    time_limit: float = 120.0,
    progress: Callable[[str], None] | None = None,
) -> Sweep:
    """Solve a problem at many parameter values, for each of its declared strategies.

    vary: the values of each parameter or prescribed control; every combination is solved.
    samples: in place of `vary`, a DataFrame or CSV file with a row for each point.
    jobs: the number of local processes, by default one a core. executor: where to solve instead.
    out: a folder for the result. A sweep that is interrupted resumes from it.
    strategy: follow this strategy only. The other arguments are those of each `solve`.
    """
    started = time.perf_counter()
    job_of(problem, method, tolerance, time_limit, None)
    declared = problem._definition.strategies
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
    folder = None if out is None else check_folder(out)

    solve_one = partial(solve, method=method, tolerance=tolerance, hold=hold, levels=levels)
    solver = Solver(problem, solve_one, time_limit)
    identity = repr((version("epi-ocp"), problem.to_toml(), solve_one.keywords, float(time_limit)))
    with local_executor(jobs) if executor is None else nullcontext(executor) as workers:
        dispatcher = Dispatcher(solver, identity, workers, folder, progress)
        search = Search(dispatcher, points, tolerance)
        search.solve_each([strategy] if strategy or not declared else list(declared))
        rows = [found for branch in search.branches.values() for found in branch]
        if all("bad_input" in found for found in rows):
            raise InputError(rows[0]["message"])
        search.follow()
        if declared and not strategy:
            search.look_outside()
        switches = find_switches(search)

    result = _result(problem, search, switches, time.perf_counter() - started)
    if out is not None:
        result.save(out)
        dispatcher.close()
    return result


def _result(problem: Problem, search: Search, switches: list[dict[str, Any]], seconds: float) -> Sweep:
    definition, points = problem._definition, search.points
    varied = [f"parameters.{name}" if name in _OUR_COLUMNS else name for name in points.names]
    chosen = [name for name in definition.chosen if name not in points.names]
    rows: list[dict[str, Any]] = []
    policies: dict[str, list[float]] = {POLICY_ROW: [], "t": []}
    for point in range(len(points)):
        for strategy, found in search.at(point).items():
            costs, outputs, parameters = (found.get(key, {}) for key in ("costs", "outputs", "parameters"))
            if policy := found.get("policy"):
                count = len(policy["t"])
                constant = {name: [parameters[name]] * count for name in chosen}
                for name, values in ({POLICY_ROW: [len(rows)] * count} | policy | constant).items():
                    policies.setdefault(name, []).extend(values)
            row = {
                **dict(zip(varied, points[point].values(), strict=True)),
                "strategy": strategy,
                "status": found["status"],
                "best": found is search.best(point),
                "objective": found.get("objective"),
                **{f"costs.{name}": costs.get(name) for name in definition.costs},
                "end_time": found.get("end_time"),
                **{f"parameters.{name}": parameters.get(name) for name in chosen},
                **{f"outputs.{name}": outputs.get(name) for name in definition.totals},
                "message": found["message"],
            }
            rows.append(row)
    return Sweep(problem, varied, switches, seconds, rows, policies)
