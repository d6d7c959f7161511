"""The constants of collocation. Errors are relative: to the objective, or to a state's or control's size."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # The program

    # IPOPT's first barrier is absolute. With this weight on the objective, it does not drown it.
    objective_weight: float = 100.0
    # Where a free end time makes no difference to the cost, this slight price on it picks the earliest.
    end_time_penalty: float = 1e-7
    # The band in which a path equality is held: if straight controls can meet it at every node, and if not.
    equality_bands: tuple[float, float] = (1e-7, 2e-5)

    # With more states times intervals than this, no other program is kept in memory beside it.
    large_program: int = 10_000
    # From this many coupled states, IPOPT's matrix is ordered by nested dissection. Minimum degree is
    # faster for fewer. For more, one of its iterations can take half a minute, which no clock can interrupt.
    dissected_states: int = 60

    # One solve

    # IPOPT's tolerance is this share of the target, within the range. Switching times and linear controls are
    # set by slopes that the barrier would swamp, so they need the tighter bound.
    precision_share: float = 0.1
    precision_range: tuple[float, float] = (1e-10, 1e-6)
    switching_precision: float = 1e-8
    # A first solve only shows where to refine, or which optimum a further start leads to.
    first_precision: float = 1e-4
    screening_precision: float = 1e-2
    # A solve counts as imprecise if the objective came out this many times smaller than its unit.
    rescaled_objective: float = 30.0
    # Beyond this error, an iterate's multipliers are no help to the next solve.
    far: float = 0.3
    # A guess whose solution is that far off is tried again, while its mesh has fewer intervals than this.
    coarse_intervals: int = 120
    # The first barrier of a solve that refines another lies in this range.
    barrier_range: tuple[float, float] = (1e-7, 1e-3)
    # After the numbers have changed, it is this times the square of the worst constraint's violation.
    moved_barrier: float = 5e-3
    # The homotopy for a guess that breaks a path constraint by a share in this range: each step divides the
    # limit by the factor, and is solved as roughly as a screening.
    homotopy_range: tuple[float, float] = (0.5, 1e6)
    homotopy_factor: float = 2.0
    # The slack to start from if the guess passes, by the given share, a limit that settles a kink.
    homotopy_hidden_slack: float = 100.0
    homotopy_hidden_violation: float = 0.01

    # The shares of the target that each kind of error may take

    mesh_share: float = 1 / 2
    smoothing_share: float = 1 / 4
    regularisation_share: float = 1 / 4
    # While this share of the error is still above the target, the regularisation may cost that much.
    regularisation_lag: float = 0.01
    # What a moving edge would gain beyond its window.
    window_share: float = 1 / 10
    # Refinement aims at this part of an allowance, so that one round is usually enough.
    aim: float = 1 / 2
    # Each time that verification rejects an answer, the target is divided by this, up to so many times.
    tightening: float = 4.0
    most_tightenings: int = 2

    # Refinement

    most_refinements: int = 40
    most_intervals: int = 12_000
    most_entries: int = 20_000_000  # of a program's derivatives, which take about 300 bytes each
    # The objective's error goes as the intervals' length to this power, or to the second where ramps stand
    # for the jumps of many controls.
    order: float = 4.0
    order_with_ramps: float = 2.5
    # A series is rough on an interval if a row stands off the cubic through its nodes by this share of its
    # size.
    rough_series: float = 1e-3
    # Once this share of its rows need edges, all rough ones get them.
    most_rows: float = 0.5
    # An interval is cut into at most this many pieces, or twice as many for a local feature.
    most_pieces: int = 4
    # It is only halved while controls that may pulse stand to gain this many times the target.
    unsettled: float = 10.0
    # On a mesh that was made for other numbers, two intervals are joined if their errors would then still be
    # within this part of the allowances.
    joined_share: float = 1 / 4
    # Errors far above the target spill into their neighbours' estimates. Those below this share of the
    # largest can wait a round.
    negligible_share: float = 1e-4
    # The error that an interval may add to a state even where the cost does not care: a constraint that is
    # not yet active might.
    state_error: float = 1e-2
    # How far a control's corners may stand off its curve, in intervals with this share of the target.
    corner: float = 2e-3
    corner_share: float = 1 / 10
    # The smoothing's width is multiplied by a factor in this range.
    sharpening_range: tuple[float, float] = (0.15, 0.5)
    # A rounded jump, two widths across, may be crossed by at most this many widths in one interval.
    widths_per_interval: float = 1.5
    # A node within this many widths of a kink has caught on it.
    kink_reach: float = 3.0
    # After a failure the regularisation is strong. While above the second value, it falls by the step.
    strong_regularisation: float = 1.0
    gradual_regularisation: float = 2e-3
    regularisation_step: float = 0.1

    # Moving edges

    # A control within this of a bound is on it, for finding switches.
    switch_on_bound: float = 1e-3
    # A ramp from bound to bound over at most this many intervals stands for a switch.
    longest_ramp: int = 3
    # On both sides of it, the control must stay on its bound for this many intervals; and for the model's
    # time scale, or this share of the horizon if that is less.
    least_stay: int = 2
    short_pulse: float = 0.01
    # With more controls than this, their switches are too many for edges of their own: these would be in
    # one another's way.
    most_switching_controls: int = 6
    # A switch whose jump is smaller is dropped.
    least_jump: float = 0.01
    # No switch is added within this share of its interval, or of the horizon, from an anchor.
    switch_clearance: float = 0.02
    switch_resolution: float = 1e-6
    # In one solve, a switch may move this share of the way to its nearest anchor. Further, it would
    # stretch the intervals behind it until they miss the dynamics. The radius of that trust region grows by
    # the factor, up to the largest, for as long as an edge keeps pressing against it.
    switch_reach: float = 0.4
    radius_growth: float = 3.0
    largest_radius: float = 100.0
    # In one solve, the stretch before a free end may change by this factor.
    end_reach: float = 4.0
    # A front is an interval over which a state's logarithm falls by at least this, at a pace (per horizon)
    # above the second number, and above its mean pace by the contrast.
    front_fall: float = 0.2
    front_pace: float = 200.0
    front_contrast: float = 10.0
    # In one solve, an event may move this share of the horizon. It stays this share from other anchors, and
    # has at least so many intervals between itself and the next.
    event_reach: float = 0.2
    least_event_gap: float = 1e-7
    event_intervals: int = 3
    # Controls this near a bound are put on it in the end: those that enter linearly, and the others.
    snap_linear: float = 1e-5
    snap_other: float = 1e-7


COLLOCATION = Tuning()
