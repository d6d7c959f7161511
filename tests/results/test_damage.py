"""A damaged result folder is refused by the name of the file, and one that was only saved again is not."""

import csv
import io
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import ocp
from ocp.cli import main
from ocp.results.base import record_of

FORMAT_1 = Path(__file__).parents[1] / "fixtures/format-1"
each_kind = pytest.mark.parametrize(
    "kind", sorted(path.parent.name for path in FORMAT_1.glob("*/summary.json"))
)


def damaged(data):
    """Deleted, emptied, without the last digits, and cut at some lines and within others."""
    lines = data.splitlines(keepends=True)
    return [None, b"", data[:-3], data[: len(data) // 2], lines[0], b"".join(lines[:-1])]


@each_kind
def test_each_damaged_file_is_named(kind, tmp_path):
    folder = shutil.copytree(FORMAT_1 / kind, tmp_path / kind)
    for path in filter(Path.is_file, list(folder.rglob("*"))):
        whole = path.read_bytes()
        for data in damaged(whole):
            if data is None and path.name == ".ocp-files":
                continue
            path.unlink() if data is None else path.write_bytes(data)
            with pytest.raises(ocp.InputError, match=re.escape(path.name)):
                ocp.read(folder)
        path.write_bytes(whole)


@each_kind
@pytest.mark.parametrize(
    ("delimiter", "mark", "ending"), [(";", ",", "\r\n"), (",", ".", "\r\n"), (",", ".", "\n")]
)
def test_tables_that_a_spreadsheet_saved_again_open(kind, delimiter, mark, ending, tmp_path):
    def cell(text):
        try:
            return f"{float(text):.15G}".replace(".", mark)
        except ValueError:
            return text

    folder = shutil.copytree(FORMAT_1 / kind, tmp_path / kind)
    for path in folder.rglob("*.csv"):
        rows = csv.reader(io.StringIO(path.read_text()))
        with path.open("w", newline="") as file:
            csv.writer(file, delimiter=delimiter, lineterminator=ending).writerows(
                map(cell, row) for row in rows
            )
    opened, original = (record_of(ocp.read(each)).tables for each in (folder, FORMAT_1 / kind))
    assert opened.keys() == original.keys()
    for name, columns in original.items():
        pd.testing.assert_frame_equal(pd.DataFrame(opened[name]), pd.DataFrame(columns), check_dtype=False)


@pytest.mark.parametrize(
    "name", ["fit/samples.csv", "draws/trajectory.csv", "draws/draws.csv", "runs/runs.csv"]
)
def test_a_folder_opens_without_its_list_and_a_short_table_is_still_named(name, tmp_path):
    kind, file = name.split("/")
    folder = shutil.copytree(FORMAT_1 / kind, tmp_path / kind)
    (folder / ".ocp-files").unlink()
    assert ocp.read(folder).summary() == ocp.read(FORMAT_1 / kind).summary()
    for data in damaged((folder / file).read_bytes()):
        (folder / file).unlink() if data is None else (folder / file).write_bytes(data)
        with pytest.raises(ocp.InputError, match=file):
            ocp.read(folder)


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("plot fit --out a.png", "fit/samples.csv"),
        ("report fit --out a.html", "fit/curves.csv"),
        ("solve fit/problem.toml --samples fit", "fit/samples.csv"),
        ("solve held/problem.toml --start held", "held/trajectory.csv"),
        ("simulate held/problem.toml --policy held", "held/schedule.csv"),
        ("plot comparison/1-right --out a.png", "comparison/1-right/problem.toml"),
    ],
)
def test_commands_exit_2(line, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    kind = name.partition("/")[0]
    shutil.copytree(FORMAT_1 / kind, kind)
    Path(name).write_bytes(Path(name).read_bytes()[:-3])
    done = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert (done.exit_code, name in done.stderr) == (2, True)
