"""The likelihood of the rows and the priors of the unknowns, as functions in working coordinates."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ocp.inference import noise, priors
from ocp.inference.coordinates import Coordinates
from ocp.inference.integration.observed import ObservedModel
from ocp.inference.integration.predictor import Predictor
from ocp.inference.minimise import Local
from ocp.inference.rows import Rows
from ocp.inference.tuning import INTEGRATION, NOISE, SAMPLING, SEARCH
from ocp.model.symbolic.functions import Array
from ocp.problem.definition import Definition
from ocp.problem.evidence import Family, Noise
from ocp.runtime.clock import Clock
from ocp.simulation.cvodes import SimulationError
from ocp.simulation.policy import Policy

_FLAT = (Family.UNIFORM, Family.LOG_UNIFORM, Family.INVERSE_ROOT)


class Prediction(NamedTuple):
    """For one observation's times. The last axis runs over them."""

    rows: Rows
    mean: Array
    spread: Array


class Readout:
    """The mean and the spread of each observation at some times, with any weekday's factor."""

    def __init__(self, posterior: "Posterior", times: list[Array], guess: Array) -> None:
        pairs = list(zip(posterior.rows, times, strict=True))
        spans = [rows.spans(each) for rows, each in pairs]
        self.predictor = Predictor(posterior.observed, guess, posterior.policy, spans, posterior.clock)
        self._rows, self._bounds = posterior.rows, np.cumsum([0, *map(len, times)])
        position = {name: index for index, name in enumerate(posterior.unknowns)}
        days = [rows.weekdays(each) if rows.observation.weekday else [""] * len(each) for rows, each in pairs]
        self._factors = np.array([position.get(day, -1) for own in days for day in own], int)
        self._weekly = np.flatnonzero(self._factors >= 0)

    def split(self, results: Array, values: Array) -> Iterator[Prediction]:
        """From the predictor's results at these values. Both may have a first axis of draws."""
        count = self._bounds[-1]
        means, spreads = results[..., :count], results[..., count:]
        if self._weekly.size:
            means = means * np.where(self._factors >= 0, values[..., self._factors], 1)
        for rows, first, last in zip(self._rows, self._bounds, self._bounds[1:], strict=False):
            yield Prediction(rows, means[..., first:last], spreads[..., first:last])

    def with_slopes(self, values: Array, tolerance: float) -> Iterator[tuple[Prediction, Prediction]]:
        """Each observation's prediction, and its derivatives with a row for each unknown."""
        found, own = self.predictor.with_slopes(values, tolerance)
        slopes = np.zeros((len(values), len(found)))
        slopes[: len(own)] = own
        if self._weekly.size:
            days = self._factors[self._weekly]
            slopes[:, self._weekly] *= values[days]
            slopes[days, self._weekly] = found[self._weekly]
        return zip(self.split(found, values), self.split(slopes, np.ones(len(values))), strict=True)


class Posterior:
    """The unknowns are the problem's, then the noises' spreads, then the weekdays' factors."""

    def __init__(self, definition: Definition, rows: list[Rows], policy: Policy, clock: Clock) -> None:
        self.definition, self.rows, self.policy, self.clock = definition, rows, policy, clock
        self.unknowns = dict(definition.evidence.unknowns)
        for each in rows:
            self.unknowns |= each.spread_unknowns(definition.evidence.noise_priors)
        observations = {each.name: each.observation for each in rows}
        self.observed = ObservedModel(definition, self.unknowns, observations, policy.chosen)
        weeks = [week for each in rows if (week := each.weekday_unknowns())]
        for week in weeks:
            self.unknowns |= week
        self.names = list(self.unknowns)
        # The factors of a week have the mean 1, which a narrow normal prior sees to.
        self._weeks = np.array([np.isin(self.names, list(week)) / len(week) for week in weeks])
        self._weeks = self._weeks.reshape(len(weeks), len(self.names))
        self._priors = [unknown.prior for unknown in self.unknowns.values()]
        self._shaped = [
            (index, prior) for index, prior in enumerate(self._priors) if prior.family not in _FLAT
        ]
        self.coordinates = Coordinates(self.unknowns, [name for week in weeks for name in week])
        guess = self.coordinates.values(self.coordinates.guess)
        self.readout = Readout(self, [each.times for each in rows], guess)
        self.tolerance = INTEGRATION.tolerance

    def cost(self, point: Array) -> Local:
        """Minus the log of the likelihood times the priors' densities, each in its own coordinate.

        The curvature is Fisher's information, which needs only first derivatives and is never negative.
        """
        values = self.coordinates.values(point)
        total, gradient, curvature = self._prior(values)
        for (rows, mean, spread), slopes in self.readout.with_slopes(values, self.tolerance):
            total += noise.cost(rows.noise, rows.values, mean, spread).sum()
            score = noise.score(rows.noise, rows.values, mean, spread)
            gradient += slopes.mean @ score.by_mean + slopes.spread @ score.by_spread
            curvature += slopes.mean * score.mean_information @ slopes.mean.T
            curvature += slopes.spread * score.spread_information @ slopes.spread.T
        return self._in_coordinates(Local(total, gradient, curvature), values)

    def misfit(self, point: Array) -> Local:
        """Least squares on a logarithmic scale. Far from the data it is better behaved than a likelihood."""
        values = self.coordinates.values(point)
        total, gradient, curvature = self._prior(values)
        for (rows, mean, _), slopes in self.readout.with_slopes(values, INTEGRATION.rough_tolerance):
            residuals, by_mean = _rough_residuals(rows, mean)
            jacobian = slopes.mean * by_mean
            total += residuals @ residuals / 2
            gradient += jacobian @ residuals
            curvature += jacobian @ jacobian.T
        return self._in_coordinates(Local(total, gradient, curvature), values)

    def misfits(self, points: Array) -> Array:
        """The data's part of `misfit` at many points."""
        values = self.coordinates.values(points)
        predictions = self.readout.split(
            self.readout.predictor.predict(values, INTEGRATION.rough_tolerance), values
        )
        squares = sum((_rough_residuals(rows, mean)[0] ** 2).sum(axis=1) for rows, mean, _ in predictions)
        return np.nan_to_num(squares / 2, nan=np.inf, posinf=np.inf)

    def log_density(self, points: Array) -> Array:
        """Of the posterior in working coordinates, less a constant; NaN where integration fails."""
        found = np.full(len(points), -np.inf)
        inside = ((points > self.coordinates.lower) & (points < self.coordinates.upper)).all(axis=1)
        values, costs, followed = self.coordinates.values(points[inside]), [], []
        for block, results in self.readout.predictor.in_blocks(values, self.tolerance * SAMPLING.leniency):
            costs.append(self.likelihood_cost(results, block))
            followed.append(np.isfinite(results).all(axis=1))
        total = np.log(self.coordinates.slopes(values)).sum(axis=1) - np.concatenate(costs)
        total += sum(map(priors.log_density, self._priors, values.T))
        total -= (((values @ self._weeks.T - 1) / NOISE.weekday_sd) ** 2).sum(axis=1) / 2
        found[inside] = np.where(np.isnan(total) & np.concatenate(followed), -np.inf, total)
        return found

    def likelihood_cost(self, results: Array, values: Array) -> Array:
        """The negative log-likelihood, from the predictor's results."""
        predictions = self.readout.split(results, values)
        costs = [noise.cost(rows.noise, rows.values, mean, spread) for rows, mean, spread in predictions]
        return np.concatenate(costs, axis=-1).sum(axis=-1)

    def covariance(self, curvature: Array) -> Array:
        """Of the normal with this curvature, kept within the priors' widths where the data say nothing."""
        precision = curvature + np.diag(self.coordinates.prior_sd**-2)
        sizes = np.sqrt(np.diag(precision))
        levels, axes = np.linalg.eigh(precision / np.outer(sizes, sizes))
        return axes / levels.clip(1e-14) @ axes.T / np.outer(sizes, sizes)

    def _prior(self, values: Array) -> Local:
        weeks = self._weeks / NOISE.weekday_sd
        excess = (self._weeks @ values - 1) / NOISE.weekday_sd
        total, gradient, curvature = excess @ excess / 2, excess @ weeks, weeks.T @ weeks
        for index, prior in self._shaped:
            penalty = priors.penalty(prior, values[index])
            total += penalty.value
            gradient[index] += penalty.slope
            curvature[index, index] += penalty.curvature
        return Local(total, gradient, curvature)

    def _in_coordinates(self, local: Local, values: Array) -> Local:
        slopes = self.coordinates.slopes(values)
        found = Local(float(local.cost), local.gradient * slopes, local.curvature * slopes * slopes[:, None])
        if not np.isfinite(found.cost + found.gradient.sum() + found.curvature.sum()):
            raise SimulationError
        return found


def _rough_residuals(rows: Rows, mean: Array) -> tuple[Array, Array]:
    """And their derivatives in the mean. The scale turns linear below what the data can resolve."""
    sizes = np.abs(rows.values)
    least = sizes[sizes > 0].min() if sizes.any() else 1.0
    scale = {Noise.NORMAL: sizes.max() / 50 or 1.0, Noise.LOGNORMAL: least / 100}.get(rows.noise, 1.0)
    residuals = np.arcsinh(mean / scale) - np.arcsinh(rows.values / scale)
    return residuals / SEARCH.rough_sd, 1 / np.hypot(mean, scale) / SEARCH.rough_sd
