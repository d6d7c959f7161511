"""An iterate to start from: made of a simulated policy, or of a solution for other numbers."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ocp.model.model import Model
from ocp.model.symbolic.functions import Array
from ocp.simulation.cvodes import Run, SimulationError, distances, simulate
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.mesh import Mesh
from ocp.solvers.nlp.minimum import better_values
from ocp.solvers.nlp.scaling import scaling_of, unknowns_of
from ocp.solvers.nlp.tuning import NLP


def start_from_run(run: Run, error: float = np.inf, intervals: int | None = None) -> Iterate:
    """Straight lines between the run's samples, and no multipliers."""
    scaling = scaling_of(run)

    def pairs(values: Array) -> Array:
        both = np.stack([values[:, :-1], values[:, 1:]], axis=2)
        return both.reshape(both.shape[0] * both.shape[1], 2, both.shape[3])

    edges = np.r_[run.times[:, :-1].ravel(), run.times[-1, -1]]
    states = pairs(scaling.coordinates(run.times, run.states[..., scaling.bolza.live]))
    # Far down, the run holds only its own errors. Their ratios would give absurd rates.
    states = np.where(scaling.logarithmic, states.clip(NLP.least_simulated), states)
    on_edges = np.vstack([states[:, 0], states[-1:, -1]])
    return Iterate(
        scaling=scaling,
        mesh=_first_mesh(run, edges, on_edges, intervals or NLP.first_intervals),
        edges=edges,
        fractions=np.array([0.0, 1.0]),
        weights=np.array([0.5, 0.5]),
        states=states,
        controls=pairs((run.controls - scaling.control_origin) / scaling.control_unit),
        unknowns=(unknowns_of(run) - scaling.unknown_origin) / scaling.unknown_unit,
        costates=np.zeros_like(states),
        path_multipliers=np.zeros((len(states), 2, len(scaling.path_sizes))),
        row_multipliers=np.eye(len(scaling.row_sizes))[0],
        objective=scaling.objective_size,
        warm=False,
        error=error,
    )


def start_from_solution(earlier: Iterate, model: Model) -> Iterate | None:
    """For other numbers in the same equations; None if its coordinates do not suit them."""
    scaling, mesh = earlier.scaling.carried_to(model), earlier.mesh
    if scaling is None or mesh.euler:
        return None
    end = float(np.clip(mesh.end, model.earliest_end, model.latest_end))

    def stretched(edges: Array) -> Array:
        return np.r_[edges[:-1] * (end / mesh.end), end]

    return replace(
        earlier,
        edges=stretched(earlier.edges),
        mesh=replace(mesh, edges=stretched(mesh.edges), hold=None, set_values={}),
        converged=earlier.converged and not mesh.hold,
        error=0.0,
        gain=0.0,
    ).rescaled(scaling)


def perturbed(iterate: Iterate) -> Iterate:
    """With every decision moved a little, in a direction that no symmetry of the problem shares."""
    random, scaling = np.random.default_rng(0), iterate.scaling
    count = iterate.controls.shape[-1]
    waves = np.cos(np.pi * (iterate.times / iterate.end)[..., None] * np.arange(4)) @ random.uniform(
        -0.5, 0.5, (4, count)
    )
    unknowns = iterate.unknowns + NLP.perturbation * random.uniform(-1, 1, len(iterate.unknowns))
    moved = replace(
        iterate,
        controls=iterate.bounds.clip(iterate.controls + NLP.perturbation * waves),
        unknowns=scaling.unknown_bounds.clip(unknowns),
        converged=False,
    )
    # The states must follow. Otherwise the shortest way back to the dynamics is to undo the move.
    with suppress(SimulationError):
        run = simulate(scaling.model, moved.policy, accuracy=1e-7)
        times, states = run.times.ravel(), run.states[..., scaling.bolza.live].reshape(run.times.size, -1)
        at_nodes = [
            np.interp(iterate.times, times, course) for course in scaling.coordinates(times, states).T
        ]
        if at_nodes and iterate.amplification.max() < NLP.unstable:
            return replace(moved, states=np.stack(at_nodes, axis=-1))
    return moved


def with_lower_hamiltonian(iterate: Iterate, tolerance: float) -> Iterator[Iterate]:
    """For each control that is caught on the wrong side of a hump in H, a start with it on the right side."""
    if iterate.mesh.hold or iterate.mesh.euler:
        return
    for control in np.flatnonzero(~iterate.kernels.linear_controls).tolist():
        gains, values = better_values(iterate, control, np.array([0.5]))
        if iterate.steps @ gains[:, 0] > NLP.clear_gain * tolerance:
            controls = iterate.controls.copy()
            controls[..., control] = np.where(gains > 0, values, controls[..., control])
            yield replace(iterate, controls=controls, converged=False)


def _first_mesh(run: Run, times: Array, states: Array, intervals: int) -> Mesh:
    """A third of the intervals even, a third growing from the start, a third where the states bend; and
    as many more as the pulses and cycles of the equations need."""
    model, end, steps = run.model, float(times[-1]), np.diff(times)
    pace = float(np.clip(model.time_scale, NLP.shortest_pace * end, end))
    slopes = np.diff(states.clip(NLP.negligible_logarithm, None), axis=0) / steps[:, None]
    bends = np.abs(np.diff(slopes, axis=0, append=slopes[-1:])).max(axis=1, initial=0) / steps
    shares = [times, np.log1p(times / pace), np.r_[0, np.cumsum(steps * (bends**0.25 + 1e-30))]]
    density = sum(share / share[-1] for share in shares)
    edges = np.interp(np.linspace(0, len(shares), intervals + 1), density, times)
    edges[-1] = end
    forced = model.resolution(end, run.chosen)
    if len(forced) > 2:
        edges = np.union1d(forced, edges[distances(edges, forced) > NLP.edge_clearance * np.gradient(edges)])
    return Mesh.plain(edges, model.free_end)
