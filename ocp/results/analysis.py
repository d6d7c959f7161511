"""The result of `analyse`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ocp.errors import InputError
from ocp.formats import rounded
from ocp.present.record import Form, Record, Summary
from ocp.problem.problem import Problem
from ocp.results.base import Result, summary_keys
from ocp.results.kinds import ANALYSIS_METHOD
from ocp.results.saved import Saved

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ocp.present.figures.style import Names, Target


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Result):
    """The result of `analyse`: R0, and Pontryagin's conditions.

    Attributes
    ----------
    problem
        The Problem that was analysed.
    R0, formula
        The basic reproduction number, or None if the `notes` say why there is none; and its formula, if
        that is short.
    elasticities
        By parameter: the percentage by which R0 rises when the parameter rises by 1%.
    infected, new_infections, disease_free, controls, notes
        What R0 rests on: compartments, flows, the state, the controls' values, and remarks.
    conditions
        The optimality system as expressions by name, or None if nothing is optimised.
    text, latex
        The same set out for reading; and, if it was asked for, a LaTeX document that has R0 too.

    Examples
    --------
    >>> analysis = ocp.analyse(ocp.load("sir-immunity"))
    >>> analysis.formula, round(analysis.R0, 6)
    ('beta/nu', 2.9)
    """

    problem: Problem
    R0: float | None
    formula: str | None
    elasticities: dict[str, float]
    infected: list[str]
    new_infections: list[str]
    disease_free: dict[str, float]
    controls: dict[str, float]
    notes: list[str]
    conditions: dict[str, Any] | None
    text: str
    latex: str | None

    def _entries(self) -> Summary:
        return {"method": ANALYSIS_METHOD} | super()._entries()

    def plot(self, names: Names = None, *, ax: Target = None) -> Figure:
        """The elasticities of R0, as bars.

        Parameters
        ----------
        names
            The parameters to draw. By default those that matter most.
        ax
            A matplotlib Axes to draw on.

        Examples
        --------
        >>> analysis.plot().savefig("elasticities.pdf")
        """
        from ocp.present.figures.elasticities import elasticity_figure

        if not any(self.elasticities.values()):
            raise InputError(
                "plot: there is nothing to draw, since there is no R0 that depends on a parameter."
            )
        return elasticity_figure(self.problem.title, self.R0, self.elasticities, names, ax)

    def _record(self) -> Record:
        table = {"parameter": list(self.elasticities), "elasticity": list(self.elasticities.values())}
        return Record(
            Form.ANALYSIS,
            self.summary(),
            self.problem,
            {"elasticities": table} if self.elasticities else {},
            {"figure": self.plot} if any(self.elasticities.values()) else {},
            {"analysis.tex": self.latex} if self.latex else {},
        )

    def __repr__(self) -> str:
        found = "no R0" if self.R0 is None else f"R0 = {rounded(self.R0)}"
        return f"<Analysis: {found}; {'with' if self.conditions else 'no'} optimality conditions>"


def read_analysis(saved: Saved) -> Analysis:
    return Analysis(saved.problem(), **saved.fields(summary_keys(Analysis)))
