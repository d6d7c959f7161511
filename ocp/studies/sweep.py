"""`ocp.sweep`."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import asdict
from importlib.metadata import version
from os import PathLike
from typing import Any

from ocp.errors import InputError
from ocp.formats import jsonable
from ocp.planning.sweep.branches import Continuation
from ocp.planning.sweep.dispatcher import Dispatcher
from ocp.planning.sweep.points import grid_points, sample_points
from ocp.planning.sweep.switches import Switch, find_switches
from ocp.planning.sweep.tasks import Solver
from ocp.problem.language.expression import split_name
from ocp.problem.problem import Problem, definition_of
from ocp.results.folder import scratch_file
from ocp.results.saved import Kind, NotReplaced, check_destination
from ocp.results.sweep import POLICY_ROW, Sweep
from ocp.search.request import Request
from ocp.studies.request import options_in, request_of

_OUR_COLUMNS = ("strategy", "status", "best", "objective", "end_time", "message", "chance_broken")


def sweep(
    problem: Problem,
    vary: Mapping[str, Iterable[float]] | None = None,
    *,
    samples: Any = None,
    draws: int | None = None,
    seed: int = 0,
    risk: float | None = None,
    confidence: float | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    figures: bool = True,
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
        In place of `vary`, a DataFrame, a CSV file or a workbook with a row for each point. With `vary`, the
        draws that each point's policy is for, as in `solve`.
    jobs
        The number of local processes; by default one for each core.
    executor
        Where to solve instead, such as a Dask client's `get_executor()`.
    out
        A folder for the result. A sweep that is interrupted resumes from it.
    overwrite, figures
        As in `Sweep.save`.
    strategy
        Follow this strategy only.
    method, tolerance, hold, levels, draws, seed, risk, confidence, time_limit
        As in `solve`, for each point. So is the problem's [solve] table.
    progress
        Called with a line of text as each solve ends.

    Examples
    --------
    >>> ocp.sweep(ocp.load("sir-immunity"), {"beta": [0.28, 0.3]}, jobs=1)
    <Sweep over beta: 2 optimal; changes of strategy: 0>
    """
    if vary is None and samples is None:
        raise InputError(
            "Expected the values to sweep over, from one of --vary (vary=) and --samples (samples=)."
        )
    if executor is not None and jobs is not None:
        raise InputError(
            "jobs: it counts local processes, and a cluster or an executor has its own. Leave it out."
        )
    options = options_in(locals())
    if vary is None:  # the samples are the points
        del options["samples"]
    bare, request = request_of(problem, **options)
    definition = definition_of(bare)
    request.job(definition)  # which refuses what no point could solve
    points = sample_points(bare, samples) if vary is None else grid_points(bare, vary)
    for name in request.samples.columns if request.samples else ():
        if not {name, split_name(name)[0]}.isdisjoint(points.names):
            raise InputError(
                f"vary: {name} is also drawn, and the draws would override it. Leave it out of [uncertain] "
                "or of the samples, or vary another parameter."
            )
    journal = (
        None if out is None else scratch_file(check_destination(out, Kind.SWEEP, overwrite), "sweep.jsonl")
    )

    with request.workers:
        dispatcher = Dispatcher(
            Solver(bare, request), _identity(bare, request), journal, request.clock.unlimited()
        )
        search = Continuation(dispatcher, points, request.tolerance)
        each_strategy = definition.strategies and not request.strategy
        search.solve_each(list(definition.strategies) if each_strategy else [request.strategy])
        rows = [found for branch in search.branches.values() for found in branch]
        if all(found.bad_input for found in rows):
            raise InputError(rows[0].message)
        search.follow()
        if each_strategy:
            search.look_outside()
        switches = find_switches(search)

    result = _result(problem, search, switches, request.clock.elapsed)
    if out is not None:
        try:
            result.save(out, overwrite=overwrite, figures=figures)
            dispatcher.close()
        except NotReplaced as error:  # the rows say why nothing was found, so they are still returned
            logging.getLogger(__name__).warning("Not written: %s", error)
    return result


def _identity(problem: Problem, request: Request) -> str:
    """All that a point's result depends on, so that a sweep resumes only from its like."""
    options = (
        request.stated,
        request.method,
        request.tolerance,
        request.risk,
        request.confidence,
        request.seed,
    )
    samples = request.samples and jsonable([request.samples.columns, request.samples.fresh])
    return repr((version("epi-ocp"), problem.to_toml(), options, samples, float(request.clock.seconds)))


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
                **found.chances,
                **{f"costs.{name}": found.costs.get(name) for name in definition.costs},
                "end_time": found.end_time,
                **{f"parameters.{name}": found.parameters.get(name) for name in chosen},
                **{f"outputs.{name}": found.outputs.get(name) for name in definition.totals},
                "message": found.message,
            }
            rows.append(row)
    return Sweep(problem, varied, [asdict(switch) for switch in switches], seconds, rows, policies)
