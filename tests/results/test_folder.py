import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from ocp import InputError
from ocp.results.folder import check_folder, write_folder

OLD = {"summary.json": "old", "best/trajectory.csv": "old"}
NEW = {"summary.json": "new", "figure.png": "new"}


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".ocp-files")
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


@pytest.fixture(params=["elsewhere", "inside"])
def out(request, tmp_path, monkeypatch):
    """An earlier result. A folder that is the working directory has its files replaced one by one."""
    folder = write_folder(tmp_path / "out", OLD)
    if request.param == "inside":
        monkeypatch.chdir(folder)
    return folder


def test_a_result_replaces_an_earlier_one(out):
    write_folder(out, NEW)
    assert contents(out) == NEW
    assert Path.cwd().exists()
    assert not list(out.parent.rglob(".ocp-writing*"))


@pytest.mark.parametrize("name", ["notes.txt", "summary.json", "best/trajectory.csv", "best/.hidden"])
def test_other_peoples_files_and_edits_are_kept(out, name):
    (out / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        write_folder(out, NEW)
    assert contents(out) == OLD | {name: "mine"}


def test_a_file_is_not_a_folder(tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="is a file"):
        check_folder(tmp_path / "file" / "out")


def fail_at(monkeypatch, owner, name, call, error):
    real, calls = getattr(owner, name), []

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == call:
            raise error
        return real(*arguments)

    monkeypatch.setattr(owner, name, failing)


@pytest.mark.parametrize("call", [1, 3])
def test_a_full_disk_changes_nothing(out, monkeypatch, call):
    fail_at(monkeypatch, os, "fsync", call, OSError(errno.ENOSPC, "No space left on device"))
    with pytest.raises(InputError, match="No space left"):
        write_folder(out, NEW)
    assert contents(out.parent) == {f"out/{name}": text for name, text in OLD.items()}


def test_ctrl_c_between_renames_changes_nothing(out, monkeypatch):
    fail_at(monkeypatch, Path, "rename", 2, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        write_folder(out, NEW)
    assert contents(out) == OLD


def test_an_earlier_result_that_cannot_be_put_back_is_kept(out, monkeypatch):
    real = Path.rename

    def rename(source, target):
        if ".ocp-writing" in str(source):
            raise OSError(errno.EIO, "Input/output error")
        return real(source, target)

    monkeypatch.setattr(Path, "rename", rename)
    with pytest.raises(InputError, match="safe in") as caught:
        write_folder(out, NEW)
    assert contents(Path(str(caught.value).split("safe in ")[1].rpartition(":")[0])) == OLD


def test_what_viewers_leave_blocks_nothing_and_is_kept(out):
    names = [".ipynb_checkpoints/a.ipynb", "desktop.ini", "~$trajectory.csv", "best/.~lock.trajectory.csv#"]
    (out / ".ipynb_checkpoints").mkdir()
    for name in names:
        (out / name).write_text("theirs")
    for _ in range(2):
        write_folder(out, NEW)
        assert contents(out) == NEW | dict.fromkeys(names, "theirs")


def test_a_kill_leaves_the_earlier_result(tmp_path):
    out = write_folder(tmp_path / "out", OLD)
    script = (
        "import os, sys; from ocp.results.folder import write_folder\n"
        "os.fsync = lambda _: os._exit(9)\n"
        f"write_folder(sys.argv[1], {NEW})"
    )
    assert subprocess.run([sys.executable, "-c", script, out]).returncode == 9
    assert contents(out) == OLD
    (leftover,) = tmp_path.glob(".ocp-writing*")
    os.utime(leftover, (0, 0))
    write_folder(out, NEW)
    assert list(tmp_path.iterdir()) == [out]
