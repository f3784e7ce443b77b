"""Users' labels on a plot: as typed, and in a font that has their characters."""

import contextlib
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager

from .._util.text import told_apart

_LONGEST = 40
# Few fonts have every kind of space, and none is worth a warning.
_PLAIN_SPACING = dict.fromkeys([0x1680, *range(0x2000, 0x200B), 0x202F, 0x205F, 0x3000], " ")


class Lettering:
    """For all the labels of one plot. Call it on a label for the text, and draw that in `style`."""

    def __init__(self, labels: Iterable[object]) -> None:
        families = list(mpl.rcParams["font.family"])
        texts = list(map(str, labels))
        self._short = dict(zip(texts, told_apart(texts, _LONGEST), strict=True))
        missing = set("".join(self._short.values()).translate(_PLAIN_SPACING))
        for family in families:
            usual = font_manager.FontProperties(family=[family])
            missing -= _covered(font_manager.findfont(usual), missing)
        for family, path in _other_fonts() if missing else ():
            if covered := _covered(path, missing):
                families.append(family)
                if not (missing := missing - covered):
                    break
        if missing:
            some = "".join(sorted(missing)[:8])
            warnings.warn(
                f"No installed font has the characters {some!r}, so the plot shows their codes. "
                "Install one that has, such as a Noto font for that script, and plot again.",
                stacklevel=3,
            )
        self._missing = missing
        # Without parse_math, "$5 to $10" would be read as a formula.
        self.style: dict[str, Any] = {"parse_math": False, "usetex": False, "family": families}

    def __call__(self, label: object) -> str:
        text = self._short[str(label)]
        if len(text) > _LONGEST:  # in full, since it is like another
            text = "\n".join(textwrap.wrap(text, _LONGEST))
        return "".join(
            ascii(char)[1:-1] if char in self._missing else char
            for char in text.translate(_PLAIN_SPACING)
        )


def _covered(path: str, chars: set[str]) -> set[str]:
    try:
        font = font_manager.get_font(path)
    except (OSError, RuntimeError):  # removed since it was listed, or not a font that scales
        return set()
    return {char for char in chars if font.get_char_index(ord(char))}


def _other_fonts() -> Iterator[tuple[str, str]]:
    """The name and file of each upright font, those without serifs first."""
    manager = font_manager.fontManager
    # Matplotlib keeps its list of fonts on disk, and so misses any that were installed later.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with contextlib.suppress(OSError, RuntimeError):
            manager.addfont(path)
    fonts = [font for font in manager.ttflist if font.style == "normal"]
    fonts.sort(key=lambda font: ("Sans" not in font.name, font.weight != 400, font.name))
    for font in fonts:
        if not font.name.replace(" ", "").lstrip(".").startswith("LastResort"):  # all boxes
            yield font.name, font.fname
