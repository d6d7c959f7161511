"""The result of `compare`: local optima and plans, side by side."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.errors import InputError
from ocp.formats import by_column, rounded
from ocp.present.record import Form, Record, Summary
from ocp.present.words import broken
from ocp.problem.problem import definition_of
from ocp.results.base import Result, frame, record_of
from ocp.results.saved import Saved
from ocp.results.solution import Solution, columns_of, course_of, read_solution

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ocp.present.figures.style import Names, Target


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """The result of `compare`: every local optimum found, with plans set beside them.

    Attributes
    ----------
    optima
        The verified local optima, best first.
    unverified
        The candidates that did not verify.
    by_method
        For each optimum, its solutions by the further methods.
    plans
        The simulated plans and baselines, by name.
    subsets
        Only with `subsets=True`: a dict for each subset of the controls, cheapest first.

    Examples
    --------
    >>> comparison = ocp.compare(ocp.load("sir-immunity"), jobs=1)
    >>> comparison.optima[0].status
    'optimal'
    """

    optima: list[Solution]
    unverified: list[Solution] = field(default_factory=list)
    by_method: list[list[Solution]] = field(default_factory=list)
    plans: dict[str, Solution] = field(default_factory=dict)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each optimum, plan and unverified candidate, as in comparison.csv.

        Examples
        --------
        >>> ranking = comparison.table[["name", "objective", "gap"]]
        """
        return frame(by_column(comparison_rows(self)))

    def _entries(self) -> Summary:
        optima = [
            solution.summary()
            | {
                "methods": [
                    other.summary() | policy_differences(solution, other)
                    for other in by_other_methods(self, solution)
                ]
            }
            for solution in self.optima
        ]
        plans = {name: solution.summary() for name, solution in self.plans.items()}
        unverified = [solution.summary() for solution in self.unverified]
        return {"optima": optima, "unverified": unverified, "plans": plans}

    def plot(self, names: Names = None, *, ax: Target = None) -> Figure:
        """The optima and the plans, drawn over one another.

        Parameters
        ----------
        names, ax
            As for `Solution.plot`.

        Examples
        --------
        >>> comparison.plot().savefig("comparison.pdf")
        """
        from ocp.present.figures.overlay import overlay_figure

        if not _drawn(self):
            raise InputError("plot: no policy was found, so there is nothing to draw.")
        return overlay_figure({name: course_of(each) for name, each in _drawn(self).items()}, names, ax)

    def _record(self) -> Record:
        rows = [replace(record_of(each), name=name) for name, each in named_solutions(self).items()]
        first, last = len(self.optima), len(self.optima) + len(self.plans)  # the plans lie between
        again = [record_of(other) for each in self.optima for other in by_other_methods(self, each)]
        warnings = [
            warning if all(warning in other.warnings for other in rows[:first]) else f"{row.name}: {warning}"
            for row in rows
            for warning in row.warnings
        ]
        return Record(
            Form.COMPARISON,
            self.summary(),
            rows[0].problem,
            {"comparison": by_column(comparison_rows(self))},
            {"figure": self.plot} if _drawn(self) else {},
            warnings=list(dict.fromkeys(warnings)),
            parts=[*rows[:first], *rows[last:], *rows[first:last], *again],
        )

    def __repr__(self) -> str:
        listed = (
            f"{name} {rounded(each.objective) or each.status}" for name, each in named_solutions(self).items()
        )
        return f"<Comparison of {len(self.optima)} optima and {len(self.plans)} plans: {'; '.join(listed)}>"


def by_other_methods(comparison: Comparison, optimum: Solution) -> list[Solution]:
    """One of the optima, as each further method found it."""
    position = comparison.optima.index(optimum)
    return comparison.by_method[position] if position < len(comparison.by_method) else []


def named_solutions(comparison: Comparison) -> dict[str, Solution]:
    """Every row's solution under a name of its own."""
    pairs = [(each.strategy or f"optimum {rank}", each) for rank, each in enumerate(comparison.optima, 1)]
    pairs += comparison.plans.items()
    pairs += [(f"unverified {rank}", each) for rank, each in enumerate(comparison.unverified, 1)]
    named: dict[str, Solution] = {}
    for name, solution in pairs:
        name = solution.details.get("subset", name)
        named[f"{name} ({len(named) + 1})" if name in named else name] = solution
    return named


def _drawn(comparison: Comparison) -> dict[str, Solution]:
    named = {name: each for name, each in named_solutions(comparison).items() if columns_of(each)}
    return {
        name: each
        for name, each in named.items()
        if not (comparison.optima and each in comparison.unverified)
    }


def comparison_rows(comparison: Comparison) -> list[dict[str, Any]]:
    """The table without pandas."""
    return [_row(comparison, name, solution) for name, solution in named_solutions(comparison).items()]


def _row(comparison: Comparison, name: str, solution: Solution) -> dict[str, Any]:
    best = comparison.optima[0].objective if comparison.optima else None
    definition = definition_of(solution.problem)
    gap = None
    if best is not None and solution.objective is not None:
        gap = best - solution.objective if definition.maximize else solution.objective - best
    row = {
        "name": name,
        "status": solution.status,
        "objective": solution.objective,
        "gap": gap,
        "relative_gap": gap / abs(best) if gap is not None and best else None,
        **{f"costs.{key}": value for key, value in solution.costs.items()},
        "end_time": solution.end_time,
        "end_on_bound": bool(solution.details.get("end_on_bound")),
        **{f"parameters.{key}": solution.parameters.get(key) for key in definition.chosen},
        **{f"outputs.{key}": value for key, value in solution.outputs.items()},
        "broken": ", ".join(broken(solution.constraints)),
        "method": solution.method,
    }
    for other in by_other_methods(comparison, solution) if solution in comparison.optima else ():
        found = {"status": other.status, "objective": other.objective} | policy_differences(solution, other)
        row |= {f"{other.method}.{key}": value for key, value in found.items()}
    return row


def policy_differences(first: Solution, second: Solution) -> dict[str, float | None]:
    """The largest and the mean difference between two policies while both run, in the controls' units."""
    names = definition_of(first.problem).optimised_controls
    if not (names and columns_of(first) and columns_of(second)):
        return {"policy_difference": None, "mean_policy_difference": None}
    columns = columns_of(first), columns_of(second)
    times = np.linspace(0, min(each["t"][-1] for each in columns), 4001)[1::2]
    one, other = (np.array([np.interp(times, each["t"], each[name]) for name in names]) for each in columns)
    differences = np.abs(one - other).max(axis=0)
    return {
        "policy_difference": float(differences.max()),
        "mean_policy_difference": float(differences.mean()),
    }


def read_comparison(saved: Saved) -> Comparison:
    summary, solutions = saved.summary, map(read_solution, saved.parts())
    return Comparison(
        optima=[next(solutions) for _ in summary["optima"]],
        unverified=[next(solutions) for _ in summary["unverified"]],
        plans={name: next(solutions) for name in summary["plans"]},
        by_method=[[next(solutions) for _ in each["methods"]] for each in summary["optima"]],
    )
