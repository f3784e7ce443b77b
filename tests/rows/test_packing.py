"""Scattered rows may be copied into their groups. That changes no result, and has its limits."""

import numpy as np
import pytest

import fastscatter as fs
from internals.switches import set_limits
from probes import peak_bytes

N = 120_001


def data(m, n=N, k=5):
    rng = np.random.default_rng(m)
    return rng.standard_t(3, (n, k)), rng.choice(m, n, p=rng.dirichlet(np.full(m, 9)))


def statistic(*samples, **options):
    return fs.rank_test(*samples, method="asymptotic", **options).statistic


@pytest.mark.parametrize("m", [2, 40])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("view", [np.asarray, np.asfortranarray, lambda x: x.repeat(2, 1)[:, ::2]])
def test_each_group_keeps_its_rows_in_order(m, dtype, view):
    x, labels = data(m)
    x = view(x.astype(dtype))
    # The statistic of consecutive blocks depends on the order of the rows.
    options = {"serial": True, "block_size": 500, "n_resamples": 99}
    result = fs.rank_test(x, groups=labels, **options)
    wanted = fs.rank_test(*(x[labels == g] for g in range(m)), **options)
    assert result.statistic == pytest.approx(wanted.statistic, rel=1e-9)
    assert result.blocks.statistic == pytest.approx(wanted.blocks.statistic, rel=1e-9)


def test_maps_and_arrays_past_the_limit_stay_where_they_are(tmp_path, monkeypatch):
    x, labels = data(2, n=40_000, k=20)
    np.save(tmp_path / "x.npy", x)
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    wanted = statistic(x, groups=labels)

    def check(values):
        assert statistic(values, groups=labels) == pytest.approx(wanted, rel=1e-9)

    assert peak_bytes(lambda: check(mapped)) < x.nbytes
    assert peak_bytes(lambda: check(np.asarray(mapped)[:])) < x.nbytes
    set_limits(monkeypatch, packed_bytes=x.nbytes - 1)
    assert peak_bytes(lambda: check(x)) < x.nbytes


def test_a_bad_cell_is_named_by_its_own_row():
    x, labels = data(2)
    x[70_001, 3] = np.nan
    with pytest.raises(ValueError, match=r"row 70,?001.*column 3"):
        statistic(x, groups=labels)
    kept = np.arange(N) != 70_001
    wanted = statistic(x[kept], groups=labels[kept])
    assert statistic(x, groups=labels, nan_policy="omit") == pytest.approx(wanted, rel=1e-9)
