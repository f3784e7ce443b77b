"""A legend that covers no data."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

_MOST_HEIGHT = 0.3  # of a panel, above its data
_MOST_ROWS = 11


def add_legend(
    ax: Axes,
    entries: list[tuple[Any, str]],
    style: dict[str, Any],
    title: str | None = None,
    inside: bool = True,
) -> None:
    """In the axes if they are empty, else in room made above the data, or failing that beside."""
    box = ax.get_window_extent()
    for columns in (1, 2, 3, 4) if inside else ():
        size = _draw(ax, entries, style, title, loc="upper right", ncols=columns)
        share = (box.y1 - size.y0) / box.height + 0.03
        if size.width < 0.95 * box.width and share < (_MOST_HEIGHT if ax.axison else 1):
            if ax.axison:
                low, high = ax.get_ylim()
                ax.set_ylim(low, low + (high - low) / (1 - share))
            return
    # Clear of any labels on the right.
    edge = max([box.x1] + [side.get_tightbbox().x1 for side in ax.child_axes]) - box.x1
    shift = ScaledTranslation(edge / ax.figure.dpi, 0, ax.figure.dpi_scale_trans)
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "bbox_transform": ax.transAxes + shift}
    _draw(ax, entries, style, title, **beside, ncols=-(-len(entries) // _MOST_ROWS))


def _draw(
    ax: Axes, entries: list[tuple[Any, str]], style: dict[str, Any], title: Any, **where: Any
) -> Any:
    # The texts are set afterwards: matplotlib drops an entry whose label starts with "_".
    handles = [handle for handle, _ in entries]
    legend = ax.legend(handles, ["-"] * len(entries), title=title, frameon=False, **where)
    for text, (_, words) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=words, **style)
    return legend.get_window_extent()
