"""The one error that users are meant to read."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice


class InputError(ValueError):
    """Bad input. The message names the file or setting, the cause and the way out."""


def some(items: Iterable[object], most: int = 3) -> str:
    """The first few items, quoted, for a message."""
    shown = [f"'{item}'" for item in islice(items, most + 1)]
    return ", ".join(shown[:most]) + " and more" * (len(shown) > most)


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """' Did you mean ...?' for the closest known word, or nothing when none is close."""
    by_lower = {name.lower(): name for name in known}
    match = get_close_matches(word.lower(), by_lower, n=1, cutoff=cutoff)
    return f" Did you mean '{by_lower[match[0]]}'?" if match else ""
