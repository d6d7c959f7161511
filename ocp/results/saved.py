"""Format 1: the files in a result's folder, written and read."""

import csv
import io
import json
import re
from collections.abc import Iterable
from contextlib import suppress
from os import PathLike
from pathlib import Path

import numpy as np

from ocp.errors import InputError, at
from ocp.formats import csv_text, json_text
from ocp.present.record import Record, Summary
from ocp.problem.library import load
from ocp.problem.problem import Problem, with_options
from ocp.results.folder import MANIFEST, changed_files, check_folder, write_folder
from ocp.results.kinds import FORMAT, Kind, Worth, kind_of, limits_the_damage, subfolders, worth_of
from ocp.tables.layout import delimiter_of
from ocp.tables.text import decoded, expanded, read_text

Table = dict[str, np.ndarray]

# A spreadsheet keeps 15 digits, and writes 1.0 as 1.
_OUR_NUMBER = re.compile(rb"[1-9](\.?\d){15}|\d\.0[,\n]")


class NotReplaced(InputError):
    """A folder holds a result that would be lost."""


def write_record(
    folder: str | PathLike[str], record: Record, overwrite: bool = False, figures: bool = True
) -> Path:
    """All or nothing, over no one else's files and, without `overwrite`, over no other or better result."""
    # Once a limit is lost, the plan that passes it least is needed more than last week's optimum.
    worth = Worth.VERIFIED if limits_the_damage(record.summary) else worth_of(record.summary)
    check_destination(folder, kind_of(record.summary), overwrite, worth)
    return write_folder(folder, _files(record, figures))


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
    elif worth_of(earlier) > worth:
        content = "fit" if kind is Kind.FIT else "policy"
        held = "a verified result" if worth_of(earlier) is Worth.VERIFIED else f"a {content}"
        lack = "is unverified" if worth is Worth.UNVERIFIED else f"has no usable {content}"
        loss = f"{held}, and the new one {lack}"
    else:
        return path
    raise NotReplaced(
        f"{folder}: it holds {loss}. Nothing was changed. "
        "Choose another folder, or replace it with --overwrite (overwrite=True)."
    )


def _files(record: Record, figures: bool, place: str = "") -> dict[str, str | bytes]:
    files: dict[str, str | bytes] = {place + name: text for name, text in record.texts.items()}
    if not record.parts:
        # A solution's problem file has the options that lead to it.
        options = record.summary.get("details")
        problem = record.problem if options is None else with_options(record.problem, options)
        files[f"{place}problem.toml"] = problem.to_toml()
    files |= {f"{place}{name}.csv": csv_text(columns) for name, columns in record.tables.items()}
    for name, draw in record.figures.items() if figures else ():
        from ocp.present.figures.style import image, sparing

        with sparing(f"{place}{name}.png"):
            files[f"{place}{name}.png"] = image(draw())
    if record.parts:
        for folder, part in zip(subfolders(record.summary), record.parts, strict=True):
            files |= _files(part, figures, f"{folder}/")
    return files | {f"{place}summary.json": json_text(record.summary)}


class Saved:
    """A result's folder, opened. Each method reads one thing from it, or says what is wrong with that."""

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = expanded(folder)
        self.summary = _read_summary(folder)
        self.kind = kind_of(self.summary)
        # A summary that is cut short is no JSON, and a figure can be drawn again.
        for path, data in changed_files(self.folder, (".csv", ".toml", ".tex")):
            if not (path.suffix == ".csv" and _is_from_spreadsheet(data)):
                raise InputError(
                    f"{path}: it is not as ocp wrote it, but cut short or edited. Write the result again. "
                    f"If the edit is meant, delete the hidden file {MANIFEST}, which lists what ocp wrote."
                )

    def fields(self, keys: Iterable[str]) -> Summary:
        """These entries of the summary, which must all be there."""
        try:
            return {key: self.summary[key] for key in keys}
        except KeyError as key:
            raise InputError(
                f"{self.folder / 'summary.json'}: the key {key} is missing. Write the result again."
            ) from None

    def problem(self) -> Problem:
        return load(self.folder / "problem.toml")

    def damaged(self, name: str, expected: str) -> InputError:
        return InputError(f"{self.folder / name}.csv: expected {expected}. Write the result again.")

    def has(self, name: str) -> bool:
        return (self.folder / f"{name}.csv").exists()

    def table(self, name: str, rows: int | None = None) -> Table:
        """Each column as whole numbers, as exact numbers or else as text. A spreadsheet may have saved it."""
        path = self.folder / f"{name}.csv"
        try:
            data = path.read_bytes()
            text = decoded(data)
            lines = io.StringIO(re.sub(r'\A"?sep=.*\n', "", text))
            # Under a single heading, a comma is a decimal one.
            delimiter = delimiter_of(text) if re.match(r".*[,;\t=]", text) else ";"
            cells = (row for row in csv.reader(lines, delimiter=delimiter) if any(row))
            columns = {header: _typed(column) for header, *column in zip(*cells, strict=True) if header}
        except OSError as error:
            raise InputError(f"{path}: cannot read the file: {error.strerror}.") from None
        except (ValueError, csv.Error):
            columns = {}
        if not columns or _stops_in_a_row(data):
            raise InputError(f"{path}: it is not as ocp wrote it. Write the result again.")
        if rows is not None and any(len(column) != rows for column in columns.values()):
            raise self.damaged(name, f"{rows:,} rows")
        return columns

    def numbers(self, name: str, rows: int | None = None) -> Table:
        columns = self.table(name, rows)
        if any(column.dtype.kind not in "if" for column in columns.values()):
            raise self.damaged(name, "only numbers")
        return columns

    def parts(self) -> list["Saved"]:
        """A comparison's solutions, in the order of `Record.parts`."""
        try:
            places = subfolders(self.summary)
        except (KeyError, TypeError):
            raise InputError(f"{self.folder}: its summary.json is not as ocp wrote it.") from None
        return [Saved(self.folder / place) for place in places]


def holds(folder: Path, summary: Summary) -> bool:
    """Whether the result with this summary is the one in `folder`."""
    return (folder / "summary.json").read_bytes() == json_text(summary).encode()


def is_saved_schedule(path: Path) -> bool:
    """Whether this is the schedule of a saved solution, whose rows are steps."""
    return path.name == "schedule.csv" and path.with_name("summary.json").is_file()


def _stops_in_a_row(data: bytes) -> bool:
    """Only spreadsheets that end their lines with CR LF, or write UTF-16, may end otherwise."""
    return not (data.endswith(b"\n") or b"\r" in data or b"\0" in data)


def _is_from_spreadsheet(data: bytes) -> bool:
    """Whether a table that has changed is written as ocp never writes one."""
    header, _, rows = data.partition(b"\n")
    if re.search(rb"[\r;\t\0]", header):
        return True
    return bool(rows) and not (_stops_in_a_row(data) or _OUR_NUMBER.search(rows))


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
