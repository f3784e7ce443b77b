"""Users' labels on a plot: as typed, and in a font that has their characters."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager

_LONGEST = 40


class Lettering:
    """For all the labels of one plot. Call it on a label for the text, and draw that in `style`."""

    def __init__(self, labels: Iterable[object]) -> None:
        families = list(mpl.rcParams["font.family"])
        missing = {char for label in labels for char in _cut(label) if char.isprintable()}
        for family in families:
            usual = font_manager.FontProperties(family=[family])
            missing -= _found(font_manager.findfont(usual), missing)
        for family, path in _other_fonts() if missing else ():
            if found := _found(path, missing):
                families.append(family)
                if not (missing := missing - found):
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
        return "".join(
            char if char.isprintable() and char not in self._missing else ascii(char)[1:-1]
            for char in _cut(label)
        )


def _cut(label: object) -> str:
    text = str(label)
    return text if len(text) <= _LONGEST else text[: _LONGEST - 3] + "..."


def _found(path: str, chars: set[str]) -> set[str]:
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
