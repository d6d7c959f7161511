"""Format 1: the files in each kind of result folder, written and read."""

from __future__ import annotations

import csv
import io
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum, IntEnum, auto
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.errors import InputError, at
from ocp.formats import csv_text, json_text
from ocp.problem.library import load
from ocp.problem.problem import Problem
from ocp.results.folder import check_folder, write_folder
from ocp.tables.layout import delimiter_of
from ocp.tables.text import decoded, expanded, read_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
# A summary does not name its kind. These are told from a solution by their `method`.
SIMULATION_METHOD, ENSEMBLE_METHOD, FEEDBACK_METHOD = "simulation", "markov-chain", "dynamic-programming"
FIT_METHOD, ANALYSIS_METHOD = "posterior-mode", "next-generation"

Summary = dict[str, Any]
Columns = Mapping[str, Any]


class Kind(Enum):
    """The kinds of result, with the tables that each has."""

    SOLUTION = auto()  # trajectory if it has a policy, schedule if that is held
    SIMULATION = auto()  # trajectory
    COMPARISON = auto()  # comparison, subsets if it is of those
    SWEEP = auto()  # sweep, policies
    ENSEMBLE = auto()  # runs, bands, paths
    FEEDBACK = auto()  # policy, thresholds if it has levels
    FIT = auto()  # estimates and curves unless it failed, samples if it has draws
    ANALYSIS = auto()  # elasticities, if there are any


class Worth(IntEnum):
    """What a result holds. It replaces one that is worth more only if the user says so."""

    NO_POLICY = auto()
    UNVERIFIED = auto()
    VERIFIED = auto()


class NotReplaced(InputError):
    """A folder holds a result that would be lost."""


@dataclass(frozen=True)
class Record:
    """What a result's folder holds."""

    summary: Summary  # summary.json
    problem: Problem | None = None  # problem.toml
    tables: Mapping[str, Columns] = field(default_factory=dict)  # NAME.csv
    figure: Figure | None = None  # figure.png
    parts: list[Record] = field(default_factory=list)  # a comparison's solutions, as `_subfolders` lists them
    other_figures: Mapping[str, Figure] = field(default_factory=dict)  # NAME.png
    texts: Mapping[str, str] = field(default_factory=dict)  # by file name


def write_record(folder: str | PathLike[str], record: Record, overwrite: bool = False) -> Path:
    """All or nothing, over no one else's files and, without `overwrite`, over no other or better result."""
    check_destination(folder, kind_of(record.summary), overwrite, _worth(record.summary))
    return write_folder(folder, _files(record))


def check_destination(
    folder: str | PathLike[str], kind: Kind, overwrite: bool, worth: Worth = Worth.VERIFIED
) -> Path:
    """The folder's real path, if such a result may be written there. Call it before a long computation."""
    path = check_folder(folder)
    if overwrite or not (path / "summary.json").is_file():
        return path
    earlier = _read_summary(folder)
    if kind_of(earlier) is not kind:
        loss = f"another kind of result ({kind_of(earlier).name.lower()}, not {kind.name.lower()})"
    elif _worth(earlier) > worth:
        content = "fit" if kind is Kind.FIT else "policy"
        held = "a verified result" if _worth(earlier) is Worth.VERIFIED else f"a {content}"
        lack = "is unverified" if worth is Worth.UNVERIFIED else f"has no usable {content}"
        loss = f"{held}, and the new one {lack}"
    else:
        return path
    raise NotReplaced(
        f"{folder}: it holds {loss}. Nothing was changed. "
        "Choose another folder, or replace it with --overwrite (overwrite=True)."
    )


def kind_of(summary: Summary) -> Kind:
    if "optima" in summary:
        return Kind.COMPARISON
    if "varied" in summary:
        return Kind.SWEEP
    by_method = {
        SIMULATION_METHOD: Kind.SIMULATION,
        ENSEMBLE_METHOD: Kind.ENSEMBLE,
        FEEDBACK_METHOD: Kind.FEEDBACK,
        FIT_METHOD: Kind.FIT,
        ANALYSIS_METHOD: Kind.ANALYSIS,
    }
    return by_method.get(str(summary.get("method")), Kind.SOLUTION)


def _worth(summary: Summary) -> Worth:
    """That of the best among a sweep's rows, or among a comparison's optima and candidates."""
    kind = kind_of(summary)
    if kind in (Kind.SWEEP, Kind.COMPARISON):
        parts = summary["rows"] if kind is Kind.SWEEP else [*summary["optima"], *summary["unverified"]]
        return max((_status_worth(part["status"]) for part in parts), default=Worth.NO_POLICY)
    return _status_worth(summary.get("status"))


def _status_worth(status: str | None) -> Worth:
    if status in ("failed", "infeasible"):
        return Worth.NO_POLICY
    return Worth.UNVERIFIED if status == "unverified" else Worth.VERIFIED


def _files(record: Record) -> dict[str, str | bytes]:
    files: dict[str, str | bytes] = dict(record.texts)
    if record.problem is not None:
        files["problem.toml"] = record.problem.to_toml()
    for name, columns in record.tables.items():
        files[f"{name}.csv"] = csv_text(columns)
    if record.figure is not None:
        from ocp.present.figures.style import image

        figures = {"figure": record.figure, **record.other_figures}
        files |= {f"{name}.png": image(figure) for name, figure in figures.items()}
    if record.parts:
        for place, part in zip(_subfolders(record.summary), record.parts, strict=True):
            files |= {f"{place}/{name}": data for name, data in _files(part).items()}
    return files | {"summary.json": json_text(record.summary)}


def _subfolders(summary: Summary) -> list[str]:
    """Those of a comparison's optima, unverified candidates, plans and further methods, in that order."""

    def folder(*parts: object) -> str:
        return "-".join(re.findall(r"\w+", " ".join(map(str, parts))))[:60]

    optima = [
        folder(rank, each.get("details", {}).get("subset") or each["strategy"] or "optimum")
        for rank, each in enumerate(summary["optima"], 1)
    ]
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


class Saved:
    """A result's folder, opened. Each method reads one thing from it, or says what is wrong with that."""

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = expanded(folder)
        self.summary = _read_summary(folder)

    @property
    def kind(self) -> Kind:
        return kind_of(self.summary)

    def fields(self, *keys: str) -> Summary:
        """These entries of the summary, which must all be there."""
        for key in keys:
            if key not in self.summary:
                raise InputError(
                    f"{self.folder / 'summary.json'}: the key {key!r} is missing. Write the result again."
                )
        return {key: self.summary[key] for key in keys}

    def problem(self) -> Problem:
        return load(self.folder / "problem.toml")

    def table(self, name: str) -> dict[str, np.ndarray]:
        """Each column as whole numbers, as exact numbers or else as text. A spreadsheet may have saved it."""
        path = self.folder / f"{name}.csv"
        try:
            text = decoded(path.read_bytes())
            lines = io.StringIO(re.sub(r'\A"?sep=.*\n', "", text))
            rows = (row for row in csv.reader(lines, delimiter=delimiter_of(text)) if any(row))
            return {header: _typed(cells) for header, *cells in zip(*rows, strict=True) if header}
        except OSError as error:
            raise InputError(f"{path}: cannot read the file: {error.strerror}.") from None
        except (ValueError, csv.Error):
            raise InputError(f"{path}: it is not as ocp wrote it. Write the result again.") from None

    def trajectory(self) -> dict[str, np.ndarray]:
        """A solution's, which is empty if it has no policy."""
        path = self.folder / "trajectory.csv"
        if self.summary.get("objective") is None and not path.exists():
            return {}
        columns = self.table("trajectory")
        if "t" not in columns or any(values.dtype.kind not in "if" for values in columns.values()):
            raise InputError(f"{path}: it is not as ocp wrote it. To score an edited plan, use ocp simulate.")
        return {name: values.astype(float) for name, values in columns.items()}

    def policy(self, names: list[str], states: int) -> dict[str, np.ndarray]:
        """A feedback policy's table: the columns `names`, then the value and whether the run has ended."""
        columns = self.table("policy")
        whole = all(
            values.dtype.kind in "if" and len(values) == states and not np.isnan(values).any()
            for values in columns.values()
        )
        if list(columns)[:-2] != names or not whole:
            raise InputError(
                f"{self.folder / 'policy.csv'}: expected {states:,} rows of numbers under the "
                f"columns {', '.join(names)}, value, ended. Write the policy again with `ocp feedback`."
            )
        return columns

    def parts(self) -> list[Saved]:
        """A comparison's solutions, in the order of `Record.parts`."""
        try:
            places = _subfolders(self.summary)
        except (KeyError, TypeError):
            raise InputError(f"{self.folder}: its summary.json is not as ocp wrote it.") from None
        return [Saved(self.folder / place) for place in places]


def holds(folder: Path, summary: Summary) -> bool:
    """Whether the result with this summary is the one in `folder`."""
    return (folder / "summary.json").read_bytes() == json_text(summary).encode()


def is_saved_schedule(path: Path) -> bool:
    """Whether this is the schedule of a saved solution, whose rows are steps."""
    return path.name == "schedule.csv" and path.with_name("summary.json").is_file()


def _read_summary(folder: str | PathLike[str]) -> Summary:
    path = expanded(folder) / "summary.json"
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


def _typed(cells: list[str]) -> np.ndarray:
    for kind in (int, float):
        with suppress(ValueError, OverflowError):
            return np.array([kind(cell.replace(",", ".") or "nan") for cell in cells], dtype=kind)
    return np.array(cells)
