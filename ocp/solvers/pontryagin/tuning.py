"""The constants of shooting. Distances are in a scaling's units, and durations are shares of the horizon."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # Reading the arcs

    # A control within this share of its range from a bound is on it.
    on_bound: float = 1e-2
    # A smaller change of a control is no jump, and a shorter pulse is left out.
    least_jump: float = 0.05
    least_pulse: float = 1e-5
    # A linear control that stays between its bounds for more intervals, and for longer, than this is on an
    # arc. Anything less is taken for a ramp that stands for a switch.
    ramp_intervals: int = 4
    ramp_duration: float = 0.02
    # On a singular arc, the terms of dH/du also cancel to this share of their size.
    singular_slope: float = 2e-5
    # Within so many widths of its rounding, a trajectory is on a kink.
    kink_widths: float = 10.0

    # The segments

    most_segments: int = 10_000
    most_pieces: int = 8  # that one is cut into at once
    bend: float = 2e-3  # how far a state or a control should stand off its chord on one
    retries: int = 2  # on segments half as long, after Newton's method has failed
    # A segment beside an anchor is halved towards it, until the fastest mode changes by no more than exp of
    # this along the last.
    layer: float = 2.0
    # Switches and events stay this far apart.
    least_gap: float = 1e-6
    # The factor by which a free end time may grow in one solve.
    end_reach: float = 1.5

    # Newton's method

    newton_precision: float = 3e-2  # as a share of the tolerance
    newton_iterations: int = 80
    # The mean of slack times force over the bounds: at first, and at last as a share of the precision.
    first_gap: float = 1e-5
    last_gap: float = 3e-5
    # The first forces are as large as their equations' errors, up to this.
    first_force: float = 3e-4
    # A step goes at most this share of the way to a bound.
    to_boundary: float = 0.995
    # If that cuts so many steps in a row to less than this, the gap starts again, larger by this factor.
    most_jams: int = 2
    jammed_step: float = 0.03
    gap_growth: float = 30.0
    # A step is halved, at most so often, while the residual grows by more than this and is not small.
    step_halvings: int = 14
    residual_growth: float = 2.0
    harmless_residual: float = 0.05
    # Where H has little curvature, a control still moves only about this far in a step.
    control_reach: float = 0.3
    # One whose residual changes sign, keeps this share of its size and is not tiny has overshot.
    overshoot: float = 0.3
    harmless_overshoot: float = 1e-6
    bisections: int = 18
    # Added to the Jacobian's diagonal, for decisions that hardly matter and for redundant constraints.
    decision_damping: float = 1e-8
    multiplier_damping: float = 1e-12

    # The answer

    # A control this near its bound is put on it.
    snap: float = 1e-6
    # How far the policy's straight lines may stand off the extremal's controls.
    bulge: float = 5e-5
    # And the share of the tolerance that they may add to the objective.
    loss_share: float = 0.3


SHOOTING = Tuning()
