"""A table for people, and a result in such tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ocp.formats import rounded

_MOST_ROWS = 60


class Numeric(str):
    """Text that is set to the right, as numbers are."""


@dataclass(frozen=True)
class Table:
    """One without rows is not shown, nor is a header that is blank."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""

    @property
    def numeric(self) -> list[bool]:
        columns = zip(*self.rows, strict=True)
        return [any(isinstance(cell, int | float | Numeric) for cell in column) for column in columns]

    @property
    def cells(self) -> list[list[str]]:
        """A table with a caption is of a result, whose folder has the rows that do not fit."""
        shown = self.rows[:_MOST_ROWS] if self.caption else self.rows
        return [[rounded(cell) for cell in row] for row in shown]

    @property
    def notes(self) -> list[str]:
        notes = [self.note] if self.note else []
        if len(self.cells) < len(self.rows):
            notes.insert(
                0, f"The first {_MOST_ROWS} of {len(self.rows):,} rows. The saved result has them all."
            )
        return notes


@dataclass(frozen=True)
class Digest:
    """A result, in the order in which it is read. Any warnings follow the lead."""

    lead: str
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    equations: str = ""
