"""The constants of the search."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # The adjoint method is considered from this many live states on. For one interval in one iteration, the
    # two methods take these microseconds for each of the terms in `_default_method`.
    large_model: int = 24
    sparse_cost: tuple[float, float] = (20.0, 0.03)
    dense_cost: tuple[float, float, float] = (500.0, 0.25, 0.025)

    # Guesses

    # Constant policies, as shares of each range. They lie just off the bounds, where a cost such as -log(u)
    # is infinite, and off the middle.
    levels: tuple[float, ...] = (0.02, 0.25, 0.49, 0.75, 0.98)
    far_levels: tuple[float, float] = (-1.5, 2.5)  # where a decision has no bound on that side
    # No two decisions get quite the same level: from a symmetric start, Newton's method stays symmetric.
    asymmetry: float = 0.01
    # If all of these break a constraint, up to so many decisions are varied alone, also to slight levels.
    most_varied_alone: int = 8
    slight_levels: tuple[float, ...] = (1e-5, 1e-3)
    varied_guesses: int = 12
    # A guess is simulated in this many segments, to this accuracy.
    guess_segments: int = 10
    guess_accuracy: float = 1e-4
    # A guess runs away if a state grows by this factor after the first quarter of the horizon.
    runaway: float = 1e3
    # Without a latest end, guesses run for this many of the model's time scales.
    open_horizon: float = 300.0

    # Starts

    # Of the constant policies, so many are screened at first: the best, the weakest, the strongest, the next
    # best.
    # A large model gets one fewer.
    first_constants: int = 3
    # Beside them, so many varied ones are screened at first if a parameter or the end time
    # is optimised; and so many more if unlike optima were found, or none.
    first_varied: int = 2
    further_varied: int = 4
    # A start after the first is screened on this many intervals, in at most this many iterations.
    screening_intervals: int = 12
    screening_iterations: int = 250
    # To beat a verified optimum, the other starts may take this many iterations, or as many as all before.
    rival_iterations: int = 500
    # A start is given up once its error is below the first number, and it is dearer than the incumbent by so
    # many times that error, or on the way to the same policy: within the last share of each range.
    comparable_error: float = 0.1
    # The usual error is assumed beyond the estimate on a first mesh, and in its place if there is none.
    usual_error: float = 0.005
    error_margin: float = 3.0
    same_policy: float = 0.05
    most_verifications: int = 5
    # For a strategy that is asked for: how many starts may fail, and how many are tried if it has a guess.
    most_failures: int = 8
    most_guided_starts: int = 6
    # An unverified policy that breaks a constraint by more than this ranks by that, and not by its cost.
    badly_broken: float = 1e-2

    # In `compare`, a start may take this many iterations.
    compared_iterations: int = 1500
    # Two optima are one if their objectives agree to the first share, and each state to the second.
    same_objective: float = 1e-3
    same_course: float = 0.05

    # Schedules

    most_periods: int = 2000
    # With more periods than this, or a free end, the controls vary freely until the error is below this.
    most_first_periods: int = 60
    error_before_holding: float = 0.02
    # The optimum without the hold is sought for up to this many controls, in this many iterations.
    most_released_controls: int = 8
    released_iterations: int = 300
    most_euler_steps: int = 50_000
    # While periods are set to levels: the tolerance of the first mesh, the error at which a later one is
    # refined, and how often that may lead nowhere.
    diving_tolerance: float = 1e-3
    diving_error: float = 1e-2
    most_dead_ends: int = 20
    # A period's value within this share of the control's range from a level is on it.
    on_level: float = 1e-6
    # A change of levels may break the constraints by this much, and must gain this share of the objective.
    level_violation: float = 2e-5
    least_gain: float = 1e-7


SEARCH = Tuning()
