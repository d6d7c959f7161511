"""The result of a sweep."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocp.errors import InputError
from ocp.formats import by_column, csv_text, json_text, jsonable
from ocp.problem.library import load
from ocp.problem.problem import Problem
from ocp.results.columns import read_back
from ocp.results.folder import write_folder
from ocp.results.solution import FORMAT

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

POLICY_ROW = "sweep row"  # with a space in it, it cannot be a control's name


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """A problem's optima at many parameter values."""

    problem: Problem
    varied: list[str]  # the table's first columns
    switches: list[dict[str, Any]]  # parameter, value, below, above, equal_objectives, between, others
    seconds: float
    _rows: list[dict[str, Any]]
    _policies: dict[str, Any]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each point and strategy, as in sweep.csv."""
        import pandas as pd

        return pd.DataFrame(by_column(self._rows))

    def policy(self, row: int) -> pd.DataFrame:
        """The controls over time in one row of the table, counted from 0: a plan for `ocp.simulate`."""
        import pandas as pd

        policies = pd.DataFrame(self._policies)
        chosen = policies[policies.pop(POLICY_ROW) == row]
        if chosen.empty:
            raise InputError(
                f"policy: row {row!r} has none. Expected a row of the table that has an objective."
            )
        return chosen.reset_index(drop=True)

    def summary(self) -> dict[str, Any]:
        """What summary.json holds, and `--json` prints."""
        head = {
            "format": FORMAT,
            "varied": self.varied,
            "statuses": self._statuses(),
            "switches": self.switches,
        }
        return jsonable(head | {"seconds": self.seconds, "rows": self._rows})

    def plot(self) -> Figure:
        """Lines over one parameter, maps over a grid of two, and otherwise a scatter against each."""
        from ocp.figures.sweep import sweep_figure

        return sweep_figure(self)

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write sweep.csv, policies.csv, the summary, the problem and the figure, all or nothing."""
        from ocp.figures.style import png

        files: dict[str, str | bytes] = {
            "sweep.csv": csv_text(by_column(self._rows)),
            "policies.csv": csv_text(self._policies),
            "problem.toml": self.problem.to_toml(),
            "figure.png": png(self.plot()),
        }
        return write_folder(folder, files | {"summary.json": json_text(self.summary())})

    def _statuses(self) -> dict[str, int]:
        return dict(Counter(row["status"] for row in self._rows).most_common())

    def __repr__(self) -> str:
        statuses = ", ".join(f"{count:,} {status}" for status, count in self._statuses().items())
        return f"<Sweep over {', '.join(self.varied)}: {statuses}; changes of strategy: {len(self.switches)}>"


def read_sweep(folder: Path, summary: dict[str, Any]) -> Sweep:
    keys = ("varied", "switches", "seconds", "rows")
    if not summary.keys() >= set(keys):
        raise InputError(f"{folder}: its summary.json is not as ocp wrote it.")
    varied, switches, seconds, rows = (summary[key] for key in keys)
    return Sweep(
        load(folder / "problem.toml"), varied, switches, seconds, rows, read_back(folder / "policies.csv")
    )
