"""An exact Newton step by a Riccati sweep (Rao, Wright and Rawlings 1998). Its cost is linear in the number
of intervals, and cubic in the size of a part."""

from typing import NamedTuple

import numpy as np

from ocp.model.symbolic.functions import Array
from ocp.runtime.clock import Clock
from ocp.runtime.endings import Ending, SolverError
from ocp.solvers.collocation.adjoint.condensing import Batch, Elimination, condensed
from ocp.solvers.collocation.adjoint.stages import Stages
from ocp.solvers.collocation.adjoint.system import KktSystem, negative_eigenvalues


def riccati_memory(stages: Stages) -> float:
    """In bytes."""
    inputs = stages.size + stages.shared.shape[1]
    return 8.0 * stages.count * stages.parts * stages.size * (6 * inputs + 5 * stages.size)


class _Law(NamedTuple):
    """With w what an interval was handed and g the slope in its new decisions, these are
    -root' (signs * (root g + coupling w))."""

    root: Array
    signs: Array
    coupling: Array
    lift: Array  # the slope in the interval's inputs that its own defects cause


class Riccati:
    """An interval's inputs are [its first states, the globals, its first controls, its last controls]. It
    hands on [its last states, the globals, its last controls], and the cost to go is a quadratic in these.

    The path constraints are eliminated into the Hessian. The spanning rows get a step each, and their
    multipliers are then found from a small system of their own.
    """

    def __init__(self, stages: Stages, batches: list[Batch], system: KktSystem, clock: Clock) -> None:
        self._stages, self._system, self._clock = stages, system, clock
        self._states, size = stages.parts * stages.size, stages.size
        self._known, shared = self._states + len(stages.globals), stages.shared.shape[1]
        self._handed = np.r_[
            self._states : self._known, self._states + shared + np.arange(-stages.controls, 0)
        ]
        self._spanning = system.limits[stages.spanning].toarray()
        curvatures, defects = np.r_[system.hessian.data, system.curvature], np.r_[system.defects, 0]
        self._batches: list[tuple[slice, Elimination]] = []
        self._hessians: list[tuple[Array, Array]] = []
        for batch in batches:
            clock.check()
            try:
                elimination = batch.eliminated(system)
            except np.linalg.LinAlgError:
                raise SolverError(Ending.NOT_CONVERGED) from None
            elimination.cancel(defects)
            self._batches.append((batch.span, elimination))
            self._hessians += zip(*condensed(batch, elimination, system, curvatures), strict=True)
        endings = [ending for _, batch in self._batches for ending in batch.ending]
        self._transitions = [ending[..., :size] for ending in endings]
        self._inflows = [ending[..., size:-1].reshape(self._states, shared) for ending in endings]
        self._drifts = [ending[..., -1].ravel() for ending in endings]
        # The first states are a function of the globals.
        first_rows = system.dynamics[: np.count_nonzero(stages.initial < len(system.defects))]
        slopes = np.vstack([first_rows[:, stages.globals].toarray(), np.zeros(len(stages.globals))])
        self._opening = np.vstack(
            [slopes[stages.initial.clip(None, len(slopes) - 1)], np.eye(len(stages.globals))]
        )
        self._first_drift = defects[stages.initial]

    def _pulled_back(self, interval: int, slopes: Array) -> Array:
        """Slopes in what the interval hands on, as slopes in its inputs. Each column is one set of them."""
        stages, count = self._stages, self._states
        found = np.empty((count + stages.shared.shape[1], slopes.shape[1]))
        shape = stages.parts, stages.size, slopes.shape[1]
        np.matmul(
            self._transitions[interval].mT, slopes[:count].reshape(shape), out=found[:count].reshape(shape)
        )
        np.matmul(self._inflows[interval].T, slopes[:count], out=found[count:])
        found[self._handed] += slopes[count:]
        return found

    def factorise(self, added: float) -> bool:
        try:
            negative = self._sweep(added)
        except np.linalg.LinAlgError:
            return False
        self._responses = self._solved(self._spanning.T, drifts=False)
        self._schur = (
            np.diag(1 / self._system.stiffness[self._stages.spanning]) - self._spanning @ self._responses
        )
        # Each direction of negative curvature must be one that the spanning rows rule out.
        return bool(np.isfinite(self._schur).all()) and negative == negative_eigenvalues(self._schur)

    def _sweep(self, added: float) -> int:
        """Find each interval's law, going back. Returns the number of directions of negative curvature."""
        stages, count, known, size = self._stages, self._states, self._known, self._stages.size
        handed, parts = known + stages.controls, np.arange(stages.parts)
        to_go, negative, self._laws = np.zeros((handed, handed)), 0, []
        for interval in reversed(range(stages.count)):
            self._clock.check()
            own, shared = self._hessians[interval]
            half = self._pulled_back(interval, to_go)
            lift = half[:, :count] @ self._drifts[interval] + np.r_[own[..., -1].ravel(), shared[:, -1]]
            total = self._pulled_back(interval, half.T)
            total[:count, :count].reshape(stages.parts, size, stages.parts, size)[parts, :, parts] += own[
                ..., :size
            ]
            total[:count, count:] += own[..., size:-1].reshape(count, -1)
            total[count:, count:] += shared[:, :-1]
            total[count:, :count] = total[:count, count:].T
            given = known if stages.fresh[interval] else handed
            root, signs = _root(total[given:, given:], added)
            coupling = root @ total[given:, :given]
            to_go = total[:given, :given]
            to_go -= np.dot(coupling.T * signs, coupling)  # `@` is slow for one control
            if given < handed:
                to_go = np.pad(to_go, (0, handed - given))
            if interval % 8 == 0:  # rounding would otherwise grow in the part that is not symmetric
                to_go = (to_go + to_go.T) / 2
            self._laws.append(_Law(root, signs[:, None], coupling, lift))
            negative += int((signs < 0).sum())
            if negative > len(stages.spanning):
                raise np.linalg.LinAlgError
        self._laws.reverse()
        root, signs = _root(self._opening.T @ to_go[:known, :known] @ self._opening, added)
        lift = to_go[:known, :count] @ self._first_drift
        self._first_law = _Law(root, signs[:, None], root @ self._opening.T, lift)
        return negative + int((signs < 0).sum())

    def solve(self, gradient: Array, gaps: Array) -> tuple[Array, Array]:
        stages, system = self._stages, self._system
        pulls = system.stiffness * gaps
        pulls[stages.spanning] = 0
        change = self._solved((gradient + pulls @ system.limits)[:, None], drifts=True)[:, 0]
        spanning = np.linalg.solve(self._schur, gaps[stages.spanning] + self._spanning @ change)
        change += self._responses @ spanning
        multipliers = system.stiffness * (system.limits @ change + gaps)
        multipliers[stages.spanning] = spanning
        return change, multipliers

    def _condensed(self, slopes: Array) -> Array:
        """[interval, input, column] from [variable, column]."""
        stages, size, columns = self._stages, self._stages.size, slopes.shape[1]
        spread = np.vstack([slopes, np.zeros(columns)])[stages.variables] * stages.owned[..., None]
        of_states = spread[:, : stages.states[0].size].reshape(stages.count, stages.parts, -1, columns)
        both = np.concatenate(
            [batch.inner[..., :-1].mT @ of_states[span, :, size:] for span, batch in self._batches]
        )
        own = (both[:, :, :size] + of_states[:, :, :size]).reshape(stages.count, -1, columns)
        return np.hstack([own, both[:, :, size:].sum(axis=1) + spread[:, stages.states[0].size :]])

    def _solved(self, gradients: Array, drifts: bool) -> Array:
        """The step [variable, column] for each gradient, without the spanning rows. Only if it `drifts` does
        it also cancel the defects."""
        stages, count, known, columns = self._stages, self._states, self._known, gradients.shape[1]
        if not columns:
            return gradients
        self._clock.check()
        slopes, handed = self._condensed(gradients), known + stages.controls
        if drifts:
            slopes += np.array([law.lift for law in self._laws])[..., None]
        to_go, inputs = np.zeros((handed, columns)), np.empty_like(slopes)
        for interval in reversed(range(stages.count)):
            law, total = self._laws[interval], slopes[interval] + self._pulled_back(interval, to_go)
            given = law.coupling.shape[1]
            inputs[interval, given:] = pull = law.root @ total[given:]
            to_go[:given], to_go[given:] = total[:given] - law.coupling.T @ (law.signs * pull), 0

        values = np.zeros((handed, columns))
        _, signs, coupling, lift = self._first_law
        slope = to_go[:known] + lift[:, None] if drifts else to_go[:known]
        values[:known] = -coupling.T @ (signs * (coupling @ slope))
        if drifts:
            values[:count] += self._first_drift[:, None]
        shape = stages.parts, stages.size, columns
        for interval, (law, here) in enumerate(zip(self._laws, inputs, strict=True)):
            given = law.coupling.shape[1]
            here[:given] = values[:given]
            here[given:] = -law.root.T @ (law.signs * (here[given:] + law.coupling @ values[:given]))
            values[:count] = (self._transitions[interval] @ here[:count].reshape(shape)).reshape(count, -1)
            values[:count] += self._inflows[interval] @ here[count:]
            values[count:] = here[self._handed]
            if drifts:
                values[:count, 0] += self._drifts[interval]
        return self._expanded(inputs, drifts)

    def _expanded(self, inputs: Array, drifts: bool) -> Array:
        stages, count, columns = self._stages, self._states, inputs.shape[2]
        first = inputs[:, :count].reshape(stages.count, stages.parts, stages.size, columns)
        shared = np.hstack([inputs[:, count:], np.full((stages.count, 1, columns), float(drifts))])
        by_part = np.concatenate([first, np.repeat(shared[:, None], stages.parts, axis=1)], axis=2)
        changes = np.empty((stages.width + 1, columns))
        inner = np.concatenate([batch.inner @ by_part[span] for span, batch in self._batches])
        changes[stages.states[:, :, 1:].reshape(inner.shape[:3])] = inner
        changes[stages.states[0, :, 0]], changes[stages.shared] = first[0], inputs[:, count:]
        return changes[:-1]

    def costates(self, slopes: Array) -> Array:
        stages, count = self._stages, self._states
        carried = self._condensed(slopes[:, None])[:, :count].reshape(stages.count, stages.parts, -1, 1)
        for interval in reversed(range(stages.count - 1)):
            carried[interval] += self._transitions[interval].mT @ carried[interval + 1]
        sides = np.r_[slopes, 0][stages.states[:, :, 1:]].transpose(2, 0, 1, 3)[..., None]
        sides[-1, :-1] += carried[1:]
        found = np.empty(len(self._system.defects) + 1)
        for span, batch in self._batches:
            solved = batch.factors.solve(sides[:, span], transposed=True)
            found[stages.defects[span]] = -np.stack(solved, axis=2)[..., 0]
        found[stages.initial] = carried[0].ravel()
        return found[:-1]


def _root(curvature: Array, added: float) -> tuple[Array, Array]:
    """R and signs s such that R' diag(s) R inverts the matrix, with so much added to its diagonal. Products
    with R keep the digits that a stiff limit would take from those with the inverse."""
    curvature = (curvature + curvature.T) / 2 + added * np.eye(len(curvature))
    try:
        return np.linalg.inv(np.linalg.cholesky(curvature)), np.ones(len(curvature))
    except np.linalg.LinAlgError:
        units = np.abs(np.diag(curvature)).clip(1e-30) ** -0.5
        values, vectors = np.linalg.eigh(curvature * np.outer(units, units))
        return vectors.T * units / np.sqrt(np.abs(values))[:, None], np.sign(values)
