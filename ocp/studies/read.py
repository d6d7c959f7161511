"""`ocp.read`: a saved result, opened again."""

from os import PathLike
from pathlib import Path

from ocp.results.comparison import Comparison, read_comparison
from ocp.results.ensemble import Ensemble
from ocp.results.feedback import Feedback
from ocp.results.saved import read_solution, read_summary
from ocp.results.solution import Solution
from ocp.results.sweep import Sweep, read_sweep
from ocp.stochastic.saved import read_stochastic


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
