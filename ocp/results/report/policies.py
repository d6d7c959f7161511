"""What a report recommends, from a solution or a comparison."""

from itertools import pairwise

from ocp.formats import assigned, jsonable, listed, rounded
from ocp.present.figures.page import Chart, Section
from ocp.problem.problem import definition_of
from ocp.results.comparison import Comparison, by_other_methods, named_solutions
from ocp.results.report.common import EXACT, LOCAL, MOST_MENTIONED, UNTESTED, begun, on_limits
from ocp.results.report.uncertain import describe_draws, draws_checks, rehearsal_section
from ocp.results.report.wording import about, decisions
from ocp.results.solution import Solution, columns_of
from ocp.results.subsets import USABLE, Subsets, has_plane
from ocp.results.tabulate import breaks, objective_elasticities, percent, side_by_side
from ocp.results.uncontrolled import uncontrolled
from ocp.simulation.limits import ALLOWED_VIOLATION


def solution_section(solution: Solution) -> Section:
    if "perfect_knowledge" in solution.details:
        return rehearsal_section(solution)
    simulated, optimal = solution.status == "simulated", solution.status == "optimal"
    broken = [name for name, each in solution.constraints.items() if breaks(each)]
    kind, status = (
        "A given policy" if simulated else "The best policy",
        "verified optimum" if optimal else solution.status,
    )
    section = begun(solution, solution.problem, kind, status, optimal or (simulated and not broken))
    section.checks = [solution.message]
    if not columns_of(solution):
        reason = (
            "No policy was found that keeps all the limits."
            if solution.status == "infeasible"
            else "No policy was found."
        )
        section.heading, section.findings = "No recommendation", [reason, solution.message]
        return section
    if optimal:
        section.heading, headline = "Recommendation", "Follow the optimal policy."
    elif simulated:
        headline = "This policy was given, not optimised."
    elif solution.status == "infeasible":
        section.heading = "No recommendation keeps the limits"
        headline = "No policy was found that keeps all the limits. The one below came nearest."
    else:
        section.heading = "No recommendation"
        headline = "Do not rely on the policy below: it is the best that was found, but it failed a check."
    _describe(section, solution, headline)
    section.findings += [solution.message] * (not optimal and not simulated)
    bands = " The bands are the spread over the plausible epidemics." * ("draws" in solution.details)
    section.charts = [Chart(f"The controls over time, and what follows from them.{bands}", solution.plot)]
    section.checks = _checks(solution)
    return section


def _describe(section: Section, solution: Solution, headline: str, table: bool = True) -> None:
    """What to do, and what comes of it beside doing nothing."""
    if "draws" in solution.details:
        describe_draws(section, solution, headline)
        return
    definition, summary, columns = definition_of(solution.problem), solution.summary(), columns_of(solution)
    without = uncontrolled(definition, columns, solution.parameters)
    section.steps = decisions(solution.problem, columns, solution.parameters)
    section.findings = [headline]
    if without is None:
        outputs = [
            f"{name} is {about(each)}" for name, each in summary["outputs"].items() if each is not None
        ]
        section.findings += [f"Under it, {listed(outputs, MOST_MENTIONED)}."] * bool(outputs)
    else:
        other = jsonable(
            {
                key: getattr(without, key)
                for key in ("objective", "costs", "outputs", "constraints", "end_time")
            }
        )
        lost = [name for name, each in other["constraints"].items() if breaks(each)]
        if lost:
            section.findings[0] += f" Doing nothing would break the limit on {listed(lost, MOST_MENTIONED)}."
        section.findings[0] += _gain(summary["objective"], other["objective"], definition.sign, bool(lost))
        changes = [
            f"{name} from {about(before)} to {about(value)}"
            for name, value in summary["outputs"].items()
            if None not in (value, before := other["outputs"][name]) and about(value) != about(before)
        ]
        section.findings += [
            f"Compared with no control, it brings {listed(changes, MOST_MENTIONED)}."
        ] * bool(changes)
        if table and other["objective"] is not None:
            section.tables[0] = side_by_side("Outcomes", {"This policy": summary, "Without control": other})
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


def _checks(solution: Solution) -> list[str]:
    if "draws" in solution.details:
        return draws_checks(solution)
    checks = [solution.message]
    if solution.status == "simulated":
        return [*checks, "Nothing was optimised, so a better policy may exist.", UNTESTED]
    if solution.status == "optimal" and "euler" not in solution.details:
        limits = f" and found every limit kept to within {percent(ALLOWED_VIOLATION)} of its size" * (
            bool(solution.constraints) and not any(map(breaks, solution.constraints.values()))
        )
        checks.append(
            f"That simulation ran the policy on the exact model. It gave the numbers above{limits}."
        )
    residuals = [value for value in solution.pontryagin.values() if value is not None]
    if residuals and not solution.details.get("hold"):
        checks.append(
            f"The largest relative residual of Pontryagin's conditions for an optimum is "
            f"{rounded(max(residuals), 2)}; 0 is exact."
        )
    if solution.details.get("end_on_bound"):
        checks.append("The end time sits on its bound, which may be shaping the policy.")
    return [*checks, LOCAL, UNTESTED]


def comparison_section(comparison: Comparison) -> Section:
    named = named_solutions(comparison)
    problem, count = next(iter(named.values())).problem, len(comparison.optima)
    status = f"{count} verified optim{'um' if count == 1 else 'a'}"
    section = begun(comparison, problem, "Strategies compared", status, bool(count))
    if any(map(columns_of, named.values())):
        guess = " for the best guess" * any("draws" in each.details for each in named.values())
        section.charts = [
            Chart(
                f"Each policy and what follows from it{guess}. The legend has its objective.", comparison.plot
            )
        ]
    if not count:
        section.heading, section.findings = "No recommendation", ["No optimum passed its checks."]
        section.checks = [each.message for each in named.values()]
        return section
    (name, best), *rest = named.items()
    section.heading = "Recommendation"
    _describe(
        section,
        best,
        f"Follow {name if best.strategy else 'the first optimum'}, the best that was found.",
        table=False,
    )
    for other, each in rest:
        if each.status in USABLE and each.objective is not None:
            lost = [key for key, limit in each.constraints.items() if breaks(limit)]
            lapse = f", and it breaks the limit on {listed(lost, MOST_MENTIONED)}" * bool(lost)
            section.findings.append(f"With {other}, the objective is {about(each.objective)}{lapse}.")
    section.checks = _checks(best)
    section.checks.insert(1, f"A search from varied starts found {status}.")
    for other_method in by_other_methods(comparison, best):
        section.checks.insert(
            2,
            f"Solved again by {other_method.method}, it is {other_method.status}, with the objective "
            f"{rounded(other_method.objective) or 'unknown'}.",
        )
    return section


def subsets_section(result: Subsets) -> Section:
    rows, named = result.subsets, named_solutions(result)
    settled = sum(row["status"] in (*USABLE, "infeasible") for row in rows)
    whole = named[max(rows, key=lambda row: len(row["controls"]))["name"]]
    status = f"{settled} of {len(rows)} settled"
    section = begun(
        result, whole.problem, "Which measures to use", status, settled == len(rows) and bool(result.optima)
    )
    section.heading, section.findings = (
        "No recommendation",
        ["No combination of the controls has a verified optimum."],
    )
    if result.optima:
        # Of those that are as good as the best, the one with the fewest controls.
        best = min(
            (
                row
                for row in rows
                if row["status"] in USABLE
                and about(row["objective"]) == about(result.optima[0].objective or 0)
            ),
            key=lambda row: len(row["controls"]),
        )
        section.heading, section.findings = (
            "Recommendation",
            [f"By the problem's own objective, the best choice is {best['name']}."],
        )
    frontier = [row for row in rows if row["dominated"] is False]
    if len(frontier) > 1:
        section.lead = f"For averting {result.effect}, the choice depends on what one unit averted is worth:"
        prices = [about(row["icer"]) for row in frontier[1:]]
        ranges = [
            f"Less than {prices[0]}",
            *(f"From {low} to {high}" for low, high in pairwise(prices)),
            f"More than {prices[-1]}",
        ]
        for worth, row in zip(ranges, frontier, strict=True):
            gain = (
                f", which costs {about(row['cost'])} and averts {about(row['averted'])}"
                if row["averted"]
                else ""
            )
            section.steps.append(f"{worth}: choose {row['name']}{gain}.")
    if dominated := [row["name"] for row in rows if row["dominated"]]:
        section.findings.append(
            f"These are never the best value for averting {result.effect}: {'; '.join(dominated)}."
        )
    if infeasible := [row["name"] for row in rows if row["status"] == "infeasible"]:
        section.findings.append(f"These were not found to keep the limits: {'; '.join(infeasible)}.")
    section.findings += result.notes
    if has_plane(result):
        caption = (
            "Cost against what is averted. Lower and further right is better; the line joins the "
            "efficient choices."
        )
        section.charts.append(Chart(caption, result.plot))
    if any(map(columns_of, named.values())):
        section.charts.append(
            Chart(
                "The best policy with each combination. The legend has its objective.",
                lambda: Comparison.plot(result),
            )
        )
    section.assumptions += [
        f"The cost is {' + '.join(result.cost_terms) or 0}. A control that is not used stays at no "
        f"action: {assigned(result.no_action)}.",
        "Each combination is optimised for the whole objective, not for its cost-effectiveness ratio.",
        EXACT,
    ]
    section.checks = [
        f"Optima that an independent simulation verified: {len(result.optima)}. Only those, and no "
        "control if it keeps the limits, are ranked."
    ]
    section.checks += [
        f"{row['name']} is {row['status']}. {row['message']}" for row in rows if row["status"] not in USABLE
    ]
    section.checks += [LOCAL, UNTESTED]
    return section
