"""The one exception that bad input raises, and help in wording its message."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message says where it is, what was found and what was expected.

    Examples
    --------
    >>> try:
    ...     ocp.load("siduhr").set(R00=3)
    ... except ocp.InputError as error:
    ...     print(error)
    siduhr: 'R00' is not a parameter or a control. Did you mean 'R0'?
    """


@contextmanager
def at(place: str) -> Iterator[None]:
    """Say where any bad input inside the block was found."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the `known` words, or else lists them."""
    words = list(known)
    nearest = [name for name in words if name.lower() == word.lower()] or get_close_matches(word, words, 1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    if not words:
        return "There are none."
    return f"Expected one of: {', '.join(words[:20])}{', ...' if len(words) > 20 else ''}."
