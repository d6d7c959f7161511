"""`ocp.read`: a saved result, opened again."""

from os import PathLike
from pathlib import Path

from ocp.output.saved import read_solution, read_summary
from ocp.solution import Solution
from ocp.stochastic.ensemble import Ensemble
from ocp.stochastic.policy import Feedback
from ocp.stochastic.saved import read_stochastic
from ocp.studies.comparison import Comparison, read_comparison
from ocp.studies.sweeps.result import Sweep, read_sweep


def read(folder: str | PathLike[str]) -> Solution | Comparison | Ensemble | Feedback | Sweep:
    """The result that `save()` or `--out` wrote to `folder`."""
    summary = read_summary(folder)
    if "optima" in summary:
        return read_comparison(folder)
    if "varied" in summary:
        return read_sweep(Path(folder), summary)
    if summary.get("method") in (Ensemble.method, Feedback.method):
        return read_stochastic(Path(folder), summary)
    return read_solution(folder)
