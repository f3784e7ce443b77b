"""A monitor's file: a zip archive of NumPy arrays and one JSON header, with no pickle in it.

This file and `stored_baseline` spell out every stored name, so a record can gain a field without
changing the format. Raise VERSION with any change to the layout, or to what a stored array means.
The header also names the version of the encoder, which is 1 where it does not. From version 2 on it
holds a digest of itself and of the arrays' checksums, which shows any edit.
"""

import datetime
import hashlib
import io
import json
import zipfile
import zlib
from typing import Any, NamedTuple

import numpy as np

from .._blocks.encoder import VERSION as ENCODER_VERSION
from .._data.input.stream import Schema
from .._util import checks
from .._util.errors import InputError
from .._util.text import show
from .._util.typing import Array
from .accumulating import Trace
from .excerpt import Excerpt
from .faults import Health
from .figures import Figures, Gauge
from .history import History
from .judge import Judge
from .settings import Settings
from .stored_baseline import fields, restored_baseline, stored, stored_baseline
from .stream import NO_TIME, Stream
from .units import count_gaps

FORMAT, VERSION = "fastscatter monitor", 2
_HEADER = "header.json"
_SETTINGS: tuple[str, ...] = ("window", "false_alarm", "serial", "hypothesis", "nan_policy")
_SETTINGS += ("tolerance", "shifts", "accumulate")
_SCHEMA = "columns", "width", "stratum_columns", "stratum_labels", "batch_columns"
_JUDGE = "n", "is_steady", "warnings"
_EXCERPT = "rows", "strata", "most", "seed"
_HEALTH = "n", "runs", "ranges", "angles"
_GAUGE, _HISTORY = ("origins", "units", "step_units"), ("values", "sizes", "sums")
_FIGURES = "values", "variances", "n"
# What a header of version 1 lacks.
_FIRST = {
    **dict.fromkeys(["tolerance", "stratum_labels", "batch_columns"]),
    **dict.fromkeys(["shifts", "accumulate"], False),
    "is_steady": True,
    **dict.fromkeys(["stratum_columns", "warnings", "health", "histories", "traces"], ()),
}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, OverflowError)
_DAMAGE_TO_CONTENT = (LookupError, TypeError, ValueError, AttributeError)
_REBUILD = "Build the monitor again from its reference."


class State(NamedTuple):
    judge: Judge
    stream: Stream
    bookmark: Any


def to_bytes(state: State) -> bytes:
    judge, stream, bookmark = state
    schema = judge.schema
    header, arrays = stored_baseline(judge.baseline) if judge.baseline else ({}, {})
    header = {
        "format": FORMAT,
        "version": VERSION,
        **stored(judge.settings, _SETTINGS),
        **stored(judge, _JUDGE),
        **stored(stream, ("start", "seen")),
        **{name: _name_to_json(getattr(schema, name)) for name in _SCHEMA},
        **header,
        "health": list(judge.health),
        "histories": list(judge.histories),
        "traces": [list(trace.figures) for trace in stream.traces],
        "bookmark": bookmark,
    }
    arrays |= {"buffer": stream.waiting, "missing": judge.missing}
    arrays |= stored(stream, ("strata", "gaps", "first_time"), "stream/")
    if judge.excerpt:
        arrays |= stored(judge.excerpt, _EXCERPT, "excerpt/")
    for code, health in judge.health.items():
        arrays |= stored(health, _HEALTH, f"health/{code}/")
    for code, history in judge.histories.items():
        arrays |= stored(history, _HISTORY, f"history/{code}/")
        arrays |= stored(history.gauge, _GAUGE, f"history/{code}/")
    for i, trace in enumerate(stream.traces):
        arrays[f"trace/{i}/contrast"] = trace.contrast
        for code, figures in trace.figures.items():
            arrays |= stored(figures, _FIGURES, f"trace/{i}/{code}/")
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, False if array is None else array, allow_pickle=False)
        header = json.loads(json.dumps(header))  # as it will be read
        header["digest"] = _digest(header, archive)
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header, indent=1))
    return data.getvalue()


def _digest(header: dict[str, Any], archive: zipfile.ZipFile) -> str:
    checksums = {member.filename: member.CRC for member in archive.infolist()}
    checksums.pop(_HEADER, None)
    return hashlib.sha256(json.dumps([header, checksums], sort_keys=True).encode()).hexdigest()


def from_bytes(data: bytes, source: str) -> State:
    """`source` is what messages call the data."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # Reading a member whole verifies its checksum.
            members = {name: archive.read(name) for name in archive.namelist()}
        header = json.loads(members.pop(_HEADER))
        newer = _newer(header)
        if not newer:
            is_sealed = header["version"] != 1 or "digest" in header
            if is_sealed and header.pop("digest") != _digest(header, archive):
                raise ValueError("it was edited after it was saved")
            arrays = {
                name.removesuffix(".npy"): np.load(io.BytesIO(member), allow_pickle=False)
                for name, member in members.items()
            }
            return _restored(_FIRST | header, arrays)
    except (*_DAMAGE, *_DAMAGE_TO_CONTENT) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        message = f"{source} is damaged, or is not a saved monitor ({cause or 'it ends early'})."
        raise InputError(f"{message} {_REBUILD}") from None
    raise InputError(f"{source} was saved by a newer fastscatter, {newer}. Upgrade fastscatter.")


def _newer(header: dict[str, Any]) -> str:
    """What this version cannot read, if anything."""
    if header["format"] != FORMAT:
        raise ValueError(f"its format is {show(header['format'])}")
    if checks.integer("version", header["version"]) > VERSION:
        return f"in format version {header['version']}, and this one reads up to version {VERSION}"
    if header.get("encoder", 1) > ENCODER_VERSION:
        return "which sums up a window in a way that this one does not know"
    return ""


def _restored(header: dict[str, Any], arrays: dict[str, Array]) -> State:
    settings, waiting = Settings.checked(**header), arrays["buffer"].astype(np.float64)
    filled, k = waiting.shape
    schema = Schema(k, *(_name_from_json(header[name]) for name in _SCHEMA))
    start, seen = (checks.integer(name, header[name], 0) for name in ("start", "seen"))
    if filled >= settings.window or len(schema.columns or range(k)) != k or start + filled > seen:
        raise ValueError("its sizes disagree")
    if schema.width is not None and not set(schema.columns or [-1]) <= set(range(schema.width)):
        raise ValueError("its columns disagree")

    def history(prefix: str) -> History:
        options = stored(settings, ("hypothesis", "serial", "shifts"))
        gauge = Gauge(**fields(arrays, _GAUGE, prefix), **options)
        return History(gauge, header["is_steady"], **fields(arrays, _HISTORY, prefix))

    def trace(i: int, codes: list[int]) -> Trace:
        figures = {
            code: Figures(**fields(arrays, _FIGURES, f"trace/{i}/{code}/")) for code in codes
        }
        return Trace(fields(arrays, ("contrast",), f"trace/{i}/")["contrast"], figures)

    unknown = np.full(k, np.nan if settings.nan_policy == "omit" else 0.0)
    judge = Judge(
        settings,
        schema,
        n=checks.integer("n", header["n"]),
        missing=arrays.get("missing", unknown),
        is_steady=header["is_steady"],
        baseline=restored_baseline(header, arrays, settings)
        if "own" in header or header["version"] == 1
        else None,
        excerpt=Excerpt(**fields(arrays, _EXCERPT, "excerpt/"))
        if "excerpt/rows" in arrays
        else None,
        health={
            code: Health(**fields(arrays, _HEALTH, f"health/{code}/")) for code in header["health"]
        },
        histories={code: history(f"history/{code}/") for code in header["histories"]},
        warnings=tuple(header["warnings"]),
    )
    if header["version"] == 1:
        gaps = count_gaps(waiting, None, 1)
        return State(judge, Stream(waiting, None, gaps, start, seen=seen), None)
    first_time = arrays["stream/first_time"][()]
    stream = Stream(
        waiting,
        **fields(arrays, ("strata", "gaps"), "stream/"),
        start=start,
        first_time=NO_TIME if np.isnat(first_time) else first_time,
        seen=seen,
        traces=[trace(*each) for each in enumerate(header["traces"])],
    )
    return State(judge, stream, header["bookmark"])


def _name_to_json(name: Any) -> Any:
    """A name or a label, or a tuple of them, in JSON's types."""
    if isinstance(name, tuple):
        return [_name_to_json(level) for level in name]
    if isinstance(name, datetime.date):
        return {"datetime" if isinstance(name, datetime.datetime) else "date": name.isoformat()}
    name = name.item() if isinstance(name, np.generic) else name
    if name is None or isinstance(name, str | int | float):
        return name
    raise TypeError(
        f"The name {show(name)} is of type {type(name).__name__}, which a monitor's file "
        "cannot hold. Name the columns and strata by text, numbers or dates."
    )


def _name_from_json(name: Any) -> Any:
    if isinstance(name, dict):
        ((kind, text),) = name.items()
        return {"datetime": datetime.datetime, "date": datetime.date}[kind].fromisoformat(text)
    return tuple(map(_name_from_json, name)) if isinstance(name, list) else name
