"""Reading the plain numbers of a table's lines, with the same bits as `float` gives.

Digits that make an integer below 2⁵³ are exact as a double, and so are the powers of ten up to
10²². One product or quotient of the two is then rounded correctly (Clinger 1990).
"""

import numpy as np
from numba import types

from rlskat.core.compiled.caching import compiled

_U = np.uint64
_POWERS = np.array([float(10**j) for j in range(23)])
_TAB, _END, _SPACE, _QUOTE, _PLUS, _MINUS, _ZERO, _SMALL_E, _N, _A = b'\t\n "+-0eNA'
_SEMICOLON, _COMMA, _BAR = b";,|"
_ONE, _TEN, _EXACT = _U(1), _U(10), _U(2**53)
_BYTES = types.Array(types.uint8, 1, "C", readonly=True)


@compiled()
def _ends(character: int, one: int, two: int) -> bool:
    return (character == one) | (character == two) | (character == _END)


@compiled()
def _digits(text: np.ndarray, at: np.uint64, whole: np.uint64) -> tuple[np.uint64, np.uint64]:
    """Append the digits from ``at`` on to the number ``whole``. Returns their end, and that."""
    while _U(text[at]) - _U(_ZERO) < _TEN:
        whole, at = whole * _TEN + (_U(text[at]) - _U(_ZERO)), at + _ONE
    return at, whole


@compiled()
def _other_cell(text: np.ndarray, start: np.uint64, one: int, two: int) -> np.uint64:
    """Where a cell that is no plain number ends, or 0 if that takes the full parser."""
    quoted, spaced = text[start] == _QUOTE, one != two
    at = start + _U(quoted)
    while True:
        c = np.int64(text[at])
        if _ends(c, one, two) or c == _QUOTE:
            break
        if (c < _SPACE and c != _TAB) or (spaced and c > 126):
            return _U(0)
        if quoted and c in (_TAB, _SEMICOLON, _COMMA, _BAR):
            return _U(0)
        at += _ONE
    if (text[at] == _QUOTE) != quoted:
        return _U(0)
    at += _U(quoted)
    return at if _ends(text[at], one, two) else _U(0)


@compiled(
    types.int64(
        _BYTES,
        *[types.int64] * 3,
        types.float64[:, ::1],
        *[types.int64[::1]] * 2,
        types.uint8[::1],
    )
)
def read_numbers(
    text: np.ndarray,
    one: int,
    two: int,
    mark: int,
    values: np.ndarray,
    places: np.ndarray,
    ends: np.ndarray,
    others: np.ndarray,
) -> int:
    """Fill (lines, width) ``values`` from ``text``, in which each line has its end.

    ``one`` and ``two`` are both the delimiter, or else a space and a tab, of which any run is one.
    ``mark`` is the decimal mark. NA and an empty cell are NaN. Any other cell is copied to
    ``others``, with its index in ``places`` and its end in ``ends``, which starts at 0.

    Returns the number of those, or -1 if a line has another width or unusual quotes.
    """
    at, count, spaced = _U(0), 0, one != two
    ends[0], width = 0, values.shape[1]
    for row in range(len(values)):
        out, c = values[row], np.int64(0)
        for column in range(width):
            if c == _END:
                return -1
            while spaced and (text[at] == _SPACE or text[at] == _TAB):
                at += _ONE
            start = at
            negative = text[at] == _MINUS
            first, power, digits = at + _U(negative), np.int64(0), np.int64(0)
            at, whole = _digits(text, first, _U(0))
            if text[at] == mark:
                point = at + _ONE
                at, whole = _digits(text, point, whole)
                power, digits = np.int64(point) - np.int64(at), np.int64(-1)
            digits += np.int64(at - first)
            if text[at] | 32 == _SMALL_E:  # in either case
                sign = text[at + _ONE]
                first = at + _ONE + _U((sign == _PLUS) | (sign == _MINUS))
                at, exponent = _digits(text, first, _U(0))
                power += -np.int64(exponent) if sign == _MINUS else np.int64(exponent)
                digits *= _U(0) < at - first < _U(4)
            c = np.int64(text[at])
            ended = _ends(c, one, two)
            if ended and 0 < digits < 20 and whole < _EXACT and -23 < power < 23:
                size = np.float64(np.int64(whole))
                size = size / _POWERS[_U(-power)] if power <= 0 else size * _POWERS[_U(power)]
                out[column] = -size if negative else size
            elif ended and at == start:
                if spaced:
                    return -1
                out[column] = np.nan
            else:
                if not ended:
                    at = _other_cell(text, start, one, two)
                    if at == 0:
                        return -1
                c, out[column] = np.int64(text[at]), np.nan
                if at - start != 2 or text[start] != _N or text[start + _ONE] != _A:
                    quoted, end = _U(text[start] == _QUOTE), _U(ends[count])
                    for j in range(start + quoted, at - quoted):
                        others[end], end = text[j], end + _ONE
                    places[count], ends[count + 1] = row * width + column, end
                    count += 1
            at += _ONE
        while c != _END:  # only empty cells may follow
            c, at = np.int64(text[at]), at + _ONE
            if not _ends(c, one, two):
                return -1
    return count
