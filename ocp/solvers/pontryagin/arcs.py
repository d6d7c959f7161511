"""The order of an optimum's arcs, which shooting must be told: where each control jumps, and between what."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.model.symbolic.functions import Array, column, evaluate, function
from ocp.runtime.endings import Ending, SolverError
from ocp.simulation.cvodes import distances
from ocp.simulation.limits import BINDING
from ocp.solvers.nlp.iterate import Iterate, lagrange, times_inside
from ocp.solvers.nlp.mesh import NONE, Mesh
from ocp.solvers.pontryagin.canonical import NODES, canonical_of
from ocp.solvers.pontryagin.tuning import SHOOTING


@dataclass(frozen=True)
class Arcs:
    mesh: Mesh  # its intervals are the segments, with a moving edge at each switch
    # [segment, control]: -1 or 1 where a linear control is as low or as high as it may be; 0 where it has no
    # effect, and for the other controls.
    directions: Array
    controls: Array  # [segment, node, control]
    doubt: SolverError | None  # what may keep shooting from an answer

    def split(self, pieces: Array | int) -> "Arcs":
        pieces = np.broadcast_to(pieces, self.mesh.intervals)
        return replace(
            self,
            mesh=self.mesh.split(pieces),
            directions=np.repeat(self.directions, pieces, axis=0),
            controls=in_pieces(self.controls, pieces),
        )


def in_pieces(values: Array, pieces: Array) -> Array:
    """Parabolas [segment, node, entry], on each segment's equal pieces."""
    owner = np.repeat(np.arange(len(pieces)), pieces)
    position = np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner]
    return lagrange(NODES, (position[:, None] + NODES) / pieces[owner, None]) @ values[owner]


class _Bang(NamedTuple):
    """A time during which a control takes one side, in place of a ramp."""

    control: int
    start: float
    end: float
    direction: int
    value: float


def arcs_of(iterate: Iterate, tolerance: float) -> Arcs:
    """Those of a direct method's optimum. Raises a SolverError if one of them cannot be followed."""
    reading = _Reading(iterate, tolerance)
    bangs = [bang for control in range(iterate.controls.shape[2]) for bang in reading.bangs(control)]
    mesh = iterate.mesh
    breaks = np.r_[0, iterate.scaling.model.breaks(mesh.end).times, mesh.end]
    needless = mesh.pinned & (distances(mesh.edges, breaks) > 1e-9 * mesh.end)
    mesh = mesh.freed(needless | mesh.switches | (mesh.fronts != NONE))
    for time in np.unique([time for bang in bangs for time in (bang.start, bang.end)]):
        if distances(np.array([time]), mesh.edges)[0] > SHOOTING.least_gap * mesh.end:
            mesh = mesh.with_edges(np.array([time]))

    times = times_inside(mesh.edges, NODES)
    middles = times[:, 1]
    controls = iterate.at(times).controls
    directions = reading.directions[np.searchsorted(iterate.edges, middles) - 1]
    for bang in bangs:
        within = (middles > bang.start) & (middles < bang.end)
        directions[within, bang.control], controls[within, :, bang.control] = bang.direction, bang.value

    linear = iterate.kernels.linear_controls
    directions = directions * linear
    steps = np.abs(controls[1:, 0] - controls[:-1, -1]) > SHOOTING.least_jump
    switches = np.where(linear, directions[1:] * directions[:-1] < 0, steps).any(axis=1)
    jumps = np.r_[False, switches | (directions[1:] != directions[:-1]).any(axis=1), False]
    moving = mesh.moving | (np.r_[False, switches, False] & ~mesh.pinned)
    mesh = replace(mesh, jumps=mesh.jumps | jumps, moving=moving)
    return _with_layers(Arcs(mesh, directions, controls, reading.doubt or _ridden_kink(iterate)), iterate)


def _with_layers(arcs: Arcs, iterate: Iterate) -> Arcs:
    """With ever shorter segments towards each anchor, where stiff states settle after it and their costates
    before it. A long step would carry that change on, undamped."""
    paces = np.abs(np.linalg.eigvals(iterate.jacobians)).max(axis=1, initial=0) / np.diff(iterate.edges)
    while True:
        edges, anchors = arcs.mesh.edges, arcs.mesh.pinned | arcs.mesh.moving
        lengths = np.diff(edges)
        changes = lengths * paces[np.searchsorted(iterate.edges, edges[:-1] + lengths / 2) - 1]
        long = (anchors[:-1] | anchors[1:]) & (changes > SHOOTING.layer)
        long &= lengths > SHOOTING.least_gap * arcs.mesh.end
        if not long.any():
            return arcs
        arcs = arcs.split(1 + long)


class _Reading:
    """Sorts a direct method's intervals by what each control does on them."""

    def __init__(self, iterate: Iterate, tolerance: float) -> None:
        self._iterate, self._tolerance = iterate, tolerance
        self.doubt: SolverError | None = None
        kernels, controls, bounds = iterate.kernels, iterate.controls, iterate.bounds
        self._linear = kernels.linear_controls
        # The lowest and highest values that a control may take, with the constraints on it alone.
        lower, upper = (np.broadcast_to(side, controls.shape) for side in (bounds.lower, bounds.upper))
        limits, path = canonical_of(kernels).limits, iterate.conditions.path
        if limits.any():
            normals = (
                evaluate(kernels.normals, *iterate.arguments()).normals.reshape(*path.shape, -1) * limits
            )
            reach = controls[:, :, None] - path[..., None] / np.where(normals == 0, 1, normals)
            lower = np.maximum(lower, np.where(normals < 0, reach, -np.inf).max(axis=2))
            upper = np.minimum(upper, np.where(normals > 0, reach, np.inf).min(axis=2))
        self._lower, self._upper = lower, upper
        near = SHOOTING.on_bound * (upper - lower).clip(1e-6, 1)
        low, high = (controls - lower <= near).all(axis=1), (upper - controls <= near).all(axis=1)
        falling = (iterate.weights @ iterate.conditions.slopes < 0) & (bounds.lower < bounds.upper)[:, 0]
        # [interval, control]
        self.directions = np.where(low & high, np.where(falling, 1, -1), 1 * high - low)
        # No minimum of H lies between the bounds where it is linear or concave.
        concave = (iterate.conditions.curvatures < 0) & iterate.is_interior(controls)
        self._between = (self.directions == 0) & (self._linear | concave.any(axis=1))
        self._effects = _effects(iterate) if self._between.any() else np.zeros(self._between.shape)

    def bangs(self, control: int) -> Iterator[_Bang]:
        """What takes the place of each stretch on which the control is where no minimum of H can be."""
        iterate, between = self._iterate, self._between[:, control]
        cuts = np.r_[True, between[1:] != between[:-1], True] | (iterate.mesh.jumps & ~iterate.mesh.switches)
        for first, last in pairwise(np.flatnonzero(cuts).tolist()):
            if between[first] and self._effects[first:last, control].sum() > self._tolerance:
                yield from self._rounded(control, first, last)

    def _rounded(self, control: int, first: int, last: int) -> Iterator[_Bang]:
        """Jumps with the same area as the control has on these intervals."""
        iterate, edges = self._iterate, self._iterate.edges
        values, times = iterate.controls[first:last, :, control], iterate.times[first:last]
        lower, upper = self._lower[first:last, :, control], self._upper[first:last, :, control]
        start, end = edges[first], edges[last]
        if not self._linear[control]:
            if abs(values[-1, -1] - values[0, 0]) < SHOOTING.least_jump:
                return
            lower, upper = (np.full(values.shape, side) for side in sorted([values[0, 0], values[-1, -1]]))
        levels = np.nan_to_num((values - lower) / (upper - lower).clip(1e-30), nan=1.0).clip(0, 1)
        spans = np.diff(edges[first : last + 1])[:, None] * iterate.weights
        self._refuse_arc(control, first, last, levels, spans)

        before, after = (
            self._side(control, *pair) for pair in [(first - 1, levels[0, 0]), (last, levels[-1, -1])]
        )
        if not (before and after):
            before = before or -after or (1 if levels[0, 0] > levels[-1, -1] else -1)
            after = after or -before
        away = spans * (1 - levels if before > 0 else levels)
        width = away.sum()
        if width < SHOOTING.least_pulse * edges[-1] or (
            before == after and (away / spans).max() < SHOOTING.least_jump
        ):
            width = 0.0
        middle = end - width / 2 if before != after or not width else (away * times).sum() / width
        turns = np.clip([start, middle - width / 2, middle + width / 2, end], start, end)
        for (since, until), direction in zip(pairwise(turns), (before, -before, before), strict=True):
            value = (upper if direction > 0 else lower).flat[np.abs(times - since).argmin()]
            if until > since:
                yield _Bang(control, since, until, direction, value)

    def _side(self, control: int, neighbour: int, level: float) -> int:
        """The side that a ramp leaves or reaches, from the interval next to it; 0 if that does not tell."""
        if not self._linear[control]:
            return 1 if level > 0.5 else -1
        return int(self.directions[neighbour, control]) if 0 <= neighbour < len(self.directions) else 0

    def _refuse_arc(self, control: int, first: int, last: int, levels: Array, spans: Array) -> None:
        """If the control stays between its bounds for longer than a ramp would. Otherwise, note the doubt."""
        iterate = self._iterate
        inside = np.minimum(levels, 1 - levels) > SHOOTING.on_bound
        unbounded = ~np.isfinite((self._upper - self._lower)[first:last, :, control])
        inside |= unbounded & self._linear[control]
        if not inside.any():
            return
        path, multipliers = iterate.conditions.path[first:last], iterate.path_multipliers[first:last]
        binds = ((path > -BINDING) & (np.abs(multipliers) > self._tolerance)).any(axis=(1, 2))
        constrained = spans[binds].sum() > spans.sum() / 2
        error = SolverError(
            Ending.CONSTRAINED_ARC if constrained else Ending.SINGULAR_ARC,
            control=iterate.scaling.model.symbols.control_names[control],
            start=iterate.edges[first],
            end=iterate.edges[last],
        )
        long = inside.any(axis=1).sum() > SHOOTING.ramp_intervals
        long &= spans[inside].sum() > SHOOTING.ramp_duration * iterate.end
        slopes = iterate.steps * np.abs(iterate.conditions.slopes[..., control] @ iterate.weights)
        vanishes = (
            slopes[first:last].sum() < SHOOTING.singular_slope * self._effects[first:last, control].sum()
        )
        if self._linear[control] and (unbounded.any() or (long and (constrained or vanishes))):
            raise error
        if inside.any(axis=1).sum() > 1:
            self.doubt = self.doubt or error


def _effects(iterate: Iterate) -> Array:
    """[interval, control]: how much of the objective the control has a hold on. On a singular arc the terms
    of dH/du cancel, or curvature in the states keeps it in place. A control without effect has neither."""
    kernels = iterate.kernels
    by_rates, by_running = (
        ca.fabs(ca.jacobian(part, kernels.u)) for part in (kernels.rates, kernels.running)
    )
    curvatures = ca.fabs(ca.hessian(kernels.hamiltonian, kernels.y)[0])
    effects = by_rates.T @ ca.fabs(kernels.costates) + by_running.T @ ca.fabs(kernels.row_multipliers)
    effects += ca.sum1(by_rates * (curvatures @ by_rates)).T
    (found,) = evaluate(function("effects", kernels.arguments, [column([effects])]), *iterate.arguments())
    return iterate.steps[:, None] * (iterate.weights @ found)


def _ridden_kink(iterate: Iterate) -> SolverError | None:
    """The reason to give, if the optimum stays within the rounding of a kink or a jump."""
    watched = evaluate(iterate.kernels.watched, *iterate.arguments())
    within = np.abs(np.concatenate([watched.kinks, watched.jumps], axis=2)) < SHOOTING.kink_widths
    shares = iterate.integral(within) / iterate.steps.sum()
    if shares.max(initial=0) <= SHOOTING.ramp_duration:
        return None
    times = iterate.times[within[..., shares.argmax()]]
    return SolverError(Ending.RIDDEN_KINK, start=times.min(), end=times.max())
