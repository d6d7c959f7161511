"""Finding and reading problem files: the named ones, and the user's."""

import re
import tomllib
from collections.abc import Sequence
from difflib import get_close_matches
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any

from ocp.errors import InputError, at, did_you_mean
from ocp.problem.language.advice import for_line
from ocp.problem.language.expression import split_name
from ocp.problem.problem import Problem, from_document
from ocp.problem.reading.document import Document, check_shape, merge, plain
from ocp.runtime.caches import cached
from ocp.tables.text import expanded, read_text

_PACKAGE = Path(__file__).resolve().parents[1]
_IN_CHECKOUT = (_PACKAGE.parent / "pyproject.toml").is_file() and (_PACKAGE.parent / "problems").is_dir()
_FOLDER = (_PACKAGE.parent if _IN_CHECKOUT else _PACKAGE) / "problems"

_TYPESET = str.maketrans("\u00a0\u202f“”„", '  """')  # from a web page or a word processor


def named_problems() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.toml"), key=lambda path: path.stem)}


def locate(name_or_path: str | PathLike[str]) -> Path:
    """The file of a named problem, or else the path itself."""
    if not isinstance(name_or_path, str | PathLike):
        raise InputError(f"Expected a problem's name or path, but found a {type(name_or_path).__name__}.")
    named = named_problems()
    if name_or_path in named:
        return named[str(name_or_path)]
    path = expanded(name_or_path)
    try:
        if path.exists():
            return path
        nearby = [str(other) for other in path.parent.glob("*.xml" if is_sbml(path) else "*.toml")]
    except (OSError, ValueError):
        nearby = []
    advice = did_you_mean(str(path), [*named, *nearby])
    raise InputError(f"{path}: there is no such file or named problem. {advice}")


def read_document(path: Path) -> Document:
    """The file as plain data. It is shared between callers, so it must not be changed."""
    return _read(path)[0]


def is_sbml(path: Path) -> bool:
    return path.suffix.lower() in (".xml", ".sbml")


def _read(path: Path) -> tuple[Document, list[str]]:
    """The file as plain data, and notes on what that leaves out."""
    if not is_sbml(path):
        return _parse(read_text(path)), []
    if find_spec("libsbml") is None:
        raise InputError("reading SBML needs python-libsbml. Run: pip install 'epi-ocp[sbml]'.")
    from ocp.problem.sbml.document import sbml_document

    return sbml_document(read_text(path))


@cached(16)
def _parse(text: str) -> Document:
    try:
        document = plain(tomllib.loads(text))
    except RecursionError:
        raise InputError("tables or lists nest too deeply.") from None
    except InputError:
        raise
    except ValueError as error:
        if (straight := text.translate(_TYPESET)) != text:
            return _parse(straight)
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
        raise InputError(
            f"this is not valid TOML: {error}. The line is {line.strip()[:100]!r}. "
            f"{for_line(line, str(error))}"
        ) from None
    check_shape(document)
    return document


def load(name_or_path: str | PathLike[str], scenario: str | Sequence[str] | None = None) -> Problem:
    """A named problem, or the one in a TOML or SBML file.

    Parameters
    ----------
    name_or_path
        A name from `ocp list`, or the path of a problem file or of an SBML model (`.xml`).
    scenario
        The name of one of the file's scenarios, whose overrides are applied; or several, applied in order.

    Examples
    --------
    >>> ocp.load("sir-stochastic", scenario="us").title
    'Feedback control in the United States, with vaccination'
    """
    path, source = locate(name_or_path), str(name_or_path)
    names: Sequence[Any] = [] if scenario is None else [scenario]
    if isinstance(scenario, list | tuple):
        names = scenario
    with at(source):
        shared, notes = _read(path)
        document = dict(shared)
        scenarios = document.pop("scenarios", {})
        for name in names:
            if not isinstance(name, str) or name not in scenarios:
                raise InputError(f"unknown scenario {name!r}. {did_you_mean(str(name), scenarios)}")
    if names:
        source = f"{source} (scenario {', '.join(names)})"
        with at(source):
            base = document
            for name in names:
                document = merge(document, scenarios[name])
                check_shape(document)
            _check_additions(base, document)
    return from_document(document, source, path.parent, notes)


def _check_additions(base: Document, merged: Document) -> None:
    """A scenario's misspelt override would add a name that nothing uses, and silently change nothing."""
    for section in ("parameters", "controls"):
        old = [split_name(key)[0] for key in base.get(section, {})]
        for key in merged.get(section, {}):
            name = split_name(key)[0]
            alike = name not in old and get_close_matches(name.lower(), [other.lower() for other in old])
            if alike and len(re.findall(rf"(?<!\w){re.escape(name)}(?!\w)", repr(merged))) == 1:
                raise InputError(
                    f"{section}.{key}: this is new, and nothing uses it. {did_you_mean(name, old)}"
                )
