"""How the loops are compiled: without the interpreter's lock, and once for each machine."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(signature: Any = None, reorder: bool = False) -> Callable[[Any], Any]:
    """A decorator. With ``reorder`` a sum may be taken in any order, and so in vectors."""
    options: Any = {"nogil": True, "error_model": "numpy", "fastmath": reorder and {"reassoc"}}

    def compile_(function: Any) -> Any:
        try:
            return numba.njit(signature, cache=True, **options)(function)
        except RuntimeError:  # no folder can hold the cache
            return numba.njit(signature, **options)(function)

    return compile_
