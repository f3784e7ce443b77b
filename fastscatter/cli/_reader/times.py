"""Columns of dates and times. They are not tested, but the library checks their order."""

import pyarrow as pa
import pyarrow.compute as pc

# Arrow parses ISO 8601. It wants a zone in all cells or in none, and a unit that loses no digit.
_TYPES = [pa.timestamp(unit, zone) for unit in ("us", "ns") for zone in (None, "UTC")]
_HEAD = 100


def is_time(kind: pa.DataType) -> bool:
    return pa.types.is_timestamp(kind) or pa.types.is_date(kind)


def parse_times(cells: pa.ChunkedArray) -> pa.ChunkedArray | None:
    """The column as timestamps, or None if it holds anything else."""
    if pa.types.is_timestamp(cells.type):
        return cells
    if cells.type not in (pa.string(), pa.date32(), pa.date64()):
        return None
    # The first cells turn most columns down cheaply.
    for kind in _TYPES:
        try:
            _cast(cells[:_HEAD], kind)
            times = _cast(cells, kind)
        except pa.ArrowInvalid:
            continue
        return times if times.null_count < len(times) else None
    return None


def _cast(cells: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    if cells.type == pa.string():
        is_missing = pc.is_in(cells, pa.array(["", "NA", "NaT"]))
        cells = pc.if_else(is_missing, None, cells)
    return cells.cast(kind)
