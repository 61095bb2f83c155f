"""Loops that Numba compiles. Each has a slower twin in NumPy, for a machine on which they fail.

They are imported by `load` alone, so that jobs which do not use them do not pay for Numba.
"""

import sys
from functools import cache
from types import ModuleType

from rlskat.messages import log


@cache
def load(name: str = "loops") -> ModuleType | None:
    """One of this package's modules, compiled or read from Numba's cache; None if that fails."""
    found: ModuleType
    try:  # spelled out, since a rule's code is found by its import statements
        if name == "decimals":
            from rlskat.core.compiled import decimals as found
        elif name == "cumulants":
            from rlskat.core.compiled import cumulants as found
        else:
            from rlskat.core.compiled import loops as found
    except Exception as error:  # a missing wheel, an unknown processor, or no right to compile
        log.info(f"The compiled loops do not load, so NumPy is used: {error}")
        return None
    return found


def if_loaded(name: str) -> ModuleType | None:
    """That module if this process has paid for it already, and else None."""
    return load(name) if f"{__name__}.{name}" in sys.modules else None
