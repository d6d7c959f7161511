"""The one exception that bad input raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message says where it is, what was found and what was expected."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the `known` words, or else lists them."""
    words = list(known)
    nearest = [name for name in words if name.lower() == word.lower()] or get_close_matches(word, words, 1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    if not words:
        return "There are none."
    return f"Expected one of: {', '.join(words[:20])}{', ...' if len(words) > 20 else ''}."
