"""Whether an independent simulation bears out what a solver claims."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ocp.model.simulator import ACCURACY, SLIDING, Run, SimulationError, simulate
from ocp.solvers.nlp.iterate import Iterate
from ocp.verification.outcome import Outcome, outcome_of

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


def verify(iterate: Iterate, tolerance: float) -> Verdict:
    """Only the policy and the claimed objective are taken from the solver."""
    began = time.perf_counter()
    verdict = _verdict(iterate, tolerance)
    log.info("Verification in %.3f s: %s", time.perf_counter() - began, "; ".join(verdict.faults) or "passed")
    return verdict


def _verdict(iterate: Iterate, tolerance: float) -> Verdict:
    model, policy = iterate.scaling.model, iterate.policy
    accuracy = float(np.clip(tolerance * _ACCURACY_SHARE, _BEST_ACCURACY, ACCURACY))
    return _judged(iterate, tolerance, lambda: simulate(model, policy, _SEGMENTS, accuracy))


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
    return Verdict(iterate, outcome, faults, [SLIDING] * outcome.run.sliding)
