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

    def between(self, begin: float, end: float) -> "Policy":
        """That part, with its time counted from `begin`."""
        noise = 1e-9 * end
        inside = (self.times > begin + noise) & (self.times < end - noise)
        first, last = self.at(np.array([begin + noise])), self.at(np.array([end - noise]), "left")
        controls = np.vstack([first, self.controls[inside], last])
        return Policy(np.r_[begin, self.times[inside], end] - begin, controls, self.chosen)

    def followed_by(self, then: "Policy") -> "Policy":
        times = np.r_[self.times, self.end + then.times]
        return Policy(times, np.vstack([self.controls, then.controls]), self.chosen)

    def simplified(self) -> "Policy":
        """Without the rows at which nothing changes, since a simulation stops at every row."""
        same = (self.controls[1:] == self.controls[:-1]).all(axis=1)
        kept = np.r_[True, ~(same[1:] & same[:-1]), True]
        return Policy(self.times[kept], self.controls[kept], self.chosen)
