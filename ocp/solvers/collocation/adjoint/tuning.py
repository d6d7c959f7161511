"""The constants of the adjoint method. Those of the line search are IPOPT's (Wächter and Biegler 2006)."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # The iteration has converged once its duality gap is within this multiple of the precision, or the widest
    # gap, as a share of the objective. At most half of the gap is a real loss, as each control has two
    # bounds. A slope that is left counts as if its variable could move by the reach.
    gap_share: float = 2.5
    widest_gap: float = 1e-3
    reach: float = 0.03
    # And no row may be broken by more than this multiple of the precision.
    feasibility: float = 10.0

    # In one iteration the barrier falls at most to the first share of itself, and not below the second share
    # of the largest residual. A warm start is near its solution, so there the barrier may run further ahead.
    # In the end it takes up the last share of the gap.
    fastest_fall: float = 1e-3
    residual_share: float = 1e-3
    warm_residual_share: float = 1e-5
    last_barrier: float = 0.5
    # The predictor's second-order error counts in full if its length is at least one over this.
    trust: float = 2.0
    # A step that is not long gets up to so many further correctors. Each aims at one that is so much longer,
    # with all products within the spread of the barrier.
    correctors: int = 2
    long_step: float = 0.8
    longer: float = 0.4
    central_spread: float = 10.0
    # A step goes at most this share of the way to a bound.
    to_boundary: float = 0.97
    # A bound's multiplier stays within this factor of the barrier over its distance.
    multiplier_spread: float = 1e10

    # A start is moved at most this far inside its bounds. A warm one has a barrier of this share of its mean
    # product, and is moved as if no dual were below the least. Its products lie within the spread.
    bound_push: float = 1e-2
    warm_share: float = 0.01
    least_dual: float = 1e-2
    warm_spread: float = 100.0

    # The filter: the least progress that counts, Armijo's constant, the infeasibility below which a step must
    # lower the objective, and how often a corrected step and a plain one may be halved.
    filter_margin: float = 1e-5
    armijo: float = 1e-8
    nearly_feasible: float = 1e-4
    corrected_halvings: int = 1
    most_halvings: int = 22
    # The infeasibility may grow to this multiple of the start's, which counts as at least so much a row.
    most_infeasible: float = 300.0
    usual_defect: float = 2e-3

    # The curvature added to the decisions if the Hessian is not positive: at first, the factor by which it
    # grows until it is, the factor by which it falls for the next step, and the most.
    first_curvature: float = 1e-4
    curvature_growth: float = 8.0
    curvature_decay: float = 3.0
    most_curvature: float = 1e12
    # What stands for the infinite stiffness of a fixed variable. No row is stiffer than one over the second
    # number, or its rounding errors would look like negative curvature.
    fixed_stiffness: float = 1e20
    least_softness: float = 1e-9

    # The factors of an interval's dynamics are kept until an entry of their Jacobian has changed by this,
    # or a step is cut short.
    stale: float = 3e-4
    # Intervals are condensed in batches of about so many numbers, which fit in a processor's cache.
    batch_entries: int = 100_000
    # The most memory that the Riccati step may take, in bytes.
    most_memory: float = 2e9

    # The lumped step serves held controls from this many coupled states on, for so many steps, if there are
    # at most so many periods and constraints in all. It is corrected in at most so many iterations, to this
    # accuracy. A limit beyond this stiffness gets a sweep of its own.
    lumped_states: int = 100
    lumped_steps: int = 40
    lumped_directions: int = 300
    lumped_iterations: int = 12
    lumped_accuracy: float = 2e-2
    stiff_limit: float = 1.0

    # IPOPT takes over a program that this method fails on, if at most this many states are coupled.
    most_ipopt_states: int = 40


ADJOINT = Tuning()
