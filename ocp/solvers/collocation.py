"""Solve, estimate the error, refine: the loop of the direct methods."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ocp.model.functions import Array
from ocp.model.model import Model
from ocp.solvers.accuracy import errors_of, pieces_for_each, pieces_for_total
from ocp.solvers.ipopt import Clock, Limits, Point, SolverError
from ocp.solvers.iterate import Iterate
from ocp.solvers.mesh import Mesh
from ocp.solvers.program import EULER, RADAU, WEIGHT, Program, Scheme, program_of
from ocp.solvers.switches import snapped, with_switches

Engine = Callable[[Program, Point, Limits, Array, bool, Clock], tuple[Point, float, str | None]]

_MOST_ROUNDS = 40
_MOST_INTERVALS = 5000
_MOST_SETBACKS = 2
_REACH = 4.0  # the factor by which a free end time may change in one solve


@dataclass(frozen=True)
class Stage:
    """An iterate on its mesh. It is `warm` if it has multipliers, and `settled` if the solver is content."""

    iterate: Iterate
    mesh: Mesh
    warm: bool = False
    settled: bool = False

    def carried_to(self, model: Model) -> "Stage | None":
        """The same stage as a start for other numbers in the same equations, if its frame still suits."""
        end = float(np.clip(self.mesh.end, model.earliest_end, model.latest_end))
        stretch = end / self.mesh.end
        edges = np.r_[self.mesh.edges[:-1] * stretch, end]
        iterate = replace(self.iterate, edges=np.r_[self.iterate.edges[:-1] * stretch, end])
        frame = iterate.frame.carried_to(model)
        if frame is None:
            return None
        return Stage(iterate.reframed(frame), replace(self.mesh, edges=edges, hold=None), warm=True)


def collocate(
    stage: Stage, tolerance: float, clock: Clock, engine: Engine = Program.solve, scheme: Scheme = RADAU
) -> Iterator[Stage]:
    """Yields every solved stage. To ask for more after a settled one is to ask for more accuracy."""
    iterate, mesh, warm = stage.iterate, stage.mesh, stage.warm
    model, bolza = iterate.frame.model, iterate.frame.bolza
    # Beyond a limit that settles a kink the true model differs from the solver's, so stay just short of it.
    margins = bolza.pinning * tolerance / 2 * (scheme is RADAU)
    strictness, setbacks, ends, previous = 1.0, 0, [], np.inf
    for _ in range(_MOST_ROUNDS):
        if warm or mesh.hold or not mesh.moving[-1]:
            mesh = _with_breaks(model, mesh, scheme)
        if len(mesh.edges) > _MOST_INTERVALS and scheme is RADAU:
            raise SolverError(f"{_MOST_INTERVALS} intervals were not enough")
        clock.report(f"solving on {len(mesh.edges) - 1} intervals")
        frame, program = iterate.frame, program_of(iterate.frame, mesh, scheme)
        windows, constants = _windows(model, mesh), program.constants(frame, mesh)
        limits = program.limits(frame, windows, margins)
        start = program.pack(iterate, mesh)
        point, objective, failure = engine(program, start, limits, constants, warm, clock)
        if failure and warm:
            point, objective, failure = engine(program, start, limits, constants, False, clock)
        if failure:
            setbacks += 1
            if setbacks > _MOST_SETBACKS or scheme is EULER or not (warm or setbacks == 1):
                raise SolverError(failure)
            mesh = mesh.split(np.full(len(mesh.edges) - 1, 2))
            continue

        solved, mesh = program.unpack(point, objective, frame, mesh)
        iterate, warm = solved.refitted(), True
        # Errors count against the objective just found, which may be far below the guess's.
        growth = float(frame.row_sizes[0] / iterate.frame.row_sizes[0])
        budget = tolerance * strictness
        pulls = np.abs(point.bound_multipliers[program.knots]) / WEIGHT * np.diff(windows, axis=0)[0] / mesh.end
        end = _next_end(model, mesh, windows, pulls * growth > budget / 10, ends)
        finer, smoothing = mesh, frame.smoothing
        settled = growth < 30 and end is None and _with_breaks(model, mesh, scheme).shape == mesh.shape
        settled &= not (pulls[: len(pulls) - mesh.moving[-1]] * growth > budget / 10).any()
        if bolza.has_kinks:
            halved = program.constants(replace(frame, smoothing=smoothing / 2), mesh)
            blur = 2 * growth * abs(program.lagrangian(point, halved) - program.lagrangian(point, constants))
            if blur > budget / 4:
                settled, smoothing = False, smoothing * float(np.clip(np.sqrt(budget / 8 / blur), 0.15, 0.5))
        if scheme is RADAU:
            errors = errors_of(iterate, margins, bool(mesh.hold))
            moved = abs(iterate.objective - previous) / iterate.frame.row_sizes[0]
            # The estimate of the controls' gain is a cautious one; an objective that stood still overrules it.
            total = errors.dynamics + errors.controls * (moved > budget / 8)
            allowed = np.where(bolza.pinning, tolerance, 5e-5) * strictness
            pieces = np.maximum(
                pieces_for_each((errors.violations / allowed).max(axis=1, initial=0), 3),
                pieces_for_each(errors.states / (1e-2 * strictness**2), 5),
            )
            clock.report(f"   J={iterate.objective:.8g} T={mesh.end:.6g} dyn={errors.dynamics.sum():.1e} ctl={errors.controls.sum():.1e} st={errors.states.max():.1e} viol={errors.violations.max(initial=0):.1e} sm={smoothing:.1e} knots={mesh.edges[mesh.moving]}")
            if total.sum() > budget / 2 or (pieces > 1).any():
                pieces = np.maximum(pieces, pieces_for_total(total, budget / 4))
            switched = with_switches(mesh, iterate)
            fresh = len(switched.anchors) > len(mesh.anchors) and moved > budget / 8
            settled &= not fresh and not (pieces > 1).any()
            previous = iterate.objective if total.sum() > budget / 2 or fresh else np.inf
            finer = _merged(mesh.split(pieces), switched)
        yield Stage(snapped(iterate) if settled else iterate, mesh, True, settled)
        if settled:
            strictness /= 4
        iterate = replace(iterate, frame=replace(iterate.frame, smoothing=smoothing))
        mesh = finer if end is None else finer.until(end)
    raise SolverError(f"the objective still moved after {_MOST_ROUNDS} refinements")


def _merged(finer: Mesh, switched: Mesh) -> Mesh:
    """The finer mesh, with the moving edges of the other."""
    kept = ~finer.moving | np.isin(finer.edges, switched.edges[switched.moving])
    finer = replace(finer, jumps=finer.jumps & kept, moving=finer.moving & kept)
    times = np.setdiff1d(switched.edges[switched.moving], finer.edges[finer.moving])
    return finer.anchored(times, np.ones(len(times), dtype=bool), moving=True)


def _breaks(model: Model, mesh: Mesh, end: float) -> tuple[Array, Array]:
    """Where the equations, or held controls, change abruptly before `end`."""
    times, jumps = model.breaks(end)
    if not mesh.hold:
        return times, jumps
    periods = mesh.hold * np.arange(1, np.ceil(end / mesh.hold * (1 - 1e-9)))
    apart = np.abs(times[:, None] - periods).min(axis=1, initial=np.inf) > 1e-9 * end
    times, jumps = np.r_[times[apart], periods], np.r_[jumps[apart], np.ones(len(periods), dtype=bool)]
    return np.sort(times), jumps[np.argsort(times)]


def _with_breaks(model: Model, mesh: Mesh, scheme: Scheme) -> Mesh:
    """The mesh pinned at exactly the breaks."""
    if scheme is EULER:
        return mesh
    times, jumps = _breaks(model, mesh, mesh.end)
    stale = mesh.pinned & ~np.isin(mesh.edges, np.r_[0, times, mesh.end])
    mesh = replace(mesh, pinned=mesh.pinned & ~stale, jumps=mesh.jumps & ~stale)
    new = ~np.isin(times, mesh.edges[mesh.pinned])
    return mesh.anchored(times[new], jumps[new], moving=False)


def _windows(model: Model, mesh: Mesh) -> Array:
    """[lower or upper, moving anchor]: room to move, in which anchors keep their order."""
    times, moving = mesh.edges[mesh.anchors], mesh.moving[mesh.anchors]
    gaps = np.diff(times)
    share = np.where(moving[1:] & moving[:-1], 0.45, 1 - 1 / _REACH)
    lower, upper = times - np.r_[0, share * gaps], times + np.r_[share * gaps, (_REACH - 1) * gaps[-1]]
    if moving[-1]:
        if mesh.hold or mesh.pinned[1:].any():  # neighbouring stretches of time meet at a break
            ahead = _breaks(model, mesh, upper[-1])[0]
            upper[-1] = np.r_[ahead[ahead > mesh.end * (1 - 1e-9)], upper[-1]][0]
            if not moving[-2] and len(times) > 2:
                lower[-1] = times[-2] + 1e-4 * gaps[-1]
        lower[-1], upper[-1] = max(lower[-1], model.earliest_end), min(upper[-1], model.latest_end)
    return np.array([lower[moving], upper[moving]])


def _next_end(model: Model, mesh: Mesh, windows: Array, pulled: Array, visited: list[float]) -> float | None:
    """An end time beyond the window, if the objective pulls that way and the problem allows it."""
    if not mesh.moving[-1] or not pulled[-1]:
        return None
    lower, upper = windows[:, -1]
    outward = mesh.end > (lower + upper) / 2
    if upper >= model.latest_end if outward else lower <= model.earliest_end:
        return None
    if np.isclose(visited, mesh.end, rtol=1e-4).any():  # pushed from both sides onto a break
        return None
    visited.append(mesh.end)
    step = 0.5 * np.diff(mesh.edges)[-2:].max()
    return float(np.clip(mesh.end + (step if outward else -step), model.earliest_end, model.latest_end))
