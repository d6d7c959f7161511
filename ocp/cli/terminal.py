"""Printing for people. Text is never read as markup, and its control characters are spelt out."""

from __future__ import annotations

import logging
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from ocp.formats import printable
from ocp.present.record import Record
from ocp.present.tables.table import Table

if TYPE_CHECKING:
    from rich.console import Console

_PIPE_WIDTH = 1000  # a file or a pipe gets lines that are not wrapped


class _LogHandler(logging.Handler):
    """A warning as it is. A step comes after the seconds since the start and, from a worker, its number."""

    def __init__(self) -> None:
        super().__init__()
        self._began = time.time()

    def emit(self, record: logging.LogRecord) -> None:
        worker = "" if record.process == os.getpid() else f"[{record.process}] "
        stamp = f"{record.created - self._began:8.3f} s  {worker}" if record.levelno < logging.WARNING else ""
        warn(stamp + record.getMessage())


@contextmanager
def showing_log() -> Iterator[None]:
    """Inside the block, --verbose has only to lower the level."""
    logger, handler = logging.getLogger("ocp"), _LogHandler()
    level = logger.level
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def warn(text: str) -> None:
    print(printable(text), file=sys.stderr)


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


def print_result(record: Record, succeeded: bool) -> None:
    from ocp.present.tables.digest import digest_of
    from ocp.problem.problem import definition_of

    digest, doubtful = digest_of(record), succeeded or record.summary.get("status") == "unverified"
    say(record.problem.title or definition_of(record.problem).source, "bold")
    say(
        digest.lead,
        "bold green" if succeeded and not record.warnings else "bold yellow" if doubtful else "bold red",
    )
    for warning in record.warnings:
        say(f"\nWarning: {warning}", "bold yellow")
    for table in digest.tables:
        say(f"\n{table.caption}:", "bold")
        _print_grid(table, indent=2)
        for note in table.notes:
            say(f"  {note}", "dim")
    for position, note in enumerate(digest.notes):
        say(note if position else f"\n{note}")
    for position, line in enumerate(digest.equations.splitlines()):
        say(line if position else f"\n{line}", None if line.startswith(" ") else "bold")


def listing(heading: str, rows: Sequence[Sequence[Any]]) -> None:
    """Names and their entries after a blank line, or nothing if there are none."""
    if rows:
        say()
        _print_grid(Table("", [heading, ""], rows), indent=0)


def _print_grid(table: Table, indent: int) -> None:
    import rich.table
    from rich.text import Text

    grid = rich.table.Table(box=None, pad_edge=False, header_style="bold", show_header=any(table.header))
    for name, numeric in zip(table.header, table.numeric, strict=True):
        grid.add_column(Text(printable(name)), justify="right" if numeric else "left", overflow="fold")
    for row in table.cells:
        grid.add_row(*map(Text, row))
    console = _console()
    with console.capture() as captured:
        console.print(grid, width=console.width - indent)
    console.file.write("".join(f"{' ' * indent}{line.rstrip()}\n" for line in captured.get().splitlines()))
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
