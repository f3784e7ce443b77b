"""Damaged files through the command: each must get an answer, or one line that names a cause.

python -m bench.fuzz_files [FIRST_SEED] [COUNT]

A seed fixes the file and the flags. The seeds run in a child process, so that a crash in a
library's compiled code is reported with its seed too.
"""

import contextlib
import functools
import gzip
import io
import multiprocessing
import random
import re
import resource
import signal
import sys
import tempfile
import traceback
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from fastscatter.cli import _commands
from fastscatter.cli._arguments import build_parser
from fastscatter.cli._messages import CommandError, warnings_as_lines

SAMPLES = Path(__file__).parents[1] / "tests" / "data" / "failing"
_NAMES = ["base.csv", "custom_date.dta", "refused_code.dta", "month_year.sav", "space.sav"]
_NAMES += ["weight.sav", "starts_at_row_400.xlsx", "merged.ods", "lone_surrogate.json"]
_CELLS = [b"", b"NA", b"1e999", b"-1e12", b"9" * 400, b"0", b'"', b",", b";", b"\n", b"\0", b"\xff"]
_CELLS += [
    b"<1",
    b"5%",
    b"[]",
    b"[1,2]",
    b"{}",
    b"null",
    b"true",
    b'"\\ud800"',
    b"2020-01-01",
    b"#",
]
_CELLS += ["²".encode(), "٣".encode(), "\u2028".encode(), b"g", b"1,5", b"99999999"]
_FLAGS = ["--nan-policy omit", "--transpose", "--no-header", "--header-line 2", "--fill-labels"]
_FLAGS += ["--skip-lines 1", "--na-values 1", "--clusters 1", "-c 1 2", "-x 2", "--decimal comma"]
_FLAGS += ["--detection-limits half", "--encoding cp932", "--sheet 1", "--delimiter space", "-g 2"]
_SECONDS, _BYTES = 30, 8 * 2**30  # for one file


@functools.cache
def samples() -> dict[str, bytes]:
    contents = {name: (SAMPLES / name).read_bytes() for name in _NAMES}
    frame = pd.read_csv(SAMPLES / "base.csv")
    frame["t"] = pd.date_range("2020-01-01", periods=len(frame))
    frame["v"] = [[x * y % 1, x % y] for x, y in zip(frame["x"], frame["y"], strict=True)]
    frame["g"] = frame["g"].astype(str)
    table, stream = pa.Table.from_pandas(frame), io.BytesIO()
    with pa.ipc.new_stream(stream, table.schema) as writer:
        writer.write_table(table)
    return contents | {
        "arrow": stream.getvalue(),
        "parquet": frame.to_parquet(compression=None),
        "json lines": frame.to_json(orient="records", lines=True, date_format="iso").encode(),
        "semicolons": frame.drop(columns="v").to_csv(sep=";", decimal=",").encode(),
        "transposed": frame[["x", "y", "g"]].rename(index="s{}".format).T.to_csv().encode(),
        "two header rows": b"g,Size,\n,x,y\n"
        + frame[["g", "x", "y"]].to_csv(index=False).encode()[6:],
    }


def damaged(data: bytes, rng: random.Random) -> bytes:
    """A workbook is mostly damaged inside its archive, where no checksum gives it away."""
    if data.startswith(b"PK") and rng.random() < 0.9:
        return _damaged_archive(data, rng)
    for _ in range(rng.choice([1, 1, 2, 6])):
        # Half of the changes fall on the start, where most formats describe themselves.
        at = rng.randrange(min(len(data), rng.choice([600, len(data)])) + 1)
        word = re.compile(rb"[\w.]+").search(data, at)
        kind = rng.random()
        if kind < 0.45 and word:
            data = data[: word.start()] + rng.choice(_CELLS) + data[word.end() :]
        elif kind < 0.85:
            data = data[:at] + bytes([rng.choice([0, 255, rng.randrange(256)])]) + data[at + 1 :]
        elif kind < 0.95:
            data = data[:at] + data[max(at + rng.randint(-60, 60), 0) :]
        else:
            data = data[:at]
    return gzip.compress(data, mtime=0) if rng.random() < 0.03 else data


def _damaged_archive(data: bytes, rng: random.Random) -> bytes:
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(out, "w") as target:
        names = source.namelist()
        sheets = [name for name in names if re.search(r"sheet\d|content", name)]
        victim = rng.choice(rng.choice([names, sheets, sheets]))
        for name in names:
            content = source.read(name)
            target.writestr(name, damaged(content, rng) if name == victim else content)
    return out.getvalue()


def arguments(seed: int, folder: Path) -> list[str]:
    """Write this seed's file, and give the command's arguments."""
    rng = random.Random(seed)
    name = rng.choice(list(samples()))
    paths = [folder / "damaged"]
    paths[0].write_bytes(damaged(samples()[name], rng))
    if rng.random() < 0.15:
        paths.append(folder / "other")
        paths[1].write_bytes(samples()[rng.choice([name, *samples()])])
    flags = rng.sample(_FLAGS, rng.choice([0, 0, 1, 2]))
    flags += ["-g g"] if len(paths) == 1 or rng.random() < 0.3 else []
    flags += ["--transpose"] if name == "transposed" else []
    return ["test", *map(str, paths), *" ".join(flags).split(), "--n-resamples", "19", "--json"]


def outcome(seed: int, folder: Path) -> str:
    """Either "answer" or "message". Other exceptions are faults, even where `main` prints them."""
    args = build_parser().parse_args(arguments(seed, folder))
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
        warnings_as_lines(quiet=True),
    ):
        try:
            _commands.run_test(args)
        except CommandError as error:
            assert "\n" not in str(error), error
            return "message"
        except ValueError as error:
            if not _is_raised_by_library(error):
                raise
            return "message"
    return "answer"


def _is_raised_by_library(error: Exception) -> bool:
    last = traceback.extract_tb(error.__traceback__)[-1]
    return "/fastscatter/_" in last.filename and (last.line or "").startswith("raise")


def _work(seeds: range, folder: Path, pipe: Any) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (_BYTES, _BYTES))
    for seed in seeds:
        signal.alarm(_SECONDS)
        try:
            pipe.send(outcome(seed, folder))
        except BaseException as error:
            frames = traceback.extract_tb(error.__traceback__)
            ours = [frame for frame in frames if "/fastscatter/" in frame.filename] or frames
            pipe.send(f"{type(error).__name__} at {Path(ours[-1].filename).name}:{ours[-1].lineno}")


def main(first: int = 0, count: int = 5000) -> int:
    context, seed = multiprocessing.get_context("spawn"), first
    outcomes: dict[int, str] = {}
    with tempfile.TemporaryDirectory() as folder:
        while seed < first + count:
            ours, theirs = context.Pipe(duplex=False)
            seeds = range(seed, first + count)
            child = context.Process(target=_work, args=(seeds, Path(folder), theirs))
            child.start()
            theirs.close()
            try:
                for seed in seeds:
                    outcomes[seed] = ours.recv()
            except EOFError:
                child.join()
                outcomes[seed] = f"exit status {child.exitcode}"
            child.join()
            seed += 1
    for name, number in Counter(outcomes.values()).most_common():
        examples = [seed for seed, ending in outcomes.items() if ending == name][:5]
        print(f"{number:6,}  {name}; seeds {examples}")
    return int(not set(outcomes.values()) <= {"answer", "message"})


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
