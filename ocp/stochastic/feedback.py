"""`ocp.feedback`: choose the grids, solve on each in turn, and judge the result."""

import time
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from ocp.errors import InputError, did_you_mean
from ocp.model.functions import Array, evaluate
from ocp.model.model import Model
from ocp.problem.problem import Problem
from ocp.results.feedback import Feedback
from ocp.stochastic.bellman import Values, solve_bellman
from ocp.stochastic.chain import Chain, in_fractions
from ocp.stochastic.grid import Grid, one_way
from ocp.stochastic.reduction import Reduction

_SPACINGS = (0.32, 0.16, 0.08, 0.04)  # each grid starts from the one before
# The most states that are solved exactly unless asked. A chain that can return to a state costs more.
_EXACT_ONE_WAY, _EXACT_WITH_CYCLES, _EXACT_WHEN_ASKED = 600_000, 100_000, 5_000_000
_GRID_ERROR = 0.02
_TURNED_AWAY = 1e-6  # people per run who may find the top of the grid full
_HEADROOM = (2, 4, 16)  # the tops to try, in populations, when people arrive from outside


def feedback(
    problem: Problem,
    *,
    levels: Mapping[str, Iterable[float]] | None = None,
    population: float | None = None,
    exact: bool | None = None,
    progress: Callable[[str], None] | None = None,
) -> Feedback:
    """The policy that minimises the expected cost of a stochastic epidemic with two live compartments.

    `levels` allows a control only some values. A model in fractions needs a `population`. The solution is
    exact for small populations, and on a coarse grid for large ones; `exact` makes that choice instead.
    """
    started = time.perf_counter()
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem: found a {type(problem).__name__}. Expected a Problem, as from ocp.load(NAME)."
        )
    model = Model(problem._definition)
    if population is None and in_fractions(model):
        Reduction(Chain(model, 1e6, model.typical_chosen))  # refuse a model before asking for its population
    reduction = Reduction(Chain(model, population, model.typical_chosen))
    allowed = _checked_levels(model, levels or {})
    chain, start = reduction.chain, reduction.start[None]
    for headroom in _HEADROOM if reduction.open else (1,):
        top = headroom * max(chain.population, 10 if reduction.open else 1)
        solved = _solve(reduction, top, allowed, exact, progress)
        if (
            solved[-1].grid.interpolate(solved[-1].expected, start)[0, -1] < _TURNED_AWAY
            or not reduction.open
        ):
            break
    else:
        raise InputError(
            f"{chain.source}: no feedback policy can be computed: with people arriving from outside, a "
            f"count can pass {top:,}, which is {headroom} times the population, before the run ends. Add "
            "deaths, or cap the arrivals."
        )

    best = solved[-1]
    grid = best.grid
    expected = best.expected if grid.exact else _extrapolate(solved[-2], best)
    *costs, duration, _ = grid.interpolate(expected, start)[0].tolist()
    error = time_error = 0.0
    if not grid.exact:
        rougher = solved[-2].grid.interpolate(_extrapolate(*solved[-3:-1]), start)[0, :-2]
        error = float(abs(sum(rougher) - sum(costs)) / (np.abs(costs).sum() or 1))
        time_error = float(abs(grid.interpolate(best.expected, start)[0, -2] - duration) / (duration or 1))
    doubt = _doubt(reduction, best, duration, error)

    names = model.symbols.control_names
    columns = dict(
        zip([*reduction.names, *names], [*grid.points.T.astype(int), *best.controls.T], strict=True)
    )
    for name, values in {"value": expected[:, :-2].sum(axis=1), "ended": grid.ended.astype(int)}.items():
        columns[f"{name} (ocp)" if name in columns else name] = values
    rows = np.lexsort(grid.points.T[::-1])
    rows = rows[grid.possible[rows]]
    parameters = evaluate(model.equations.initial, chain.chosen, model.fixed)[1]
    policy = Feedback(
        problem=problem,
        status="unverified" if doubt else "optimal",
        message=doubt or _verdict(chain, grid.exact, len(rows), (error, time_error), duration),
        objective=sum(costs),
        end_time=duration,
        costs=dict(zip(model.definition.costs, costs, strict=True)),
        parameters=dict(zip(model.equations.parameter_names, parameters.tolist(), strict=True)),
        population=chain.population,
        compartments=dict(zip(reduction.names, map(int, reduction.start), strict=True)),
        first_controls=dict.fromkeys(names, np.nan),
        levels={name: values.tolist() for name, values in allowed.items()},
        grid={"exact": grid.exact, "states": len(rows), "error": error},
        seconds=time.perf_counter() - started,
        _columns={name: values[rows] for name, values in columns.items()},
    )
    policy.first_controls.update(policy.at(**policy.compartments))
    return policy


def _checked_levels(model: Model, levels: Mapping[str, Iterable[float]]) -> dict[str, Array]:
    names, checked = model.symbols.control_names, {}
    if not isinstance(levels, Mapping):
        raise InputError(f"levels: expected a dictionary, as in {{'{names[0]}': [0, 0.5, 1]}}.")
    for name, given in levels.items():
        if name not in names:
            raise InputError(
                f"levels: {name!r} is not an optimised control. {did_you_mean(str(name), names)}"
            )
        lower, upper = (side[names.index(name)] for side in (model.controls.lower, model.controls.upper))
        try:
            checked[name] = values = np.unique(np.array(list(given), dtype=float))
        except (TypeError, ValueError):
            values = np.zeros(0)
        slack = 1e-12 * np.abs(values)
        if not (
            values.size
            and (np.isfinite(values) & (values >= lower - slack) & (values <= upper + slack)).all()
        ):
            raise InputError(
                f"levels: {name}: found {given!r}. Expected numbers from {lower:g} to {upper:g}."
            )
    return checked


def _solve(
    reduction: Reduction,
    top: int,
    levels: Mapping[str, Array],
    exact: bool | None,
    progress: Callable[[str], None] | None,
) -> list[Values]:
    """The solutions on ever finer grids."""
    states = (top + 1) ** len(reduction.axes) // (1 if reduction.open else len(reduction.axes))
    if exact and states > _EXACT_WHEN_ASKED:
        raise InputError(
            f"{reduction.chain.source}: an exact solution has {states:,} states. Expected at most "
            f"{_EXACT_WHEN_ASKED:,}: use the coarse grid, or a smaller population."
        )
    if exact is None:
        exact = states <= (_EXACT_WITH_CYCLES if one_way(reduction.jumps) is None else _EXACT_ONE_WAY)
    solved: list[Values] = []
    for spacing in (*_SPACINGS[:-1], 0) if exact else _SPACINGS:
        grid = Grid(reduction, top, spacing)
        if progress:
            progress(f"Solving the Bellman equation in {len(grid.points):,} states")
        solved.append(solve_bellman(reduction, grid, levels, solved[-1] if solved else None))
    return solved


def _extrapolate(rough: Values, fine: Values) -> Array:
    """Richardson's step: a grid's error is in proportion to its spacing, which was halved."""
    expected = 2 * fine.expected - rough.grid.interpolate(rough.expected, fine.grid.points)
    return np.where(fine.grid.ended[:, None], fine.expected, expected)


def _doubt(reduction: Reduction, best: Values, duration: float, error: float) -> str | None:
    """Why the policy cannot be called optimal, if it cannot."""
    chain, model = reduction.chain, reduction.chain.model
    ending = ", ".join(chain.ending_names)
    if not 0 <= duration < 1e7 * model.time_scale:
        return (
            f"Under the best policy found, some runs practically never meet {ending}, so the expected "
            "values mean little. Check that the controls can end the epidemic, and that letting it go on "
            "has a cost."
        )
    # The policy knows no clock, so the bounds on the end time must be too far away to matter.
    if duration > model.latest_end / 4 or 0 < duration < 4 * model.earliest_end:
        return (
            f"The policy ignores the bounds of time.end, {model.earliest_end:g} and {model.latest_end:g}, "
            f"and runs last {duration:.4g} on average, so a bound may cut in. Widen the bounds if they do "
            "not matter."
        )
    if not best.settled:
        return "Policy iteration did not settle. The values are those of the last policy; try giving levels."
    if error > _GRID_ERROR:
        return (
            f"The coarse grid leaves the objective uncertain by {error:.1%}. "
            "Simulate the policy to find its true cost, or solve a smaller population exactly."
        )
    return None


def _verdict(chain: Chain, exact: bool, states: int, errors: tuple[float, float], duration: float) -> str:
    if exact:
        message = f"Solved exactly, in all {states:,} states of {chain.population:,} people."
    else:
        message = f"Solved for {chain.population:,} people on a grid of {states:,} states, "
        message += f"with the objective to about {max(errors[0], 1e-3):.1%}."
        if errors[1] > _GRID_ERROR:
            message += " The expected end time is only rough: random runs of the policy give it better."
    if chain.rounded_away:
        message += f" In whole people, nobody starts in {', '.join(chain.rounded_away)}."
    return message + " The run is over at the start." * (duration == 0)
