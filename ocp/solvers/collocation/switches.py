"""Jumps of a control: find the ramps that stand for them, and give each a mesh edge that the solver moves."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ocp.model.symbolic.functions import Array
from ocp.solvers.collocation.tuning import COLLOCATION
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.mesh import Mesh


def seeks_switches(iterate: Iterate) -> bool:
    return not iterate.mesh.hold and iterate.controls.shape[-1] <= COLLOCATION.most_switching_controls


def with_switches(finer: Mesh, iterate: Iterate) -> Mesh:
    """`finer` with a moving edge for each new switch of the iterate, and none where nothing jumps."""
    mesh = iterate.mesh
    if not seeks_switches(iterate):
        return finer
    sizes = np.abs(iterate.controls[1:, 0] - iterate.controls[:-1, -1]).max(axis=1, initial=0)
    finer = finer.freed(
        finer.switches & np.isin(finer.edges, mesh.edges[1:-1][sizes < COLLOCATION.least_jump])
    )
    bounds, found = iterate.bounds, []
    shortest = min(iterate.scaling.model.time_scale, COLLOCATION.short_pulse * mesh.end)
    # Only a control in which the Hamiltonian is linear or concave switches by jumps.
    for index in np.flatnonzero((iterate.conditions.curvatures <= 0).all(axis=(0, 1))):
        for first, last in pairwise(np.flatnonzero(np.r_[True, mesh.jumps[1:-1], True])):
            values = np.r_[iterate.controls[first:last, 0, index], iterate.controls[last - 1, -1, index]]
            lower, upper = (
                side[np.r_[first:last, last - 1], 0, index] for side in (bounds.lower, bounds.upper)
            )
            found += _ramps(mesh.edges[first : last + 1], values, lower, upper, shortest)
    for time in found:
        interval = min(int(np.searchsorted(mesh.edges, time, "right")), len(mesh.edges) - 1)
        length = mesh.edges[interval] - mesh.edges[interval - 1]
        clearance = max(COLLOCATION.switch_clearance * length, COLLOCATION.switch_resolution * mesh.end)
        if np.abs(finer.edges[finer.anchors] - time).min() > clearance:
            finer = finer.anchored(np.array([time]), jumps=True, moving=True)
    return finer


def _ramps(times: Array, values: Array, lower: Array, upper: Array, shortest: float) -> list[float]:
    """The times of the jumps with the same area as each short ramp from one bound to the other.

    A jump onto a singular or constrained arc is left to refinement: the cost is so flat in its time
    that a moving edge would wander, and drag the refined mesh along. So is a pulse or a pause briefer than
    `shortest`, as in the chatter at a limit's junctions: it acts only by its area, so its edges wander too.
    """
    near, stay = COLLOCATION.switch_on_bound, COLLOCATION.least_stay
    side = np.select([values < lower + near, values > upper - near], [-1, 1])
    found = []
    for first, last in pairwise(np.flatnonzero(side)):
        # A control that comes straight back is chattering, or about to be resolved.
        since, until = np.searchsorted(times, [times[first] - shortest, times[last] + shortest])
        before = side[max(min(first - stay, since), 0) : first]
        after = side[last : max(last + stay + 1, until)]
        stays = (np.r_[before, -after] == side[first]).all()
        if stays and values[first] != values[last] and last - first <= COLLOCATION.longest_ramp:
            area = np.trapezoid(values[first : last + 1] - values[first], times[first : last + 1])
            found.append(float(times[last] - area / (values[last] - values[first])))
    return found


def snapped(iterate: Iterate) -> Iterate:
    """Controls that only the barrier keeps off a bound, put on it."""
    bounds, controls = iterate.bounds, iterate.controls
    near = np.where(iterate.kernels.linear_controls, COLLOCATION.snap_linear, COLLOCATION.snap_other)
    controls = np.where(controls < bounds.lower + near, bounds.lower, controls)
    return replace(iterate, controls=np.where(controls > bounds.upper - near, bounds.upper, controls))
