"""`ocp fit`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import ocp
from ocp.cli import options, terminal
from ocp.cli.simulate import without_settings


@click.command()
@options.problem_options
@click.option(
    "--policy",
    metavar="FILE",
    type=options.UserPath(),
    help="The controls under which the data were seen: a CSV file, or a saved solution's folder.",
)
@click.option("--steps", is_flag=True, help="Hold each row of the policy until the next.")
@click.option("--until", metavar="TIME", help="Use only the rows up to this time or date.")
@click.option(
    "--draws",
    metavar="N",
    type=click.IntRange(0),
    default=1000,
    show_default=True,
    help="Draws from the posterior; 0 skips it.",
)
@options.seed_option
@options.time_limit_option
@options.verbose_option
@options.result_options
def fit(problem: ocp.Problem, policy: Path | None, out: Path | None, as_json: bool, **flags: Any) -> None:
    """Estimate the uncertain parameters from the observations."""
    from ocp.results.saved import Kind

    options.check_out(out, Kind.FIT)
    plan = policy and without_settings(problem, policy, flags["steps"])
    with terminal.progress() as progress:
        result = ocp.fit(problem, plan, progress=progress, **flags)
    options.finish(result, out, as_json, report_fit, result.status == "fitted")


def report_fit(result: ocp.Fit) -> None:
    from ocp.formats import rounded
    from ocp.problem.problem import definition_of

    definition = definition_of(result.problem)
    terminal.say(definition.title or definition.source, "bold")
    terminal.say(
        f"{result.status}: {result.message}", "bold green" if result.status == "fitted" else "bold yellow"
    )

    def between(low: float | None, high: float | None) -> str:
        return " to ".join("none" if end is None else rounded(end, 4) for end in (low, high))

    def sampled(summary: dict[str, float] | None) -> list[Any]:
        return (
            [summary["mean"], between(summary["q025"], summary["q975"])]
            if summary and result.posterior
            else []
        )

    rows = [
        [name, each["value"], between(each["low"], each["high"]), *sampled(result.posterior.get(name))]
        for name, each in result.estimates.items()
    ]
    rows += [[name, each["value"], "(derived)", *sampled(each)] for name, each in result.derived.items()]
    header = [
        "",
        "Estimate",
        "95% profile interval",
        *["Posterior mean", "95% of the draws"] * bool(result.posterior),
    ]
    terminal.table(header, rows)
    terminal.table(
        ["Observation", "Rows", "Left out", "Gaps"],
        [[name, each["rows"], each["left_out"], each["gaps"]] for name, each in result.observations.items()],
    )
    for position, warning in enumerate(result.warnings):
        terminal.say("\n" * (not position) + f"Warning: {warning}", "yellow")
    if result.negative_log_likelihood is not None:
        terminal.say(
            f"\nNegative log-likelihood: {result.negative_log_likelihood:,.5f}, {result.seconds:.2f} s"
        )
