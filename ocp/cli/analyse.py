"""`ocp analyse`."""

from __future__ import annotations

from pathlib import Path

import click

import ocp
from ocp.cli import options, terminal
from ocp.formats import assigned, listed, rounded

_MOST_ROWS = 24  # the summary's JSON has them all


@click.command()
@options.problem_options
@click.option(
    "--infected", metavar="E,I", help="The infected compartments.  [default: inferred from the flows]"
)
@click.option("--latex", is_flag=True, help="Print a LaTeX document in place of text.")
@options.result_options
def analyse(problem: ocp.Problem, infected: str | None, latex: bool, out: Path | None, as_json: bool) -> None:
    """Work out R0, its elasticities and Pontryagin's conditions."""
    from ocp.results.saved import Kind

    options.check_out(out, Kind.ANALYSIS)
    analysis = ocp.analyse(problem, infected=infected, latex=latex)
    if latex and not as_json:  # nothing else is printed, so that the output compiles
        click.echo(analysis.latex, nl=False)
        if out:
            analysis.save(out, overwrite=options.overwriting())
    else:
        options.finish(analysis, out, as_json, _report)


def _report(analysis: ocp.Analysis) -> None:
    from ocp.problem.problem import definition_of

    definition = definition_of(analysis.problem)
    terminal.say(definition.title or definition.source, "bold")
    if analysis.R0 is not None:
        terminal.say(
            " = ".join(filter(None, ["R0", rounded(analysis.R0, 8), analysis.formula])), "bold green"
        )
        terminal.say(f"\nInfected: {listed(analysis.infected, _MOST_ROWS)}")
        terminal.say("New infections:")
        for flow in analysis.new_infections[:_MOST_ROWS]:
            terminal.say(f"  {flow if len(flow) < 200 else flow[:200] + ' ...'}")
        if len(analysis.new_infections) > _MOST_ROWS:
            terminal.say(f"  and {len(analysis.new_infections) - _MOST_ROWS} more")
        filled = {name: value for name, value in analysis.disease_free.items() if value}
        empty = ["the rest 0" if filled else "all 0"] * (len(filled) < len(analysis.disease_free))
        terminal.say(f"Disease-free state: {', '.join(filter(None, [assigned(filled, _MOST_ROWS), *empty]))}")
        if analysis.controls:
            terminal.say(f"Controls: {assigned(analysis.controls)}")
    for note in analysis.notes:
        terminal.say(note)
    rows = [(name, float(f"{value:.4g}")) for name, value in analysis.elasticities.items() if value]
    terminal.table(["Parameter", "elasticity of R0"], rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        terminal.say(f"and {len(rows) - _MOST_ROWS} smaller ones; --json and --out have them all")
    for position, line in enumerate(analysis.text.splitlines()):
        terminal.say("\n" * (not position) + line, None if line.startswith(" ") else "bold")
