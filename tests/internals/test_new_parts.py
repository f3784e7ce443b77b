"""A part that is added to the list of `compare` reaches the functions that share it."""

import numpy as np

import fastscatter as fs
from fastscatter._inference import parts


def test_a_new_part_reaches_the_monitor(monkeypatch):
    look = parts.Look("spreads", parts.SQUARES, 1.0)
    monkeypatch.setitem(parts.PARTS, "spreads", parts.PartDefinition("all spreads", (look,)))
    x = fs.sample(fs.Student(4), 7000, 4, rng=0)
    assert fs.Monitor(x[:6000], 200).update(x[6000:6200] * 2)[0].parts["spreads"] < 0.001


def test_a_new_part_reaches_the_search(monkeypatch):
    blind_to_spreads = parts.Look("columns", parts.LARGEST, 1)
    monkeypatch.setattr(parts, "PARTS", {"new": parts.PartDefinition("", (blind_to_spreads,))})
    x = np.random.default_rng(0).standard_normal((2000, 3))
    x[1200:] *= 2
    assert fs.change_points(x).pvalue > 0.01
