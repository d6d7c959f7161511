"""The intervals on which a policy is a straight line."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ocp.model.functions import Array
from ocp.model.simulator import subdivide
from ocp.solvers.nlp.tuning import NLP


@dataclass(frozen=True)
class Mesh:
    """The arrays have one entry for each edge. Pinned edges stay, the solver places the moving ones,
    and the others keep their proportions between these anchors."""

    edges: Array
    jumps: Array  # the controls may jump here
    pinned: Array
    moving: Array
    hold: float | None = None  # the controls are constant over periods of this length
    set_values: dict[tuple[int, int], float] = field(default_factory=dict)  # by (period, control)
    euler: float | None = None  # the edges are explicit Euler steps of this length

    @staticmethod
    def plain(edges: Array, free_end: bool) -> "Mesh":
        first, last = np.arange(len(edges)) == 0, np.arange(len(edges)) == len(edges) - 1
        return Mesh(edges, np.zeros(len(edges), dtype=bool), first | (last & (not free_end)), last & free_end)

    @property
    def end(self) -> float:
        return float(self.edges[-1])

    @property
    def intervals(self) -> int:
        return len(self.edges) - 1

    @property
    def free_end(self) -> bool:
        return bool(self.moving[-1])

    @cached_property
    def anchors(self) -> Array:
        return np.flatnonzero(self.pinned | self.moving)

    @cached_property
    def between(self) -> tuple[Array, Array]:
        """For each edge, the number of the anchor before it and its share of the way to the next."""
        before = (np.searchsorted(self.anchors, np.arange(len(self.edges)), "right") - 1).clip(
            0, len(self.anchors) - 2
        )
        times = self.edges[self.anchors]
        return before, (self.edges - times[before]) / np.diff(times)[before]

    @cached_property
    def control_columns(self) -> tuple[Array, Array]:
        """Which of the program's control vectors each interval starts and ends with."""
        if self.hold:
            middles = (self.edges[1:] + self.edges[:-1]) / 2
            periods = np.unique(np.floor(middles / self.hold), return_inverse=True)[1]
            return periods, periods
        first = np.arange(len(self.edges) - 1) + np.cumsum(self.jumps[:-1])
        return first, first + 1

    @cached_property
    def shape(self) -> bytes:
        """All that a program's structure depends on."""
        parts = [self.jumps, self.pinned, self.moving, self.between[1].round(11), *self.control_columns]
        return b"".join(part.tobytes() for part in parts)

    def moved(self, anchor_times: Array) -> "Mesh":
        before, share = self.between
        edges = anchor_times[before] + share * np.diff(anchor_times)[before]
        edges[self.anchors] = anchor_times
        return replace(self, edges=edges)

    def split(self, pieces: Array | int) -> "Mesh":
        pieces = np.broadcast_to(pieces, len(self.edges) - 1)
        edges, kept = subdivide(self.edges, pieces), np.r_[0, np.cumsum(pieces)]
        flags = np.zeros((3, len(edges)), dtype=bool)
        flags[:, kept] = self.jumps, self.pinned, self.moving
        return replace(self, edges=edges, jumps=flags[0], pinned=flags[1], moving=flags[2])

    def only(self, kept: Array) -> "Mesh":
        return replace(
            self,
            edges=self.edges[kept],
            jumps=self.jumps[kept],
            pinned=self.pinned[kept],
            moving=self.moving[kept],
        )

    def anchored(self, times: Array, jumps: Array, moving: bool) -> "Mesh":
        """With anchors at these times too. Plain edges that come too near give way."""
        if not len(times):
            return self
        gaps = np.diff(self.edges)
        room = NLP.edge_clearance * np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf])
        room = np.where(self.pinned | self.moving, 1e-9 * self.end, room)
        kept = np.abs(self.edges[:, None] - times).min(axis=1) > room
        kept[[0, -1]] = True
        old, new = self.only(kept), np.ones(len(times), dtype=bool)
        joined = replace(
            self,
            edges=np.r_[old.edges, times],
            jumps=np.r_[old.jumps, jumps],
            pinned=np.r_[old.pinned, new & (not moving)],
            moving=np.r_[old.moving, new & moving],
        )
        return joined.only(np.argsort(joined.edges))

    def until(self, end: float) -> "Mesh":
        """Cut short, or continued in steps like the last ones."""
        step = np.diff(self.edges)[-3:].max()
        count = int(np.clip(np.ceil((end - self.end) / step), 1, NLP.first_intervals))
        added = np.linspace(self.end, end, count + 1)[:-1] if end > self.end else np.empty(0)
        inner = self.only(np.flatnonzero(self.edges[:-1] < end - 1e-3 * np.diff(self.edges)))
        plain = np.zeros(len(added), dtype=bool)
        return replace(
            self,
            edges=np.r_[inner.edges, added, end],
            jumps=np.r_[inner.jumps, plain, False],
            pinned=np.r_[inner.pinned, plain, self.pinned[-1]],
            moving=np.r_[inner.moving, plain, self.moving[-1]],
        )
