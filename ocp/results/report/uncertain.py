"""What a report says of a policy across draws, of a plan from today on, and of a rehearsal."""

from ocp.formats import assigned, listed
from ocp.present.figures.page import Chart, Section
from ocp.problem.problem import definition_of
from ocp.results.report.common import LOCAL, MOST_MENTIONED, UNTESTED, begun, on_limits
from ocp.results.report.wording import about, decisions, moment
from ocp.results.solution import Solution, columns_of
from ocp.results.tabulate import breaks, percent

_RIVALS = {"perfect_knowledge": "With perfect knowledge", "never_replanning": "Keeping to the first plan"}


def describe_draws(section: Section, solution: Solution, headline: str) -> None:
    """The numbers are means, so the best guess's epidemic without control is no match for them."""
    summary, calendar = solution.summary(), definition_of(solution.problem).calendar
    details, epidemics = summary["details"], f"{solution.details['draws']:,} plausible epidemics"
    section.steps = decisions(
        solution.problem, columns_of(solution), solution.parameters, details.get("today", 0)
    )
    if period := details.get("next"):
        now = assigned({name: float(f"{round(each, 6):.3g}") for name, each in period["controls"].items()})
        when = f"From {moment(calendar, period['from'])} to {moment(calendar, period['to'])}"
        section.lead = (
            f"{when}: {now} on average. Then plan again with the new data. As things stand, the plan is:"
        )
    objective = details["distributions"].get("objective", {})
    if None not in (values := [objective.get(key) for key in ("mean", "q05", "q95")]):
        mean, low, high = map(about, values)
        spread = f", and in nine of ten between {low} and {high}" * (low != high)
        headline += f" Over {epidemics} the objective is {mean} on average{spread}."
    section.findings = [headline]
    if summary["constraints"]:
        risks = [
            f"{name} in {percent(each['chance_broken'])}"
            for name, each in summary["constraints"].items()
            if breaks(each)
        ]
        section.findings.append(
            f"In some, a limit is broken: {listed(risks, MOST_MENTIONED)} of them."
            if risks
            else f"Every limit is kept in all {epidemics}."
        )
    for key, subject in (
        ("fresh", "In {:,} other epidemics, which played no part in choosing it, the policy"),
        ("best_guess", "The policy that is best for the best guess alone"),
    ):
        if (other := details.get(key)) and other["objective"] is not None:
            breach = f", and breaks a limit in {percent(other['chance_broken'])} of them" * bool(
                summary["constraints"]
            )
            section.findings.append(
                f"{subject.format(other['draws'])} has a mean objective of "
                f"{about(other['objective'])}{breach}."
            )
    for drivers in list(details["correlations"].values())[:1]:
        ranked = sorted(drivers, key=lambda name: -abs(drivers[name]))
        section.findings += [f"Of the uncertain parameters, {ranked[0]} matters most."] * (len(ranked) > 1)
    section.assumptions.append(
        f"The uncertainty is that of these {epidemics}. The truth may lie outside them."
    )
    if details.get("risk"):
        section.assumptions.append(f"Limits were allowed to be broken in {percent(details['risk'])} of them.")


def draws_checks(solution: Solution) -> list[str]:
    return (
        [solution.message]
        + [LOCAL] * (solution.status == "optimal")
        + [UNTESTED] * ("today" not in solution.details)
    )


def rehearsal_section(solution: Solution) -> Section:
    summary = solution.summary()
    details, kept = summary["details"], not any(map(breaks, summary["constraints"].values()))
    trusted = solution.status == "simulated" and kept
    section = begun(solution, solution.problem, "A rehearsal of re-planning", solution.status, trusted)
    section.findings = [
        f"In one simulated epidemic, deciding {details['decisions']:,} times from noisy data gave an "
        f"objective of {about(summary['objective'])}.",
        *on_limits(summary),
    ]
    for key, subject in _RIVALS.items():
        if details[key]["objective"] is not None:
            lost = [name for name, each in details[key]["constraints"].items() if breaks(each)]
            lapse = f", and the limit on {listed(lost, MOST_MENTIONED)} would be broken" * bool(lost)
            section.findings.append(f"{subject}, it would be {about(details[key]['objective'])}{lapse}.")
    section.charts = [Chart("The successive plans and estimates, beside what happened.", solution.plot)]
    section.assumptions.append(
        f"The true epidemic follows this same model, with {assigned(details['truth'])}."
    )
    section.checks = [
        solution.message,
        "This is one epidemic. Another truth, or other noise, gives other numbers.",
        UNTESTED,
    ]
    return section
