"""Evaluating a function for the runs that are still going, whose number changes at every step."""

from collections.abc import Callable
from functools import cache

import casadi as ca
import numpy as np

from ocp.model.functions import Array, call


def batched(target: ca.Function) -> Callable[..., list[Array]]:
    """`target` on arrays with one row a run. Mapping is slow, so rows are padded to a few sizes.
    `evaluate` gives the same values, but its small batches slow a loop of thousands of steps."""
    mapped = cache(target.map)
    widths = [target.nnz_out(index) for index in range(target.n_out())]

    def on_rows(*arguments: Array) -> list[Array]:
        count = len(arguments[0])
        grain = 1 << max(count.bit_length() - 3, 2)
        size = -(-count // grain) * grain
        rows = np.arange(size).clip(max=count - 1)
        results = call(mapped(size), *(argument.take(rows, axis=0) for argument in arguments))
        return [result.reshape(size, width)[:count] for result, width in zip(results, widths, strict=True)]

    return on_rows
