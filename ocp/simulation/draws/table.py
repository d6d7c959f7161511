"""A definition, with a table of values for some of its numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ocp.model.guards import guarded
from ocp.model.model import Model
from ocp.model.symbolic.functions import Array
from ocp.problem.definition import Definition
from ocp.transforms.drawn import as_numbers, number_name

_NAMED_DRAWS, _NAMED_VALUES = 5, 4  # in a message


@dataclass(frozen=True, eq=False)
class Draws:
    """The definition's own numbers are the best guess. Without columns, that is the one draw."""

    definition: Definition
    columns: dict[str, Array] = field(default_factory=dict)  # of equal length, by the name of a number
    added: dict[str, Array] = field(default_factory=dict)  # more of them, which a transform has brought in
    weights: Array | None = None  # in the mean objective; equal by default

    @staticmethod
    def of(
        definition: Definition, columns: Mapping[str, Array], guess: Mapping[str, float] | None = None
    ) -> "Draws":
        """The columns may name whatever `as_numbers` takes. `guess` has other best guesses for them."""
        if not columns:
            return Draws(definition)
        opened = as_numbers(definition, {name: float(np.mean(values)) for name, values in columns.items()})
        named = {number_name(definition, name): np.asarray(each, float) for name, each in columns.items()}
        return Draws(replace(opened, numbers=opened.numbers | dict(guess or {})), named)

    @cached_property
    def varied(self) -> dict[str, Array]:
        return self.columns | self.added

    def __len__(self) -> int:
        return len(next(iter(self.varied.values()), [0]))

    def __getitem__(self, draw: int) -> dict[str, float]:
        return {name: float(values[draw]) for name, values in self.varied.items()}

    @property
    def shares(self) -> Array:
        return np.full(len(self), 1 / len(self)) if self.weights is None else self.weights

    def taken(self, rows: Array | slice) -> "Draws":
        parts = ({name: values[rows] for name, values in each.items()} for each in (self.columns, self.added))
        return Draws(self.definition, *parts)  # type: ignore[arg-type]

    def transformed(self, definition: Definition, added: Mapping[str, Array] | None = None) -> "Draws":
        """The same draws in a rewritten definition."""
        return replace(self, definition=definition, added=self.added | dict(added or {}))

    @cached_property
    def model(self) -> Model:
        """Of the best guess."""
        return guarded(self.definition, self.varied)

    def definition_of(self, draw: int) -> Definition:
        return replace(self.definition, numbers=self.definition.numbers | self[draw])

    def model_of(self, draw: int) -> Model:
        definition = self.model.definition
        return Model(replace(definition, numbers=definition.numbers | self[draw]))

    def fixed(self) -> Array:
        """[draw, number]: what the equations take as their fixed parameters."""
        names, table = self.model.symbols.fixed_names, np.tile(self.model.fixed, (len(self), 1))
        for name, values in self.varied.items():
            table[:, names.index(name)] = values
        return table

    def named(self, draws: Array) -> str:
        """As in `draw 20 (R0 = 3.6)`, counted from 1."""
        names = list(self.columns)[:_NAMED_VALUES]
        shown = [
            f"{draw + 1} ({', '.join(f'{name} = {self.columns[name][draw]:.4g}' for name in names)})"
            for draw in draws[:_NAMED_DRAWS]
        ]
        more = f" and {len(draws) - _NAMED_DRAWS:,} more" if len(draws) > _NAMED_DRAWS else ""
        return f"{'draws' if len(draws) > 1 else 'draw'} {', '.join(shown)}{more}"
