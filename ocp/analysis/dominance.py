"""The cost-effectiveness frontier, with strict and extended dominance."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from itertools import pairwise


class Dominance(StrEnum):
    STRICT = "strict"  # another option costs no more and does no less
    EXTENDED = "extended"  # a mixture of two others does


@dataclass(frozen=True)
class Option:
    cost: float
    harm: float  # what is left of the effect that is to be averted


@dataclass(frozen=True)
class Standing:
    dominance: Dominance | None = None
    versus: int | None = None  # on the frontier, the position of the next cheaper option there
    icer: float | None = None  # the further cost for each further unit averted


def standings(options: Sequence[Option], accuracy: float) -> list[Standing]:
    """Values within the relative `accuracy` are equal, and of equal options the first stands."""
    # A value that should be zero is only small beside the others.
    least_cost = accuracy * max((abs(option.cost) for option in options), default=0)
    least_harm = accuracy * max((abs(option.harm) for option in options), default=0)

    def no_worse(one: Option, other: Option) -> bool:
        return one.cost <= other.cost + accuracy * max(abs(other.cost), least_cost) and (
            one.harm <= other.harm + accuracy * max(abs(other.harm), least_harm)
        )

    def icer(cheaper: int, dearer: int) -> float:
        return (options[dearer].cost - options[cheaper].cost) / (options[cheaper].harm - options[dearer].harm)

    kept: list[int] = []
    for position, option in enumerate(options):
        if not any(no_worse(options[other], option) for other in kept):
            kept = [*(other for other in kept if not no_worse(option, options[other])), position]
    found = [Standing(Dominance.STRICT)] * len(options)
    frontier: list[int] = []
    for position in sorted(kept, key=lambda position: options[position].cost):
        while len(frontier) > 1 and icer(frontier[-2], frontier[-1]) > icer(frontier[-1], position):
            found[frontier.pop()] = Standing(Dominance.EXTENDED)
        frontier.append(position)
        found[position] = Standing()
    for cheaper, dearer in pairwise(frontier):
        found[dearer] = Standing(None, cheaper, icer(cheaper, dearer))
    return found
