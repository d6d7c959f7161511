"""`ocp.read`: a saved result, opened again."""

from collections.abc import Callable
from os import PathLike

from ocp.results.analysis import Analysis, read_analysis
from ocp.results.comparison import Comparison, read_comparison
from ocp.results.ensemble import Ensemble, read_ensemble
from ocp.results.feedback import Feedback, read_feedback
from ocp.results.fit import Fit, read_fit
from ocp.results.saved import Kind, Saved
from ocp.results.solution import Solution, read_solution
from ocp.results.subsets import read_subsets
from ocp.results.sweep import Sweep, read_sweep

Result = Analysis | Solution | Comparison | Ensemble | Feedback | Fit | Sweep

_READERS: dict[Kind, Callable[[Saved], Result]] = {
    Kind.SOLUTION: read_solution,
    Kind.SIMULATION: read_solution,
    Kind.COMPARISON: lambda saved: (read_subsets if "subsets" in saved.summary else read_comparison)(saved),
    Kind.SWEEP: read_sweep,
    Kind.ENSEMBLE: read_ensemble,
    Kind.FEEDBACK: read_feedback,
    Kind.FIT: read_fit,
    Kind.ANALYSIS: read_analysis,
}


def read(folder: str | PathLike[str]) -> Result:
    """A saved result of any kind, opened again.

    Parameters
    ----------
    folder
        Where `save()` or `--out` wrote it.

    Examples
    --------
    >>> folder = ocp.solve(ocp.load("sir-immunity")).save("out/policy")
    >>> ocp.read(folder).status
    'optimal'
    """
    saved = Saved(folder)
    return _READERS[saved.kind](saved)
