"""Write the monitors of a new format version, and the results that they must keep giving.

Together they take every branch of the encoder. Each stream has an ordinary window, one with a jump
in location, and one with a wider column.
"""

import json
import warnings
from pathlib import Path

import numpy as np

import fastscatter as fs
from fastscatter._monitor.storing import VERSION

# By name: the columns, the rows of the reference and of a window, and the hypothesis.
MONITORS = {
    "equal": (4, 6000, 200, "equal"),
    "proportional": (4, 3000, 100, "proportional"),
    "correlation": (4, 3000, 100, "correlation"),
    "one_column": (1, 20_000, 1100, "equal"),
    "many_columns": (66, 1600, 40, "equal"),
    "projected": (1030, 128, 16, "equal"),
}

folder = Path(__file__).with_name(f"version{VERSION}")
folder.mkdir()
warnings.simplefilter("ignore", fs.CalibrationWarning)
streams, results = {}, {}
for name, (k, n, window, hypothesis) in MONITORS.items():
    x = np.round(16 * fs.sample(fs.Student(4), n + 3 * window, k, rng=0))
    x[n + window + window // 3 :] += 200
    x[n + 2 * window :, -1] *= 3
    monitor = fs.Monitor(x[:n], window, hypothesis=hypothesis)
    monitor.save(folder / f"{name}.monitor")
    streams[name] = x[n:].astype(np.int16)
    results[name] = [result.to_dict() for result in monitor.update(streams[name])]
    for result in results[name]:
        result["direction"] = result["direction"][-8:]
np.savez_compressed(folder / "streams.npz", **streams)
(folder / "results.json").write_text(json.dumps(results) + "\n")
