"""A plain rival: stepped controls, Runge-Kutta single shooting, and SLSQP from several starts.

Its own integration is rough, so it only proposes. A policy counts once SciPy's replay finds it feasible.
"""

import hashlib
import json
import math
import os
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.optimize import minimize

from .model import Constraint, Model, reduce
from .reference import SCALARS, Policy, Replay, ReplayError

CACHE = Path(__file__).parents[2] / "out" / "robustness"
SYMBOLS = {name: getattr(ca, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "pi")}
SYMBOLS |= {"min": ca.fmin, "max": ca.fmax, "abs": ca.fabs, "where": ca.if_else}

PERIODS = 24  # of constant controls, unless a hold gives them
STEP = 1.2  # the search's step, times the model's fastest rate
FINER = 3  # the polish takes this many steps for each of the search's
STARTS, FINALISTS = 6, 2
SCREENING, SEARCHING, POLISHING = 12, 40, 12  # iterations of SLSQP
FEASIBLE = 1e-4  # the violation that a replay may show
PENALTY = 5  # ranks unfinished searches: the share of the cost that a violation of 1 is worth


@dataclass
class Rival:
    objective: float
    policy: Policy


def cached(model: Model, folder: Path = CACHE) -> Rival | None:
    """`optimise`, remembered for as long as the model and the code that solves it stay the same."""
    sources = [
        Path(__file__).with_name(name).read_text() for name in ("plain.py", "reference.py", "model.py")
    ]
    path = folder / f"{hashlib.sha256(repr([model, sources]).encode()).hexdigest()[:24]}.json"
    if not path.exists():
        rival = optimise(model)
        folder.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps(rival and asdict(rival)))
        draft.replace(path)
    saved = json.loads(path.read_text())
    return saved and Rival(saved["objective"], Policy(**saved["policy"]))


def optimise(model: Model) -> Rival | None:
    """The best policy found that SciPy confirms as feasible, if any."""
    with np.errstate(all="ignore"):
        smooth = _without_peaks(model)
        rough, fine = _Shooting(smooth), _Shooting(smooth, FINER)
        guesses = sorted(rough.guesses(), key=rough.merit)
        # The most promising guesses are often alike, so doing nothing and doing everything start too.
        starts = [*guesses[: STARTS - 2], rough.constant(0.02, 0.3), rough.constant(0.98, 0.7)]
        screened = sorted((rough.descend(z, SCREENING) for z in starts), key=rough.merit)
        finalists = sorted((rough.descend(z, SEARCHING) for z in screened[:FINALISTS]), key=rough.merit)
        safest = min(guesses + screened + finalists, key=rough.violation)
        for z in [*finalists, safest]:
            if rough.violation(z) < 0.05 and (rival := _polish(model, fine, z)):
                return rival
        return _confirm(model, rough.policy(safest))[0]


def _polish(model: Model, shooting: "_Shooting", z: np.ndarray) -> Rival | None:
    """Tighten the limits by what the replay finds them broken by, until it finds them kept."""
    margin = 0.0
    for _ in range(3):
        z = shooting.descend(z, POLISHING, margin)
        rival, violation = _confirm(model, shooting.policy(z))
        if rival or violation > 0.05:
            return rival
        margin += 1.5 * violation
    return None


def _confirm(model: Model, policy: Policy) -> tuple[Rival | None, float]:
    try:
        replay = Replay(model, policy)
    except ReplayError:
        return None, math.inf
    violation = max(replay.violations().values())
    return Rival(replay.objective(), policy) if violation <= FEASIBLE else None, violation


class _Run(NamedTuple):
    """One simulation. `values` has the cost, each constraint on totals, and each period's worst on a path."""

    values: np.ndarray
    states: np.ndarray
    inputs: np.ndarray
    periods: np.ndarray
    worst: np.ndarray
    sizes: np.ndarray


class _Shooting:
    """The unknowns z lie in [0, 1]: each period's controls, the optimised parameters, and the end time."""

    def __init__(self, model: Model, finer: int = 1) -> None:
        self.model = model
        horizon = model.end_bounds["max"]
        self._events = model.constant(model.events, SCALARS)
        self._start = model.constant(list(model.states.values()), SCALARS)
        if model.hold:
            self._switches = np.minimum(
                np.arange(math.ceil(horizon / model.hold - 1e-9) + 1) * model.hold, horizon
            )
        else:
            self._switches = np.linspace(0, horizon, PERIODS + 1)
            if "arrival" in model.parameters:
                self._switches = np.union1d(self._switches, [model.parameters["arrival"]])
        self._count, self._width = len(self._switches) - 1, len(model.controls)
        bounds = [*model.controls.values()] * self._count + [*model.chosen.values(), model.end_bounds]
        self._low = np.array([each["min"] for each in bounds], dtype=float)
        self._range = np.array([each["max"] for each in bounds]) - self._low
        self._scalars = slice(self._count * self._width, None)
        self._steps = finer * math.ceil(max(horizon * model.fastest / STEP / self._count, 2))
        self._build()
        self._last: tuple[bytes, _Run] | None = None

    def _build(self) -> None:
        model = self.model
        paths = [each for each in model.constraints.values() if each.is_path]
        paths += [Constraint(f"{name} / ({model.states[name]})", ">=", "0") for name in model.drained]
        ends = [each for each in model.constraints.values() if not each.is_path]
        sides = [side for each in ends for side in (each.quantity, each.limit)]
        expressions, totals = reduce([" + ".join(model.objective.values()), *sides])
        integrands = [total.of for total in totals if total.kind == "integral"]
        size = len(model.states)

        x, u = ca.SX.sym("x", size + len(integrands)), ca.SX.sym("u", self._width)
        p, begin, end = ca.SX.sym("p", len(model.chosen)), ca.SX.sym("begin"), ca.SX.sym("end")
        w, h = ca.vertcat(u, p, begin, end), end - begin

        def at(function, share, state):
            # Just inside the step, to be on the right side of an event at either edge.
            t = begin + h * min(max(share, 1e-6), 1 - 1e-6)
            return ca.vertcat(ca.SX(0, 1), *function(t, state.elements()[:size], u.elements(), p.elements()))

        rates = model.varying(model.rates() + integrands, SYMBOLS)
        k1 = at(rates, 0, x)
        k2 = at(rates, 0.5, x + h / 2 * k1)
        k3 = at(rates, 0.5, x + h / 2 * k2)
        after = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + at(rates, 1, x + h * k3))
        excesses = [f"{'-' * (each.relation == '>=')}({each.quantity} - ({each.limit}))" for each in paths]
        excess, limit = model.varying(excesses, SYMBOLS), model.varying([e.limit for e in paths], SYMBOLS)
        worst = ca.fmax(at(excess, 0, x), at(excess, 1, after))

        finals = at(model.varying([total.of for total in totals], SYMBOLS), 1, x).elements()
        sums = iter(x.elements()[size:])
        numbers = [next(sums) if t.kind == "integral" else f for t, f in zip(totals, finals, strict=True)]
        cost, *sides = model.constant(expressions, SYMBOLS, len(totals))(p.elements(), numbers)
        gaps = [e.excess(a, b) / ca.fabs(b) for e, a, b in zip(ends, sides[::2], sides[1::2], strict=True)]
        closing = ca.vertcat(model.sign * cost, *gaps)

        def function(*results):
            return ca.Function("f", [x, w], [ca.densify(result) for result in results], {"cse": True})

        steps, both = self._count * self._steps + len(model.events), ca.vertcat(x, w)
        self._march = function(after, worst, at(limit, 1, x)).mapaccum(steps)
        self._slopes = function(ca.jacobian(ca.vertcat(after, worst), both).T).map(steps)
        self._closing, self._closing_slopes = function(closing), function(ca.jacobian(closing, both))
        self._ceilings = [
            (self._scalars.start + index, len(ends) + paths.index(model.constraints[name]) * self._count)
            for index, name in enumerate(model.chosen)
            if name in model.constraints
        ]
        self._integrals = np.zeros(len(integrands))
        self._equal = np.array(
            [e.relation == "==" for e in ends] + [False] * len(paths) * self._count, dtype=bool
        )

    def constant(self, level: float | np.ndarray, scalars: float | np.ndarray) -> np.ndarray:
        z = np.empty(len(self._low))
        z[: self._scalars.start] = np.broadcast_to(level, (self._count, self._width)).ravel()
        z[self._scalars] = scalars
        for column, row in self._ceilings:  # each starts on its peak
            gaps = self._run(z).values[1 + row :][: self._count]
            z[column] = np.clip(z[column] + np.nan_to_num(gaps.max()) / self._range[column], 0, 1)
        return z

    def guesses(self) -> list[np.ndarray]:
        """Constant policies, and windows of effort that are early or late, short or long."""
        random, when = np.random.default_rng(0), np.linspace(0, 1, self._count)[:, None]
        scalars = len(self._low) - self._scalars.start
        guesses = [self.constant(level, share) for level, share in [(0, 0.5), (0.25, 1), (0.5, 0.5), (1, 1)]]
        for _ in range(24):
            begin, length = random.uniform(-0.2, 0.5, self._width), random.uniform(0.2, 1, self._width)
            window = (when >= begin) & (when <= begin + length)
            guesses.append(
                self.constant(window * random.uniform(0.2, 1, self._width), random.random(scalars))
            )
        return guesses

    def violation(self, z: np.ndarray) -> float:
        gaps = self._run(z).values[1:]
        return float(np.nan_to_num(np.where(self._equal, np.abs(gaps), gaps).max(initial=0), nan=np.inf))

    def merit(self, z: np.ndarray) -> float:
        cost = self._run(z).values[0]
        return float(np.nan_to_num(cost + PENALTY * abs(cost) * self.violation(z), nan=np.inf))

    def descend(self, z: np.ndarray, iterations: int, margin: float = 0.0) -> np.ndarray:
        if not np.isfinite(self.merit(z)):
            return z
        # SLSQP starts from a unit Hessian, which suits a cost of about 1 for each period.
        scale = self._count / (abs(self._run(z).values[0]) or 1.0)
        known: dict[bytes, np.ndarray] = {}

        def values(z):
            return np.nan_to_num(self._run(z).values, nan=1e30, posinf=1e30, neginf=1e30)

        def slopes(z):
            if z.tobytes() not in known:
                known[z.tobytes()] = np.nan_to_num(self._jacobian(z), posinf=0, neginf=0)
            return known[z.tobytes()]

        constraints = [
            {
                "type": kind,
                "fun": lambda z, rows=rows, shift=shift: -values(z)[1:][rows] - shift,
                "jac": lambda z, rows=rows: -slopes(z)[1:][rows],
            }
            for kind, rows, shift in [
                ("eq", self._equal, 0),
                ("ineq", ~self._equal, margin * self._movable(z)),
            ]
            if rows.any()
        ]
        found = minimize(
            lambda z: scale * values(z)[0],
            z,
            jac=lambda z: scale * slopes(z)[0],
            method="SLSQP",
            bounds=[(0, 1)] * len(z),
            constraints=constraints,
            options={"maxiter": iterations, "ftol": 2e-5},
        )
        found = np.clip(found.x, 0, 1)
        return found if np.isfinite(self.merit(found)) else z

    def _movable(self, z: np.ndarray) -> np.ndarray:
        """The inequalities that can take a margin: not those that sit at zero, as a pinned control does."""
        return np.abs(self._run(z).values[1:][~self._equal]) > 1e-12

    def policy(self, z: np.ndarray) -> Policy:
        values = self._low + self._range * z
        *chosen, end = values[self._scalars].tolist()
        edges = self._edges(end)
        used = np.diff(edges) > 0
        times = np.column_stack([edges[:-1], edges[1:]])[used].ravel()
        rows = values[: self._scalars.start].reshape(self._count, -1)[used].repeat(2, axis=0)
        controls = dict(zip(self.model.controls, rows.T.tolist(), strict=True))
        return Policy(times.tolist(), controls, dict(zip(self.model.chosen, chosen, strict=True)))

    def _edges(self, end: float) -> np.ndarray:
        return (
            np.minimum(self._switches, end)
            if self.model.hold
            else self._switches * (end / self._switches[-1])
        )

    def _grid(self, scalars: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first state, and each step's parameters, beginning and end. Events are edges of steps."""
        *chosen, end = scalars.tolist()
        even = np.interp(
            np.arange(self._count * self._steps + 1) / self._steps, range(self._count + 1), self._edges(end)
        )
        times = np.sort(np.r_[even, np.clip(self._events(chosen), 0, end)])
        inputs = np.column_stack([np.tile(chosen, (len(times) - 1, 1)), times[:-1], times[1:]])
        return np.r_[self._start(chosen), self._integrals], inputs

    def _run(self, z: np.ndarray) -> _Run:
        if self._last and self._last[0] == z.tobytes():
            return self._last[1]
        values = self._low + self._range * z
        start, grid = self._grid(values[self._scalars])
        periods = np.searchsorted(self._edges(values[-1]), grid[:, -2:].mean(axis=1)) - 1
        periods = np.clip(periods, 0, self._count - 1)
        inputs = np.hstack([values[: self._scalars.start].reshape(self._count, -1)[periods], grid])
        states, excess, limits = (result.full() for result in self._march(start, inputs.T))
        sizes = np.abs(limits).max(axis=1, keepdims=True)
        sizes[sizes == 0] = 1
        within = (periods == np.arange(self._count)[:, None]) & (grid[:, -1] > grid[:, -2])
        masked = np.where(within, (excess / sizes)[:, None, :], -1e3)
        closing = self._closing(states[:, -1], inputs[-1]).full().ravel()
        results = np.r_[closing, masked.max(axis=2).ravel()]
        run = _Run(results, np.c_[start, states], inputs, periods, masked.argmax(axis=2), sizes)
        self._last = z.tobytes(), run
        return run

    def _jacobian(self, z: np.ndarray) -> np.ndarray:
        """The derivatives of a run's values, by carrying the states' sensitivities through the steps."""
        run = self._run(z)
        (steps, inputs), size = run.inputs.shape, len(run.states)
        # For each step, the derivatives of its first state and of its inputs.
        chain = np.zeros((steps + 1, size + inputs, len(z)))
        for control in range(self._width):
            chain[range(steps), size + control, run.periods * self._width + control] = 1
        scalars = (self._low + self._range * z)[self._scalars]
        start, grid = self._grid(scalars)
        for index in np.flatnonzero(self._range[self._scalars]):
            column = self._scalars.start + index
            nudge = 1e-7 * self._range[column]
            moved_start, moved_grid = self._grid(scalars + nudge * np.eye(len(scalars))[index])
            chain[0, :size, column] = (moved_start - start) / nudge
            chain[:-1, size + self._width :, column] = (moved_grid - grid) / nudge
        local = self._slopes(run.states[:, :-1], run.inputs.T).full().T.reshape(steps, -1, size + inputs)
        for step in range(steps):
            np.matmul(local[step, :size], chain[step], out=chain[step + 1, :size])
        chain[-1, size:] = chain[-2, size:]
        rows = [self._closing_slopes(run.states[:, -1], run.inputs[-1]).full() @ chain[-1]]
        for path, worst in enumerate(run.worst):
            rows.append(np.einsum("ki,kiz->kz", local[worst, size + path], chain[worst]) / run.sizes[path])
        return np.vstack(rows) * self._range


def _without_peaks(model: Model) -> Model:
    """A peak in the cost becomes a parameter that bounds its logarithm, which SLSQP can follow."""
    peaks = [total.of for total in reduce(list(model.objective.values()))[1] if total.kind == "peak"]
    if not peaks:
        return model
    idle = {name: [bounds["min"]] * 2 for name, bounds in model.controls.items()}
    lowest = {name: bounds["min"] for name, bounds in model.chosen.items()}
    replay = Replay(model, Policy([0, model.end_bounds["max"]], idle, lowest))
    parameters, constraints, objective = dict(model.parameters), dict(model.constraints), model.objective
    for index, quantity in enumerate(peaks):
        name, along = f"ceiling{index}", replay.along(quantity)
        least = max(along[0], 1e-9 * along.max())
        parameters[name] = {"min": math.log(least), "max": math.log(2 * along.max())}
        constraints[name] = Constraint(f"log(max({quantity}, {least / 2})) - {name}", "<=", "0")
        objective = {
            key: term.replace(f"peak({quantity})", f"exp({name})") for key, term in objective.items()
        }
    return replace(model, parameters=parameters, constraints=constraints, objective=objective)
