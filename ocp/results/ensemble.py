"""The result of many random runs."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from ocp.formats import jsonable, rounded
from ocp.model.symbolic.functions import Array
from ocp.problem.problem import Problem, definition_of
from ocp.results.saved import ENSEMBLE_METHOD, FORMAT, Record, Saved, write_record

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ocp.present.figures.style import Names, Target

_SUMMARY_KEYS = (
    *("message", "seed", "population", "objective", "end_time", "costs", "parameters", "outputs"),
    *("constraints", "distributions", "seconds"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
    """The result of `simulate(..., runs=N)`: random runs among whole people.

    Attributes
    ----------
    problem, parameters
        The Problem as simulated, and its constant parameters.
    message, seed, population, seconds
        What was run, and the time that it took.
    objective, end_time, costs, outputs
        Means over the runs.
    constraints
        By name: `chance_broken`, and the `mean_excess` in the runs that break it.
    distributions
        Of `objective` and `end_time`: `mean`, `standard_error`, `sd` and quantiles.

    Examples
    --------
    >>> village = ocp.load("sir-stochastic").set(N=100, beta=0.1)
    >>> ensemble = ocp.simulate(village, runs=20)
    >>> ensemble.population
    100
    """

    status: ClassVar[str] = "simulated"
    method: ClassVar[str] = ENSEMBLE_METHOD

    problem: Problem
    message: str
    seed: int
    population: int
    objective: float
    end_time: float
    costs: dict[str, float]
    parameters: dict[str, float]
    outputs: dict[str, float]
    constraints: dict[str, dict[str, float]]
    distributions: dict[str, dict[str, float]]
    seconds: float
    _tables: dict[str, dict[str, Array]]

    def _frame(self, name: str) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self._tables[name])

    @property
    def runs(self) -> pd.DataFrame:
        """A row a run: its objective, end time, costs, worst excess over each constraint, and outputs.

        Examples
        --------
        >>> len(ensemble.runs)
        20
        """
        return self._frame("runs")

    @property
    def bands(self) -> pd.DataFrame:
        """Each variable's mean and quantiles at each time. A run that is over keeps its last values.

        Examples
        --------
        >>> infected = ensemble.bands.query("variable == 'I'")[["t", "q05", "median", "q95"]]
        """
        return self._frame("bands")

    @property
    def paths(self) -> pd.DataFrame:
        """The first five runs over time.

        Examples
        --------
        >>> ensemble.paths["run number"].nunique()
        5
        """
        return self._frame("paths")

    def summary(self) -> dict[str, Any]:
        """What summary.json holds, and `--json` prints.

        Examples
        --------
        >>> ensemble.summary()["runs"]
        20
        """
        head = {"format": FORMAT, "status": self.status, "message": self.message, "method": self.method}
        fields = {name: getattr(self, name) for name in _SUMMARY_KEYS}
        return jsonable(head | {"runs": len(self._tables["runs"]["run"])} | fields)

    def plot(self, names: Names = None, *, ax: Target = None) -> Figure:
        """A fan chart of each variable, and the distributions of the objective and the end time.

        Parameters
        ----------
        names
            The variables to draw.
        ax
            Matplotlib Axes to draw on, one for each panel.

        Examples
        --------
        >>> ensemble.plot().savefig("ensemble.pdf")
        """
        from ocp.present.figures.stochastic import fan_chart

        return fan_chart(definition_of(self.problem), self.parameters, **self._tables, names=names, ax=ax)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write runs.csv, bands.csv, paths.csv, summary.json, problem.toml and figure.png, all or nothing.

        Parameters
        ----------
        folder
            A new or empty folder, or one that holds an earlier result of this kind, which is replaced.
        overwrite
            Replace a result of another kind too, or one that has a verified policy where this has none.

        Examples
        --------
        >>> folder = ensemble.save("out/ensemble")
        """
        return write_record(
            folder, Record(self.summary(), self.problem, self._tables, self.plot()), overwrite
        )

    def _repr_html_(self) -> str:
        from ocp.results.tabulate import notebook_html

        return notebook_html(self)

    def __repr__(self) -> str:
        spread = self.distributions["objective"]
        return (
            f"<Ensemble of {len(self._tables['runs']['run']):,} runs: mean objective "
            f"{rounded(self.objective)} (90% from {rounded(spread['q05'])} to {rounded(spread['q95'])}), "
            f"mean end time {rounded(self.end_time)}>"
        )


def runs_of(ensemble: Ensemble) -> dict[str, Array]:
    """The table of runs without pandas."""
    return ensemble._tables["runs"]


def read_ensemble(saved: Saved) -> Ensemble:
    problem, fields = saved.problem(), saved.fields(*_SUMMARY_KEYS)
    tables = {name: saved.table(name) for name in ("runs", "bands", "paths")}
    return Ensemble(problem, **fields, _tables=tables)
