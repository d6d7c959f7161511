"""R0 as the spectral radius of the next-generation matrix F V^-1 (van den Driessche and Watmough 2002)."""

from dataclasses import dataclass
from itertools import compress

import casadi as ca
import numpy as np
from scipy.linalg import eig

from ocp.analysis.r0.disease_free import DiseaseFree, disease_free
from ocp.analysis.r0.transmission import NoThreshold, Transmission
from ocp.formats import listed, rounded
from ocp.model.model import Model
from ocp.model.symbolic.functions import Array, column, uses
from ocp.model.translate import Translator

# The matrices are limits as the infected vanish, so that max(I, 0) and where(I > 0, ...) take the right
# branch. Two such shares of the population show whether there is a limit.
TRACE, _SMALLER_TRACE = 1e-30, 1e-40
_EQUAL = 1e-8  # relative, of eigenvalues and of the matrices' entries
_ROUNDING = 1e-11  # a smaller elasticity is zero


@dataclass(frozen=True)
class Reproduction:
    value: float
    elasticities: dict[str, float]  # the largest in size first
    free: DiseaseFree
    notes: list[str]


def reproduction_number(model: Model, found: Transmission) -> Reproduction:
    """For a model that leaves nothing to the optimiser, with its rates as they are at t = 0."""
    symbols = model.symbols
    translate = Translator(model.definition, symbols)
    rows = [symbols.state_names.index(name) for name in found.infected]
    gains = dict.fromkeys(found.infected, ca.SX(0))
    for flow in found.infections:
        gains[str(flow.target)] = gains[str(flow.target)] + translate(flow.rate)
    infected, change = symbols.states[rows], translate.rates()[rows]
    new = ca.jacobian(column(gains.values()), infected)
    moves = new - ca.jacobian(change, infected)
    entries = column([*new.nonzeros(), *moves.nonzeros()])
    free = disease_free(model, translate, found, uses(entries, symbols.states))
    inputs = [symbols.time, symbols.states, symbols.fixed]
    matrices = ca.Function("matrices", inputs, [new, moves, change])

    def point(trace: float) -> list[Array | float]:
        states = free.states.copy()
        states[rows] = trace * model.population
        return [0.0, states, model.fixed]

    F, V, imports = (each.full() for each in matrices(*point(TRACE)))
    _check(found, F, V, *(each.full() for each in matrices(*point(_SMALLER_TRACE))[:2]))
    generations = np.linalg.solve(V.T, F.T).T
    values, left, right = eig(generations, left=True)
    value = max(float(values.real.max()), 0.0)
    value = value if value > _EQUAL**2 else 0.0
    leading = np.abs(values - value) <= _EQUAL * value

    notes = []
    if free.timed or uses(entries, symbols.time)[0]:
        notes.append(
            "Some rates vary in time. R0 is for their values at t = 0, and is no threshold for the whole "
            "period."
        )
    if importing := list(compress(found.infected, imports.ravel() > TRACE**0.5 * model.population)):
        notes.append(f"Cases enter {listed(importing)} even with nobody infected. R0 leaves those out.")
    if len(found.circuits) > 1:
        notes.append(_separate_chains(found, generations))
    elasticities: dict[str, float] = {}
    if value and leading.sum() > 1:
        notes.append(
            "Several groups or strains share the largest value, so R0 has no derivatives, and no "
            "elasticities."
        )
    elif value:
        # For eigenvectors w and v, dR0 = w' (dF - R0 dV) V^-1 v / w' v.
        w, v = left[:, leading][:, 0].real, right[:, leading][:, 0].real
        form = ca.bilin(new - value * moves, ca.DM(w / (w @ v)), ca.DM(np.linalg.solve(V, v)))
        gradients = ca.Function("gradients", inputs, [ca.gradient(form, each) for each in inputs[1:]])
        by_state, by_parameter = (each.full().ravel() for each in gradients(*point(TRACE)))
        by_state[rows] = 0
        shares = (by_parameter + by_state @ free.slopes) * model.fixed / value
        shares[(np.abs(shares) < _ROUNDING) | (model.fixed == 0)] = 0
        pairs = zip(symbols.fixed_names, shares.tolist(), strict=True)
        elasticities = dict(sorted(pairs, key=lambda pair: -round(abs(pair[1]), 9)))
    return Reproduction(value, elasticities, free, notes)


def _check(found: Transmission, F: Array, V: Array, nearer_F: Array, nearer_V: Array) -> None:
    """The assumptions under which the spectral radius is a threshold."""
    names, both = np.array(found.infected), np.array([F, V])
    noise = _EQUAL * np.abs(both[np.isfinite(both)]).max(initial=0)
    unsettled = ~(np.abs(both - [nearer_F, nearer_V]) <= noise).all(axis=(0, 2))
    if unsettled.any():
        raise NoThreshold(
            f"The rates of {listed(list(names[unsettled]))} have no derivative at the disease-free "
            "state, so there "
            "is no next-generation matrix. Look for a power of the infected below 1, or an empty denominator."
        )
    negative = (-noise > F).any(axis=1) | (V - np.diag(V.diagonal()) > noise).any(axis=1)
    if negative.any():
        raise NoThreshold(
            f"What enters {listed(list(names[negative]))} falls as the infected rise, so the "
            "next-generation method "
            "does not apply. Check the rates' signs, or name other compartments with --infected (infected=)."
        )
    rates = np.linalg.eigvals(V).real
    if rates.min() <= _EQUAL**1.5 * np.abs(rates).max():
        raise NoThreshold(
            f"Some of the infected ({listed(found.infected)}) never stop being so, and R0 is not finite. "
            "Give them a way out, or name other compartments with --infected (infected=)."
        )


def _separate_chains(found: Transmission, generations: Array) -> str:
    parts = []
    for circuit in found.circuits:
        rows = [found.infected.index(name) for name in circuit]
        radius = np.abs(np.linalg.eigvals(generations[np.ix_(rows, rows)])).max()
        parts.append(f"{rounded(float(radius))} ({listed(circuit, 4)})")
    return (
        f"There are {len(parts)} separate chains of transmission, and R0 is the largest of "
        f"{listed(parts, 6)}. If one is no infection, name the infected with --infected (infected=)."
    )
