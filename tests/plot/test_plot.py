"""The plots draw the right figures, and keep users' text as it is."""

import io
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path

import fastscatter as fs
from datasets import load, path_of

matplotlib.use("agg")
import matplotlib.pyplot as plt
from matplotlib import font_manager

ASYMPTOTIC = {"method": "asymptotic"}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def two_groups(n=200):
    rng = np.random.default_rng(0)
    return rng.standard_t(3, (n, 2)), rng.standard_t(3, (n, 2)) @ [[3, 2], [0, 2]] + 50


def outlines(ax, style):
    return [Path(line.get_xydata()) for line in ax.lines if line.get_linestyle() == style]


def test_ellipses_hold_their_share_of_the_rows():
    groups = two_groups()
    ax = plt.subplots()[1]
    assert fs.plot.ellipses(*groups, coverage=0.8, ax=ax) is ax

    def inside(style):
        pairs = zip(outlines(ax, style), groups, strict=True)
        return np.array([path.contains_points(rows).mean() for path, rows in pairs])

    np.testing.assert_allclose(inside("-"), 0.8, atol=0.01)
    assert inside("--").mean() == pytest.approx(0.8, abs=0.01)
    assert inside("--")[0] > 0.9


def test_centred_ellipses_share_one_pooled_outline():
    ax = fs.plot.ellipses(*two_groups(), center=True, points=False)
    assert len(outlines(ax, "--")) == 1 and not ax.collections
    assert all(path.contains_point((0, 0)) for path in outlines(ax, "-"))


def test_a_wild_row_does_not_set_the_view():
    a, b = two_groups()
    a[0] = 1e12
    assert fs.plot.ellipses(a, b).get_xlim()[1] < 200


def test_the_grid_pairs_the_named_columns():
    frame = pd.read_csv(path_of("penguins"))
    grid = fs.plot.ellipses(frame, groups="species", nan_policy="omit")
    assert [ax.get_xlabel() for ax in grid[-1]] == list(frame)[:3]
    assert [ax.get_ylabel() for ax in grid[:, 0]] == list(frame)[1:4]
    gentoo = frame[frame.species == "Gentoo"][["bill_depth_mm", "body_mass_g"]].median()
    assert outlines(grid[2, 1], "-")[2].contains_point(gentoo.to_numpy())
    assert not grid[0, 2].axison


def test_a_column_has_one_extent_in_every_panel():
    values, labels = load("iris")
    grid = fs.plot.ellipses(values, groups=labels)
    for group in range(3):
        panels = (grid[0, 0], 1), (grid[1, 1], 0), (grid[2, 1], 0)  # those with sepal width
        spans = [outlines(ax, "-")[group].vertices[:, axis] for ax, axis in panels]
        ends = [(span.min(), span.max()) for span in spans]
        np.testing.assert_allclose(ends, [ends[0]] * 3, rtol=1e-4)
    setosa = values[:50]
    held = [
        outlines(grid[i, j], "-")[0].contains_points(setosa[:, [j, i + 1]]).mean()
        for i, j in zip(*np.tril_indices(3), strict=True)
    ]
    assert np.mean(held) == pytest.approx(0.68, abs=0.03)
    assert "68%" in grid[0, 2].get_legend().get_title().get_text()


@pytest.mark.parametrize(
    ("m", "k", "new_axes"), [(3, 2, True), (3, 2, False), (20, 2, False), (20, 3, True)]
)
def test_the_legend_covers_no_data(m, k, new_axes):
    x = np.random.default_rng(0).uniform(size=(100 * m, k))
    labels = np.array([f"a long name, {i}" for i in range(m)]).repeat(100)
    given = None if new_axes else plt.subplots()[1]
    panels = np.ravel(fs.plot.ellipses(x, groups=labels, ax=given))
    panels[0].figure.canvas.draw()
    (legend,) = (ax.get_legend().get_window_extent() for ax in panels if ax.get_legend())
    for ax in panels:
        for points in [c.get_offsets() for c in ax.collections] + [
            c.get_xydata() for c in ax.lines
        ]:
            assert not legend.count_contains(ax.transData.transform(points))


def test_differences_draw_each_interval():
    a, b = two_groups()
    result = fs.differences(a, b, confidence=0.9)
    spreads, correlations = fs.plot.differences(result)
    first = result.largest()[0][0]
    assert spreads.get_yticklabels()[0].get_text() == f"column {first}"
    np.testing.assert_allclose(spreads.lines[2].get_xdata(), result.spread_interval[1, first])
    np.testing.assert_allclose(
        correlations.lines[0].get_xdata(), result.correlation_interval[0, 0, 1]
    )
    assert "90% intervals" in spreads.get_xlabel()
    ax = plt.subplots()[1]
    assert fs.plot.differences(fs.differences(a[:, 0], b[:, 0]), ax=ax) is ax


def test_another_font_supplies_the_characters_or_one_warning_says_so(monkeypatch, recwarn):
    def draw(label):
        fs.plot.ellipses({label: a, "b": b}).figure.savefig(io.BytesIO())

    a, b = two_groups()
    bundled = [f for f in font_manager.fontManager.ttflist if matplotlib.get_data_path() in f.fname]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", bundled)
    monkeypatch.setattr(font_manager, "findSystemFonts", list)
    draw("\N{MATHEMATICAL SCRIPT CAPITAL A}")  # in STIX, but not in the default font
    assert not recwarn
    draw("対照群")
    (warning,) = recwarn
    assert "Install one" in str(warning.message)


def test_the_null_distribution_of_blocks_marks_the_block_statistic():
    a = two_groups(800)[0]
    result = fs.rank_test(a[:400], a[400:], method="block-permutation")
    ax = fs.plot.null_distribution(result)
    assert [line.get_xdata()[0] for line in ax.lines] == [result.blocks.statistic]


def test_a_result_with_no_shape_and_no_degrees_of_freedom():
    a, b = two_groups()
    result = fs.wide_test(a, b)
    assert len(fs.plot.null_distribution(result).lines) == 1
    first, second = (
        line.get_xdata()[0] for line in fs.plot.distances(a, b, result=result).lines[:2]
    )
    assert second > 2 * first


def test_a_group_too_small_for_an_ellipse_is_named():
    a, b = two_groups()
    with pytest.warns(fs.DataWarning, match="Group 2 has too few"):
        assert len(outlines(fs.plot.ellipses(a, b, a[:2]), "-")) == 2


def test_distances_show_each_groups_median_over_the_pooled_one():
    groups = two_groups()
    fit = fs.rank_test(*groups, **ASYMPTOTIC).fit
    ax = fs.plot.distances(*groups)
    for line, rows, location in zip(ax.lines, groups, fit.locations, strict=False):
        residuals = rows - location
        lengths = np.sqrt((residuals @ np.linalg.inv(fit.shape) * residuals).sum(axis=1))
        assert line.get_xdata()[0] == pytest.approx(np.median(lengths) / fit.scale)


def test_contributions_show_the_lower_triangle():
    x, labels = load("iris")
    result = fs.rank_test(x, groups=labels, **ASYMPTOTIC)
    ax = fs.plot.contributions(result)
    cells = ax.images[0].get_array()
    assert cells.sum() == pytest.approx(result.statistic)
    assert cells[1, 0] == pytest.approx(result.contributions[0, 2])
    assert ax.get_yticklabels()[1].get_text() == "virginica"
    assert ax.get_xticklabels()[0].get_text() == "setosa"


def test_the_null_distribution_marks_the_observed_value():
    a, b = two_groups()
    result = fs.rank_test(a[:100], a[100:], method="permutation", n_resamples=199)
    ax = fs.plot.null_distribution(result)
    assert ax.lines[-1].get_xdata()[0] == result.statistic
    area = sum(bar.get_width() * bar.get_height() for bar in ax.patches)
    assert area == pytest.approx(1, abs=0.011)
    ax.figure.canvas.draw()
    legend = ax.get_legend().get_window_extent()
    assert not any(legend.overlaps(part.get_window_extent()) for part in ax.lines + ax.patches)
    ax = fs.plot.null_distribution(fs.box_m_test(a, 100 * b, approximation="f"))
    law, observed = (entry.get_text() for entry in ax.get_legend().get_texts())
    assert law.startswith("F(3, ") and "off the scale" in observed


def test_users_text_stays_text():
    labels = ["$\\notmath$", "_hidden"]
    frame = pd.DataFrame(np.concatenate(two_groups()), columns=["$\\x$", "$5 to $10"])
    frame["g"] = np.repeat(labels, 200)
    result = fs.rank_test(frame, groups="g", **ASYMPTOTIC)
    for ax in (
        fs.plot.ellipses(frame, groups="g"),
        fs.plot.distances(frame, groups="g", result=result),
        fs.plot.contributions(result),
        fs.plot.differences(fs.differences(frame, groups="g"))[0],
    ):
        image = io.StringIO()
        with plt.rc_context({"svg.fonttype": "none"}):
            ax.figure.savefig(image, format="svg")
        assert all(f">{label}</text>" in image.getvalue() for label in labels)


def test_many_groups_are_cut_to_those_that_stand_out():
    x = np.random.default_rng(0).standard_normal((80 * 30, 2))
    labels = np.arange(len(x)) // 30
    x[labels == 71] *= 6
    result = fs.gaussian_test(x, groups=labels)
    for ax in (fs.plot.distances(x, groups=labels, result=result), fs.plot.contributions(result)):
        shown = [tick.get_text() for tick in ax.get_yticklabels()]
        assert "71" in shown and len(shown) <= 60 and "80 groups" in ax.get_title()


def test_bad_input_is_named_before_a_figure_opens():
    a, b = two_groups()
    holed = np.where(a > 5, np.nan, a)
    for message, draw in {
        "2 to 12 columns": lambda: fs.plot.ellipses(a[:, 0], b[:, 0]),
        "coverage": lambda: fs.plot.ellipses(a, b, coverage=68),
        "1 × 1 matplotlib Axes": lambda: fs.plot.ellipses(a, b, ax="left"),
        'nan_policy="omit"': lambda: fs.plot.ellipses(holed, b),
        "batch": lambda: fs.plot.distances(a[None], b[None]),
        "not a test of these data": lambda: fs.plot.distances(a[1:], b, result=fs.box_m_test(a, b)),
        "no contributions": lambda: fs.plot.contributions(fs.box_m_test(a, b)),
    }.items():
        with pytest.raises(ValueError, match=message):
            draw()
    with pytest.raises(TypeError, match="what a test returns"):
        fs.plot.null_distribution(a)
    with pytest.raises(TypeError, match="needs the rows"):
        fs.plot.ellipses(fs.box_m_test(a, b))
    assert not plt.get_fignums()


def test_matplotlib_is_imported_on_first_use_only():
    code = (
        "import sys, fastscatter as fs, fastscatter.cli\n"
        "assert not {'matplotlib', 'pyarrow'} & set(sys.modules)\n"
        "fs.plot.ellipses"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
