"""Run a policy on the exact model, with an adaptive integrator (CVODES)."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from ocp.model.model import Model
from ocp.model.symbolic.derivatives import keep_time_to_differentiate
from ocp.model.symbolic.functions import Array, Outputs, call, column, evaluate, march
from ocp.runtime.caches import cached
from ocp.runtime.interrupts import held_back
from ocp.simulation.policy import Policy

ACCURACY = 1e-10  # the integrator's relative tolerance
SAMPLES = 16  # per segment
_FRACTIONS = np.linspace(0, 1, SAMPLES + 1)
# A segment is evaluated just inside its ends, so that it sees its own side of a jump in time.
INSIDE = 1e-10
_LENIENCE = 100
_ROUGH = 1e-5  # at this accuracy or less, the rows of a long series are left to the integrator's own steps
SLIDING = (
    "A state slides along a threshold, where the exact equations would switch without end, so the simulation "
    "spread that jump over 1e-7 of the threshold."
)

# For unstable dynamics: times -> the states to go on from at each, with NaN for those that carry on.
Resets = Callable[[Array], Array]


class SimulationError(RuntimeError):
    """The integrator could not follow the model."""


@dataclass(frozen=True)
class Run:
    """A simulation, sampled at even steps over each segment: arrays are [segment, sample, entry]."""

    model: Model
    chosen: Array
    times: Array
    controls: Array
    states: Array
    integrals: Array  # accumulated since t = 0
    sliding: bool = False  # whether jumps in the states had to be spread out, as `SlidingTranslator` does

    @cached_property
    def point(self) -> tuple[Array, ...]:
        """The arguments (t, x, u, z, p) of the model's functions at every sample."""
        nudge = np.linspace(INSIDE, -INSIDE, self.times.shape[1])
        inside = self.times + np.outer(self.times[:, -1] - self.times[:, 0], nudge)
        inside[0, 0] = self.times[0, 0]
        return inside[..., None], self.states, self.controls, self.chosen, self.model.fixed

    @cached_property
    def watched(self) -> Outputs:
        return evaluate(self.model.equations.watched, *self.point)

    def totals(self) -> Outputs:
        """The model's `totals` at the end."""
        last = self.times[-1, -1], self.states[-1, -1], self.controls[-1, -1], self.chosen, self.model.fixed
        peaks = self.watched.peaked.max(axis=(0, 1))
        return call(self.model.equations.totals, *last, self.integrals[-1, -1], peaks)

    def totals_so_far(self) -> Outputs:
        """The model's `totals`, had the run ended at each sample."""
        peaked = self.watched.peaked
        peaks = np.maximum.accumulate(peaked.reshape(self.times.size, -1)).reshape(peaked.shape)
        return evaluate(
            self.model.equations.totals, self.times[..., None], *self.point[1:], self.integrals, peaks
        )

    def zoom(self, segment: int, sample: int) -> "Run":
        """The stretch around one sample again, sampled more finely."""
        span = [max(sample - 1, 0), min(sample + 1, SAMPLES)]
        start = np.r_[self.states[segment, span[0]], self.integrals[segment, span[0]]]
        controls = self.controls[segment, span]
        atol = np.abs(np.hstack([self.states[segment], self.integrals[segment]])).max(axis=0)
        atol = 1e-12 * np.where(atol > 0, atol, 1)
        edges = self.times[segment, span]
        return _integrate(self.model, self.chosen, start, edges, controls[:1], controls[1:], atol, ACCURACY)


def simulate(
    model: Model, policy: Policy, segments: int = 1, accuracy: float = ACCURACY, resets: Resets | None = None
) -> Run:
    """Restarts at every row of the policy and of the model's `restarts`, and at least `segments` times in
    all."""
    restarts = model.restarts(policy.end, policy.chosen, every_row=accuracy < _ROUGH)
    edges = np.union1d(policy.times, restarts[distances(restarts, policy.times) > 1e-12 * policy.end])
    pieces = np.ceil(np.diff(edges) * segments / policy.end - 1e-9).clip(1).astype(int)
    edges = subdivide(edges, pieces)
    first, last = policy.at(edges[:-1]), policy.at(edges[1:], "left")
    start = np.r_[model.start(policy.chosen), np.zeros(model.equations.integrals.numel())]
    atol = 1e-3 * accuracy * units_of(model, policy, start)
    return _integrate(model, policy.chosen, start, edges, first, last, atol, accuracy, resets)


def distances(times: Array, others: Array) -> Array:
    """From each time to the nearest of the others, which are in order."""
    padded = np.r_[-np.inf, others, np.inf]
    after = np.searchsorted(padded, times)
    return np.minimum(times - padded[after - 1], padded[after] - times)


def subdivide(edges: Array, pieces: Array) -> Array:
    """Each interval cut into its number of equal pieces."""
    starts = np.r_[0, np.cumsum(pieces)]
    return np.interp(np.arange(starts[-1] + 1), starts, edges)


def units_of(model: Model, policy: Policy, start: Array) -> Array:
    """Of each state and integral, for absolute tolerances. Infections may fall by many orders of magnitude
    and grow again, so what cannot be emptied has a tiny one, and is followed in relative terms."""
    count = len(model.compartments)
    times = np.linspace(0, policy.end, 9)
    point = times[:, None], model.generic_state, policy.at(times), policy.chosen, model.fixed
    speeds = np.abs(np.hstack(evaluate(model.equations.rates, *point)))
    reach = np.fmax(np.abs(start), policy.end * np.where(np.isfinite(speeds), speeds, 0).max(axis=0))
    reach[:count][model.compartments] = model.sizes[model.compartments]
    units = np.where(reach > 0, reach, 1.0)
    feeds_others = ((model.couplings > 0) & ~np.eye(count, dtype=bool)).any(axis=0)
    followed = model.signs.positive & (feeds_others | (start[:count] > 0))
    units[:count][followed] *= np.where(start[:count] > 0, 1e-30, 1e-8)[followed]
    return units


def _integrate(
    model: Model,
    chosen: Array,
    start: Array,
    edges: Array,
    first: Array,
    last: Array,
    atol: Array,
    accuracy: float,
    resets: Resets | None = None,
) -> Run:
    count, lengths = len(edges) - 1, np.diff(edges)
    stiff = bool(np.median(lengths) > 20 * model.time_scale)
    starts = np.full((count, len(start)), np.nan)
    if resets is not None:
        starts[:, : len(model.compartments)] = resets(edges[:-1])
    starts[0] = start
    # A rate that jumps at an unknown time can ask for steps below rounding error, so the second try is more
    # lenient. It can also switch without end, so the third lets states slide along thresholds.
    lenient = _LENIENCE if accuracy < 1e-8 else 2
    for slack, sliding in [(1, False), (lenient, False), (lenient, True)]:
        rates = model.equations.sliding_rates if sliding else model.equations.rates
        if rates is None:
            raise SimulationError
        constants = np.tile(np.r_[chosen, model.fixed, atol * slack**2], (count, 1))
        data = np.column_stack([edges[:-1], lengths, first, last, constants])
        with held_back() as interrupted, suppress(RuntimeError):
            integrator = _segment(rates, accuracy * slack, stiff or slack > 1)
            samples = march(integrator, starts / (atol * slack**2), data, interrupted) * slack**2
            break
    else:
        raise SimulationError
    samples = samples * atol
    samples = np.concatenate(
        [np.where(np.isnan(starts), np.roll(samples[:, -1], 1, axis=0), starts)[:, None], samples], axis=1
    )
    if not np.isfinite(samples).all():
        raise SimulationError
    times = edges[:-1, None] + lengths[:, None] * _FRACTIONS
    controls = first[:, None] + (last - first)[:, None] * _FRACTIONS[:, None]
    times[:, -1], controls[:, -1] = edges[1:], last
    states, integrals = np.split(samples, [len(model.compartments)], axis=2)
    return Run(model, chosen, times, controls, states, integrals, sliding)


@cached(32)
def _segment(rates: ca.Function, accuracy: float, stiff: bool) -> ca.Function:
    """One segment as a function of its start and data. States are in units of their absolute tolerance."""
    count, controls = rates.numel_in(1), rates.numel_in(2)
    chosen, fixed = ca.SX.sym("chosen", rates.numel_in(3)), ca.SX.sym("fixed", rates.numel_in(4))
    scaled, atol = (ca.SX.sym(name, count + rates.numel_out(1)) for name in ("scaled", "atol"))
    share, begin, length = ca.SX.sym("share"), ca.SX.sym("begin"), ca.SX.sym("length")
    first, last = ca.SX.sym("first", controls), ca.SX.sym("last", controls)
    time = begin + length * (INSIDE + share * (1 - 2 * INSIDE))
    slopes = rates(time, (scaled * atol)[:count], first + share * (last - first), chosen, fixed)
    data = column([begin, length, first, last, chosen, fixed, atol])
    options: dict[str, object] = {
        "reltol": accuracy,
        "abstol": 1.0,
        "linear_multistep_method": "bdf" if stiff else "adams",
        "nonlinear_solver_iteration": "newton" if stiff else "functional",
        "max_num_steps": 5_000,
        "linear_solver": "csparse",  # the default, QR, takes states of unlike tolerances for a singularity
        "disable_internal_warnings": True,
        "show_eval_warnings": False,
    }
    system = {"t": share, "x": scaled, "p": data, "ode": length * column(slopes) / atol}
    if stiff:
        keep_time_to_differentiate(system["ode"], scaled)
    else:
        options["cache"] = {"jacF": _no_jacobian(share, scaled, data)}
    return ca.integrator("segment", "cvodes", system, 0, _FRACTIONS[1:], options)


def _no_jacobian(time: ca.SX, states: ca.SX, data: ca.SX) -> ca.Function:
    """CasADi builds the Jacobian even for Adams's method, which never calls it. In a large model that takes
    far longer than the simulation, so this stands in for it."""
    count, nothing = states.numel(), ca.SX.sym("nothing", 0)
    inputs = {"t": time, "x": states, "z": nothing, "p": data, "u": nothing}
    outputs = {"jac_ode_x": ca.SX.eye(count), "jac_alg_x": ca.SX(0, count)}
    outputs |= {"jac_ode_z": ca.SX(count, 0), "jac_alg_z": ca.SX(0, 0)}
    return ca.Function("jacF", inputs | outputs, list(inputs), list(outputs))
