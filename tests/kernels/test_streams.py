"""The random streams, against published SplitMix64 output and the laws they should follow."""

import itertools

import numba
import numpy as np
import pytest
from scipy import stats

from fastscatter._util.checks import stream_seed
from fastscatter_kernels.random.normals import draw_normals
from fastscatter_kernels.random.resampling import draw_permutations, draw_with_replacement
from fastscatter_kernels.random.streams import random_below, random_word, stream_key
from naive_streams import naive_key, naive_normals, naive_words

LEVEL = 1e-4


@numba.njit
def words(key, count):
    out = np.empty(count, np.int64)
    for c in range(count):
        out[c] = random_word(key, c)
    return out


@numba.njit
def draw(seed, normals, integers, bound):
    """Fill row b of each array from stream (seed, b). Normals: cosine terms, then sine terms."""
    half = normals.shape[1] // 2
    for b in range(len(normals)):
        key = stream_key(seed, b)
        draw_normals(key, 0, half, normals[b], 0, half)
        for c in range(integers.shape[1]):
            integers[b, c] = random_below(key, c, bound)


def streams(seed, count, normals=0, order=0, integers=0, bound=1):
    arrays = (
        np.empty((count, normals), np.float32),
        np.empty((count, order), np.int64),
        np.empty((count, integers), np.int64),
    )
    draw(seed, arrays[0], arrays[2], bound)
    draw_permutations(seed, 0, order, arrays[1])
    return arrays[0].astype(float), arrays[1], arrays[2]


def is_standard_normal(values):
    return stats.kstest(np.ravel(values), "norm").pvalue > LEVEL


def test_words_are_splitmix64():
    # The first outputs of Vigna's splitmix64.c from the state 0.
    published = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]
    assert words(0, 4)[1:].view(np.uint64).tolist() == published
    assert naive_words(0, np.arange(1, 4)).tolist() == published


def test_polynomials_match_exact_box_muller():
    exact = np.concatenate(naive_normals(naive_key(3, 1), np.arange(2**19)))
    np.testing.assert_allclose(streams(3, 2, normals=2**20)[0][1], exact, rtol=0, atol=4e-6)


def test_normals_have_the_right_body_and_tails():
    z = streams(0, 1000, normals=4096)[0].ravel()
    edges = np.r_[-np.inf, np.linspace(-4.4, 4.4, 221), np.inf]
    expected = len(z) * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(z, edges)[0], expected).pvalue > LEVEL
    for power, mean, variance in [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)]:
        assert abs((z**power).mean() - mean) < 4 * np.sqrt(variance / len(z))


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("between", ["replicates", "seeds", "positions"])
def test_normals_are_uncorrelated(between, power):
    if between == "replicates":
        z = streams(0, 128, normals=8192)[0]
    elif between == "seeds":
        z = np.vstack([streams(seed, 8, normals=8192)[0] for seed in range(16)])
    else:
        z = streams(1, 8192, normals=128)[0].T
    correlations = np.corrcoef(z**power)[np.triu_indices(128, 1)] * np.sqrt(8192)
    assert is_standard_normal(correlations)
    assert np.abs(correlations).max() < 5.7


def test_neighbouring_streams_do_not_overlap():
    values = [streams(seed, 100, integers=200, bound=2**62)[2] for seed in range(20)]
    assert len(np.unique(values)) == np.size(values)


def test_shuffles_are_uniform_and_independent():
    orders = streams(0, 200_000, order=4)[1]
    codes, numbers = np.unique(orders @ 4 ** np.arange(4), return_inverse=True)
    assert set(codes) == {np.dot(p, 4 ** np.arange(4)) for p in itertools.permutations(range(4))}
    pairs = np.bincount(24 * numbers[::2] + numbers[1::2], minlength=24 * 24)
    assert stats.chisquare(pairs).pvalue > LEVEL


def test_long_shuffles_send_every_row_anywhere():
    orders = streams(0, 20_000, order=100)[1]
    assert (np.sort(orders) == np.arange(100)).all()
    counts = np.bincount((orders + 100 * np.arange(100)).ravel())
    # The margins are fixed, so Pearson's statistic is 100/99 times a chi-square.
    assert stats.chi2.sf(0.99 * stats.chisquare(counts).statistic, 99**2) > LEVEL


@pytest.mark.parametrize(("draw", "cells"), [(draw_permutations, 20), (draw_with_replacement, 25)])
def test_a_draw_of_two_rows_from_five_is_uniform(draw, cells):
    orders = np.empty((50_000, 5), np.int64)
    draw(0, 7, 2, orders)
    counts = np.unique(orders[:, :2] @ [5, 1], return_counts=True)[1]
    assert len(counts) == cells and stats.chisquare(counts).pvalue > LEVEL


@pytest.mark.parametrize("bound", [7, 3 * 2**40])
def test_bounded_integers_are_uniform(bound):
    values = streams(0, 100, integers=1000, bound=bound)[2].ravel()
    assert values.min() >= 0 and values.max() < bound
    assert stats.chisquare(np.bincount(values * 7 // bound, minlength=7)).pvalue > LEVEL


def test_seeds_come_from_any_rng():
    assert stream_seed(5) == stream_seed(np.int32(5)) != stream_seed(6)
    generator = np.random.default_rng(1)
    first, second = stream_seed(generator), stream_seed(generator)
    assert first == stream_seed(np.random.default_rng(1)) != second
    assert stream_seed(None) != stream_seed(None)
    assert 0 <= stream_seed(2**100) < 2**63
    for bad, error in [(-1, ValueError), (1.5, TypeError), ("a", TypeError)]:
        with pytest.raises(error, match="rng must be"):
            stream_seed(bad)
