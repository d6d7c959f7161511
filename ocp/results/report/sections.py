"""Each kind of result, and what writes its section."""

from collections.abc import Callable
from typing import Any

from ocp.present.figures.page import Section
from ocp.results.analysis import Analysis
from ocp.results.comparison import Comparison
from ocp.results.ensemble import Ensemble
from ocp.results.feedback import Feedback
from ocp.results.fit import Fit
from ocp.results.report import findings, policies
from ocp.results.solution import Solution
from ocp.results.subsets import Subsets
from ocp.results.sweep import Sweep

# A subclass comes before its base.
_WRITERS: dict[type, Callable[[Any], Section]] = {
    Subsets: policies.subsets_section,
    Solution: policies.solution_section,
    Comparison: policies.comparison_section,
    Ensemble: findings.ensemble_section,
    Feedback: findings.feedback_section,
    Fit: findings.fit_section,
    Sweep: findings.sweep_section,
    Analysis: findings.analysis_section,
}


def section_of(result: Any) -> Section:
    return next(write for kind, write in _WRITERS.items() if isinstance(result, kind))(result)
