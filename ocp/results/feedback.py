"""A feedback policy: the controls as a function of one or two counts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ocp.errors import InputError
from ocp.formats import rounded
from ocp.present.record import Columns, Form, Record, Summary
from ocp.problem.problem import Problem
from ocp.results.base import Result, frame, summary_keys
from ocp.results.kinds import FEEDBACK_METHOD
from ocp.results.saved import Saved
from ocp.stochastic.table import FeedbackTable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ocp.present.figures.style import Names, Target


@dataclass(frozen=True, eq=False, repr=False)
class Feedback(Result):
    """The result of `feedback`: the optimal controls as a function of one or two counts.

    Attributes
    ----------
    problem, parameters, population, levels
        What was solved.
    status, message
        "optimal" or "unverified", and what that means here.
    objective, end_time, costs
        Expected values from the start.
    compartments, first_controls
        The counts that the policy reads and the controls that it gives, at the start.
    grid
        Whether it is `exact`, its number of `states`, and an estimate of the objective's relative `error`.
    seconds
        The time that it took.

    Examples
    --------
    >>> village = ocp.load("sir-stochastic").set(N=100)
    >>> policy = ocp.feedback(village, levels={"beta": [0.1, 0.87]})
    >>> policy.compartments
    {'S': 99, 'I': 1}
    """

    method: ClassVar[str] = FEEDBACK_METHOD

    problem: Problem
    status: str
    message: str
    objective: float
    end_time: float
    costs: dict[str, float]
    parameters: dict[str, float]
    population: int
    compartments: dict[str, int]
    first_controls: dict[str, float]
    levels: dict[str, list[float]]
    grid: dict[str, Any]
    seconds: float
    _table: FeedbackTable

    @property
    def table(self) -> pd.DataFrame:
        """A row a state: its counts, controls, `value` (the objective to come), and whether it `ended`.

        Examples
        --------
        >>> list(policy.table)
        ['S', 'I', 'beta', 'value', 'ended']
        """
        return frame(self._table.columns)

    @property
    def thresholds(self) -> pd.DataFrame:
        """The counts at which a control with levels switches, as the last of the counts rises.

        Examples
        --------
        >>> switches = policy.thresholds.query("S == 90")
        """
        return frame(self._table.thresholds())

    def at(self, /, **counts: Any) -> dict[str, Any]:
        """The controls in one state, or in many.

        Parameters
        ----------
        **counts
            The number of people in each of the `compartments`. Arrays broadcast.

        Examples
        --------
        >>> policy.at(S=99, I=1) == policy.first_controls
        True
        """
        try:
            given = np.broadcast_arrays(*(counts[name] for name in self.compartments))
            people = np.stack(given, -1).astype(float)
        except (KeyError, TypeError, ValueError):
            people = np.array(np.nan)
        if len(counts) != len(self.compartments) or not (people >= 0).all():
            raise InputError(
                f"at: expected zero or more people for exactly these: {', '.join(self.compartments)}."
            )
        for name, axis, asked in zip(self.compartments, self._table.gridded.axes, people.T, strict=True):
            if np.max(asked) > axis[-1]:
                raise InputError(
                    f"at: {name} is {np.max(asked):g}, and the policy covers at most {axis[-1]:g}."
                )
        controls = self._table.lookup(people.reshape(-1, len(counts))).T.reshape(-1, *people.shape[:-1])
        return {
            name: values if values.ndim else float(values)
            for name, values in zip(self.first_controls, controls, strict=True)
        }

    def _entries(self) -> Summary:
        return {"status": self.status, "message": self.message, "method": self.method} | super()._entries()

    def plot(self, names: Names = None, *, ax: Target = None) -> Figure:
        """A map of each control and of the value, and the controls against each count.

        Parameters
        ----------
        names
            The controls to map, or `value`.
        ax
            Matplotlib Axes to draw on, one for each panel.

        Examples
        --------
        >>> policy.plot().savefig("policy.pdf")
        """
        from ocp.present.figures.feedback import policy_map

        return policy_map(self.problem.title, self._table, names, ax)

    def _record(self) -> Record:
        tables: dict[str, Columns] = {"policy": self._table.columns}
        if self.levels:
            tables["thresholds"] = self._table.thresholds()
        return Record(Form.FEEDBACK, self.summary(), self.problem, tables, {"figure": self.plot})

    def __repr__(self) -> str:
        return (
            f"<Feedback {self.status}: {', '.join(self.first_controls)} as a function of "
            f"{', '.join(self.compartments)}; expected objective {rounded(self.objective)}, expected end "
            f"time {rounded(self.end_time)}>"
        )


def table_of(policy: Feedback) -> FeedbackTable:
    """The policy as the stochastic layer reads it."""
    return policy._table


def read_feedback(saved: Saved) -> Feedback:
    problem, fields = saved.problem(), saved.fields(summary_keys(Feedback))
    start, controls = fields["compartments"], list(fields["first_controls"])
    columns = saved.numbers("policy", fields["grid"]["states"])
    if list(columns)[:-2] != [*start, *controls] or any(np.isnan(each).any() for each in columns.values()):
        raise saved.damaged("policy", f"numbers under {', '.join([*start, *controls])}, value and ended")
    table = FeedbackTable(columns, start, controls, fields["levels"], fields["population"])
    return Feedback(problem, **fields, _table=table)
