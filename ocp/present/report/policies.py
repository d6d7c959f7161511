"""What a report recommends, from a solution or a comparison."""

from itertools import pairwise

from ocp.formats import assigned, jsonable, listed, rounded
from ocp.present.record import Form, Record
from ocp.present.report.decisions import decisions
from ocp.present.report.section import (
    EXACT,
    LOCAL,
    UNOPTIMISED,
    UNTESTED,
    Section,
    and_breaks,
    begun,
    mentioned,
    on_limits,
)
from ocp.present.report.uncertain import describe_draws, fresh_risk
from ocp.present.tables.solutions import objective_elasticities, side_by_side
from ocp.present.uncontrolled import uncontrolled
from ocp.present.words import USABLE, about, broken, percent
from ocp.problem.problem import definition_of
from ocp.simulation.limits import ALLOWED_VIOLATION

_NO_POLICY = "No policy was found that keeps all the limits."
_DOUBTFUL = (
    "No recommendation",
    "Do not rely on the policy below: it is the best that was found, but it failed a check.",
)
_VERDICTS = {
    "optimal": ("Recommendation", "Follow the optimal policy."),
    "simulated": ("What was found", "This policy was given, not optimised."),
    "infeasible": ("No recommendation keeps the limits", f"{_NO_POLICY} The one below came nearest."),
}


def solution_section(record: Record) -> Section:
    summary, status = record.summary, record.summary["status"]
    caption = "The controls over time, and what follows from them."
    if record.is_across_draws:
        caption += " The bands are the spread over the plausible epidemics."
    if status == "simulated":
        section = begun(record, "A given policy", status, not broken(summary["constraints"]), caption)
    else:
        optimal = status == "optimal"
        section = begun(
            record, "The best policy", "verified optimum" if optimal else status, optimal, caption
        )
    if "trajectory" not in record.tables:
        section.heading, section.checks = "No recommendation", [summary["message"]]
        section.findings = [
            _NO_POLICY if status == "infeasible" else "No policy was found.",
            summary["message"],
        ]
        return section
    section.heading, headline = _VERDICTS.get(status, _DOUBTFUL)
    _describe(section, record, headline)
    if status not in USABLE:
        section.findings.append(summary["message"])
    section.checks = _checks(record)
    return section


def _describe(section: Section, record: Record, headline: str) -> None:
    """What to do, and what comes of it beside doing nothing."""
    if record.is_across_draws:
        describe_draws(section, record, headline)
        return
    definition, summary = definition_of(record.problem), record.summary
    outputs = {name: about(each) for name, each in summary["outputs"].items() if each is not None}
    section.steps, section.findings = decisions(record), [headline]
    if without := uncontrolled(definition, record.tables["trajectory"], summary["parameters"]):
        other = jsonable(
            {
                key: getattr(without, key)
                for key in ("objective", "costs", "outputs", "constraints", "end_time")
            }
        )
        if lost := broken(other["constraints"]):
            section.findings[0] += f" Doing nothing would break the limit on {mentioned(lost)}."
        section.findings[0] += _gain(summary["objective"], other["objective"], definition.sign, bool(lost))
        changes = [
            f"{name} from {about(before)} to {value}"
            for name, value in outputs.items()
            if (before := other["outputs"][name]) is not None and value != about(before)
        ]
        if changes:
            section.findings.append(f"Compared with no control, it brings {mentioned(changes)}.")
        if other["objective"] is not None and not record.name:  # a comparison has its own first table
            section.tables[0] = side_by_side(
                "Outcomes", record, {"This policy": summary, "Without control": other}
            )
    elif outputs:
        section.findings.append(
            f"Under it, {mentioned([f'{name} is {each}' for name, each in outputs.items()])}."
        )
    section.findings += on_limits(summary)
    if sensitive := list(objective_elasticities(summary))[:3]:
        section.findings.append(
            f"The objective depends most on {listed(sensitive)}, which is where better data matter most."
        )
    section.assumptions.append(EXACT)


def _gain(objective: float | None, without: float | None, sign: float, is_needed: bool) -> str:
    if objective is None or without is None or about(objective) == about(without):
        return ""
    if sign * objective > sign * without and is_needed:
        return f" The objective is then {about(objective)}, against {about(without)} without control."
    if sign * objective > sign * without:
        return (
            f" The objective is {about(objective)}, which is worse than the {about(without)} without control."
        )
    share = f", which is {percent(1 - objective / without)} less" if 0 < objective < without else ""
    return f" It brings the objective to {about(objective)}, from {about(without)} without control{share}."


def _checks(record: Record) -> list[str]:
    summary, details = record.summary, record.summary["details"]
    checks = [summary["message"]]
    if summary["status"] == "optimal" and "euler" not in details and not record.is_across_draws:
        kept = summary["constraints"] and not broken(summary["constraints"])
        limits = (
            f" and found every limit kept to within {percent(ALLOWED_VIOLATION)} of its size" if kept else ""
        )
        checks.append(
            f"That simulation ran the policy on the exact model. It gave the numbers above{limits}."
        )
    residuals = [value for value in summary["pontryagin"].values() if value is not None]
    if residuals and not details.get("hold"):
        checks.append(
            f"The largest relative residual of Pontryagin's conditions for an optimum is "
            f"{rounded(max(residuals), 2)}; 0 is exact."
        )
    if details.get("end_on_bound"):
        checks.append("The end time sits on its bound, which may be shaping the policy.")
    checks.append(UNOPTIMISED if summary["status"] == "simulated" else LOCAL)
    return checks if record.form is Form.REPLAN else [*checks, UNTESTED]


def comparison_section(record: Record) -> Section:
    optima, (best, *rest) = record.summary["optima"], record.named_parts.values()
    status = f"{len(optima)} verified optim{'um' if len(optima) == 1 else 'a'}"
    guess = " for the best guess" if best.is_across_draws else ""
    caption = f"Each policy and what follows from it{guess}. The legend has its objective."
    section = begun(record, "Strategies compared", status, bool(optima), caption)
    if not optima:
        section.heading, section.findings = "No recommendation", ["No optimum passed its checks."]
        section.checks = [each.summary["message"] for each in (best, *rest)]
        return section
    section.heading = "Recommendation"
    name = best.name if best.summary["strategy"] else "the first optimum"
    _describe(section, best, f"Follow {name}, the best that was found.")
    section.findings += [
        f"With {each.name}, the objective is {about(objective)}{and_breaks(each.summary['constraints'])}."
        for each in rest
        if each.summary["status"] in USABLE and (objective := each.summary["objective"]) is not None
    ]
    again = [
        f"Solved again by {each['method']}, it is {each['status']}, with the objective "
        f"{rounded(each['objective']) or 'unknown'}."
        for each in optima[0]["methods"]
    ]
    message, *checks = _checks(best)
    section.checks = [message, f"A search from varied starts found {status}.", *again, *checks]
    return section


def subsets_section(record: Record) -> Section:
    summary = record.summary
    rows, optima, effect = summary["subsets"], summary["optima"], summary["effect"]
    settled = sum(row["status"] in (*USABLE, "infeasible") for row in rows)
    captions = ["The best policy with each combination. The legend has its objective."]
    if "policies" in record.figures:
        plane = "Cost against what is averted. Lower and further right is better"
        captions.insert(0, f"{plane}; the line joins the efficient choices.")
    passed = settled == len(rows) and bool(optima)
    section = begun(record, "Which measures to use", f"{settled} of {len(rows)} settled", passed, *captions)
    section.heading = "Recommendation" if optima else "No recommendation"
    section.findings = ["No combination of the controls has a verified optimum."]
    if optima:
        least = about(optima[0]["objective"])
        as_good = [row for row in rows if row["status"] in USABLE and about(row["objective"]) == least]
        best = min(as_good, key=lambda row: len(row["controls"]))["name"]
        risk = fresh_risk(record.named_parts[best])
        section.findings = [f"By the problem's own objective, the best choice is {best}.{risk}"]
    frontier = [row for row in rows if row["dominated"] is False]
    if len(frontier) > 1:
        section.lead = f"For averting {effect}, the choice depends on what one unit averted is worth:"
        prices = [about(row["icer"]) for row in frontier[1:]]
        between = [f"From {low} to {high}" for low, high in pairwise(prices)]
        for worth, row in zip(
            [f"Less than {prices[0]}", *between, f"More than {prices[-1]}"], frontier, strict=True
        ):
            gain = (
                f", which costs {about(row['cost'])} and averts {about(row['averted'])}"
                if row["averted"]
                else ""
            )
            section.steps.append(f"{worth}: choose {row['name']}{gain}.")
    if dominated := [row["name"] for row in rows if row["dominated"]]:
        section.findings.append(
            f"These are never the best value for averting {effect}: {'; '.join(dominated)}."
        )
    if infeasible := [row["name"] for row in rows if row["status"] == "infeasible"]:
        section.findings.append(f"These were not found to keep the limits: {'; '.join(infeasible)}.")
    section.findings += summary["notes"]
    drawn = any(part.is_across_draws for part in record.parts)
    section.assumptions += [
        f"The cost is {' + '.join(summary['cost_terms']) or 0}. What is not used stays at no "
        f"action: {assigned(summary['no_action'])}.",
        "Each combination is optimised for the whole objective, not for its cost-effectiveness ratio.",
        "Costs and effects are means over the draws. The truth may lie outside them." if drawn else EXACT,
    ]
    section.checks = [
        f"Optima that an independent simulation verified: {len(optima)}. Only those, and no "
        "control if it keeps the limits, are ranked.",
        *(
            f"{row['name']} is {row['status']}. {row['message']}"
            for row in rows
            if row["status"] not in USABLE
        ),
        LOCAL,
        UNTESTED,
    ]
    return section
