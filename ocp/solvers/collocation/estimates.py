"""Where a mesh is too coarse.

Each interval's share of the objective's error is its dual-weighted residual (Becker and Rannacher 2001): the
defect of the dynamics between the nodes, weighed by the costates.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ocp.model.symbolic.functions import Array, evaluate
from ocp.simulation.limits import BINDING
from ocp.solvers.collocation.tuning import COLLOCATION
from ocp.solvers.nlp.iterate import Iterate, lagrange
from ocp.solvers.nlp.stationarity import pointwise_slopes
from ocp.solvers.nlp.tuning import NLP

_points, _weights = np.polynomial.legendre.leggauss(6)
_GAUSS_POINTS, _GAUSS_WEIGHTS = (_points + 1) / 2, _weights / 2
_SAMPLES = np.linspace(0, 1, 13)
_RADAU5_GAMMA = 0.275
_WIDEST_GAP = 0.49  # between two Radau nodes, as a share of the interval


@dataclass(frozen=True)
class Errors:
    """For each interval, in the scaling's units."""

    dynamics: Array  # the objective's error from the defects between the nodes
    controls: Array  # what the objective would gain from controls that could bend
    states: Array  # [interval, state]: the error that the interval adds
    violations: Array  # [interval, constraint]: the worst value between the nodes
    corners: Array  # [interval, control]: how far the corners of a smooth control stand off its curve
    bulges: Array  # [interval, constraint]: how far one that touches its limit could rise between two nodes
    jump_widths: Array  # how many widths of a rounded jump it would cross, at the pace at which it meets one


def errors_of(iterate: Iterate, tolerance: float, allowed_in_states: Array) -> Errors:
    """`allowed_in_states` is the error that each interval may add to a state."""
    kernels, steps, bolza = iterate.kernels, iterate.steps, iterate.scaling.bolza
    arguments = iterate.arguments(_GAUSS_POINTS)
    between = evaluate(kernels.conditions, *arguments)
    slopes = lagrange(iterate.fractions, _GAUSS_POINTS, derivative=1) @ iterate.states
    defects = steps[:, None, None] * between.rates - slopes
    quadrature = (
        between.running[..., 0] @ _GAUSS_WEIGHTS - iterate.conditions.running[..., 0] @ iterate.weights
    )
    dynamics = np.abs((arguments.costates * defects).sum(axis=2) @ _GAUSS_WEIGHTS + steps * quadrature)

    path = _path_between_nodes(iterate, defects)
    violations = np.where(bolza.equal_paths, np.abs(path), path).max(axis=1)
    # Breaking a constraint between the nodes saves the solver about half its multiplier times the excess.
    multipliers = np.abs(steps[:, None] * (iterate.weights @ iterate.path_multipliers)) * ~bolza.equal_paths
    dynamics += (multipliers * (violations + iterate.scaling.margins(tolerance)).clip(0)).sum(axis=1) / 2
    # A peak is set by its one highest point, so there the whole multiplier counts.
    above = violations.clip(0) * bolza.is_peak
    dynamics += above**2 @ (multipliers.sum(axis=0) * above.max(axis=0) / (above**2).sum(axis=0).clip(1e-300))
    dynamics += _caught_on_kinks(iterate) + _caught_on_hinges(iterate)

    gains, corners = np.zeros(len(steps)), np.zeros_like(iterate.controls[:, 0])
    if not iterate.mesh.hold:
        slopes, slack = pointwise_slopes(iterate, arguments, between)
        gains = steps * (
            (_gains(iterate, arguments.controls, slopes, between.curvatures) + slack) @ _GAUSS_WEIGHTS
        )
        corners = _bends(iterate) / 3 * (between.curvatures.min(axis=1) > 0)

    def finite(values: Array) -> Array:
        return np.nan_to_num(values, nan=1.0, posinf=1.0)

    return Errors(
        dynamics=finite(dynamics),
        controls=finite(gains),
        states=finite(_state_errors(iterate, _GAUSS_WEIGHTS @ defects, allowed_in_states)),
        violations=finite(violations),
        corners=finite(corners),
        bulges=finite(_bulges(path)),
        jump_widths=_jump_widths(iterate),
    )


def _path_between_nodes(iterate: Iterate, defects: Array) -> Array:
    """[interval, sample, constraint]. Adding up the defects gives the states there to one order more."""
    if not iterate.kernels.counts.paths:
        return np.zeros((len(defects), len(_SAMPLES), 0))
    samples = iterate.arguments(_SAMPLES)
    corrected = samples.states + lagrange(_GAUSS_POINTS, _SAMPLES, derivative=-1) @ defects
    return evaluate(iterate.kernels.watched, *samples._replace(states=corrected)).path


def _state_errors(iterate: Iterate, defects: Array, allowed: Array) -> Array:
    """A fast state forgets its defect at once, so large ones are filtered as in RADAU5 (Hairer and Wanner
    1996)."""
    errors = np.abs(defects)
    if (errors > allowed[:, None]).any() and np.isfinite(errors).all():
        matrices = np.eye(errors.shape[1]) - _RADAU5_GAMMA * iterate.jacobians
        with suppress(np.linalg.LinAlgError):
            return np.minimum(errors, np.abs(np.linalg.solve(matrices, defects[..., None])[..., 0]))
    return errors


def _bulges(path: Array) -> Array:
    """The rise, over the widest gap of nodes, of a parabola with each constraint's own curvature."""
    bulges = -np.diff(path, 2, axis=1) * (_WIDEST_GAP / _SAMPLES[1]) ** 2 / 8
    touches = np.maximum(path[:, :-2], path[:, 2:]) + bulges > -BINDING
    return (bulges * touches).max(axis=1)


def _caught_on_kinks(iterate: Iterate) -> Array:
    """What is lost where a node has stopped on a kink that the trajectory crosses quickly.

    The node's whole quadrature weight would pay for going beyond, so the solver holds it there, and the
    defects show nothing. The loss is its smoothing error, times the widths crossed in its share of time.
    """
    kernels, scaling = iterate.kernels, iterate.scaling
    if not kernels.kinks.numel():
        return np.zeros(len(iterate.steps))
    arguments = iterate.arguments()
    across = evaluate(kernels.watched, *arguments).kinks
    caught = np.abs(across) < COLLOCATION.kink_reach
    widths = (np.ptp(across, axis=1, keepdims=True) * caught).max(axis=2) * iterate.weights
    step = 0.01  # of a finite difference in the smoothing's width
    sharper = arguments._replace(constants=replace(scaling, smoothing=(1 - step) * scaling.smoothing).vector)
    change = evaluate(kernels.conditions, *sharper).hamiltonian - iterate.conditions.hamiltonian
    return iterate.steps * ((np.abs(change[..., 0]) / step * widths) @ iterate.weights)


def _caught_on_hinges(iterate: Iterate) -> Array:
    """The same for hinges. The multiplier of such a node is the slope that holds it back."""
    if not iterate.kernels.hinges.numel():
        return np.zeros(len(iterate.steps))
    across = evaluate(iterate.kernels.watched, *iterate.arguments()).hinges
    slopes = iterate.path_multipliers[..., iterate.scaling.bolza.is_hinge] * (np.abs(across) < NLP.on_hinge)
    losses = (slopes * np.ptp(across, axis=1, keepdims=True)).sum(axis=2)
    return iterate.steps * (losses @ iterate.weights**2) / 8


def _jump_widths(iterate: Iterate) -> Array:
    """A rounded jump needs nodes across it. Without them the solver cannot feel what moving it would do."""
    if not iterate.kernels.jumps.numel():
        return np.zeros(len(iterate.steps))
    across = np.nan_to_num(evaluate(iterate.kernels.watched, *iterate.arguments(_SAMPLES)).jumps)
    low, high = np.minimum(across[:, 1:], across[:, :-1]), np.maximum(across[:, 1:], across[:, :-1])
    return ((high - low) * ((low < 1) & (high > -1))).max(axis=(1, 2)) / _SAMPLES[1]


def _bends(iterate: Iterate) -> Array:
    """[interval, control]: a quarter of the second difference at the interval's sharper end."""
    steps = iterate.steps[:, None]
    rise = (iterate.controls[:, -1] - iterate.controls[:, 0]) / steps
    turns = np.abs(np.diff(rise, axis=0, prepend=rise[:1], append=rise[-1:]))
    return np.maximum(turns[:-1], turns[1:]) * steps / 4


def _gains(iterate: Iterate, controls: Array, slopes: Array, curvatures: Array) -> Array:
    """What a Newton step on the Hamiltonian would gain at each point. Inside its box a control can move only
    about as far as it bends nearby: a constraint or a singular arc holds it, though H is flat."""
    bounds = iterate.bounds
    reach = np.where(iterate.is_interior(controls), _bends(iterate)[:, None], 1.0)
    move = -slopes / np.maximum(curvatures, 1e-12)
    move = move.clip(np.maximum(bounds.lower - controls, -reach), np.minimum(bounds.upper - controls, reach))
    return (-slopes * move - curvatures.clip(0) * move**2 / 2).sum(axis=2)
