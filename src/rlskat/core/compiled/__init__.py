"""Loops that Numba compiles. Each has a slower twin in NumPy, for a machine on which they fail.

They are imported by `load` alone, so that jobs which do not use them do not pay for Numba.
"""

from functools import cache
from types import ModuleType

from rlskat.messages import log


@cache
def load(name: str = "loops") -> ModuleType | None:
    """The module `loops` or `decimals`, compiled or read from Numba's cache; None if that fails."""
    try:
        if name == "decimals":
            from rlskat.core.compiled import decimals

            return decimals
        from rlskat.core.compiled import loops
    except Exception as error:  # a missing wheel, an unknown processor, or no right to compile
        log.info(f"The compiled loops do not load, so NumPy is used: {error}")
        return None
    return loops
