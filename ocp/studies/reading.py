"""`ocp.read`: a saved result, opened again."""

from os import PathLike

from ocp.output.saved import read_solution, read_summary
from ocp.solution import Solution
from ocp.studies.comparison import Comparison, read_comparison


def read(folder: str | PathLike[str]) -> Solution | Comparison:
    """The result that `save()` or `--out` wrote to `folder`."""
    return read_comparison(folder) if "optima" in read_summary(folder) else read_solution(folder)
