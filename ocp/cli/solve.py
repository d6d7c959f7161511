"""`ocp solve`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import ocp
from ocp.cli import draws, options, terminal
from ocp.cli.report import report_solution


@click.command()
@options.problem_options
@click.option(
    "--method", metavar="NAME", help="collocation, shooting or adjoint.  [default: by the model's size]"
)
@click.option("--strategy", metavar="NAME", help="Find this strategy's optimum, rather than the best.")
@click.option("--hold", metavar="DAYS", type=float, help="Keep the controls constant over periods this long.")
@options.levels_option
@click.option("--start", metavar="DIR", type=options.UserPath(), help="Start from a saved solution.")
@click.option("--euler", metavar="STEP", type=float, help="Solve the explicit Euler scheme with this step.")
@draws.draws_options
@options.seed_option
@draws.risk_option
@options.jobs_option
@options.tolerance_option
@options.time_limit_option
@options.verbose_option
@options.result_options
def solve(problem: ocp.Problem, start: Path | None, out: Path | None, as_json: bool, **flags: Any) -> None:
    """Find the optimal policy, and verify it."""
    from ocp.results.saved import Kind, Saved
    from ocp.results.solution import read_solution

    options.check_out(out, Kind.SOLUTION)
    earlier = read_solution(Saved(start)) if start else None
    with terminal.progress() as progress:
        solution = ocp.solve(problem, start=earlier, progress=progress, **flags)
    options.finish(solution, out, as_json, report_solution, solution.status == "optimal")
