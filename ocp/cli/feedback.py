"""`ocp feedback`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import ocp
from ocp.cli import options, terminal

_SWITCHES = 12  # thresholds.csv has them all


@click.command()
@options.problem_options
@options.levels_option
@click.option("--population", metavar="N", type=float, help="The number of people, for a model in fractions.")
@click.option(
    "--exact/--coarse", default=None, help="Solve in every state, or on a grid.  [default: by the population]"
)
@options.result_options
def feedback(problem: ocp.Problem, out: Path | None, as_json: bool, **flags: Any) -> None:
    """Find the optimal feedback policy of a stochastic epidemic."""
    from ocp.results.saved import Kind

    options.check_out(out, Kind.FEEDBACK)
    with terminal.progress() as progress:
        policy = ocp.feedback(problem, progress=progress, **flags)
    options.finish(policy, out, as_json, _report, policy.status == "optimal")


def _report(policy: ocp.Feedback) -> None:
    from ocp.problem.problem import definition_of
    from ocp.results.feedback import table_of

    definition = definition_of(policy.problem)
    terminal.say(definition.title or definition.source, "bold")
    terminal.say(
        f"{policy.status}: {policy.message}", "bold green" if policy.status == "optimal" else "bold yellow"
    )
    costs = [(f"  {name}", value) for name, value in policy.costs.items()]
    terminal.table(["Expected", ""], [("objective", policy.objective), *costs, ("end time", policy.end_time)])
    terminal.table(["At the start", ""], [*policy.compartments.items(), *policy.first_controls.items()])

    thresholds = table_of(policy).thresholds()
    rows = list(zip(*thresholds.values(), strict=True))
    if len(policy.compartments) == 2 and rows:
        start = next(iter(policy.compartments.values()))
        nearest = min((row[0] for row in rows), key=lambda count: abs(count - start))
        rows = [row for row in rows if row[0] == nearest]
    terminal.table(list(thresholds), rows[:_SWITCHES])
    terminal.say(f"\nMethod: {policy.method}, {policy.seconds:.2f} s")
