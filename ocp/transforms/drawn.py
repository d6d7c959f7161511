"""A definition in which whatever is drawn is a plain number, so that all draws share their equations."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

from ocp.problem.definition import Definition, Name, Node, Series
from ocp.problem.language.arithmetic import fixed_values
from ocp.transforms.nodes import call, total


def number_name(definition: Definition, name: str) -> str:
    """A prescribed control is drawn through a parameter."""
    return f"{name} (drawn)" if name in definition.controls else name


def as_numbers(definition: Definition, typical: Mapping[str, float]) -> Definition:
    """A name may be that of an expression, or of the row of a series, as `beta[t=14]`. Its number is its best
    guess or, if it has none, the typical value."""
    numbers, signals = dict(definition.numbers), dict(definition.signals)
    series, controls = dict(definition.series), dict(definition.controls)
    for name, entry in definition.series.items():
        rows = [f"{name}[t={time:.12g}]" for time in entry.times]
        if name not in typical and not typical.keys().isdisjoint(rows):
            numbers |= dict(zip(rows, entry.values, strict=True))
            signals = {name: _written_out(series.pop(name), rows)} | signals
    guesses = fixed_values(definition)
    for name, value in typical.items():
        numbers.setdefault(number_name(definition, name), guesses.get(name, value))
        if name in controls:
            controls[name] = Name(number_name(definition, name))

    def undrawn(entries: dict[str, Any]) -> dict[str, Any]:
        return {name: entry for name, entry in entries.items() if name not in typical}

    return replace(
        definition,
        numbers=numbers,
        controls=controls,
        derived=undrawn(definition.derived),
        signals=undrawn(signals),
        series=undrawn(series),
    )


def _written_out(series: Series, rows: list[str]) -> Node:
    """Its first value, and a step or a ramp to each later one."""
    terms: list[Node] = [Name(rows[0])]
    for (early, late), (before, after) in zip(pairwise(series.times), pairwise(rows), strict=True):
        ramp = call("/", call("-", call("min", call("max", "t", early), late), early), late - early)
        terms.append(call("*", call("-", after, before), call(">=", "t", late) if series.steps else ramp))
    return total(terms)
