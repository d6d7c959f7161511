"""A change of coordinates that straightens the posterior's ridges, so that simple proposals fit it.

It is one to one and its Jacobian is exact, so a poor choice costs draws and never biases them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from ocp.inference.posterior import Posterior
from ocp.inference.tuning import SAMPLING
from ocp.model.symbolic.functions import Array


@dataclass(frozen=True)
class Straightening:
    """A Box-Cox power of each unknown. Where the data fix a product, its factors' logarithms lie on a plane;
    where they fix a sum, as of the values in a series, the unknowns themselves do."""

    centre: Array
    powers: Array  # between 0, the logarithm, and 1, the unknown itself

    def forward(self, point: Array) -> tuple[Array, Array]:
        """A point in working coordinates as a straight one, and the slope of each coordinate."""
        offset = point - self.centre
        straight = np.where(self.powers > 0, np.expm1(self.powers * offset) / self._divisors, offset)
        return straight, np.exp(self.powers * offset)

    def backward(self, straight: Array) -> tuple[Array, Array]:
        """Rows of straight coordinates as working ones, NaN where there are none; and the log Jacobians."""
        offsets = np.where(self.powers > 0, np.log1p(self.powers * straight) / self._divisors, straight)
        return self.centre + offsets, -offsets @ self.powers

    @property
    def _divisors(self) -> Array:
        return np.where(self.powers > 0, self.powers, 1)


def straightening(posterior: Posterior, mode: Array) -> Straightening:
    """Ridges bend as the Christoffel symbols of Fisher's metric say (Transtrum, Machta and Sethna 2011).
    The powers cancel as much of those as they can."""
    box, size = posterior.coordinates, len(mode)
    metric = posterior.cost(mode).curvature
    variances, directions = np.linalg.eigh(posterior.covariance(metric))
    axes = directions * np.sqrt(variances.clip(1e-16 * variances.max()))
    steps = SAMPLING.difference_step * np.where(box.upper - mode > mode - box.lower, 1, -1)
    slopes = np.array(
        [(posterior.cost(mode + step).curvature - metric) / step.sum() for step in np.diag(steps)]
    )
    slopes = np.einsum("abc,ai,bj,ck->ijk", slopes, axes, axes, axes, optimize=True)
    symbols = (slopes.transpose(1, 0, 2) + slopes.transpose(1, 2, 0) - slopes) / 2
    # What a power of 1 for each unknown would cancel.
    effects = np.einsum("ka,ai,aj->kija", np.linalg.inv(axes), axes, axes).reshape(-1, size)
    powers = np.zeros(size)
    if box.logarithmic.any():
        powers[box.logarithmic] = lsq_linear(effects[:, box.logarithmic], symbols.ravel(), (0, 1), "bvls").x
    return Straightening(mode, powers.clip(0, 1).round(6))
