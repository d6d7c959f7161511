"""The result of many random runs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from ocp.formats import rounded
from ocp.model.symbolic.functions import Array
from ocp.present.record import Form, Record, Summary
from ocp.problem.problem import Problem, definition_of
from ocp.results.base import Result, frame, summary_keys
from ocp.results.kinds import ENSEMBLE_METHOD
from ocp.results.saved import Saved

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ocp.present.figures.style import Names, Target


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(Result):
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

    @property
    def runs(self) -> pd.DataFrame:
        """A row a run: its objective, end time, costs, worst excess over each constraint, and outputs.

        Examples
        --------
        >>> len(ensemble.runs)
        20
        """
        return frame(self._tables["runs"])

    @property
    def bands(self) -> pd.DataFrame:
        """Each variable's mean and quantiles at each time. A run that is over keeps its last values.

        Examples
        --------
        >>> infected = ensemble.bands.query("variable == 'I'")[["t", "q05", "median", "q95"]]
        """
        return frame(self._tables["bands"])

    @property
    def paths(self) -> pd.DataFrame:
        """The first five runs over time.

        Examples
        --------
        >>> ensemble.paths["run number"].nunique()
        5
        """
        return frame(self._tables["paths"])

    def _entries(self) -> Summary:
        head = {"status": self.status, "message": self.message, "method": self.method}
        return head | {"runs": len(self._tables["runs"]["run"])} | super()._entries()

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
        from ocp.present.figures.fans import Spread, fan_chart

        definition, tables = definition_of(self.problem), self._tables
        results = {name: tables["runs"][name] for name in ("objective", "end_time")}
        spread = Spread(definition, self.parameters, "runs", tables["bands"], results, paths=tables["paths"])
        return fan_chart(spread, definition.title, names, ax)

    def _record(self) -> Record:
        return Record(Form.ENSEMBLE, self.summary(), self.problem, self._tables, {"figure": self.plot})

    def __repr__(self) -> str:
        spread = self.distributions["objective"]
        return (
            f"<Ensemble of {len(self._tables['runs']['run']):,} runs: mean objective "
            f"{rounded(self.objective)} (90% from {rounded(spread['q05'])} to {rounded(spread['q95'])}), "
            f"mean end time {rounded(self.end_time)}>"
        )


def read_ensemble(saved: Saved) -> Ensemble:
    fields = saved.fields(["runs", *summary_keys(Ensemble)])
    tables = {
        "runs": saved.table("runs", fields.pop("runs")),
        "bands": saved.table("bands"),
        "paths": saved.table("paths"),
    }
    return Ensemble(saved.problem(), **fields, _tables=tables)
