"""`ocp plot` and `ocp report`."""

from pathlib import Path

import click

import ocp
from ocp.cli import options, terminal


@click.command()
@click.argument("folder", metavar="DIR", type=options.UserPath())
@click.option("--show", metavar="I,H", help="Draw these names, a panel each.")
@click.option(
    "--out", metavar="FILE", required=True, type=options.UserPath(), help="A .png, .svg or .pdf file."
)
def plot(folder: Path, show: str | None, out: Path) -> None:
    """Draw a saved result."""
    ocp.plot(folder, show=show, out=out)
    terminal.say(f"Wrote {out}")


@click.command()
@click.argument("folders", metavar="DIR...", nargs=-1, required=True, type=options.UserPath())
@click.option("--out", metavar="FILE", required=True, type=options.UserPath(), help="An .html file.")
def report(folders: tuple[Path, ...], out: Path) -> None:
    """Write one self-contained page from saved results."""
    terminal.say(f"Wrote {ocp.report(*folders, out=out)}")
