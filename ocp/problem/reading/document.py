"""A problem as plain data, the way TOML holds it: its shape, and how overrides merge into it."""

from collections.abc import Iterable, Mapping
from datetime import date
from numbers import Integral, Real
from os import PathLike, fspath
from typing import Any

from ocp.errors import InputError, at, did_you_mean
from ocp.problem.language.advice import for_section
from ocp.problem.language.expression import split_name

Document = dict[str, Any]

SECTIONS = (
    "groups",
    "parameters",
    "states",
    "controls",
    "flows",
    "derivatives",
    "outputs",
    "minimize",
    "maximize",
    "constraints",
    "time",
    "strategies",
    "uncertain",
    "observations",
    "past",
    "solve",
    "scenarios",
)
SOLVE_KEYS = ("strategy", "hold", "levels", "euler")  # the options that change which answer is meant
_DEEPEST = 8  # scenarios.name.parameters.C.values[row][column] is the deepest that means anything


def describe(value: Any) -> str:
    """A value as a message quotes it."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def plain(value: Any, path: tuple[str, ...] = ()) -> Any:
    """A deep copy made only of what TOML can hold. NumPy's numbers and arrays become Python's."""
    if isinstance(value, str | bool | date):
        return str(value) if isinstance(value, str) else value
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) and abs(int(value)) < 2**63 else _float(value)
    if len(path) > _DEEPEST:
        raise InputError(f"{'.'.join(path[:2])}: tables or lists nest more than {_DEEPEST} deep.")
    if isinstance(value, Mapping):
        return {str(key): plain(item, (*path, str(key))) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [plain(item, (*path, str(position))) for position, item in enumerate(value)]
    if isinstance(value, PathLike):
        return fspath(value)
    if hasattr(value, "to_numpy"):  # pandas, whose rows may be labelled by group
        if hasattr(value, "loc") and all(isinstance(label, str) for label in value.index):
            return plain({label: value.loc[label] for label in value.index}, path)
        value = value.to_numpy()
    if hasattr(value, "tolist"):
        dates = str(getattr(value, "dtype", "")).startswith("datetime64")
        return plain((value.astype("datetime64[s]") if dates else value).tolist(), path)
    raise InputError(
        f"{'.'.join(path)}: found a {type(value).__name__}. Expected a number, or an expression in quotes."
    )


def _float(value: Real) -> float:
    try:
        return float(value)
    except OverflowError:
        return float("inf")


def check_keys(table: Any, known: Iterable[str]) -> None:
    known = list(known)
    if not isinstance(table, dict):
        raise InputError(f"found {describe(table)}. Expected a table with the keys {', '.join(known)}.")
    for key in table:
        if key not in known:
            raise InputError(f"unknown key {key!r}. {did_you_mean(key, known)}")


def check_shape(document: Document) -> None:
    """Refuse unknown sections, and sections that are not tables."""
    _check_sections(document, ("title", *SECTIONS))
    for section, entries in document.items():
        if section == "title" and not isinstance(entries, str):
            raise InputError(f"title: found {describe(entries)}. Expected text in quotes.")
        if section != "title" and not isinstance(entries, dict):
            raise InputError(f"{section}: found {describe(entries)}. Expected a table, [{section}].")
    with at("solve"):
        check_keys(document.get("solve", {}), SOLVE_KEYS)
    for name, changes in document.get("scenarios", {}).items():
        with at(f"scenarios.{name}"):
            _check_sections(changes, ("title", *SECTIONS[:-1]))


def _check_sections(document: Any, known: tuple[str, ...]) -> None:
    for key in document if isinstance(document, dict) else ():
        if key not in known:
            raise InputError(f"unknown key {key!r}. {for_section(key, known)}")
    check_keys(document, known)


def is_bounds(value: Any) -> bool:
    return isinstance(value, dict) and value.keys() <= {"min", "max"}


def merge(document: Document, changes: Document) -> Document:
    """`document` with a scenario's `changes`. Neither is modified."""
    merged = dict(document)
    for section, entries in changes.items():
        if entries is False:
            merged.pop(section, None)
        elif isinstance(entries, dict):
            merged[section] = _merge_section(section, document, entries)
        else:
            merged[section] = entries
    return merged


def _merge_section(section: str, document: Document, changes: Document) -> Document:
    entries = dict(document.get(section, {}))
    groups = document.get("groups", {})
    spellings = _spellings(entries, groups)
    for written, value in changes.items():
        known = spellings.get(written.replace(" ", ""), written)
        key = known if known in entries and written not in entries else written
        base, labels = split_name(key)
        if labels and all(label in groups for label in labels):
            # A value for all groups also replaces the values given to single ones.
            entries = {
                name: old for name, old in entries.items() if name == key or split_name(name)[0] != base
            }
        if value is not False:
            entries[key] = _merge_entry(section, entries.get(key), value)
        elif entries.pop(key, None) is None:
            raise InputError(
                f"{section}.{key}: there is no such entry to remove. {did_you_mean(key, entries)}"
            )
    return entries


def _spellings(entries: Document, groups: Document) -> dict[str, str]:
    """Keys by their text without spaces, so that `S->I` finds `S -> I`. `delta` finds `delta[age]` too."""
    spellings = {}
    for key in entries:
        base, labels = split_name(key)
        spellings[key.replace(" ", "")] = key
        if labels and all(label in groups for label in labels):
            spellings[base] = key
    return spellings


def _merge_entry(section: str, old: Any, new: Any) -> Any:
    """Bounds, strategies and observations change key by key; anything else is replaced."""
    tables = section in ("strategies", "observations") and isinstance(old, dict) and isinstance(new, dict)
    if tables or (section != "uncertain" and is_bounds(old) and is_bounds(new)):
        return {key: value for key, value in (old | new).items() if value is not False}
    return new
