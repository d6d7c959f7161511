"""The loop over a program's steps: in machine code or, where there is none, through CasADi."""

import ctypes
import logging
import math
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ocp.model.symbolic.functions import Array, evaluate
from ocp.runtime.deadline import keep_time
from ocp.simulation.stepper.compiler import MachineCode
from ocp.simulation.stepper.emit import LANES, PARAMETERS, TRUTHS, VECTOR, Unserved, chunks, module
from ocp.simulation.stepper.step import Program

log = logging.getLogger(__name__)

# (constants [run, entry], rows [run or 1, row, entry]) -> carry [run, entry], readings [run, slot, entry]
March = Callable[[Array, Array], tuple[Array, Array]]

_OPERATIONS_PER_CALL = 20_000_000  # some hundredths of a second, after which the clock and Ctrl-C are heard
# It begins at row -1, and returns the row at which it has got to the end or has run out of fuel.
_LOOP = """
declare i1 @llvm.vector.reduce.or.v{lanes}i1({truths})
declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)

define i64 @march(ptr %carry, ptr %constants, ptr %rows, ptr %next, ptr %readings, ptr %work,
                  i64 %first, i64 %count, i64 %fuel) {{
start:
  %fresh = icmp slt i64 %first, 0
  br i1 %fresh, label %begin, label %check
begin:
  {begin}
  br label %check
check:
  %row = phi i64 [%first, %start], [%first, %begin], [%row, %attempt], [%following, %enter]
  %left = phi i64 [%fuel, %start], [%fuel, %begin], [%less, %attempt], [%less, %enter]
  %less = sub i64 %left, 1
  %spent = icmp slt i64 %less, 0
  br i1 %spent, label %pause, label %choose
pause:
  ret i64 %row
choose:
  %flags = load {vector}, ptr %carry, align 8
  %busy = fcmp une {vector} %flags, zeroinitializer
  %any = call i1 @llvm.vector.reduce.or.v{lanes}i1({truths} %busy)
  br i1 %any, label %attempt, label %advance
attempt:
  %present = getelementptr [{row} x {vector}], ptr %rows, i64 %row
  {attempt}
  br label %check
advance:
  %following = add i64 %row, 1
  %ended = icmp eq i64 %following, %count
  br i1 %ended, label %end, label %enter
enter:
  %entered = getelementptr [{row} x {vector}], ptr %rows, i64 %following
  %number = load double, ptr %entered
  %slot = fptosi double %number to i64
  %reading = getelementptr [{reading} x {vector}], ptr %readings, i64 %slot
  {enter}
  br label %check
end:
  ret i64 %count
}}
"""


def march_of(program: Program) -> March:
    try:
        return Compiled(program)
    except Unserved as reason:
        log.info("The steps are interpreted, for lack of %s", reason)
        return partial(interpreted, program)


def interpreted(program: Program, constants: Array, rows: Array) -> tuple[Array, Array]:
    rows = np.broadcast_to(rows, (len(constants), *rows.shape[1:]))
    carry = evaluate(program.begin, np.zeros(program.begin.numel_in(0)), constants, rows[:, 0])[0]
    readings = np.empty((len(constants), int(rows[0, -1, 0]) + 1, program.enter.numel_out(1)))
    for row in rows.swapaxes(0, 1):
        carry, readings[:, int(row[0, 0])] = evaluate(program.enter, carry, constants, row)
        while len(busy := np.flatnonzero(carry[:, 0])):
            carry[busy] = evaluate(program.attempt, carry[busy], constants[busy], row[busy])[0]
    return carry, readings


class Compiled:
    """`interpreted` in machine code."""

    def __init__(self, program: Program) -> None:
        began = time.perf_counter()
        self._carried, self._read = program.enter.numel_out(0), program.enter.numel_out(1)
        self._work = max(each.sz_w() for each in program)
        self._fuel = 1 + _OPERATIONS_PER_CALL // max(each.n_instructions() for each in program)
        self._code = MachineCode(_modules(program))
        signature = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 6, *[ctypes.c_int64] * 3)
        self._march = signature(self._code.address_of("march"))
        count = sum(each.n_instructions() for each in program)
        log.info("Compiled %d operations in %.3f s", count, time.perf_counter() - began)

    def __call__(self, constants: Array, rows: Array) -> tuple[Array, Array]:
        count, length, slots = len(constants), rows.shape[1], int(rows[0, -1, 0]) + 1
        groups = (
            np.arange(count + -count % LANES).clip(None, count - 1).reshape(-1, LANES)
        )  # the last fills up
        carries, found = np.empty((groups.size, self._carried)), np.empty((groups.size, slots, self._read))
        carry, readings = _vectors(self._carried), _vectors(slots, self._read)
        spare, work = _vectors(self._carried), _vectors(self._work)
        shared = _in_lanes(rows) if len(rows) == 1 else None
        for first, runs in zip(range(0, count, LANES), groups, strict=True):
            table = _in_lanes(rows[runs]) if shared is None else shared
            arrays = carry, _in_lanes(constants[runs]), table, spare, readings, work
            addresses, row = [each.ctypes.data for each in arrays], -1
            while row < length:
                keep_time()
                row = self._march(*addresses, row, length, self._fuel)
            carries[first : first + LANES], found[first : first + LANES] = (
                carry.T,
                readings.transpose(2, 0, 1),
            )
        return carries[:count], found[:count]


def _vectors(*shape: int) -> Array:
    """An array of them, in which none straddles two lines of the processor's cache."""
    size = math.prod(shape) * LANES
    space = np.empty(size + LANES)
    first = -space.ctypes.data // space.itemsize % LANES
    return space[first : first + size].reshape(*shape, LANES)


def _in_lanes(values: Array) -> Array:
    """From one run, or from as many as there are lanes."""
    found = _vectors(*values.shape[1:])
    found[...] = np.moveaxis(values, 0, -1)
    return found


def _modules(program: Program) -> Iterator[str]:
    """One for each chunk of its functions, and then the loop that calls them."""
    calls, declared = {}, []
    for target in program:
        name, lines = target.name(), []
        row, reading = {"begin": ("rows", "readings"), "enter": ("entered", "reading")}.get(
            name, ("present", "readings")
        )
        for index, body in enumerate(chunks(target)):
            yield module(f"{name}{index}", body)
            declared.append(f"declare void @{name}{index}({PARAMETERS})")
            arguments = ", ".join(
                f"ptr %{each}" for each in ("carry", "constants", row, "next", reading, "work")
            )
            lines.append(f"call void @{name}{index}({arguments})")
        size = 8 * LANES * target.numel_out(0)
        calls[name] = "\n".join(
            [*lines, f"call void @llvm.memcpy.p0.p0.i64(ptr %carry, ptr %next, i64 {size}, i1 0)"]
        )
    sizes = {"row": program.enter.numel_in(2), "reading": program.enter.numel_out(1), "lanes": LANES}
    yield "\n".join([*declared, _LOOP.format(vector=VECTOR, truths=TRUTHS, **sizes, **calls)])
