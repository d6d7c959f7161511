"""Random runs of a problem under a plan or a feedback policy: what `ocp.simulate(..., runs=N)` does."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.model.model import Model
from ocp.model.symbolic.functions import Array, call, evaluate
from ocp.problem.problem import Problem, definition_of
from ocp.simulation.policy import Policy
from ocp.simulation.statistics import QUANTILES, distribution
from ocp.stochastic.chain import Chain, in_fractions
from ocp.stochastic.leaps import Runs, breach
from ocp.stochastic.steering import feedback_steering
from ocp.stochastic.table import FeedbackTable

# With a space in them, these cannot be one of the user's names.
SO_FAR, RUNNING = "objective so far", "still running"

_ROWS = 200  # the bands have from half to all of this many times
_PATHS = 5  # runs that are kept whole
_MOST_RUNS = 1_000_000
_PATIENCE = 1e4  # with no latest end, runs stop after this many of the model's time scales
_POPULATION_MISMATCH = 0.01  # a policy computed for a population this far off earns a note


@dataclass(frozen=True)
class RunStatistics:
    """`costs` and `outputs` are means. The fields are those of `ocp.Ensemble`, which describes them."""

    message: str
    population: int
    costs: dict[str, float]
    parameters: dict[str, float]
    outputs: dict[str, float]
    constraints: dict[str, dict[str, float]]
    distributions: dict[str, dict[str, float]]
    tables: dict[str, dict[str, Array]]  # runs, bands and paths, each by column


@dataclass(frozen=True)
class _Snapshot:
    """All runs at one time. The arrays have a column for each variable."""

    time: float
    bands: Array  # the mean, then the quantiles
    paths: Array  # the first few runs


def simulate_runs(
    problem: Problem,
    policy: Policy | FeedbackTable,
    *,
    runs: int,
    seed: int = 0,
    population: float | None = None,
    observe: Mapping[str, str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> RunStatistics:
    """With a free end time, each run ends when it meets the constraints on the final state.

    Until then it keeps a plan's last values. Without such constraints it ends with the plan.
    """
    _check_whole("runs", runs, 1, _MOST_RUNS)
    _check_whole("seed", seed, 0, math.inf)
    model = Model(definition_of(problem))
    if isinstance(policy, FeedbackTable):
        for name in model.symbols.chosen_names:
            raise InputError(
                f"{model.definition.source}: parameters.{name}: it has no value. Give it one with --set."
            )
        if population is None and in_fractions(model):
            population = policy.population
        chain = Chain(model, population, np.zeros(0))
        state = Runs(chain, feedback_steering(problem, chain, policy, observe or {}), runs, seed)
    else:
        if observe:
            raise InputError(
                "observe: a plan does not look at the epidemic. It applies to a feedback policy only."
            )
        chain = Chain(model, population, policy.chosen)
        state = Runs(chain, lambda times, _: policy.at(times), runs, seed)

    snapshots: list[_Snapshot] = []
    for stop, reported in _stops(chain, policy, snapshots):
        state.advance(stop)
        if reported or state.over.all():
            snapshots.append(_snapshot(stop, state, policy))
            if progress:
                progress(f"t = {stop:g}: {np.count_nonzero(~state.over):,} of {runs:,} runs are going")
        if state.over.all():
            break
    return _statistics(state, snapshots, _message(state, policy))


def _check_whole(name: str, value: Any, least: int, most: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        expected = f"from {least} to {most:,}" if most < math.inf else f"of {least} or more"
        raise InputError(f"{name}: found {value!r}. Expected a whole number {expected}.")


def _stops(
    chain: Chain, policy: Policy | FeedbackTable, snapshots: list[_Snapshot]
) -> Iterator[tuple[float, bool]]:
    """The times at which all runs meet, and whether each is a row of the bands.

    When the end is not known in advance, the rows are thinned out each time they become too many.
    """
    model = chain.model
    scale = model.time_scale if np.isfinite(model.time_scale) else 1.0
    end = model.latest_end if np.isfinite(model.latest_end) else model.earliest_end + _PATIENCE * scale
    if model.equations.free_end and not chain.ending_names:
        if isinstance(policy, FeedbackTable):
            raise InputError(
                f"{chain.source}: time.end: it is free, and no constraint on the final state says when a "
                'run is over. Fix it, or add a constraint such as "final(I) <= 0".'
            )
        end = policy.end
    spacing = end / _ROWS
    if chain.ending_names:
        spacing = 2.0 ** math.floor(math.log2(min(scale / 2, spacing)))
    kinks = np.r_[
        model.breaks(end).times, model.earliest_end, policy.times if isinstance(policy, Policy) else []
    ]
    kinks, now, tiny = np.unique(kinks), 0.0, 1e-9 * spacing
    yield now, True
    while now < end:
        if len(snapshots) > _ROWS:
            del snapshots[1::2]
            spacing *= 2
        following = len(snapshots) * spacing
        following = end if following > end - tiny else following
        for kink in kinks[(kinks > now + tiny) & (kinks < following - tiny)]:
            yield float(kink), False
        now = following
        yield now, True


def _totals(state: Runs) -> list[Array]:
    chain = state.chain
    point = state.times[:, None], state.counts / chain.units, state.controls, chain.chosen, chain.model.fixed
    equations = chain.model.equations
    return evaluate(equations.columns, *point) + evaluate(
        equations.totals, *point, state.integrals, state.peaks
    )


def _snapshot(time: float, state: Runs, policy: Policy | FeedbackTable) -> _Snapshot:
    """Each variable's mean and quantiles over the runs, and its values in the first few."""
    controls, outputs, costs, *_ = _totals(state)
    # A run that is over keeps its last values, but a plan and a prescribed control go on with the time.
    model, planned = state.chain.model, isinstance(policy, Policy)
    steered = policy.at(np.array([time]))[0] if isinstance(policy, Policy) else state.controls[0]
    now = call(model.equations.columns, time, model.typical_start, steered, state.chain.chosen, model.fixed)
    fixed = [planned or name not in model.symbols.control_names for name in model.definition.controls]
    controls = np.where(fixed, now.controls, controls)
    values = np.column_stack(
        [controls, state.counts / state.chain.units, outputs, costs.sum(axis=1), ~state.over]
    )
    with np.errstate(invalid="ignore"):
        bands = np.vstack([values.mean(axis=0), np.quantile(values, list(QUANTILES.values()), axis=0)])
    return _Snapshot(time, bands, values[:_PATHS].copy())


def _message(state: Runs, policy: Policy | FeedbackTable) -> str:
    chain, runs = state.chain, len(state.times)
    kind = "feedback policy" if isinstance(policy, FeedbackTable) else "plan"
    message = (
        f"{runs:,} random run{'s' if runs > 1 else ''} among {chain.population:,} people, under the {kind}."
    )
    if chain.rounded_away:
        message += f" In whole people, nobody starts in {', '.join(chain.rounded_away)}."
    if (
        isinstance(policy, FeedbackTable)
        and abs(policy.population - chain.population) > _POPULATION_MISMATCH * policy.population
    ):
        message += f" The policy was computed for {policy.population:,} people, and reads counts, not shares."
    if chain.ending_names and (unfinished := np.count_nonzero(~state.over)):
        message += (
            f" {unfinished:,} had not met {', '.join(chain.ending_names)} by t = {state.times.max():g}."
        )
    return message


def _statistics(state: Runs, snapshots: list[_Snapshot], message: str) -> RunStatistics:
    chain, definition = state.chain, state.chain.model.definition
    equations = chain.model.equations
    _, _, costs, totals, left, right, _ = _totals(state)
    final = breach(chain, equations.end_names, left, right)
    final[np.ix_(state.over, chain.ending)] = 0  # an equality is met by crossing it
    excesses = dict(
        zip(equations.path_names + equations.end_names, np.hstack([state.excess, final]).T, strict=True)
    )
    named_costs = dict(zip(definition.costs, costs.T, strict=True))
    outputs = dict(zip(definition.totals, totals.T, strict=True))

    runs = {"run": np.arange(1, len(costs) + 1), "objective": costs.sum(axis=1), "end_time": state.times}
    runs |= {f"costs.{name}": values for name, values in named_costs.items()}
    runs |= {f"excess.{name}": excesses[name] for name in definition.constraints}
    runs |= {f"outputs.{name}": values for name, values in outputs.items()}

    names = [*definition.controls, *definition.states, *definition.outputs, SO_FAR, RUNNING]
    times = np.array([each.time for each in snapshots])
    bands, paths = np.array([each.bands for each in snapshots]), np.array([each.paths for each in snapshots])
    band_table = {"variable": np.repeat(names, len(times)), "t": np.tile(times, len(names))}
    band_table |= {label: bands[:, row].T.ravel() for row, label in enumerate(["mean", *QUANTILES])}
    path_table = {
        "run number": np.repeat(np.arange(paths.shape[1]) + 1, len(times)),
        "t": np.tile(times, paths.shape[1]),
    }
    path_table |= {name: paths[..., index].T.ravel() for index, name in enumerate(names)}

    spread = {"objective": distribution(runs["objective"]), "end_time": distribution(state.times)}
    return RunStatistics(
        message=message,
        population=chain.population,
        costs={name: float(values.mean()) for name, values in named_costs.items()},
        parameters=chain.parameters(),
        outputs={name: float(values.mean()) for name, values in outputs.items()},
        constraints={name: _risk(excesses[name]) for name in definition.constraints},
        distributions=spread,
        tables={"runs": runs, "bands": band_table, "paths": path_table},
    )


def _risk(excesses: Array) -> dict[str, float]:
    broken = excesses != 0
    return {
        "chance_broken": float(broken.mean()),
        "mean_excess": float(excesses[broken].mean()) if broken.any() else 0.0,
    }
