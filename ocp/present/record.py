"""A result as plain data. Its folder, its tables and its report are all made from this."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ocp.problem.problem import Problem

Summary = dict[str, Any]
Columns = Mapping[str, Any]


class Form(Enum):
    """One for each result class."""

    SOLUTION = auto()
    ACROSS_DRAWS = auto()
    REPLAN = auto()
    REHEARSAL = auto()
    COMPARISON = auto()
    SUBSETS = auto()
    SWEEP = auto()
    ENSEMBLE = auto()
    FEEDBACK = auto()
    FIT = auto()
    ANALYSIS = auto()


@dataclass(frozen=True)
class Record:
    form: Form
    summary: Summary  # summary.json
    problem: Problem  # problem.toml; a comparison's is its first part's, and is written only there
    tables: Mapping[str, Columns] = field(default_factory=dict)  # NAME.csv
    figures: Mapping[str, Callable[[], Figure]] = field(default_factory=dict)  # NAME.png, drawn when needed
    texts: Mapping[str, str] = field(default_factory=dict)  # by file name
    warnings: list[str] = field(default_factory=list)
    parts: list[Record] = field(default_factory=list)  # optima, unverified, plans, then the further methods
    name: str = ""  # of a part that has a row in its comparison

    @property
    def is_across_draws(self) -> bool:
        return self.form in (Form.ACROSS_DRAWS, Form.REPLAN)

    @property
    def named_parts(self) -> dict[str, Record]:
        return {part.name: part for part in self.parts if part.name}
