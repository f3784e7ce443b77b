"""--differences gives what the library does."""

import json

import pandas as pd
import pytest

import fastscatter as fs
from datasets import path_of
from fastscatter.cli import main

IRIS = ["test", str(path_of("iris")), "--group", "species", "--test", "box-m"]


def test_the_options_reach_the_library(capsys):
    assert main([*IRIS, "--differences", "--confidence", "0.9", "--adjust", "bh", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)["differences"]
    frame = pd.read_csv(path_of("iris"))
    expected = fs.differences(frame, groups="species", confidence=0.9, adjust="bh")
    assert report["spread_pvalue"] == pytest.approx(expected.spread_pvalue)
    assert report["scale_interval"] == pytest.approx(expected.scale_interval)


def test_its_plot_needs_no_other_flag(capsys, tmp_path):
    assert (
        main([*IRIS, "--plot", str(out := tmp_path / "d.svg"), "--plot-kind", "differences"]) == 0
    )
    assert "Differences in spread" in capsys.readouterr().out and "95% intervals" in out.read_text()


def test_confidence_alone_is_refused(capsys):
    assert main([*IRIS, "--confidence", "0.9"]) == 1
    assert "only with --differences" in capsys.readouterr().err
