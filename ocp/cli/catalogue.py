"""`ocp list` and `ocp show`: problems as they are written."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from ocp.cli import options, terminal
from ocp.formats import json_text, printable

if TYPE_CHECKING:
    from ocp import Problem

_TO_ADD = """
# To optimise, add a control, use it in a rate, as in "(1 - u) * ...", and say what things cost:
#
# [controls]
# u = { min = 0, max = 1 }
#
# [minimize]
# effort = "integral(u^2)"
"""


@click.command("list")
@click.option("--json", "as_json", is_flag=True, help="Print the list as JSON.")
def list_problems(as_json: bool) -> None:
    """The named problems, with their scenarios and strategies."""
    from ocp.problem.library import named_problems, read_document

    problems = []
    for name, path in named_problems().items():
        document = read_document(path)
        listed = {section: list(document.get(section, ())) for section in ("scenarios", "strategies")}
        problems.append({"name": name, "title": document.get("title", ""), **listed})
    if as_json:
        click.echo(json_text({"format": 1, "problems": problems}), nl=False)
        return
    width = max(len(problem["name"]) for problem in problems) + 2
    for problem in problems:
        click.echo(click.style(problem["name"].ljust(width), bold=True) + problem["title"])
        for section in ("strategies", "scenarios"):
            if problem[section]:
                click.echo(f"{'':{width}}  {section}: {', '.join(problem[section])}")


@click.command()
@options.problem
@click.option("--toml", is_flag=True, help="Print the problem file, to copy and edit.")
@click.option("--json", "as_json", is_flag=True, help="Print the file's keys as JSON.")
def show(problem: Problem, toml: bool, as_json: bool) -> None:
    """A problem's equations, parameters and constraints."""
    from ocp.problem.library import is_sbml, locate, read_document
    from ocp.problem.problem import document_of
    from ocp.tables.text import read_text

    flags = click.get_current_context().params
    path = locate(flags["problem"])
    if as_json:
        click.echo(json_text({"format": 1, **document_of(problem)}), nl=False)
    elif toml:
        if is_sbml(path):
            text = _for_editing(problem, path.name)
        elif flags["scenario"] or flags["settings"] or flags["end"]:
            text = problem.to_toml()
        else:
            text = read_text(path)  # the file itself has the comments, but not the overrides
        lines = ("\t".join(map(printable, line.split("\t"))) for line in text.split("\n"))
        click.echo("\n".join(lines).encode(), nl=False)
    else:
        _describe(problem)
        scenarios = read_document(path).get("scenarios", {})
        terminal.listing("Scenario", [(name, each.get("title")) for name, each in scenarios.items()])


def _for_editing(problem: Problem, source: str) -> str:
    """A converted model, with what it leaves out above it and what it still needs below."""
    from ocp.problem.problem import notes_on

    notes = [f"Converted from {source}. SBML has no end time: set yours under [time].", *notes_on(problem)]
    return "".join(f"# {printable(note)}\n" for note in notes) + f"\n{problem.to_toml()}{_TO_ADD}"


def _describe(problem: Problem) -> None:
    from ocp.present.tables.problem import written_sections
    from ocp.problem.equations import equations
    from ocp.problem.problem import definition_of, notes_on

    terminal.say(problem.title or definition_of(problem).source, "bold")
    terminal.listing("Equation", [(f"d{name}/dt", f"= {rate}") for name, rate in equations(problem).items()])
    for heading, rows in written_sections(problem, without=("flows", "derivatives")).items():
        terminal.listing(heading, rows)
    for position, note in enumerate(notes_on(problem)):
        terminal.say(note if position else f"\n{note}", "yellow")
