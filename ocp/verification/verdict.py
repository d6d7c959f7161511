"""Whether an independent simulation bears out what a solver claims."""

import logging
import time
from dataclasses import dataclass

from ocp.model.simulator import ACCURACY, SimulationError, simulate
from ocp.solvers.nlp.iterate import Iterate
from ocp.verification.outcome import Outcome, outcome_of

log = logging.getLogger(__name__)

_SEGMENTS = 25


@dataclass(frozen=True)
class Verdict:
    iterate: Iterate
    outcome: Outcome | None  # None if the policy cannot be simulated
    faults: list[str]


def verify(iterate: Iterate, tolerance: float) -> Verdict:
    """Only the policy and the claimed objective are taken from the solver."""
    began = time.perf_counter()
    verdict = _verdict(iterate, tolerance)
    log.info("Verification in %.3f s: %s", time.perf_counter() - began, "; ".join(verdict.faults) or "passed")
    return verdict


def _verdict(iterate: Iterate, tolerance: float) -> Verdict:
    model = iterate.scaling.model
    try:
        outcome = outcome_of(
            simulate(model, iterate.policy, _SEGMENTS, min(ACCURACY, max(tolerance * 1e-5, 1e-13)))
        )
    except SimulationError:
        return Verdict(iterate, None, ["the integrator could not follow the policy on the exact model"])
    faults = [
        f"the constraint '{name}' is broken by {violation:.2g} of its size"
        for name, violation in outcome.broken.items()
    ]
    claimed, size = (
        model.sign * iterate.objective,
        max(abs(outcome.objective), iterate.scaling.least_objective),
    )
    if not abs(outcome.objective - claimed) <= tolerance * size:
        faults.append(
            f"simulation gives an objective of {outcome.objective:.8g}, and the solver {claimed:.8g}"
        )
    return Verdict(iterate, outcome, faults)
