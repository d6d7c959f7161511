"""The intervals on which a policy is a straight line."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ocp.model.symbolic.functions import Array
from ocp.simulation.cvodes import distances, subdivide
from ocp.solvers.nlp.tuning import NLP

NONE = -1
# The arrays that mark edges, and what each holds at a plain one.
_MARKS: dict[str, Any] = {"jumps": False, "pinned": False, "moving": False, "events": NONE, "fronts": NONE}


@dataclass(frozen=True)
class Mesh:
    """The arrays have one entry for each edge. Pinned edges stay, the solver places the moving ones,
    and the others keep their proportions between these anchors."""

    edges: Array
    jumps: Array  # the controls may jump here
    pinned: Array
    moving: Array
    events: Array  # the number of the event that this edge moves with
    fronts: Array  # the number of the state whose sudden fall this edge tracks
    # Those before the start; any others without an edge are after the end.
    early_events: frozenset[int] = frozenset()
    trust_radius: float = 1.0  # by this factor, its switches may move further than usual in one solve
    hold: float | None = None  # the controls are constant over periods of this length
    set_values: dict[tuple[int, int], float] = field(default_factory=dict)  # by (period, control)
    euler: float | None = None  # the edges are explicit Euler steps of this length

    @staticmethod
    def plain(edges: Array, free_end: bool) -> "Mesh":
        marks = _plain_marks(len(edges))
        marks["pinned"][0] = marks["moving" if free_end else "pinned"][-1] = True
        return Mesh(edges, **marks)

    @property
    def switches(self) -> Array:
        """The edges that the solver moves to where a control jumps."""
        return np.r_[(self.moving & (self.events == NONE) & (self.fronts == NONE))[:-1], False]

    def event_edges(self, count: int) -> Array:
        """The edge of each event; the first or the last for one outside the horizon."""
        edges = np.where([event in self.early_events for event in range(count)], 0, self.intervals)
        marked = np.flatnonzero(self.events != NONE)
        edges[self.events[marked]] = marked
        return edges

    def freed(self, edges: Array) -> "Mesh":
        """With the edges in this mask made plain."""
        marks: dict[str, Any] = {
            name: np.where(edges, plain, getattr(self, name)) for name, plain in _MARKS.items()
        }
        return replace(self, **marks)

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
        """All that a program's structure depends on. If no edge moves, their times are only its
        parameters."""
        shares = self.between[1].round(11) if self.moving.any() else np.zeros(0)
        parts = [self.jumps, self.pinned, self.moving, self.events, shares, *self.control_columns]
        return b"".join(part.tobytes() for part in parts) + repr(sorted(self.early_events)).encode()

    def moved(self, anchor_times: Array) -> "Mesh":
        before, share = self.between
        edges = anchor_times[before] + share * np.diff(anchor_times)[before]
        edges[self.anchors] = anchor_times
        return replace(self, edges=edges)

    def split(self, pieces: Array | int) -> "Mesh":
        pieces = np.broadcast_to(pieces, len(self.edges) - 1)
        edges, kept = subdivide(self.edges, pieces), np.r_[0, np.cumsum(pieces)]
        marks = _plain_marks(len(edges))
        for name, values in marks.items():
            values[kept] = getattr(self, name)
        return replace(self, edges=edges, **marks)

    def only(self, kept: Array) -> "Mesh":
        return replace(self, edges=self.edges[kept], **{name: getattr(self, name)[kept] for name in _MARKS})

    def without(self, times: Array) -> "Mesh":
        """Less the plain edges at these times."""
        return self.only(self.pinned | self.moving | self.jumps | ~np.isin(self.edges, times))

    def thinned(self, intervals: int) -> "Mesh":
        """With about so many intervals, spread as now. Only the ends and the events stay anchors."""
        kept = self.events != NONE
        kept[[0, -1]] = True
        mesh = self.freed(~kept)
        kept[np.linspace(0, self.intervals, intervals + 1).round().astype(int)] = True
        return mesh.only(kept)

    def with_edges(self, times: Array, **given: Any) -> "Mesh":
        marks = {name: np.broadcast_to(values, len(times)) for name, values in (_MARKS | given).items()}
        joined = {name: np.r_[getattr(self, name), values] for name, values in marks.items()}
        edges = np.r_[self.edges, times]
        return replace(self, edges=edges, **joined).only(np.argsort(edges))

    def anchored(self, times: Array, **marks: Any) -> "Mesh":
        """With edges at these times, marked as given. Plain edges that come too near give way."""
        if not len(times):
            return self
        gaps = np.diff(self.edges)
        room = NLP.edge_clearance * np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf])
        room = np.where(self.pinned | self.moving, 1e-9 * self.end, room)
        kept = distances(self.edges, np.sort(times)) > room
        kept[[0, -1]] = True
        return self.only(kept).with_edges(times, **marks)

    def until(self, end: float) -> "Mesh":
        """Cut short, or continued in steps like the last ones."""
        # An event that has moved up to the end may have squeezed the last intervals to nothing.
        gaps, negligible = np.diff(self.edges), 1e-12 * self.end
        step = max(gaps[-3:].max(), negligible)
        count = int(np.clip(np.ceil((end - self.end) / step), 1, NLP.first_intervals))
        added = np.linspace(self.end, end, count + 1)[:-1] if end > self.end else np.empty(0)
        needed = (gaps > negligible) | (self.pinned | self.moving)[:-1]
        inner = self.only(np.flatnonzero(needed & (self.edges[:-1] < end - 1e-3 * gaps)))
        return inner.with_edges(added).with_edges(
            np.array([end]), pinned=self.pinned[-1], moving=self.moving[-1]
        )


def _plain_marks(count: int) -> dict[str, Any]:
    return {name: np.full(count, plain) for name, plain in _MARKS.items()}
