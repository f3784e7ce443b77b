"""Write the monitor file of a new format version, and the results that it must keep giving."""

import json
from pathlib import Path

import pandas as pd

import fastscatter as fs
from fastscatter._engine.monitoring.storing import VERSION

frame = pd.DataFrame(fs.sample(fs.Student(4), 2300, 3, rng=0), columns=["a", "b", "c"]).round(2)
frame.loc[2200:, "b"] *= 4
monitor = fs.Monitor(frame[:2000], window=100)
monitor.update(frame[2000:2160])
stem = Path(__file__).with_name(f"version{VERSION}")
monitor.save(stem.with_suffix(".monitor"))
pvalues = [found.pvalue for found in monitor.update(frame[2160:])]
stored = {"rows": frame[2160:].to_dict("list"), "pvalues": pvalues}
stem.with_suffix(".json").write_text(json.dumps(stored) + "\n")
