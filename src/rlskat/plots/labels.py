"""Users' names as the text of a figure: short, distinct, and in a font that has their letters."""

from collections.abc import Iterable
from functools import cache

from matplotlib import font_manager

#: The font families that the names drawn so far need, Matplotlib's own first.
FAMILIES = ["DejaVu Sans"]


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


@cache
def can_draw(letter: str) -> bool:
    """Whether an installed font has this letter. If so, it is added to `FAMILIES`."""
    if letter.isascii() or any(ord(letter) in _letters(font_manager.findfont(f)) for f in FAMILIES):
        return True
    fonts = (font for font in font_manager.fontManager.ttflist if font.style == "normal")
    for font in sorted(fonts, key=lambda font: ("Sans" not in font.name, font.name)):
        # That one has a box for every letter.
        if "Last Resort" not in font.name and ord(letter) in _letters(font.fname):
            FAMILIES.append(font.name)
            return True
    return False


def literal(name: object) -> str:
    """A name as Matplotlib must be given it.

    It would read dollar signs as mathematics. A letter that no font has becomes its code point.
    """
    drawn = (letter if can_draw(letter) else f"<{ord(letter):04X}>" for letter in str(name))
    return "".join(drawn).replace("$", r"\$")


def shortened(names: Iterable[object], most: int) -> list[str]:
    """The names as `literal` text, cut in the middle to ``most`` letters.

    They keep more where two would otherwise read the same.
    """
    whole = list(map(str, names))
    while True:
        head, tail = most // 2, (most - 1) // 2
        cut = [one if len(one) <= most else f"{one[:head]}…{one[-tail:]}" for one in whole]
        if len(set(cut)) == len(set(whole)):
            return list(map(literal, cut))
        most += 4
