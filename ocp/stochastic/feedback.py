"""The optimal feedback policy: choose the grids, solve on each in turn, and judge the result."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ocp.errors import InputError
from ocp.model.levels import checked_levels
from ocp.model.model import Model
from ocp.model.symbolic.functions import Array
from ocp.stochastic.bellman import Expected, GridPolicy, solve_bellman
from ocp.stochastic.chain import Chain, in_fractions
from ocp.stochastic.grid import Grid, one_way
from ocp.stochastic.reduction import Reduction
from ocp.stochastic.table import FeedbackTable

_SPACINGS = (0.32, 0.16, 0.08, 0.04)  # of the grids; each starts from the one before
# The most states that are solved exactly. A chain that can return to a state costs more to solve.
_EXACT_ONE_WAY = 600_000
_EXACT_WITH_CYCLES = 100_000
_EXACT_WHEN_ASKED = 5_000_000
_GRID_ERROR = 0.02  # the largest relative error of a policy that is called optimal
_LEAST_STATED_ERROR = 1e-3  # the estimate of that error is not trusted below this
# When people arrive from outside, the grid's top is each of these times the population in turn,
_HEADROOM = (2, 4, 16)
_LEAST_POPULATION = 10  # which is taken to be at least this,
_TURNED_AWAY = 1e-6  # until fewer people than this per run find the top full.
_ENDLESS = 1e7  # runs that last this many of the model's time scales practically never end
_END_MARGIN = 4  # the mean duration must be this factor away from each bound on the end time


@dataclass(frozen=True)
class Forecast:
    """What a policy is expected to give from the start, with the relative errors that its grid leaves."""

    costs: list[float]
    duration: float
    objective_error: float = 0.0
    duration_error: float = 0.0


@dataclass(frozen=True)
class OptimalFeedback:
    table: FeedbackTable
    forecast: Forecast
    parameters: dict[str, float]
    exact: bool  # whether the grid holds every count
    states: int
    verified: bool
    message: str


def optimal_feedback(
    model: Model,
    levels: Mapping[str, Iterable[float]] | None,
    population: float | None,
    exact: bool | None,
    progress: Callable[[str], None] | None,
) -> OptimalFeedback:
    """The arguments are those of `ocp.feedback`."""
    if population is None and in_fractions(model):
        Reduction(Chain(model, 1e6, model.typical_chosen))  # refuse a model before asking for its population
    chain = Chain(model, population, model.typical_chosen)
    reduction = Reduction(chain)
    allowed = checked_levels(model, levels) if levels else {}
    *coarser, finest = _solve_with_headroom(reduction, allowed, exact, progress)
    start = reduction.start[None]
    if finest.grid.exact:
        best, forecast = finest, _forecast(finest, start)
    else:
        best = _extrapolated(coarser[-1], finest)
        forecast = _forecast(best, start)
        # The objective is checked against the extrapolation one grid earlier, and the duration against none.
        earlier = _forecast(_extrapolated(coarser[-2], coarser[-1]), start)
        costs, duration = forecast.costs, forecast.duration
        forecast = replace(
            forecast,
            objective_error=float(abs(sum(earlier.costs) - sum(costs)) / (np.abs(costs).sum() or 1)),
            duration_error=abs(_forecast(finest, start).duration - duration) / (duration or 1),
        )
    states = int(best.grid.possible.sum())
    doubt = _doubt(chain, best, forecast)
    return OptimalFeedback(
        table=_tabulated(reduction, best, allowed),
        forecast=forecast,
        parameters=chain.parameters(),
        exact=best.grid.exact,
        states=states,
        verified=doubt is None,
        message=doubt or _verdict(chain, best.grid.exact, states, forecast),
    )


def _solve_with_headroom(
    reduction: Reduction,
    levels: Mapping[str, Array],
    exact: bool | None,
    progress: Callable[[str], None] | None,
) -> list[GridPolicy]:
    """The solutions on grids whose top no run is likely to reach."""
    chain = reduction.chain
    if not reduction.open:
        return _solve(reduction, max(chain.population, 1), levels, exact, progress)
    for headroom in _HEADROOM:
        top = headroom * max(chain.population, _LEAST_POPULATION)
        solved = _solve(reduction, top, levels, exact, progress)
        if solved[-1].expected_from(reduction.start[None]).turned_away.item() < _TURNED_AWAY:
            return solved
    raise InputError(
        f"{chain.source}: no feedback policy can be computed: with people arriving from outside, a "
        f"count can pass {top:,}, which is {headroom} times the population, before the run ends. Add "
        "deaths, or cap the arrivals."
    )


def _solve(
    reduction: Reduction,
    top: int,
    levels: Mapping[str, Array],
    exact: bool | None,
    progress: Callable[[str], None] | None,
) -> list[GridPolicy]:
    """The solutions on ever finer grids."""
    states = (top + 1) ** len(reduction.axes) // (1 if reduction.open else len(reduction.axes))
    if exact and states > _EXACT_WHEN_ASKED:
        raise InputError(
            f"{reduction.chain.source}: an exact solution has {states:,} states. Expected at most "
            f"{_EXACT_WHEN_ASKED:,}: use the coarse grid, or a smaller population."
        )
    if exact is None:
        exact = states <= (_EXACT_WITH_CYCLES if one_way(reduction.jumps) is None else _EXACT_ONE_WAY)
    solved: list[GridPolicy] = []
    for spacing in (*_SPACINGS[:-1], 0) if exact else _SPACINGS:
        grid = Grid(reduction, top, spacing)
        if progress:
            progress(f"Solving the Bellman equation in {len(grid.points):,} states")
        solved.append(solve_bellman(reduction, grid, levels, solved[-1] if solved else None))
    return solved


def _extrapolated(coarse: GridPolicy, fine: GridPolicy) -> GridPolicy:
    """Richardson extrapolation: a grid's error is in proportion to its spacing, which was halved."""
    on_fine, on_coarse = fine.expected.as_matrix(), coarse.expected_from(fine.grid.points).as_matrix()
    expected = np.where(fine.grid.ended[:, None], on_fine, 2 * on_fine - on_coarse)
    return replace(fine, expected=Expected.from_matrix(expected))


def _forecast(policy: GridPolicy, start: Array) -> Forecast:
    expected = policy.expected_from(start)
    return Forecast(expected.costs.ravel().tolist(), expected.duration.item())


def _tabulated(reduction: Reduction, policy: GridPolicy, levels: Mapping[str, Array]) -> FeedbackTable:
    """A row for each state that the population can be in, sorted by the counts."""
    grid, names = policy.grid, reduction.chain.model.symbols.control_names
    columns = dict(zip(reduction.names, grid.points.T.astype(int), strict=True))
    columns |= zip(names, policy.controls.T, strict=True)
    for name, values in {"value": policy.expected.objective, "ended": grid.ended.astype(int)}.items():
        columns[f"{name} (ocp)" if name in columns else name] = values
    rows = np.lexsort(grid.points.T[::-1])
    rows = rows[grid.possible[rows]]
    return FeedbackTable(
        columns={name: values[rows] for name, values in columns.items()},
        start=dict(zip(reduction.names, map(int, reduction.start), strict=True)),
        control_names=list(names),
        levels={name: values.tolist() for name, values in levels.items()},
        population=reduction.chain.population,
    )


def _doubt(chain: Chain, best: GridPolicy, forecast: Forecast) -> str | None:
    """Why the policy cannot be called optimal, if it cannot."""
    model, duration, error = chain.model, forecast.duration, forecast.objective_error
    ending = ", ".join(chain.ending_names)
    if not 0 <= duration < _ENDLESS * model.time_scale:
        return (
            f"Under the best policy found, some runs practically never meet {ending}, so the expected "
            "values mean little. Check that the controls can end the epidemic, and that letting it go on "
            "has a cost."
        )
    margin = _END_MARGIN
    # The policy knows no clock, so the bounds on the end time must be too far away to matter.
    if duration > model.latest_end / margin or 0 < duration < margin * model.earliest_end:
        return (
            f"The policy ignores the bounds of time.end, {model.earliest_end:g} and {model.latest_end:g}, "
            f"and runs last {duration:.4g} on average, so a bound may cut in. Widen the bounds if they do "
            "not matter."
        )
    if not best.converged:
        return "Policy iteration did not settle. The values are those of the last policy; try giving levels."
    if error > _GRID_ERROR:
        return (
            f"The coarse grid leaves the objective uncertain by {error:.1%}. "
            "Simulate the policy to find its true cost, or solve a smaller population exactly."
        )
    return None


def _verdict(chain: Chain, exact: bool, states: int, forecast: Forecast) -> str:
    if exact:
        message = f"Solved exactly, in all {states:,} states of {chain.population:,} people."
    else:
        message = f"Solved for {chain.population:,} people on a grid of {states:,} states, "
        error = max(forecast.objective_error, _LEAST_STATED_ERROR)
        message += f"with the objective to about {error:.1%}."
        if forecast.duration_error > _GRID_ERROR:
            message += " The expected end time is only rough: random runs of the policy give it better."
    if chain.rounded_away:
        message += f" In whole people, nobody starts in {', '.join(chain.rounded_away)}."
    return message if forecast.duration else f"{message} The run is over at the start."
