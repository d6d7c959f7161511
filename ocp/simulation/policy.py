"""A policy: the controls over time, and the optimised parameters."""

from dataclasses import dataclass

import numpy as np

from ocp.model.symbolic.functions import Array


@dataclass(frozen=True)
class Policy:
    """Optimised controls, linear between rows; a jump is two rows with one time. It ends at its last row."""

    times: Array
    controls: Array  # rows by controls
    chosen: Array  # the optimised parameters

    @property
    def end(self) -> float:
        return float(self.times[-1])

    def at(self, times: Array, side: str = "right") -> Array:
        """The controls just after each time or, with side="left", just before."""
        after = np.searchsorted(self.times, times, "right" if side == "right" else "left")
        after = after.clip(1, len(self.times) - 1)
        early, late = self.times[after - 1], self.times[after]
        share = ((times - early) / np.where(late > early, late - early, 1)).clip(0, 1)[..., None]
        before, then = self.controls[after - 1], self.controls[after]
        return np.where(share == 1, then, before + share * (then - before))
