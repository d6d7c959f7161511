"""A chain as a decision process in at most two counts, or the reason why it is not one."""

from itertools import combinations
from typing import NoReturn

import casadi as ca
import numpy as np

from ocp.errors import InputError
from ocp.formats import listed
from ocp.model.symbolic.functions import Array, column, evaluate, function, pick, uses
from ocp.stochastic.chain import Chain

_FREE_END = (
    "Let the run end with the epidemic: time.end = { min = 0, max = 10000 }, "
    'and a constraint such as "final(I) <= 0".'
)


class Reduction:
    """With y the counts on the `axes` and u the controls:

    running(y, u) -> each flow's rate; each cost per unit time
    resting(y)    -> whether the run is over; each cost of ending there
    jumps[flow]   -> the change in y
    """

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self._check_form()
        model = chain.model
        shortfall = chain.shortfall(model.controls.at(0.5))
        running, final, counted = self._costs()
        for what, expression in {"a flow": chain.rates, "a cost": running, "the ending": shortfall}.items():
            if uses(expression, chain.time)[0]:
                self._refuse(
                    f"{what} depends on the time t, and the policy is a function of the counts alone. "
                    "Make the parameters and prescribed controls constant, and the costs undiscounted"
                )
        if uses(column([final, shortfall]), chain.controls).any():
            self._refuse("final(...) holds a control. Expected states only")

        watched = uses(shortfall, chain.counts)
        live = self._live(uses(column([running, final]), chain.counts) | watched, counted)
        flows = (chain.changes[:, live] != 0).any(axis=1)
        # A flow whose rate is the number zero, such as vaccination that is switched off, moves nobody.
        flows &= np.array([not rate.is_zero() for rate in ca.vertsplit(chain.rates)])
        self.axes, spread = self._axes(live, flows, watched)
        self.names = [chain.names[axis] for axis in self.axes]
        self.flow_names = [name for name, kept in zip(chain.flow_names, flows, strict=True) if kept]
        self.watched, self.start = watched[self.axes], chain.start[self.axes]
        self.jumps = chain.changes[flows][:, self.axes].astype(int)
        self.open = bool((chain.changes[flows][:, live].sum(axis=1) > 0).any())

        self.point = ca.SX.sym("point", len(self.axes))
        counts = ca.DM(chain.start) + ca.DM(spread) @ (self.point - ca.DM(self.start))
        present = column(ca.mmin(column([1, pick(counts, change < 0)])) > 0 for change in chain.changes)

        def reduced(expression: ca.SX) -> ca.SX:
            return ca.substitute(expression, chain.counts, ca.fmax(counts, 0) if spread.min() < 0 else counts)

        rates = ca.if_else(present, reduced(chain.rates), 0)
        # Counts that are only tallied, such as the dead, cost something at each arrival.
        tallies = ca.DM(counted * ~live)
        changes = ca.DM(chain.changes.T) @ rates + reduced(chain.derivatives) * ca.DM(
            1.0 * ~model.compartments
        )
        costs = reduced(running) + tallies @ changes
        self.running = function("running", [self.point, chain.controls], [pick(rates, flows), costs])
        ending = reduced(final) + ca.DM(counted) @ counts
        self.resting = function("resting", [self.point], [reduced(shortfall) <= 0, ending])
        people = pick(counts, live)
        spare = ca.inf if self.open else chain.people - ca.sum1(people)
        self.possible = function("possible", [self.point], [ca.mmin(column([people, spare])) > -0.5])

    def _refuse(self, reason: str) -> NoReturn:
        raise InputError(f"{self.chain.source}: no feedback policy can be computed: {reason.rstrip('.')}.")

    def _check_form(self) -> None:
        model, equations = self.chain.model, self.chain.model.equations
        if not model.symbols.control_names:
            self._refuse("every control is prescribed. Leave one open, as in { min = 0, max = 1 }")
        for name in model.symbols.chosen_names:
            self._refuse(
                f"parameters.{name} is left to the optimiser. Give it a value, with --set {name}=VALUE"
            )
        if not equations.free_end:
            self._refuse(
                f"time.end is fixed, so the best action would also depend on the time left. {_FREE_END}"
            )
        for name in model.definition.constraints:
            if name not in self.chain.ending_names:
                self._refuse(
                    f"constraints.{name} limits the whole course of the epidemic, which chance can always "
                    "break. Remove it and price the excess, with a cost such as integral(max(I - cap, 0))"
                )
        if not self.chain.ending_names:
            self._refuse(f"no constraint on the final state says when a run is over. {_FREE_END}")

    def _costs(self) -> tuple[ca.SX, ca.SX, Array]:
        """Each cost as a rate, plus a function of the final counts, plus a price on each final count."""
        chain, equations = self.chain, self.chain.model.equations
        costs = chain.in_people(equations.costs)
        summed = column([equations.integrals, chain.time])
        varying = column([summed, equations.peaks, chain.counts, chain.controls])
        for name, cost in zip(chain.model.definition.costs, ca.vertsplit(costs), strict=True):
            if uses(cost, equations.peaks).any() or uses(ca.jacobian(cost, summed), varying).any():
                self._refuse(
                    f"the cost '{name}' depends on the past, through peak(...) or a function of an integral "
                    "or of the end time. Expected a weighted sum of integral(...) and final(...) terms"
                )
        running = ca.jacobian(costs, summed) @ column([chain.integrands, 1])
        final = ca.substitute(costs, summed, ca.SX.zeros(summed.numel()))
        slopes = ca.jacobian(final, chain.counts)
        linear = np.array([ca.is_linear(final, count) for count in ca.vertsplit(chain.counts)])
        counted = np.zeros(slopes.shape)
        for index in np.flatnonzero(linear):
            linear[index] = not uses(slopes[:, int(index)], varying).any() and _smooth_in(
                final, chain.counts[int(index)]
            )
            if linear[index]:
                counted[:, index] = ca.evalf(slopes[:, int(index)]).full().ravel()
        return running, ca.substitute(final, chain.counts, chain.counts * ca.DM(1.0 * ~linear)), counted

    def _live(self, live: Array, counted: Array) -> Array:
        """The states that the future cost depends on."""
        chain, compartments = self.chain, self.chain.model.compartments
        while True:
            grown, followed = live.copy(), live | counted.any(axis=0)
            for change, rate in zip(chain.changes, ca.vertsplit(chain.rates), strict=True):
                if change[followed].any() and not rate.is_zero():
                    grown |= uses(rate, chain.counts) | (change < 0)
            smooth = pick(chain.derivatives, followed & ~compartments)
            if uses(smooth, chain.time)[0]:
                self._refuse(
                    "a derivative depends on the time t, and the policy is a function of the counts alone"
                )
            grown |= uses(smooth, chain.counts)
            if (grown == live).all():
                break
            live = grown
        for index in np.flatnonzero(live & ~compartments):
            self._refuse(
                f"the state {chain.names[index]} has no flows, so it is not a count, yet others depend on it"
            )
        return live

    def _axes(self, live: Array, flows: Array, watched: Array) -> tuple[list[int], Array]:
        """The counts that fix all live ones, the one that ends the run last, and how the others follow."""
        changes = self.chain.changes[flows] * live
        rank = np.linalg.matrix_rank(changes) if changes.size else 0
        if rank == 0:
            self._refuse("no flow changes what the costs and the ending depend on")
        if rank > 2:
            names = [name for name, is_live in zip(self.chain.names, live, strict=True) if is_live]
            self._refuse(
                f"it has {len(names)} live compartments ({listed(names)}), and dynamic programming takes "
                "two, or three with a constant total. Merge compartments in a smaller model, whose policy "
                "can then drive this one through `ocp simulate --policy DIR --observe`"
            )
        preferred = sorted(np.flatnonzero(live).tolist(), key=lambda index: not watched[index])
        axes = next(
            list(pair)
            for pair in combinations(preferred, rank)
            if np.linalg.matrix_rank(changes[:, pair]) == rank
        )
        axes.sort(key=lambda index: (watched[index], index))
        return axes, np.linalg.lstsq(changes[:, axes], changes)[0].T.round(9)


def _smooth_in(expression: ca.SX, symbol: ca.SX) -> bool:
    """False for a step such as where(D > 10, 1, 0), whose derivative hides that it is not linear."""
    rest = column(other for other in ca.symvar(expression) if not ca.is_equal(other, symbol))
    probe = function(
        "probe", [symbol, rest], [expression - ca.jacobian(expression, symbol) * symbol, expression]
    )
    left, whole = evaluate(probe, np.array([0, 1, 1e3, 1e6, 1e12])[:, None], np.ones(rest.numel()))
    return np.allclose(left, left[0], rtol=1e-9, atol=1e-13 * np.abs(whole), equal_nan=True)
