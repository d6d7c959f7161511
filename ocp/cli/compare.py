"""`ocp compare`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import ocp
from ocp.cli import draws, options, terminal
from ocp.cli.subsets import report_subsets, subset_options

if TYPE_CHECKING:
    from ocp.results.comparison import Comparison


@click.command()
@options.problem_options
@click.option(
    "--method",
    "methods",
    metavar="NAME",
    multiple=True,
    help="Solve each optimum by this method. Repeatable.",
)
@click.option(
    "--policy",
    "policies",
    metavar="FILE",
    multiple=True,
    type=options.UserPath(),
    help="Set this plan beside the optima. Repeatable.",
)
@click.option("--steps", is_flag=True, help="Hold each row of a plan until the next.")
@click.option("--baselines", is_flag=True, help="Add simple plans with the best optimum's mean effort.")
@subset_options
@options.seed_option
@options.jobs_option
@draws.draws_options
@draws.risk_option
@click.option("--hold", metavar="DAYS", type=float, help="With draws: keep the controls constant this long.")
@options.tolerance_option
@options.time_limit_option
@options.verbose_option
@options.result_options
def compare(
    problem: ocp.Problem,
    policies: tuple[Path, ...],
    steps: bool,
    out: Path | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Search for every local optimum, and set them side by side."""
    from ocp.results.saved import Kind
    from ocp.studies.simulate import read_plan

    options.check_out(out, Kind.COMPARISON)
    stems = [path.stem for path in policies]
    plans = {
        path.stem if stems.count(path.stem) == 1 else str(path): read_plan(problem, path, steps)
        for path in policies
    }
    with terminal.progress() as progress:
        comparison = ocp.compare(problem, plans=plans or None, progress=progress, **flags)
    if flags["baselines"] and comparison.optima and len(comparison.plans) == len(plans):
        click.echo("There are no baselines, because no control is optimised.", err=True)
    report: Any = report_subsets if flags["subsets"] else _report
    options.finish(comparison, out, as_json, report, bool(comparison.optima))


def _report(comparison: Comparison) -> None:
    from ocp.problem.problem import definition_of, notes_on
    from ocp.results.comparison import comparison_rows, named_solutions

    named = named_solutions(comparison)
    if named:
        definition = definition_of(next(iter(named.values())).problem)
        terminal.say(definition.title or definition.source, "bold")
    count = len(comparison.optima)
    found = {0: "No verified optimum", 1: "One local optimum"}.get(count, f"{count} local optima, best first")
    terminal.say(f"{found}.", "bold green" if count else "bold red")
    for note in notes_on(next(iter(named.values())).problem) if count else ():
        terminal.say(note)
    rows = {row["name"]: row for row in comparison_rows(comparison)}
    optima = [rows[name] for name, solution in named.items() if solution in comparison.optima]
    terminal.table(["", *(row["name"] for row in optima)], _side_by_side(optima))
    for row, optimum in zip(optima[:1], comparison.optima, strict=False):
        if "distributions" in optimum.details:
            terminal.say(f"\nThe best, {row['name']}:", "bold")
            draws.report_draws(optimum)
    for row in optima:
        if row["end_on_bound"]:
            terminal.say(
                f"\nThe end time of {row['name']} sits on its bound, which may be shaping the policy."
            )
    _report_methods(comparison, [row["name"] for row in optima])
    plans = [rows[name] for name, solution in named.items() if solution in comparison.plans.values()]
    costs = list(dict.fromkeys(key for row in plans for key in row if key.startswith("costs.")))
    terminal.table(
        ["Plan", "objective", "worse than the best by", *(key.partition(".")[2] for key in costs), "breaks"],
        [[row["name"], row["objective"], _gap(row), *map(row.get, costs), row["broken"]] for row in plans],
    )
    outputs = list(dict.fromkeys(key for row in plans for key in row if key.startswith("outputs.")))
    terminal.table(
        ["Output", *(row["name"] for row in optima[:1] + plans)],
        [[key.partition(".")[2], *(row.get(key) for row in optima[:1] + plans)] for key in outputs],
    )
    terminal.table(
        ["Not verified", "objective", ""],
        [
            (each.strategy or name, each.objective, f"{each.status}: {each.message}")
            for name, each in named.items()
            if each in comparison.unverified or each.objective is None
        ],
    )


def _gap(row: dict[str, Any]) -> Any:
    return (
        row["gap"] if row["relative_gap"] is None else terminal.Percent(round(row["relative_gap"], 9) + 0.0)
    )


def _side_by_side(optima: list[dict[str, Any]]) -> list[list[Any]]:
    """A line for each quantity, since there are more of those than optima."""
    lines = []
    for key in optima[0] if optima else ():
        section, _, name = key.partition(".")
        if key in ("objective", "end_time") or section in ("costs", "parameters", "outputs"):
            label = f"  {name}" if section == "costs" else name or key.replace("_", " ")
            lines.append([label, *(row.get(key) for row in optima)])
    if len(optima) > 1:
        lines.append(["worse than the best by", None, *map(_gap, optima[1:])])
    return lines


def _report_methods(comparison: Comparison, names: list[str]) -> None:
    from ocp.results.comparison import by_other_methods, policy_differences

    lines: list[list[Any]] = []
    for name, optimum in zip(names, comparison.optima, strict=True):
        if others := by_other_methods(comparison, optimum):
            lines.append([name, optimum.method, optimum.objective, None, None, optimum.status])
        for other in others:
            differences = [
                value and float(f"{value:.2g}") for value in policy_differences(optimum, other).values()
            ]
            status = other.status if other.status == "optimal" else f"{other.status}: {other.message}"
            lines.append(["", other.method, other.objective, *differences, status])
    terminal.table(["Optimum", "method", "objective", "policies differ by at most", "on average", ""], lines)
