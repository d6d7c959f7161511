"""The constants of re-planning and of sweeps."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # Limits that are lost

    # The weight of the mean excess over time, beside 1 for the largest.
    duration_weight: float = 0.1
    # To leave a solver some room, a lost limit is loosened by so many tolerances more than it must be, up to
    # the second share of its size, and for this factor longer.
    lost_margin: float = 10.0
    most_lost_margin: float = 0.002
    lost_time: float = 1.02

    # Looking ahead

    # The worst cases lie this many standard deviations from the estimate. A truth beyond them may pass a
    # limit before the data show it.
    reach: float = 2.25
    # So many worst cases at most. Two are one if the cosine of their angle is above the second number.
    worst_cases: int = 2
    same_direction: float = 0.8
    # Where little is still unknown, safety is cheap. So a worst case is moved out until it is nearer to its
    # limit by this share of the limit's size, but by at most this factor.
    cheap_margin: float = 0.006
    most_stretch: float = 1.25
    # They keep the limits for so many periods, or for one period and so many of the model's time scales if
    # that is longer. Then the limits recede by so many times their sizes.
    guarded_periods: int = 3
    guarded_time_scales: float = 5.0
    lifted: float = 99.0
    # A worst case is often a little past saving. A better rescue than all effort is sought for so long.
    least_passing_iterations: int = 100

    # Rehearsals

    # Only one period of each plan is carried out, so its objective need not be exact.
    rehearsed_tolerance: float = 1e-3
    # A plan goes on from the last. What was learnt may favour another strategy, but most is learnt early: so
    # other starts are tried at the decisions whose numbers are powers of this, for so many iterations.
    restart_spacing: int = 8
    restart_iterations: int = 300

    # Sweeps

    neighbours: int = 2  # of each sample, when the points are no grid
    # On a fine grid, the points that are solved by themselves are at most so many steps apart, and this share
    # of the parameter's value.
    stretch_steps: int = 12
    stretch_width: float = 0.05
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


PLANNING = Tuning()
