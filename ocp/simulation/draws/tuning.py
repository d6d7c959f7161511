"""The constants of simulating draws."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # Each draw's course is kept at the edges of so many equal cells of time, for at most so many variables.
    cells: int = 200
    most_variables: int = 60
    segments: int = 13  # which give a sample in each cell
    # The integrator's tolerance where its result is reported, and where it only steers the search.
    accuracy: float = 1e-8
    rough_accuracy: float = 1e-6
    multistep_margin: float = 10.0  # CVODES needs a tolerance so much tighter for the same error
    # From this many draws on they are stepped side by side, in blocks of at most the second number.
    side_by_side: int = 8
    block: int = 256
    # Below this share of its largest value a state's error is absolute, unless it can grow again from there.
    absolute_below: float = 1e-3


SIMULATION = Tuning()
