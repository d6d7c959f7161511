"""The flags of `ocp compare --subsets`, and its result for the terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from ocp.cli import options, terminal
from ocp.formats import assigned

if TYPE_CHECKING:
    from ocp.results.subsets import Subsets


def subset_options(command: options.Command) -> options.Command:
    command = click.option(
        "--cost",
        metavar="A,B",
        help="With --subsets: terms or outputs that are the cost.  [default: terms that name a control]",
    )(command)
    command = click.option(
        "--effect", metavar="OUTPUT", help="With --subsets: the harm to avert, such as infections or deaths."
    )(command)
    return click.option(
        "--subsets", is_flag=True, help="Solve for each subset of the controls, the others at no action."
    )(command)


def report_subsets(result: Subsets) -> None:
    from ocp.problem.problem import definition_of
    from ocp.results.comparison import named_solutions
    from ocp.results.subsets import USABLE
    from ocp.results.tabulate import subset_rows

    definition = definition_of(next(iter(named_solutions(result).values())).problem)
    terminal.say(definition.title or definition.source, "bold")
    terminal.say(f"{len(result.subsets)} subsets of the controls, cheapest first.", "bold")
    terminal.say(f"No action: {assigned(result.no_action)}")
    terminal.say(f"Cost: {' + '.join(result.cost_terms) or 0}")
    terminal.table(*subset_rows(result.summary()))
    terminal.table(
        ["Not ranked", ""],
        [(row["name"], row["message"]) for row in result.subsets if row["status"] not in USABLE],
    )
    hint = ["Add --effect OUTPUT for the effect averted and the cost-effectiveness ratios."]
    for note in result.notes + hint * (result.effect is None):
        terminal.say(f"\n{note}")
