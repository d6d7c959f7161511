"""A program's variables and rows, interval by interval and part by part."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ocp.model.symbolic.functions import Array
from ocp.solvers.collocation.adjoint.system import Derivatives
from ocp.solvers.collocation.program import Program


class Stages:
    """The states fall into `parts` that only the `shared` variables join, as those of several draws do. These
    are the globals (the unknowns and the moving edges), an interval's first controls and its last ones. Held
    controls have no last ones of their own.

    All parts are padded to one `size`, with an index just beyond the variables, or beyond the dynamics.
    """

    def __init__(self, program: Program, derivatives: Derivatives) -> None:
        self.count, nodes, _ = program.states.shape
        self.nodes, self.width, self.differences = nodes - 1, program.width, program.scheme.differences
        first, last = program.control_columns
        self.controls, self.globals = program.controls.shape[1], np.r_[program.unknowns, program.knots]
        # Whether an interval's first controls are new decisions, and not the last ones of the interval
        # before.
        self.fresh = np.r_[True, first[1:] != last[:-1]]
        columns = [first] if (first == last).all() else [first, last]
        self.shared = np.hstack(
            [np.tile(self.globals, (self.count, 1)), *(program.controls[each] for each in columns)]
        )
        # Among the limits: the rows of one interval each, and those that reach across, such as budgets.
        self.paths, self.path_interval = program.paths - derivatives.count, program.path_interval
        self.spanning = np.r_[program.rows, program.events, program.order] - derivatives.count

        self.dynamics, members = derivatives.count, _packed(_components(program, derivatives))
        self.parts, self.size = members.shape

        def by_part(indices: Array, beyond: int) -> Array:
            return np.moveaxis(np.where(members < 0, beyond, indices[..., members]), -2, 1)

        self.states = by_part(program.states, self.width)  # [interval, part, node, state]
        self.defects = by_part(program.defects, derivatives.count)
        self.initial = np.where(members < 0, derivatives.count, program.initial[members]).ravel()
        self.variables = np.hstack([self.states.reshape(self.count, -1), self.shared])

        # A variable belongs to the first interval that has it.
        self.owner = np.full(self.width + 1, self.count)
        intervals = np.broadcast_to(np.arange(self.count)[:, None], self.variables.shape)
        np.minimum.at(self.owner, self.variables, intervals)
        self.owned = self.owner[self.variables] == intervals
        keys = (intervals * (self.width + 1) + self.variables).ravel()
        self._order = np.argsort(keys, kind="stable")
        self._keys = keys[self._order]

    def place(self, intervals: Array, variables: Array) -> Array:
        """Where each variable stands among those of the interval."""
        found = self._order[np.searchsorted(self._keys, intervals * (self.width + 1) + variables)]
        return found % self.variables.shape[1]


def _components(program: Program, derivatives: Derivatives) -> Array:
    """For each state, the number of the set of states that some row or some curvature joins it to."""
    count = program.states.shape[-1]
    local = derivatives.limits.rows < len(program.paths)
    hessian, dynamics, limits = derivatives.hessian, derivatives.dynamics, derivatives.limits
    # The states come first among the variables, node after node, and so do their rows.
    ends = np.r_[hessian.rows, dynamics.rows, limits.rows[local]].astype(int)
    others = np.r_[hessian.columns, dynamics.columns, limits.columns[local]].astype(int)
    is_path = np.arange(len(ends)) >= len(ends) - local.sum()
    kept = (others < derivatives.count) & (is_path | (ends < derivatives.count))
    ends, others, is_path = ends[kept], others[kept] % count, is_path[kept]
    ends[is_path] = count + program.path_constraint[ends[is_path]]
    ends[~is_path] %= count
    size = count + program.kernels.counts.paths
    graph = sparse.coo_array((np.ones(len(ends), dtype=bool), (ends, others)), shape=(size, size))
    return np.unique(connected_components(graph, directed=False)[1][:count], return_inverse=True)[1]


def _packed(labels: Array) -> Array:
    """[part, place]: the states in parts as large as the largest component, or -1 in an empty place."""
    sizes = np.bincount(labels)
    parts: list[list[int]] = []
    for label in np.argsort(-sizes, kind="stable"):
        part = next((part for part in parts if len(part) + sizes[label] <= sizes.max()), [])
        if not part:
            parts.append(part)
        part += np.flatnonzero(labels == label).tolist()
    return np.array([part + [-1] * (sizes.max() - len(part)) for part in parts])
