"""The constants of the stepper."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # The next step is this share of the longest that should pass, and within these factors of the last.
    safety: float = 0.85
    growth: tuple[float, float] = (0.2, 5.0)
    # As shares of the horizon: the first step, and the one below which a run is given up.
    first_step: float = 1e-3
    least_step: float = 1e-15
    # A crossing is located to this share of the horizon, or as far as this rounding of its signal allows.
    crossing: float = 1e-12
    rounding: float = 1e-14
    # A known jump is evaluated this share of an interval inside its ends, so on the interval's own side.
    inside: float = 1e-10
    # A run may try this many steps beyond two for each interval.
    most_steps: int = 200_000
    # An explicit step is held back by stability if it lasts this many times the fastest time scale. A run is
    # stiff once it has had the first number of those, plus the second times the share of its time gone.
    stability: float = 2.0
    stiff_steps: tuple[int, int] = (100, 2000)
    # A run slides along a threshold once it has switched this often, each within the share of the horizon.
    sliding_switches: int = 20
    sliding_gap: float = 1e-9


STEPPER = Tuning()
