"""A solution, summed up for the terminal."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from ocp.cli import terminal
from ocp.cli.draws import report_draws
from ocp.formats import rounded

if TYPE_CHECKING:
    from ocp import Solution

_STYLES = {"optimal": "bold green", "simulated": "bold", "unverified": "bold yellow"}
_ELASTICITIES = 8  # the summary's JSON has every sensitivity
_PERIODS = 4
_SCHEDULE_ROWS = 30


def report_solution(solution: Solution) -> None:
    from ocp.problem.problem import definition_of
    from ocp.results.solution import schedule_of

    definition = definition_of(solution.problem)
    terminal.say(definition.title or definition.source, "bold")
    terminal.say(f"{solution.status}: {solution.message}", _STYLES.get(solution.status, "bold red"))
    if solution.objective is None:
        return
    if definition.costs or "draws" not in solution.details:
        terminal.table(["Result", ""], _headline(solution))
    terminal.table(
        ["Optimised parameter", "value"], [(name, solution.parameters[name]) for name in definition.chosen]
    )
    if "distributions" in solution.details:
        report_draws(solution)
    else:
        terminal.table(["Output", "value"], solution.outputs.items())
    terminal.table(
        ["Constraint", ""], [(name, constraint_state(found)) for name, found in solution.constraints.items()]
    )
    terminal.table(["Parameter", "value", "d objective / d value", "elasticity"], _elasticities(solution))
    if schedule := schedule_of(solution):
        _print_schedule(schedule)
    if solution.pontryagin and not schedule:  # a held policy is not meant to meet them at each instant
        residuals = ", ".join(f"{name} {rounded(value, 2)}" for name, value in solution.pontryagin.items())
        terminal.say(f"\nResiduals of Pontryagin's conditions: {residuals}")
    terminal.say(f"\nMethod: {solution.method}, {solution.seconds:.2f} s")


def _headline(solution: Solution) -> list[tuple[str, Any]]:
    details = solution.details
    rows: list[tuple[str, Any]] = [("strategy", solution.strategy)] if solution.strategy else []
    rows.append(("mean objective" if "draws" in details else "objective", solution.objective))
    rows += [(f"  {name}", value) for name, value in solution.costs.items()]
    if (continuous := details.get("continuous_objective")) is not None and solution.objective is not None:
        rows.append(("continuous optimum", continuous))
        if continuous:
            rows.append(("  lost by holding", terminal.Percent(abs(solution.objective / continuous - 1))))
    if "simulated_objective" in details:
        rows.append(("objective without Euler's error", details["simulated_objective"]))
    rows.append(("end time (on its bound)" if details.get("end_on_bound") else "end time", solution.end_time))
    return rows


def constraint_state(found: dict[str, Any]) -> str:
    """Whether a constraint is broken, binds or has room to spare, and when."""
    from ocp.results.solution import is_broken

    periods = [
        f"at t = {rounded(start, 4)}"
        if rounded(start, 4) == rounded(end, 4)
        else f"from t = {rounded(start, 4)} to {rounded(end, 4)}"
        for start, end in found.get("binds") or ()
    ]
    if len(periods) > _PERIODS:
        periods[_PERIODS - 1 : -1] = [f"{len(periods) - _PERIODS} more times"]
    if is_broken(found):
        share = "" if found["violation"] is None else f" ({100 * found['violation']:,.4g}% of its size)"
        if "chance_broken" in found:
            most = f"{rounded(found['excess'], 4)}{share}"
            return f"broken in {found['chance_broken']:.1%} of the draws, by up to {most}"
        return f"broken by {rounded(found.get('excess'), 4)}{share}"
    if not found["active"]:
        return "met, with room to spare"
    price = (
        f"; d objective / d right side = {rounded(found['multiplier'], 4)}" if found.get("multiplier") else ""
    )
    return f"binds {', '.join(periods)}".strip() + price


def _elasticities(solution: Solution) -> list[tuple[str, float, float, float]]:
    """The parameters in which 1% moves the objective most, with that move in percent."""
    if not solution.objective:
        return []
    rows = []
    for name, slope in solution.sensitivities.items():
        value = solution.parameters[name]
        if slope is not None and abs(elasticity := slope * value / abs(solution.objective)) >= 5e-4:
            rows.append((name, value, float(f"{slope:.4g}"), round(elasticity, 3)))
    return sorted(rows, key=lambda row: -abs(row[3]))[:_ELASTICITIES]


def _print_schedule(schedule: dict[str, Any]) -> None:
    """Neighbouring periods with the same values share a row."""
    times, *controls = (column.tolist() for column in schedule.values())
    # Three figures of each control's largest value, so that a solver's 1e-9 reads as the 0 that it is.
    decimals = [2 - math.floor(math.log10(max(map(abs, column)) or 1)) for column in controls]
    rows: list[list[float]] = []
    for period, (start, end) in enumerate(pairwise(times)):
        values = [round(column[period], places) for column, places in zip(controls, decimals, strict=True)]
        if rows and rows[-1][2:] == values:
            rows[-1][1] = end
        else:
            rows.append([start, end, *values])
    terminal.table(["From", "to", *list(schedule)[1:]], rows[:_SCHEDULE_ROWS])
    if len(rows) > _SCHEDULE_ROWS:
        terminal.say(f"and {len(rows) - _SCHEDULE_ROWS} more rows; --out writes them all to schedule.csv")
