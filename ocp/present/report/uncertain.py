"""What a report says of a policy across draws, of a plan from today on, and of a rehearsal."""

from collections.abc import Mapping
from typing import Any

from ocp.formats import assigned
from ocp.present import words
from ocp.present.record import Form, Record
from ocp.present.report.decisions import decisions
from ocp.present.report.section import UNTESTED, Section, and_breaks, begun, mentioned, on_limits
from ocp.present.tables.solutions import next_controls
from ocp.present.words import about, broken, percent
from ocp.problem.problem import definition_of

_OTHERS = {"perfect_knowledge": "With perfect knowledge", "never_replanning": "Keeping to the first plan"}


def objective_spread(distribution: Mapping[str, Any]) -> str:
    """A clause, or nothing if the objective has no such numbers."""
    if any(distribution.get(key) is None for key in ("mean", "q05", "q95")):
        return ""
    mean, low, high = (about(distribution[key]) for key in ("mean", "q05", "q95"))
    spread = "" if low == high else f", and in nine of ten between {low} and {high}"
    return f"the objective is {mean} on average{spread}"


def fresh_risk(record: Record) -> str:
    """To follow a headline: the chance of a breach in draws that the policy was not chosen for."""
    fresh = record.summary["details"].get("fresh")
    if not (fresh and record.summary["constraints"]):
        return ""
    return (
        f" It breaks a limit in {words.chance_of_breach(fresh)} of {fresh['draws']:,} "
        f"{words.fresh_draws(fresh)}, which played no part in choosing it."
    )


def describe_draws(section: Section, record: Record, headline: str) -> None:
    """The numbers are means, so the best guess's epidemic without control is no match for them."""
    details, limits = record.summary["details"], record.summary["constraints"]
    epidemics, fresh = f"{details['draws']:,} plausible epidemics", details.get("fresh")
    section.steps = decisions(record, details.get("today", 0))
    if record.form is Form.REPLAN:
        calendar = definition_of(record.problem).calendar
        begin, end = (words.moment(calendar, details["next"][key]) for key in ("from", "to"))
        now = assigned({name: words.significant(each, 3) for name, each in next_controls(record).items()})
        section.lead = (
            f"From {begin} to {end}: {now} on average. Then plan again with the new data. "
            "As things stand, the plan is:"
        )
    section.findings = [headline + fresh_risk(record)]
    if objective := objective_spread(details["distributions"].get("objective", {})):
        section.findings[0] += f" Over {epidemics} {objective}."
    if risks := [f"{name} in {percent(limits[name]['chance_broken'])}" for name in broken(limits)]:
        section.findings.append(f"In some of the {epidemics}, a limit is broken: {mentioned(risks)} of them.")
    elif limits and fresh and fresh["chance_broken"]:
        section.findings.append(f"None of the {epidemics} that it was chosen for shows that risk.")
    elif limits:
        section.findings.append(f"Every limit is kept in all {epidemics}.")
    if fresh and fresh["objective"] is not None:
        section.findings.append(f"On the fresh draws, its mean objective is {about(fresh['objective'])}.")
    if (guess := details.get("best_guess")) and guess["objective"] is not None:
        breach = (
            f", and breaks a limit in {percent(guess['chance_broken'])} of the epidemics" if limits else ""
        )
        section.findings.append(
            "The policy that is best for the best guess alone has a mean objective of "
            f"{about(guess['objective'])}{breach}."
        )
    drivers: dict[str, float] = next(iter(details["correlations"].values()), {})
    if len(drivers) > 1:
        strongest = max(drivers, key=lambda name: abs(drivers[name]))
        section.findings.append(f"Of the uncertain parameters, {strongest} matters most.")
    section.assumptions.append(
        f"The uncertainty is that of these {epidemics}. The truth may lie outside them."
    )
    if details.get("risk"):
        section.assumptions.append(f"Limits were allowed to be broken in {percent(details['risk'])} of them.")


def rehearsal_section(record: Record) -> Section:
    summary, details = record.summary, record.summary["details"]
    passed = summary["status"] == "simulated" and not broken(summary["constraints"])
    caption = "The successive plans and estimates, beside what happened."
    section = begun(record, "A rehearsal of re-planning", summary["status"], passed, caption)
    section.findings = [
        f"In one simulated epidemic, deciding {details['decisions']:,} times from noisy data gave an "
        f"objective of {about(summary['objective'])}.",
        *on_limits(summary),
    ]
    for key, subject in _OTHERS.items():
        if (objective := details[key]["objective"]) is not None:
            section.findings.append(
                f"{subject}, it is {about(objective)}{and_breaks(details[key]['constraints'])}."
            )
    section.assumptions.append(
        f"The true epidemic follows this same model, with {assigned(details['truth'])}."
    )
    alone = "This is one epidemic. Another truth, or other noise, gives other numbers."
    section.checks = [summary["message"], alone, UNTESTED]
    return section
