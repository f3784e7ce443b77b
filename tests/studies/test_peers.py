"""The peers of the power studies, against their formulas written out naively."""

from itertools import combinations, permutations, product

import numpy as np
import pytest
from scipy import linalg

from bench import peers


def draw(n1, n2, k, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_t(5, (n1, k)) + 3, 1.5 * rng.standard_t(5, (n2, k))


def centred(x):
    return x - x.mean(axis=0)


def test_cai_liu_xia(monkeypatch):
    monkeypatch.setattr(peers, "_CHUNK", 2)
    a, b = draw(9, 12, 5)
    terms = []
    for i, j in product(range(5), repeat=2):
        x, y = (centred(group)[:, i] * centred(group)[:, j] for group in (a, b))
        terms.append((x.mean() - y.mean()) ** 2 / (x.var() / 9 + y.var() / 12))
    assert peers.cai_liu_xia(a, b) == pytest.approx(max(terms))


@pytest.mark.parametrize("k", [2, 9])
def test_li_chen(k):
    def trace(quadruples):
        return np.mean([((p - q) @ (r - s)) ** 2 / 4 for p, q, r, s in quadruples])

    a, b = draw(5, 6, k)
    first, second = trace(permutations(a, 4)), trace(permutations(b, 4))
    across = trace((*x, *y) for x, y in product(permutations(a, 2), permutations(b, 2)))
    expected = (first + second - 2 * across) / (2 * first / 6 + 2 * second / 5)
    assert peers.li_chen(a, b) == pytest.approx(expected)


@pytest.mark.parametrize("k", [3, 30])
def test_frechet(k):
    a, b = draw(20, 25, k)
    first, second = np.cov(a.T), np.cov(b.T)
    roots = np.sqrt(np.abs(linalg.eigvals(first @ second)))
    assert peers.frechet(a, b) == pytest.approx(np.trace(first + second) - 2 * roots.sum())


def test_mmd():
    a, b = draw(7, 9, 3)
    x, y = centred(a), centred(b)
    squared_width = np.median([(p - q) @ (p - q) for p, q in combinations([*x, *y], 2)])

    def mean(pairs):
        return np.mean([np.exp(-(p - q) @ (p - q) / (2 * squared_width)) for p, q in pairs])

    expected = mean(combinations(x, 2)) + mean(combinations(y, 2)) - 2 * mean(product(x, y))
    assert peers.mmd(a, b) == pytest.approx(expected)


def test_the_classifier_nears_the_best_area_and_does_not_overfit():
    a, b = np.random.default_rng(0).standard_normal((2, 4000, 1))
    # The best rule looks at |x|, and the ratio of two Gaussians is Cauchy.
    assert peers.classifier(a, 3 * b) == pytest.approx(2 / np.pi * np.arctan(3), abs=0.02)
    like = np.random.default_rng(0).standard_normal((20, 2, 50, 30))
    assert np.mean([peers.classifier(*pair) for pair in like]) == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("name", peers.PEERS)
def test_each_sees_a_correlation_and_no_location(name):
    peer = peers.PEERS[name]
    a, b, c = np.random.default_rng(0).standard_normal((3, 300, 4))
    c[:, 1] = 0.9 * c[:, 0] + np.sqrt(0.19) * c[:, 1]
    assert peer(a, c) > peer(a, b)
    assert peer(a, c + 5) == pytest.approx(peer(a, c))
