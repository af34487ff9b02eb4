"""The exception for input that the user has to correct."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input or usage. The message names the cause, and is shown with no traceback."""


def suggestion(name: str, known: Iterable[str], similarity: float = 0.5) -> str:
    """Return "; did you mean 'x'?" for the known name nearest to a misspelt one, or ""."""
    nearest = get_close_matches(name.lower(), list(known), n=1, cutoff=similarity)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""
