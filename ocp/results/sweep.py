"""The result of a sweep."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocp.errors import InputError
from ocp.formats import by_column, jsonable
from ocp.problem.problem import Problem
from ocp.results.saved import FORMAT, Record, Saved, write_record

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ocp.present.figures.style import Names, Target

POLICY_ROW = "sweep row"  # with a space in it, it cannot be a control's name


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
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
    >>> swept = ocp.sweep(ocp.load("siduhr"), {"R0": [3.0, 3.3]}, jobs=1)
    >>> swept.varied
    ['R0']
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
        >>> swept.table["R0"].tolist()
        [3.0, 3.3]
        """
        import pandas as pd

        return pd.DataFrame(by_column(self._rows))

    def policy(self, row: int) -> pd.DataFrame:
        """The controls over time at one point: a plan for `ocp.simulate`.

        Parameters
        ----------
        row
            A row of the table, counted from 0.

        Examples
        --------
        >>> misjudged = ocp.simulate(swept.problem.set(R0=3.3), swept.policy(0))
        """
        import pandas as pd

        policies = pd.DataFrame(self._policies)
        chosen = policies[policies.pop(POLICY_ROW) == row]
        if chosen.empty:
            raise InputError(
                f"policy: row {row!r} has none. Expected a row of the table that has an objective."
            )
        return chosen.reset_index(drop=True)

    def summary(self) -> dict[str, Any]:
        """What summary.json holds, and `--json` prints.

        Examples
        --------
        >>> swept.summary()["statuses"]
        {'optimal': 2}
        """
        head = {
            "format": FORMAT,
            "varied": self.varied,
            "statuses": status_counts(self),
            "switches": self.switches,
        }
        return jsonable(head | {"seconds": self.seconds, "rows": self._rows})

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

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write sweep.csv, policies.csv, the summary, the problem and the figure, all or nothing.

        Parameters
        ----------
        folder
            A new or empty folder, or one that holds an earlier result of this kind, which is replaced.
        overwrite
            Replace a result of another kind too, or one that has a verified policy where this has none.

        Examples
        --------
        >>> folder = swept.save("out/swept")
        """
        tables = {"sweep": by_column(self._rows), "policies": self._policies}
        return write_record(folder, Record(self.summary(), self.problem, tables, self.plot()), overwrite)

    def _repr_html_(self) -> str:
        from ocp.results.tabulate import notebook_html

        return notebook_html(self)

    def __repr__(self) -> str:
        statuses = ", ".join(f"{count:,} {status}" for status, count in status_counts(self).items())
        return f"<Sweep over {', '.join(self.varied)}: {statuses}; changes of strategy: {len(self.switches)}>"


def sweep_rows(sweep: Sweep) -> list[dict[str, Any]]:
    """The table without pandas."""
    return sweep._rows


def status_counts(sweep: Sweep) -> dict[str, int]:
    """The number of rows with each status, commonest first."""
    return dict(Counter(row["status"] for row in sweep._rows).most_common())


def read_sweep(saved: Saved) -> Sweep:
    fields = saved.fields("varied", "switches", "seconds", "rows")
    rows = fields.pop("rows")
    return Sweep(saved.problem(), **fields, _rows=rows, _policies=saved.table("policies"))
