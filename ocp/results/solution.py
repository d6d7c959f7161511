"""The one result type that every solver and the simulator return."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from ocp.errors import InputError, did_you_mean
from ocp.formats import jsonable, rounded
from ocp.model.limits import ALLOWED_VIOLATION

if TYPE_CHECKING:
    from os import PathLike
    from pathlib import Path

    import numpy as np
    import pandas as pd
    from matplotlib.figure import Figure

    from ocp.problem.problem import Problem

FORMAT = 1  # of summary.json
SUMMARY_KEYS = (
    *("status", "message", "method", "strategy", "objective", "end_time", "costs", "parameters", "outputs"),
    *("constraints", "sensitivities", "pontryagin", "details", "seconds"),
)


def is_broken(constraint: dict[str, Any]) -> bool:
    """Whether one of a solution's `constraints` is passed by more than an optimum's may be."""
    return constraint["violation"] is None or not constraint["violation"] <= ALLOWED_VIOLATION


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A policy, with what an independent simulation of it found."""

    problem: Problem
    status: str  # optimal, unverified, infeasible, failed or simulated
    message: str
    method: str
    strategy: str | None = None
    objective: float | None = None  # None when there is no policy to score
    end_time: float | None = None
    costs: dict[str, float] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    outputs: dict[str, float] = field(default_factory=dict)
    # name -> violation (a share of its size), excess (user's units), active, binds ([[from, to], ...])
    constraints: dict[str, dict[str, Any]] = field(default_factory=dict)
    sensitivities: dict[str, float] = field(default_factory=dict)
    # stationarity, transversality, hamiltonian: relative residuals, 0 when met exactly
    pontryagin: dict[str, float] = field(default_factory=dict)
    # Only those that apply; docs/results.md lists them
    details: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0
    _columns: dict[str, np.ndarray] = field(default_factory=dict)  # the trajectory, without pandas
    _warm: Any = None  # the solver's own state, for `solve(start=...)`; neither saved nor pickled

    @property
    def trajectory(self) -> pd.DataFrame:
        """`t`, controls, states, outputs, costates. Controls are linear between rows; a jump is two rows."""
        import pandas as pd

        return pd.DataFrame(self._columns, copy=True)

    @property
    def schedule(self) -> pd.DataFrame | None:
        """With `hold`, each period's start `t` and its controls. A last row marks the end time."""
        import pandas as pd

        columns = self._schedule_columns()
        return pd.DataFrame(columns) if columns else None

    def _schedule_columns(self) -> dict[str, np.ndarray]:
        import numpy as np

        if not self.details.get("hold") or not self._columns:
            return {}
        times = self._columns["t"]
        starts = np.arange(0, times[-1] * (1 - 1e-9), self.details["hold"])
        middles = (starts + np.r_[starts[1:], times[-1]]) / 2
        rows = np.searchsorted(times, np.r_[middles, middles[-1]])
        held = {name: self._columns[name][rows] for name in self.problem._definition.optimised_controls}
        return {"t": np.r_[starts, times[-1]], **held}

    def summary(self) -> dict[str, Any]:
        """What summary.json holds, and `--json` prints."""
        return jsonable({"format": FORMAT, **{key: getattr(self, key) for key in SUMMARY_KEYS}})

    def plot(self, view: Literal["policy", "costates"] = "policy") -> Figure:
        """Controls, compartments, limits and costs; or the costates and switching functions."""
        from ocp.figures import solution as figures

        views = {"policy": figures.policy_figure, "costates": figures.costate_figure}
        if view not in views:
            raise InputError(f"plot: there is no view {view!r}. {did_you_mean(str(view), views)}")
        if not self._columns:
            raise InputError(f"plot: there is no policy to draw. The status is {self.status}: {self.message}")
        return views[view](self)

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write the trajectory, summary, problem and figure: all or nothing, and over no one else's files."""
        from ocp.results.folder import write_folder
        from ocp.results.saved import solution_files

        return write_folder(folder, solution_files(self))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_warm": None}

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


def columns_of(solution: Solution) -> dict[str, np.ndarray]:
    """The trajectory without pandas; empty if there is no policy."""
    return solution._columns
