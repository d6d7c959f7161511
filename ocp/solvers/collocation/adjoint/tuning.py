"""The constants of the adjoint method. Those of the iteration are IPOPT's (Wächter and Biegler 2006)."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # The barrier falls once its problem is solved to this multiple of it: by the factor, or to the power.
    barrier_accuracy: float = 10.0
    barrier_factor: float = 0.2
    barrier_power: float = 1.5
    # A step goes at most this share of the way to a bound.
    to_boundary: float = 0.99
    # A cold start is moved this far inside its bounds.
    bound_push: float = 1e-2
    # Multipliers above this size loosen the test of convergence in proportion.
    usual_multiplier: float = 100.0
    # A bound's multiplier stays within this factor of the barrier over its distance.
    multiplier_spread: float = 1e10

    # The filter: the least progress that counts, Armijo's constant, the infeasibility below which a step must
    # lower the objective, and the shortest step.
    filter_margin: float = 1e-5
    armijo: float = 1e-8
    nearly_feasible: float = 1e-4
    shortest_step: float = 1e-7
    # The presets' cap on the infeasibility counts at least this much for each row.
    usual_defect: float = 2e-3

    # The curvature added to the decisions if the Hessian is not positive: at first, the factor by which it
    # grows until it is, the factor by which it falls for the next step, and the most.
    first_curvature: float = 1e-4
    curvature_growth: float = 8.0
    curvature_decay: float = 3.0
    most_curvature: float = 1e12
    # What stands for an infinite stiffness: that of a fixed variable, and of an equality.
    fixed_stiffness: float = 1e20
    equality_stiffness: float = 1e11

    # The lumped step serves held controls from this many states on, if there are at most so many periods and
    # constraints in all. GMRES corrects it for at most so many iterations, to this accuracy.
    lumped_states: int = 60
    lumped_directions: int = 300
    lumped_iterations: int = 12
    lumped_accuracy: float = 1e-2
    # The most memory that the Riccati step may take, in bytes.
    most_memory: float = 2e9
    # IPOPT takes over a program that this method fails on, if it has at most this many states.
    most_ipopt_states: int = 40


ADJOINT = Tuning()
