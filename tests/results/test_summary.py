"""The summary's question, its answer, and its figures for how much the groups differ."""

import pickle
import re

import dask.array as da
import numpy as np
import pytest

import fastscatter as fs
from datasets import DATA

ASYMPTOTIC = {"method": "asymptotic"}


def words(result):
    return " ".join(str(result).split())


def pair(n, k, density=None):
    return fs.sample(density or fs.Gaussian(), 2 * n, k, rng=0).reshape(2, n, k)


def spreads(result):
    return [float(x) for x in re.findall(r"([\d.e+]+) in group", words(result))]


def test_the_question_and_its_answer_come_first():
    a, b = pair(300, 3)
    asked = "Do the 2 groups have the same spreads and correlations? "
    summary = words(fs.rank_test(a, 2 * a + 1, **ASYMPTOTIC))
    assert re.match(
        rf"Rank test of scatter homogeneity {re.escape(asked)}No: .*\), in scale\.", summary
    )
    result = fs.rank_test(a, b, **ASYMPTOTIC)
    for text in words(result), result._repr_html_():
        assert (
            f"no difference at the 5% level (p = {result.pvalue:.2g}), which does not prove" in text
        )


@pytest.mark.parametrize("k", [1, 2, 10])
@pytest.mark.parametrize("density", [fs.Gaussian(), fs.Student(3)], ids=["Gaussian", "t3"])
@pytest.mark.parametrize("factor", [1.01, 2, 10])
def test_spreads_are_ratios_of_lengths(factor, density, k):
    a, b = pair(20_000, k, density)
    low, high = spreads(fs.rank_test(a, factor * b, **ASYMPTOTIC))
    assert high / low == pytest.approx(factor, rel=0.03)
    assert high * low == pytest.approx(1, abs=0.02)


def test_spreads_of_covariances_of_dask_rows_and_beside_a_wild_row():
    a, b = pair(3_000, 3)
    wild = 4 * b
    wild[0] = 1e200
    for result in (
        fs.box_m_test(a, 4 * b),
        fs.pseudo_gaussian_test(a, 4 * b),
        fs.rank_test(a, wild, **ASYMPTOTIC),
        fs.rank_test(da.from_array(a, (700, 3)), da.from_array(4 * b, (900, 3)), **ASYMPTOTIC),
    ):
        assert spreads(result) == pytest.approx([0.5, 2], rel=0.02)


def test_the_shape_figure_and_the_column_behind_it():
    def figures(result):
        return [float(x) for x in re.findall(r"about ([\d.]+)%", words(result))]

    a, b = pair(5_000, 4)
    wider = fs.rank_test(a, b * [1, 1, 2, 1], **ASYMPTOTIC)
    assert figures(wider)[0] == pytest.approx(50 * np.log([1, 1, 2, 1]).std(), rel=0.15)
    assert "The spread of column 2 seems to differ most" in words(wider)
    observed, by_chance = figures(fs.rank_test(*pair(2_000, 20), **ASYMPTOTIC))
    assert observed == pytest.approx(by_chance, rel=0.15)
    mixed = b @ np.linalg.cholesky(0.4 * np.eye(4) + 0.6).T
    for other in b, 2 * b, mixed:
        assert "seems" not in words(fs.rank_test(a, other, **ASYMPTOTIC))


def test_the_question_follows_the_hypothesis():
    a, b = pair(100, 3)
    for hypothesis, asked in [("proportional", "same shape"), ("correlation", "same correlations")]:
        text = words(fs.rank_test(a, 5 * b, hypothesis=hypothesis, **ASYMPTOTIC))
        assert asked in text and "Scale:" not in text


def test_the_wide_test_has_an_answer_but_no_matrices():
    a, b = pair(20, 100)
    text = words(fs.wide_test(a, 3 * b))
    assert "No: at the 5% level they differ" in text and "None" not in text


def test_blocks_are_described_without_drawing_permutations():
    a, b = pair(1_005, 2)
    result = fs.rank_test(a, b, method="block-permutation", block_size=10)
    assert "200 random blocks of 10 rows (100 a group); 10 rows left over" in words(result)
    assert f"block statistic, {result.blocks.statistic:.3f}" in words(result)
    assert not result.blocks.closed_form or "_draws" not in vars(result.blocks)
    drawn = fs.rank_test(a, b, serial=True, block_size=50, n_resamples=99)
    assert "99 resamples" in words(drawn) and "blocks of 50 consecutive rows" in words(drawn)
    batch = fs.rank_test(np.stack([a, a]), np.stack([b, b]), block_size=10)
    assert "200 random blocks" in words(batch)


def test_a_stored_result_prints_without_the_figure_that_it_lacks():
    text = words(pickle.loads((DATA / "stored" / "0.1" / "rank.pickle").read_bytes()))
    assert "Do the 3 groups" in text and "Scale: a group's overall spread. Shape:" in text


def test_tables_line_up_with_wide_characters():
    x = np.concatenate(pair(90, 2))
    result = fs.rank_test(x, groups=np.repeat(["対照群", "b", "c"], 60), **ASYMPTOTIC)
    lines = str(result).splitlines()[-4:]
    assert len({len(line) + 3 * ("対" in line) for line in lines}) == 1


def test_the_rank_test_says_where_tails_clearly_differ():
    gaussian = np.random.default_rng(0).normal(size=(2000, 4))
    a, b = fs.sample(fs.Student(5), 4000, 4, rng=0).reshape(2, 2000, 4)
    text = " ".join(str(fs.rank_test({"thin": gaussian, "fat": b * 0.6**0.5})).split())
    assert "heavier in group fat than in group thin" in text
    assert "Tails" not in str(fs.rank_test(a, b * [9, 2, 2, 2]))
