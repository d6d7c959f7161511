"""The result of a sweep."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ocp.errors import InputError
from ocp.formats import by_column
from ocp.present.record import Form, Record, Summary
from ocp.problem.problem import Problem
from ocp.results.base import Result, frame, summary_keys
from ocp.results.saved import Saved

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ocp.present.figures.style import Names, Target

POLICY_ROW = "sweep row"  # with a space in it, it cannot be a control's name


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Result):
    """The result of `sweep`: a problem's optima at many parameter values.

    Attributes
    ----------
    problem
        The Problem before any value was varied.
    varied
        The names of the table's first columns, which hold the values.
    switches
        Where the best strategy changes: `parameter`, `value`, `below`, `above`, `equal_objectives`,
        `between` and `others`.
    seconds
        The time that it took.

    Examples
    --------
    >>> swept = ocp.sweep(ocp.load("sir-immunity"), {"alpha": [0.3, 0.2]}, jobs=1)
    >>> swept.varied
    ['alpha']
    """

    problem: Problem
    varied: list[str]
    switches: list[dict[str, Any]]
    seconds: float
    _rows: list[dict[str, Any]]
    _policies: dict[str, Any]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each point and strategy, as in sweep.csv.

        Examples
        --------
        >>> swept.table["alpha"].tolist()
        [0.3, 0.2]
        """
        return frame(by_column(self._rows))

    def policy(self, row: int) -> pd.DataFrame:
        """The controls over time at one point: a plan for `ocp.simulate`.

        Parameters
        ----------
        row
            A row of the table, counted from 0.

        Examples
        --------
        >>> cautious = ocp.simulate(swept.problem.set(alpha=0.2), swept.policy(0))
        """
        policies = frame(self._policies)
        chosen = policies[policies.pop(POLICY_ROW) == row]
        if chosen.empty:
            raise InputError(
                f"policy: row {row!r} has none. Expected a row of the table that has an objective."
            )
        return chosen.reset_index(drop=True)

    def _entries(self) -> Summary:
        head = {"varied": self.varied, "statuses": self._statuses()}
        return head | super()._entries() | {"rows": self._rows}

    def _statuses(self) -> dict[str, int]:
        """The number of rows with each status, commonest first."""
        return dict(Counter(row["status"] for row in self._rows).most_common())

    def plot(self, names: Names = None, *, ax: Target = None) -> Figure:
        """Lines over one parameter, maps over a grid of two, and otherwise a scatter against each.

        Parameters
        ----------
        names
            The results to draw: `objective`, `end_time`, outputs or costs.
        ax
            Matplotlib Axes to draw on, one for each panel.

        Examples
        --------
        >>> swept.plot().savefig("swept.pdf")
        """
        from ocp.present.figures.sweep import sweep_figure

        return sweep_figure(self.problem.title, by_column(self._rows), self.varied, self.switches, names, ax)

    def _record(self) -> Record:
        tables = {"sweep": by_column(self._rows), "policies": self._policies}
        return Record(Form.SWEEP, self.summary(), self.problem, tables, {"figure": self.plot})

    def __repr__(self) -> str:
        statuses = ", ".join(f"{count:,} {status}" for status, count in self._statuses().items())
        return f"<Sweep over {', '.join(self.varied)}: {statuses}; changes of strategy: {len(self.switches)}>"


def read_sweep(saved: Saved) -> Sweep:
    fields = saved.fields([*summary_keys(Sweep), "rows"])
    rows = fields.pop("rows")
    return Sweep(saved.problem(), **fields, _rows=rows, _policies=saved.table("policies"))
