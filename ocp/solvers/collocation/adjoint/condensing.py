"""The states inside each interval, eliminated from Newton's equations.

What is left is a quadratic in each interval's inputs: its first states and its shared variables. The parts
are independent, so one array has a column for the j-th state of every part at once.
"""

from typing import Any

import numpy as np

from ocp.model.symbolic.functions import Array
from ocp.solvers.collocation.adjoint.stages import Stages
from ocp.solvers.collocation.adjoint.system import Derivatives, KktSystem, Pattern
from ocp.solvers.collocation.adjoint.tuning import ADJOINT


class Batch:
    """Some consecutive intervals, few enough for the processor's cache, and where their entries come from."""

    def __init__(self, stages: Stages, span: slice, entries: "_Entries") -> None:
        self.stages, self.span, self.count = stages, span, span.stop - span.start
        size = stages.variables.shape[1]

        def within(intervals: Array) -> tuple[slice, Array]:
            part = slice(*np.searchsorted(intervals, [span.start, span.stop]))
            return part, intervals[part] - span.start

        intervals, rows, columns, sources = entries.hessian
        part, own = within(intervals)
        self.hessian = Pattern(
            own * size + rows[part], own * size + columns[part], sources[part], (self.count * size,) * 2
        )
        part, _ = within(stages.path_interval)
        self.rows = stages.paths[part]
        intervals, rows, columns, sources = entries.paths
        chosen, own = within(intervals)
        self.paths = Pattern(
            rows[chosen] - part.start,
            own * size + columns[chosen],
            sources[chosen],
            (len(self.rows), self.count * size),
        )
        intervals, places, sources = entries.dynamics
        part, own = within(intervals)
        self.block_shape = stages.nodes, self.count, stages.parts, stages.size, entries.block_width
        node, place = np.divmod(places[part], stages.parts * stages.size * entries.block_width)
        self.block_places = (node * self.count + own) * np.prod(self.block_shape[2:]) + place
        self._block_sources = sources[part]
        self._last: Elimination | None = None

    def eliminated(self, system: KktSystem) -> "Elimination":
        """This is most of an iteration's work, and the dynamics hardly change in the later ones."""
        entries = system.dynamics.data[self._block_sources]
        if self._last is None or np.abs(entries - self._last.entries).max() > system.stale:
            self._last = None  # so that its memory serves the next
            self._last = Elimination(self, entries)
        return self._last


class _Entries:
    """Of the three matrices: each entry's interval, its place there, and its index in the matrix's data."""

    def __init__(self, stages: Stages, derivatives: Derivatives) -> None:
        # The diagonal once more, for the bounds' curvature.
        diagonal, hessian = np.arange(stages.width), derivatives.hessian
        rows, columns = np.r_[hessian.rows, diagonal], np.r_[hessian.columns, diagonal]
        intervals = np.maximum(stages.owner[rows], stages.owner[columns])
        order = np.argsort(intervals, kind="stable")
        places = (stages.place(intervals[order], each[order]) for each in (rows, columns))
        self.hessian = intervals[order], *places, order

        sources = np.flatnonzero(derivatives.limits.rows < len(stages.paths))
        rows = derivatives.limits.rows[sources]
        intervals = stages.path_interval[rows]
        self.paths = intervals, rows, stages.place(intervals, derivatives.limits.columns[sources]), sources

        # A defect's block has columns for its first states, the shared variables and its own node.
        size, shared, dynamics = stages.size, stages.shared.shape[1], derivatives.dynamics
        self.block_width = 2 * size + shared
        position = np.full(derivatives.count + 1, -1)
        position[stages.defects] = np.arange(stages.defects.size).reshape(stages.defects.shape)
        sources = np.flatnonzero(position[dynamics.rows] >= 0)
        intervals, part, node, state = np.unravel_index(
            position[dynamics.rows[sources]], stages.defects.shape
        )
        place = stages.place(intervals, dynamics.columns[sources])
        beyond = place - stages.states[0].size
        (of_node, of_state) = np.divmod(place % ((stages.nodes + 1) * size), size)
        column = np.where(beyond >= 0, size + beyond, of_state + (of_node > 0) * (size + shared))
        kept = (beyond >= 0) | (of_node == 0) | (of_node == node + 1)
        places = ((node * stages.parts + part) * size + state) * self.block_width + column
        self.dynamics = intervals[kept], places[kept], sources[kept]


def batches_of(stages: Stages, derivatives: Derivatives) -> list[Batch]:
    entries = _Entries(stages, derivatives)
    step = max(ADJOINT.batch_entries // (stages.variables.shape[1] * entries.block_width), 1)
    spans = (slice(first, min(first + step, stages.count)) for first in range(0, stages.count, step))
    return [Batch(stages, span, entries) for span in spans]


class Elimination:
    """How the variables of a batch's intervals respond to their inputs, by the linearised dynamics.

    Arrays are [interval, part, row, column]. The columns are a part's first states, the shared variables and,
    last, the effect of the defects themselves.
    """

    def __init__(self, batch: Batch, entries: Array) -> None:
        stages, self.entries = batch.stages, entries
        size, shared = stages.size, stages.shared.shape[1]
        inputs, self._defects = size + shared, stages.defects[batch.span].transpose(2, 0, 1, 3)
        blocks = np.zeros(batch.block_shape)
        blocks.ravel()[batch.block_places] = entries
        own, is_padding = blocks[..., inputs:], self._defects == stages.dynamics
        np.einsum("...ii->...i", own)[...] -= is_padding * np.diag(stages.differences, 1)[:, None, None, None]
        self.factors = _StageFactors(own, -stages.differences[:, 1:])

        self.whole = np.zeros((batch.count, stages.variables.shape[1], inputs + 1))  # [interval, variable]
        states = stages.states[0].size
        self._by_node = self.whole[:, :states].reshape(batch.count, stages.parts, -1, size, inputs + 1)
        self._by_node[:, :, 0, :, :size], self.whole[:, states:, size:inputs] = np.eye(size), np.eye(shared)
        self._respond(blocks[..., :inputs], np.s_[:inputs])
        self.inner = self._by_node[:, :, 1:].reshape(batch.count, stages.parts, -1, inputs + 1)
        self.ending = self._by_node[:, :, -1]

    def cancel(self, defects: Array) -> None:
        """Set the last column. The defects of the whole program are followed by a zero for the padding."""
        self._respond(defects[self._defects][..., None], np.s_[-1:])

    def _respond(self, forcing: Array, columns: slice) -> None:
        for node, response in enumerate(self.factors.solve(forcing), 1):
            np.negative(response, out=self._by_node[:, :, node, :, columns])


def condensed(
    batch: Batch, elimination: Elimination, system: KktSystem, curvatures: Array
) -> tuple[Array, Array]:
    """The Hessian in the inputs, with the path constraints eliminated into it: its rows for each part's first
    states, and those for the shared variables. `curvatures` has the Hessian's data, then the system's own."""
    size, states, whole = batch.stages.size, batch.stages.states[0].size, elimination.whole
    flat, paths = whole.reshape(-1, whole.shape[-1]), batch.paths.filled(system.limits.data)
    bent = batch.hessian.filled(curvatures) @ flat
    if len(batch.rows):
        bent += paths.T @ (system.stiffness[batch.rows, None] * (paths @ flat))
    bent = bent.reshape(whole.shape)
    by_part = bent[:, :states].reshape(batch.count, batch.stages.parts, -1, whole.shape[-1])
    responses, inside = elimination.inner.mT, by_part[:, :, size:]
    own = responses[:, :, :size] @ inside + by_part[:, :, :size]
    return own, (responses[:, :, size:-1] @ inside[..., size:]).sum(axis=1) + bent[:, states:, size:]


class _StageFactors:
    """Block LU factors of an interval's collocation equations. Off the diagonal the blocks start as multiples
    of the identity, which makes this twice as quick as a general LU."""

    def __init__(self, diagonal: Array, others: Array) -> None:
        count = len(diagonal)
        blocks: list[list[Any]] = others.tolist()
        for row in range(count):
            blocks[row][row] = diagonal[row]
        for pivot in range(count):
            blocks[pivot][pivot] = inverse = np.linalg.inv(blocks[pivot][pivot])
            for column in range(pivot + 1, count):
                reduced = _product(inverse, blocks[pivot][column])
                for row in range(pivot + 1, count):
                    entry = blocks[row][column]
                    entry = entry * np.eye(diagonal.shape[-1]) if isinstance(entry, float) else entry
                    blocks[row][column] = entry - _product(blocks[row][pivot], reduced)
        self._blocks = blocks

    def solve(self, sides: Array, transposed: bool = False) -> list[Array]:
        """For [node, interval, part, state, column]."""
        blocks = self._blocks
        if transposed:
            blocks = [[getattr(entry, "mT", entry) for entry in row] for row in zip(*blocks, strict=True)]
        found: list[Array] = []
        for row, side in enumerate(sides):
            for column in range(row):
                side = side - _product(blocks[row][column], found[column])
            found.append(blocks[row][row] @ side)
        for row in reversed(range(len(found) - 1)):
            pull = _product(blocks[row][row + 1], found[row + 1])
            for column in range(row + 2, len(found)):
                pull += _product(blocks[row][column], found[column])
            found[row] -= blocks[row][row] @ pull
        return found


def _product(left: Any, right: Any) -> Array:
    """A number stands for that multiple of the identity."""
    return left * right if isinstance(left, float) or isinstance(right, float) else left @ right
