"""The one result type that every solver and the simulator return."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np

    from ocp.problem.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A policy, with what an independent simulation of it found."""

    problem: Problem
    status: str  # optimal, unverified, infeasible, failed or simulated
    message: str
    method: str
    strategy: str | None = None
    objective: float | None = None  # None when there is no policy to score
    end_time: float | None = None
    costs: dict[str, float] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    outputs: dict[str, float] = field(default_factory=dict)
    # name -> violation (a share of its size), excess (user's units), active, binds ([[from, to], ...])
    constraints: dict[str, dict[str, Any]] = field(default_factory=dict)
    sensitivities: dict[str, float] = field(default_factory=dict)
    # stationarity, transversality, hamiltonian: relative residuals, 0 when met exactly
    pontryagin: dict[str, float] = field(default_factory=dict)
    # Only those that apply: hold, levels, euler (the options given); continuous_objective (with hold);
    # simulated_objective (with euler); end_on_bound; intervals
    details: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0
    _columns: dict[str, np.ndarray] = field(default_factory=dict)  # the trajectory, without pandas
    _warm: Any = None  # the solver's own state, for `solve(start=...)`; neither saved nor pickled
