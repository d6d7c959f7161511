"""A model while it is being drawn, with the random choices that build it."""

import math
from collections.abc import Sequence
from random import Random
from typing import Any, TypeVar

from .model import Model

Option = TypeVar("Option")


def rounded(value: float, digits: int = 3) -> float:
    """As a modeller would write it. Rounding also keeps a seed's model the same on every machine."""
    return float(f"{value:.{digits}g}")


class Draft:
    def __init__(self, seed: int) -> None:
        self.model = Model()
        self._random = Random(seed)

    def chance(self, probability: float) -> bool:
        return self._random.random() < probability

    def feature(self, name: str, probability: float = 1.0) -> bool:
        """Whether the model is to have this feature, which it then lists."""
        present = self.chance(probability)
        if present and name not in self.model.features:
            self.model.features.append(name)
        return present

    def has(self, name: str) -> bool:
        return name in self.model.features

    def pick(self, options: Sequence[Option]) -> Option:
        return options[int(self._random.random() * len(options))]

    def kind(self, weights: dict[str, float]) -> str:
        """One of several features that exclude each other."""
        [name] = self._random.choices(list(weights), list(weights.values()))
        self.feature(name)
        return name

    def uniform(self, low: float, high: float) -> float:
        return rounded(self._random.uniform(low, high))

    def spread(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return rounded(math.exp(self._random.uniform(math.log(low), math.log(high))))

    def parameter(self, name: str, value: Any) -> str:
        """Define a parameter, unless it already is, and give its name."""
        self.model.parameters.setdefault(name, rounded(value) if isinstance(value, float) else value)
        return name

    def flow(self, source: str, target: str, rate: str) -> None:
        key, flows = f"{source} -> {target}".strip(), self.model.flows
        flows[key] = f"{flows[key]} + {rate}" if key in flows else rate
        for name in filter(None, (source, target)):
            self.model.states.setdefault(name, 0.0)
