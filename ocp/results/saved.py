"""A solution as the files of its folder, and back."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.formats import csv_text, json_text
from ocp.problem.document import at
from ocp.problem.library import load
from ocp.results.columns import read_back
from ocp.results.solution import FORMAT, SUMMARY_KEYS, Solution
from ocp.tables.text import read_text


def solution_files(solution: Solution) -> dict[str, str | bytes]:
    """A solution without a policy has only its summary and its problem."""
    from ocp.figures.style import png

    files: dict[str, str | bytes] = {
        "problem.toml": solution.problem._with_options(solution.details).to_toml()
    }
    if solution._columns:
        files["trajectory.csv"] = csv_text(solution._columns)
        files["figure.png"] = png(solution.plot())
    if schedule := solution._schedule_columns():
        files["schedule.csv"] = csv_text(schedule)
    return files | {"summary.json": json_text(solution.summary())}


def read_summary(folder: str | PathLike[str]) -> dict[str, Any]:
    path = Path(folder) / "summary.json"
    if not path.is_file():
        raise InputError(f"{folder}: there is no summary.json. Expected a folder written by --out or save().")
    with at(str(path)):
        text = read_text(path)
        try:
            summary = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"this is not valid JSON: {error}.") from None
        found = summary.get("format") if isinstance(summary, dict) else None
        if found != FORMAT:
            raise InputError(f"its format is {found}, and this version reads {FORMAT}. Upgrade epi-ocp.")
    return summary


def read_solution(folder: str | PathLike[str]) -> Solution:
    summary, folder = read_summary(folder), Path(folder)
    if not {"status", "message", "method"} <= summary.keys():
        advice = (
            "Name one of its subfolders."
            if "optima" in summary
            else "Expected a result of solve or simulate."
        )
        raise InputError(f"{folder}: this is not a single solution. {advice}")
    trajectory = folder / "trajectory.csv"
    has_policy = summary.get("objective") is not None or trajectory.exists()
    return Solution(
        problem=load(folder / "problem.toml")._with_options({}),
        **{key: summary[key] for key in SUMMARY_KEYS if key in summary},
        _columns=_read_trajectory(trajectory) if has_policy else {},
    )


def _read_trajectory(path: Path) -> dict[str, np.ndarray]:
    columns = read_back(path)
    if "t" not in columns or any(values.dtype.kind not in "if" for values in columns.values()):
        raise InputError(f"{path}: it is not as ocp wrote it. To score an edited plan, use ocp simulate.")
    return {name: values.astype(float) for name, values in columns.items()}
