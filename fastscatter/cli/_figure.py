"""Saving the plot of --plot."""

import io
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ._messages import CommandError

KINDS = ("ellipses", "distances", "contributions", "null-distribution", "differences")
_FORMATS = ("png", "svg", "pdf", "eps", "jpg", "jpeg", "tif", "tiff", "webp")


def check_target(out: str, sources: list[str]) -> None:
    """Refuse, before any work, a path that cannot or must not be written."""
    import matplotlib  # noqa: F401  (its absence too is better known now)

    if any(is_input(out, source) for source in sources):
        raise CommandError(f"--plot {out!r} is the input file. Name another file.")
    if _format(out) not in _FORMATS:
        raise CommandError(f"--plot {out!r} must end in one of .{', .'.join(_FORMATS)}.")
    if Path(out).is_dir():
        raise CommandError(f"--plot {out!r} is a folder. Name a file.")
    if not Path(out).parent.is_dir():
        raise CommandError(f"--plot {out!r}: the folder {str(Path(out).parent)!r} does not exist.")


def save(out: str, draw: Callable[[], object]) -> None:
    """Save the figure that `draw` makes, in the format of the extension."""
    import matplotlib

    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    draw()
    # Drawn in memory first, so that a failure leaves an earlier file as it was.
    image = io.BytesIO()
    plt.savefig(image, format=_format(out), dpi=150)
    plt.close()
    Path(out).write_bytes(image.getvalue())


def draw_test(kind: str | None, result: Any, table: Any, data: dict[str, Any]) -> None:
    """The plot of the command `test`."""
    from .. import plot

    if kind is None:
        k = len(result.columns) + len(result.columns_left_out)
        kind = "ellipses" if 2 <= k <= plot.MAX_GRID_COLUMNS else "distances"
    if kind == "ellipses":
        plot.ellipses(table, **data)
    elif kind == "distances":
        plot.distances(table, **data, result=result)
    elif kind == "contributions":
        plot.contributions(result)
    elif kind == "differences":
        plot.differences(result)
    else:
        plot.null_distribution(result)


def _format(out: str) -> str:
    return Path(out).suffix[1:].lower()


def is_input(out: str, source: str) -> bool:
    """By identity, so that links and a redirected standard input count."""
    try:
        read = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)
        return os.path.samestat(read, os.stat(out))
    except OSError:
        return False
