"""Derivatives of large expressions, under a deadline.

CasADi sweeps the whole expression once for each colour of the Jacobian, and cannot be interrupted. With many
couplings, a few rows at a time are far quicker, as each needs only its own part of the expression.
"""

import casadi as ca
import numpy as np

from ocp.runtime.deadline import keep_time

_ENTRIES_AT_ONCE = 3000
# What is done with the derivatives next cannot be interrupted either, so it is not begun if it would overrun.
_SECONDS_PER_ENTRY = 1e-4


def jacobian(values: ca.SX, variables: ca.SX) -> ca.SX:
    pattern = ca.jacobian_sparsity(values, variables)
    keep_time(_SECONDS_PER_ENTRY * pattern.nnz())
    if pattern.nnz() <= _ENTRIES_AT_ONCE:
        return ca.jacobian(values, variables)
    starts = np.unique(np.array(pattern.T.colind()[:-1]) // _ENTRIES_AT_ONCE, return_index=True)[1]
    parts = []
    for rows in ca.vertsplit(values, [*starts.tolist(), values.numel()]):
        keep_time()
        parts.append(ca.jacobian(rows, variables))
    keep_time(_SECONDS_PER_ENTRY * pattern.nnz())
    return ca.vertcat(*parts)


def hessian(value: ca.SX, variables: ca.SX) -> ca.SX:
    slopes = ca.gradient(value, variables)
    if ca.jacobian_sparsity(slopes, variables).nnz() <= _ENTRIES_AT_ONCE:
        return ca.jacobian(slopes, variables, {"symmetric": True})
    return ca.triu2symm(ca.triu(jacobian(slopes, variables)))


def keep_time_to_differentiate(values: ca.SX, variables: ca.SX) -> None:
    """Before CasADi does so in one piece, when each of the longest row's entries costs a sweep."""
    pattern = ca.jacobian_sparsity(values, variables)
    sweeps = np.diff(pattern.T.colind()).max(initial=0)
    keep_time(_SECONDS_PER_ENTRY * pattern.nnz() * max(1, sweeps / 200))
