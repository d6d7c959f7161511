"""Optimal control of epidemics: from a compartment model to a verified policy."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ocp.errors import InputError as InputError
    from ocp.problem.library import load as load
    from ocp.problem.problem import Problem as Problem
    from ocp.solution import Solution as Solution
    from ocp.stochastic.ensemble import Ensemble as Ensemble
    from ocp.stochastic.feedback import feedback as feedback
    from ocp.stochastic.policy import Feedback as Feedback
    from ocp.studies.baselines import baselines as baselines
    from ocp.studies.compare import compare as compare
    from ocp.studies.comparison import Comparison as Comparison
    from ocp.studies.reading import read as read
    from ocp.studies.simulate import simulate as simulate
    from ocp.studies.solve import solve as solve
    from ocp.studies.sweeps.result import Sweep as Sweep
    from ocp.studies.sweeps.sweep import sweep as sweep

# Imported on first use, so that `ocp --help` does not wait for CasADi.
_HOMES = {
    "Comparison": "ocp.studies.comparison",
    "Ensemble": "ocp.stochastic.ensemble",
    "Feedback": "ocp.stochastic.policy",
    "InputError": "ocp.errors",
    "Problem": "ocp.problem.problem",
    "Solution": "ocp.solution",
    "Sweep": "ocp.studies.sweeps.result",
    "baselines": "ocp.studies.baselines",
    "compare": "ocp.studies.compare",
    "feedback": "ocp.stochastic.feedback",
    "load": "ocp.problem.library",
    "read": "ocp.studies.reading",
    "simulate": "ocp.studies.simulate",
    "solve": "ocp.studies.solve",
    "sweep": "ocp.studies.sweeps.sweep",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ocp' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
