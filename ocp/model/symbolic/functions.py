"""Build CasADi functions and evaluate them on NumPy arrays."""

import math
from collections import namedtuple
from collections.abc import Callable, Iterable, Mapping, Sequence
from threading import Event
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ocp.runtime.caches import cached
from ocp.runtime.deadline import keep_time

Array = NDArray[Any]
Outputs = Any  # a named tuple of arrays, whose fields are the names of a function's outputs
_SECONDS_PER_INPUT = 3e-5  # of a model with many numbers: from making one function to the next chance to stop
# Making a map takes longer than running it, so a few sizes serve any number of points.
_BATCHES = (32, 128, 512)
_EMPTY = ca.SX(0, 1)


def column(entries: Iterable[Any]) -> ca.SX:
    """A dense column, which may be empty."""
    return _dense(ca.vertcat(_EMPTY, *entries))


def columns_of(pairs: Iterable[tuple[ca.SX, ca.SX]]) -> tuple[ca.SX, ca.SX]:
    pairs = list(pairs)
    return column(first for first, _ in pairs), column(second for _, second in pairs)


def _dense(matrix: ca.SX) -> ca.SX:
    return matrix if matrix.is_dense() else ca.densify(matrix)


def function(
    name: str, inputs: Sequence[ca.SX], outputs: Mapping[str, ca.SX] | Sequence[ca.SX]
) -> ca.Function:
    """A function with dense outputs, as `call` and `evaluate` need. They return these by name, if given."""
    keep_time(_SECONDS_PER_INPUT * sum(each.numel() for each in inputs))
    if not isinstance(outputs, Mapping):
        outputs = {f"o{index}": output for index, output in enumerate(outputs)}
    input_names = [f"i{index}" for index in range(len(inputs))]
    return ca.Function(name, list(inputs), list(map(_dense, outputs.values())), input_names, list(outputs))


class _Signature(NamedTuple):
    input_sizes: list[int]
    output_sizes: list[int]
    outputs: Callable[..., Outputs]


@cached(256)
def _signature(target: ca.Function) -> _Signature:
    return _Signature(
        [target.nnz_in(index) for index in range(target.n_in())],
        [target.nnz_out(index) for index in range(target.n_out())],
        _named_tuple(tuple(target.name_out())),
    )


@cached(64)
def _named_tuple(fields: tuple[str, ...]) -> Callable[..., Outputs]:
    return namedtuple("Outputs", fields)


def call(target: ca.Function, *arguments: Any) -> Outputs:
    """The nonzeros of each output, flat."""
    inputs = [np.require(argument, float, ["C", "W"]).reshape(1, -1) for argument in arguments]
    return _signature(target).outputs(*(output[0] for output in _run(target, inputs, 1)))


def evaluate(target: ca.Function, *arguments: Any) -> Outputs:
    """`target` at many points. Each input's last axis is its vector; the leading axes broadcast."""
    arrays = [np.atleast_1d(np.require(argument, float, "W")) for argument in arguments]
    shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    count = math.prod(shape)
    size = next((size for size in _BATCHES if count < 24 * size), _BATCHES[-1])
    batches, inputs = -(-count // size), []
    for array in arrays:
        if array.ndim > 1:
            padded = np.empty((batches * size, array.shape[-1]))
            padded[:count].reshape(*shape, array.shape[-1])[...] = array
            padded[count:] = padded[0]
            inputs.append(padded.reshape(batches, size * array.shape[-1]))
        else:
            inputs.append(np.ascontiguousarray(array)[None])
    shared = tuple(array.ndim == 1 for array in arrays)
    outputs = _run(mapped(target, size, shared), inputs, batches)
    signature = _signature(target)
    pairs = zip(outputs, signature.output_sizes, strict=True)
    return signature.outputs(
        *(output.ravel()[: count * width].reshape(*shape, width) for output, width in pairs)
    )


def march(integrator: ca.Function, starts: Array, data: Array, interrupted: Event) -> Array:
    """Run a CasADi integrator once for each row of data: [row, time, state]. Where a start is NaN, that state
    goes on from where it ended.

    Called through its buffer, an integrator that fails only raises. Inside another function it would also
    print its inputs on standard error.
    """
    buffer, run = integrator.buffer()
    initial, parameters = map(integrator.index_in, ("x0", "p"))
    final = integrator.index_out("xf")
    states = np.empty((len(data), integrator.nnz_out(final) // starts.shape[1], starts.shape[1]))
    state, given = starts[0].copy(), ~np.isnan(starts)
    resets = set(np.flatnonzero(given.any(axis=1)).tolist())
    for index, (row, found) in enumerate(zip(np.ascontiguousarray(data, float), states, strict=True)):
        if index in resets:
            state = np.where(given[index], starts[index], state)
        keep_time()
        if interrupted.is_set():
            break
        buffer.set_arg(initial, state.data)
        buffer.set_arg(parameters, row.data)
        buffer.set_res(final, found.ravel().data)
        run()
        if buffer.ret():
            raise RuntimeError(f"{integrator.name()} failed")
        state = found[-1]
    return states


@cached(128)
def mapped(target: ca.Function, count: int, shared: tuple[bool, ...]) -> ca.Function:
    """`target` at `count` points, which have the `shared` inputs in common."""
    return target.map(count, list(shared), [False] * target.n_out())


def _run(target: ca.Function, inputs: list[Array], batches: int) -> list[Array]:
    """An input has a row for each batch, or one for all. Buffers skip CasADi's slow copies."""
    buffer, run = target.buffer()
    signature = _signature(target)
    outputs = [np.empty((batches, size)) for size in signature.output_sizes]
    if [values.shape[1] for values in inputs] != signature.input_sizes:
        raise ValueError(f"the inputs do not fit {target}")
    for batch in range(batches):
        keep_time()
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


def rows_using(expression: ca.SX, *symbols: ca.SX) -> Array:
    """For each row of a column, whether it depends on any of the `symbols`."""
    return np.diff(ca.jacobian_sparsity(expression, column(symbols)).T.colind()) > 0


def pick(vector: ca.SX, chosen: Array | list[int] | slice) -> ca.SX:
    """The entries of a column that a mask or a list of indices selects."""
    entries = ca.vertsplit(vector)
    return column(entries[index] for index in np.arange(vector.numel())[chosen])
