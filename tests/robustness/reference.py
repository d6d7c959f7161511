"""What a policy does to a generated model, according to SciPy."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from .model import Constraint, Model, Total, reduce

_FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tanh", "pi")
SCALARS = {name: getattr(math, name) for name in _FUNCTIONS} | {"where": lambda c, a, b: a if c else b}
ARRAYS = {name: getattr(np, name) for name in (*_FUNCTIONS, "where")} | {"min": np.minimum, "max": np.maximum}

PANELS = 20_000  # of Simpson's rule over the horizon; kinks and peaks are then right to about 1e-6
LEAST_PANELS = 24  # between two events or bends, however close
NOISE = 1e-8  # of the smallest state that does not start empty
INSTANT = 1e-9  # times closer than this share of the horizon differ only by rounding


class ReplayError(Exception):
    """SciPy could not follow the policy to its end."""


@dataclass
class Policy:
    """Controls that are linear between rows, where a jump is two rows at one time."""

    times: list[float]
    controls: dict[str, list[float]]
    parameters: dict[str, float] = field(default_factory=dict)

    @classmethod
    def from_table(cls, model: Model, table: Any, parameters: Mapping[str, float]) -> "Policy":
        controls = {name: list(table[name]) for name in model.controls}
        return cls(list(table["t"]), controls, {name: parameters[name] for name in model.chosen})


class Replay:
    """The model's course under a policy, sampled densely."""

    def __init__(self, model: Model, policy: Policy) -> None:
        self.model, self._parameters = model, policy.parameters
        pieces = zip(*self._integrate(policy), strict=True)
        self.times, self._weights, self._states, self._controls = (np.hstack(piece) for piece in pieces)

    @property
    def _chosen(self) -> list[float]:
        return [self._parameters[name] for name in self.model.chosen]

    def along(self, expression: str) -> np.ndarray:
        function = self.model.varying([expression], ARRAYS)
        return function(self.times, self._states, self._controls, self._chosen)[0] + np.zeros_like(self.times)

    def number(self, expression: str) -> float:
        expressions, totals = reduce([expression])
        function = self.model.constant(expressions, SCALARS, len(totals))
        return float(function(self._chosen, [self._total(total) for total in totals])[0])

    def objective(self) -> float:
        return sum(self.number(term) for term in self.model.objective.values())

    def violations(self) -> dict[str, float]:
        """How far each constraint is broken, and each compartment is below zero, as a share of its size."""
        signs = {f"{name} >= 0": Constraint(name, ">=", "0") for name in self.model.compartments}
        return {name: self._violation(each) for name, each in (self.model.constraints | signs).items()}

    def _violation(self, constraint: Constraint) -> float:
        evaluate = self.along if constraint.is_path else self.number
        quantity, limit = evaluate(constraint.quantity), evaluate(constraint.limit)
        excess = constraint.excess(quantity, limit)
        # Against a limit of zero, a quantity that is never more than rounding noise cannot be its own size.
        first = self._states[:, 0]
        least = self.model.controls.get(constraint.quantity, {"max": NOISE * first[first > 0].min()})["max"]
        size = np.abs(limit).max() or max(np.abs(quantity).max(), least)
        return float(np.max(np.abs(excess) if constraint.relation == "==" else excess) / size)

    def _total(self, total: Total) -> float:
        values = self.along(total.of)
        return {"final": values[-1], "peak": values.max(), "integral": self._weights @ values}[total.kind]

    def _integrate(self, policy: Policy) -> Iterator[tuple[np.ndarray, ...]]:
        """Times, quadrature weights, states and controls, for each stretch on which the inputs are smooth."""
        model, chosen = self.model, self._chosen
        times = np.array(policy.times, dtype=float)
        values = np.column_stack([policy.controls[name] for name in model.controls]).astype(float)
        rates = model.varying(model.rates(), SCALARS)
        state = np.array(model.constant(list(model.states.values()), SCALARS)(chosen), dtype=float)
        # An infection that falls to almost nothing can grow back, so its error must stay relative.
        floors = np.where(state > 0, 1e-40 * state, 1e-13 * state[state > 0].min())
        events = np.clip(model.constant(model.events, SCALARS)(chosen), 0, times[-1])
        instant = INSTANT * times[-1]
        for begin, end in pairwise(np.union1d(times[_bends(times, values)], events).tolist()):
            if end - begin <= 2 * instant:
                continue
            row = np.searchsorted(times, (begin + end) / 2) - 1
            slope = (values[row + 1] - values[row]) / (times[row + 1] - times[row])
            first = values[row] + slope * (begin - times[row])

            def field(s, x, begin=begin, end=end, first=first, slope=slope):
                inside = min(max(begin + s, begin + instant), end - instant)
                return rates(inside, x.tolist(), (first + slope * s).tolist(), chosen)

            panels = max(LEAST_PANELS, math.ceil(PANELS * (end - begin) / times[-1]))
            since = np.linspace(0, end - begin, 2 * panels + 1)
            try:
                run = solve_ivp(field, (0, since[-1]), state, "DOP853", since, rtol=1e-10, atol=floors)
            except (ArithmeticError, ValueError) as error:
                raise ReplayError(f"after t = {begin:g}: {error}") from error
            if not run.success:
                raise ReplayError(f"after t = {begin:g}: {run.message}")
            state = run.y[:, -1]
            weights = np.r_[1, np.tile([4, 2], panels)[:-1], 1] * since[1] / 3
            inside = np.clip(begin + since, begin + instant, end - instant)
            yield inside, weights, run.y, first[:, None] + slope[:, None] * since


def _bends(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Which rows do not lie on the line between their neighbours."""
    lengths = np.diff(times)
    slopes = np.diff(values, axis=0) / np.where(lengths > 0, lengths, 1)[:, None]
    straight = np.isclose(slopes[1:], slopes[:-1], rtol=1e-9, atol=0).all(axis=1)
    return np.r_[True, ~straight | (lengths[1:] == 0) | (lengths[:-1] == 0), True]
