"""What happens at known times: the jumps and kinks of the equations, and their pulses and cycles.

Both are found by interval arithmetic, so that nothing is too short to be seen.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ocp.model.ranges.intervals import Enclosure, Interval, point
from ocp.model.symbolic.functions import Array
from ocp.problem.definition import Call, Name, Node, Number
from ocp.problem.language.dependencies import RELATIONS, Expressions, Uses, parts_of

Encloser = Callable[[Interval], Enclosure]  # for these times

# A search starts from so many cells, and cuts each that it keeps into so many.
_FIRST_CELLS, _PIECES = 256, 16
_MOST_CELLS = 20_000
_APART = 1e-9  # of the horizon: nearer breaks are one
_UNSEEN = 0.02  # of a signal's range: what may hide between its samples, or stand off a cubic through them
LONG_SERIES = 60  # rows
_CUBIC = np.linspace(0, 1, 4)


class Breaks(NamedTuple):
    times: Array
    jumps: Array  # whether the equations jump there, or only have a kink

    def before(self, end: float) -> "Breaks":
        kept = (self.times > _APART * end) & (self.times < (1 - _APART) * end)
        return Breaks(self.times[kept], self.jumps[kept])

    def joined(self, other: "Breaks", end: float) -> "Breaks":
        """In order. Of times that nearly coincide, the first is kept."""
        times, jumps = np.r_[self.times, other.times], np.r_[self.jumps, other.jumps].astype(bool)
        if not len(times):
            return Breaks(times, jumps)
        order = np.argsort(times, kind="stable")
        firsts = np.flatnonzero(np.diff(times[order], prepend=-np.inf) > _APART * end)
        return Breaks(times[np.minimum.reduceat(order, firsts)], np.logical_or.reduceat(jumps[order], firsts))


NO_BREAKS = Breaks(np.zeros(0), np.zeros(0, dtype=bool))


@dataclass(frozen=True)
class Switch:
    """An expression of the time that is constant between the breaks that it causes."""

    indicator: Node
    jumps: bool
    chosen: bool  # whether an optimised parameter moves it


class Timeline:
    """The parts of a definition that depend on the time and the parameters alone."""

    def __init__(self, expressions: Expressions) -> None:
        self._expressions = expressions
        nodes = [*expressions.written(), *expressions.named.values()]
        timed = [node for node in nodes if Uses.TIME in expressions.uses(node)]
        self.switches = list(dict.fromkeys(switch for node in timed for switch in self._switches(node)))
        signals = (signal for node in timed for signal in self._signals(node))
        self.signals = list(dict.fromkeys(signals))

    def _switches(self, node: Node) -> Iterator[Switch]:
        for part in parts_of(node):
            for indicator, jumps in _indicators(part) if isinstance(part, Call) else ():
                uses = self._expressions.uses(indicator)
                if Uses.TIME in uses and Uses.TRAJECTORY not in uses:
                    yield Switch(indicator, jumps, Uses.CHOSEN in uses)

    def _signals(self, node: Node, divides: bool = False) -> Iterator[Node]:
        """The largest smooth parts that use only the time and parameters."""
        uses = self._expressions.uses(node)
        if Uses.TIME not in uses or node == Name("t"):
            return
        if not uses & (Uses.TRAJECTORY | Uses.SWITCH):
            # A narrow dip in a denominator is a pulse.
            yield Call("/", (Number(1.0), node)) if divides else self._shape(node)
        elif isinstance(node, Call):
            for position, part in enumerate(node.arguments):
                yield from self._signals(part, node.function == "/" and position == 1)

    def _shape(self, signal: Node) -> Node:
        """Without its constant factors and terms, which move no pulse."""
        if isinstance(signal, Call) and signal.function in ("+", "-", "*", "/", "neg"):
            timed = [part for part in signal.arguments if Uses.TIME in self._expressions.uses(part)]
            if len(timed) == 1 and (signal.function != "/" or timed[0] is signal.arguments[0]):
                return self._shape(timed[0])
        return signal

    def rows(self, long: bool) -> Breaks:
        """Where the long series bend or step, or the others."""
        found = NO_BREAKS
        for series in self._expressions.definition.series.values():
            if (len(series.times) > LONG_SERIES) != long:
                continue
            slopes = np.diff(series.values) / np.diff(series.times)
            bends = np.r_[0, slopes] if series.steps else np.diff(np.r_[0, slopes, 0])
            times = np.array(series.times)[bends != 0]
            found = found.joined(Breaks(times, np.full(len(times), series.steps)), series.times[-1])
        return found

    def breaks(self, enclose: Encloser, end: float, chosen: bool) -> Breaks:
        """Of the switches that optimised parameters move, or of the others."""
        found = NO_BREAKS
        for switch in self.switches:
            if switch.chosen == chosen:
                times = _changes(switch.indicator, enclose, end)
                found = found.joined(Breaks(times, np.full(len(times), switch.jumps)), end)
        return found.before(end)

    def resolution(self, enclose: Encloser, end: float) -> Array:
        """Times from 0 to the end, between which every signal is close to a cubic."""
        edges = np.array([0, end])
        for signal in self.signals:
            edges = np.union1d(edges, _cubic_pieces(signal, enclose, end))
        return edges


def _indicators(call: Call) -> Iterator[tuple[Node, bool]]:
    name, parts = call.function, call.arguments
    if name in (*RELATIONS, "floor", "ceil", "sign"):
        yield call, True
    elif name == "mod":
        yield Call("floor", (Call("/", parts),)), True
    elif name in ("min", "max", "abs"):
        for pair in combinations((*parts, Number(0.0)) if name == "abs" else parts, 2):
            yield Call("<", pair), False


def _cut(cells: Interval, pieces: int) -> Interval:
    edges = np.linspace(cells.low, cells.high, pieces + 1).T
    return Interval(edges[..., :-1].ravel(), edges[..., 1:].ravel())


def _values(node: Node, enclose: Encloser, times: Array) -> Array:
    return np.broadcast_to(enclose(point(times))(node).low, times.shape)


def _changes(indicator: Node, enclose: Encloser, end: float) -> Array:
    """The times at which it changes: cut up the cells on which it may, down to rounding error."""
    cells = _cut(Interval(0.0, end), _FIRST_CELLS)
    while True:
        low, high = enclose(cells)(indicator)
        kept = np.broadcast_to(low != high, cells.low.shape)
        done = (cells.high - cells.low <= 1e-14 * np.maximum(cells.high, _APART * end))[kept].all()
        if done or kept.sum() > _MOST_CELLS:
            kept = _values(indicator, enclose, cells.low) != _values(indicator, enclose, cells.high)
        cells = Interval(cells.low[kept], cells.high[kept])
        if done or not kept.any():
            return np.array([float(f"{time:.13g}") for time in cells.high])
        cells = _cut(cells, _PIECES)


def _samples(signal: Node, enclose: Encloser, end: float) -> tuple[Array, Array]:
    """Times between which the signal hides nothing, and its values there."""
    cells, times = _cut(Interval(0.0, end), _FIRST_CELLS), np.array([end])
    least, most = np.inf, -np.inf
    while 0 < len(cells.low) <= _PIECES * _MOST_CELLS and cells.high[0] - cells.low[0] > _APART * end:
        times = np.r_[times, cells.low]
        ends = np.sort(_values(signal, enclose, np.array(cells)), axis=0)
        finite = ends[np.isfinite(ends)]
        least, most = finite.min(initial=least), finite.max(initial=most)
        low, high = enclose(cells)(signal)
        allowed = _UNSEEN * (most - least) + 1e-9 * max(abs(least), abs(most))
        # A cell must also be short beside the signal's own changes, or it would be cut off from its flank.
        kept = (
            (high - ends[1] > allowed)
            | (ends[0] - low > allowed)
            | (ends[1] - ends[0] > (most - least) / 2 + allowed)
        )
        cells = _cut(Interval(cells.low[kept], cells.high[kept]), _PIECES)
    times = np.unique(times)
    return times, _values(signal, enclose, times)


def _cubic_pieces(signal: Node, enclose: Encloser, end: float) -> Array:
    """Halve the horizon until a cubic through each piece passes near all the samples on it."""
    with np.errstate(all="ignore"):
        times, values = _samples(signal, enclose, end)
        edges, finite = np.array([0, end]), np.isfinite(values)
        if not finite.any():
            return edges
        times, values = times[finite], values[finite]
        allowed = _UNSEEN * np.ptp(values) + 1e-9 * np.abs(values).max()
        while len(edges) < _MOST_CELLS:
            lengths = np.diff(edges)
            piece = np.searchsorted(edges, times, "right").clip(1, len(lengths)) - 1
            nodes = _values(signal, enclose, edges[:-1, None] + lengths[:, None] * _CUBIC)
            coefficients = np.linalg.solve(np.vander(_CUBIC), nodes.T)[:, piece]
            cubics = np.polyval(coefficients, (times - edges[piece]) / lengths[piece])
            missed = np.unique(piece[(np.abs(cubics - values) > allowed) & (lengths[piece] > _APART * end)])
            if not missed.size:
                break
            edges = np.union1d(edges, edges[missed] + lengths[missed] / 2)
    return edges
