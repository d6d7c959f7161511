"""What a saved summary says of its folder: the kind of result, what it is worth, and its subfolders."""

import re
from enum import Enum, IntEnum, auto

from ocp.present.record import Summary

FORMAT = 1
# A summary does not name its kind. These are told from a solution by their `method`.
SIMULATION_METHOD, ENSEMBLE_METHOD, FEEDBACK_METHOD = "simulation", "markov-chain", "dynamic-programming"
FIT_METHOD, ANALYSIS_METHOD = "posterior-mode", "next-generation"


class Kind(Enum):
    """A result replaces only one of its own kind."""

    SOLUTION = auto()
    SIMULATION = auto()
    COMPARISON = auto()
    SWEEP = auto()
    ENSEMBLE = auto()
    FEEDBACK = auto()
    FIT = auto()
    ANALYSIS = auto()


class Worth(IntEnum):
    """What a result holds. It replaces one that is worth more only if the user says so."""

    NO_POLICY = auto()
    UNVERIFIED = auto()
    VERIFIED = auto()


def kind_of(summary: Summary) -> Kind:
    if "optima" in summary:
        return Kind.COMPARISON
    if "varied" in summary:
        return Kind.SWEEP
    by_method = {
        SIMULATION_METHOD: Kind.SIMULATION,
        ENSEMBLE_METHOD: Kind.ENSEMBLE,
        FEEDBACK_METHOD: Kind.FEEDBACK,
        FIT_METHOD: Kind.FIT,
        ANALYSIS_METHOD: Kind.ANALYSIS,
    }
    return by_method.get(str(summary.get("method")), Kind.SOLUTION)


def limits_the_damage(summary: Summary) -> bool:
    """Whether a limit is lost, and the result holds the policy that passes it least."""
    return summary.get("status") == "infeasible" and summary.get("objective") is not None


def worth_of(summary: Summary) -> Worth:
    """That of the best among a sweep's rows, or among a comparison's optima and candidates."""
    kind = kind_of(summary)
    if kind in (Kind.SWEEP, Kind.COMPARISON):
        parts = summary["rows"] if kind is Kind.SWEEP else [*summary["optima"], *summary["unverified"]]
        return max((_own_worth(part) for part in parts), default=Worth.NO_POLICY)
    return _own_worth(summary)


def _own_worth(summary: Summary) -> Worth:
    if summary.get("status") == "unverified" or limits_the_damage(summary):
        return Worth.UNVERIFIED
    return Worth.NO_POLICY if summary.get("status") in ("failed", "infeasible") else Worth.VERIFIED


def subfolders(summary: Summary) -> list[str]:
    """Those of a comparison's optima, unverified candidates, plans and further methods, in that order."""

    def folder(*parts: object) -> str:
        return "-".join(re.findall(r"\w+", " ".join(map(str, parts))))[:60]

    optima = [
        folder(rank, each.get("details", {}).get("subset") or each["strategy"] or "optimum")
        for rank, each in enumerate(summary["optima"], 1)
    ]
    return [
        *optima,
        *(folder("unverified", rank) for rank, _ in enumerate(summary["unverified"], 1)),
        *(folder("plan", rank, name) for rank, name in enumerate(summary["plans"], 1)),
        *(
            f"methods/{place}/{folder(rank, other['method'])}"
            for place, each in zip(optima, summary["optima"], strict=True)
            for rank, other in enumerate(each["methods"], 2)
        ),
    ]
