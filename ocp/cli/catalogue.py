"""`ocp list` and `ocp show`: problems as they are written."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from ocp.cli import terminal
from ocp.cli.options import problem_options
from ocp.formats import json_text, printable, rounded

if TYPE_CHECKING:
    from ocp import Problem

_HEADINGS = {
    "groups": "Group",
    "parameters": "Parameter",
    "states": "Initial value",
    "controls": "Control",
    "outputs": "Output",
    "minimize": "Minimise the sum of",
    "maximize": "Maximise the sum of",
    "constraints": "Constraint",
    "time": "Time",
    "strategies": "Strategy",
    "uncertain": "Prior",
    "observations": "Observation",
    "past": "Past control",
}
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
@problem_options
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
        terminal.table(["Scenario", ""], [(name, each.get("title")) for name, each in scenarios.items()])


def _for_editing(problem: Problem, source: str) -> str:
    """A converted model, with what it leaves out above it and what it still needs below."""
    from ocp.problem.problem import notes_on

    notes = [f"Converted from {source}. SBML has no end time: set yours under [time].", *notes_on(problem)]
    return "".join(f"# {printable(note)}\n" for note in notes) + f"\n{problem.to_toml()}{_TO_ADD}"


def _describe(problem: Problem) -> None:
    from ocp.problem.equations import equations
    from ocp.problem.language.arithmetic import fixed_values
    from ocp.problem.problem import definition_of, document_of, notes_on

    terminal.say(problem.title or definition_of(problem).source, "bold")
    terminal.table(
        ["Equation", ""], [(f"d{name}/dt", f"= {rate}") for name, rate in equations(problem).items()]
    )
    values = fixed_values(definition_of(problem))
    for section, heading in _HEADINGS.items():
        rows = []
        for name, entry in document_of(problem).get(section, {}).items():
            worked_out = isinstance(entry, str) and section in ("parameters", "states") and name in values
            text = _keys(entry) if section in ("uncertain", "observations") else _written(entry)
            rows.append((name, text + (f" = {rounded(values[name])}" if worked_out else "")))
        terminal.table([heading, ""], rows)
    for position, note in enumerate(notes_on(problem)):
        terminal.say(note if position else f"\n{note}", "yellow")


def _keys(entry: dict[str, Any]) -> str:
    """A prior or an observation. Its data, which may be a table for each group, are only counted."""
    data = entry.get("data", {})
    rows = sum(len(each["times"]) for each in ([data] if "times" in data else data.values()))
    return "; ".join(
        f"{rows} rows" if key == "data" else f"{key}: {_written(item)}" for key, item in entry.items()
    )


def _written(entry: Any) -> str:
    if isinstance(entry, list):
        return f"[{', '.join(map(_written, entry))}]"
    if not isinstance(entry, dict):
        return " ".join(entry.split()) if isinstance(entry, str) else rounded(entry)
    if entry.keys() <= {"min", "max"}:
        return f"optimised in [{_written(entry.get('min', '-inf'))}, {_written(entry.get('max', 'inf'))}]"
    if "times" in entry:
        times, joined = entry["times"], "in steps" if entry.get("steps") else "joined linearly"
        return f"{len(times)} values from t = {_written(times[0])} to {_written(times[-1])}, {joined}"
    return "; ".join(f"{key}: {_written(item)}" for key, item in entry.items())
