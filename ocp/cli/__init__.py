"""The `ocp` command. Its modules import the library inside their commands, so that --help is instant."""

import errno
import os
import sys
from typing import Any

import click

from ocp.cli import present
from ocp.cli.analyse import analyse
from ocp.cli.catalogue import list_problems, show
from ocp.cli.compare import compare
from ocp.cli.feedback import feedback
from ocp.cli.fit import fit
from ocp.cli.interrupt import INTERRUPTED, ending_promptly
from ocp.cli.replan import rehearse, replan
from ocp.cli.simulate import simulate
from ocp.cli.solve import solve
from ocp.cli.sweep import sweep
from ocp.errors import InputError
from ocp.formats import printable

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
            with ending_promptly():
                return super().invoke(ctx)
        except InputError as error:
            click.echo(f"Error: {printable(str(error))}", err=True)
            ctx.exit(2)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(INTERRUPTED)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(package_name="epi-ocp")
def main() -> None:
    """Optimal control of epidemics: from a compartment model to a verified policy.

    PROBLEM is a name from `ocp list`, or the path of a TOML or SBML file.
    Exit status: 0 done, 1 no verified optimum or fit, 2 bad input.
    """


main.add_command(list_problems)
main.add_command(show)
main.add_command(analyse)
main.add_command(solve)
main.add_command(compare)
main.add_command(simulate)
main.add_command(fit)
main.add_command(replan)
main.add_command(rehearse)
main.add_command(sweep)
main.add_command(feedback)
main.add_command(present.plot)
main.add_command(present.report)
