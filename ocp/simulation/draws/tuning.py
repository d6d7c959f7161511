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
    block: int = 1024  # draws in one task
    # Rates of so many operations take as long to compile as one more draw takes CVODES.
    compiled_per_run: int = 1000
    # Below this share of its unit, a state's error is absolute.
    absolute_below: float = 1e-6


SIMULATION = Tuning()
