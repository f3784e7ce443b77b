"""The blocks of a window, and which blocks of the reference fit the scores or calibrate them."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._design import series
from ..._rows.base import Rows
from ..._statistics import residuals
from ..._util.errors import CalibrationWarning, Caution, InputError, Mention, Remedy
from ..._util.typing import Array
from ..comparing.testing import room_for

_FEWEST_BLOCKS, _MOST_BLOCKS = 4, 32  # in a window
LEAST_WINDOW = 4 * _FEWEST_BLOCKS
_MOST_CALIBRATING = 2048
_FEWEST_WINDOWS, _SOUND_WINDOWS = 3, 8  # in a reference
_FITTING_SHARE = 4  # one block in so many, at most
_FITTING_ROWS, _FITTING_ROWS_PER_COLUMN = 8192, 24


class Layout(NamedTuple):
    size: int
    """The rows of a block."""
    own: int
    """The blocks of a window."""
    fitting: Array
    calibrating: Array
    """Positions among the reference's blocks."""
    warnings: list[Caution]


def lay_out(rows: Rows, window: int, serial: bool, false_alarm: float) -> Layout:
    if rows.n < _FEWEST_WINDOWS * window:
        raise _no_room(rows.n, window)
    most = min(room_for(rows.k, rows.n).most, _MOST_CALIBRATING)
    wanted = _wanted_size(rows) if serial else 0.0
    # Longer blocks lose fewer rows to their locations, and more blocks calibrate better.
    own = min(round(math.sqrt(window) / 2), most // 16, _MOST_BLOCKS, window // (4 * wanted + 1))
    own = int(max(own, _FEWEST_BLOCKS))
    size = window // own
    fitting, calibrating = _share_out(rows.n // size, size, own, rows.k, most)

    warnings: list[Caution] = []
    if size < wanted:
        warnings.append(_short_window(window, math.ceil(wanted)))
    if rows.n < (needed := _needed_windows(own, false_alarm) * window):
        warnings.append(_short_reference(rows.n, window, needed, false_alarm))
    return Layout(size, own, fitting, calibrating, warnings)


def _wanted_size(rows: Rows) -> float:
    head = series.first_rows(rows)
    z = residuals.standardised_rows(head)
    return series.wanted_size(series.dependence_length(z, head.sizes), 2, rows.k) if z.size else 0.0


def _share_out(count: int, size: int, own: int, k: int, most: int) -> tuple[Array, Array]:
    """Both kinds come from all over the reference, and no block is of both.

    The fit takes runs of about a window, so that few rows of the others depend on its rows.
    """
    enough = math.ceil(max(_FITTING_ROWS, _FITTING_ROWS_PER_COLUMN * k) / size)
    fitted = min(count // _FITTING_SHARE, enough)
    run = np.arange(fitted) * math.ceil(fitted / own) // fitted
    fitting = np.arange(fitted) + (2 * run + 1) * (count - fitted) // (2 * (run[-1] + 1))
    others = np.setdiff1d(np.arange(count), fitting)
    return fitting, others[spaced(len(others), most)]


def spaced(count: int, most: int) -> Array:
    """At most `most` of so many positions, evenly spaced."""
    return np.arange(min(count, most)) * count // min(count, most)


def _needed_windows(own: int, false_alarm: float) -> int:
    """So many keep false alarms below about twice their rate.

    A tail z deviations out, judged by a spread from N blocks, is exp(z⁴/2N) times as heavy.
    """
    deviate = special.ndtri(false_alarm / 8)  # the looks share the rate
    blocks = deviate**4 / (2 * math.log(2)) / (1 - 1 / _FITTING_SHARE)
    return max(math.ceil(blocks / own), _SOUND_WINDOWS)


def _no_room(n: int, window: int) -> InputError:
    shorter = n // _SOUND_WINDOWS
    return InputError(
        f"The reference has {n:,} rows, but windows of {window:,} rows need at least "
        f"{_FEWEST_WINDOWS * window:,}, and are best served by {50 * window:,}. Give a longer one",
        (", or pass ", Remedy(window=shorter), ".") if shorter >= LEAST_WINDOW else ".",
    )


def _short_window(window: int, wanted: int) -> Caution:
    return CalibrationWarning(
        f"The dependence between rows calls for blocks of {wanted:,} rows, and a window of "
        f"{window:,} rows cannot hold {_FEWEST_BLOCKS} of them, so false alarms can be too many. "
        "Pass ",
        (Remedy(window=_FEWEST_BLOCKS * wanted), " or more."),
    )


def _short_reference(n: int, window: int, needed: int, false_alarm: float) -> Caution:
    return CalibrationWarning(
        f"The reference has {n:,} rows, which is too short for ",
        Mention(false_alarm=false_alarm),
        f" in windows of {window:,}: false alarms can be over twice as many, and changes can be "
        f"missed. It needs about {needed:,} rows.",
    )
