"""Random runs of a problem under a plan or a feedback policy: what `ocp.simulate(..., runs=N)` does."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.model.functions import Array, evaluate
from ocp.model.model import Model
from ocp.model.simulator import Policy
from ocp.problem.problem import Problem
from ocp.results.ensemble import QUANTILES, RUNNING, SO_FAR, Ensemble, distribution
from ocp.results.feedback import Feedback
from ocp.stochastic.chain import Chain, in_fractions
from ocp.stochastic.leaps import Runs, excess
from ocp.stochastic.steering import feedback_steering

_ROWS = 200  # the bands have from half to all of this many times
_PATHS = 5  # runs that are kept whole
_MOST_RUNS = 1_000_000
_PATIENCE = 1e4  # with no latest end, runs stop after this many of the model's time scales


def simulate_runs(
    problem: Problem,
    policy: Policy | Feedback,
    *,
    runs: int,
    seed: int = 0,
    population: float | None = None,
    observe: Mapping[str, str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Ensemble:
    """With a free end time, each run ends when it meets the constraints on the final state.

    Until then it keeps a plan's last values. Without such constraints it ends with the plan.
    """
    started = time.perf_counter()
    _check_whole("runs", runs, 1, _MOST_RUNS)
    _check_whole("seed", seed, 0, math.inf)
    model = Model(problem._definition)
    if isinstance(policy, Feedback):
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

    snapshots: list[tuple[float, Array, Array]] = []
    for stop, reported in _stops(chain, policy, snapshots):
        state.advance(stop)
        if reported or state.over.all():
            snapshots.append((stop, *_snapshot(state)))
            if progress:
                progress(f"t = {stop:g}: {np.count_nonzero(~state.over):,} of {runs:,} runs are going")
        if state.over.all():
            break
    return _ensemble(problem, state, snapshots, _message(state, policy), seed, started)


def _check_whole(name: str, value: Any, least: int, most: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        expected = f"from {least} to {most:,}" if most < math.inf else f"of {least} or more"
        raise InputError(f"{name}: found {value!r}. Expected a whole number {expected}.")


def _stops(chain: Chain, policy: Policy | Feedback, snapshots: list[Any]) -> Iterator[tuple[float, bool]]:
    """The times at which all runs meet, and whether each is a row of the bands.

    When the end is not known in advance, the rows are thinned out each time they become too many.
    """
    model = chain.model
    scale = model.time_scale if np.isfinite(model.time_scale) else 1.0
    end = model.latest_end if np.isfinite(model.latest_end) else model.earliest_end + _PATIENCE * scale
    if model.equations.free_end and not chain.ending_names:
        if isinstance(policy, Feedback):
            raise InputError(
                f"{chain.source}: time.end: it is free, and no constraint on the final state says when a "
                "run is "
                'over. Fix it, or add a constraint such as "final(I) <= 0".'
            )
        end = policy.end
    spacing = 2.0 ** math.floor(math.log2(min(scale / 2, end / _ROWS))) if chain.ending_names else end / _ROWS
    kinks = np.r_[
        model.breaks(end)[0], model.earliest_end, policy.times if isinstance(policy, Policy) else []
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


def _snapshot(state: Runs) -> tuple[Array, Array]:
    """Each variable's mean and quantiles over the runs, and its values in the first few."""
    controls, outputs, costs, *_ = _totals(state)
    values = np.column_stack(
        [controls, state.counts / state.chain.units, outputs, costs.sum(axis=1), ~state.over]
    )
    with np.errstate(invalid="ignore"):
        bands = np.vstack([values.mean(axis=0), np.quantile(values, list(QUANTILES.values()), axis=0)])
    return bands, values[:_PATHS].copy()


def _message(state: Runs, policy: Policy | Feedback) -> str:
    chain, runs = state.chain, len(state.times)
    kind = "feedback policy" if isinstance(policy, Feedback) else "plan"
    message = f"{runs:,} random run{'s' * (runs > 1)} among {chain.population:,} people, under the {kind}."
    if chain.rounded_away:
        message += f" In whole people, nobody starts in {', '.join(chain.rounded_away)}."
    if isinstance(policy, Feedback) and abs(policy.population - chain.population) > 0.01 * policy.population:
        message += f" The policy was computed for {policy.population:,} people, and reads counts, not shares."
    if chain.ending_names and (unfinished := np.count_nonzero(~state.over)):
        message += (
            f" {unfinished:,} had not met {', '.join(chain.ending_names)} by t = {state.times.max():g}."
        )
    return message


def _ensemble(
    problem: Problem, state: Runs, snapshots: list[Any], message: str, seed: int, started: float
) -> Ensemble:
    chain, definition = state.chain, problem._definition
    equations = chain.model.equations
    _, _, costs, totals, left, right, _ = _totals(state)
    final = excess(chain, equations.end_names, left, right)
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
    times, bands, paths = (np.array(entry) for entry in zip(*snapshots, strict=True))
    band_table = {"variable": np.repeat(names, len(times)), "t": np.tile(times, len(names))}
    band_table |= {label: bands[:, row].T.ravel() for row, label in enumerate(["mean", *QUANTILES])}
    path_table = {
        "run number": np.repeat(np.arange(paths.shape[1]) + 1, len(times)),
        "t": np.tile(times, paths.shape[1]),
    }
    path_table |= {name: paths[..., index].T.ravel() for index, name in enumerate(names)}

    values = evaluate(equations.initial, chain.chosen, chain.model.fixed)[1]
    spread = {"objective": distribution(runs["objective"]), "end_time": distribution(state.times)}
    return Ensemble(
        problem=problem,
        message=message,
        seed=int(seed),
        population=chain.population,
        objective=spread["objective"]["mean"],
        end_time=spread["end_time"]["mean"],
        costs={name: float(values.mean()) for name, values in named_costs.items()},
        parameters=dict(zip(equations.parameter_names, values.tolist(), strict=True)),
        outputs={name: float(values.mean()) for name, values in outputs.items()},
        constraints={name: _risk(excesses[name]) for name in definition.constraints},
        distributions=spread,
        seconds=time.perf_counter() - started,
        _tables={"runs": runs, "bands": band_table, "paths": path_table},
    )


def _risk(excesses: Array) -> dict[str, float]:
    broken = excesses != 0
    return {
        "chance_broken": float(broken.mean()),
        "mean_excess": float(excesses[broken].mean()) if broken.any() else 0.0,
    }
