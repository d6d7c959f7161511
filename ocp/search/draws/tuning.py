"""The constants of the search across draws."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # Selection

    # Up to this many draws are all solved for at once. Of more, the search for optima takes the next number.
    few: int = 5
    first_copies: int = 3
    most_weighted: int = 24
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
    # Within this share of a limit a draw is near it. One that is never near makes way for others.
    near: float = 0.01
    # With a risk, the draws that may break the limits are chosen anew in so many rounds. The gain from
    # letting one go is averaged over so many of the next.
    exempting_rounds: int = 2
    gain_depth: int = 5

    # Weights

    # An error in the gradient costs only its square, so the weights are fitted to this share of the
    # tolerance's root. The draws' courses, at so many times, count this much beside their gradients.
    fitted_share: float = 0.3
    fitted_times: int = 10
    course_weight: float = 0.1
    new_copy_handicap: float = 0.3  # on the gain from a draw that is not needed for a limit anyway
    # The gradient is probed in so many random directions, each of which varies over so many stretches of
    # time. The step, as a share of each range, is well above the integrator's error. It leaves each draw
    # within the last share of its limits' sizes.
    probes: int = 5
    stretches: int = 12
    probe_step: float = 3e-4
    probe_room: float = 0.05
    # Until a second solve has measured it: the objective's second derivative in a change of all decisions by
    # their ranges, as a share of itself. A quadratic cost has 2 or more.
    least_curvature: float = 0.5

    # Rounds

    rough_tolerance: float = 1e-3
    most_sketches: int = 6
    most_rounds: int = 20
    sketch_iterations: int = 300
    # An optimum of the first few draws is followed unless it costs this share more than one that serves all.
    rival_margin: float = 0.01

    # Risk

    # A table of at least so many samples is cut into folds. Each that is held out takes another solve, so
    # they stop at the next number of samples or, if a risk is stated, at the last.
    least_held_out: int = 10
    folds: int = 4
    held_out: int = 20
    held_out_at_a_risk: int = 200
    confidence_steps: int = 4  # allowances that are tried, from none to the most that could pass the test
    spare_draws: float = 1.5  # on the estimate of how many draws a confidence takes, which is a rough one


DRAWS = Tuning()
