"""Parsing text cells as numbers, with either decimal mark."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rlskat.core.arrays import Bools, Floats
from rlskat.errors import InputError

#: Text that means missing, in any letter case. "None" and "-" can be categories, so they are
#: missing only in numeric columns.
MISSING_TEXT = frozenset({"", "na", "n/a", "n.a.", "nan", "#n/a", "<na>", "null", ".", "?"})
MISSING_NUMBER = MISSING_TEXT | {"none", "-", "--", "–", "—", "??", "missing", "#na", "#nv", "\\n"}

_USUAL = pa.array(["", "NA"], pa.large_string())
_ALL = pa.array(sorted(MISSING_NUMBER), pa.large_string())
_NUMBER = r"^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)$"
_WITH_MARK = re.compile(r"[+-]?\d*([.,])\d+([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_ANY_STYLE = re.compile(r"[+-]?(\d{1,3}([.,' ]\d{3})+([.,]\d+)?|\d*[.,]\d+([eE][+-]?\d+)?)")
_NO_PLACE = re.compile(
    r"#[A-Z/0]+[!?]|Err:\d+|-{2,}|\*|nd|multi(ple)?|unk(nown)?|un(mapp|plac|assign|anchor)ed",
    re.I,
)
_WHOLE = re.compile(r"[+-]?[1-9]\d{1,2}")


def parse_numbers(cells: pa.Array, comma: bool = False) -> tuple[Floats, Bools]:
    """Parse text cells as floats, NaN if missing or unreadable, and a mask of the unreadable.

    ``comma`` makes the decimal mark a comma.
    """
    if comma:
        # With decimal commas, a point must not be parsed as a decimal mark.
        cells = pc.replace_substring(pc.replace_substring_regex(cells, r"\.(\d)", r"_\1"), ",", ".")
    try:
        gaps = pc.is_in(cells, _USUAL)
        known = pc.if_else(gaps, None, cells) if pc.any(gaps).as_py() else cells
        values = pc.cast(known, pa.float64())
        return values.to_numpy(zero_copy_only=False), np.zeros(len(cells), dtype=bool)
    except pa.ArrowInvalid:
        cells = pc.utf8_lower(pc.utf8_trim_whitespace(cells))
        readable = pc.match_substring_regex(cells, _NUMBER)
        values = pc.cast(pc.if_else(readable, cells, None), pa.float64())
        known = pc.or_(readable, pc.is_in(cells, _ALL))
        return values.to_numpy(zero_copy_only=False), ~known.to_numpy(zero_copy_only=False)


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return re.match(_NUMBER, cell.lower().replace(",", ".")) is not None


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a spelling of a missing value, such as NA."""
    return is_number(cell) or cell.lower() in MISSING_NUMBER


def is_unknown(cell: str) -> bool:
    """Whether a cell of a map says that a place is unknown, or holds a spreadsheet's error."""
    return cell.lower() in MISSING_NUMBER or _NO_PLACE.fullmatch(cell) is not None


def in_another_style(cell: str) -> bool:
    """Whether an unreadable cell is a number with thousands separators or another decimal mark."""
    return _ANY_STYLE.fullmatch(cell) is not None


def uses_decimal_comma(
    path: str | Path, cells: Iterable[str], delimiter: str | None, setting: str | None
) -> bool:
    """Whether a file uses decimal commas, judged from some of its value cells.

    It is an error if the only evidence is ambiguous, such as 1,234.
    """
    if delimiter != ";" and "," not in "".join(cells := list(cells)):
        return False
    sure, doubtful, whole = {".": 0, ",": 0}, {}, False
    for cell in cells:
        if match := _WITH_MARK.fullmatch(cell):
            if _GROUPED.fullmatch(cell):
                doubtful[match[1]] = cell
            else:
                sure[match[1]] += 1
        else:
            whole = whole or _WHOLE.fullmatch(cell) is not None
    if any(sure.values()):
        return sure[","] > sure["."]
    if "," in doubtful or ("." in doubtful and delimiter == ";" and whole):
        way_out = f"set {setting}.decimal to point or comma" if setting else "use a decimal point"
        raise InputError(
            f"{path}: '{doubtful.get(',') or doubtful['.']}' could be a decimal or a number of "
            f"thousands. Remove thousands separators, and {way_out}."
        )
    return False
