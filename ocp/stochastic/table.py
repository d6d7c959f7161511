"""A feedback policy as a table of states, and the controls that it gives between them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ocp.formats import by_column
from ocp.model.symbolic.functions import Array

# Beside the ending, the relaxed controls of a finished epidemic must not leak into a running one.
_WEIGHT_OF_ENDED = 1e-30


@dataclass(frozen=True)
class Gridded:
    """The table's columns laid out on the axes of the counts. States beyond the population are NaN."""

    axes: list[Array]
    controls: Array  # the last axis is the control
    value: Array  # the objective still to come
    ended: Array  # 1 where the run is over, 0 where it goes on


@dataclass(frozen=True, eq=False)
class FeedbackTable:
    columns: dict[str, Array]  # the counts, the controls, the value, and whether the run has ended
    start: dict[str, int]  # the counts that the policy reads, at the start
    control_names: list[str]
    levels: dict[str, list[float]]
    population: int

    @cached_property
    def gridded(self) -> Gridded:
        axes, places = zip(
            *(np.unique(self.columns[name], return_inverse=True) for name in self.start), strict=True
        )

        def laid_out(values: Array) -> Array:
            grid = np.full([len(axis) for axis in axes], np.nan)
            grid[places] = values
            return grid

        # These two are renamed if the model has their names, so they are found by their place.
        *_, value, ended = self.columns.values()
        controls = np.stack([laid_out(self.columns[name]) for name in self.control_names], axis=-1)
        return Gridded([axis.astype(float) for axis in axes], controls, laid_out(value), laid_out(ended))

    @cached_property
    def _interpolator(self) -> Callable[[Array], Array]:
        """Counts to the weighted controls, followed by their weight."""
        from scipy.interpolate import RegularGridInterpolator
        from scipy.ndimage import distance_transform_edt

        grid = self.gridded
        # A state beyond the population takes the controls of the nearest one within it.
        nearest = tuple(
            distance_transform_edt(np.isnan(grid.ended), return_distances=False, return_indices=True)
        )
        weights = np.where(grid.ended[nearest] > 0, _WEIGHT_OF_ENDED, 1.0)[..., None]
        return RegularGridInterpolator(
            grid.axes, np.concatenate([grid.controls[nearest] * weights, weights], axis=-1)
        )

    def lookup(self, people: Array) -> Array:
        """Rows of counts to rows of controls. A control with levels takes the nearest."""
        axes = self.gridded.axes
        # Counts that went through the model's units are whole again after rounding.
        inside = people.round(6).clip([axis[0] for axis in axes], [axis[-1] for axis in axes])
        weighted, weights = np.hsplit(self._interpolator(inside), [len(self.control_names)])
        controls = weighted / weights
        for index, name in enumerate(self.control_names):
            if name in self.levels:
                levels = np.array(self.levels[name])
                halfway = (levels[1:] + levels[:-1]) / 2
                controls[:, index] = levels[np.searchsorted(halfway, controls[:, index])]
        return controls

    def first_controls(self) -> dict[str, float]:
        [controls] = self.lookup(np.array([list(self.start.values())], dtype=float))
        return dict(zip(self.control_names, controls.tolist(), strict=True))

    def thresholds(self) -> dict[str, list[Any]]:
        """The counts at which a control with levels switches, as the last of the counts rises."""
        grid, rows = self.gridded, []
        for index, name in enumerate(self.control_names):
            if name not in self.levels:
                continue
            values = np.where(grid.ended == 0, grid.controls[..., index], np.nan)
            for *line, place in np.argwhere(np.abs(np.diff(values)) > 0):
                # Between two nodes of a coarse grid, the policy switches halfway.
                halfway = grid.axes[-1][place : place + 2].mean() // 1 + 1
                counts = [*(grid.axes[0][row] for row in line), halfway]
                below, above = values[tuple(line)][place : place + 2].tolist()
                switch = {"switching control": name, "level below": below, "level from here": above}
                rows.append(dict(zip(self.start, map(int, counts), strict=True)) | switch)
        header = [*self.start, "switching control", "level below", "level from here"]
        return by_column(rows) or {key: [] for key in header}
