"""Printing for people. Text is never read as markup, and its control characters are spelt out."""

from __future__ import annotations

import logging
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from ocp.formats import printable, rounded

if TYPE_CHECKING:
    from rich.console import Console

_PIPE_WIDTH = 1000  # a file or a pipe gets lines that are not wrapped


class Percent(float):
    """A share that a table shows in percent."""


class LogHandler(logging.Handler):
    """Each record on standard error, after the seconds since the start and, if from a worker, its number."""

    def __init__(self) -> None:
        super().__init__()
        self._began = time.time()

    def emit(self, record: logging.LogRecord) -> None:
        worker = "" if record.process == os.getpid() else f"[{record.process}] "
        print(
            f"{record.created - self._began:8.3f} s  {worker}{printable(record.getMessage())}",
            file=sys.stderr,
        )


def _cell(value: Any) -> str:
    return f"{rounded(100 * value, 3)}%" if isinstance(value, Percent) else rounded(value)


def _console() -> Console:
    from rich.console import Console

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # Greek names on a terminal without them
    return Console(
        markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else _PIPE_WIDTH
    )


def say(text: str = "", style: str | None = None) -> None:
    """One paragraph. Line breaks before it are kept."""
    body = text.lstrip("\n")
    _console().print("\n" * (len(text) - len(body)) + printable(body), style=style)


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """A table after a blank line, or nothing if it has no rows. Numbers are rounded and set to the right."""
    from rich.table import Table
    from rich.text import Text

    rows = list(rows)
    if not rows:
        return
    grid = Table(box=None, pad_edge=False, header_style="bold")
    for column, name in enumerate(header):
        numeric = any(isinstance(row[column], int | float) for row in rows)
        grid.add_column(Text(printable(name)), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        grid.add_row(*(Text(_cell(cell)) for cell in row))
    console = _console()
    with console.capture() as captured:
        console.print(grid)
    console.file.write("\n" + "".join(f"{line.rstrip()}\n" for line in captured.get().splitlines()))
    console.file.flush()


@contextmanager
def progress() -> Iterator[Callable[[str], None] | None]:
    """A function that shows a line of progress on standard error, or None if that is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("Starting") as status:
        yield lambda message: status.update(Text(printable(message)))
