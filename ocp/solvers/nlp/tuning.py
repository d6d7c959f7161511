"""The constants that all methods share. Distances and errors are in a scaling's units, where sizes are 1."""

from dataclasses import dataclass

from ocp.simulation.limits import ALLOWED_VIOLATION


@dataclass(frozen=True)
class Tuning:
    # A control or parameter this near a bound counts as on it, and likewise for a hinge.
    on_bound: float = 1e-4
    on_hinge: float = 1e-5
    # A path constraint this near its limit may have a multiplier.
    nearly_active: float = 0.02
    # An interval is evaluated this share inside its ends, so that it sees its own side of a jump in time.
    inside: float = 1e-9
    # How far a path constraint may be broken between nodes: half of what verification allows.
    between_nodes: float = ALLOWED_VIOLATION / 2

    # The equations see a logarithmic state as at least this, which keeps 1 / x^3 finite.
    extinct: float = 1e-80
    # A rough simulation follows a state down to this logarithm.
    least_simulated: float = -75.0
    # Kinks are first rounded over this share of their size.
    first_smoothing: float = 0.05
    # The first penalty on the square of a control's change over an interval.
    first_regularisation: float = 1e-4
    # An objective near zero is measured against what this relative change of the trajectory adds to it:
    # the part of second order in full, and this share of the part of first order.
    slight_change: float = 1e-3
    cancellation: float = 1e-2
    # From one solve to the next, the objective's unit shrinks at most to this share.
    objective_unit_shrink: float = 1e-6
    # From one solve to the next, the unit of a state, or of a control without bounds, shrinks at most to
    # these.
    state_unit_shrink: float = 0.3
    control_unit_shrink: float = 1e-2
    # A logarithmic state's shift is this share of the level below which the cost no longer feels it.
    shift_share: float = 0.3
    # A logarithmic state needs an offset if it soon grows by this factor; "soon" is this share of the
    # horizon, or the model's own time scale. One that stays empty that long gets this share of its later
    # size.
    offset_growth: float = 3.0
    offset_soon: float = 0.05
    offset_idle: float = 0.1
    # A fading offset is never more than this many times its state.
    offset_excess: float = 100.0
    # A state that starts empty is dormant while it is below this share of its largest value.
    dormant: float = 1e-25

    # A state is stiff if it settles this many times within the horizon. If it starts empty, its offset is
    # this many times its size in the guess, which makes it linear in effect.
    stiff: float = 3e3
    stiff_offset: float = 100.0
    # If a constraint keeps such a state above zero, a bound stands this share of the offset behind it.
    guard: float = 1e-7
    # Dynamics are unstable if they amplify errors by more than the first factor. Beyond the second, they
    # would drown any fixed policy's simulation in rounding.
    unstable: float = 1e3
    replayable: float = 1e9
    # A point that may be a saddle is moved by this share of each decision's range, and solved again.
    perturbation: float = 0.03
    # The minimum principle is tested at so many values of each control that is not linear. A value does not
    # count if it would break a path constraint within a moment. A direct method's optimum fails the test only
    # by the last multiple of the tolerance.
    trial_levels: int = 9
    moment: float = 1e-3
    clear_gain: float = 30.0

    first_intervals: int = 30
    # The first mesh follows no time scale shorter than this share of the horizon, and no state whose
    # logarithm is below this.
    shortest_pace: float = 1e-4
    negligible_logarithm: float = -40.0
    # A plain edge gives way to a new anchor within this share of its shorter interval.
    edge_clearance: float = 0.3


NLP = Tuning()
