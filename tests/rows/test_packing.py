"""Scattered rows are copied into their groups once."""

import numpy as np
import pytest

import fastscatter as fs
from fastscatter._rows import local, packing

N, K = 120_001, 5


@pytest.fixture
def copies(monkeypatch):
    seen = []

    def recorded(*arguments):
        seen.append(packing.pack(*arguments))
        return seen[-1]

    monkeypatch.setattr(local, "pack", recorded)
    return seen


def data(m):
    rng = np.random.default_rng(m)
    return rng.standard_t(3, (N, K)), rng.choice(m, N, p=rng.dirichlet(np.full(m, 9)))


def statistic(*samples, **options):
    return fs.rank_test(*samples, method="asymptotic", **options).statistic


@pytest.mark.parametrize("m", [2, 40])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("view", [np.asarray, np.asfortranarray, lambda x: x.repeat(2, 1)[:, ::2]])
def test_the_copy_holds_each_group_in_order(m, dtype, view, copies):
    x, labels = data(m)
    x = view(x.astype(dtype))
    found = statistic(x, groups=labels)
    [(_, copy)] = copies
    np.testing.assert_array_equal(copy, x[labels.argsort(kind="stable")], strict=True)
    assert found == pytest.approx(statistic(*(x[labels == g] for g in range(m))), rel=1e-9)


def test_maps_and_arrays_past_the_limit_stay_where_they_are(tmp_path, copies, monkeypatch):
    x, labels = data(2)
    np.save(tmp_path / "x.npy", x)
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    found = [statistic(view, groups=labels) for view in (mapped, np.asarray(mapped)[:])]
    with monkeypatch.context() as patch:
        patch.setattr(packing, "MOST_BYTES", x.nbytes - 1)
        found.append(statistic(x, groups=labels))
    assert not copies
    assert found == pytest.approx([statistic(x, groups=labels)] * 3, rel=1e-9)


def test_a_bad_cell_is_named_by_its_own_row(copies):
    x, labels = data(2)
    x[70_001, 3] = np.nan
    with pytest.raises(ValueError, match=r"row 70,?001.*column 3"):
        statistic(x, groups=labels)
    assert copies
    kept = np.arange(N) != 70_001
    wanted = statistic(x[kept], groups=labels[kept])
    assert statistic(x, groups=labels, nan_policy="omit") == pytest.approx(wanted, rel=1e-9)
