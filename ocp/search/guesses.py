"""First guesses: simple policies, simulated and ranked."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from ocp.model.functions import Array, evaluate
from ocp.model.limits import ALLOWED_VIOLATION, excess, sizes
from ocp.model.model import Model
from ocp.model.simulator import SAMPLES, Policy, Run, SimulationError, simulate
from ocp.problem.definition import Strategy
from ocp.search.tuning import SEARCH

Shape = Callable[[Array], Array]  # times -> controls, one row each


class Merit(NamedTuple):
    """Sorts the best first."""

    infeasible: bool
    score: float  # the objective to minimise or, if infeasible, the violation


@dataclass(frozen=True)
class Guess:
    policy: Policy
    run: Run
    merit: Merit
    shares: Array | None = None  # for a constant policy, how far across its range each decision lies

    @cached_property
    def unphysical(self) -> bool:
        """Whether it overdraws a compartment. That drags others below zero, where their logarithms end."""
        model = self.run.model
        return bool((self.run.states[..., model.overdrawn] < -1e-6 * model.population).any())


def default_guesses(model: Model, strategy: Strategy | None = None) -> list[Guess]:
    """Constant policies, most promising first. A strategy's guess overrides the controls that it names."""
    given = strategy.guess if strategy else {}
    names = [*model.symbols.control_names, *model.symbols.chosen_names]
    end = None
    if strategy and strategy.end is not None:
        end = float(evaluate(model.equations.of_time([strategy.end]), 0.0, model.fixed)[0][0])
    named = [index for index, name in enumerate(names) if name in given]
    values = model.equations.of_time([given[names[index]] for index in named]) if named else None
    count = len(model.symbols.control_names)

    def decisions(shares: Array, times: Array) -> Array:
        table = np.tile(
            np.r_[model.controls.at(shares[:count]), model.chosen.at(shares[count:])], (len(times), 1)
        )
        if values is not None:
            table[:, named] = evaluate(values, times[:, None], model.fixed)[0]
        return table

    def guess(shares: Array) -> Guess | None:
        chosen = decisions(shares, np.zeros(1))[0, count:].clip(model.chosen.lower, model.chosen.upper)
        found = simulated(model, lambda times: decisions(shares, times)[:, :count], chosen, end)
        return found and replace(found, shares=shares)

    def ranked(guesses: Iterable[Guess | None]) -> list[Guess]:
        return sorted(filter(None, guesses), key=lambda found: (found.unphysical, found.merit))

    unlike = SEARCH.asymmetry * np.arange(len(names)) / max(len(names), 1)
    found = ranked(guess(level + unlike) for level in (SEARCH.levels if len(named) < len(names) else (0.5,)))
    # If all of these break a constraint, the decisions may need levels of their own, or far smaller ones.
    best = found[0] if found else None
    for index in [index for index in range(len(names)) if index not in named][: SEARCH.most_varied_alone]:
        if best is None or best.merit.infeasible:
            shares = np.full(len(names), 0.5) if best is None or best.shares is None else best.shares
            levels = (*SEARCH.slight_levels, *SEARCH.levels) if len(names) > 1 else SEARCH.slight_levels
            tried = (guess(np.where(np.arange(len(names)) == index, level, shares)) for level in levels)
            best = next(iter(ranked([best, *tried])), None)
    if best is not None and not (found and best is found[0]):
        found = [best, *found]
    return [entry for entry in found if not entry.unphysical] or found


def varied_guesses(model: Model, seed: int) -> Iterator[Guess]:
    """A dozen policies from weak to strong and from early to late, over short to long horizons."""
    return islice(_varied(model, seed), SEARCH.varied_guesses)


def _varied(model: Model, seed: int) -> Iterator[Guess]:
    from scipy.stats import qmc

    count = len(model.symbols.control_names)
    earliest, latest = horizons(model)
    earliest = max(earliest, min(model.time_scale, latest / 100))
    for draw in qmc.Halton(3 + 2 * count + len(model.typical_chosen), seed=seed).random(64):
        horizon, (early, late), change, chosen = (
            draw[0],
            draw[1 : 1 + 2 * count].reshape(2, count),
            *np.split(draw[1 + 2 * count :], [2]),
        )
        end = earliest * (latest / earliest) ** np.sqrt(horizon)

        def shape(times: Array) -> Array:
            share = ((times[:, None] / end - change[0] * change[1]) / (0.05 + change[0])).clip(0, 1)  # noqa: B023
            return model.controls.at(early + share * (late - early))  # noqa: B023

        if (guess := simulated(model, shape, model.chosen.at(chosen), end)) and not guess.unphysical:
            yield guess


def simulated(model: Model, shape: Shape, chosen: Array, end: float | None = None) -> Guess | None:
    """The policy up to `end` or, if that is free and not given, up to where it does best."""
    try:
        if end is None and model.earliest_end < model.latest_end:
            end = _best_end(model, shape, chosen)
        end = float(np.clip(end or model.latest_end, model.earliest_end, model.latest_end))
        policy, run = _run(model, shape, chosen, end)
    except SimulationError:
        return None
    found = Guess(policy, run, merit(run, ALLOWED_VIOLATION))
    return found if np.isfinite(found.merit.score) else None


def merit(run: Run, allowed: float) -> Merit:
    objective, violation = (float(values[-1]) for values in _scores(run))
    if not np.isfinite(objective + violation):
        return Merit(True, np.inf)
    return Merit(True, violation) if violation > allowed else Merit(False, objective)


def horizons(model: Model) -> tuple[float, float]:
    """The range of end times worth trying; the model's own pace stands in for a missing bound."""
    pace = model.time_scale if np.isfinite(model.time_scale) else model.earliest_end or 1.0
    latest = (
        model.latest_end
        if np.isfinite(model.latest_end)
        else SEARCH.open_horizon * max(pace, model.earliest_end / 10)
    )
    return model.earliest_end or 1e-2 * min(pace, latest), latest


def graded(end: float, pace: float, count: int) -> Array:
    """Times from 0 to `end` whose steps grow from about `pace`: an epidemic's start is its fastest part."""
    pace = float(np.clip(pace, 1e-4 * end, end))
    times = pace * np.expm1(np.linspace(0, np.log1p(end / pace), count + 1))
    times[-1] = end
    return times


def _run(model: Model, shape: Shape, chosen: Array, end: float) -> tuple[Policy, Run]:
    times = graded(end, 5 * model.time_scale, SEARCH.guess_segments)
    box = model.controls
    controls = shape(times).clip(np.where(np.isfinite(box.lower), box.at(1e-6), -np.inf), box.upper)
    controls = np.minimum(controls, np.where(np.isfinite(box.upper), box.at(1 - 1e-6), np.inf))
    policy = Policy(times, controls, chosen)
    return policy, simulate(model, policy, SEARCH.guess_segments // 3, SEARCH.guess_accuracy)


def _best_end(model: Model, shape: Shape, chosen: Array) -> float:
    earliest, latest = horizons(model)
    while True:
        try:
            run = _run(model, shape, chosen, latest)[1]
            break
        except SimulationError:  # the model may blow up, and be fine before that
            latest /= 3
            if latest < earliest:
                raise
    objective, violation = (np.nan_to_num(values, nan=np.inf) for values in _scores(run))
    violation[run.times.ravel() < min(earliest, run.times[-1, SAMPLES - 1])] = np.inf
    best = np.lexsort([objective, np.maximum(violation, ALLOWED_VIOLATION)])[0]
    return float(run.times.ravel()[best])


def _scores(run: Run) -> tuple[Array, Array]:
    """The objective and the summed relative violations, had the run ended at each sample."""
    model, equations = run.model, run.model.equations
    costs, _, left, right, _ = run.totals_so_far()
    path_sizes, end_sizes = sizes(run)
    paths = (
        (excess(model, equations.path_names, run.watched.left, run.watched.right) / path_sizes)
        .clip(0)
        .sum(axis=2)
        .ravel()
    )
    ends = (excess(model, equations.end_names, left, right) / end_sizes).clip(0).sum(axis=2).ravel()
    return model.sign * costs.sum(axis=2).ravel(), np.maximum.accumulate(paths) + ends
