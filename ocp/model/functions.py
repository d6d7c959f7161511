"""Build CasADi functions and evaluate them on NumPy arrays."""

from collections.abc import Iterable, Sequence
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def column(entries: Iterable[Any]) -> ca.SX:
    """A dense column, which may be empty."""
    return ca.densify(ca.vertcat(ca.SX(0, 1), *entries))


def function(name: str, inputs: Sequence[ca.SX], outputs: Sequence[ca.SX]) -> ca.Function:
    """A function with dense outputs, as `call` and `evaluate` need."""
    return ca.Function(name, list(inputs), [ca.densify(output) for output in outputs])


def call(target: ca.Function, *arguments: Any) -> list[Array]:
    """The nonzeros of each output, flat. Buffers skip CasADi's slow copying of arrays."""
    buffer, run = target.buffer()
    inputs = [np.array(argument, dtype=float, order="C").ravel() for argument in arguments]
    outputs = [np.empty(target.nnz_out(index)) for index in range(target.n_out())]
    for index, values in enumerate(inputs):
        if values.size != target.nnz_in(index):
            raise ValueError(f"input {index} of {target.name()} has {values.size} values")
        buffer.set_arg(index, values.data)
    for index, values in enumerate(outputs):
        buffer.set_res(index, values.data)
    run()
    if buffer.ret():
        raise RuntimeError(f"{target.name()} failed")
    return outputs


def evaluate(target: ca.Function, *arguments: Any) -> list[Array]:
    """`target` at many points. Each input's last axis is its vector; the leading axes broadcast."""
    arrays = [np.atleast_1d(argument) for argument in arguments]
    shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    spread = [np.broadcast_to(array, (*shape, array.shape[-1])) for array in arrays]
    results = call(target.map(int(np.prod(shape))), *spread)
    return [result.reshape(*shape, target.nnz_out(index)) for index, result in enumerate(results)]


def uses(expression: ca.SX, symbols: ca.SX) -> Array:
    """For each of the `symbols`, whether the expression depends on it."""
    if not expression.numel() or not symbols.numel():
        return np.zeros(symbols.numel(), dtype=bool)
    return np.array(ca.which_depends(expression, symbols, 1, False), dtype=bool)


def pick(vector: ca.SX, chosen: Array) -> ca.SX:
    """The entries of a column that a mask or a list of indices selects."""
    entries = ca.vertsplit(vector)
    return column(entries[index] for index in np.arange(vector.numel())[chosen])
