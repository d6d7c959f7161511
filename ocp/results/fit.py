"""The result of a fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ocp.errors import InputError
from ocp.formats import by_column, listed, rounded
from ocp.model.symbolic.functions import Array
from ocp.present.record import Columns, Form, Record, Summary
from ocp.problem.problem import Problem, definition_of
from ocp.results.base import Result, frame, summary_keys
from ocp.results.kinds import FIT_METHOD
from ocp.results.saved import Saved

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ocp.present.figures.style import Names, Target


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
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

    @property
    def samples(self) -> pd.DataFrame:
        """A row for each draw from the posterior, and a column for each estimate.

        Examples
        --------
        >>> list(fit.samples), len(fit.samples)
        (['beta', 'gamma', 'in_bed.dispersion'], 200)
        """
        return frame(self._tables.get("samples", {}))

    @property
    def curves(self) -> pd.DataFrame:
        """Each `observation` over time: what was `observed`, whether that was `used`, the `fitted` curve, and
        the quantiles of a new observation.

        Examples
        --------
        >>> forecast = fit.curves.query("t > 14")[["t", "q025", "median", "q975"]]
        """
        return frame(self._tables.get("curves", {}))

    def _entries(self) -> Summary:
        return super()._entries() | {"method": FIT_METHOD}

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

    def _record(self) -> Record:
        rows = [
            {"name": name, **each, **self.posterior.get(name, {})} for name, each in self.estimates.items()
        ]
        tables: dict[str, Columns] = {"estimates": by_column(rows)} if rows else {}
        tables |= self._tables
        figures: dict[str, Callable[[], Figure]] = {"figure": self.plot} if "curves" in tables else {}
        if "samples" in tables:
            figures["posterior"] = lambda: self.plot("posterior")
        return Record(Form.FIT, self.summary(), self.problem, tables, figures, warnings=self.warnings)

    def __repr__(self) -> str:
        values = [f"{name} = {rounded(each['value'], 4)}" for name, each in self.estimates.items()]
        return f"<Fit, {self.status}: {listed(values, 8) or self.message}>"


def samples_of(fit: Fit) -> dict[str, Array]:
    """The table of draws without pandas."""
    return fit._tables.get("samples", {})


def reserve_of(fit: Fit) -> dict[str, Array]:
    """Further draws from the posterior, with the same columns; empty if the fit kept none."""
    return fit._tables.get("reserve", {})


def read_fit(saved: Saved) -> Fit:
    fields = saved.fields(summary_keys(Fit))
    tables = {"curves": saved.table("curves")} if saved.has("curves") else {}
    if fields["posterior"]:
        tables["samples"] = saved.numbers("samples", fields["convergence"].get("draws"))
    if saved.has("reserve"):
        tables["reserve"] = saved.numbers("reserve")
    return Fit(saved.problem(), **fields, _tables=tables)
