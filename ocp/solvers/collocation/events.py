"""Events whose times are optimised. Each has a moving edge, so one solve keeps them in one order."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ocp.model.symbolic.functions import Array
from ocp.simulation.cvodes import distances
from ocp.simulation.limits import BINDING
from ocp.solvers.collocation.tuning import COLLOCATION
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.mesh import NONE, Mesh


def with_events(mesh: Mesh, times: Array) -> Mesh:
    """With a place for each event that has none: an edge at its time, or before the start or after the
    end."""
    gap = COLLOCATION.least_event_gap * mesh.end
    for event in np.flatnonzero(mesh.event_edges(len(times)) == mesh.intervals).tolist():
        if times[event] < 2 * gap:
            mesh = replace(mesh, early_events=mesh.early_events | {event})
        elif times[event] < mesh.end - 2 * gap and not mesh.euler:
            mesh = _placed(mesh, event, times[event])
    return mesh


def reordered(iterate: Iterate) -> Iterator[Iterate]:
    """For each event that presses against another anchor, a start with the event on its other side."""
    mesh, times = iterate.mesh, iterate.event_times
    gap, anchors = COLLOCATION.least_event_gap * mesh.end, mesh.edges[mesh.anchors]
    for event, edge in enumerate(mesh.event_edges(len(times)).tolist()):
        position = int(np.searchsorted(mesh.anchors, edge))
        without = replace(mesh.freed(mesh.events == event), early_events=mesh.early_events - {event})
        if edge in (0, mesh.intervals):
            moves = [(anchors[position], 1 if edge == 0 else -1)]
        else:
            moves = [(anchors[position - 1], -1), (anchors[position + 1], 1)]
        for anchor, direction in moves:
            if abs(times[event] - anchor) > BINDING * mesh.end:
                continue
            time = anchor + 3 * direction * gap
            if time < 0:
                moved = replace(without, early_events=without.early_events | {event})
            else:
                moved = _placed(without, event, time) if time < mesh.end else without
            yield replace(iterate, mesh=moved, converged=False)


def _placed(mesh: Mesh, event: int, time: float) -> Mesh:
    gap, times = COLLOCATION.least_event_gap * mesh.end, np.array([time])
    while distances(times, mesh.edges[mesh.anchors])[0] < 2 * gap:
        times += 3 * gap
    mesh = mesh.anchored(times, jumps=True, moving=True, events=event)
    # The stretch beside an event may grow from almost nothing.
    pieces = np.ones(mesh.intervals, dtype=int)
    for first, last in pairwise(mesh.anchors):
        if (mesh.events[[first, last]] != NONE).any():
            pieces[first:last] = -(-COLLOCATION.event_intervals // (last - first))
    return mesh.split(pieces)
