"""The result of many random runs."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ocp.formats import csv_text, json_text, jsonable, rounded
from ocp.model.functions import Array
from ocp.problem.problem import Problem
from ocp.results.folder import write_folder
from ocp.results.solution import FORMAT

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
# With a space in them, these cannot be one of the user's names.
SO_FAR, RUNNING = "objective so far", "still running"


def distribution(values: Array) -> dict[str, float]:
    with np.errstate(invalid="ignore"):
        deviation = float(values.std(ddof=1)) if len(values) > 1 else np.nan
        quantiles = np.quantile(values, list(QUANTILES.values())).tolist()
    moments = {
        "mean": float(values.mean()),
        "standard_error": deviation / len(values) ** 0.5,
        "sd": deviation,
    }
    return moments | dict(zip(QUANTILES, quantiles, strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
    """Random runs among whole people. `objective`, `end_time`, `costs` and `outputs` are means."""

    status: ClassVar[str] = "simulated"
    method: ClassVar[str] = "markov-chain"

    problem: Problem
    message: str
    seed: int
    population: int
    objective: float
    end_time: float
    costs: dict[str, float]
    parameters: dict[str, float]
    outputs: dict[str, float]
    constraints: dict[str, dict[str, float]]  # name -> chance_broken, mean_excess (in the runs that break it)
    distributions: dict[str, dict[str, float]]  # objective, end_time -> mean, standard_error, sd, quantiles
    seconds: float
    _tables: dict[str, dict[str, Array]]

    def _frame(self, name: str) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self._tables[name])

    @property
    def runs(self) -> pd.DataFrame:
        """A row a run: its objective, end time, costs, worst excess over each constraint, and outputs."""
        return self._frame("runs")

    @property
    def bands(self) -> pd.DataFrame:
        """Each variable's mean and quantiles at each time. A run that is over keeps its last values."""
        return self._frame("bands")

    @property
    def paths(self) -> pd.DataFrame:
        """The first five runs over time."""
        return self._frame("paths")

    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        head = {"format": FORMAT, "status": self.status, "message": self.message, "method": self.method}
        fields = {
            name: getattr(self, name) for name in self.__match_args__ if name not in ("problem", "_tables")
        }
        return jsonable(head | {"runs": len(self._tables["runs"]["run"])} | fields)

    def plot(self) -> Figure:
        """A fan chart of each variable, and the distributions of the objective and the end time."""
        from ocp.figures.stochastic import fan_chart

        return fan_chart(self)

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write runs.csv, bands.csv, paths.csv, summary.json, problem.toml and figure.png, all or nothing."""
        from ocp.figures.style import png

        files: dict[str, str | bytes] = {
            f"{name}.csv": csv_text(table) for name, table in self._tables.items()
        }
        files |= {"problem.toml": self.problem.to_toml(), "figure.png": png(self.plot())}
        return write_folder(folder, files | {"summary.json": json_text(self.summary())})

    def __repr__(self) -> str:
        spread = self.distributions["objective"]
        return (
            f"<Ensemble of {len(self._tables['runs']['run']):,} runs: mean objective "
            f"{rounded(self.objective)} (90% from {rounded(spread['q05'])} to {rounded(spread['q95'])}), "
            f"mean end time {rounded(self.end_time)}>"
        )
