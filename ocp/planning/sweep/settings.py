"""The tuning constants of a sweep."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SweepSettings:
    neighbours: int = 2  # of each sample, when the points are no grid
    noise: float = 3  # objectives within this many tolerances belong to the same optimum
    # Two neighbours lie on one branch if their sensitivities predict the change of objective, to within
    curvature_allowance: float = 0.25  # this share of the difference between the two predictions
    change_allowance: float = 0.01  # plus this share of the change itself.
    # How closely a change of strategy is located, as a share of the grid's step.
    crossing_tolerance: float = 1e-4
    vanishing_tolerance: float = 1e-2  # where a strategy ceases to exist, each halving is a search in vain
    # A solve is taken to hang after this factor times its time limit, plus these seconds.
    patience_factor: float = 1.5
    patience_seconds: float = 5


SETTINGS = SweepSettings()
