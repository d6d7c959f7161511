"""Solve a generated model with ocp, and judge the answer by SciPy's replay and by the plain optimiser."""

import time
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

import ocp

from . import plain
from .generator import generate
from .model import Model
from .reference import INSTANT, Policy, Replay, ReplayError

OBJECTIVE = 2e-5  # relative: twice the solver's tolerance
VIOLATION = 1.1e-4  # of a constraint's size: the promise, with room for the replay's own error
ROUNDING = 1e-7  # of a range, for bounds and holds
BEATEN = 0.005
NOTHING = 1e-9  # of the stake: where doing nothing is best and free, a cost below this is as good as zero


class Verdict(StrEnum):
    OPTIMAL = "optimal"
    RIGHTLY_INFEASIBLE = "rightly infeasible"
    WRONGLY_OPTIMAL = "WRONGLY optimal"
    WRONGLY_INFEASIBLE = "wrongly infeasible"
    UNVERIFIED = "unverified"
    FAILED = "failed"


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    message: str = ""
    beaten: bool = False
    seconds: float = 0.0

    @property
    def answered(self) -> bool:
        return self.verdict in (Verdict.OPTIMAL, Verdict.RIGHTLY_INFEASIBLE)

    @property
    def good(self) -> bool:
        return self.answered and not self.beaten


def problem(model: Model) -> ocp.Problem:
    return ocp.Problem(**model.sections())


def examine(seed: int, time_limit: float = 20, compete: bool = True) -> Finding:
    """Without `compete`, the plain optimiser runs only to test an `infeasible`."""
    model, began = generate(seed), time.perf_counter()
    try:
        solution = ocp.solve(problem(model), hold=model.hold, time_limit=time_limit)
    except Exception as error:  # a refusal or a crash is a finding like any other
        return Finding(
            Verdict.FAILED, f"{type(error).__name__}: {error}", seconds=time.perf_counter() - began
        )
    seconds = time.perf_counter() - began
    rival = plain.cached(model) if compete or solution.status == "infeasible" else None
    return judge(model, solution, rival, seconds)


def judge(model: Model, solution: Any, rival: plain.Rival | None, seconds: float = 0.0) -> Finding:
    rivalry = f"The plain optimiser reaches {rival.objective:.7g}." if rival else ""
    if solution.status == "infeasible":
        verdict = Verdict.WRONGLY_INFEASIBLE if rival else Verdict.RIGHTLY_INFEASIBLE
        return Finding(verdict, f"{rivalry} {solution.message}".strip(), seconds=seconds)
    if solution.status != "optimal":
        reached = "" if solution.objective is None else f"Objective {solution.objective:.7g}."
        message = " ".join(filter(None, [reached, rivalry, solution.message]))
        return Finding(Verdict(solution.status), message, seconds=seconds)
    faults = _faults(
        model, Policy.from_table(model, solution.trajectory, solution.parameters), solution.objective
    )
    verdict = Verdict.WRONGLY_OPTIMAL if faults else Verdict.OPTIMAL
    gain = model.sign * (solution.objective - rival.objective) if rival else 0.0
    beaten = gain > max(BEATEN * abs(solution.objective), NOTHING * model.stake)
    if beaten:
        faults.append(f"Objective {solution.objective:.7g}. {rivalry}")
    return Finding(verdict, " ".join(faults), beaten, seconds)


def _faults(model: Model, policy: Policy, objective: float) -> list[str]:
    faults = _outside_bounds(model, policy) + _not_held(model, policy)
    try:
        replay = Replay(model, policy)
    except ReplayError as error:
        return [*faults, f"SciPy cannot replay it {error}."]
    replayed = replay.objective()
    if not abs(replayed - objective) <= OBJECTIVE * max(abs(replayed), NOTHING * model.stake):
        faults.append(f"SciPy gives {replayed:.8g} for {objective:.8g}.")
    return faults + [
        f"{name} is broken by {violation:.2g} of its size."
        for name, violation in replay.violations().items()
        if not violation <= VIOLATION
    ]


def _outside_bounds(model: Model, policy: Policy) -> list[str]:
    values = policy.controls | policy.parameters | {"The end time": policy.times[-1]}
    faults = [] if policy.times[0] == 0 else ["The policy does not begin at t = 0."]
    for name, bounds in (model.controls | model.chosen | {"The end time": model.end_bounds}).items():
        room = ROUNDING * bounds["max"]
        if not bounds["min"] - room <= np.min(values[name]) <= np.max(values[name]) <= bounds["max"] + room:
            faults.append(f"{name} leaves its bounds.")
    return faults


def _not_held(model: Model, policy: Policy) -> list[str]:
    """A held control changes only by a jump at a multiple of the hold."""
    if not model.hold:
        return []
    times = np.array(policy.times)
    switch = np.round(times[1:] / model.hold) * model.hold
    at_switch = np.maximum(abs(times[1:] - switch), abs(times[:-1] - switch)) <= INSTANT * times[-1]
    return [
        f"{name} is not held."
        for name, values in policy.controls.items()
        if np.abs(np.diff(values))[~at_switch].sum() > ROUNDING * model.controls[name]["max"]
    ]
