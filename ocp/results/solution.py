"""The one result type that every solver and the simulator return."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ocp.errors import InputError, did_you_mean
from ocp.formats import jsonable, rounded
from ocp.problem.problem import Problem, definition_of, with_options
from ocp.results.saved import FORMAT, Kind, Record, Saved, write_record
from ocp.simulation.limits import ALLOWED_VIOLATION

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ocp.present.figures.solution import Course
    from ocp.present.figures.style import Names, Target

SUMMARY_KEYS = (
    *("status", "message", "method", "strategy", "objective", "end_time", "costs", "parameters", "outputs"),
    *("constraints", "sensitivities", "pontryagin", "details", "seconds"),
)
_TABLES = ("draws", "bands", "plans", "estimates", "observations", "others")


def is_broken(constraint: dict[str, Any]) -> bool:
    """Whether one of a solution's `constraints` is passed by more than an optimum's may be."""
    return constraint["violation"] is None or not constraint["violation"] <= ALLOWED_VIOLATION


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A policy, with what an independent simulation of it found. `solve` and `simulate` return one.

    Attributes
    ----------
    problem
        The Problem as solved.
    status, message
        "optimal", "unverified", "infeasible", "failed" or "simulated"; and what that means here.
    method, strategy
        The method that found it, and the declared strategy that it belongs to, if any.
    objective, end_time
        None when there is no policy to score.
    costs, parameters, outputs
        By name: the objective's terms, the constant parameters, and the outputs that are one number.
    constraints
        By name: `violation` (a share of its size), `excess` (in its own units), `active`, and `binds`, the
        periods in which it does.
    sensitivities
        The objective's derivative in each parameter.
    pontryagin
        Relative residuals of `stationarity`, `transversality` and `hamiltonian`; 0 when met exactly.
    details
        Further facts, where they apply. docs/results.md lists them.
    seconds
        The time that it took.

    Examples
    --------
    >>> solution = ocp.solve(ocp.load("siduhr"))
    >>> solution.status
    'optimal'
    """

    problem: Problem
    status: str
    message: str
    method: str
    strategy: str | None = None
    objective: float | None = None
    end_time: float | None = None
    costs: dict[str, float] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    outputs: dict[str, float] = field(default_factory=dict)
    constraints: dict[str, dict[str, Any]] = field(default_factory=dict)
    sensitivities: dict[str, float] = field(default_factory=dict)
    pontryagin: dict[str, float] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0
    _columns: dict[str, np.ndarray] = field(default_factory=dict)  # the trajectory, without pandas
    _warm: Any = None  # the solver's own state, for `solve(start=...)`; neither saved nor pickled
    _tables: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)  # those of `tables`

    @property
    def trajectory(self) -> pd.DataFrame:
        """`t`, controls, states, outputs, costates. Controls are linear between rows; a jump is two rows.

        Examples
        --------
        >>> lockdown = solution.trajectory[["t", "delta"]]
        """
        import pandas as pd

        return pd.DataFrame(self._columns, copy=True)

    @property
    def schedule(self) -> pd.DataFrame | None:
        """With `hold`, each period's start `t` and its controls. A last row marks the end time.

        Examples
        --------
        >>> solution.schedule is None  # it was solved without `hold`
        True
        """
        import pandas as pd

        columns = schedule_of(self)
        return pd.DataFrame(columns) if columns else None

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Across draws: `draws`, `bands`. Of a rehearsal: `plans`, `estimates`, `observations`, `others`.

        Examples
        --------
        >>> solution.tables  # it is of one epidemic
        {}
        """
        import pandas as pd

        return {name: pd.DataFrame(columns, copy=True) for name, columns in self._tables.items()}

    def summary(self) -> dict[str, Any]:
        """What summary.json holds, and `--json` prints.

        Examples
        --------
        >>> solution.summary()["status"]
        'optimal'
        """
        return jsonable({"format": FORMAT, **{key: getattr(self, key) for key in SUMMARY_KEYS}})

    def plot(
        self, names: Names = None, *, ax: Target = None, view: Literal["policy", "costates"] = "policy"
    ) -> Figure:
        """The controls, and what the objective and the constraints depend on, with and without control.

        Parameters
        ----------
        names
            Columns of the trajectory to draw instead, a panel each. A name without groups has them all.
        ax
            Matplotlib Axes to draw on: one for each panel, or one for all the names, which are by default
            the controls.
        view
            "costates" for the costates, switching functions and Hamiltonian. `plot("costates")` is the same.

        Examples
        --------
        >>> solution.plot(["I", "U"]).savefig("infected.pdf")
        """
        from ocp.present.figures import solution as figures
        from ocp.results.uncontrolled import uncontrolled

        views = ("policy", "costates")
        if isinstance(names, str) and names in views:
            names, view = None, names  # type: ignore[assignment]
        if view not in views:
            raise InputError(f"plot: there is no view {view!r}. {did_you_mean(str(view), views)}")
        if not self._columns:
            raise InputError(f"plot: there is no policy to draw. The status is {self.status}: {self.message}")
        course = course_of(self)
        if view == "costates":
            return figures.costate_figure(course, ax)
        if "bands" in self._tables or (self._tables and names is None):
            from ocp.present.figures import draws

            if "bands" in self._tables:
                return draws.fan_chart(course, self.details, self._tables, names, ax)
            return draws.rehearsal_figure(course, self.details, self._tables, ax)
        if without := uncontrolled(course.definition, self._columns, self.parameters):
            idle = replace(course, columns=without.columns, constraints=without.constraints)
            course = replace(course, uncontrolled=idle)
        return (
            figures.policy_figure(course, ax) if names is None else figures.chosen_figure(course, names, ax)
        )

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the trajectory, summary, problem and figure: all or nothing, and over no one else's files.

        Parameters
        ----------
        folder
            A new or empty folder, or one that holds an earlier result of this kind, which is replaced.
        overwrite
            Replace a result of another kind too, or one that has a verified policy where this has none.

        Examples
        --------
        >>> folder = solution.save("out/solution")
        """
        return write_record(folder, solution_record(self), overwrite)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_warm": None}

    def _repr_html_(self) -> str:
        from ocp.results.tabulate import notebook_html

        return notebook_html(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"_tables": {}} | state)  # pickles of format 1 have no tables

    def __repr__(self) -> str:
        if self.objective is None:
            return f"<Solution {self.status}: {self.message}>"
        costs = ", ".join(f"{name} {rounded(value)}" for name, value in self.costs.items())
        parts = [f"objective {rounded(self.objective)}" + (f" ({costs})" if len(self.costs) > 1 else "")]
        parts.append(f"end time {rounded(self.end_time)}")
        parts += [f"breaks {name}" for name, found in self.constraints.items() if is_broken(found)]
        if self.status not in ("optimal", "simulated"):
            parts.append(self.message)
        return f"<Solution {self.status}{f' ({self.strategy})' if self.strategy else ''}: {'; '.join(parts)}>"


def schedule_of(solution: Solution) -> dict[str, np.ndarray]:
    """The schedule without pandas; empty unless the controls are held."""
    if not solution.details.get("hold") or not solution._columns:
        return {}
    times = solution._columns["t"]
    starts = np.arange(solution.details.get("today", 0), times[-1] * (1 - 1e-9), solution.details["hold"])
    middles = (starts + np.r_[starts[1:], times[-1]]) / 2
    rows = np.searchsorted(times, np.r_[middles, middles[-1]])
    held = {
        name: solution._columns[name][rows] for name in definition_of(solution.problem).optimised_controls
    }
    return {"t": np.r_[starts, times[-1]], **held}


def course_of(solution: Solution) -> Course:
    """What figures need of a solution that holds a policy."""
    from ocp.present.figures.solution import Course

    return Course(
        definition=definition_of(solution.problem),
        columns=solution._columns,
        parameters=solution.parameters,
        constraints=solution.constraints,
        status=solution.status,
        strategy=solution.strategy,
        objective=solution.objective,
    )


def solution_record(solution: Solution) -> Record:
    """Its problem file has the options that lead to it. Without a policy it has no tables and no figure."""
    tables = {"trajectory": solution._columns, "schedule": schedule_of(solution), **solution._tables}
    return Record(
        solution.summary(),
        with_options(solution.problem, solution.details),
        tables={name: columns for name, columns in tables.items() if columns},
        figure=solution.plot() if solution._columns else None,
    )


def read_solution(saved: Saved) -> Solution:
    summary = saved.summary
    if (
        saved.kind not in (Kind.SOLUTION, Kind.SIMULATION)
        or not {"status", "message", "method"} <= summary.keys()
    ):
        advice = (
            "Name one of its subfolders."
            if saved.kind is Kind.COMPARISON
            else "Expected a result of solve or simulate."
        )
        raise InputError(f"{saved.folder}: this is not a single solution. {advice}")
    return Solution(
        problem=with_options(saved.problem(), {}),
        **{key: summary[key] for key in SUMMARY_KEYS if key in summary},
        _columns=saved.trajectory(),
        _tables={name: saved.table(name) for name in _TABLES if (saved.folder / f"{name}.csv").exists()},
    )


def columns_of(solution: Solution) -> dict[str, np.ndarray]:
    """The trajectory without pandas; empty if there is no policy."""
    return solution._columns


def iterate_of(solution: Solution) -> Any:
    """The solver's own answer, while the solution is still in the process that found it."""
    return solution._warm
