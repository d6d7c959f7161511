"""The result of `compare`: local optima and plans, side by side."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.errors import InputError
from ocp.formats import by_column, csv_text, json_text, jsonable, rounded
from ocp.results.folder import write_folder
from ocp.results.saved import read_solution, read_summary, solution_files
from ocp.results.solution import FORMAT, Solution, is_broken

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Every local optimum found, with the candidates that did not verify and the plans set beside them."""

    optima: list[Solution]  # best first
    unverified: list[Solution] = field(default_factory=list)
    by_method: list[list[Solution]] = field(default_factory=list)  # each optimum, by the further methods
    plans: dict[str, Solution] = field(default_factory=dict)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each optimum, plan and unverified candidate, as in comparison.csv."""
        import pandas as pd

        return pd.DataFrame(by_column(self._rows()))

    def summary(self) -> dict[str, Any]:
        """What summary.json holds, and `--json` prints."""
        optima = [
            solution.summary()
            | {
                "methods": [
                    other.summary() | self._agreement(solution, other) for other in self._others(solution)
                ]
            }
            for solution in self.optima
        ]
        plans = {name: solution.summary() for name, solution in self.plans.items()}
        unverified = [solution.summary() for solution in self.unverified]
        return jsonable({"format": FORMAT, "optima": optima, "unverified": unverified, "plans": plans})

    def plot(self) -> Figure:
        """The optima and the plans, drawn over one another."""
        from ocp.figures.overlay import overlay_figure

        if not self._drawn():
            raise InputError("plot: no policy was found, so there is nothing to draw.")
        return overlay_figure(self._drawn())

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write comparison.csv, the summary, the figure, and a folder for each solution, all or nothing."""
        from ocp.figures.style import png

        files: dict[str, str | bytes] = {"comparison.csv": csv_text(by_column(self._rows()))}
        if self._drawn():
            files["figure.png"] = png(self.plot())
        summary = self.summary()
        places = _folders(summary)
        solutions = [*self.optima, *self.unverified, *self.plans.values()]
        solutions += [other for solution in self.optima for other in self._others(solution)]
        for place, solution in zip(places, solutions, strict=True):
            files |= {f"{place}/{name}": data for name, data in solution_files(solution).items()}
        return write_folder(folder, files | {"summary.json": json_text(summary)})

    def __repr__(self) -> str:
        listed = (f"{name} {rounded(each.objective) or each.status}" for name, each in self._named().items())
        return f"<Comparison of {len(self.optima)} optima and {len(self.plans)} plans: {'; '.join(listed)}>"

    def _others(self, optimum: Solution) -> list[Solution]:
        position = self.optima.index(optimum)
        return self.by_method[position] if position < len(self.by_method) else []

    def _named(self) -> dict[str, Solution]:
        """Every row's solution under a name of its own."""
        pairs = [(each.strategy or f"optimum {rank}", each) for rank, each in enumerate(self.optima, 1)]
        pairs += self.plans.items()
        pairs += [(f"unverified {rank}", each) for rank, each in enumerate(self.unverified, 1)]
        named: dict[str, Solution] = {}
        for name, solution in pairs:
            named[f"{name} ({len(named) + 1})" if name in named else name] = solution
        return named

    def _drawn(self) -> dict[str, Solution]:
        named = {name: each for name, each in self._named().items() if each._columns}
        return {name: each for name, each in named.items() if not (self.optima and each in self.unverified)}

    def _rows(self) -> list[dict[str, Any]]:
        return [self._row(name, solution) for name, solution in self._named().items()]

    def _row(self, name: str, solution: Solution) -> dict[str, Any]:
        best = self.optima[0].objective if self.optima else None
        definition = solution.problem._definition
        gap = None
        if best is not None and solution.objective is not None:
            gap = best - solution.objective if definition.maximize else solution.objective - best
        row = {
            "name": name,
            "status": solution.status,
            "objective": solution.objective,
            "gap": gap,
            "relative_gap": gap / abs(best) if gap is not None and best else None,
            **{f"costs.{key}": value for key, value in solution.costs.items()},
            "end_time": solution.end_time,
            "end_on_bound": bool(solution.details.get("end_on_bound")),
            **{f"parameters.{key}": solution.parameters.get(key) for key in definition.chosen},
            **{f"outputs.{key}": value for key, value in solution.outputs.items()},
            "broken": ", ".join(key for key, found in solution.constraints.items() if is_broken(found)),
            "method": solution.method,
        }
        for other in self._others(solution) if solution in self.optima else ():
            found = {"status": other.status, "objective": other.objective} | self._agreement(solution, other)
            row |= {f"{other.method}.{key}": value for key, value in found.items()}
        return row

    @staticmethod
    def _agreement(first: Solution, second: Solution) -> dict[str, float | None]:
        """The largest and the mean difference between two policies while both run, in the controls' units."""
        names = first.problem._definition.optimised_controls
        if not (names and first._columns and second._columns):
            return {"policy_difference": None, "mean_policy_difference": None}
        columns = first._columns, second._columns
        times = np.linspace(0, min(each["t"][-1] for each in columns), 4001)[1::2]
        one, other = (
            np.array([np.interp(times, each["t"], each[name]) for name in names]) for each in columns
        )
        differences = np.abs(one - other).max(axis=0)
        return {
            "policy_difference": float(differences.max()),
            "mean_policy_difference": float(differences.mean()),
        }


def _folders(summary: dict[str, Any]) -> list[str]:
    """The subfolders of the optima, the unverified, the plans and the further methods, in that order."""

    def folder(*parts: object) -> str:
        return "-".join(re.findall(r"\w+", " ".join(map(str, parts))))[:60]

    optima = [folder(rank, each["strategy"] or "optimum") for rank, each in enumerate(summary["optima"], 1)]
    return [
        *optima,
        *(folder("unverified", rank) for rank, _ in enumerate(summary["unverified"], 1)),
        *(folder("plan", rank, name) for rank, name in enumerate(summary["plans"], 1)),
        *(
            f"methods/{place}/{folder(rank, other['method'])}"
            for place, each in zip(optima, summary["optima"], strict=True)
            for rank, other in enumerate(each["methods"], 2)
        ),
    ]


def read_comparison(folder: str | PathLike[str]) -> Comparison:
    summary = read_summary(folder)
    try:
        places = _folders(summary)
    except (KeyError, TypeError):
        raise InputError(f"{folder}: its summary.json is not as ocp wrote it.") from None
    solutions = iter([read_solution(Path(folder, place)) for place in places])
    return Comparison(
        optima=[next(solutions) for _ in summary["optima"]],
        unverified=[next(solutions) for _ in summary["unverified"]],
        plans={name: next(solutions) for name in summary["plans"]},
        by_method=[[next(solutions) for _ in each["methods"]] for each in summary["optima"]],
    )
