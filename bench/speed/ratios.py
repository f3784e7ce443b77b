"""Run the comparisons under pytest-benchmark, and put their times side by side."""

import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median

from ..markdown import duration, table
from .comparisons import COMPARISONS
from .workload import ROOT

_TITLES = {
    "peers": ("Our default call; its peer", "Ours", "The peer", "Times faster"),
    "calls": ("Two default calls", "The first", "The second", "Time over the second's"),
    "options": ("Case; its baseline", "Ours", "The baseline", "Time over the baseline's"),
    "growth": ("Call, k = 10", "1,000,000 rows", "100,000 rows", "Time over the smaller's"),
    "rank": ("n × k", "`fs.rank_test`", "`fs.reference`", "Times faster"),
    "default": ("Data", "Time over the chi-square p-value's"),
    "wide": ("Call, n × k", "Time over one `X.T @ X`"),
    "tyler": ("n × k", "`fs.tyler`", "The faster peer", "Times faster"),
    "many": ("Time for each", "Ours", "NumPy", "Times faster"),
    "box": ("Our call", "Times faster"),
    "harder": ("Case", "Time over the easy case's"),
    "workers": ("Work", "Two workers' speed over one's"),
}
TABLES = tuple(_TITLES)


def _times(tables: list[str], turns: int) -> dict[tuple[str, str], list[float]]:
    """For each comparison and side, the best time of each turn."""
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder) / "report.json"
        subprocess.run(
            [
                sys.executable,
                "-m",
                "pytest",
                "-q",
                "-n0",
                "bench/speed/test_comparisons.py",
                "-k",
                " or ".join(f"{name}:" for name in tables),
                f"--benchmark-json={report}",
                "--benchmark-quiet",
            ],
            cwd=ROOT,
            env=os.environ | {"FASTSCATTER_BENCH_TURNS": str(turns)},
            stdout=sys.stderr,
            check=True,
        )
        runs = json.loads(report.read_text())["benchmarks"]
    times = defaultdict(list)
    for run in sorted(runs, key=lambda run: run["extra_info"]["turn"]):
        times[run["group"], run["extra_info"]["side"]].append(run["stats"]["min"])
    return times


def _format(ratio: float) -> str:
    return f"{ratio:.{0 if ratio >= 20 else 1 if ratio >= 2 else 2}f}"


def ratio_tables(tables: list[str], turns: int) -> dict[str, str]:
    times, rows = _times(tables, turns), defaultdict(list)
    for case in COMPARISONS:
        if case.table not in tables:
            continue
        ours, theirs = (
            [seconds * share for seconds in times[f"{case.table}: {case.name}", side]]
            for side, share in zip(("ours", "baseline"), case.shares, strict=True)
        )
        pairs = zip(ours, theirs, strict=True)
        ratios = [a / b if "Time over" in _TITLES[case.table][-1] else b / a for a, b in pairs]
        times_of = [duration(median(ours)), duration(median(theirs))]
        shown = times_of if len(_TITLES[case.table]) > 2 else []
        span = f"{_format(min(ratios))} to {_format(max(ratios))}"
        rows[case.table].append([case.name, *shown, f"**{_format(median(ratios))}×**", span])
    return {name: table([*_TITLES[name], "Range"], rows[name]) for name in tables}
