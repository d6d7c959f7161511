"""First guesses: simple policies, simulated and ranked."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count, islice
from math import isqrt
from typing import NamedTuple

import numpy as np

from ocp.model.bolza import bolza_of
from ocp.model.model import Model
from ocp.model.ranges.bounds import Box
from ocp.model.ranges.intervals import point
from ocp.model.symbolic.functions import Array, Outputs, evaluate
from ocp.runtime.clock import Clock
from ocp.search.tuning import SEARCH
from ocp.simulation.cvodes import SAMPLES, Run, SimulationError, distances, simulate
from ocp.simulation.limits import ALLOWED_VIOLATION, excess, sizes
from ocp.simulation.policy import Policy

Shape = Callable[[Array], Array]  # times -> controls, one row each


class Merit(NamedTuple):
    """Sorts the best first."""

    infeasible: bool
    score: float  # the objective to minimise or, if infeasible, the violation

    @staticmethod
    def of(objective: float, violation: float, allowed: float) -> "Merit":
        if not np.isfinite(objective + violation):
            return Merit(True, np.inf)
        return Merit(True, violation) if violation > allowed else Merit(False, objective)


@dataclass(frozen=True, eq=False)
class Guess:
    policy: Policy
    run: Run
    merit: Merit
    description: str = ""
    strategy: str | None = None  # whose own guess it is
    level: float = 0.5  # for a constant policy, how far across their ranges the decisions lie on average

    @property
    def overspends(self) -> bool:
        """Whether it breaks a path constraint on the controls, such as a daily supply."""
        model, watched = self.run.model, self.run.watched
        names = model.equations.path_names
        broken = (excess(model, names, watched.left, watched.right) > 0).any(axis=(0, 1))
        return bool((broken & bolza_of(model.equations).on_controls[: len(names)]).any())

    @cached_property
    def unphysical(self) -> bool:
        """Whether it overdraws a compartment. That drags others below zero, where their logarithms end."""
        model = self.run.model
        return bool((self.run.states < -1e-6 * model.sizes)[..., model.signs.overdrawn].any())


def constant_guesses(
    model: Model, clock: Clock, strategy: str | None = None, hold: float | None = None
) -> list[Guess]:
    """The most promising first. A strategy's guess overrides the decisions that it names."""
    entry = model.definition.strategies[strategy] if strategy else None
    given = entry.guess if entry else {}
    names = [*model.symbols.control_names, *model.symbols.chosen_names]
    end = float(model.enclosure(point(0.0))(entry.end).low) if entry and entry.end is not None else None
    named = [index for index, name in enumerate(names) if name in given]
    count = len(model.symbols.control_names)
    box = Box(
        np.r_[model.control_range.lower, model.chosen.lower],
        np.r_[model.control_range.upper, model.chosen.upper],
    )
    shares_of: dict[Guess, Array] = {}

    def decisions(shares: Array, times: Array) -> Array:
        values = box.at(shares)
        table, enclose = np.tile(values, (len(times), 1)), model.enclosure(point(times))
        for index in named:
            table[:, index] = enclose(given[names[index]]).low
        return table

    def guess(shares: Array) -> Guess | None:
        chosen = model.chosen.clip(decisions(shares, np.zeros(1))[0, count:])
        found = (
            None
            if clock.expired
            else simulated(model, lambda times: decisions(shares, times)[:, :count], chosen, end, hold)
        )
        if found is not None:
            level = float(shares.mean()) if len(shares) else 0.5
            description = (
                f"the guess of the strategy {strategy!r}"
                if strategy
                else f"constant, at {level:.0%} of the range"
            )
            found = replace(found, description=description, strategy=strategy, level=level)
            shares_of[found] = shares
        return found

    def ranked(guesses: Iterable[Guess | None]) -> list[Guess]:
        return sorted(filter(None, guesses), key=lambda found: (found.unphysical, found.merit))

    unlike = SEARCH.asymmetry * np.arange(len(names)) / max(len(names), 1)
    constants = [level + unlike for level in (SEARCH.levels if len(named) < len(names) else (0.5,))]
    # An open side is only one unit wide to these, so each also gets a guess well beyond.
    for side, nearest, far in zip(
        (box.lower, box.upper), (constants[0], constants[-1]), SEARCH.far_levels, strict=True
    ):
        if np.isinf(side).any() and not strategy:
            constants.append(np.where(np.isinf(side), far, nearest))
    simple = list(map(guess, constants))
    alone = [index for index in range(len(names)) if index not in named][: SEARCH.most_varied_alone]
    # The weakest and the strongest policy often lead to different optima. If one overdraws a compartment,
    # the decision that is to blame must not cost the others their start.
    for each in filter(None, [simple[0], simple[: len(SEARCH.levels)][-1]]):
        if each.unphysical and len(alone) > 1:
            shares, slight = shares_of[each], SEARCH.slight_levels[-1]
            opposite = slight if each.level > 0.5 else 1 - slight
            eased = (guess(np.where(np.arange(len(names)) == index, opposite, shares)) for index in alone)
            simple += [other for other in eased if other and not other.unphysical]
    found = ranked(simple)
    # If all of these break a constraint, the decisions may need levels of their own, or far smaller ones.
    best = found[0] if found else None
    for index in alone:
        if best is None or best.merit.infeasible:
            shares = np.full(len(names), 0.5) if best is None else shares_of[best]
            levels = (*SEARCH.slight_levels, *SEARCH.levels) if len(names) > 1 else SEARCH.slight_levels
            tried = (guess(np.where(np.arange(len(names)) == index, level, shares)) for level in levels)
            best = next(iter(ranked([best, *tried])), None)
    if best is not None and best not in found:
        found = [best, *found]
    return [entry for entry in found if not entry.unphysical] or found


def unlike_first(constants: list[Guess]) -> list[Guess]:
    """The most promising, then the weakest and the strongest: the next most promising would lead to the same
    optimum as the first."""
    by_level = sorted(constants, key=lambda guess: guess.level)
    extremes = by_level[:1] + by_level[-1:]
    extremes.sort(key=lambda guess: -abs(guess.level - constants[0].level))
    return list(dict.fromkeys([*constants[:1], *extremes, *constants]))


def varied_guesses(model: Model, clock: Clock, seed: int) -> Iterator[Guess]:
    """Policies from weak to strong and from early to late, over short to long horizons."""
    return islice(_varied(model, clock, seed), SEARCH.varied_guesses)


def _varied(model: Model, clock: Clock, seed: int) -> Iterator[Guess]:
    count = len(model.symbols.control_names)
    earliest, latest = horizons(model)
    earliest = max(earliest, min(model.time_scale, latest / 100))
    for draw in _spread_points(3 + 2 * count + len(model.typical_chosen), seed):
        (horizon, length, begin), early, late, chosen = np.split(draw, [3, 3 + count, 3 + 2 * count])
        end = earliest * (latest / earliest) ** np.sqrt(horizon)
        ramp = partial(_ramp, model, early, late, begin * (1 - length) * end, (0.05 + length) * end)
        if clock.expired:
            return
        if (guess := simulated(model, ramp, model.chosen.at(chosen), end)) and not guess.unphysical:
            yield replace(
                guess,
                description=f"a ramp from {early.round(2)} to {late.round(2)} of the range, until {end:.4g}",
            )


def _ramp(model: Model, early: Array, late: Array, begin: float, length: float, times: Array) -> Array:
    return model.control_range.at(early + ((times[:, None] - begin) / length).clip(0, 1) * (late - early))


def _spread_points(dimensions: int, seed: int) -> Array:
    """Points in the unit cube, of which any first few lie far apart: a Kronecker sequence, shifted at random.
    SciPy has better ones, but importing it takes longer than a small solve."""
    primes = (number for number in count(2) if all(number % factor for factor in range(2, isqrt(number) + 1)))
    steps = np.sqrt(list(islice(primes, dimensions)))
    return (np.random.default_rng(seed).random(dimensions) + np.arange(64)[:, None] * steps) % 1


def simulated(
    model: Model, shape: Shape, chosen: Array, end: float | None = None, hold: float | None = None
) -> Guess | None:
    """The policy up to `end` or, if that is free and not given, up to where it does best."""
    try:
        if end is None and model.earliest_end < model.latest_end:
            end = _best_end(model, shape, chosen)
    except SimulationError:
        end = horizons(model)[0]
    policy = bounded_policy(
        model,
        shape,
        chosen,
        float(np.clip(end or model.latest_end, model.earliest_end, model.latest_end)),
        hold,
    )
    with suppress(SimulationError):
        run = _run(model, policy)
        if not _runs_away(run):
            objective, violation = (float(values[-1]) for values in _scores(run, run.totals()))
            found = Guess(policy, run, Merit.of(objective, violation, ALLOWED_VIOLATION))
            return found if np.isfinite(found.merit.score) else None
    return Guess(policy, _at_rest(model, policy), Merit(True, np.inf))


def _runs_away(run: Run) -> bool:
    """Whether a state that is no logarithm's to follow grows exponentially by orders of magnitude."""
    model = run.model
    if (free := ~model.signs.positive & ~model.compartments).any():
        times, sizes = run.times.ravel(), np.abs(run.states[..., free]).reshape(run.times.size, -1)
        early = sizes[times <= times[-1] / 4].max(axis=0)
        return bool((sizes.max(axis=0) > SEARCH.runaway * early)[early > 0].any())
    return False


def _at_rest(model: Model, policy: Policy) -> Run:
    """States that stay where they start. Collocation needs no true trajectory to start from, and one that
    blows up would only give it absurd units."""
    times = np.linspace(0, policy.end, SAMPLES + 1)[None]
    controls, start = policy.at(times), model.start(policy.chosen)
    integrands = evaluate(
        model.equations.rates, times[..., None], start, controls, policy.chosen, model.fixed
    ).integrands
    integrals = np.cumsum(integrands * np.gradient(times[0])[:, None], axis=1)
    return Run(model, policy.chosen, times, controls, np.tile(start, (*times.shape, 1)), integrals)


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


def bounded_policy(
    model: Model, shape: Shape, chosen: Array, end: float, hold: float | None = None, inset: float = 1e-6
) -> Policy:
    """The shape in straight pieces, by the `inset` within the bounds. With a `hold`, a bound counts for all
    of each period that it touches, so that a constant guess is one that could be followed."""
    edges = graded(end, 5 * model.time_scale, SEARCH.guess_segments)
    box = model.control_range
    inner = Box(
        np.where(np.isfinite(box.lower), box.at(inset), -np.inf),
        np.where(np.isfinite(box.upper), box.at(1 - inset), np.inf),
    )
    if not model.equations.control_limits:
        return Policy(edges, inner.clip(shape(edges)), chosen)
    periods = np.zeros(0)
    if hold and end / hold <= SEARCH.most_periods:
        periods = np.arange(0, end * (1 - 1e-9), hold)
    for exact in (model.breaks(end, every_row=False).times, periods):
        edges = np.union1d(exact, edges[distances(edges, exact) > 1e-9 * end])
    times, bounds = np.repeat(edges, 2)[1:-1], model.interval_bounds(edges).box
    if len(periods):
        firsts, period = np.searchsorted(edges, periods), np.searchsorted(periods, edges[:-1], "right") - 1
        bounds = Box(
            np.maximum.reduceat(bounds.lower, firsts)[period],
            np.minimum.reduceat(bounds.upper, firsts)[period],
        )
    return Policy(
        times, inner.clip(shape(times)).clip(*np.repeat([bounds.lower, bounds.upper], 2, axis=1)), chosen
    )


def _run(model: Model, policy: Policy) -> Run:
    return simulate(model, policy, SEARCH.guess_segments // 3, SEARCH.guess_accuracy)


def _best_end(model: Model, shape: Shape, chosen: Array) -> float:
    earliest, latest = horizons(model)
    while True:
        try:
            run = _run(model, bounded_policy(model, shape, chosen, latest))
            break
        except SimulationError:  # the model may blow up, and be fine before that
            latest /= 3
            if latest < earliest:
                raise
    objective, violation = (np.nan_to_num(values, nan=np.inf) for values in _scores(run, run.totals_so_far()))
    violation[run.times.ravel() < min(earliest, run.times[-1, SAMPLES - 1])] = np.inf
    best = np.lexsort([objective, np.maximum(violation, ALLOWED_VIOLATION)])[0]
    return float(run.times.ravel()[best])


def _scores(run: Run, totals: Outputs) -> tuple[Array, Array]:
    """The objective and the summed relative violations, from the totals at the end or at each sample."""
    model, equations = run.model, run.model.equations
    path_sizes, end_sizes = sizes(run)
    paths = excess(model, equations.path_names, run.watched.left, run.watched.right) / path_sizes
    ends = excess(model, equations.end_names, totals.left, totals.right) / end_sizes
    worst_so_far = np.maximum.accumulate(paths.clip(0).sum(axis=-1).ravel())
    return model.sign * totals.costs.sum(axis=-1).ravel(), worst_so_far + ends.clip(0).sum(axis=-1).ravel()
