"""The standard form at one point in time, in a scaling's coordinates, with its derivatives.

Differentiating one point and mapping the result is far quicker than differentiating a whole program.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.model.bolza import Bolza
from ocp.model.symbolic.derivatives import hessian, jacobian
from ocp.model.symbolic.functions import Array, column, function, pick, uses
from ocp.runtime.caches import cached
from ocp.solvers.nlp.scaling import Scaling
from ocp.solvers.nlp.tuning import NLP


@dataclass(frozen=True)
class Kernel:
    """value(inputs, constants); jacobian(inputs, constants); hessian(inputs, constants, multipliers)."""

    value: ca.Function
    jacobian: ca.Function
    hessian: ca.Function

    @staticmethod
    def of(inputs: list[ca.SX], constants: ca.SX, outputs: list[ca.SX], given: int = 0) -> "Kernel":
        """The last `given` inputs are no variables, so their derivatives are left out."""
        point, value = column(inputs), ca.cse(column(outputs))
        variables = column(inputs[: len(inputs) - given])
        given = point.numel() - variables.numel()
        multipliers = ca.SX.sym("multipliers", value.numel())
        slopes = ca.horzcat(jacobian(value, variables), ca.SX(value.numel(), given))
        first = ca.Function("jacobian", [point, constants], [slopes], {"cse": True})
        curvature = ca.diagcat(hessian(ca.dot(multipliers, value), variables), ca.SX(given, given))
        second = ca.Function("hessian", [point, constants, multipliers], [curvature], {"cse": True})
        return Kernel(ca.Function("value", [point, constants], [value]), first, second)


@cached(16, key=lambda scaling: (scaling.bolza, scaling.logarithmic.tobytes()))
def kernels_of(scaling: Scaling) -> "Kernels":
    return Kernels(scaling.bolza, scaling.logarithmic)


class Counts(NamedTuple):
    states: int
    controls: int
    unknowns: int
    rows: int
    paths: int


class Kernels:
    """y, u, z and t are a scaling's coordinates; `constants` is its vector."""

    def __init__(self, bolza: Bolza, logarithmic: Array) -> None:
        self.bolza, self.logarithmic = bolza, logarithmic
        self._nodes: dict[tuple[bool, bool], Kernel] = {}
        shapes = [bolza.states, bolza.controls, bolza.unknowns, bolza.terminal, bolza.path]
        states, controls, unknowns, rows, paths = self.counts = Counts(*(entry.numel() for entry in shapes))
        sizes = [states, controls, unknowns, 1, states, rows, paths]
        self.y, self.u, self.z, self.t, self.costates, self.row_multipliers, self.path_multipliers = (
            ca.SX.sym("v", n) for n in sizes
        )
        sizes = [*[states] * 5, controls, controls, unknowns, unknowns, 1, rows, paths]
        units = [ca.SX.sym("unit", size) for size in sizes]
        self._scale, self._shift, self._offset, self._decay, self._waking = units[:5]
        control_origin, control_unit, unknown_origin, unknown_unit = units[5:9]
        self._time_unit, row_sizes, path_sizes = units[9:]
        self._regularisation = ca.SX.sym("regularisation")
        self.constants = column([bolza.fixed, *units, self._regularisation, bolza.smoothing, bolza.spans])
        multipliers = [self.costates, self.row_multipliers, self.path_multipliers]
        self.arguments = [self.t, self.y, self.u, self.z, *multipliers, self.constants]

        slope = self._scale * self._either(ca.exp(self.y) + NLP.extinct, ca.SX.ones(states))
        self._states = self._either(slope - self._total_shift(self.t), self._scale * self.y)
        physical = [self._time_unit * self.t, self._states, control_origin + control_unit * self.u]
        physical.append(unknown_origin + unknown_unit * self.z)
        standard = [bolza.rates, bolza.running, bolza.path, bolza.terminal, bolza.start, bolza.counter_slopes]
        standard += [bolza.jumps, bolza.kinks, bolza.hinges, bolza.event_times]
        self._rates, running, path, terminal, start, counters, jumps, kinks, hinges, event_times = (
            ca.substitute(standard, [bolza.time, bolza.states, bolza.controls, bolza.unknowns], physical)
        )
        self._event_times = event_times / self._time_unit
        fading = self._decay * self._faded(self.t)
        pace = self._time_unit * (self._time_unit * self.t >= self._waking)
        # In a program, the mesh says whether each event has passed. Anywhere else, the time does.
        self._on_mesh = [
            pace * self._either(self._rates - fading, self._rates) / slope,
            self._time_unit * running / row_sizes,
            column(map(self._in_logarithms, ca.vertsplit(path / path_sizes))),
        ]
        by_time = [*self._on_mesh, jumps, kinks, hinges]
        if bolza.passed.numel():
            by_time = ca.substitute(by_time, [bolza.passed], [self.t >= self._event_times])
        self.rates, running, self.path, self.jumps, self.kinks, self.hinges = by_time
        self.running = self._running_in_full = running
        self._hinge_prices = ca.gradient(ca.dot(self.row_multipliers, running), bolza.slacks)
        if bolza.slacks.numel():
            # On a hinge itself, the slope is its multiplier's alone.
            beyond = ca.if_else(self.hinges > NLP.on_hinge, self.hinges, 0)
            self.running, self.path = ca.substitute([running, self.path], [bolza.slacks], [beyond])
            self._running_in_full = ca.substitute(running, bolza.slacks, ca.fmax(self.hinges, 0))
        self.start = self._coordinates(ca.SX(0), start)
        self.terminal = column(
            self._in_logarithms(row) if index and bolza.running[index].is_zero() else row
            for index, row in enumerate(ca.vertsplit(terminal / row_sizes))
        )
        self._counter_costates = ca.mtimes(counters.T, self.row_multipliers / row_sizes) * row_sizes[0]
        self.hamiltonian = ca.dot(self.costates, self.rates) + ca.dot(self.row_multipliers, self.running)
        self.hamiltonian += ca.dot(self.path_multipliers, self.path)

    def _either(self, logarithmic: ca.SX, linear: ca.SX) -> ca.SX:
        pairs = zip(self.logarithmic, ca.vertsplit(logarithmic), ca.vertsplit(linear), strict=True)
        return column(first if flag else second for flag, first, second in pairs)

    def _total_shift(self, time: ca.SX) -> ca.SX:
        return self._shift + self._faded(time)

    def _faded(self, time: ca.SX) -> ca.SX:
        since = self._time_unit * time - self._waking
        return self._offset * ca.exp(-self._decay * ca.if_else(since >= 0, since, 0))

    def _coordinates(self, time: ca.SX, states: ca.SX) -> ca.SX:
        return self._either(ca.log((states + self._total_shift(time)) / self._scale), states / self._scale)

    def _in_logarithms(self, row: ca.SX) -> ca.SX:
        """A limit on logarithmic states, itself in logarithms: zero, and of slope one, where the row is."""
        linear = column([pick(self.y, ~self.logarithmic), self.u, self.bolza.slacks])
        if uses(row, linear).any() or not uses(row, self.y).any():
            return row
        return np.sqrt(2) * (ca.asinh(row + 1) - np.arcsinh(1))

    def node(self, euler: bool, times_move: bool) -> Kernel:
        """[y, u, z, slacks, t, step, the events passed] -> [step * y', step * running, path].

        With `euler`, the first part is the change of y that an Euler step of the user's own states makes.
        """
        if (euler, times_move) not in self._nodes:
            step = ca.SX.sym("step")
            rates, running, path = self._on_mesh
            rise = step * rates
            if euler:
                after = self._states + self._time_unit * step * self._rates
                rise = self._coordinates(self.t + step, after) - self.y
            inputs = [self.y, self.u, self.z, self.bolza.slacks, self.t, step, self.bolza.passed]
            outputs = [rise, step * running, path]
            self._nodes[euler, times_move] = Kernel.of(
                inputs, self.constants, outputs, 1 if times_move else 3
            )
        return self._nodes[euler, times_move]

    @cached_property
    def ends(self) -> Kernel:
        """[y(T), z, T] -> [y(0) as it should be, terminal]."""
        return Kernel.of([self.y, self.z, self.t], self.constants, [self.start, self.terminal])

    @cached_property
    def roughness(self) -> Kernel:
        """[the change of u over an interval] -> its penalty."""
        return Kernel.of([self.u], self.constants, [self._regularisation * ca.sumsqr(self.u)])

    @cached_property
    def events(self) -> Kernel:
        """[z] -> the time of each event."""
        return Kernel.of([self.z], self.constants, [self._event_times])

    @cached_property
    def conditions(self) -> ca.Function:
        """Of an iterate's `arguments`: y', the running cost of all rows by their multipliers, the path
        constraints, H, dH/du and the diagonal of d2H/du2."""
        slopes, curvatures = ca.gradient(self.hamiltonian, self.u), hessian(self.hamiltonian, self.u)
        results = {
            "rates": self.rates,
            "running": ca.dot(self.row_multipliers, self._running_in_full),
            "path": self.path,
            "hamiltonian": self.hamiltonian,
            "slopes": slopes,
            "curvatures": column(ca.vertsplit(ca.diag(curvatures))),
        }
        return function("conditions", self.arguments, results)

    @cached_property
    def watched(self) -> ca.Function:
        """Of the same: the path constraints, and the distance from each rounded jump and kink, in widths; and
        from each hinge."""
        results = {"path": self.path, "jumps": self.jumps, "kinks": self.kinks, "hinges": self.hinges}
        return function("watched", self.arguments, results)

    @cached_property
    def partials(self) -> ca.Function:
        """Of the same: H's partial derivatives in t, z and p."""
        slopes = ca.gradient(self.hamiltonian, column([self.t, self.z, self.bolza.fixed]))
        time, unknowns, fixed = ca.vertsplit(slopes, [0, 1, 1 + self.z.numel(), slopes.numel()])
        return function("partials", self.arguments, {"time": time, "unknowns": unknowns, "fixed": fixed})

    @cached_property
    def linearisation(self) -> ca.Function:
        """Of the same: the Jacobian of y' in y, row by row."""
        return function("linearisation", self.arguments, {"jacobian": jacobian(self.rates, self.y).T})

    @cached_property
    def normals(self) -> ca.Function:
        """Of the same: each path constraint's gradient in u, and the cost's slope beyond each hinge."""
        results = {"normals": jacobian(self.path, self.u).T, "hinge_prices": self._hinge_prices}
        return function("normals", self.arguments, results)

    @cached_property
    def transversality(self) -> ca.Function:
        """(T, y(T), z, costates at 0, the rows' multipliers, constants) -> the boundary terms' slopes in
        y(T), T, z and p, and the costates of the states that only count."""
        value = ca.dot(self.row_multipliers, self.terminal) + ca.dot(self.costates, self.start)
        symbols = {"states": self.y, "time": self.t, "unknowns": self.z, "fixed": self.bolza.fixed}
        slopes = {name: ca.gradient(value, symbol) for name, symbol in symbols.items()}
        inputs = [self.t, self.y, self.z, self.costates, self.row_multipliers, self.constants]
        return function("transversality", inputs, slopes | {"counters": self._counter_costates})

    @cached_property
    def linear_controls(self) -> Array:
        """Controls in which the Hamiltonian is linear."""
        rows, columns = ca.jacobian_sparsity(ca.gradient(self.hamiltonian, self.u), self.u).get_triplet()
        return ~np.isin(np.arange(self.u.numel()), np.array(rows)[np.equal(rows, columns)])
