"""Whether an independent simulation bears out what a solver claims."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ocp.model.symbolic.functions import Array
from ocp.simulation.cvodes import ACCURACY, SLIDING, Run, SimulationError, simulate
from ocp.simulation.outcome import Outcome, outcome_of
from ocp.solvers.nlp.iterate import Iterate
from ocp.solvers.nlp.tuning import NLP

log = logging.getLogger(__name__)

_SEGMENTS = 25
_ACCURACY_SHARE = 1e-5  # the integrator's tolerance, as a share of the objective's
_BEST_ACCURACY = 1e-13


@dataclass(frozen=True)
class Verdict:
    iterate: Iterate
    outcome: Outcome | None  # None if the policy cannot be simulated
    faults: list[str]
    notes: list[str] = field(default_factory=list)  # sentences on how the check differed from the usual one

    @property
    def negative(self) -> bool:
        """Whether a compartment without a floor goes below zero, which no finer mesh would mend."""
        return self.outcome is not None and bool(self.outcome.negative) and not self.outcome.broken


def verify(iterate: Iterate, tolerance: float, last_chance: bool = False) -> Verdict:
    """Only the policy and the claimed objective are taken from the solver.

    Unstable dynamics amplify the integrator's own errors, so they get its best accuracy. If even that cannot
    replay the policy, or on its `last_chance`, the trajectory is checked piece by piece.
    """
    began, model, policy = time.perf_counter(), iterate.scaling.model, iterate.policy
    accuracy = float(np.clip(tolerance * _ACCURACY_SHARE, _BEST_ACCURACY, ACCURACY))
    verdict = _judged(iterate, tolerance, lambda: simulate(model, policy, _SEGMENTS, accuracy))
    if verdict.faults and iterate.converged and not iterate.mesh.euler:
        amplification = iterate.amplification.max()
        if amplification > (NLP.unstable if last_chance else NLP.replayable):
            verdict = _piece_by_piece(iterate, tolerance, accuracy)
        elif amplification > NLP.unstable:
            verdict = _judged(iterate, tolerance, lambda: simulate(model, policy, _SEGMENTS, _BEST_ACCURACY))
    log.info("Verification in %.3f s: %s", time.perf_counter() - began, "; ".join(verdict.faults) or "passed")
    return verdict


def _piece_by_piece(iterate: Iterate, tolerance: float, accuracy: float) -> Verdict:
    """Start each interval from the solver's states, and demand that it ends where the next one starts."""
    scaling, live = iterate.scaling, iterate.scaling.bolza.live

    def resets(times: Array) -> Array:
        states, on_edge = np.full((len(times), len(live)), np.nan), np.isin(times, iterate.edges)
        states[np.ix_(on_edge, live)] = scaling.states(times[on_edge], iterate.at(times[on_edge]).states)
        return states

    verdict = _judged(
        iterate, tolerance, lambda: simulate(scaling.model, iterate.policy, _SEGMENTS, accuracy, resets)
    )
    if verdict.outcome is None:
        return verdict
    run = verdict.outcome.run
    times = run.times[1:, 0]
    starts, ends = run.states[1:, 0, live], run.states[:-1, -1, live]
    gaps = scaling.coordinates(times, starts) - scaling.coordinates(times, ends)
    gap = max(np.abs(gaps).max(), np.abs(gaps * iterate.at(times).costates).sum())
    faults = [] if gap <= tolerance else [f"the pieces of the trajectory miss each other by {gap:.2g}"]
    note = (
        f"The dynamics amplify errors about {iterate.amplification.max():.0e}-fold, so no fixed policy can "
        "be replayed from start to end. It was simulated piece by piece, and needs feedback to be applied."
    )
    return replace(verdict, faults=verdict.faults + faults, notes=[*verdict.notes, note])


def _judged(iterate: Iterate, tolerance: float, run: Callable[[], Run]) -> Verdict:
    try:
        outcome = outcome_of(run())
    except SimulationError:
        return Verdict(iterate, None, ["the integrator could not follow the policy on the exact model"])
    faults = [
        f"the constraint '{name}' is broken by {violation:.2g} of its size"
        for name, violation in outcome.broken.items()
    ]
    faults += [f"the compartment {name} falls to {lowest:.3g}" for name, lowest in outcome.negative.items()]
    claimed = iterate.scaling.model.sign * iterate.objective
    size = max(min(abs(outcome.objective), abs(claimed)), iterate.scaling.least_objective)
    if not abs(outcome.objective - claimed) <= tolerance * size:
        faults.append(
            f"simulation gives an objective of {outcome.objective:.8g}, and the solver {claimed:.8g}"
        )
    return Verdict(iterate, outcome, faults, [SLIDING] if outcome.run.sliding else [])
