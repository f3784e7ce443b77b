"""A monitor's file: a zip archive of NumPy arrays and one JSON header, with no pickle in it.

This file spells out every stored name, so a record can gain a field without changing the format.
Raise VERSION with any change to the layout, or to what a stored array means. The header also names
the version of the encoder, which is 1 where it does not.
"""

import datetime
import io
import json
import os
import secrets
import shutil
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from .._blocks.encoder import VERSION as ENCODER_VERSION
from .._blocks.encoder import Encoder
from .._blocks.reading import Reader
from .._blocks.scoring import Scoring
from .._data.input.stream import Schema
from .._inference.parts import looks_for
from .._util.errors import InputError
from .._util.text import show
from .._util.typing import Array
from .baseline import Baseline
from .first_encoder import FirstEncoder
from .incomplete import Excerpt
from .null import CachedNull, Moments
from .stream import Stream

FORMAT, VERSION = "fastscatter monitor", 2
_HEADER = "header.json"
_SETTINGS = "false_alarm", "serial", "nan_policy", "start", "seen"
_SCORING = "whitener", "damping", "entry_weights", "tail_table", "tail_span", "far"
# From version 2 on.
_SCORING_2 = "score_quantiles", "marginal_weights"
_READER_2 = "damping", "ranks_columns", "weighs_rows"
_EXCERPT = "rows", "missing", "seed"
_NULL = "curves", "shares", "strongest", "count", "floor"
_MOMENTS = "count", "mean", "squares", "largest", "correlation"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, OverflowError)
_DAMAGE_TO_CONTENT = (LookupError, TypeError, ValueError, AttributeError)
_REBUILD = "Build the monitor again from its reference."


def to_bytes(stream: Stream) -> bytes:
    baseline, encoder = stream.baseline, stream.baseline.encoder
    header = {
        "format": FORMAT,
        "version": VERSION,
        "encoder": encoder.version,
        **_stored(stream, _SETTINGS),
        "window": len(stream.buffer),
        "columns": _name_to_json(stream.schema.columns),
        "width": stream.schema.width,
        "hypothesis": encoder.reader.hypothesis,
        "reader": _stored(encoder.reader, _READER_2),
        "n": baseline.n,
        "own": baseline.window_blocks,
        "features": list(baseline.moments),
        "looks": [[look.part, look.feature] for look in baseline.looks],
    }
    arrays = {
        "buffer": stream.buffer[: stream.filled],
        "factors": encoder.reader.factors,
        "limits": encoder.jump_limits,
        "sizes": baseline.sizes,
        "held": baseline.held,
        "tied": baseline.tied,
        **_stored(encoder.scoring, _SCORING + _SCORING_2, "scoring/"),
        **_stored(baseline.null, _NULL, "null/"),
    }
    if stream.excerpt:
        arrays |= _stored(stream.excerpt, _EXCERPT, "excerpt/")
    for name, moments in baseline.moments.items():
        arrays |= _stored(moments, _MOMENTS, f"pool/{name}/")
        arrays[f"others/{name}"] = baseline.others[name]
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header, indent=1))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, False if array is None else array, allow_pickle=False)
    return data.getvalue()


def from_bytes(data: bytes, source: str) -> Stream:
    """`source` is what messages call the data."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # Reading a member whole verifies its checksum.
            members = {name: archive.read(name) for name in archive.namelist()}
        header = json.loads(members.pop(_HEADER))
        _check_version(header, source)
        arrays = {
            name.removesuffix(".npy"): np.load(io.BytesIO(member), allow_pickle=False)
            for name, member in members.items()
        }
        return _restored(header, arrays)
    except InputError:
        raise
    except (*_DAMAGE, *_DAMAGE_TO_CONTENT) as error:
        raise InputError(
            f"{source} is damaged, or is not a saved monitor ({type(error).__name__}: {error}). "
            f"{_REBUILD}"
        ) from None


def write_atomically(path: Path, data: bytes) -> None:
    """A reader finds the old file or the new one, whole, even after a crash."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".monitor-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            if target.is_file():
                shutil.copymode(target, draft)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def _check_version(header: dict[str, Any], source: str) -> None:
    if header["format"] != FORMAT:
        raise ValueError(f"its format is {show(header['format'])}")
    if header["version"] > VERSION:
        raise InputError(
            f"{source} was saved by a newer fastscatter, in format version {header['version']}, "
            f"and this one reads up to version {VERSION}. Upgrade fastscatter."
        )
    if header.get("encoder", 1) > ENCODER_VERSION:
        raise InputError(
            f"{source} was saved by a newer fastscatter, which sums up a window in a way that "
            "this one does not know. Upgrade fastscatter."
        )


def _restored(header: dict[str, Any], arrays: dict[str, Array]) -> Stream:
    names, hypothesis = header["features"], header["hypothesis"]
    # A part that was added since the file was saved has no null in it, and is left out.
    known = {(look.part, look.feature): look for look in looks_for(names, hypothesis)}
    is_first = header["version"] == 1
    scoring = Scoring(**_fields(arrays, _SCORING + _SCORING_2 * (not is_first), "scoring/"))
    reader = Reader(arrays["factors"], 0, hypothesis, **({} if is_first else header["reader"]))
    encoder = FirstEncoder if header.get("encoder", 1) == 1 else Encoder
    baseline = Baseline(
        n=header["n"],
        window_blocks=header["own"],
        encoder=encoder(reader, scoring, arrays["limits"], header.get("encoder", 1)),
        looks=[known[part, feature] for part, feature in header["looks"]],
        moments={name: Moments(**_fields(arrays, _MOMENTS, f"pool/{name}/")) for name in names},
        null=CachedNull(**_fields(arrays, _NULL, "null/")),
        sizes=arrays["sizes"],
        held=arrays["held"],
        others={name: arrays[f"others/{name}"] for name in names},
        tied=np.zeros(reader.k) if is_first else arrays["tied"],
    )
    filled, k = arrays["buffer"].shape
    # A kernel reads the window by these figures, without looking at its bounds.
    in_blocks = baseline.window_blocks * baseline.held.shape[2]
    fits = 0 < in_blocks <= header["window"] and filled < header["window"]
    if not fits or reader.factors.shape != (1, k):
        raise ValueError("its sizes disagree")
    buffer = np.empty((header["window"], k))
    buffer[:filled] = arrays["buffer"]
    schema = Schema(k, _name_from_json(header["columns"]), header["width"])
    settings = {name: header[name] for name in _SETTINGS}
    if header["nan_policy"] == "pairwise":
        settings["excerpt"] = Excerpt(**_fields(arrays, _EXCERPT, "excerpt/"))
        if (
            settings["excerpt"].rows.shape[1:] != (k,)
            or settings["excerpt"].rows.dtype != np.float64
        ):
            raise ValueError("its rows of the reference disagree with its columns")
    return Stream(baseline, schema, buffer=buffer, filled=filled, **settings)


def _stored(record: Any, names: tuple[str, ...], prefix: str = "") -> dict[str, Any]:
    return {prefix + name: getattr(record, name) for name in names}


def _fields(arrays: dict[str, Array], names: tuple[str, ...], prefix: str) -> dict[str, Any]:
    """A number is stored as an array of no axes, and None as one that holds False."""
    stored = {name: arrays[prefix + name] for name in names}
    values = {name: array if array.ndim else array.item() for name, array in stored.items()}
    return {name: None if value is False else value for name, value in values.items()}


def _name_to_json(name: Any) -> Any:
    """A column's name, or a tuple of names, in JSON's types."""
    if isinstance(name, tuple):
        return [_name_to_json(level) for level in name]
    if isinstance(name, datetime.date):
        return {"datetime" if isinstance(name, datetime.datetime) else "date": name.isoformat()}
    name = name.item() if isinstance(name, np.generic) else name
    if name is None or isinstance(name, str | int | float):
        return name
    raise TypeError(
        f"The column name {show(name)} is of type {type(name).__name__}, which a monitor's file "
        "cannot hold. Name the reference's columns by text, numbers or dates."
    )


def _name_from_json(name: Any) -> Any:
    if isinstance(name, dict):
        ((kind, text),) = name.items()
        return {"datetime": datetime.datetime, "date": datetime.date}[kind].fromisoformat(text)
    return tuple(map(_name_from_json, name)) if isinstance(name, list) else name
