"""What the sections of a report share."""

from typing import Any

from ocp.formats import listed
from ocp.present.figures.page import Section
from ocp.problem.problem import Problem, definition_of
from ocp.results.report.wording import assumptions, model_tables
from ocp.results.saved import Summary
from ocp.results.tabulate import breaks, standing, tables_of

MOST_MENTIONED = 4  # outputs or estimates in one sentence
EXACT = "The parameters are taken as exactly known."
LOCAL = "An optimum here is a local one: no similar policy does better, but a very different one might."
UNTESTED = "The model itself was not checked against data here."


def begun(result: Any, problem: Problem, kind: str, status: str, trusted: bool) -> Section:
    definition = definition_of(problem)
    return Section(
        definition.title or "An unnamed model",
        kind,
        status,
        trusted,
        tables=tables_of(result.summary()),
        assumptions=assumptions(problem),
        model=model_tables(problem),
    )


def on_limits(summary: Summary) -> list[str]:
    limits = summary["constraints"]
    if broken := [f"{name} is {standing(each)}" for name, each in limits.items() if breaks(each)]:
        return [f"Not every limit is kept: {listed(broken, MOST_MENTIONED)}."]
    if tight := [name for name, each in limits.items() if each.get("active")]:
        return [f"Every limit is kept, but with no margin for error on {listed(tight, MOST_MENTIONED)}."]
    return ["Every limit is kept."] * bool(limits)
