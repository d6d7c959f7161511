"""A feedback policy: the controls as a function of one or two counts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ocp.errors import InputError
from ocp.formats import by_column, csv_text, json_text, jsonable, rounded
from ocp.model.functions import Array
from ocp.problem.problem import Problem
from ocp.results.folder import write_folder
from ocp.results.solution import FORMAT

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Feedback:
    """The optimal feedback policy. `objective`, `end_time` and `costs` are expected values from the start."""

    method: ClassVar[str] = "dynamic-programming"

    problem: Problem
    status: str  # optimal or unverified
    message: str
    objective: float
    end_time: float
    costs: dict[str, float]
    parameters: dict[str, float]
    population: int
    compartments: dict[str, int]  # the counts that the policy reads, at the start
    first_controls: dict[str, float]
    levels: dict[str, list[float]]
    grid: dict[str, Any]  # exact, states, error (an estimate, relative to the objective)
    seconds: float
    _columns: dict[str, Array]  # the counts, the controls, the value, and whether the run has ended

    @property
    def table(self) -> pd.DataFrame:
        """A row a state: its counts, controls, `value` (the objective to come), and whether it `ended`."""
        import pandas as pd

        return pd.DataFrame(self._columns)

    @property
    def thresholds(self) -> pd.DataFrame:
        """The counts at which a control with levels switches, as the last of the counts rises."""
        import pandas as pd

        return pd.DataFrame(self._thresholds())

    def at(self, /, **counts: Any) -> dict[str, Any]:
        """The controls at these numbers of people, as in `policy.at(S=900, I=40)`. Arrays broadcast."""
        try:
            people = np.stack(np.broadcast_arrays(*(counts[name] for name in self.compartments)), -1).astype(
                float
            )
        except (KeyError, TypeError, ValueError):
            people = np.array(np.nan)
        if len(counts) != len(self.compartments) or not (people >= 0).all():
            raise InputError(
                f"at: expected zero or more people for exactly these: {', '.join(self.compartments)}."
            )
        for name, axis, asked in zip(self.compartments, self._gridded[0], people.T, strict=True):
            if np.max(asked) > axis[-1]:
                raise InputError(
                    f"at: {name} is {np.max(asked):g}, and the policy covers at most {axis[-1]:g}."
                )
        controls = self._lookup(people.reshape(-1, len(counts))).T.reshape(-1, *people.shape[:-1])
        return {
            name: values if values.ndim else float(values)
            for name, values in zip(self.first_controls, controls, strict=True)
        }

    @cached_property
    def _gridded(self) -> tuple[list[Array], Array]:
        """The axes, and the other columns laid out on them. States beyond the population are NaN."""
        columns, count = list(self._columns.values()), len(self.compartments)
        axes, places = zip(
            *(np.unique(counts, return_inverse=True) for counts in columns[:count]), strict=True
        )
        table = np.full((*map(len, axes), len(columns) - count), np.nan)
        table[places] = np.column_stack(columns[count:])
        return [axis.astype(float) for axis in axes], table

    @cached_property
    def _interpolator(self) -> Callable[[Array], Array]:
        from scipy.interpolate import RegularGridInterpolator
        from scipy.ndimage import distance_transform_edt

        axes, table = self._gridded
        nearest = distance_transform_edt(
            np.isnan(table[..., -1]), return_distances=False, return_indices=True
        )
        table = table[tuple(nearest)]
        # Beside the ending, the relaxed controls of a finished epidemic must not leak into a running one.
        weights = np.where(table[..., -1:] > 0, 1e-30, 1.0)
        return RegularGridInterpolator(axes, np.concatenate([table[..., :-2] * weights, weights], axis=-1))

    def _lookup(self, people: Array) -> Array:
        """Rows of counts to rows of controls."""
        axes = self._gridded[0]
        # Counts that went through the model's units are whole again after rounding.
        weighted = self._interpolator(
            people.round(6).clip([axis[0] for axis in axes], [axis[-1] for axis in axes])
        )
        controls = weighted[:, :-1] / weighted[:, -1:]
        for index, name in enumerate(self.first_controls):
            if name in self.levels:
                levels = np.array(self.levels[name])
                controls[:, index] = levels[
                    np.searchsorted((levels[1:] + levels[:-1]) / 2, controls[:, index])
                ]
        return controls

    def _thresholds(self) -> dict[str, list[Any]]:
        axes, table = self._gridded
        rows = []
        for index, name in enumerate(self.first_controls):
            if name not in self.levels:
                continue
            values = np.where(table[..., -1] == 0, table[..., index], np.nan)
            for *line, place in np.argwhere(np.abs(np.diff(values)) > 0):
                # Between two nodes of a coarse grid, the policy switches halfway.
                counts = [*(axes[0][row] for row in line), axes[-1][place : place + 2].mean() // 1 + 1]
                below, above = values[tuple(line)][place : place + 2].tolist()
                switch = {"switching control": name, "level below": below, "level from here": above}
                rows.append(dict(zip(self.compartments, map(int, counts), strict=True)) | switch)
        header = [*self.compartments, "switching control", "level below", "level from here"]
        return by_column(rows) or {key: [] for key in header}

    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        head = {"format": FORMAT, "status": self.status, "message": self.message, "method": self.method}
        fields = {
            name: getattr(self, name) for name in self.__match_args__ if name not in ("problem", "_columns")
        }
        return jsonable(head | fields)

    def plot(self) -> Figure:
        """A map of each control and of the value, and the controls against each count."""
        from ocp.figures.stochastic import policy_map

        return policy_map(self)

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write policy.csv, summary.json, problem.toml, figure.png and, with levels, thresholds.csv."""
        from ocp.figures.style import png

        files: dict[str, str | bytes] = {
            "problem.toml": self.problem.to_toml(),
            "figure.png": png(self.plot()),
        }
        files["policy.csv"] = csv_text({name: values.tolist() for name, values in self._columns.items()})
        if self.levels:
            files["thresholds.csv"] = csv_text(self._thresholds())
        return write_folder(folder, files | {"summary.json": json_text(self.summary())})

    def __repr__(self) -> str:
        return (
            f"<Feedback {self.status}: {', '.join(self.first_controls)} as a function of "
            f"{', '.join(self.compartments)}; expected objective {rounded(self.objective)}, expected end "
            f"time {rounded(self.end_time)}>"
        )
