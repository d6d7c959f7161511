"""Where a mesh is too coarse: each interval's share of the objective's error, weighed by the costates."""

from dataclasses import dataclass, replace

import numpy as np

from ocp.model.functions import Array, evaluate
from ocp.model.limits import ALLOWED_VIOLATION
from ocp.solvers.nlp.iterate import Iterate, lagrange
from ocp.solvers.nlp.kernels import kernels_of
from ocp.solvers.nlp.scaling import Frame

# How far a solver lets a path constraint be broken between nodes: half of what verification allows.
BETWEEN_NODES = ALLOWED_VIOLATION / 2
_points, _weights = np.polynomial.legendre.leggauss(6)
_POINTS, _WEIGHTS = (_points + 1) / 2, _weights / 2
_SAMPLES = np.linspace(0, 1, 13)
_BULGE = (
    0.49 / _SAMPLES[1]
) ** 2 / 8  # a parabola's rise over the widest gap of nodes, by its second difference
_ON_BOUND = 1e-4
_NEARLY_ACTIVE = 0.02
_TOUCHING = 1e-3
_MOST_PIECES = 4


@dataclass(frozen=True)
class Errors:
    """For each interval, in a frame's units."""

    dynamics: Array  # the objective's error from the defects between the nodes
    controls: Array  # what the objective would gain from controls that could bend
    states: Array  # [interval, state]: the error that the interval adds
    violations: Array  # [interval, constraint]: the worst value between the nodes
    corners: Array  # [interval, control]: how far the corners of a smooth control stand off its curve
    bulges: Array  # [interval, constraint]: how far one that touches its limit could rise between two nodes


def margins_of(frame: Frame, tolerance: float) -> Array:
    """Beyond a limit that settles a kink the true model differs from the solver's, so stay just short."""
    return frame.bolza.pinning * tolerance / 2


def errors_of(iterate: Iterate, margins: Array, held: bool) -> Errors:
    conditions, steps = kernels_of(iterate.frame).conditions, iterate.steps
    arguments = iterate.arguments(_POINTS)
    rates, running, at_points, _, slopes, curvatures = evaluate(conditions, *arguments)
    defects = steps[:, None, None] * rates - lagrange(iterate.fractions, _POINTS, 1) @ iterate.states
    quadrature = running[..., 0] @ _WEIGHTS - iterate.conditions[1][..., 0] @ iterate.weights
    dynamics = np.abs((arguments[4] * defects).sum(axis=2) @ _WEIGHTS + steps * quadrature)

    # Adding up the defects gives the states between the nodes to one order more.
    samples = iterate.arguments(_SAMPLES)
    samples[1] = samples[1] + lagrange(_POINTS, _SAMPLES, -1) @ defects
    path = evaluate(kernels_of(iterate.frame).watched, *samples[:4], samples[-1])[0]
    violations = np.where(iterate.frame.bolza.equal_paths, np.abs(path), path).max(axis=1)
    bulges = -np.diff(path, 2, axis=1) * _BULGE
    bulges = (bulges * (np.maximum(path[:, :-2], path[:, 2:]) + bulges > -_TOUCHING)).max(axis=1)
    masses = np.abs(steps[:, None] * (iterate.weights @ iterate.loads)) * ~iterate.frame.bolza.equal_paths
    dynamics += (masses * (violations + margins).clip(0)).sum(axis=1) / 2

    dynamics += _snags(iterate)

    gains = np.zeros(len(steps))
    if not held:
        slopes, slack = rebalanced(iterate, arguments, at_points, slopes)
        gains = steps * ((_gains(iterate, arguments[2], slopes, curvatures) + slack) @ _WEIGHTS)
    corners = _bends(iterate) / 3 * (curvatures.min(axis=1) > 0) * (not held)
    states = np.abs(_WEIGHTS @ defects)
    return Errors(
        *(
            np.nan_to_num(part, nan=1.0, posinf=1.0)
            for part in (dynamics, gains, states, violations, corners, bulges)
        )
    )


def _snags(iterate: Iterate) -> Array:
    """What is lost where a node has caught on a kink that the trajectory crosses briskly.

    The node's whole weight would pay for going beyond, so the solver stops there, and the defects show
    nothing. The loss is the node's error from rounding, times the widths crossed in its share of time.
    """
    kernels, frame = kernels_of(iterate.frame), iterate.frame
    if not kernels.kinks.numel():
        return np.zeros(len(iterate.steps))
    arguments = iterate.arguments()
    across = evaluate(kernels.watched, *arguments[:4], frame.vector)[2]
    widths = (np.ptp(across, axis=1, keepdims=True) * (np.abs(across) < 3)).max(axis=2) * iterate.weights
    sharper = replace(frame, smoothing=0.99 * frame.smoothing).vector
    rounding = (
        np.abs(evaluate(kernels.conditions, *arguments[:-1], sharper)[3] - iterate.conditions[3]) / 0.01
    )
    return iterate.steps * ((rounding[..., 0] * widths) @ iterate.weights)


def rebalanced(iterate: Iterate, arguments: list[Array], path: Array, slopes: Array) -> tuple[Array, Array]:
    """H_u with the loads of constraints on the controls taken point by point, and the cost of their slack.

    A transcription's own loads are right only on average, since a straight control touches a curved limit
    at single nodes. The true load is the one that leaves no slope to the controls that are free to move.
    """
    frame, slack = iterate.frame, np.zeros(path.shape[:2])
    if not frame.bolza.steered.any():
        return slopes, slack
    controls, loads, bounds = arguments[2], arguments[6], frame.control_bounds
    normals = evaluate(kernels_of(frame).normals, *arguments)[0].reshape(*path.shape, -1)
    free = (controls > bounds.lower + _ON_BOUND) & (controls < bounds.upper - _ON_BOUND)
    means = (iterate.weights @ iterate.loads)[:, None]
    slopes = slopes + (((means - loads) * frame.bolza.steered)[..., None] * normals).sum(axis=2)
    for index in np.flatnonzero(frame.bolza.steered):
        normal, mean = normals[:, :, index], means[..., index]
        load = mean - (free * slopes * normal).sum(axis=2) / (free * normal**2).sum(axis=2).clip(1e-30)
        if not frame.bolza.equal_paths[index]:
            load = load.clip(0) * (path[..., index] > -_NEARLY_ACTIVE)
            slack += load * (-path[..., index]).clip(0)
        slopes = slopes + (load - mean)[..., None] * normal
    return slopes, slack


def _bends(iterate: Iterate) -> Array:
    """[interval, control]: a quarter of the second difference at the interval's sharper end."""
    steps = iterate.steps[:, None]
    rise = (iterate.controls[:, -1] - iterate.controls[:, 0]) / steps
    turns = np.abs(np.diff(rise, axis=0, prepend=rise[:1], append=rise[-1:]))
    return np.maximum(turns[:-1], turns[1:]) * steps / 4


def _gains(iterate: Iterate, controls: Array, slopes: Array, curvatures: Array) -> Array:
    """What minimising the Hamiltonian would gain at each point. Inside its box a control can move only
    about as far as it bends nearby: a constraint or a singular arc holds it, though H is flat."""
    bounds = iterate.frame.control_bounds
    inside = (controls > bounds.lower + _ON_BOUND) & (controls < bounds.upper - _ON_BOUND)
    reach = np.where(inside, _bends(iterate)[:, None], 1.0)
    move = -slopes / np.maximum(curvatures, 1e-12)
    move = move.clip(np.maximum(bounds.lower - controls, -reach), np.minimum(bounds.upper - controls, reach))
    return (-slopes * move - curvatures.clip(0) * move**2 / 2).sum(axis=2)


def pieces_for_jumps(iterate: Iterate, sharpening: float) -> Array:
    """Pieces that put nodes across each rounded jump, once it is sharper by this factor. Without them
    the solver cannot feel what moving the jump would do, and stops wherever it is."""
    kernels = kernels_of(iterate.frame)
    if not kernels.steps.numel():
        return np.ones(len(iterate.steps), dtype=int)
    samples = iterate.arguments(_SAMPLES)
    across = np.nan_to_num(evaluate(kernels.watched, *samples[:4], samples[-1])[1])
    low, high = np.minimum(across[:, 1:], across[:, :-1]), np.maximum(across[:, 1:], across[:, :-1])
    # A sharper jump lies within the present one, and may end up anywhere in it.
    pace = ((high - low) * ((low < 1) & (high > -1))).max(axis=(1, 2)) / _SAMPLES[1] / sharpening
    return np.ceil(pace / (1.5 if sharpening == 1 else 1)).clip(1, 2 * _MOST_PIECES).astype(int)


def pieces_for_total(errors: Array, total: float) -> Array:
    """Few pieces for each interval such that fourth-order errors add up to less than `total`."""
    targets = total * np.geomspace(1, 1 / len(errors), 24)[:, None]
    pieces = np.ceil((errors / targets) ** 0.25).clip(1)
    enough = (errors / pieces**4).sum(axis=1) <= total
    chosen = pieces[np.argmax(enough) if enough.any() else -1]
    # Errors far above the target spill into their neighbours' estimates, which can wait a round.
    chosen[errors < 1e-4 * errors.max()] = 1
    return chosen.clip(1, _MOST_PIECES).astype(int)


def pieces_for_each(ratios: Array, order: float, most: int = _MOST_PIECES) -> Array:
    """Pieces that bring these ratios [interval, entry] of error to allowance well below 1."""
    ratios = ratios.max(axis=1, initial=0)
    return np.where(ratios > 1, np.ceil((2 * ratios.clip(0)) ** (1 / order)), 1).clip(1, most).astype(int)
