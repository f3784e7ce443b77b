"""Passes that run in float32."""

import warnings

import numpy as np
import pytest

import fastscatter as fs
from internals.switches import wrap_step

N, K = 70_000, 47  # enough work for float32, with an odd k and a last block that is not full


@pytest.fixture(scope="module")
def rows():
    return fs.sample(fs.Student(0.5), N, K, scatter=(np.eye(K) + 1) / 2, rng=0)


@pytest.fixture
def dtypes(monkeypatch):
    """The precision of each pass over all rows."""
    seen = []

    def recorded(sweep, rows, places, whiteners):
        seen.extend([whiteners.dtype.name] * (rows.n == N))
        return sweep(rows, places, whiteners)

    wrap_step(monkeypatch, "sweep", recorded)
    return seen


def statistic(x, **options):
    return fs.rank_test(x[: N // 2], x[N // 2 :], method="asymptotic", **options).statistic


def test_the_statistic_is_that_of_float64(rows, dtypes):
    x = rows.copy()
    x[5] *= 1e100  # past the range of float32
    in_float32 = statistic(x)
    assert dtypes[0] == "float32" and dtypes[-1] == "float64"
    assert statistic(x, workers=1) == in_float32
    for change in (1e-30, np.linalg.qr(rows[:K])[0] * np.geomspace(1, 1e-6, K)[:, None]):
        dtypes.clear()
        assert statistic(np.dot(x, change)) == pytest.approx(in_float32, rel=1e-6)
        assert "float32" not in dtypes


def test_the_shape_solves_its_equation(rows, dtypes):
    shape = fs.tyler(rows).shape
    assert dtypes[0] == "float32" and dtypes[-1] == "float64"
    z = rows @ np.linalg.inv(np.linalg.cholesky(shape)).T
    signs = z / np.linalg.norm(z, axis=1, keepdims=True)
    assert np.abs(K * signs.T @ signs / N - np.eye(K)).max() < 2e-7


def test_a_nan_is_still_named(rows):
    x = rows.copy()
    x[N - 2, 3] = np.nan
    with pytest.raises(ValueError, match=r"row 69,?998.*column 3"):
        fs.tyler(x)


@pytest.mark.parametrize("kind", ["float32", "lognormal", "correlated", "unequal"])
def test_at_high_k_the_parts_are_those_of_the_reference(kind, monkeypatch):
    k, rng, verdicts = 200, np.random.default_rng(0), []
    x = fs.sample(fs.Student(3), 5501, k, rng=1)
    if kind == "float32":
        x = (x + 100).astype(np.float32)
    elif kind == "lognormal":
        x = rng.lognormal(size=x.shape)
    elif kind == "correlated":  # too much so for float32, which the first pass cannot know
        x = x @ (np.linalg.qr(x[:k])[0] * np.geomspace(1, 1e-4, k)[:, None])
    else:
        x[:1500] *= np.linspace(1, 2, k)

    def recorded(decide, *arguments):
        verdicts.append(decide(*arguments))
        return verdicts[-1]

    wrap_step(monkeypatch, "may_score_in_float32", recorded)
    with warnings.catch_warnings(action="ignore"):
        result = fs.rank_test(x[:1500], x[1500:], method="asymptotic")
    wanted = fs.reference.rank_test(x[:1500].astype(float), x[1500:].astype(float), tol=1e-9)
    assert verdicts == [kind != "correlated"]
    assert result.statistic == pytest.approx(wanted.statistic, rel=1e-6)
    assert result.scale.statistic == pytest.approx(wanted.scale_statistic, rel=1e-6)
