"""`ocp sweep`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import click

import ocp
from ocp.cli import options, terminal
from ocp.cli.draws import executor_at
from ocp.errors import InputError

_ROWS = 40  # sweep.csv has them all
_REASONS = 5


def _values(name: str, text: str) -> list[float]:
    import numpy as np

    from ocp.planning.sweep.points import MOST_POINTS

    try:
        if ":" not in text:
            return [float(value) for value in text.split(",")]
        first, last, number, *scale = (part.strip() for part in text.split(":"))
        start, stop, count = float(first), float(last), int(number)
        if (
            math.isfinite(stop - start)
            and 2 <= count <= MOST_POINTS
            and scale in ([], ["log"] * (start * stop > 0))
        ):
            spaced = np.geomspace(start, stop, count) if scale else np.linspace(start, stop, count)
            return [float(f"{value:.13g}") for value in spaced]  # 0.3, not 0.30000000000000004
    except ValueError:
        pass
    raise InputError(
        f"--vary {name}={text}: expected numbers a,b,c, or start:stop:count with a count from 2 to "
        f"{MOST_POINTS:,}, or start:stop:count:log with ends of one sign."
    )


@click.command()
@options.problem_options
@click.option(
    "--vary",
    metavar="NAME=VALUES",
    multiple=True,
    help="a,b,c or start:stop:count or start:stop:count:log. Repeat it for a grid.",
)
@click.option(
    "--samples", metavar="FILE", type=options.UserPath(), help="A CSV file with a row for each point."
)
@options.jobs_option
@click.option("--cluster", metavar="ADDRESS", help="Solve on the workers of this Dask scheduler.")
@click.option(
    "--method", metavar="NAME", help="collocation, shooting or adjoint.  [default: by the model's size]"
)
@click.option("--strategy", metavar="NAME", help="Follow this strategy only.")
@click.option("--hold", metavar="DAYS", type=float, help="Keep the controls constant over periods this long.")
@options.levels_option
@options.tolerance_option
@options.time_limit_option
@options.verbose_option
@options.result_options
def sweep(
    problem: ocp.Problem,
    vary: tuple[str, ...],
    cluster: str | None,
    out: Path | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Solve over a grid of parameters, or over samples. With --out, an interrupted sweep resumes."""
    from ocp.results.saved import holds
    from ocp.results.sweep import status_counts

    grid = {name: _values(name, text) for name, text in options.assignments("--vary", vary).items()}
    with executor_at(cluster) as executor, terminal.progress() as progress:
        result = ocp.sweep(
            problem,
            grid or None,
            executor=executor,
            out=out,
            overwrite=options.overwriting(),
            progress=progress,
            **flags,
        )

    def report(result: ocp.Sweep) -> None:
        _report(result)
        if out is not None and holds(out, result.summary()):
            terminal.say(f"\nWrote {out}")

    options.finish(result, None, as_json, report, "optimal" in status_counts(result))


def _report(result: ocp.Sweep) -> None:
    from ocp.problem.problem import definition_of, notes_on
    from ocp.results.sweep import status_counts, sweep_rows

    definition, rows = definition_of(result.problem), sweep_rows(result)
    terminal.say(definition.title or definition.source, "bold")
    statuses = ", ".join(f"{count:,} {status}" for status, count in status_counts(result).items())
    terminal.say(f"{statuses}, in {result.seconds:.1f} s")

    for note in notes_on(result.problem):
        terminal.say(note)

    several = len({row["strategy"] for row in rows}) > 1
    header = [*result.varied, *["strategy"] * several, "status", "objective", "end_time", *["best"] * several]
    terminal.table(
        header, [[None if row[key] is False else row[key] for key in header] for row in rows[:_ROWS]]
    )
    if len(rows) > _ROWS:
        terminal.say(f"... and {len(rows) - _ROWS:,} more rows, which --out and --json give.")

    others = list(result.switches[0]["others"]) if result.switches else []
    terminal.table(
        ["Best strategy changes in", "at", *others, "from", "to", "because"],
        [
            [
                each["parameter"],
                each["value"],
                *each["others"].values(),
                each["below"],
                each["above"],
                _cause(each),
            ]
            for each in result.switches
        ],
    )
    reasons: dict[str, dict[str, Any]] = {}
    for row in rows:
        if row["status"] != "optimal":
            reasons.setdefault(row["message"], row)
    for message, row in list(reasons.items())[:_REASONS]:
        place = ", ".join(f"{name} = {row[name]:g}" for name in result.varied)
        terminal.say(f"\n{row['status']} at {place}: {message}")


def _cause(switch: dict[str, Any]) -> str:
    if switch["value"] is None:
        return "not located, between {:g} and {:g}".format(*switch["between"])
    return "their objectives cross" if switch["equal_objectives"] else "one of them ceases to be found"
