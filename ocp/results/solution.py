"""A policy and what follows from it: in one epidemic, across draws, from today on, or rehearsed."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from ocp.errors import InputError, did_you_mean
from ocp.formats import rounded
from ocp.present.record import Form, Record
from ocp.present.words import USABLE, broken
from ocp.present.words import is_broken as is_broken
from ocp.problem.problem import Problem, definition_of, with_options
from ocp.results.base import Result, frame, summary_keys
from ocp.results.details import DrawsDetails, RehearsalDetails, ReplanDetails
from ocp.results.kinds import Kind
from ocp.results.saved import Saved

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ocp.present.figures.solution import Course
    from ocp.present.figures.style import Names, Target


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Result):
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
    >>> solution = ocp.solve(ocp.load("sir-immunity"))
    >>> solution.status
    'optimal'
    """

    _FORM: ClassVar[Form] = Form.SOLUTION
    _TABLES: ClassVar[tuple[str, ...]] = ()  # those that it has whenever it has a policy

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
        >>> lockdown = solution.trajectory[["t", "u"]]
        """
        return frame(self._columns)

    @property
    def schedule(self) -> pd.DataFrame | None:
        """With `hold`, each period's start `t` and its controls. A last row marks the end time.

        Examples
        --------
        >>> solution.schedule is None  # it was solved without `hold`
        True
        """
        columns = schedule_of(self)
        return frame(columns) if columns else None

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Across draws: `draws`, `bands`. Of a rehearsal: `plans`, `estimates`, `observations`, `others`.

        Examples
        --------
        >>> solution.tables  # it is of one epidemic
        {}
        """
        return {name: frame(columns) for name, columns in self._tables.items()}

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
        >>> solution.plot(["S", "I"]).savefig("infected.pdf")
        """
        from ocp.present.figures import solution as figures

        views = ("policy", "costates")
        if isinstance(names, str) and names in views:
            names, view = None, names  # type: ignore[assignment]
        if view not in views:
            raise InputError(f"plot: there is no view {view!r}. {did_you_mean(str(view), views)}")
        if not self._columns:
            raise InputError(f"plot: there is no policy to draw. The status is {self.status}: {self.message}")
        return figures.costate_figure(course_of(self), ax) if view == "costates" else self._figure(names, ax)

    def _figure(self, names: Names, ax: Target) -> Figure:
        from ocp.present.figures.solution import chosen_figure, policy_figure
        from ocp.present.uncontrolled import uncontrolled

        course = course_of(self)
        if without := uncontrolled(course.definition, self._columns, self.parameters):
            idle = replace(course, columns=without.columns, constraints=without.constraints)
            course = replace(course, uncontrolled=idle)
        return policy_figure(course, ax) if names is None else chosen_figure(course, names, ax)

    def _record(self) -> Record:
        """Without a policy it has no tables and no figure."""
        tables = {"trajectory": self._columns, "schedule": schedule_of(self), **self._tables}
        return Record(
            self._FORM,
            self.summary(),
            self.problem,
            {name: columns for name, columns in tables.items() if columns},
            {"figure": self.plot} if self._columns else {},
            warnings=list(self.details.get("warnings", ())),
        )

    if not TYPE_CHECKING:  # which would take any name for an attribute

        def __getattr__(self, name: str) -> Any:
            """`details`, the first time that they are read after `with_remarks`."""
            if name != "details" or "_pending" not in vars(self):
                return object.__getattribute__(self, name)
            known, remarks = self._pending
            return vars(self).setdefault(name, known | remarks())

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)} | {"_warm": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Older pickles are all of this one class, and the oldest have no tables."""
        self.__dict__.update({"_tables": {}} | state)
        if type(self) is Solution:
            object.__setattr__(self, "__class__", solution_type(self.details))

    def __repr__(self) -> str:
        parts = [self.message] if self.objective is None or self.status not in USABLE else []
        if self.objective is not None:
            costs = ", ".join(f"{name} {rounded(value)}" for name, value in self.costs.items())
            objective = f"objective {rounded(self.objective)}" + (
                f" ({costs})" if len(self.costs) > 1 else ""
            )
            lost = [f"breaks {name}" for name in broken(self.constraints)]
            parts = [objective, f"end time {rounded(self.end_time)}", *lost, *parts]
        parts += [f"Warning: {each}" for each in _known_details(self).get("warnings", ())]
        return f"<Solution {self.status}{f' ({self.strategy})' if self.strategy else ''}: {'; '.join(parts)}>"


class SolutionAcrossDraws(Solution):
    """One policy in many epidemics. Its numbers are means, and its trajectory is the best guess's."""

    _FORM, _TABLES = Form.ACROSS_DRAWS, ("draws", "bands")
    details: DrawsDetails  # type: ignore[assignment]

    def _figure(self, names: Names, ax: Target) -> Figure:
        from ocp.present.figures.fans import Spread, fan_chart

        course, details = course_of(self), self.details
        results = {name: self._tables["draws"][name] for name in details["distributions"]}
        spread = Spread(
            course.definition,
            self.parameters,
            "draws",
            self._tables["bands"],
            results,
            course,
            details["correlations"],
            self._today(),
        )
        return fan_chart(
            spread, f"{self.problem.title or 'The policy'}: {details['draws']:,} draws", names, ax
        )

    def _today(self) -> float:
        return 0.0


class Replan(SolutionAcrossDraws):
    """The past as it was, and a plan from today on."""

    _FORM = Form.REPLAN
    details: ReplanDetails  # type: ignore[assignment]

    def _today(self) -> float:
        return self.details["today"]


class Rehearsal(Solution):
    """What re-planning did in a simulated epidemic."""

    _FORM, _TABLES = Form.REHEARSAL, ("plans", "estimates")
    details: RehearsalDetails  # type: ignore[assignment]

    def _figure(self, names: Names, ax: Target) -> Figure:
        from ocp.present.figures.rehearsal import rehearsal_figure

        if names is not None:
            return super()._figure(names, ax)
        return rehearsal_figure(course_of(self), self.details["every"], self._tables, ax)


SUMMARY_KEYS = summary_keys(Solution)


def solution_type(details: Mapping[str, Any]) -> type[Solution]:
    """The class that has such details. Neither a summary nor an older pickle names it."""
    marks = {"perfect_knowledge": Rehearsal, "next": Replan, "draws": SolutionAcrossDraws}
    return next((kind for key, kind in marks.items() if key in details), Solution)


def with_remarks(solution: Solution, remarks: Callable[[], dict[str, Any]]) -> Solution:
    """Leave it to whoever first reads its `details` to wait for these further ones."""
    vars(solution)["_pending"] = vars(solution).pop("details"), remarks
    return solution


def _known_details(solution: Solution) -> dict[str, Any]:
    """Without waiting for any remarks."""
    return solution.details if "details" in vars(solution) else vars(solution)["_pending"][0]


def schedule_of(solution: Solution) -> dict[str, np.ndarray]:
    """The schedule without pandas; empty unless the controls are held."""
    details = _known_details(solution)
    if not details.get("hold") or not solution._columns:
        return {}
    times = solution._columns["t"]
    starts = np.arange(details.get("today", 0), times[-1] * (1 - 1e-9), details["hold"])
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
    kind, columns, tables = solution_type(summary.get("details", {})), {}, {}
    if summary.get("objective") is not None or saved.has("trajectory"):
        columns = {name: values.astype(float) for name, values in saved.numbers("trajectory").items()}
        end, times = summary.get("end_time"), columns.get("t", np.empty(0))
        if not len(times) or (end and times[-1] < end * (1 - 1e-6)):
            raise saved.damaged("trajectory", "a column t that runs to the end time")
        rows = {"draws": summary["details"].get("draws")} if kind._TABLES else {}
        names = [*kind._TABLES, *filter(saved.has, ("observations", "others"))]
        tables = {name: saved.table(name, rows.get(name)) for name in names}
    entries = {key: summary[key] for key in SUMMARY_KEYS if key in summary}
    return kind(with_options(saved.problem(), {}), **entries, _columns=columns, _tables=tables)


def columns_of(solution: Solution) -> dict[str, np.ndarray]:
    """The trajectory without pandas; empty if there is no policy."""
    return solution._columns


def iterate_of(solution: Solution) -> Any:
    """The solver's own answer, while the solution is still in the process that found it."""
    return solution._warm
