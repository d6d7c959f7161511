"""The result of a fit."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocp.errors import InputError
from ocp.formats import by_column, jsonable, rounded
from ocp.model.symbolic.functions import Array
from ocp.problem.problem import Problem, definition_of
from ocp.results.saved import FIT_METHOD, FORMAT, Record, Saved, write_record

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ocp.present.figures.style import Names, Target

_SUMMARY_KEYS = (
    *("status", "message", "negative_log_likelihood", "estimates", "posterior", "derived", "warnings"),
    *("observations", "convergence", "seed", "seconds"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `fit`: the estimates, and draws from the posterior.

    Attributes
    ----------
    problem
        The Problem with the estimates as its parameters, ready to be solved.
    status, message, warnings
        `fitted` if every check was passed, `unverified` if one was not, or `failed`; why; and a list of
        sentences on what the data leave open, or where the model does not suit them.
    negative_log_likelihood
        At the estimate, constants included, from an independent simulation.
    estimates
        By name: the `value` at the posterior's mode, and the `low` and `high` ends of its 95% profile
        interval, which are None where the data set no limit inside the prior's range.
    posterior
        By name: the `mean`, the `sd` and the quantiles `q025`, `q25`, `median`, `q75` and `q975`.
    derived
        The `value`, and those of `posterior`, for each constant parameter or output that the unknowns move.
    observations
        By name: the number of `rows` used, of those `left_out` for their times, and of `gaps`.
    convergence, seed, seconds
        The starts, the independent check and the sampler's diagnostics; and what was run.

    Examples
    --------
    >>> fit = ocp.fit(ocp.load("flu-school"), draws=200)
    >>> fit.status, round(fit.estimates["beta"]["value"], 3)
    ('fitted', 1.727)
    """

    problem: Problem
    status: str
    message: str
    negative_log_likelihood: float | None
    estimates: dict[str, dict[str, Any]]
    posterior: dict[str, dict[str, float]]
    derived: dict[str, dict[str, float]]
    warnings: list[str]
    observations: dict[str, dict[str, int]]
    convergence: dict[str, Any]
    seed: int
    seconds: float
    _tables: dict[str, dict[str, Array]]

    def _frame(self, name: str) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self._tables.get(name, {}))

    @property
    def samples(self) -> pd.DataFrame:
        """A row for each draw from the posterior, and a column for each estimate.

        Examples
        --------
        >>> list(fit.samples), len(fit.samples)
        (['beta', 'gamma', 'in_bed.dispersion'], 200)
        """
        return self._frame("samples")

    @property
    def curves(self) -> pd.DataFrame:
        """Each `observation` over time: what was `observed`, whether that was `used`, the `fitted` curve, and
        the quantiles of a new observation.

        Examples
        --------
        >>> forecast = fit.curves.query("t > 14")[["t", "q025", "median", "q975"]]
        """
        return self._frame("curves")

    def summary(self) -> dict[str, Any]:
        """What summary.json holds, and `--json` prints.

        Examples
        --------
        >>> round(fit.summary()["negative_log_likelihood"], 3)
        60.835
        """
        fields = {name: getattr(self, name) for name in _SUMMARY_KEYS}
        return jsonable({"format": FORMAT, **fields, "method": FIT_METHOD})

    def plot(self, names: Names = None, *, ax: Target = None) -> Figure:
        """The data against the fit, with 50% and 95% predictive bands that run on past the last row.

        Parameters
        ----------
        names
            The observations to draw. Or "posterior" for the draws of each unknown and of each pair, with the
            estimates and their profile intervals.
        ax
            Matplotlib Axes to draw on, one for each panel.

        Examples
        --------
        >>> fit.plot().savefig("fit.pdf")
        >>> fit.plot("posterior").savefig("posterior.pdf")
        """
        from ocp.present.figures.fit import data_and_fit, posterior

        if names in ("posterior", ["posterior"]) and ax is None:
            if "samples" not in self._tables:
                raise InputError("There is nothing to draw: the fit has no draws from the posterior.")
            return posterior(definition_of(self.problem), self._tables["samples"], self.estimates)
        if "curves" not in self._tables:
            raise InputError(f"There is nothing to draw: the fit's status is {self.status}.")
        return data_and_fit(
            definition_of(self.problem), self._tables["curves"], "samples" in self._tables, names, ax
        )

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write estimates.csv, samples.csv, curves.csv, summary.json, problem.toml and the two figures, all
        or nothing.

        Parameters
        ----------
        folder
            A new or empty folder, or one that holds an earlier fit, which is replaced.
        overwrite
            Replace a result of another kind too, or a fit that passed its checks where this did not.

        Examples
        --------
        >>> folder = fit.save("out/fit")
        """
        rows = [
            {"name": name, **each, **self.posterior.get(name, {})} for name, each in self.estimates.items()
        ]
        record = Record(
            self.summary(),
            self.problem,
            ({"estimates": by_column(rows)} if rows else {}) | self._tables,
            self.plot() if "curves" in self._tables else None,
            other_figures={"posterior": self.plot("posterior")} if "samples" in self._tables else {},
        )
        return write_record(folder, record, overwrite)

    def _repr_html_(self) -> str:
        from ocp.results.tabulate import notebook_html

        return notebook_html(self)

    def __repr__(self) -> str:
        values = [f"{name} = {rounded(each['value'], 4)}" for name, each in self.estimates.items()]
        return f"<Fit, {self.status}: {', '.join(values[:8]) or self.message}{', ...' * (len(values) > 8)}>"


def samples_of(fit: Fit) -> dict[str, Array]:
    """The table of draws without pandas."""
    return fit._tables.get("samples", {})


def read_fit(saved: Saved) -> Fit:
    problem, fields = saved.problem(), saved.fields(*_SUMMARY_KEYS)
    names = ["curves"] * (saved.folder / "curves.csv").exists() + ["samples"] * bool(fields["posterior"])
    return Fit(problem, **fields, _tables={name: saved.table(name) for name in names})


def reserve_of(fit: Fit) -> dict[str, Array]:
    return fit._tables.get("reserve", {})
