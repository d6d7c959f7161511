"""The arguments and flags that several commands share, and how each command ends."""

from __future__ import annotations

import functools
import logging
import time
import tomllib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import click

import ocp
from ocp.cli import terminal
from ocp.errors import InputError
from ocp.formats import json_text, printable
from ocp.results.folder import check_folder
from ocp.runtime.deadline import Overdue, deadline
from ocp.tables.text import expanded

if TYPE_CHECKING:
    from ocp.results.saved import Kind

Command = Callable[..., None]
_OVERWRITE = "ocp.overwrite"  # its key in the context's `meta`


class Saveable(Protocol):
    def summary(self) -> dict[str, Any]: ...
    def save(self, folder: Path, *, overwrite: bool) -> Any: ...


Result = TypeVar("Result", bound=Saveable)


def assignments(flag: str, texts: Iterable[str]) -> dict[str, str]:
    """Repeated `NAME=VALUE` flags as a dictionary of text."""
    found = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise InputError(f"{flag} {text}: expected NAME=VALUE.")
        if name in found:
            raise InputError(f"{flag} {name}: it is given twice. Keep one.")
        found[name] = value
    return found


def _setting(flag: str, text: str) -> Any:
    """A number, bounds or a list as a problem file writes it; anything else is an expression."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text.startswith(("{", "[")):
            raise InputError(f"{flag}: expected a form such as '{{min=0, max=1}}' or '[1, 2]'.") from None
        return text


def settings_of(flag: str, texts: Iterable[str]) -> dict[str, Any]:
    """Repeated `NAME=VALUE` flags, as `Problem.set` takes them."""
    return {name: _setting(f"{flag} {name}", text) for name, text in assignments(flag, texts).items()}


@contextmanager
def _within_time_limit(flags: dict[str, Any]) -> Iterator[None]:
    """Loading a large problem takes whole seconds, and these come off the command's time limit."""
    limit, began = flags.get("time_limit"), time.perf_counter()
    if limit is None or not limit > 0:  # the command itself refuses a limit that is no length of time
        yield
        return
    try:
        with deadline(max(limit, 1)):
            yield
    except Overdue:
        message = f"The time limit of {limit:g} s was reached while loading the problem."
        raise click.ClickException(f"{message} Allow more with --time-limit.") from None
    flags["time_limit"] = max(limit - int(time.perf_counter() - began), min(limit, 0.01))


def problem_options(command: Command) -> Command:
    """PROBLEM, --scenario, --set and --end. The command receives the loaded `problem`."""

    @click.argument("problem")
    @click.option(
        "--scenario",
        metavar="NAME",
        multiple=True,
        help="Apply one of the file's scenarios. Repeatable, in order.",
    )
    @click.option(
        "--set",
        "settings",
        metavar="NAME=VALUE",
        multiple=True,
        help="Change a parameter or prescribe a control; '{min=0,max=1}' frees either. Repeatable.",
    )
    @click.option("--end", metavar="TIME", help="End at this time or date, in place of the problem's own.")
    @functools.wraps(command)
    def with_problem(
        problem: str, scenario: tuple[str, ...], settings: tuple[str, ...], end: str | None, **flags: Any
    ) -> None:
        from ocp.problem.problem import overridden

        values = settings_of("--set", settings)
        with _within_time_limit(flags):
            loaded = ocp.load(problem, scenario)
            if end is not None:
                loaded = overridden(loaded, {"time": {"end": _setting("--end", end)}})
            loaded = loaded.set(**values) if values else loaded
        command(problem=loaded, **flags)

    return with_problem


class UserPath(click.Path):
    """A path in which `~` is the home folder, also where the shell left it, as in --out=~/results."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return expanded(value)


def _checked_folder(_: click.Context, __: click.Parameter, folder: Path | None) -> Path | None:
    if folder is not None:
        check_folder(folder)
    return folder


def result_options(command: Command) -> Command:
    """--out, refused before any work if it cannot be written, and --json, as `out` and `as_json`."""
    command = click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")(command)
    command = click.option(
        "--overwrite",
        is_flag=True,
        expose_value=False,
        callback=lambda context, _, given: context.meta.update({_OVERWRITE: given}),
        help="Let --out replace a result of another kind, or a better one.",
    )(command)
    return click.option(
        "--out",
        metavar="DIR",
        type=UserPath(),
        callback=_checked_folder,
        help="Write the result to this folder.",
    )(command)


def overwriting() -> bool:
    return click.get_current_context().meta[_OVERWRITE]


def check_out(out: Path | None, kind: Kind) -> None:
    """Refuse, before any work, to replace a result of another kind."""
    from ocp.results.saved import check_destination

    if out is not None:
        check_destination(out, kind, overwriting())


def _levels(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, list[float]] | None:
    levels = {}
    for name, text in assignments("--levels", texts).items():
        try:
            levels[name] = [float(level) for level in text.split(",")]
        except ValueError:
            raise InputError(f"--levels {name}={text}: expected numbers, as in {name}=0,0.5,1.") from None
    return levels or None


def _show_log(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        logger, handler = logging.getLogger("ocp"), terminal.LogHandler()
        context.call_on_close(functools.partial(logger.setLevel, logger.level))
        context.call_on_close(functools.partial(logger.removeHandler, handler))
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)


verbose_option = click.option(
    "--verbose", is_flag=True, expose_value=False, callback=_show_log, help="Log each step on standard error."
)
levels_option = click.option(
    "--levels",
    metavar="NAME=a,b,c",
    multiple=True,
    callback=_levels,
    help="Allow a control only these values. Repeatable.",
)
tolerance_option = click.option(
    "--tolerance", metavar="X", default=1e-5, show_default=True, help="Relative accuracy of the objective."
)
time_limit_option = click.option(
    "--time-limit", metavar="SECONDS", default=120.0, show_default=True, help="Stop a solve after this long."
)
seed_option = click.option(
    "--seed",
    metavar="N",
    type=click.IntRange(0),
    default=0,
    show_default=True,
    help="Seed of the random draws.",
)
jobs_option = click.option(
    "--jobs", metavar="N", type=click.IntRange(1), help="Number of processes.  [default: all cores]"
)


def finish(
    result: Result, out: Path | None, as_json: bool, report: Callable[[Result], None], succeeded: bool = True
) -> None:
    """Print the result, save it and exit. It is printed first, so that a full disk does not lose it."""
    _note_drawn_settings(result)
    try:
        if as_json:
            click.echo(json_text(result.summary()), nl=False)
        else:
            report(result)
    except (OSError, SystemExit):  # as in `| head`, or on a full disk, where the folder is still wanted
        _save(result, out, succeeded)
        raise
    if _save(result, out, succeeded) and not as_json:
        terminal.say(f"\nWrote {out}")
    if not succeeded:
        raise click.exceptions.Exit(1)


def _note_drawn_settings(result: Saveable) -> None:
    """--set changes only the best guess of a parameter that the draws give."""
    settings = assignments("--set", click.get_current_context().params.get("settings", ()))
    solution = next(iter(getattr(result, "optima", [result])), None)
    if settings and isinstance(solution, ocp.Solution) and "draws" in solution.details:
        drawn = [name.removeprefix("parameters.") for name in solution.tables.get("draws", ())]
        for name in settings:
            if any(name in (each, each.partition("[")[0]) for each in drawn):
                remedy = "To fix it, leave it out of [uncertain] or of the samples."
                click.echo(
                    f"Note: {printable(name)} is drawn, so --set changes only its best guess. {remedy}",
                    err=True,
                )


def _save(result: Saveable, out: Path | None, succeeded: bool) -> bool:
    from ocp.results.saved import NotReplaced

    if out is None:
        return False
    try:
        result.save(out, overwrite=overwriting())
    except NotReplaced as error:
        if succeeded:
            raise
        click.echo(f"Not written: {printable(str(error))}", err=True)
        return False
    return True
