"""The tables of one policy: alone, across draws, from today on, or rehearsed."""

import math
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

from ocp.formats import rounded
from ocp.present import words
from ocp.present.record import Columns, Record, Summary
from ocp.present.tables.table import Digest, Numeric, Table
from ocp.problem.problem import definition_of

_MOST_SENSITIVE = 8
_NEGLIGIBLE = 5e-4  # of an elasticity

Rows = list[list[Any]]


def lead(summary: Summary) -> str:
    return f"{summary['status']}: {summary['message']}"


def share(value: float | None) -> Numeric | None:
    return None if value is None else Numeric(words.percent(value))


def solution_digest(record: Record) -> Digest:
    summary = record.summary
    if summary["objective"] is None:
        return Digest(lead(summary))
    if record.is_across_draws and summary["details"]["draws"] > 1:
        columns = {"Mean over the draws": summary}
        first, *spreads = draws_tables(summary)
        tables = [first, side_by_side("Outcomes", record, columns), *spreads]
    else:
        tables = [side_by_side("Outcomes", record, {"This policy": summary})]
    sensitive = [
        [
            name,
            summary["parameters"][name],
            words.significant(summary["sensitivities"][name], 4),
            round(each, 3),
        ]
        for name, each in objective_elasticities(summary).items()
    ]
    # A plan for which nothing is uncertain has one draw, and no chances to speak of.
    unsaid = "chance_broken" if summary["details"].get("draws") == 1 else None
    limits = [
        (name, words.standing_in_full({key: each[key] for key in each if key != unsaid}))
        for name, each in summary["constraints"].items()
    ]
    tables += [
        Table("Limits", ["", ""], limits),
        Table(
            "What the objective depends on most",
            ["Parameter", "value", "d objective / d value", "elasticity"],
            sensitive,
            "The elasticity is the percentage by which it rises when the parameter rises by 1%.",
        ),
    ]
    notes = [f"Method: {summary['method']}, {summary['seconds']:.2f} s"]
    if "schedule" in record.tables:  # a held policy is not meant to meet the conditions at each instant
        tables.append(_schedule(record.tables["schedule"]))
    elif summary["pontryagin"]:
        residuals = ", ".join(f"{name} {rounded(value, 2)}" for name, value in summary["pontryagin"].items())
        notes.insert(0, f"Residuals of Pontryagin's conditions: {residuals}")
    return Digest(lead(summary), tables, notes)


def replan_digest(record: Record) -> Digest:
    digest, details = solution_digest(record), record.summary["details"]
    if not digest.tables:
        return digest
    drawn = [
        [name, each["mean"], each["q025"], each["q975"]]
        for name, each in details.get("posterior", {}).items()
    ]
    posterior = Table("The parameters planned for", ["", "mean", "2.5%", "97.5%"], drawn)
    calendar = definition_of(record.problem).calendar
    begin, end = (
        f"{calendar.date_at(time):%Y-%m-%d}" if calendar.start else f"t = {rounded(time)}"
        for time in (details["next"]["from"], details["next"]["to"])
    )
    caption = f"Next, from {begin} to {end}{'' if details.get('hold') else ', on average'}"
    controls = [[f"{name} = {rounded(value, 4)}"] for name, value in next_controls(record).items()]
    return Digest(digest.lead, [*digest.tables, posterior, Table(caption, [""], controls)], digest.notes)


def next_controls(record: Record) -> dict[str, float]:
    """To the digits of each control's largest value, so that a solver's 1e-9 reads as the 0 that it is."""
    return {
        name: value if abs(value) > 1e-4 * abs(record.tables["trajectory"][name]).max() else 0
        for name, value in record.summary["details"]["next"]["controls"].items()
    }


def rehearsal_digest(record: Record) -> Digest:
    summary, details = record.summary, record.summary["details"]
    columns = {
        "re-planning": summary,
        "perfect knowledge": details["perfect_knowledge"],
        "never re-planning": details["never_replanning"],
    }
    tables = [
        Table("The truth", ["", ""], list(details["truth"].items())),
        side_by_side("Outcomes", record, columns),
    ]
    run = f"{details['decisions']:,} decisions, seed {details['seed']}, {summary['seconds']:.1f} s"
    return Digest(lead(summary), tables, [run])


def objective_elasticities(summary: Summary) -> dict[str, float]:
    """By parameter, the largest first: the percentage by which the objective rises when that does by 1%."""
    found = {
        name: slope * summary["parameters"][name] / abs(summary["objective"])
        for name, slope in summary["sensitivities"].items()
        if slope and summary["objective"] and name in summary["parameters"]
    }
    ranked = sorted(found, key=lambda name: -abs(found[name]))[:_MOST_SENSITIVE]
    return {name: found[name] for name in ranked if abs(found[name]) >= _NEGLIGIBLE}


def across(columns: Mapping[str, Summary], entries: Callable[[Summary], Mapping[str, Any]]) -> Rows:
    """A row for each of the `entries` that any column has."""
    found = [entries(summary) for summary in columns.values()]
    keys = dict.fromkeys(key for each in found for key, value in each.items() if value is not None)
    return [[key, *(each.get(key) for each in found)] for key in keys]


def _limit_rows(columns: Mapping[str, Summary]) -> Rows:
    def standings(summary: Summary) -> dict[str, str]:
        return {f"limit {name}": words.standing(each) for name, each in summary["constraints"].items()}

    return across(columns, lambda each: {"chance of a breach on fresh draws": fresh_chance(each)}) + across(
        columns, standings
    )


def fresh_chance(summary: Summary) -> str | None:
    fresh = summary.get("details", {}).get("fresh")
    return words.chance_of_breach(fresh) if fresh and summary["constraints"] else None


def side_by_side(
    caption: str, record: Record, columns: Mapping[str, Summary], last: Sequence[Sequence[Any]] = ()
) -> Table:
    """A column for each policy. A solution alone has its limits in a table of their own."""
    definition = definition_of(record.problem)

    def verdict(summary: Summary) -> dict[str, Any]:
        status, strategy = summary.get("status", "optimal"), summary.get("strategy")
        return {
            "status": None if status in words.USABLE or len(columns) == 1 else status,
            "strategy": None if strategy in columns else strategy,
            "objective": summary["objective"] if definition.costs else None,
        }

    def remarks(summary: Summary) -> dict[str, Any]:
        details = summary.get("details", {})
        continuous = details.get("continuous_objective")
        return {
            "continuous optimum": continuous,
            "  lost by holding": share(round(abs(summary["objective"] / continuous - 1), 9))
            if continuous
            else None,
            "objective without Euler's error": details.get("simulated_objective"),
            "end time": summary["end_time"],
            "  on its bound": details.get("end_on_bound") or None,
        }

    rows = across(columns, verdict)
    rows += across(columns, lambda each: {f"  {name}": value for name, value in each["costs"].items()})
    rows += across(columns, remarks)
    rows += across(
        columns, lambda each: {name: each.get("parameters", {}).get(name) for name in definition.chosen}
    )
    rows += across(columns, lambda each: each.get("outputs", {}))
    if len(columns) > 1 or record.parts:
        rows += _limit_rows(columns)
    on_bound = any(each.get("details", {}).get("end_on_bound") for each in columns.values())
    note = "An end time on its bound may be shaping the policy." if on_bound else ""
    return Table(caption, ["", *columns], [*rows, *last], note)


def spread_table(caption: str, distributions: Mapping[str, Mapping[str, float]]) -> Table:
    rows = [
        [
            name.removeprefix("outputs."),
            each["mean"],
            words.significant(each["standard_error"], 2),
            each["q05"],
            each["median"],
            each["q95"],
        ]
        for name, each in distributions.items()
    ]
    return Table(caption, ["", "mean", "standard error", "5%", "median", "95%"], rows)


def draws_tables(summary: Summary) -> list[Table]:
    """The chance of a breach, first where the policy was not chosen; the spreads; and what drives them."""
    details, scored = summary["details"], {}
    if fresh := details.get("fresh"):
        scored[f"This policy, on {words.fresh_draws(fresh)}"] = fresh
    if fresh or details.get("best_guess"):
        scored["This policy, on the draws solved for"] = details | {"objective": summary["objective"]}
        scored["The best guess's policy, on those"] = details.get("best_guess")
    chances = [
        [title, each["draws"], each["objective"], words.chance_of_breach(each)]
        for title, each in scored.items()
        if each
    ]
    results = details["correlations"]
    first = ChainMap(*results.values())  # each parameter's, with the first result that has one
    correlations = [
        [name, *(Numeric(f"{each[name]:+.2f}") if name in each else None for each in results.values())]
        for name in sorted(first, key=lambda name: -abs(first[name]))
    ]
    return [
        Table("How the policy holds up", ["", "draws", "mean objective", "chance of a breach"], chances),
        spread_table("Across the draws", details["distributions"]),
        Table(
            "Partial rank correlations",
            ["", *(name.removeprefix("outputs.") for name in results)],
            correlations,
            "Near 1 or -1, the result follows that parameter closely; near 0, it does not.",
        ),
    ]


def _schedule(schedule: Columns) -> Table:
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
    return Table("Schedule", ["From", "to", *list(schedule)[1:]], rows)
