"""Between the search's Candidate and the public Solution."""

from ocp.problem.problem import Problem, notes_on
from ocp.results.solution import SUMMARY_KEYS, Solution, columns_of, iterate_of, solution_type, with_remarks
from ocp.search.candidate import Candidate, Status

_SHARED = [key for key in SUMMARY_KEYS if key not in ("status", "method")]


def solution_of(problem: Problem, found: Candidate) -> Solution:
    shared = {key: getattr(found, key) for key in _SHARED}
    shared["message"] = " ".join([found.message, *notes_on(problem)])
    solution = solution_type(found.details)(
        problem,
        str(found.status),
        method=str(found.method),
        **shared,
        _columns=found.columns,
        _warm=found.iterate,
        _tables=found.tables,
    )
    return with_remarks(solution, found.remarks) if found.remarks else solution


def candidate_of(solution: Solution) -> Candidate:
    """A solution as a start."""
    return Candidate(
        Status.SIMULATED,
        solution.message,
        parameters=solution.parameters,
        columns=columns_of(solution),
        iterate=iterate_of(solution),
    )
