"""`ocp.plot` and `ocp.report`: results for people to look at."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import uuid4

from ocp.errors import InputError
from ocp.results.base import record_of
from ocp.studies.read import Result, read
from ocp.tables.text import expanded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_JOURNAL_DPI = 300
_SIGNATURE = b'<meta name="generator" content="epi-ocp'


def plot(
    result: Result | str | PathLike[str],
    *,
    show: str | Sequence[str] | None = None,
    out: str | PathLike[str] | None = None,
) -> Figure:
    """The figure of a result.

    Parameters
    ----------
    result
        A result of any kind, or the folder in which it was saved.
    show
        The names to draw, as for the result's own `plot`.
    out
        A file to write it to, ending in .png, .svg or .pdf.

    Examples
    --------
    >>> plan = ocp.simulate(ocp.load("sir-immunity"), {"u": 0.5})
    >>> figure = ocp.plot(plan, show=["I"], out="infected.svg")
    """
    from ocp.present.figures.style import FORMATS, image, not_drawn

    path = None if out is None else _destination(out, FORMATS)
    opened = _opened(result)
    try:
        figure = opened.plot(show)
        if path is not None:
            _write(path, image(figure, path.suffix[1:].lower(), _JOURNAL_DPI))
    except InputError:
        raise
    except Exception as error:
        raise InputError(not_drawn("The figure", error)) from error
    return figure


def report(*results: Result | str | PathLike[str], out: str | PathLike[str]) -> Path:
    """Write one self-contained HTML page: findings in plain words, figures, tables, assumptions and checks.

    Parameters
    ----------
    *results
        Results of any kind, or the folders in which they were saved. Each gets a section.
    out
        A file ending in .html. An earlier report there is replaced, and any other file is not.

    Examples
    --------
    >>> ocp.report(ocp.analyse(ocp.load("sir-immunity")), out="report.html").name
    'report.html'
    """
    from ocp.present.page import page
    from ocp.present.report.findings import section_of

    given = [one for each in results for one in (each if isinstance(each, list | tuple) else [each])]
    if not given:
        raise InputError("report: expected one or more results, or their folders.")
    path = _destination(out, ("html", "htm"))
    with suppress(OSError):  # it is new, or writing will say what is wrong
        if (earlier := path.read_bytes()) and _SIGNATURE not in earlier:
            raise InputError(
                f"{out}: it is not a report that ocp wrote. Nothing was changed. Choose another file."
            )
    sections = [section_of(record_of(_opened(each))) for each in given]
    try:
        release = version("epi-ocp")
    except PackageNotFoundError:  # run from a checkout
        release = ""
    _write(path, page(sections, release).encode())
    return path


def _opened(result: Any) -> Result:
    if isinstance(result, str | PathLike):
        return read(result)
    if not isinstance(result, Result):
        raise InputError(
            f"Found a {type(result).__name__}. Expected a result, as from ocp.solve, or its folder."
        )
    return result


def _destination(out: Any, kinds: Collection[str]) -> Path:
    if not isinstance(out, str | PathLike) or expanded(out).suffix[1:].lower() not in kinds:
        endings = " or ".join(f".{kind}" for kind in kinds)
        raise InputError(f"out: found {str(out)!r}; expected the name of a file that ends in {endings}.")
    return expanded(out)


def _write(path: Path, data: bytes) -> None:
    """All or nothing."""
    draft = path.with_name(f".ocp-writing-{uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(data)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot write the file: {error.strerror}. Nothing was changed.") from None
    finally:
        with suppress(OSError):
            draft.unlink()
