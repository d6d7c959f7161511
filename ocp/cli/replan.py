"""`ocp replan` and `ocp rehearse`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import ocp
from ocp.cli import draws, options, terminal
from ocp.cli.report import constraint_state, report_solution
from ocp.cli.simulate import without_settings
from ocp.formats import rounded


@click.command()
@options.problem_options
@click.option(
    "--policy",
    metavar="FILE",
    type=options.UserPath(),
    help="What was done until today: a CSV file, or a saved solution's folder.",
)
@click.option("--steps", is_flag=True, help="Hold each row of the policy until the next.")
@click.option("--today", metavar="TIME", help="Plan from this time or date.  [default: the last row's]")
@click.option(
    "--draws", metavar="N", default=100, show_default=True, help="Draws from the posterior to plan for."
)
@options.seed_option
@draws.risk_option
@click.option("--strategy", metavar="NAME", help="Find this strategy's optimum, rather than the best.")
@click.option("--hold", metavar="DAYS", type=float, help="Keep the controls constant over periods this long.")
@options.levels_option
@options.jobs_option
@draws.cluster_option
@options.tolerance_option
@options.time_limit_option
@options.verbose_option
@options.result_options
def replan(problem: ocp.Problem, policy: Path | None, out: Path | None, as_json: bool, **flags: Any) -> None:
    """Fit the data so far, keep the past, and optimise the future."""
    from ocp.results.saved import Kind

    options.check_out(out, Kind.SOLUTION)
    done = policy and without_settings(problem, policy, flags["steps"])
    with terminal.progress() as progress:
        solution = ocp.replan(problem, done, progress=progress, **flags)
    options.finish(solution, out, as_json, _report_plan, solution.status == "optimal")


def _report_plan(solution: ocp.Solution) -> None:
    from ocp.problem.problem import definition_of

    report_solution(solution)
    if "next" not in solution.details:
        return
    terminal.table(
        ["Parameter", "mean", "2.5%", "97.5%"],
        [
            [name, each["mean"], each["q025"], each["q975"]]
            for name, each in solution.details["posterior"].items()
        ],
    )
    period, calendar = solution.details["next"], definition_of(solution.problem).calendar
    begin, end = (
        f"{calendar.date_at(period[key]):%Y-%m-%d}" if calendar.start else f"t = {rounded(period[key])}"
        for key in ("from", "to")
    )
    terminal.say(
        f"\nNext, from {begin} to {end}{'' if 'hold' in solution.details else ', on average'}:", "bold"
    )
    for name, value in period["controls"].items():
        # To the digits of the control's largest value, so that a solver's 1e-9 reads as the 0 that it is.
        largest = abs(solution.trajectory[name]).max()
        terminal.say(f"  {name} = {rounded(value if abs(value) > 1e-4 * largest else 0, 4)}", "bold")


@click.command()
@options.problem_options
@click.option("--every", metavar="DAYS", type=float, required=True, help="Decide anew after so long.")
@click.option(
    "--truth",
    metavar="NAME=VALUE",
    multiple=True,
    help="A value in the true epidemic. Repeatable.  [default: drawn from the priors]",
)
@options.seed_option
@click.option(
    "--time-limit", metavar="SECONDS", default=600.0, show_default=True, help="Stop after this long."
)
@options.verbose_option
@options.result_options
def rehearse(
    problem: ocp.Problem, truth: tuple[str, ...], out: Path | None, as_json: bool, **flags: Any
) -> None:
    """Play re-planning against a simulated epidemic."""
    from ocp.results.saved import Kind

    options.check_out(out, Kind.SIMULATION)
    with terminal.progress() as progress:
        solution = ocp.rehearse(
            problem, truth=options.settings_of("--truth", truth), progress=progress, **flags
        )
    options.finish(solution, out, as_json, _report_rehearsal, solution.status == "simulated")


def _report_rehearsal(solution: ocp.Solution) -> None:
    from ocp.problem.problem import definition_of

    definition, details = definition_of(solution.problem), solution.details
    terminal.say(definition.title or definition.source, "bold")
    terminal.say(
        f"{solution.status}: {solution.message}", "bold" if solution.status == "simulated" else "bold red"
    )
    if solution.objective is None:
        return
    terminal.table(["Truth", "value"], details["truth"].items())
    columns = [solution.summary(), details["perfect_knowledge"], details["never_replanning"]]
    rows = [["objective", *(each["objective"] for each in columns)]]
    rows += [[f"  {name}", *(each["costs"].get(name) for each in columns)] for name in solution.costs]
    rows += [[name, *(each["outputs"].get(name) for each in columns)] for name in solution.outputs]
    header = ["re-planning", "perfect knowledge", "never re-planning"]
    terminal.table(["Result", *header], rows)
    terminal.table(
        ["Constraint", *header],
        [[name, *(_state(each, name) for each in columns)] for name in solution.constraints],
    )
    terminal.say(f"\n{details['decisions']:,} decisions, seed {details['seed']}, {solution.seconds:.1f} s")


def _state(result: dict[str, Any], name: str) -> str:
    from ocp.results.solution import is_broken

    if name not in result["constraints"]:
        return str(result["status"])
    found = result["constraints"][name]
    return constraint_state(found) if is_broken(found) else "met"
