"""The tables of many policies: optima and plans, subsets of the controls, and sweeps."""

from typing import Any

from ocp.formats import assigned, listed
from ocp.present import words
from ocp.present.record import Record
from ocp.present.tables.solutions import across, draws_tables, fresh_chance, share, side_by_side
from ocp.present.tables.table import Digest, Table
from ocp.problem.problem import notes_on

_MOST_REASONS = 5
_CHANCES = {"fresh_chance_broken": "breach on fresh draws", "chance_broken": "on those solved for"}
_RATIOS = (
    "ACER is the cost of each unit averted, against no control. ICER is the cost of each further unit, "
    "against the next cheaper efficient choice. A dominated choice is beaten by another, or by a mixture "
    "of two (extended)."
)


def comparison_digest(record: Record) -> Digest:
    summary, table = record.summary, record.tables["comparison"]
    names = iter(record.named_parts)
    optima, unverified, plans = (
        {next(names): each for each in group}
        for group in (summary["optima"], summary["unverified"], summary["plans"].values())
    )
    gaps = {
        name: gap if relative is None else share(round(relative, 9))
        for name, gap, relative in zip(table["name"], table["gap"], table["relative_gap"], strict=True)
    }
    worse = [["worse than the best by", None, *map(gaps.get, list(optima)[1:])]] if len(optima) > 1 else []
    tables = [side_by_side("Optima", record, optima, worse)]
    if optima and record.parts[0].is_across_draws:
        chances, *spreads = draws_tables(record.parts[0].summary)
        tables = [chances, *tables, *spreads]
    methods: list[list[Any]] = []
    for name, optimum in optima.items():
        if optimum["methods"]:
            methods.append([name, optimum["method"], optimum["objective"], None, None, optimum["status"]])
        for other in optimum["methods"]:
            apart = [
                words.significant(other[key], 2) for key in ("policy_difference", "mean_policy_difference")
            ]
            status = (
                other["status"] if other["status"] == "optimal" else f"{other['status']}: {other['message']}"
            )
            methods.append(["", other["method"], other["objective"], *apart, status])
    costs = list(dict.fromkeys(key for each in plans.values() for key in each["costs"]))
    scores = [
        [
            name,
            each["objective"],
            gaps[name],
            *map(each["costs"].get, costs),
            _breaches(each["constraints"]),
        ]
        for name, each in plans.items()
    ]
    beside = dict(list(optima.items())[:1]) | plans if plans else {}
    outputs = across(beside, lambda each: each["outputs"] | {"end time": each["end_time"]})
    failed = unverified | {name: each for name, each in plans.items() if each["objective"] is None}
    reasons = [
        [each["strategy"] or name, each["objective"], each["status"], each["message"]]
        for name, each in failed.items()
    ]
    tables += [
        Table(
            "Methods",
            ["Optimum", "method", "objective", "policies differ by at most", "on average", ""],
            methods,
        ),
        Table("Plans", ["", "objective", "worse than the best by", *costs, "limits"], scores),
        Table("What follows from the plans", ["", *beside], outputs),
        Table("Not verified", ["", "objective", "status", "reason"], reasons),
    ]
    found = {0: "No verified optimum.", 1: "One local optimum."}
    lead = found.get(len(optima), f"{len(optima)} local optima, best first.")
    return Digest(lead, tables, notes_on(record.problem) if optima else ())


def subsets_digest(record: Record) -> Digest:
    summary, effect = record.summary, record.summary["effect"]
    columns = {"Controls": "name", "Objective": "objective", "Cost": "cost"}
    notes = [
        f"No action: {assigned(summary['no_action'])}",
        f"Cost: {' + '.join(summary['cost_terms']) or 0}",
        *summary["notes"],
    ]
    if effect is None:
        notes.append("Add --effect OUTPUT for the effect averted and the cost-effectiveness ratios.")
    else:
        columns |= {f"{effect} left": "effect", "Averted": "averted", "ACER": "acer", "ICER": "icer"}
    rows = [
        [
            *map(row.get, columns.values()),
            words.subset_standing(row) or (row["versus"] and f"against {row['versus']}"),
        ]
        for row in summary["subsets"]
    ]
    chances = [
        [name, fresh_chance(part.summary), share(part.summary["details"].get("chance_broken"))]
        for name, part in record.named_parts.items()
        if part.is_across_draws and part.summary["constraints"]
    ]
    unranked = [
        (row["name"], row["message"]) for row in summary["subsets"] if row["status"] not in words.USABLE
    ]
    tables = [
        Table("Combinations of the controls", [*columns, ""], rows, _RATIOS if effect else ""),
        Table("Chances of a breach", ["Controls", "on fresh draws", "on those solved for"], chances),
        Table("Not ranked", ["", ""], unranked),
    ]
    return Digest(f"{len(rows)} subsets of the controls, cheapest first.", tables, notes)


def sweep_digest(record: Record) -> Digest:
    summary, columns = record.summary, record.tables["sweep"]
    rows, varied, switches = summary["rows"], summary["varied"], summary["switches"]
    keys = [*varied, "strategy"] if any(columns["strategy"]) else [*varied]
    keys += ["status", "objective", "end_time"]
    if len(set(columns["strategy"])) > 1:
        keys.append("best")
    chances = [key for key in _CHANCES if any(each is not None for each in columns.get(key, ()))]
    solved = [
        [
            *(None if row[key] is False else row[key] for key in keys),
            *(share(row.get(key)) for key in chances),
        ]
        for row in rows
    ]
    outputs = [key for key in columns if key.startswith("outputs.")]
    best = [[row[key] for key in (*varied, *outputs)] for row in rows if row["best"] and outputs]
    changes = [
        [
            each["parameter"],
            each["value"],
            *each["others"].values(),
            each["below"],
            each["above"],
            _cause(each),
        ]
        for each in switches
    ]
    others = list(switches[0]["others"]) if switches else []
    reasons: dict[str, list[str]] = {}
    for row in rows:
        if row["status"] != "optimal":
            place = assigned({name: row[name] for name in varied})
            reasons.setdefault(row["message"], [f"{row['status']} at {place}: {row['message']}"])
    tables = [
        Table("At each point", [*keys, *(_CHANCES[key] for key in chances)], solved),
        Table(
            "Outputs of the best optimum", [*varied, *(key.removeprefix("outputs.") for key in outputs)], best
        ),
        Table(
            "Where the best strategy changes", ["Parameter", "at", *others, "from", "to", "because"], changes
        ),
        Table("Why there is no optimum", [""], list(reasons.values())[:_MOST_REASONS]),
    ]
    statuses = ", ".join(f"{count:,} {status}" for status, count in summary["statuses"].items())
    return Digest(f"{statuses}, in {summary['seconds']:.1f} s", tables, notes_on(record.problem))


def _breaches(limits: dict[str, words.Limit]) -> str:
    return listed([f"{name} is {words.standing(limits[name])}" for name in words.broken(limits)], 3)


def _cause(switch: dict[str, Any]) -> str:
    if switch["value"] is None:
        return "not located, between {:g} and {:g}".format(*switch["between"])
    return "their objectives cross" if switch["equal_objectives"] else "one of them ceases to be found"
