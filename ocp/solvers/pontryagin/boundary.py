"""The equations of multiple shooting on one set of segments."""

from contextlib import suppress
from dataclasses import replace

import casadi as ca
import numpy as np

from ocp.model.clock import Clock
from ocp.model.endings import Ending, SolverError
from ocp.model.functions import Array, call, evaluate
from ocp.solvers.nlp.ipopt import Ipopt, Limits, Point, Preset
from ocp.solvers.nlp.iterate import Iterate, times_inside
from ocp.solvers.nlp.kernels import kernels_of
from ocp.solvers.nlp.mesh import Mesh
from ocp.solvers.nlp.tuning import NLP
from ocp.solvers.pontryagin.canonical import canonical_of
from ocp.solvers.pontryagin.tuning import SHOOTING

STEPS = SHOOTING.steps
_FRACTIONS = np.linspace(0, 1, STEPS + 1)
_SIMPSON = np.array([1, 4, 1]) / 6


class BoundaryProblem:
    """Unknowns: the extended state at every edge, z, the rows' multipliers, the switching times and a free
    end."""

    def __init__(self, start: Iterate, mesh: Mesh, penalty: float, margins: Array) -> None:
        self.scaling = scaling = start.scaling
        self.kernels = kernels_of(scaling)
        self.canonical = canonical_of(self.kernels, _open_sides(start))
        bounds = scaling.control_bounds
        self._constants = np.r_[
            bounds.lower.clip(-1e20), bounds.upper.clip(None, 1e20), penalty, margins, scaling.vector
        ]
        shared = np.r_[start.unknowns, start.row_multipliers, self._constants]

        times, extended = self._sample(start, mesh)
        jacobians = evaluate(
            self.canonical.jacobian, extended, times, shared, self._reference[:, None], self._estimates
        )[0]
        pace = np.abs(np.linalg.eigvals(np.nan_to_num(jacobians).reshape(*extended.shape, -1))).max(
            axis=(1, 2)
        )
        pieces = (
            np.ceil(pace * np.diff(mesh.edges) / scaling.time_unit / SHOOTING.growth)
            .clip(1, SHOOTING.most_pieces)
            .astype(int)
        )
        self.mesh = mesh = mesh.split(pieces)

        times, extended = self._sample(start, mesh)
        rates = evaluate(
            self.canonical.point, extended, times, shared, self._reference[:, None], self._estimates
        )[0]
        edges = np.vstack([extended[:, 0], extended[-1, -1]])
        integrals = slice(2 * self.kernels.counts.states, None)
        edges[1:, integrals] = np.cumsum(np.trapezoid(rates, times, axis=1), axis=0)[:, integrals]
        self._values = np.r_[
            edges.ravel(),
            start.unknowns,
            start.row_multipliers[1:],
            mesh.edges[mesh.moving] / scaling.time_unit,
        ]
        self._solver: Ipopt | None = None

    def _sample(self, start: Iterate, mesh: Mesh) -> tuple[Array, Array]:
        """Times and extended states at every step; also takes the controls and multipliers to work from."""
        times = times_inside(mesh.edges, _FRACTIONS)
        _, states, controls, _, costates, _, path_multipliers, _ = start.at(times)
        bounds, middle = self.scaling.control_bounds, controls[:, STEPS // 2]
        nearer = np.where(middle - bounds.lower < bounds.upper - middle, bounds.lower, bounds.upper)
        self._reference, self._estimates = (
            np.where(self.kernels.linear_controls, nearer, middle),
            path_multipliers,
        )
        integrals = np.zeros((*times.shape, len(start.row_multipliers) + len(start.unknowns)))
        return times[..., None] / self.scaling.time_unit, np.concatenate(
            [states, costates, integrals], axis=2
        )

    def solve(self, clock: Clock) -> tuple[Iterate, Array]:
        """The extremal, and its path constraints. The next call starts from it, and from its multipliers."""
        scaling, mesh = self.scaling, self.mesh
        window = np.array([1 / SHOOTING.end_reach, SHOOTING.end_reach]) * mesh.end
        window = window.clip(scaling.model.earliest_end, scaling.model.latest_end)
        if self._solver is None and mesh.free_end:
            # The cost may be so flat in the end time that only a close extremal shows which way it falls.
            with suppress(SolverError):
                self._values = self._newton(np.full(2, mesh.end), clock)
        values = self._newton(window, clock)
        states = self.kernels.counts.states
        edges, z, row_multipliers, knots = np.split(values, np.cumsum(self._sizes)[:-1])
        anchors = mesh.edges.copy()
        anchors[mesh.moving] = knots * scaling.time_unit
        if (np.diff(anchors[mesh.anchors]) <= 0).any():
            raise SolverError(Ending.NEWTON_FAILED)
        anchors[-1] = np.clip(anchors[-1], scaling.model.earliest_end, scaling.model.latest_end)
        self._values, self.mesh = values, mesh.moved(anchors[mesh.anchors])

        edges, row_multipliers = edges.reshape(len(mesh.edges), -1), np.r_[1, row_multipliers]
        shared, scaled = (
            np.r_[z, row_multipliers, self._constants],
            self.mesh.edges[:, None] / scaling.time_unit,
        )
        estimates = self._estimates.reshape(len(edges) - 1, -1)
        steps = evaluate(
            self.canonical.segment,
            edges[:-1],
            scaled[:-1],
            np.diff(scaled, axis=0),
            shared,
            self._reference,
            estimates,
        ).steps
        steps, times = (
            steps.reshape(len(edges) - 1, STEPS + 1, -1),
            times_inside(self.mesh.edges, _FRACTIONS)[..., None] / scaling.time_unit,
        )
        _, controls, path_multipliers, path, _ = evaluate(
            self.canonical.point, steps, times, shared, self._reference[:, None], self._estimates
        )
        self._reference, self._estimates = controls[:, STEPS // 2], path_multipliers
        terminal = call(self.kernels.ends.value, np.r_[edges[-1, :states], z, scaled[-1]], scaling.vector)[0][
            states
        ]

        halves = self.mesh.split(STEPS // 2)
        steps, controls, path_multipliers, path = map(_in_threes, (steps, controls, path_multipliers, path))
        objective = float((terminal + edges[-1, 2 * states]) * scaling.objective_size)
        y, costates = steps[..., :states], steps[..., states : 2 * states]
        iterate = Iterate(
            scaling,
            self.mesh,
            halves.edges,
            np.array([0, 0.5, 1]),
            _SIMPSON,
            y,
            controls,
            z,
            costates,
            path_multipliers,
            row_multipliers,
            objective,
        )
        return replace(iterate, controls=_straightened(iterate, halves)), path

    def _newton(self, window: Array, clock: Clock) -> Array:
        self._solver = self._solver or Ipopt(
            self._equations(), Preset.COLD, SHOOTING.newton_precision, max_iter=SHOOTING.newton_iterations
        )
        zeros, free = np.zeros(len(self._values)), np.full(len(self._values), np.inf)
        data = np.r_[self._reference.ravel(), self._estimates.ravel(), window / self.scaling.time_unit]
        start, limits = Point(self._values, zeros, zeros), Limits(-free, free, zeros, zeros)
        try:
            return self._solver.solve(start, limits, data, clock).variables
        except SolverError:
            clock.check()
            raise SolverError(Ending.NEWTON_FAILED) from None

    @property
    def _sizes(self) -> list[int]:
        _, _, unknowns, rows, _ = self.kernels.counts
        return [
            self.canonical.point.numel_in(0) * len(self.mesh.edges),
            unknowns,
            rows - 1,
            int(self.mesh.moving.sum()),
        ]

    def _equations(self) -> dict[str, ca.Function]:
        kernels, scaling, mesh, count = self.kernels, self.scaling, self.mesh, len(self.mesh.edges) - 1
        states, controls, unknowns, rows, paths = kernels.counts
        values, data = (
            ca.MX.sym("x", sum(self._sizes)),
            ca.MX.sym("p", self._reference.size + self._estimates.size + 2),
        )
        edges, z, row_multipliers, knots = ca.vertsplit(values, [0, *np.cumsum(self._sizes).tolist()])
        reference, estimates, window = ca.vertsplit(
            data, [0, self._reference.size, data.numel() - 2, data.numel()]
        )
        edges, reference = ca.reshape(edges, -1, count + 1), ca.reshape(reference, controls, count)
        estimates, all_multipliers = (
            ca.reshape(estimates, paths * (STEPS + 1), count),
            ca.vertcat(1, row_multipliers),
        )
        shared = ca.vertcat(z, all_multipliers, self._constants)

        moving = mesh.moving[mesh.anchors]
        fixed = mesh.moved(np.where(moving, 0, mesh.edges[mesh.anchors] / scaling.time_unit)).edges
        spread = np.array(
            [mesh.moved(1.0 * (np.arange(len(moving)) == index)).edges for index in np.flatnonzero(moving)]
        )
        times = (fixed + ca.mtimes(ca.sparsify(ca.DM(spread.reshape(-1, count + 1).T)), knots)).T
        lengths = times[1:] - times[:-1]
        reached = self.canonical.segment.map(count)(
            edges[:, :-1], times[:-1], lengths, shared, reference, estimates
        )[0]

        def hamiltonian(edge: int, before: bool) -> ca.MX:
            segment = edge - before
            time = times[edge] + lengths[segment] * (-NLP.inside if before else NLP.inside)
            path_multipliers = estimates[:, segment][paths * STEPS * before :, 0][:paths, 0]
            *_, value = self.canonical.point(
                edges[:, edge], time, shared, reference[:, segment], path_multipliers
            )
            return value

        parts = np.cumsum([0, states, states, rows, unknowns]).tolist()
        first, last = ca.vertsplit(edges[:, 0], parts), ca.vertsplit(edges[:, -1], parts)
        start, terminal = ca.vertsplit(
            kernels.ends.value(ca.vertcat(last[0], z, times[-1]), scaling.vector), [0, states, states + rows]
        )
        by_states, by_end, by_unknowns, *_ = kernels.transversality(
            times[-1], last[0], z, first[1], all_multipliers, scaling.vector
        )
        totals, box = ca.vertsplit(terminal + last[2]), scaling.unknown_bounds
        equations = [first[0] - start, *first[2:], ca.vec(edges[:, 1:] - reached), last[1] - by_states]
        equations += [
            totals[row] if scaling.bolza.equal_rows[row] else ca.fmin(all_multipliers[row], -totals[row])
            for row in range(1, rows)
        ]
        equations.append(
            _stationary(z, by_unknowns + last[3], box.lower.clip(-1e20), box.upper.clip(None, 1e20))
        )
        equations += [
            hamiltonian(edge, True) - hamiltonian(edge, False)
            for edge in np.flatnonzero(mesh.moving[:-1]).tolist()
        ]
        if mesh.free_end:
            equations.append(_stationary(times[-1], hamiltonian(count, True) + by_end, window[0], window[1]))
        inputs = [values, data, ca.MX.sym("lam_f"), ca.MX.sym("lam_g", values.numel())]
        return {
            "nlp": ca.Function("nlp", inputs[:2], [ca.MX(0), ca.vertcat(*equations)], ["x", "p"], ["f", "g"]),
            # As many equations as unknowns: IPOPT is then Newton's method with a line search.
            "hess_lag": ca.Function("hess_lag", inputs, [ca.MX(values.numel(), values.numel())]),
        }


def _stationary(value: ca.MX, slope: ca.MX, lower: ca.MX, upper: ca.MX) -> ca.MX:
    """Zero if the slope is, or if it presses the value against a bound."""
    return ca.fmin(ca.fmax(slope, value - upper), value - lower)


def _in_threes(values: Array) -> Array:
    """[segment, step, entry] as intervals of two steps."""
    threes = values[:, np.arange(0, STEPS, 2)[:, None] + np.arange(3)]
    return threes.reshape(len(values) * (STEPS // 2), 3, values.shape[2])


def _open_sides(start: Iterate) -> tuple[tuple[bool, bool], ...]:
    """For each control, whether the Hamiltonian's slope is infinite on its lower and on its upper bound."""
    bounds, sides = start.scaling.control_bounds, []
    for bound in (bounds.lower, bounds.upper):
        arguments = start.arguments()
        on_bound = arguments._replace(controls=np.where(np.isfinite(bound), bound, arguments.controls))
        slopes = evaluate(start.kernels.conditions, *on_bound).slopes
        sides.append((~np.isfinite(slopes).all(axis=(0, 1))).tolist())
    return tuple(zip(*sides, strict=True))


def _straightened(iterate: Iterate, mesh: Mesh) -> Array:
    """Curved controls as straight lines with the same area: plain chords would bias the epidemic's course."""
    curved, (first, last) = iterate.controls, mesh.control_columns
    bulge = 2 / 3 * (curved[:, 1] - (curved[:, 0] + curved[:, 2]) / 2)
    sums, lengths = np.zeros((last[-1] + 1, curved.shape[2])), np.zeros((last[-1] + 1, 1))
    for columns, node in [(first, 0), (last, 2)]:
        np.add.at(sums, columns, iterate.steps[:, None] * (curved[:, node] + bulge))
        np.add.at(lengths, columns, iterate.steps[:, None])
    bounds = iterate.scaling.control_bounds
    values = (sums / lengths).clip(bounds.lower, bounds.upper)
    return np.stack([values[first], (values[first] + values[last]) / 2, values[last]], axis=1)
