"""Write the monitors of a new format version, and the results that they must keep giving.

Together they take every option. Version 1 also has monitors of 66 and 1,030 columns, for the other
branches of the encoder: add those if the encoder changes. Each stream has an ordinary window, one
with a jump in location, and one with a wider column.
"""

import json
import warnings
from pathlib import Path

import numpy as np

import fastscatter as fs
from fastscatter._monitor.storing import VERSION

# By name: the columns, the rows of the reference and of a window, and the options.
MONITORS = {
    "equal": (4, 6000, 200, {}),
    "proportional": (4, 3000, 100, {"hypothesis": "proportional"}),
    "correlation": (4, 3000, 100, {"hypothesis": "correlation"}),
    "one_column": (1, 20_000, 1100, {}),
    "batches": (3, 3000, 100, {"batches": np.arange(3000) // 100, "shifts": True}),
    "strata": (3, 3000, 200, {"strata": np.arange(3000) % 2}),
    "accumulate": (3, 3000, 100, {"accumulate": True, "shifts": True}),
    "tolerance": (3, 3000, 300, {"tolerance": 0.1}),
    "pairwise": (3, 3000, 200, {"nan_policy": "pairwise"}),
}

folder = Path(__file__).with_name(f"version{VERSION}")
folder.mkdir()
warnings.simplefilter("ignore", fs.CalibrationWarning)
streams, results = {}, {}
for name, (k, n, window, options) in MONITORS.items():
    x = np.round(16 * fs.sample(fs.Student(4), n + 3 * window, k, rng=0))
    x[n + window + window // 3 :] += 200
    x[n + 2 * window :, -1] *= 3
    if name == "pairwise":
        x[np.random.default_rng(0).random(x.shape) < 0.05] = np.nan
    monitor = fs.Monitor(x[:n], window, **options)
    monitor.save(folder / f"{name}.monitor")
    streams[name] = x[n:].astype(np.float32)
    strata = np.arange(3 * window) % 2 if name == "strata" else None
    results[name] = [result.to_dict() for result in monitor.update(streams[name], strata=strata)]
np.savez_compressed(folder / "streams.npz", **streams)
(folder / "results.json").write_text(json.dumps(results) + "\n")
