"""The equations of multiple shooting on one set of segments."""

from dataclasses import replace

import casadi as ca
import numpy as np

from ocp.model.clock import Clock, SolverError
from ocp.model.functions import Array, call, evaluate
from ocp.solvers.nlp.ipopt import Ipopt, Limits, Point
from ocp.solvers.nlp.iterate import INSIDE, Iterate
from ocp.solvers.nlp.kernels import kernels_of
from ocp.solvers.nlp.mesh import Mesh
from ocp.solvers.pontryagin.canonical import STEPS, canonical_of

_FRACTIONS = np.linspace(0, 1, STEPS + 1)
_SIMPSON = np.array([1, 4, 1]) / 6
_END_REACH = 1.2  # the factor by which a free end time may change in one solve
_GROWTH = 4.0  # an error may grow by at most about exp(_GROWTH) along a segment


class BoundaryProblem:
    """Unknowns: the extended state at every edge, z, the rows' prices, the switching times and a free end."""

    def __init__(self, start: Iterate, mesh: Mesh, stiffness: float, margins: Array) -> None:
        self.frame = frame = start.frame
        self.kernels = kernels_of(frame)
        self.canonical = canonical_of(self.kernels, _open_sides(start))
        bounds = frame.control_bounds
        self._constants = np.r_[
            bounds.lower.clip(-1e20), bounds.upper.clip(None, 1e20), stiffness, margins, frame.vector
        ]
        shared = np.r_[start.unknowns, start.prices, self._constants]

        times, extended = self._sample(start, mesh)
        jacobians = evaluate(
            self.canonical.jacobian, extended, times, shared, self._reference[:, None], self._estimates
        )[0]
        pace = np.abs(np.linalg.eigvals(np.nan_to_num(jacobians).reshape(*extended.shape, -1))).max(
            axis=(1, 2)
        )
        pieces = np.ceil(pace * np.diff(mesh.edges) / frame.time_unit / _GROWTH).clip(1, 200).astype(int)
        self.mesh = mesh = mesh.split(pieces)

        times, extended = self._sample(start, mesh)
        rates = evaluate(
            self.canonical.point, extended, times, shared, self._reference[:, None], self._estimates
        )[0]
        edges = np.vstack([extended[:, 0], extended[-1, -1]])
        integrals = slice(2 * self.kernels.counts[0], None)
        edges[1:, integrals] = np.cumsum(np.trapezoid(rates, times, axis=1), axis=0)[:, integrals]
        self._values = np.r_[
            edges.ravel(), start.unknowns, start.prices[1:], mesh.edges[mesh.moving] / frame.time_unit
        ]
        self._solver: Ipopt | None = None

    def _sample(self, start: Iterate, mesh: Mesh) -> tuple[Array, Array]:
        """Times and extended states at every step; also takes the controls and loads to work from."""
        times = _times(mesh)
        states, controls, costates, loads = start.at(times)
        bounds, middle = self.frame.control_bounds, controls[:, STEPS // 2]
        nearer = np.where(middle - bounds.lower < bounds.upper - middle, bounds.lower, bounds.upper)
        self._reference, self._estimates = np.where(self.kernels.linear_controls, nearer, middle), loads
        integrals = np.zeros((*times.shape, len(start.prices) + len(start.unknowns)))
        return times[..., None] / self.frame.time_unit, np.concatenate([states, costates, integrals], axis=2)

    def solve(self, clock: Clock) -> tuple[Iterate, Array]:
        """The extremal, and its path constraints. The next call starts from it, and from its loads."""
        frame, mesh = self.frame, self.mesh
        window = np.array([1 / _END_REACH, _END_REACH]) * mesh.end
        window = window.clip(frame.model.earliest_end, frame.model.latest_end)
        if self._solver is None and mesh.moving[-1]:
            # The cost may be so flat in the end time that only a close extremal shows which way it falls.
            held, failure = self._newton(np.full(2, mesh.end), clock)
            self._values = self._values if failure else held
        values, failure = self._newton(window, clock)
        states = self.kernels.counts[0]
        edges, z, prices, knots = np.split(values, np.cumsum(self._sizes)[:-1])
        anchors = mesh.edges.copy()
        anchors[mesh.moving] = knots * frame.time_unit
        if failure or (np.diff(anchors[mesh.anchors]) <= 0).any():
            advice = "Use the method 'collocation', or start from its solution."
            raise SolverError("Newton's method did not converge on Pontryagin's equations", advice)
        anchors[-1] = np.clip(anchors[-1], frame.model.earliest_end, frame.model.latest_end)
        self._values, self.mesh = values, mesh.moved(anchors[mesh.anchors])

        edges, prices = edges.reshape(len(mesh.edges), -1), np.r_[1, prices]
        shared, scaled = np.r_[z, prices, self._constants], self.mesh.edges[:, None] / frame.time_unit
        estimates = self._estimates.reshape(len(edges) - 1, -1)
        steps = evaluate(
            self.canonical.segment,
            edges[:-1],
            scaled[:-1],
            np.diff(scaled, axis=0),
            shared,
            self._reference,
            estimates,
        )[1]
        steps, times = (
            steps.reshape(len(edges) - 1, STEPS + 1, -1),
            _times(self.mesh)[..., None] / frame.time_unit,
        )
        _, controls, loads, path, _ = evaluate(
            self.canonical.point, steps, times, shared, self._reference[:, None], self._estimates
        )
        self._reference, self._estimates = controls[:, STEPS // 2], loads
        terminal = call(self.kernels.ends.value, np.r_[edges[-1, :states], z, scaled[-1]], frame.vector)[0][
            states
        ]

        halves = self.mesh.split(STEPS // 2)
        steps, controls, loads, path = map(_in_threes, (steps, controls, loads, path))
        objective = float((terminal + edges[-1, 2 * states]) * frame.row_sizes[0])
        y, costates = steps[..., :states], steps[..., states : 2 * states]
        iterate = Iterate(
            frame,
            halves.edges,
            np.array([0, 0.5, 1]),
            _SIMPSON,
            y,
            controls,
            z,
            costates,
            loads,
            prices,
            objective,
        )
        return replace(iterate, controls=_straightened(iterate, halves)), path

    def _newton(self, window: Array, clock: Clock) -> tuple[Array, str | None]:
        self._solver = self._solver or Ipopt(self._equations(), "cold", 1e-9, max_iter=25)
        zeros, free = np.zeros(len(self._values)), np.full(len(self._values), np.inf)
        data = np.r_[self._reference.ravel(), self._estimates.ravel(), window / self.frame.time_unit]
        point, _, failure = self._solver.solve(
            Point(self._values, zeros, zeros), Limits(-free, free, zeros, zeros), data, clock
        )
        return point.variables, failure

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
        kernels, frame, mesh, count = self.kernels, self.frame, self.mesh, len(self.mesh.edges) - 1
        states, controls, unknowns, rows, paths = kernels.counts
        values, data = (
            ca.MX.sym("x", sum(self._sizes)),
            ca.MX.sym("p", self._reference.size + self._estimates.size + 2),
        )
        edges, z, prices, knots = ca.vertsplit(values, [0, *np.cumsum(self._sizes).tolist()])
        reference, estimates, window = ca.vertsplit(
            data, [0, self._reference.size, data.numel() - 2, data.numel()]
        )
        edges, reference = ca.reshape(edges, -1, count + 1), ca.reshape(reference, controls, count)
        estimates, all_prices = ca.reshape(estimates, paths * (STEPS + 1), count), ca.vertcat(1, prices)
        shared = ca.vertcat(z, all_prices, self._constants)

        moving = mesh.moving[mesh.anchors]
        fixed = mesh.moved(np.where(moving, 0, mesh.edges[mesh.anchors] / frame.time_unit)).edges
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
            time = times[edge] + lengths[segment] * (-INSIDE if before else INSIDE)
            loads = estimates[:, segment][paths * STEPS * before :, 0][:paths, 0]
            return self.canonical.point(edges[:, edge], time, shared, reference[:, segment], loads)[4]

        parts = np.cumsum([0, states, states, rows, unknowns]).tolist()
        first, last = ca.vertsplit(edges[:, 0], parts), ca.vertsplit(edges[:, -1], parts)
        start, terminal = ca.vertsplit(
            kernels.ends.value(ca.vertcat(last[0], z, times[-1]), frame.vector), [0, states, states + rows]
        )
        by_states, by_end, by_unknowns, *_ = kernels.closing(
            times[-1], last[0], z, first[1], all_prices, frame.vector
        )
        totals, box = ca.vertsplit(terminal + last[2]), frame.unknown_bounds
        equations = [first[0] - start, *first[2:], ca.vec(edges[:, 1:] - reached), last[1] - by_states]
        equations += [
            totals[row] if frame.bolza.equal_rows[row] else ca.fmin(all_prices[row], -totals[row])
            for row in range(1, rows)
        ]
        equations.append(
            _stationary(z, by_unknowns + last[3], box.lower.clip(-1e20), box.upper.clip(None, 1e20))
        )
        equations += [
            hamiltonian(edge, True) - hamiltonian(edge, False)
            for edge in np.flatnonzero(mesh.moving[:-1]).tolist()
        ]
        if mesh.moving[-1]:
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


def _times(mesh: Mesh) -> Array:
    return mesh.edges[:-1, None] + np.diff(mesh.edges)[:, None] * _FRACTIONS.clip(INSIDE, 1 - INSIDE)


def _in_threes(values: Array) -> Array:
    """[segment, step, entry] as intervals of two steps."""
    threes = values[:, np.arange(0, STEPS, 2)[:, None] + np.arange(3)]
    return threes.reshape(len(values) * (STEPS // 2), 3, values.shape[2])


def _open_sides(start: Iterate) -> tuple[tuple[bool, bool], ...]:
    """For each control, whether the Hamiltonian's slope is infinite on its lower and on its upper bound."""
    bounds, sides = start.frame.control_bounds, []
    for bound in (bounds.lower, bounds.upper):
        arguments = start.arguments()
        arguments[2] = np.where(np.isfinite(bound), bound, arguments[2])
        slopes = evaluate(kernels_of(start.frame).conditions, *arguments)[4]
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
    bounds = iterate.frame.control_bounds
    values = (sums / lengths).clip(bounds.lower, bounds.upper)
    return np.stack([values[first], (values[first] + values[last]) / 2, values[last]], axis=1)
