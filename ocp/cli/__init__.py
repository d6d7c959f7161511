"""The `ocp` command. Its modules import the library inside their commands, so that --help is instant."""

import errno
import os
import sys
from typing import Any

import click

from ocp.cli import catalogue, commands, terminal
from ocp.cli.interrupt import INTERRUPTED, ending_promptly
from ocp.errors import InputError

_CANNOT_WRITE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


class _Commands(click.Group):
    """Turns bad input and Ctrl-C into one line and an exit status."""

    def main(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            return super().main(*arguments, **keywords)
        except OSError as error:
            if error.errno not in _CANNOT_WRITE:
                raise
            # Or Python would try once more at exit, and print that failure too.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            click.echo(f"Error: cannot write the output: {error.strerror}.", err=True)
            sys.exit(2)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with ending_promptly(), terminal.showing_log():
                return super().invoke(ctx)
        except InputError as error:
            terminal.warn(f"Error: {error}")
            ctx.exit(2)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(INTERRUPTED)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_Commands,
    commands=[
        *(catalogue.list_problems, catalogue.show, commands.analyse, commands.solve, commands.compare),
        *(commands.simulate, commands.fit, commands.replan, commands.rehearse, commands.sweep),
        *(commands.feedback, commands.plot, commands.report),
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="epi-ocp")
def main() -> None:
    """Optimal control of epidemics: from a compartment model to a verified policy.

    PROBLEM is a name from `ocp list`, or the path of a TOML or SBML file.
    Exit status: 0 done, 1 no verified optimum or fit, 2 bad input.
    """
