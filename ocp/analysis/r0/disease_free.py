"""The disease-free state, and how it moves with the parameters."""

from collections import defaultdict
from dataclasses import dataclass
from enum import StrEnum

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import null_space
from scipy.sparse.csgraph import connected_components

from ocp.analysis.r0.transmission import Transmission
from ocp.model.model import Model
from ocp.model.symbolic.functions import Array, call, column, function, uses
from ocp.model.translate import Translator

_LONGEST = 12  # a steady state is awaited for up to ten to this power times the fastest process
_SETTLED = 1e-5  # of the population: Newton's method takes over when its step is this small
_NOTHING = 1e-11  # of the population, or of the rates: less is rounding
_RUNAWAY = 1e9  # a population that grows or shrinks by this factor has no steady state


class Basis(StrEnum):
    CLOSED = "the initial state, with the first infected counted as susceptible"
    STEADY = "the steady state that births and deaths lead to"
    UNSETTLED = (
        "the initial state, with the first infected counted as susceptible, since births and "
        "deaths do not balance"
    )


@dataclass(frozen=True)
class DiseaseFree:
    basis: Basis
    states: Array
    slopes: Array  # [state, fixed parameter]
    returns: Array  # [i, j] is the share of state j's initial value that starts in state i
    steady: Array  # the positions of the states that were brought to rest
    timed: bool  # whether their rates vary in time


def disease_free(model: Model, translate: Translator, found: Transmission, matter: Array) -> DiseaseFree:
    """For a model that leaves nothing to the optimiser. `matter` marks the states that R0 depends on."""
    symbols = translate.symbols
    infected = np.isin(symbols.state_names, found.infected)
    returns = _returns(model, found)
    initial = column(map(translate, model.definition.states.values()))
    start = returns @ model.typical_start
    slopes = returns @ _numbers(ca.jacobian(initial, symbols.fixed), [symbols.fixed], model.fixed)
    rates = _rates_without_infection(translate, found)
    steady = _open_states(model, translate, found, rates, matter & ~infected, start)
    if not steady.size:
        return DiseaseFree(Basis.CLOSED, start, slopes, returns, steady, False)
    rates = rates[steady.tolist()]
    timed = bool(uses(rates, symbols.time)[0])
    inputs = [symbols.time, symbols.states, symbols.fixed]
    settled = _settled(model, inputs, rates, start, steady)
    if settled is None:
        return DiseaseFree(Basis.UNSETTLED, start, slopes, returns, steady[:0], timed)
    by_state, by_parameter = (
        _numbers(ca.jacobian(rates, each), inputs, 0, settled, model.fixed) for each in inputs[1:]
    )
    # The implicit function theorem. A conserved total stays what it was at the start.
    others = np.setdiff1d(np.arange(len(start)), steady)
    forcing = by_parameter + by_state[:, others] @ slopes[others]
    slopes[steady] = _balance(by_state[:, steady], np.nan_to_num(forcing), slopes[steady])
    return DiseaseFree(Basis.STEADY, settled, slopes, returns, steady, timed)


def _numbers(matrix: ca.SX, inputs: list[ca.SX], *values: float | Array) -> Array:
    return ca.Function("numbers", inputs, [matrix]).call(list(values))[0].full()


def _returns(model: Model, found: Transmission) -> Array:
    """The first infected go back to the nearest compartments that they could have come from, in proportion
    to the sizes of those. What comes from no compartment, as a pathogen in water does, is dropped."""
    index = {name: position for position, name in enumerate(model.definition.states)}
    sources = defaultdict(set)
    for flow in found.flows:
        if flow.source and flow.target in found.infected:
            sources[flow.target].add(flow.source)
    returns, infected = np.eye(len(index)), set(found.infected)
    for name in found.infected:
        returns[index[name], index[name]] = 0
        reached = {name}
        while reached <= infected and (
            further := {each for one in reached for each in sources[one]} - reached
        ):
            reached |= further
        if homes := sorted(index[each] for each in reached - infected):
            sizes = np.abs(model.typical_start[homes])
            returns[homes, index[name]] = sizes / sizes.sum() if sizes.any() else 1 / len(homes)
    return returns


def _rates_without_infection(translate: Translator, found: Transmission) -> ca.SX:
    """Imported cases would drain the susceptible even with nobody infected."""
    rates = dict(zip(translate.symbols.state_names, ca.vertsplit(translate.rates()), strict=True))
    for flow in found.flows:
        if flow.source and flow.target in found.infected:
            rates[flow.source] += translate(flow.rate)
    return column(rates.values())


def _open_states(
    model: Model, translate: Translator, found: Transmission, rates: ca.SX, matter: Array, start: Array
) -> Array:
    """The uninfected states of each population that has births, but for those that only accumulate."""
    symbols, names = translate.symbols, translate.symbols.state_names
    index = {name: position for position, name in enumerate(names)}
    healthy = ~np.isin(names, found.infected)
    depends = np.array(ca.DM(ca.jacobian_sparsity(rates, symbols.states), 1).full(), dtype=bool)
    depends &= np.outer(healthy, healthy)
    while (wider := matter | depends[matter].any(axis=0)).sum() > matter.sum():
        matter = wider
    moving = matter | depends.diagonal()
    births = [flow for flow in found.flows if not flow.source and flow.target and moving[index[flow.target]]]
    inputs = [symbols.time, symbols.states, symbols.fixed]
    born = _numbers(column(translate(flow.rate) for flow in births), inputs, 0, start, model.fixed).ravel()
    linked = np.zeros_like(depends)
    for flow in found.flows:
        if flow.source and flow.target:
            linked[index[flow.source], index[flow.target]] = True
    # Hosts and vectors are separate populations, and only one of them may have births.
    population = connected_components(
        linked & np.outer(moving | ~healthy, moving | ~healthy), directed=False
    )[1]
    opened = {
        population[index[str(flow.target)]] for flow, rate in zip(births, born, strict=True) if rate > 0
    }
    return np.flatnonzero(moving & np.isin(population, list(opened & set(population[matter]))))


def _balance(jacobian: Array, forcing: Array, totals: Array) -> Array:
    """The change x for which jacobian @ x + forcing = 0, and each conserved sum is that of `totals`."""
    scale = np.abs(jacobian).max() or 1.0
    conserved = null_space(jacobian.T, rcond=_NOTHING).T
    return np.linalg.lstsq(
        np.vstack([jacobian / scale, conserved]), np.r_[-forcing / scale, conserved @ totals]
    )[0]


def _settled(model: Model, inputs: list[ca.SX], rates: ca.SX, start: Array, steady: Array) -> Array | None:
    """Where the states come to rest, if they do. Integration finds it, and Newton's method polishes it."""
    slope = ca.jacobian(rates, inputs[1])[:, steady.tolist()]
    both = function("disease_free", inputs, {"rates": rates, "jacobian": slope.T})

    def whole(part: Array) -> Array:
        states = start.copy()
        states[steady] = part
        return states

    def change(_: float, part: Array) -> Array:
        return call(both, 0, whole(part), model.fixed).rates

    def jacobian(_: float, part: Array) -> Array:
        return call(both, 0, whole(part), model.fixed).jacobian.reshape(len(part), -1)

    def runaway(_: float, part: Array) -> float:
        return float(_RUNAWAY * first - np.abs(part).max())

    runaway.terminal = True  # type: ignore[attr-defined]
    part = start[steady]
    first = np.abs(part).max() or 1.0
    for power in range(_LONGEST + 1):
        size, slopes, rate = np.abs(part).max(), jacobian(0, part), change(0, part)
        if not (np.isfinite(slopes).all() and np.isfinite(rate).all()) or (power and size < first / _RUNAWAY):
            return None
        pace, step = np.abs(slopes).max(), _balance(slopes, rate, 0 * part)
        if (
            np.abs(step).max() <= _SETTLED * size
            and np.abs(slopes @ step + rate).max() <= _NOTHING * pace * size
        ):
            for _ in range(3):
                part = part + _balance(jacobian(0, part), change(0, part), 0 * part)
            return whole(np.where(np.abs(part) > _NOTHING * size, part, 0))
        span, atol = (0, 10**power / (pace or 1)), _NOTHING * first / _RUNAWAY**0.5
        run = solve_ivp(change, span, part, "LSODA", jac=jacobian, rtol=1e-8, atol=atol, events=runaway)
        if run.status != 0:
            return None
        part = run.y[:, -1]
    return None
