"""Build CasADi functions and evaluate them on NumPy arrays."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
_BATCH = 32  # making a map takes longer than running it, so a small one is run many times
_EMPTY = ca.SX(0, 1)


def column(entries: Iterable[Any]) -> ca.SX:
    """A dense column, which may be empty."""
    return _dense(ca.vertcat(_EMPTY, *entries))


def _dense(matrix: ca.SX) -> ca.SX:
    return matrix if matrix.is_dense() else ca.densify(matrix)


def function(name: str, inputs: Sequence[ca.SX], outputs: Sequence[ca.SX]) -> ca.Function:
    """A function with dense outputs, as `call` and `evaluate` need."""
    return ca.Function(name, list(inputs), list(map(_dense, outputs)))


def call(target: ca.Function, *arguments: Any) -> list[Array]:
    """The nonzeros of each output, flat."""
    inputs = [np.require(argument, float, ["C", "W"]).reshape(1, -1) for argument in arguments]
    return [output[0] for output in _run(target, inputs, 1)]


def evaluate(target: ca.Function, *arguments: Any) -> list[Array]:
    """`target` at many points. Each input's last axis is its vector; the leading axes broadcast."""
    arrays = [np.atleast_1d(np.require(argument, float, "W")) for argument in arguments]
    shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    count = math.prod(shape)
    size = _BATCH if count < 100 * _BATCH else 16 * _BATCH
    batches, inputs = -(-count // size), []
    for array in arrays:
        if array.ndim > 1:
            padded = np.empty((batches * size, array.shape[-1]))
            padded[:count].reshape(*shape, array.shape[-1])[...] = array
            padded[count:] = padded[0]
            inputs.append(padded.reshape(batches, size * array.shape[-1]))
        else:
            inputs.append(np.ascontiguousarray(array)[None])
    outputs = _run(mapped(target, size, tuple(array.ndim == 1 for array in arrays)), inputs, batches)
    widths = [output.shape[1] // size for output in outputs]
    return [
        output.ravel()[: count * width].reshape(*shape, width)
        for output, width in zip(outputs, widths, strict=True)
    ]


def march(step: ca.Function, start: Array, data: Array) -> Array:
    """step(state, row of data) -> states, of which the last starts the next step: [row, state, entry]."""
    buffer, run = step.buffer()
    states = np.empty((len(data), step.nnz_out(0) // len(start), len(start)))
    state = np.array(start, dtype=float)
    for row, found in zip(np.ascontiguousarray(data, float), states, strict=True):
        buffer.set_arg(0, state.data)
        buffer.set_arg(1, row.data)
        buffer.set_res(0, found.ravel().data)
        run()
        if buffer.ret():
            raise RuntimeError(f"{step.name()} failed")
        state = found[-1]
    return states


@lru_cache(maxsize=128)
def mapped(target: ca.Function, count: int, shared: tuple[bool, ...]) -> ca.Function:
    """`target` at `count` points, which have the `shared` inputs in common."""
    return target.map(count, list(shared), [False] * target.n_out())


def _run(target: ca.Function, inputs: list[Array], batches: int) -> list[Array]:
    """An input has a row for each batch, or one for all. Buffers skip CasADi's slow copies."""
    buffer, run = target.buffer()
    outputs = [np.empty((batches, target.nnz_out(index))) for index in range(target.n_out())]
    if [values.shape[1] for values in inputs] != [target.nnz_in(index) for index in range(target.n_in())]:
        raise ValueError(f"the inputs do not fit {target}")
    for batch in range(batches):
        for index, values in enumerate(inputs):
            if batch < len(values):
                buffer.set_arg(index, values[batch].data)
        for index, values in enumerate(outputs):
            buffer.set_res(index, values[batch].data)
        run()
        if buffer.ret():
            raise RuntimeError(f"{target.name()} failed")
    return outputs


def uses(expression: ca.SX, symbols: ca.SX) -> Array:
    """For each of the `symbols`, whether the expression depends on it."""
    if not expression.numel() or not symbols.numel():
        return np.zeros(symbols.numel(), dtype=bool)
    return np.array(ca.which_depends(expression, symbols, 1, False), dtype=bool)


def pick(vector: ca.SX, chosen: Array) -> ca.SX:
    """The entries of a column that a mask or a list of indices selects."""
    entries = ca.vertsplit(vector)
    return column(entries[index] for index in np.arange(vector.numel())[chosen])
