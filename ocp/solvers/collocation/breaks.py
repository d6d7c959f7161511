"""Times at which something changes abruptly, and how a free end time moves among them."""

from dataclasses import replace

import numpy as np

from ocp.model.model import Model
from ocp.model.ranges.bounds import Box
from ocp.model.ranges.intervals import point
from ocp.model.ranges.timeline import Breaks
from ocp.model.symbolic.functions import Array
from ocp.problem.definition import Name
from ocp.simulation.cvodes import distances
from ocp.solvers.collocation.tuning import COLLOCATION
from ocp.solvers.nlp.iterate import Iterate, lagrange
from ocp.solvers.nlp.mesh import NONE, Mesh


def has_its_breaks(model: Model, mesh: Mesh) -> bool:
    return bool(np.isin(_breaks(model, mesh, mesh.end).times, mesh.edges[mesh.pinned]).all())


def with_breaks(model: Model, mesh: Mesh) -> Mesh:
    """The mesh pinned at exactly the breaks."""
    if mesh.euler:
        mesh = mesh.only(np.array([0, -1]))
    times, jumps = _breaks(model, mesh, mesh.end)
    mesh = mesh.freed(
        mesh.pinned & ~np.isin(mesh.edges, np.r_[0, times, model.breaks(mesh.end).times, mesh.end])
    )
    new = ~np.isin(times, mesh.edges[mesh.pinned])
    return mesh.anchored(times[new], jumps=jumps[new], pinned=True)


def with_rows(finer: Mesh, iterate: Iterate, refined: Array, strictness: float) -> Mesh:
    """`finer`, pinned at the rows of long series within those of the iterate's intervals that need them.

    Those are the `refined` ones on which a series is far from a cubic, as noisy data are. Smooth data need no
    edges, unless a simulation has disagreed: then all rough intervals get them, and the next time all.
    """
    model, edges = iterate.scaling.model, iterate.edges
    times, jumps = model.breaks(iterate.end)
    new = (distances(times, finer.edges[finer.anchors]) > 1e-9 * iterate.end) & (times < finer.end)
    if not new.any():
        return finer
    times, jumps = times[new], jumps[new]
    interval = np.searchsorted(edges, times, "right") - 1
    basis = lagrange(iterate.fractions, (times - edges[interval]) / np.diff(edges)[interval])
    rough = np.full(len(edges) - 1, strictness < 1 / COLLOCATION.tightening)
    for name, series in model.definition.series.items():
        at_rows, at_nodes = (model.enclosure(point(each))(Name(name)).low for each in (times, iterate.times))
        misfit = np.abs(at_rows - (basis * at_nodes[interval]).sum(axis=1))
        rough[interval[misfit > COLLOCATION.rough_series * np.abs(series.values).max()]] = True
    wanted = (rough & (refined | (strictness < 1)))[interval]
    if wanted.mean() > COLLOCATION.most_rows:  # the others would cost little now, and a solve later
        wanted = rough[interval]
    return finer.anchored(times[wanted], jumps=jumps[wanted], pinned=True)


def with_early_part_pinned(mesh: Mesh) -> Mesh:
    """Let a free end time stretch only the later half. Stretching it all would drag the first wave across
    the mesh, which Newton's method follows only in tiny steps."""
    middle = int(np.abs(mesh.edges - mesh.end / 2).argmin())
    if not mesh.free_end or mesh.hold or not mesh.anchors[-2] < middle < len(mesh.edges) - 1:
        return mesh
    return replace(mesh, pinned=mesh.pinned | (np.arange(len(mesh.edges)) == middle))


def _breaks(model: Model, mesh: Mesh, end: float) -> Breaks:
    """Of the equations and of held controls. The rows of long series become edges only where `with_rows`
    says."""
    period = mesh.euler or mesh.hold
    if not period:
        return model.breaks(end, every_row=False)
    starts = period * np.arange(1, np.ceil(end / period * (1 - 1e-9)))
    periods = Breaks(starts, np.full(len(starts), not mesh.euler))
    return periods if mesh.euler else periods.joined(model.breaks(end, every_row=False), end)


def windows_of(model: Model, mesh: Mesh) -> Box:
    """The times between which each moving anchor may move in one solve. Rows of the program keep their
    order."""
    times, moving = mesh.edges[mesh.anchors], mesh.moving[mesh.anchors]
    gaps = np.diff(times)
    room = np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]]) * COLLOCATION.switch_reach
    widest = COLLOCATION.event_reach * mesh.end
    room = np.maximum(np.minimum(room * mesh.trust_radius, widest), room)
    room[mesh.events[mesh.anchors] != NONE] = widest
    if not moving[-2]:
        room[-1] = (1 - 1 / COLLOCATION.end_reach) * gaps[-1]
    lower = times - room
    upper = times + np.r_[room[:-1], max((COLLOCATION.end_reach - 1) * gaps[-1], room[-1])]
    if moving[-1]:
        # The end may not pass a break within one solve, but it may go right up to one.
        if mesh.hold or mesh.pinned[1:].any():
            breaks = _breaks(model, mesh, COLLOCATION.end_reach * mesh.end + (mesh.hold or 0)).times
            ahead = breaks[breaks > mesh.end * (1 - 1e-9)]
            upper[-1] = min([*ahead[:1], max(upper[-1], mesh.end + (mesh.hold or 0))])
            if times[-2] in breaks:
                lower[-1] = times[-2] + 1e-4 * gaps[-1]
        upper[-1] = min(upper[-1], model.latest_end)
        # The end and the anchor before it may both lie a rounding error past the break that bounds them.
        lower[-1] = min(max(lower[-1], model.earliest_end), upper[-1])
    return Box(lower[moving], upper[moving])


def end_beyond(model: Model, mesh: Mesh, windows: Box, visited: list[float]) -> float | None:
    """For an end time that presses against its window: one just beyond, if the problem allows it."""
    earliest, latest = windows.lower[-1], windows.upper[-1]
    outward = mesh.end > (earliest + latest) / 2
    if latest >= model.latest_end if outward else earliest <= model.earliest_end:
        return None
    if np.isclose(visited, mesh.end, rtol=1e-4).any():  # pushed from both sides onto a break
        return None
    visited.append(mesh.end)
    step = 0.5 * np.diff(mesh.edges)[-2:].max()
    return float(np.clip(mesh.end + (step if outward else -step), model.earliest_end, model.latest_end))
