"""Random runs, summed up for the terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ocp.cli import terminal

if TYPE_CHECKING:
    from ocp.results.ensemble import Ensemble


def report_ensemble(ensemble: Ensemble) -> None:
    from ocp.problem.problem import definition_of
    from ocp.results.ensemble import runs_of
    from ocp.simulation.statistics import distribution

    definition, runs = definition_of(ensemble.problem), runs_of(ensemble)
    terminal.say(definition.title or definition.source, "bold")
    terminal.say(f"{ensemble.status}: {ensemble.message}", "bold")

    def row(title: str, column: str) -> list[str | float | None]:
        found = distribution(runs[column])
        error = float(f"{found['standard_error']:.2g}") if len(runs[column]) > 1 else None
        return [title, found["mean"], error, found["q05"], found["median"], found["q95"]]

    header = ["mean", "standard error", "5%", "median", "95%"]
    costs = [row(f"  {name}", f"costs.{name}") for name in ensemble.costs]
    terminal.table(["Result", *header], [row("objective", "objective"), *costs, row("end time", "end_time")])
    terminal.table(["Output", *header], [row(name, f"outputs.{name}") for name in ensemble.outputs])
    terminal.table(
        ["Constraint", "share of runs that break it", "mean excess in those"],
        [
            (name, risk["chance_broken"], risk["mean_excess"] or None)
            for name, risk in ensemble.constraints.items()
        ],
    )
    terminal.say(f"\nMethod: {ensemble.method}, seed {ensemble.seed}, {ensemble.seconds:.2f} s")
