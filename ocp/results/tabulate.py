"""A result's tables for people, from its summary. A report and a notebook show the same ones."""

from collections.abc import Callable, Mapping
from typing import Any

from ocp.formats import rounded
from ocp.present.figures.page import Table, fragment
from ocp.results.saved import Kind, Summary, kind_of
from ocp.simulation.limits import ALLOWED_VIOLATION

_MOST_SENSITIVE = 8
_NEGLIGIBLE = 5e-4  # of an elasticity


def tables_of(summary: Summary) -> list[Table]:
    return [table for table in _TABLES[kind_of(summary)](summary) if table.rows]


def notebook_html(result: Any) -> str:
    summary = result.summary()
    lead = f"{summary['status']}: {summary['message']}" if "message" in summary else repr(result).strip("<>")
    return fragment(" ".join([lead, *summary.get("notes", ())]), tables_of(summary), summary.get("text", ""))


def percent(share: float) -> str:
    """Never rounded to all or nothing, unless it is that."""
    digits = next((digits for digits in (2, 3, 4, 5) if f"{share:.{digits}g}" != "1"), 2)
    return f"{rounded(float(f'{100 * share:.{digits}g}'))}%"


def breaks(constraint: Mapping[str, Any]) -> bool:
    if "chance_broken" in constraint:
        return bool(constraint["chance_broken"])
    return constraint["violation"] is None or constraint["violation"] > ALLOWED_VIOLATION


def standing(constraint: Mapping[str, Any]) -> str:
    if "chance_broken" in constraint:
        return (
            f"broken in {percent(constraint['chance_broken'])} of epidemics"
            if breaks(constraint)
            else "always kept"
        )
    if breaks(constraint):
        return f"broken by {rounded(constraint.get('excess'), 3)}"
    return "kept, at the limit" if constraint["active"] else "kept, with room"


def objective_elasticities(summary: Summary) -> dict[str, float]:
    """By parameter, the largest first: the percentage by which the objective rises when that does by 1%."""
    found = {
        name: slope * summary["parameters"][name] / abs(summary["objective"])
        for name, slope in summary.get("sensitivities", {}).items()
        if slope and summary["objective"] and name in summary["parameters"]
    }
    ranked = sorted(found, key=lambda name: -abs(found[name]))[:_MOST_SENSITIVE]
    return {name: found[name] for name in ranked if abs(found[name]) >= _NEGLIGIBLE}


def side_by_side(caption: str, summaries: Mapping[str, Summary]) -> Table:
    """A column for each solution."""
    each = [summary for summary in summaries.values() if summary["objective"] is not None]
    names = [name for name, summary in summaries.items() if summary["objective"] is not None]

    def rows(section: str, label: str, cell: Callable[[Any], Any] = lambda value: value) -> list[list[Any]]:
        keys = dict.fromkeys(key for summary in each for key in summary[section])
        return [
            [label.format(key), *(cell(one[section][key]) if key in one[section] else None for one in each)]
            for key in keys
        ]

    costs = rows("costs", "of which {}")
    lines = [["Objective", *(one["objective"] for one in each)]] * bool(costs) + costs * (len(costs) > 1)
    lines += rows("outputs", "{}") + rows("constraints", "Limit: {}", standing)
    return Table(
        caption, ["", *names], [*lines, ["End time", *(one["end_time"] for one in each)]] * bool(each)
    )


def _solution(summary: Summary) -> list[Table]:
    sensitive = [
        [name, summary["parameters"][name], round(value, 3)]
        for name, value in objective_elasticities(summary).items()
    ]
    note = "The percentage by which the objective rises when a parameter rises by 1%."
    details = summary["details"]
    columns = {"Mean over the draws" if "draws" in details else "This policy": summary}
    if "perfect_knowledge" in details:
        columns = {
            "Re-planning": summary,
            "Perfect knowledge": details["perfect_knowledge"],
            "Never re-planning": details["never_replanning"],
        }
    drivers = details.get("correlations", {})
    correlations = [
        [name, *(round(each[name], 2) if name in each else None for each in drivers.values())]
        for name in dict.fromkeys(name for each in drivers.values() for name in each)
    ]
    return [
        side_by_side("Outcomes", columns),
        _spreads(details.get("distributions", {})),
        Table(
            "Partial rank correlations",
            ["Parameter", *(name.removeprefix("outputs.") for name in drivers)],
            correlations,
            "Near 1 or -1, the result follows that parameter closely; near 0, it does not.",
        ),
        Table("What the result depends on most", ["Parameter", "Value", "Elasticity"], sensitive, note),
    ]


def _comparison(summary: Summary) -> list[Table]:
    if "subsets" in summary:
        note = (
            "ACER is the cost of each unit averted, against no control. ICER is the cost of each further "
            "unit, "
            "against the next cheaper efficient choice. A dominated choice is beaten by another, or by a "
            "mixture of "
            "two (extended)."
        )
        return [Table("Combinations of the controls", *subset_rows(summary), note * bool(summary["effect"]))]
    optima: dict[str, Summary] = {}
    for rank, each in enumerate(summary["optima"], 1):
        name = each["strategy"] or f"optimum {rank}"
        optima[f"{name} ({rank})" if name in optima or name in summary["plans"] else name] = each
    others = [[each["status"], each["objective"], each["message"]] for each in summary["unverified"]]
    return [
        side_by_side("Optima and plans", optima | summary["plans"]),
        Table("Candidates that were not verified", ["Status", "Objective", "Reason"], others),
    ]


def subset_rows(summary: Summary) -> tuple[list[str], list[list[Any]]]:
    """The header, and a row for each subset."""
    columns = {"Controls": "name", "Objective": "objective", "Cost": "cost"}
    if summary["effect"] is not None:
        columns |= {
            f"{summary['effect']} left": "effect",
            "Averted": "averted",
            "ACER": "acer",
            "ICER": "icer",
        }

    def remark(row: Mapping[str, Any]) -> str:
        if row["dominated"]:
            return "dominated" if row["dominance"] == "strict" else "dominated (extended)"
        if row["status"] not in ("optimal", "simulated"):
            return str(row["status"])
        return f"against {row['versus']}" if row["versus"] else ""

    return [*columns, ""], [[*map(row.get, columns.values()), remark(row)] for row in summary["subsets"]]


def _spreads(distributions: Mapping[str, Mapping[str, float]]) -> Table:
    rows = [
        [name.removeprefix("outputs."), *map(each.get, ("mean", "q05", "median", "q95"))]
        for name, each in distributions.items()
    ]
    return Table("How much the outcome varies", ["", "Mean", "5%", "Median", "95%"], rows)


def _ensemble(summary: Summary) -> list[Table]:
    return [side_by_side("Outcomes", {"Mean": summary}), _spreads(summary["distributions"])]


def _feedback(summary: Summary) -> list[Table]:
    expected = {
        "Objective": summary["objective"],
        **{f"of which {name}": each for name, each in summary["costs"].items()},
    }
    start = summary["compartments"] | summary["first_controls"]
    return [
        Table("Expected outcomes", ["", "Mean"], [*expected.items(), ("End time", summary["end_time"])]),
        Table("The counts and the controls at the start", ["", "Value"], list(start.items())),
    ]


def _fit(summary: Summary) -> list[Table]:
    drawn = ("mean", "q025", "q975") * bool(summary["posterior"])
    rows = [
        [name, each["value"], *("open" if each[end] is None else each[end] for end in ("low", "high"))]
        + [summary["posterior"].get(name, {}).get(key) for key in drawn]
        for name, each in summary["estimates"].items()
    ]
    rows += [
        [f"{name} (derived)", each["value"], None, None, *map(each.get, drawn)]
        for name, each in summary["derived"].items()
    ]
    header = ["", "Estimate", "From", "To", *("Posterior mean", "2.5%", "97.5%")[: len(drawn)]]
    used = [
        [name, each["rows"], each["left_out"], each["gaps"]] for name, each in summary["observations"].items()
    ]
    return [
        Table(
            "Estimates",
            header,
            rows,
            "From and To are the 95% profile interval, which is open where the data set no limit.",
        ),
        Table("Data", ["Observation", "Rows used", "Left out", "Gaps"], used),
    ]


def _sweep(summary: Summary) -> list[Table]:
    rows = summary["rows"]
    keys = [*summary["varied"], *["strategy"] * any(row["strategy"] for row in rows), "status", "objective"]
    keys += dict.fromkeys(key for row in rows for key in row if key.startswith("outputs."))
    best = [[row.get(key) for key in keys] for row in rows if row["best"] or row["status"] != "optimal"]
    switches = [
        [each[key] for key in ("parameter", "value", "below", "above")] for each in summary["switches"]
    ]
    return [
        Table("Where the best strategy changes", ["Parameter", "Value", "Below it", "Above it"], switches),
        Table("The best optimum at each point", [key.removeprefix("outputs.") for key in keys], best),
    ]


def _analysis(summary: Summary) -> list[Table]:
    note = "The percentage by which R0 rises when a parameter rises by 1%."
    elasticities = [(name, float(f"{each:.4g}")) for name, each in summary["elasticities"].items() if each]
    return [
        Table(
            "R0",
            ["Value", "Formula"],
            [[summary["R0"], summary["formula"] or "none is short"]] * (summary["R0"] is not None),
        ),
        Table("Elasticities of R0", ["Parameter", "Elasticity"], elasticities, note),
        Table(
            "New infections", ["Flow", "Rate"], [each.rsplit(": ", 1) for each in summary["new_infections"]]
        ),
        Table(
            "The disease-free state",
            ["State", "Value"],
            [each for each in summary["disease_free"].items() if each[1]],
            "The other states are 0.",
        ),
    ]


_TABLES: dict[Kind, Callable[[Summary], list[Table]]] = {
    Kind.SOLUTION: _solution,
    Kind.SIMULATION: _solution,
    Kind.COMPARISON: _comparison,
    Kind.ENSEMBLE: _ensemble,
    Kind.FEEDBACK: _feedback,
    Kind.FIT: _fit,
    Kind.SWEEP: _sweep,
    Kind.ANALYSIS: _analysis,
}
