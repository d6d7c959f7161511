"""A program's variables and rows, interval by interval."""

import numpy as np
from scipy import sparse

from ocp.model.functions import Array
from ocp.solvers.collocation.program import Program


class Stages:
    """An interval's inputs are [its first state, the globals, its first controls, its last controls]. The
    globals are the unknowns and the moving edges. Its `inner` variables are the states at its other nodes, of
    which the last starts the next interval. Held controls have no last controls of their own."""

    def __init__(self, program: Program) -> None:
        self.count, _, self.states = program.states.shape
        self.width, self.paths = program.width, program.paths
        first, last = program.control_columns
        self.held = bool((first == last).all())
        self.globals = np.r_[program.unknowns, program.knots]
        self.controls = program.controls.shape[1]
        # Whether an interval's first controls are new decisions, and not the last ones of the interval
        # before.
        self.fresh = np.r_[True, first[1:] != last[:-1]]
        controls = (
            [program.controls[first]] if self.held else [program.controls[first], program.controls[last]]
        )
        self.inputs = np.hstack([program.states[:, 0], np.tile(self.globals, (self.count, 1)), *controls])
        self.inner = program.states[:, 1:].reshape(self.count, -1)
        self.variables = np.hstack([self.inputs, self.inner])
        self.defects, self.initial = program.defects.reshape(self.count, -1), program.initial
        # The rows that reach across intervals, such as budgets and end conditions.
        self.spanning = np.r_[program.rows, program.events, program.order]
        self.dynamics = self.initial.size + self.defects.size  # their rows and their variables come first

        self._earliest = np.full(self.width, self.count)
        intervals = np.broadcast_to(np.arange(self.count)[:, None], self.variables.shape)
        np.minimum.at(self._earliest, self.variables, intervals)
        self._keys = (intervals * self.width + self.variables).ravel()
        self._order = np.argsort(self._keys)

    def _place(self, intervals: Array, variables: Array) -> Array:
        """Where each variable stands among those of the interval, counted on from one interval to the
        next."""
        return self._order[np.searchsorted(self._keys[self._order], intervals * self.width + variables)]

    def blocks(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """A symmetric matrix as a block for each interval's variables, along a diagonal."""
        entries = matrix.tocoo()
        intervals = np.maximum(self._earliest[entries.row], self._earliest[entries.col])
        places = self._place(intervals, entries.row), self._place(intervals, entries.col)
        return sparse.csr_array((entries.data, places), shape=(self.variables.size,) * 2)

    def spread(self, vectors: Array) -> Array:
        """[interval, its variable, column] from [variable, column]. Each entry goes to one interval only."""
        owned = self._earliest[self.variables] == np.arange(self.count)[:, None]
        return vectors[self.variables] * owned[..., None]

    def defect_blocks(self, jacobian: sparse.csr_array) -> sparse.csr_array:
        """The defects' Jacobian, with the columns of each row those of its own interval."""
        entries = jacobian[self.initial.size : self.dynamics].tocoo()
        columns = (
            self._place(entries.row // max(self.defects.shape[1], 1), entries.col) % self.variables.shape[1]
        )
        return sparse.csr_array(
            (entries.data, (entries.row, columns)), shape=(self.defects.size, self.variables.shape[1])
        )
