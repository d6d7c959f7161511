"""`ocp simulate`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

import ocp
from ocp.cli import draws, options, terminal
from ocp.cli.ensemble import report_ensemble
from ocp.cli.report import report_solution


@click.command()
@options.problem_options
@click.option(
    "--policy",
    metavar="FILE",
    type=options.UserPath(),
    help="A CSV file with the column t and one for each control, or a saved result's folder.",
)
@click.option("--steps", is_flag=True, help="Hold each row of the policy until the next.")
@draws.draws_options
@options.jobs_option
@click.option("--runs", metavar="N", type=int, help="Simulate N random epidemics among whole people.")
@options.seed_option
@click.option(
    "--population", metavar="N", type=float, help="With --runs: the people in a model of fractions."
)
@click.option(
    "--observe",
    metavar="NAME=EXPRESSION",
    multiple=True,
    help="What a feedback policy reads as its compartment NAME. Repeatable.",
)
@options.result_options
def simulate(
    problem: ocp.Problem,
    policy: Path | None,
    observe: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Score a given policy: from --policy, or from controls given with --set."""
    from ocp.results.saved import Kind

    options.check_out(out, Kind.SIMULATION if flags["runs"] is None else Kind.ENSEMBLE)
    plan = policy and without_settings(problem, policy, flags["steps"])
    with terminal.progress() as progress:
        observed = options.assignments("--observe", observe)
        result = ocp.simulate(problem, plan, observe=observed, progress=progress, **flags)
    report: Any = report_solution if flags["runs"] is None else report_ensemble
    options.finish(result, out, as_json, report, result.status == "simulated")


def without_settings(problem: ocp.Problem, path: Path, steps: bool) -> Any:
    """The policy at `path`, less the controls that --set prescribes."""
    from ocp.problem.definition import Bounds
    from ocp.problem.language.expression import split_name
    from ocp.problem.problem import definition_of
    from ocp.studies.simulate import read_plan

    policy = ocp.read(path) if path.is_dir() else path
    if not isinstance(policy, Path | ocp.Solution):
        return policy
    plan = read_plan(problem, policy, steps)
    settings = options.assignments("--set", click.get_current_context().params["settings"])
    prescribed = {
        name
        for name, control in definition_of(problem).controls.items()
        if not isinstance(control, Bounds) and (name in settings or split_name(name)[0] in settings)
    }
    return replace(plan, values={name: plan.values[name] for name in plan.values.keys() - prescribed})
