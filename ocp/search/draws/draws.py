"""A definition, with a table of values for some of its numbers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ocp.model.guards import guarded
from ocp.model.model import Model
from ocp.model.symbolic.functions import Array
from ocp.problem.definition import Bounds, Call, Constraint, Definition, Flow, Name, Node, Number, Series
from ocp.problem.language.arithmetic import fixed_values

_NAMED_DRAWS, _NAMED_VALUES = 5, 4  # in a message


@dataclass(frozen=True, eq=False)
class Draws:
    """The definition's own numbers are the best guess."""

    definition: Definition
    columns: dict[str, Array]  # of equal length, by the name of a number

    @staticmethod
    def of(definition: Definition, columns: Mapping[str, Array]) -> "Draws":
        """A column may also replace an expression, or give the row of a series, as `beta[t=14]`."""
        numbers, signals = dict(definition.numbers), dict(definition.signals)
        series, guesses = dict(definition.series), fixed_values(definition)
        for name, entry in definition.series.items():
            rows = row_names(name, entry)
            if name not in columns and not columns.keys().isdisjoint(rows):
                numbers |= dict(zip(rows, entry.values, strict=True))
                signals = {name: _written_out(series.pop(name), rows)} | signals
        for name, values in columns.items():
            numbers.setdefault(name, guesses.get(name, float(np.mean(values))))

        def undrawn(entries: dict[str, Any]) -> dict[str, Any]:
            return {name: entry for name, entry in entries.items() if name not in columns}

        opened = replace(
            definition,
            numbers=numbers,
            derived=undrawn(definition.derived),
            signals=undrawn(signals),
            series=undrawn(series),
        )
        return Draws(opened, {name: np.asarray(values, float) for name, values in columns.items()})

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __getitem__(self, draw: int) -> dict[str, float]:
        return {name: float(values[draw]) for name, values in self.columns.items()}

    def taken(self, rows: Array | slice) -> "Draws":
        return Draws(self.definition, {name: values[rows] for name, values in self.columns.items()})

    @cached_property
    def model(self) -> Model:
        """Of the best guess. A drawn entry of a matrix stays in the equations even if that guess is 0."""
        lifted = {name: 5e-324 for name in self.columns if "," in name and not self.definition.numbers[name]}
        return guarded(replace(self.definition, numbers=self.definition.numbers | lifted))

    def model_of(self, draw: int) -> Model:
        definition = self.model.definition
        return Model(replace(definition, numbers=definition.numbers | self[draw]))

    def fixed(self) -> Array:
        """[draw, number]: what the equations take as their fixed parameters."""
        names, table = self.model.symbols.fixed_names, np.tile(self.model.fixed, (len(self), 1))
        table[:, list(map(names.index, self.columns))] = np.column_stack(list(self.columns.values()))
        return table

    def named(self, draws: Array) -> str:
        """As in `draw 20 (R0 = 3.6)`, counted from 1. The values that the search has added are left out."""
        names = [name for name in self.columns if not name.startswith("(")][:_NAMED_VALUES]
        shown = [
            f"{draw + 1} ({', '.join(f'{name} = {self.columns[name][draw]:.4g}' for name in names)})"
            for draw in draws[:_NAMED_DRAWS]
        ]
        more = f" and {len(draws) - _NAMED_DRAWS:,} more" * (len(draws) > _NAMED_DRAWS)
        return f"draw{'s' * (len(draws) > 1)} {', '.join(shown)}{more}"


def row_names(name: str, series: Series) -> list[str]:
    return [f"{name}[t={time:.12g}]" for time in series.times]


def call(function: str, *arguments: Node | float | str) -> Node:
    """Text is a name."""
    nodes = (
        Name(each)
        if isinstance(each, str)
        else Number(float(each))
        if isinstance(each, int | float)
        else each
        for each in arguments
    )
    return Call(function, tuple(nodes))


def total(terms: list[Node]) -> Node:
    return Call("+", tuple(terms)) if len(terms) > 1 else next(iter(terms), Number(0.0))


def rewritten(value: Any, change: Callable[[Node], Node]) -> Any:
    """Any part of a definition, with `change` applied to each expression from its leaves up."""
    if isinstance(value, Call):
        return change(Call(value.function, rewritten(value.arguments, change)))
    if isinstance(value, Name):
        return change(value)
    if isinstance(value, dict):
        return {key: rewritten(entry, change) for key, entry in value.items()}
    if isinstance(value, tuple):
        return tuple(rewritten(entry, change) for entry in value)
    if isinstance(value, Bounds | Flow | Constraint):
        return replace(value, **rewritten(vars(value), change))
    return value


def _written_out(series: Series, rows: list[str]) -> Node:
    """Its first value, and a step or a ramp to each later one."""
    terms: list[Node] = [Name(rows[0])]
    for (early, late), (before, after) in zip(pairwise(series.times), pairwise(rows), strict=True):
        ramp = call("/", call("-", call("min", call("max", "t", early), late), early), late - early)
        terms.append(call("*", call("-", after, before), call(">=", "t", late) if series.steps else ramp))
    return total(terms)
