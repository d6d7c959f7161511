"""The result of `compare(subsets=True)`: each combination of the controls, and what it is worth."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from ocp.analysis.dominance import Option, standings
from ocp.formats import by_column
from ocp.present.record import Form, Record, Summary
from ocp.present.words import USABLE, broken
from ocp.problem.language.expression import split_name
from ocp.problem.problem import definition_of
from ocp.results.base import frame
from ocp.results.comparison import Comparison, named_solutions, read_comparison
from ocp.results.saved import Saved
from ocp.results.solution import Solution

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ocp.present.figures.style import Names, Target

NO_CONTROL = "no control"  # with a space in it, it cannot be a control's name
_SUMMARY_KEYS = ("subsets", "effect", "cost_terms", "no_action", "notes")
_TIES = 10  # results that differ by less than this many tolerances are equal


@dataclass(frozen=True, eq=False, repr=False)
class Subsets(Comparison):
    """A Comparison whose solutions are those of the subsets. docs/cost-effectiveness.md has the fields."""

    subsets: list[dict[str, Any]] = field(default_factory=list)
    effect: str | None = None
    cost_terms: list[str] = field(default_factory=list)
    no_action: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each subset, as in subsets.csv."""
        return frame(self._columns())

    def _entries(self) -> Summary:
        return super()._entries() | {key: getattr(self, key) for key in _SUMMARY_KEYS}

    def plot(self, names: Names = None, *, ax: Target = None) -> Figure:
        """The cost-effectiveness plane or, with `names`, those quantities under each subset."""
        from ocp.present.figures.plane import plane_figure

        if names is not None or not self._has_plane():
            return super().plot(names, ax=ax)
        title = next(iter(named_solutions(self).values())).problem.title
        return plane_figure(title, self.subsets, str(self.effect), ax)

    def _columns(self) -> dict[str, list[Any]]:
        return by_column([row | {"controls": " ".join(row["controls"])} for row in self.subsets])

    def _record(self) -> Record:
        record = super()._record()
        figures = {"figure": self.plot, "policies": super().plot} if self._has_plane() else record.figures
        whole = record.named_parts[max(self.subsets, key=lambda row: len(row["controls"]))["name"]]
        tables = {"subsets": self._columns(), **record.tables}
        return replace(record, form=Form.SUBSETS, problem=whole.problem, tables=tables, figures=figures)

    def _has_plane(self) -> bool:
        return any(row["averted"] is not None for row in self.subsets)


def ranked(
    solutions: Mapping[tuple[str, ...], Solution],
    effect: str | None,
    terms: list[str],
    idle: dict[str, float],
    tolerance: float,
) -> Subsets:
    """`solutions` go from the empty subset to the whole."""
    solutions = {
        subset: replace(each, details=each.details | {"subset": " + ".join(subset) or NO_CONTROL})
        for subset, each in solutions.items()
    }
    rows = [_row(subset, solution, effect, terms) for subset, solution in solutions.items()]
    _add_ratios(rows, _TIES * tolerance)
    sign = definition_of(solutions[()].problem).sign
    optima = [each for each in solutions.values() if each.status == "optimal"]
    return Subsets(
        optima=sorted(optima, key=lambda each: sign * (each.objective or 0)),
        unverified=[each for each in solutions.values() if each.status not in USABLE],
        plans={NO_CONTROL: solutions[()]} if solutions[()].status == "simulated" else {},
        subsets=sorted(rows, key=lambda row: (row["cost"] is None, row["cost"])),
        effect=effect,
        cost_terms=terms,
        no_action=idle,
        notes=_notes(rows, effect, terms, sign, _TIES * tolerance),
    )


def _total(values: Mapping[str, float], name: str) -> float | None:
    """A number by its name, added up over its groups."""
    members = [value for key, value in values.items() if name in (key, split_name(key)[0])]
    return sum(members) if members else None


def _row(subset: tuple[str, ...], solution: Solution, effect: str | None, terms: list[str]) -> dict[str, Any]:
    status, message, cost, harm = solution.status, solution.message, None, None
    allowed = solution.details.get("chance_broken", 1) <= (solution.details.get("risk") or 0)
    if status == "simulated" and not allowed and (lost := broken(solution.constraints)):
        status, message = "infeasible", f"It breaks {', '.join(lost)}."
    if solution.objective is not None:
        # A term of an objective that is maximised is a gain, and so a negative cost.
        sign = definition_of(solution.problem).sign
        costs = {name: sign * value for name, value in solution.costs.items()}
        cost = sum(_total(solution.outputs | costs, name) or 0.0 for name in terms) + 0.0
        harm = None if effect is None else _total(costs | solution.outputs, effect)
    return {
        "name": solution.details["subset"],
        "controls": list(subset),
        "status": status,
        "objective": solution.objective,
        "cost": cost,
        "effect": harm,
        **dict.fromkeys(("averted", "acer", "icer", "versus", "dominated", "dominance")),
        "message": message,
    }


def _add_ratios(rows: list[dict[str, Any]], accuracy: float) -> None:
    """Against the first row, which has no control. Only verified, feasible rows compete."""
    nothing = rows[0]
    measured = [row for row in rows if row["effect"] is not None]
    for row in measured if nothing["effect"] is not None else ():
        row["averted"] = nothing["effect"] - row["effect"]
        if row["averted"] > accuracy * abs(nothing["effect"]):
            row["acer"] = (row["cost"] - nothing["cost"]) / row["averted"]
    competing = [row for row in measured if row["status"] in USABLE]
    options = [Option(row["cost"], row["effect"]) for row in competing]
    for row, standing in zip(competing, standings(options, accuracy), strict=True):
        row["icer"], row["dominated"] = standing.icer, standing.dominance is not None
        row["versus"] = None if standing.versus is None else competing[standing.versus]["name"]
        row["dominance"] = standing.dominance and str(standing.dominance)


def _notes(
    rows: list[dict[str, Any]], effect: str | None, terms: list[str], sign: float, accuracy: float
) -> list[str]:
    notes, nothing = [], rows[0]
    if not terms:
        notes.append(
            "No term of the objective names a measure, so every cost is 0. List the costs with "
            "--cost (cost=)."
        )
    elif abs(nothing["cost"] or 0) > accuracy * max(abs(row["cost"] or 0) for row in rows):
        notes.append(
            "The cost is not 0 without control, so it holds more than the measures' own. The "
            "ratios use differences."
        )
    if effect is not None and nothing["effect"] is None:
        notes.append("The epidemic without control has no result, so nothing can be counted as averted.")
    elif effect is not None and max(row["averted"] or 0 for row in rows) <= 0:
        notes.append(
            f"No subset lowers {effect}. If more of it is better, name an output that is its negative."
        )
    solved = [row for row in rows if row["status"] in USABLE]
    for row in solved:
        for fewer in solved:
            worse = sign * (row["objective"] - fewer["objective"]) > accuracy * abs(fewer["objective"])
            if worse and set(fewer["controls"]) < set(row["controls"]):
                notes.append(
                    f"{row['name']} does worse than {fewer['name']}, so its optimum is only a local one."
                )
                break
    return notes


def read_subsets(saved: Saved) -> Subsets:
    return Subsets(**vars(read_comparison(saved)), **saved.fields(_SUMMARY_KEYS))
