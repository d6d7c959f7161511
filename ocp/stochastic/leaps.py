"""Many runs of a chain at once, each on its own clock, by tau-leaping.

In a step of length tau, each flow fires a Poisson number of times, at its rate in the middle of the step
(Gillespie 2001, J. Chem. Phys. 115, 1716). A flow into or out of a small compartment is critical: it fires
one person at a time, at an exact random moment, which ends the step (Cao, Gillespie and Petzold 2006,
J. Chem. Phys. 124, 044109).
"""

from collections.abc import Callable

import casadi as ca
import numpy as np

from ocp.errors import InputError
from ocp.model.symbolic.functions import Array, column, evaluate, function, pick, uses
from ocp.simulation.limits import ALLOWED_VIOLATION, excess
from ocp.stochastic.chain import MOST_PEOPLE, Chain

Steering = Callable[[Array, Array], Array]  # times and counts, by run -> controls

_CRITICAL_COUNT = 20  # a compartment with fewer people makes its flows critical
_LEAP = 0.05  # the share of a compartment that may turn over, or of a rate that may change, a step
_STABLE = 0.2  # the longest step, in units of the time in which a state settles after a nudge
_NEGLIGIBLE = 0.002  # a change of rate that moves less than this share of an amount is accepted
_SHORTEST = 1e-3  # of the time between two stops: how closely steps close in on a kink or the end
_GROWTH = 1.5  # of the longest step to try, after one is accepted
_SHRINKAGE = 0.5  # of a step that is rejected
_INSET = 1e-9  # of the time between two stops: keeps evaluations off a jump at either


class Runs:
    """Arrays have one row a run. A run that is `over` keeps its last values."""

    def __init__(self, chain: Chain, steer: Steering, count: int, seed: int) -> None:
        self.chain, self._steer, self._random = chain, steer, np.random.default_rng(seed)
        model, equations = chain.model, chain.model.equations
        self.times, self.over = np.zeros(count), np.zeros(count, dtype=bool)
        self.counts = np.tile(chain.start, (count, 1))
        self.controls = np.array(steer(self.times, self.counts))
        self.integrals = np.zeros((count, equations.integrals.numel()))
        self.peaks = np.full((count, equations.peaks.numel()), -np.inf)
        self.excess = np.zeros((count, len(equations.path_names)))  # the worst, of each path constraint
        self._longest_step = np.full(count, np.inf)  # the longest step to try next
        self._now = 0.0

        self._smooth = ~model.compartments  # states with a derivative, which hold no whole people
        # The compartments at the two ends of each flow.
        self._ends = np.array([np.flatnonzero(change)[[0, -1]] for change in chain.changes]).T
        # The speeds are the flows' rates, then the smooth states' derivatives, then the integrands.
        speeds = column([chain.rates, pick(chain.derivatives, self._smooth), chain.integrands])
        shortfall = chain.shortfall(self.controls[0])
        # The compartments on which a speed or the ending depends; the others are only tallies.
        self._matters = uses(column([speeds, shortfall]), chain.counts) & model.compartments
        # The rate at which each state settles after a nudge, which limits an explicit step.
        pace = ca.fabs(ca.diag(ca.jacobian(chain.derivatives, chain.counts)))
        watched = equations.watched(*model.symbols.instant)
        point = [chain.time, chain.counts, chain.controls]
        self._ahead = function("ahead", point, [speeds, shortfall])
        self._here = function("here", point, [speeds, shortfall, pace, *map(chain.in_people, watched)])

    def advance(self, until: float) -> None:
        """Take every run to this time, or to its end. Nothing that is scheduled may jump on the way."""
        span = until - self._now
        inside = self._now + _INSET * span, until - _INSET * span
        rows = np.flatnonzero(~self.over)
        with np.errstate(all="ignore"):
            while rows.size:
                speeds, pace = self._observe(rows, self.times[rows].clip(*inside))
                going = ~self.over[rows] & (self.times[rows] < until)
                rows = rows[going]
                if rows.size:
                    self._step(rows, speeds[going], pace[going], until, _SHORTEST * span)
        self._now = until

    def _observe(self, rows: Array, moments: Array) -> tuple[Array, Array]:
        """Note the peaks, violations and endings, and return how fast things move."""
        counts, model = self.counts[rows], self.chain.model
        self.controls[rows] = controls = self._steer(moments, counts)
        speeds, shortfall, pace, left, right, peaked = evaluate(
            self._here, moments[:, None], counts, controls
        )
        self.peaks[rows] = np.maximum(self.peaks[rows], peaked)
        broken = breach(self.chain, model.equations.path_names, left, right)
        self.excess[rows] = np.fmax(self.excess[rows], broken)
        self.over[rows] = (shortfall[:, 0] <= 0) & (self.times[rows] >= model.earliest_end)
        return speeds, pace

    def _step(self, rows: Array, speeds: Array, pace: Array, until: float, shortest: float) -> None:
        """Try one step in each of these runs. A run whose step is rejected stays, and tries a shorter."""
        times, counts, flows = self.times[rows], self.counts[rows], len(self.chain.changes)
        smooth = slice(flows, flows + self._smooth.sum())
        # A negative rate is a flow the other way.
        two_way = bool((speeds[:, :flows] < 0).any())
        changes = np.vstack([self.chain.changes, -self.chain.changes]) if two_way else self.chain.changes
        sources = 1.0 * (changes < 0).T
        empty, small = (counts <= 0) @ sources > 0, counts < _CRITICAL_COUNT
        critical = small @ np.maximum(sources, (changes * self._matters != 0).T) > 0

        def directed(speeds: Array) -> Array:
            signed = np.hstack([speeds[:, :flows], -speeds[:, :flows]]) if two_way else speeds[:, :flows]
            return np.where(empty, 0, np.maximum(signed, 0))

        rates = directed(speeds)
        self._check(rates, speeds[:, smooth], times, counts)
        # The leap condition: no compartment turns over by more than a small share in one step.
        leaping = rates * ~critical
        drift = leaping @ changes
        turnover = np.maximum(leaping @ sources.T, np.abs(drift) * self._matters) / np.maximum(counts, 1)
        fastest = np.fmax(turnover, _LEAP / _STABLE * pace * (~small | self._smooth)).max(axis=1)
        drift[:, self._smooth] = speeds[:, smooth]
        length = np.minimum(np.fmin(_LEAP / fastest, self._longest_step[rows]), until - times)[:, None]

        # Reject the step if a rate changes too much by its middle, or the run would have ended there.
        midtimes, midcounts = times + length[:, 0] / 2, counts + drift * length / 2
        later, shortfall = evaluate(
            self._ahead, midtimes[:, None], midcounts, self._steer(midtimes, midcounts)
        )
        now, then = np.hstack([rates, speeds[:, flows:]]), np.hstack([directed(later), later[:, flows:]])
        people = np.tile(np.minimum(counts[:, self._ends[0]], counts[:, self._ends[1]]), 2 if two_way else 1)
        amounts = np.abs(np.hstack([people.clip(1), counts[:, self._smooth], self.integrals[rows]]))
        change = np.nan_to_num(then - now, posinf=0, neginf=0)
        rejected = (np.abs(change) > np.maximum(_LEAP * np.abs(now), _NEGLIGIBLE * amounts / length)).any(
            axis=1
        )
        rejected |= (shortfall[:, 0] <= 0) & (times >= self.chain.model.earliest_end)
        rejected &= length[:, 0] > shortest

        # Every speed is taken as linear over the step, which a critical event cuts short.
        fired = slice(len(changes))
        wait, event = self._next_event(rates * critical, 2 * change[:, fired] / length * critical)
        taken = np.minimum(wait, length)
        moved = (now + change * taken / length) * taken
        events = self._random.poisson(moved[:, fired].clip(0) * ~critical) + event * (wait < length)
        counts = counts + events @ changes
        counts[:, self._smooth] += moved[:, len(changes) :][:, : self._smooth.sum()]
        rejected |= ((counts < 0) & ~self._smooth).any(axis=1)

        self._longest_step[rows] = np.where(
            rejected,
            _SHRINKAGE * length[:, 0],
            np.maximum(self._longest_step[rows], _GROWTH * length[:, 0]),
        )
        kept, arrived = rows[~rejected], taken[:, 0] >= until - times
        self.times[kept] = np.where(arrived, until, times + taken[:, 0])[~rejected]
        self.counts[kept] = counts[~rejected]
        self.integrals[kept] += moved[~rejected, len(changes) + self._smooth.sum() :]

    def _next_event(self, rates: Array, slopes: Array) -> tuple[Array, Array]:
        """When the first of some flows fires, their rates being linear in time, and which one does."""
        rate, slope = rates.sum(axis=1, keepdims=True), slopes.sum(axis=1, keepdims=True)
        hazard = self._random.standard_exponential(rate.shape)
        wait = np.fmin(2 * hazard / (rate + np.sqrt(rate**2 + 2 * slope * hazard)), np.inf)
        shares = np.cumsum((rates + slopes * wait).clip(0), axis=1)
        passed = shares > self._random.random(rate.shape) * shares[:, -1:]
        return wait, np.diff(passed, axis=1, prepend=False)

    def _check(self, rates: Array, derivatives: Array, times: Array, counts: Array) -> None:
        chain = self.chain
        faults = ~(np.abs(np.hstack([rates, derivatives])) < np.inf)
        faults[:, 0] |= counts[:, ~self._smooth].max(axis=1) > 2 * MOST_PEOPLE
        if faults.any():
            run, entry = np.argwhere(faults)[0]
            keys = [f'flows."{name}"' for name in chain.flow_names] * (rates.shape[1] // len(chain.changes))
            keys += [f"derivatives.{name}" for name in np.array(chain.names)[self._smooth]]
            state = ", ".join(
                f"{name} = {count:g}" for name, count in zip(chain.names[:12], counts[run], strict=False)
            )
            raise InputError(
                f"{chain.source}: {keys[entry]}: is not finite, or grows without bound, at t = "
                f"{times[run]:g} in a run with {state}. Among whole people a compartment can be empty: look "
                "for a division by zero."
            )


def breach(chain: Chain, names: list[str], left: Array, right: Array) -> Array:
    """By how much each named constraint is broken, in the user's units: zero if it is met."""
    over = excess(chain.model, names, left, right)
    return np.where(over <= ALLOWED_VIOLATION * np.maximum(np.abs(left), np.abs(right)), 0, over)
