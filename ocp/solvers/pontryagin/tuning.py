"""The constants of shooting."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # Runge-Kutta steps in a segment.
    steps: int = 4
    # An error may grow by at most about exp of this along a segment.
    growth: float = 4.0
    most_pieces: int = 200
    most_segments: int = 6000
    most_refinements: int = 30

    # Sweeps of projected Newton steps that minimise a Hamiltonian that is not a sum of squares.
    sweeps: int = 4
    # Towards a bound on which the Hamiltonian is infinite, a step goes at most this share of the way.
    open_bound_step: float = 0.9

    newton_precision: float = 1e-9
    newton_iterations: int = 25
    # The factor by which a free end time may change in one solve.
    end_reach: float = 1.2

    # The augmented Lagrangian of the path constraints: its first penalty, the factor by which that grows,
    # and the updates of the multipliers at each penalty.
    first_penalty: float = 1e3
    penalty_growth: float = 10.0
    multiplier_updates: int = 4

    # A linear control this far inside its range, for this share of the time, is on a singular arc.
    singular_distance: float = 1e-2
    singular_duration: float = 1e-3


SHOOTING = Tuning()
