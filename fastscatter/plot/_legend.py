"""A legend that covers no data."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

_MOST_HEIGHT = 0.3  # of a panel, above its data
_MOST_ROWS = 11


def add_legend(
    ax: Axes,
    entries: list[tuple[Any, str]],
    style: dict[str, Any],
    title: str | None = None,
    may_widen: bool = False,
) -> None:
    """In the axes if they are empty, else beside them or in room made above their data.

    Beside them is the last resort, unless the figure is ours to widen.
    """
    box, figure = ax.get_window_extent(), ax.figure
    for columns in () if may_widen and ax.axison else (1, 2, 3, 4):
        size = _draw(ax, entries, style, title, loc="upper right", ncols=columns)
        share = (box.y1 - size.y0) / box.height + 0.03
        if size.width < 0.95 * box.width and share < (_MOST_HEIGHT if ax.axison else 1):
            if ax.axison:
                low, high = ax.get_ylim()
                ax.set_ylim(low, low + (high - low) / (1 - share))
            return
    sides: list[Any] = [side.get_tightbbox() for side in ax.child_axes]  # labels on the right
    edge = max(extent.x1 for extent in (box, *sides)) - box.x1
    shifted = ax.transAxes + ScaledTranslation(edge / figure.dpi, 0, figure.dpi_scale_trans)
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "bbox_transform": shifted}
    size = _draw(ax, entries, style, title, **beside, ncols=-(-len(entries) // _MOST_ROWS))
    if may_widen and isinstance(figure, Figure):
        figure.set_figwidth(figure.get_figwidth() + size.width / figure.dpi)


def _draw(
    ax: Axes, entries: list[tuple[Any, str]], style: dict[str, Any], title: Any, **where: Any
) -> Any:
    # The texts are set afterwards: matplotlib drops an entry whose label starts with "_".
    handles = [handle for handle, _ in entries]
    legend = ax.legend(handles, ["-"] * len(entries), title=title, frameon=False, **where)
    for text, (_, words) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=words, **style)
    return legend.get_window_extent()
