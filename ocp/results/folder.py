"""Writing a result folder all or nothing, and never over files that we did not write.

Each folder carries a hidden list of its files' checksums, which tells our files from anyone else's.
"""

import hashlib
import json
import os
import re
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from uuid import uuid4

from ocp.errors import InputError
from ocp.tables.text import expanded

MANIFEST = ".ocp-files"
_STAGING = ".ocp-writing-"
# What appears when a folder or a file is merely looked at. It blocks no writing, and it is kept.
_CLUTTER = re.compile(
    r"\.DS_Store|Thumbs\.db|desktop\.ini|\.directory|\.ipynb_checkpoints|\._.+|~\$.+|\.~lock\..+#|\..+\.sw[op]",
    re.IGNORECASE,
)
_ABANDONED_AFTER = 600  # seconds


def check_folder(folder: str | PathLike[str]) -> Path:
    """The folder's real path, if a result may be written there. Call it before a long computation."""
    try:
        path = expanded(folder).resolve()
        existing = next(place for place in (path, *path.parents) if place.exists())
        if not existing.is_dir():
            raise InputError(f"{folder}: {existing.name} is a file. Choose a new folder.")
        if not os.access(existing, os.W_OK | os.X_OK):
            raise InputError(
                f"{folder}: there is no permission to write in {existing}. Choose another folder."
            )
        stranger = _first_stranger(path) if path.exists() else None
    except (OSError, RuntimeError) as error:
        raise InputError(f"{folder}: cannot use this folder: {getattr(error, 'strerror', error)}.") from None
    if stranger:
        raise InputError(
            f"{folder}: it holds {stranger!r}, which ocp did not write or which has been edited since. "
            "Nothing was changed. Choose a new or empty folder."
        )
    return path


def write_folder(folder: str | PathLike[str], files: Mapping[str, str | bytes]) -> Path:
    """Make `folder` hold exactly `files`, whose keys are relative paths such as `best/summary.json`."""
    path = check_folder(folder)
    contents = {name: data.encode() if isinstance(data, str) else data for name, data in files.items()}
    manifest = json.dumps({name: _checksum(data) for name, data in contents.items()}, indent=0)
    # Some folders cannot be swapped for another, so their files are replaced instead.
    in_place = path.exists() and (
        os.path.ismount(path) or path == Path.cwd() or not os.access(path.parent, os.W_OK)
    )
    staging = (path if in_place else path.parent) / f"{_STAGING}{uuid4().hex}"
    try:
        _clear_abandoned(staging.parent)
        for name, data in {MANIFEST: manifest.encode(), **contents}.items():
            _write_file(staging / "new" / name, data)
        (staging / "old").mkdir()
        _copy_clutter(path, staging / "new")
        check_folder(folder)  # again, in case something arrived meanwhile
        _move_all(_moves(path, staging, in_place))
    except BaseException as error:
        if aside := next(staging.glob("old/*"), None):
            raise InputError(
                f"{folder}: cannot write the result, nor put the earlier one back. "
                f"Its files are safe in {aside.parent if in_place else aside}: move them back."
            ) from None
        shutil.rmtree(staging, ignore_errors=True)
        if isinstance(error, OSError):
            raise InputError(
                f"{folder}: cannot write the result: {error.strerror}. Nothing was changed."
            ) from None
        raise
    shutil.rmtree(staging, ignore_errors=True)
    return expanded(folder)


def scratch_file(folder: Path, name: str) -> Path:
    """A place in a result folder for work in progress. It is no part of a result, and blocks no writing."""
    return folder / f"{_STAGING}{name}"


def changed_files(folder: Path, suffixes: tuple[str, ...]) -> Iterator[tuple[Path, bytes]]:
    """Those in a result's folder that differ from what was written. Without the list, nothing is known."""
    real = folder.resolve()
    # A comparison lists the files of its parts, which lie up to three folders down.
    for top in (real, *real.parents[:3]):
        listed = _listed(top)
        if listed is None and top == real:
            raise InputError(f"{folder / MANIFEST}: this list of the result's files is damaged. Delete it.")
        place = real.relative_to(top)
        for name, checksum in (listed or {}).items():
            if name.endswith(suffixes) and Path(name).is_relative_to(place):
                path = folder / Path(name).relative_to(place)
                try:
                    data = path.read_bytes()
                except OSError as error:
                    raise InputError(f"{path}: cannot read the file: {error.strerror}.") from None
                if checksum not in (_checksum(data), _checksum(data.replace(b"\r\n", b"\n"))):  # as git may
                    yield path, data
        if listed:
            return


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _listed(folder: Path) -> dict[str, str] | None:
    """The checksums by file name, or None if their list cannot be read."""
    try:
        return dict(json.loads((folder / MANIFEST).read_bytes()))
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, TypeError):
        return None


def _first_stranger(path: Path) -> str | None:
    ours = _listed(path) or {}
    for entry in path.rglob("*"):
        name = entry.relative_to(path).as_posix()
        if name.startswith(_STAGING) or _is_clutter(name) or (name == MANIFEST and ours):
            continue
        if entry.is_symlink():
            return name
        if entry.is_dir():
            if not any(file.startswith(f"{name}/") for file in ours) and not any(entry.iterdir()):
                return name
        elif name not in ours or _checksum(entry.read_bytes()) != ours[name]:
            return name
    return None


def _is_clutter(name: str) -> bool:
    return any(map(_CLUTTER.fullmatch, name.split("/")))


def _copy_clutter(old: Path, new: Path) -> None:
    """A notebook's checkpoint or an editor's swap file may be someone's only copy."""
    for entry in list(old.rglob("*")):
        name = entry.relative_to(old).as_posix()
        if _is_clutter(name) and not name.startswith(_STAGING) and entry.is_file():
            (new / name).parent.mkdir(parents=True, exist_ok=True)
            with suppress(FileNotFoundError):  # a lock that has just been released
                shutil.copy2(entry, new / name)


def _write_file(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("xb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())  # a full disk may show itself only here


def _moves(path: Path, staging: Path, in_place: bool) -> list[tuple[Path, Path]]:
    """The renames that put the old result aside and the new one in its place."""
    if not in_place:
        if not path.exists():
            return [(staging / "new", path)]
        shutil.copymode(path, staging / "new")
        return [(path, staging / "old" / "result"), (staging / "new", path)]
    # The summary leaves first and arrives last, so a folder that has one is always whole.
    old = sorted(path.iterdir(), key=lambda entry: (entry.name != "summary.json", entry.name == MANIFEST))
    new = sorted((staging / "new").iterdir(), key=lambda entry: (entry.name == "summary.json", entry.name))
    aside = [(entry, staging / "old" / entry.name) for entry in old if not entry.name.startswith(_STAGING)]
    return aside + [(entry, path / entry.name) for entry in new]


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """All the renames, or none: an error or Ctrl-C undoes those already made."""
    try:
        for source, target in moves:
            source.rename(target)
    except BaseException:
        for source, target in reversed(moves):
            if target.exists() and not source.exists():
                target.rename(source)
        raise


def _clear_abandoned(parent: Path) -> None:
    """Remove what a killed run left, unless it holds a result that had been put aside."""
    for staging in parent.glob(f"{_STAGING}*"):
        with suppress(OSError):
            if time.time() - staging.stat().st_mtime > _ABANDONED_AFTER and not any(staging.glob("old/*")):
                shutil.rmtree(staging)
