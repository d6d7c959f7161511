"""Optimal control of epidemics: from a compartment model to a verified policy."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ocp.errors import InputError as InputError
    from ocp.problem.library import load as load
    from ocp.problem.problem import Problem as Problem
    from ocp.results.analysis import Analysis as Analysis
    from ocp.results.comparison import Comparison as Comparison
    from ocp.results.ensemble import Ensemble as Ensemble
    from ocp.results.feedback import Feedback as Feedback
    from ocp.results.fit import Fit as Fit
    from ocp.results.solution import Solution as Solution
    from ocp.results.sweep import Sweep as Sweep
    from ocp.studies.analyse import analyse as analyse
    from ocp.studies.baselines import baselines as baselines
    from ocp.studies.compare import compare as compare
    from ocp.studies.feedback import feedback as feedback
    from ocp.studies.fit import fit as fit
    from ocp.studies.present import plot as plot
    from ocp.studies.present import report as report
    from ocp.studies.read import read as read
    from ocp.studies.rehearse import rehearse as rehearse
    from ocp.studies.replan import replan as replan
    from ocp.studies.simulate import simulate as simulate
    from ocp.studies.solve import solve as solve
    from ocp.studies.sweep import sweep as sweep

# Imported on first use, so that `ocp --help` does not wait for CasADi.
_CLASSES = ("Analysis", "Comparison", "Ensemble", "Feedback", "Fit", "Solution", "Sweep")
_STUDIES = ("analyse", "baselines", "compare", "feedback", "fit", "read", "rehearse", "replan", "simulate")
_HOMES = {
    **{name: f"ocp.results.{name.lower()}" for name in _CLASSES},
    **{name: f"ocp.studies.{name}" for name in (*_STUDIES, "solve", "sweep")},
    "InputError": "ocp.errors",
    "Problem": "ocp.problem.problem",
    "load": "ocp.problem.library",
    "plot": "ocp.studies.present",
    "report": "ocp.studies.present",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ocp' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
