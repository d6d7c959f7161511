"""The keys of `details`, for each kind of solution. docs/results.md says what they mean."""

from typing import Any, Literal, TypedDict


class Scored(TypedDict, total=False):
    """A policy, in some draws."""

    draws: int
    objective: float
    standard_error: float
    chance_broken: float
    constraints: dict[str, dict[str, float]]
    strategy: str | None


class Fresh(Scored, total=False):
    """In draws that it was not chosen for, with the 95% interval of `chance_broken`."""

    low: float
    high: float
    source: Literal["priors", "fit", "held out"]


class Details(TypedDict, total=False):
    strategy: str
    hold: float
    levels: dict[str, list[float]]
    seed: int
    warnings: list[str]


class DrawsDetails(Details, total=False):
    """A result without a policy has only some."""

    draws: int
    solved_draws: list[int]
    risk: float
    confidence: float
    chance_broken: float
    mean_gap: float
    distributions: dict[str, dict[str, float]]
    correlations: dict[str, dict[str, float]]
    fresh: Fresh
    best_guess: Scored


class ReplanDetails(DrawsDetails, total=False):
    today: float
    next: dict[str, Any]  # `from`, `to` and `controls`
    broken_before: dict[str, float]
    posterior: dict[str, dict[str, float]]
    lookahead: float  # the time until which the worst cases are guarded


class RehearsalDetails(Details, total=False):
    every: float
    truth: dict[str, Any]
    decisions: int
    failed_fits: int
    failed_plans: int
    regret: float
    perfect_knowledge: dict[str, Any]
    never_replanning: dict[str, Any]
