"""One fit from start to end: the mode, its check, the intervals and the draws."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ocp.errors import InputError
from ocp.inference import starts
from ocp.inference.minimise import Minimum
from ocp.inference.posterior import Posterior, Prediction
from ocp.inference.profiles import End, Reach, profile
from ocp.inference.rows import rows_of
from ocp.inference.samplers.sampling import Sample, sample
from ocp.inference.tuning import NOISE, PROFILE, SEARCH
from ocp.model.symbolic.functions import Array
from ocp.problem.definition import Definition
from ocp.problem.evidence import Noise
from ocp.runtime.clock import Clock
from ocp.runtime.endings import SolverError
from ocp.simulation.cvodes import SimulationError
from ocp.simulation.policy import Policy

_log = logging.getLogger(__name__)


@dataclass
class Estimate:
    """It holds what was reached before any fault, and is to be trusted only if there is none."""

    posterior: Posterior
    found: list[Minimum] = field(default_factory=list)  # one for each start
    modes: list[Minimum] = field(default_factory=list)  # the best first
    rivals: list[Minimum] = field(default_factory=list)  # modes that widened the intervals
    negative_log_likelihood: float | None = None  # from the independent simulation, as `predictions` are
    disagreement: float | None = None  # with the fit's own
    predictions: list[Prediction] = field(default_factory=list)
    ends: dict[str, tuple[End, End]] = field(default_factory=dict)
    sample: Sample | None = None
    faults: list[str] = field(default_factory=list)  # sentences

    @property
    def vector(self) -> Array:
        return self.posterior.coordinates.values(self.modes[0].point)

    @property
    def values(self) -> dict[str, float]:
        return dict(zip(self.posterior.names, self.vector.tolist(), strict=True)) if self.modes else {}

    @property
    def draws(self) -> dict[str, Array]:
        return dict(zip(self.posterior.names, self.sample.draws.T, strict=True)) if self.sample else {}

    @property
    def reserve(self) -> dict[str, Array]:
        return dict(zip(self.posterior.names, self.sample.reserve.T, strict=True)) if self.sample else {}

    def interval(self, name: str) -> tuple[float | None, float | None]:
        index, size = self.posterior.names.index(name), len(self.posterior.names)

        def limit(end: End) -> float | None:
            value = float(self.posterior.coordinates.values(np.full(size, end.coordinate))[index])
            return value if end.reach is Reach.LIMIT else None

        with np.errstate(all="ignore"):
            return (
                (limit(self.ends[name][0]), limit(self.ends[name][1])) if name in self.ends else (None, None)
            )


def estimate(
    definition: Definition,
    policy: Policy,
    clock: Clock,
    *,
    until: float | None = None,
    draws: int = 0,
    seed: int = 0,
    intervals: bool = True,
    start: Mapping[str, float] | None = None,
) -> Estimate:
    """Fit the rows up to `until`, which by default is the end of the policy under which they were seen.

    With a `start`, such as an earlier fit's `values`, other starts are tried only if that one fails.
    """
    end = policy.end if until is None else min(until, policy.end)
    check_evidence(definition)
    if not (rows := rows_of(definition, end)):
        times = [time for each in definition.evidence.observations.values() for time in each.data.times]
        raise InputError(
            f"{definition.source}: observations: the rows run from t = {min(times):g} to {max(times):g}, "
            f"and none lies between 0 and {end:g}. Check time.start, time.end and any --until."
        )
    random = np.random.default_rng(seed)
    with np.errstate(all="ignore"):
        result = Estimate(Posterior(definition, rows, policy, clock))
        try:
            _search(result, start, random)
            _verify(result)
            if intervals and not result.faults:
                _profile(result)
            if draws and not result.faults:
                _sample(result, draws, random)
        except SolverError as error:
            done = len(result.ends) == len(result.posterior.names)
            result.ends = result.ends if done else {}
            stage = (
                "drawing from the posterior" if done else "profiling" if result.predictions else "searching"
            )
            result.faults.append(
                f"The fit stopped while {stage}, since {error}. Allow more with time_limit (--time-limit)."
            )
            result.modes = result.modes or starts.distinct(result.posterior, result.found)
            if result.modes and not result.predictions:
                with suppress(SimulationError):
                    _simulate(result)
        except SimulationError:
            where = "at the best fit" if result.found else "at the guess or at any other start"
            result.faults.append(
                f"The model cannot be integrated, or gives no likelihood, {where}. Try `ocp simulate`, and "
                "look for a rate that explodes, a state that slides along a threshold, an sd that is not "
                "positive, or priors that are far too wide."
            )
    return result


def check_evidence(definition: Definition) -> None:
    """Refuse a problem that has no data, or nothing to estimate."""
    observations = definition.evidence.observations
    if not any(each.data.times for each in observations.values()):
        raise InputError(
            f"{definition.source}: there are no data to fit. Add "
            f"{'' if observations else '[observations.NAME] with a value or a count, a noise, and '}"
            'data = { file = "cases.csv", column = "cases" }.'
        )
    if not definition.evidence.unknowns:
        raise InputError(
            f"{definition.source}: there is nothing to estimate. Add [uncertain], with a range for each "
            "parameter that is not known, as in beta = { min = 0.1, max = 5 }."
        )


def _search(result: Estimate, start: Mapping[str, float] | None, random: np.random.Generator) -> None:
    posterior, box = result.posterior, result.posterior.coordinates
    guesses = zip(posterior.names, box.values(box.guess), strict=True)
    point = box.point(
        np.clip([(start or {}).get(name, guess) for name, guess in guesses], box.least, box.most)
    )
    if start:
        with suppress(SimulationError):
            result.found.append(starts.descend(posterior, point))
    if not (result.found and result.found[0].converged):
        starts.search(posterior, random, result.found)
    if not result.found:
        raise SimulationError
    result.modes = starts.distinct(posterior, result.found)


def _simulate(result: Estimate) -> Array:
    posterior, values = result.posterior, result.vector
    exact = posterior.readout.predictor.simulated(values)
    result.negative_log_likelihood = float(posterior.likelihood_cost(exact, values))
    result.predictions = list(posterior.readout.split(exact, values))
    return exact


def _verify(result: Estimate) -> None:
    """Settle the best mode, and integrate more finely until the independent simulation agrees there."""
    posterior = result.posterior
    posterior.clock.report("Checking the fit by simulation")
    for tightenings in range(SEARCH.tightenings + 1):
        if tightenings:
            posterior.tolerance /= SEARCH.tightening
        result.modes[0] = starts.settle(posterior, starts.descend(posterior, result.modes[0].point))
        exact, values = _simulate(result), result.vector
        own = posterior.readout.predictor.predict(values[None], posterior.tolerance)[0]
        gap = abs(float(posterior.likelihood_cost(own, values) - posterior.likelihood_cost(exact, values)))
        result.disagreement = gap
        _log.info("The simulation's likelihood differs by %.2g", gap)
        if gap <= SEARCH.agreement or np.allclose(own, exact, SEARCH.relative_agreement, 0):
            break
    else:
        result.faults.append(
            f"An independent simulation gives a log-likelihood that differs by {gap:.2g} from the fit's own. "
            "Look for a jump in the equations, or rows where the model's value is almost zero."
        )
    if not result.modes[0].converged:
        result.faults.append(
            "The search for the best fit did not converge. Narrow the priors, or fix a parameter."
        )
    for rows, mean, _ in result.predictions:
        impossible = np.flatnonzero((mean <= NOISE.least_mean) & (rows.values > 0))
        if rows.noise is not Noise.NORMAL and impossible.size:
            row = impossible[0]
            result.faults.append(
                f"{rows.name} is {rows.values[row]:g} in {rows.place(row)}, "
                f"where the model has {mean[row]:.3g}, "
                f"and {rows.noise} noise cannot give that. Start the model earlier, or leave the row out."
            )


def _profile(result: Estimate) -> None:
    posterior = result.posterior
    for _ in range(PROFILE.restarts):
        result.ends = {}
        for index, name in enumerate(posterior.names):
            posterior.clock.report(f"Profiling {name}")
            low, high = (
                profile(posterior, result.modes[0], index, side, result.modes[0].cost) for side in (-1, 1)
            )
            if better := [end.path[-1] for end in (low, high) if end.reach is Reach.BETTER]:
                _log.info("The profile of %s found a better fit", name)
                result.found.append(starts.descend(posterior, better[0].point))
                result.modes = starts.distinct(posterior, [result.found[-1], *result.modes])
                _verify(result)
                break
            result.ends[name] = low, high
        else:
            _cover_rivals(result)
            break
        if result.faults:
            break
    if len(result.ends) < len(posterior.names):
        result.ends = {}
        result.faults.append("The profiles kept finding better fits. Narrow the priors, or fix a parameter.")
    elif lost := [name for name, ends in result.ends.items() if Reach.LOST in (end.reach for end in ends)]:
        result.faults.append(
            f"The profile of {', '.join(lost)} could not be followed to its end. Narrow the prior to values "
            "at which the model can be simulated."
        )


def _cover_rivals(result: Estimate) -> None:
    """An interval spans every mode that fits nearly as well as the best."""
    posterior, best = result.posterior, result.modes[0]
    for rival in (each for each in result.modes[1:] if each.cost < best.cost + PROFILE.rise):
        pairs = zip(rival.point, result.ends.values(), strict=True)
        if all(low.coordinate <= at <= high.coordinate for at, (low, high) in pairs):
            continue  # it lies on the ridge that the profiles followed
        result.rivals.append(rival)
        for index, name in enumerate(posterior.names):
            ends = list(result.ends[name])
            for position, side in enumerate((-1, 1)):
                if ends[position].reach is Reach.LIMIT:
                    other = profile(posterior, rival, index, side, best.cost)
                    if (
                        other.reach is not Reach.BETTER
                        and side * (other.coordinate - ends[position].coordinate) > 0
                    ):
                        ends[position] = other
            result.ends[name] = ends[0], ends[1]


def _sample(result: Estimate, count: int, random: np.random.Generator) -> None:
    highest = result.modes[0].cost + 2 * PROFILE.rise
    paths = [
        [each for each in end.path[1:] if each.cost < highest]
        for ends in result.ends.values()
        for end in ends
    ]
    ridge = [each for path in paths for each in path[:: -max(len(path) // 2, 2)]]
    result.sample = sample(result.posterior, result.modes, ridge, count, random)
    if result.sample.fault:
        result.faults.append(
            f"The draws from the posterior failed their check: {result.sample.fault}. "
            "Narrow the priors or fix "
            "a parameter; --draws 0 gives the estimate alone."
        )
