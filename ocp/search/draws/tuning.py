"""The constants of the search across draws."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # Simulation

    # Each draw's course is kept at the edges of so many equal cells of time, for at most so many variables.
    cells: int = 200
    most_variables: int = 60
    segments: int = 13  # which give a sample in each cell
    # The integrator's tolerance where its result is reported, and where it only steers the search.
    accuracy: float = 1e-8
    beside_accuracy: float = 1e-7  # of what is only set beside the result
    rough_accuracy: float = 1e-6
    multistep_margin: float = 10.0  # CVODES needs a tolerance so much tighter for the same error
    # Workers are started if more seconds of work are left than this.
    worth_workers: float = 2.0
    # From this many draws on they are stepped side by side, in blocks of at most the second number. The
    # first block shows how long they take.
    side_by_side: int = 8
    block: int = 256
    first_block: int = 128
    # A draw that takes this many steps more than there are stops is stiff, and is left to CVODES.
    most_steps: int = 5000
    # Below this share of its largest value a state's error is absolute, unless it can grow again from there.
    floor: float = 1e-3

    # Selection

    # Up to this many draws are all solved for at once. Of more, the search for optima takes the next number.
    few: int = 5
    first_copies: int = 3
    most_weighted: int = 16
    # Near a limit, no draw may stand out from the chosen ones by more than this share of its size: in the
    # first round, and in the later ones. At most so many draws are added for that in each.
    first_gap: float = 5e-3
    gap: float = 1.5e-4
    first_added: int = 6
    most_added: int = 32
    # If more than this share of the draws are needed, all are taken, which saves a round.
    nearly_all: float = 0.7
    # Sketches go on until no draw stands out by more than this.
    rough_gap: float = 0.02
    # The weighted draws must give the mean course to the square root of the tolerance, since an error in the
    # gradient costs only its square. They are fitted to this share of that, at so many times.
    fitted_share: float = 0.4
    new_copy_handicap: float = 0.3  # on the gain from a draw that is not needed for a limit anyway
    fitted_times: int = 10
    # Within this share of a limit a draw is near it. One that is never near makes way for others.
    near: float = 0.01
    # With a risk, the draws that may break the limits are chosen anew in so many rounds. The gain from
    # letting one go is averaged over so many of the next.
    exempting_rounds: int = 2
    gain_depth: int = 5

    # Rounds

    rough_tolerance: float = 1e-3
    most_sketches: int = 6
    most_rounds: int = 20
    sketch_iterations: int = 300
    # An optimum of the first few draws is followed unless it costs this share more than one that serves all.
    rival_margin: float = 0.01

    # Limits that cannot be kept

    # The weight of the mean excess over time, beside 1 for the largest.
    duration_weight: float = 0.1
    # A lost limit is loosened by so many tolerances more than it must be, and for this factor longer.
    lost_margin: float = 10.0
    lost_time: float = 1.02
    far: float = 1e3  # of a limit's size: a slack that takes it out of reach

    # Looking ahead

    # So many worst cases at most. Two are one if the cosine of their angle is above the second number.
    worst_cases: int = 2
    same_direction: float = 0.8
    # Where little is still unknown, safety is cheap. So a worst case is moved out until it is nearer to its
    # limit by this share of the limit's size, but by at most this factor.
    cheap_margin: float = 0.006
    most_stretch: float = 1.25
    # They keep the limits for so many periods, or for one period and so many of the
    # model's time scales if that is longer. Then the limits recede by so many times their sizes.
    guarded_periods: int = 3
    guarded_time_scales: float = 5.0
    relief: float = 99.0
    # A plan has about so many intervals, with at least one in each period and at most the second number. The
    # next periods have these multiples of that.
    plan_intervals: int = 12
    period_intervals: int = 4
    near_intervals: tuple[int, ...] = (3, 2, 2)
    # A limit that is lost is loosened by the first of these shares of its size that leaves a plan. A plan may
    # take so many iterations, and the search for a way out when there is none the second number.
    plan_margins: tuple[float, ...] = (0.002, 0.02)
    plan_iterations: int = 100
    rescue_iterations: int = 600
    # Another strategy is sought at the decisions whose numbers are powers of this, in so many iterations.
    rival_spacing: int = 8
    rival_iterations: int = 200


DRAWS = Tuning()
