"""The plot of change points shows the result's own figures."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import fastscatter as fs


@pytest.fixture(autouse=True)
def figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def test_curves_line_and_band():
    x = np.random.default_rng(0).standard_normal((2000, 6))
    x[1200:, 0] *= 3
    result = fs.change_points(pd.DataFrame(x, columns=["$a$", *"bcdef"]), alpha=0.01)
    ax = fs.plot.change_points(result)
    overall, along, line = ax.lines
    rows, spreads = along.get_data()
    assert spreads[rows > 1200].mean() / spreads[rows < 1200].mean() == pytest.approx(3, rel=0.1)
    assert overall.get_ydata().std() < spreads.std()
    assert line.get_xdata()[0] == result.positions[0]
    band = ax.patches[0].get_extents().transformed(ax.transData.inverted())
    np.testing.assert_allclose(band.intervalx, result.intervals[0])
    label = ax.get_legend().get_texts()[1]
    assert label.get_text() == "spread of $a$" and not label.get_parse_math()


def test_times_and_no_change():
    days = pd.date_range("2020-01-01", periods=500)
    frame = pd.DataFrame(np.random.default_rng(0).standard_normal((500, 2)), index=days)
    ax = fs.plot.change_points(fs.change_points(frame, alpha=0.01), ax=plt.subplots()[1])
    ax.figure.canvas.draw()
    assert ax.get_title("left") == "No change found at the 1% level"
    assert np.isin(ax.lines[0].get_xdata(), days).all()


def test_another_result_is_refused():
    with pytest.raises(TypeError, match="change_points returns, not ndarray"):
        fs.plot.change_points(np.zeros(3))
