"""A report's section, and what those of all results share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ocp.formats import listed
from ocp.present.record import Record, Summary
from ocp.present.tables.digest import digest_of
from ocp.present.tables.problem import written_sections
from ocp.present.tables.table import Table
from ocp.present.words import broken, standing
from ocp.problem.language.expression import split_name
from ocp.problem.problem import Problem, definition_of, document_of, notes_on

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_MENTIONED = 4  # outputs or estimates in one sentence
EXACT = "The parameters are taken as exactly known."
LOCAL = "An optimum here is a local one: no similar policy does better, but a very different one might."
UNOPTIMISED = "Nothing was optimised, so a better policy may exist."
UNTESTED = "The model itself was not checked against data here."
_LONGEST_ENTRY = 300  # characters


@dataclass(frozen=True)
class Chart:
    caption: str
    draw: Callable[[], Figure]  # it is drawn twice: for wide screens, and for narrow ones


@dataclass
class Section:
    """One result, in the order in which a reader needs it."""

    title: str
    kind: str
    status: str
    trusted: bool  # whether it passed its checks, with no warning
    warnings: list[str]
    charts: list[Chart]
    tables: list[Table]
    assumptions: list[str]
    model: list[Table]
    equations: str
    heading: str = "What was found"
    findings: list[str] = field(default_factory=list)  # the first is the headline
    lead: str = ""  # into the steps
    steps: list[str] = field(default_factory=list)  # what to do
    checks: list[str] = field(default_factory=list)


def begun(record: Record, kind: str, status: str, passed: bool, *captions: str) -> Section:
    """The `captions` are those of the record's figures, in their order."""
    digest = digest_of(record)
    return Section(
        title=record.problem.title or "An unnamed model",
        kind=kind,
        status=status,
        trusted=passed and not record.warnings,
        warnings=record.warnings,
        charts=[Chart(*each) for each in zip(captions, record.figures.values(), strict=False)],
        tables=list(digest.tables),
        assumptions=_assumptions(record.problem),
        model=_model_tables(record.problem),
        equations=digest.equations,
    )


def mentioned(words: Sequence[str]) -> str:
    return listed(words, MOST_MENTIONED)


def on_limits(summary: Summary, among: str = "draws") -> list[str]:
    limits = summary["constraints"]
    if lost := [f"{name} is {standing(limits[name], among)}" for name in broken(limits)]:
        return [f"Not every limit is kept: {mentioned(lost)}."]
    if tight := [name for name, each in limits.items() if each.get("active")]:
        return [f"Every limit is kept, but with no margin for error on {mentioned(tight)}."]
    return ["Every limit is kept."] if limits else []


def and_breaks(limits: Mapping[str, Any]) -> str:
    """The end of a sentence about another policy."""
    return f", and it breaks the limit on {mentioned(lost)}" if (lost := broken(limits)) else ""


def _assumptions(problem: Problem) -> list[str]:
    definition, document = definition_of(problem), document_of(problem)
    states = list(dict.fromkeys(split_name(name)[0] for name in definition.states))
    found = [
        f"The model follows {listed(states)}. Every result holds only as far as it describes the real system."
    ]
    if terms := list(document.get("maximize" if definition.maximize else "minimize", {})):
        goal = "more" if definition.maximize else "less"
        total = (
            f"the sum of {listed(terms)}. Their weights are a choice, and other weights give other answers"
            if len(terms) > 1
            else terms[0]
        )
        found.append(f"The objective, of which {goal} is better, is {total}.")
        found.append(
            "Nothing after the end time counts, unless the objective or a limit says so. An optimum may "
            "therefore ease off just before the end."
        )
    return found + notes_on(problem)


def _model_tables(problem: Problem) -> list[Table]:
    def cut(text: str) -> str:
        return text if len(text) <= _LONGEST_ENTRY else f"{text[:_LONGEST_ENTRY]} …"

    return [
        Table(heading, ["", ""], [(name, cut(text)) for name, text in rows])
        for heading, rows in written_sections(problem).items()
    ]
