"""Working coordinates, in which a change of 1 is a large one for any unknown, whatever its units."""

from collections.abc import Collection, Mapping

import numpy as np

from ocp.inference.priors import quantiles
from ocp.inference.tuning import SEARCH
from ocp.model.symbolic.functions import Array
from ocp.problem.evidence import Family, Unknown


class Coordinates:
    """An unknown that cannot be negative is taken by its logarithm, in which products and ratios are
    straight ridges. A small shift lets it reach zero. Any other is divided by its typical size."""

    def __init__(self, unknowns: Mapping[str, Unknown], linear: Collection[str]) -> None:
        priors = [unknown.prior for unknown in unknowns.values()]
        shares = np.array([SEARCH.tail, 0.025, 0.5, 0.975, 1 - SEARCH.tail])
        first, low, median, high, last = np.array([quantiles(prior, shares) for prior in priors]).T
        self.least, self.most = np.array([(prior.lower, prior.upper) for prior in priors], float).T
        is_beta = np.array([prior.family is Family.BETA for prior in priors])
        open_ = is_beta | [prior.family in (Family.GAMMA, Family.LOGNORMAL) for prior in priors]
        # Where the data contradict a prior, the estimate may lie far out in its tail.
        nearest = np.clip(first, SEARCH.tail**4 * np.abs(median), SEARCH.tail * np.abs(median))
        self.least = np.where(open_ & (self.least == 0), nearest, self.least)
        self.most = np.where(
            is_beta & (self.most == 1), np.minimum(np.maximum(last, 1 - 1e-9), 1 - 1e-15), self.most
        )
        guess = np.array([unknown.guess for unknown in unknowns.values()], float)
        guess = np.where((guess >= self.least) & (guess <= self.most), guess, median)
        self.logarithmic = (self.least >= 0) & [name not in linear for name in unknowns]
        typical = np.where(guess != 0, np.abs(guess), np.abs(median))
        self._shift = np.where(self.logarithmic & (self.least == 0), SEARCH.shift * typical, 0)
        self._scale = np.minimum((high - low) / 4, np.where(guess != 0, np.abs(guess), np.inf))
        self._scale = np.maximum(self._scale, SEARCH.shift * (high - low))
        self.lower, self.upper, self.guess = map(self.point, (self.least, self.most, guess))
        self.prior_sd = (self.point(high) - self.point(low)) / 4

    def point(self, values: Array) -> Array:
        positive = np.where(self.logarithmic, values + self._shift, 1)
        return np.where(self.logarithmic, np.log(positive), values / self._scale)

    def values(self, point: Array) -> Array:
        values = np.where(
            self.logarithmic, np.exp(point * self.logarithmic) - self._shift, point * self._scale
        )
        inside = np.minimum(np.maximum(values, self.least), self.most)
        return np.where(point <= self.lower, self.least, np.where(point >= self.upper, self.most, inside))

    def slopes(self, values: Array) -> Array:
        """Of the values in the coordinates."""
        return np.where(self.logarithmic, values + self._shift, self._scale)
