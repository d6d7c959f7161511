"""How each command runs its function, and prints and saves the result."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from ocp.cli import options, terminal
from ocp.formats import json_text
from ocp.results.kinds import Kind, Worth, worth_of

if TYPE_CHECKING:
    from ocp.present.record import Record


class Destination(NamedTuple):
    """What --out, --overwrite and --no-figures ask for."""

    out: Path | None
    overwrite: bool
    figures: bool


def destination() -> Destination:
    meta = click.get_current_context().meta
    return Destination(meta["ocp.out"], meta["ocp.overwrite"], not meta["ocp.no_figures"])


def check_out(kind: Kind) -> None:
    """Refuse, before any work, to replace a result of another kind."""
    from ocp.results.saved import check_destination

    out, overwrite, _ = destination()
    if out is not None:
        check_destination(out, kind, overwrite)


def computed(function: Callable[..., Any], kind: Kind, *arguments: Any, **flags: Any) -> Any:
    """The function's result. A flag that was not given is left to the function's own default."""
    check_out(kind)
    given = {name: value for name, value in flags.items() if value is not None and value is not False}
    with terminal.progress() as progress:
        return function(*arguments, progress=progress, **given)


def finish(result: Any, *, text: str | None = None, saved: bool = False) -> None:
    """Print the result, save it and exit. It is printed first, so that a full disk does not lose it.

    `text` is printed in place of all else. A result may have `saved` itself already.
    """
    from ocp.results.base import record_of

    record = record_of(result)
    succeeded = worth_of(record.summary) is Worth.VERIFIED
    text = json_text(record.summary) if click.get_current_context().meta["ocp.json"] else text
    _note_drawn_settings(record)
    try:
        if text is None:
            terminal.print_result(record, succeeded)
        else:
            click.echo(text, nl=False)
    finally:  # as in `| head`, or on a full disk, where the folder is still wanted
        written = _save(record, succeeded, saved)
    if written and text is None:
        terminal.say(f"\nWrote {destination().out}")
    if not succeeded:
        raise click.exceptions.Exit(1)


def _note_drawn_settings(record: Record) -> None:
    """--set changes only the best guess of a parameter that the draws give."""
    first = record.parts[0] if record.parts else record
    drawn = [name.removeprefix("parameters.") for name in first.tables.get("draws", ())]
    for name in options.names_set():
        if any(name in (each, each.partition("[")[0]) for each in drawn):
            terminal.warn(
                f"Note: {name} is drawn, so --set changes only its best guess. "
                "To fix it, leave it out of [uncertain] or of the samples."
            )


def _save(record: Record, succeeded: bool, saved: bool) -> bool:
    """Returns whether --out now holds the result."""
    from ocp.results.saved import NotReplaced, holds, write_record

    out, overwrite, figures = destination()
    if out is None or saved:
        return out is not None and holds(out, record.summary)
    try:
        write_record(out, record, overwrite, figures)
    except NotReplaced as error:
        if succeeded:
            raise
        terminal.warn(f"Not written: {error}")
        return False
    return True
