"""How the loops are compiled: without the interpreter's lock, and once for each machine."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(signature: Any = None) -> Callable[[Any], Any]:
    def compile_(function: Any) -> Any:
        try:
            return numba.njit(signature, nogil=True, cache=True)(function)
        except RuntimeError:  # no folder can hold the cache
            return numba.njit(signature, nogil=True)(function)

    return compile_
