"""Jumps of a control: find the ramps that stand for them, and give each a mesh edge that the solver moves."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ocp.model.functions import Array
from ocp.solvers.iterate import Iterate
from ocp.solvers.kernels import kernels_of
from ocp.solvers.mesh import Mesh

_ON_BOUND = 1e-3
_LONGEST_RAMP = 3  # intervals
_LEAST_JUMP = 0.05


def with_switches(finer: Mesh, mesh: Mesh, iterate: Iterate, costly: Array) -> Mesh:
    """`finer` with a moving edge for every new jump of an iterate on `mesh`, and none where nothing jumps.
    `costly` marks the intervals whose straight controls cost something."""
    if mesh.hold:
        return finer
    sizes = np.abs(iterate.controls[1:, 0] - iterate.controls[:-1, -1]).max(axis=1, initial=0)
    idle = finer.moving & np.isin(finer.edges, mesh.edges[1:-1][sizes < _LEAST_JUMP / 5])
    finer = replace(finer, jumps=finer.jumps & ~idle, moving=finer.moving & ~idle)
    bounds, found = iterate.frame.control_bounds, []
    # Only a control in which the Hamiltonian is linear or concave switches by jumps.
    for index in np.flatnonzero((iterate.conditions[5] <= 0).all(axis=(0, 1))):
        for first, last in pairwise(np.flatnonzero(np.r_[True, mesh.jumps[1:-1], True])):
            values = np.r_[iterate.controls[first:last, 0, index], iterate.controls[last - 1, -1, index]]
            found += _ramps(
                mesh.edges[first : last + 1],
                values,
                bounds.lower[index],
                bounds.upper[index],
                costly[first:last],
            )
    for time in found:
        interval = min(int(np.searchsorted(mesh.edges, time, "right")), len(mesh.edges) - 1)
        length = mesh.edges[interval] - mesh.edges[interval - 1]
        if np.abs(finer.edges[finer.anchors] - time).min() > max(0.02 * length, 1e-6 * mesh.end):
            finer = finer.anchored(np.array([time]), np.array([True]), moving=True)
    return finer


def _ramps(times: Array, values: Array, lower: float, upper: float, costly: Array) -> list[float]:
    """The times of the jumps with the same area as each short ramp off or onto a bound."""
    side = np.where(values < lower + _ON_BOUND, -1, np.where(values > upper - _ON_BOUND, 1, 0))
    spans: list[tuple[int, int]] = []
    on_bound = np.flatnonzero(side)
    for before, after in pairwise([-1, *on_bound.tolist(), len(values)]):
        inner = before >= 0 and after < len(values)
        if inner and side[before] != side[after] and after - before <= _LONGEST_RAMP:
            spans.append((before, after))
        elif after - before > _LONGEST_RAMP + 1:  # an arc inside the box, with a junction at each end
            # A control that makes no difference lies inside its box too; no jump would find a place there.
            ends = [(before, before + 2)] * (before >= 0) + [(after - 2, after)] * (after < len(values))
            spans += [(first, last) for first, last in ends if costly[max(first - 1, 0) : last + 1].any()]
    found = []
    for first, last in spans:
        jump = values[last] - values[first]
        if abs(jump) > _LEAST_JUMP:
            area = np.trapezoid(values[first : last + 1] - values[first], times[first : last + 1])
            found.append(float(np.clip(times[last] - area / jump, times[first], times[last])))
    return found


def snapped(iterate: Iterate) -> Iterate:
    """Controls that only the barrier keeps off a bound, put on it."""
    bounds, controls = iterate.frame.control_bounds, iterate.controls
    near = np.where(kernels_of(iterate.frame).linear_controls, 1e-5, 1e-7)
    controls = np.where(controls < bounds.lower + near, bounds.lower, controls)
    return replace(iterate, controls=np.where(controls > bounds.upper - near, bounds.upper, controls))
