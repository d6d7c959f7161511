"""The text of flags, read as values."""

import math
import tomllib
from collections.abc import Iterable
from typing import Any

import click

from ocp.errors import InputError
from ocp.tables.text import expanded


class UserPath(click.Path):
    """A path in which `~` is the home folder, also where the shell left it, as in --out=~/results."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return expanded(value)


def assignments(flag: str, texts: Iterable[str]) -> dict[str, str]:
    """Repeated `NAME=VALUE` flags as a dictionary of text."""
    found = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise InputError(f"{flag} {text}: expected NAME=VALUE.")
        if name in found:
            raise InputError(f"{flag} {name}: it is given twice. Keep one.")
        found[name] = value
    return found


def setting(flag: str, text: str) -> Any:
    """A number, bounds or a list as a problem file writes it; anything else is an expression."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text.startswith(("{", "[")):
            raise InputError(f"{flag}: expected a form such as '{{min=0, max=1}}' or '[1, 2]'.") from None
        return text


def settings(flag: str, texts: Iterable[str]) -> dict[str, Any]:
    """Repeated `NAME=VALUE` flags, as `Problem.set` takes them."""
    return {name: setting(f"{flag} {name}", text) for name, text in assignments(flag, texts).items()}


def levels(texts: Iterable[str]) -> dict[str, list[float]] | None:
    found = {}
    for name, text in assignments("--levels", texts).items():
        try:
            found[name] = [float(level) for level in text.split(",")]
        except ValueError:
            raise InputError(f"--levels {name}={text}: expected numbers, as in {name}=0,0.5,1.") from None
    return found or None


def spaced(name: str, text: str) -> list[float]:
    """The values of one --vary."""
    import numpy as np

    from ocp.planning.sweep.points import MOST_POINTS

    try:
        if ":" not in text:
            return [float(value) for value in text.split(",")]
        first, last, number, *scale = (part.strip() for part in text.split(":"))
        start, stop, count = float(first), float(last), int(number)
        logarithmic = scale == ["log"] and start * stop > 0
        if math.isfinite(stop - start) and 2 <= count <= MOST_POINTS and (logarithmic or not scale):
            values = np.geomspace(start, stop, count) if logarithmic else np.linspace(start, stop, count)
            return [float(f"{value:.13g}") for value in values]  # 0.3, not 0.30000000000000004
    except ValueError:
        pass
    raise InputError(
        f"--vary {name}={text}: expected numbers a,b,c, or start:stop:count with a count from 2 to "
        f"{MOST_POINTS:,}, or start:stop:count:log with ends of one sign."
    )
