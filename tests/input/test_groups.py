"""Rows reach the right groups, in their order, with no copy and little memory."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastscatter as fs
from probes import peak_bytes

X = np.arange(120.0).reshape(30, 4)
MANY_ROWS = 50_000  # from here on, compiled code reads the labels


def numbered(n):
    """One column that tells each row's position, and does not look like a row id."""
    return np.sqrt(np.arange(n) + 0.5)


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def strided(x):
    return x.repeat(2, axis=0).repeat(2, axis=1)[::2, 1::2]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("view", [np.asarray, np.asfortranarray, strided])
@pytest.mark.parametrize("policy", ["raise", "omit", "propagate"])
def test_float_arrays_are_not_copied(dtype, view, policy):
    x = view(noise(16_000, 32).astype(dtype))  # 2 MB or more: the checks' sample takes 1 MB
    if policy != "raise":
        x[0, 0] = np.nan
    labels = np.arange(len(x)) % 2
    options = {"nan_policy": policy, "workers": 1}
    assert peak_bytes(lambda: fs.box_m_test(x, x, **options)) < x.nbytes
    assert peak_bytes(lambda: fs.box_m_test(x, groups=labels, **options)) < x.nbytes
    options["columns"] = range(31)
    assert peak_bytes(lambda: fs.box_m_test(x, groups=labels, **options)) < x[:, :31].nbytes


@pytest.mark.parametrize("labels", [np.arange(30_000) // 10_000, np.arange(30_000) % 3])
def test_pairs_are_not_copied(labels):
    x = noise(30_000, 32)
    peak = peak_bytes(lambda: fs.pairwise_test(x, groups=labels, test=fs.box_m_test, workers=1))
    assert peak < x.nbytes / 3


def test_rows_in_label_order_need_no_index():
    n = 600_000
    x, labels = noise(n), np.repeat(["a", "b", "c"], n // 3)
    # The labels' codes take 8 bytes a row for a moment. An index beside them would make it 12.
    assert peak_bytes(lambda: fs.split(x, groups=labels, thin_to=1)) < 10 * n


@pytest.mark.parametrize("n", [MANY_ROWS - 1, MANY_ROWS])
@pytest.mark.parametrize("m", [2, 5_000])
@pytest.mark.parametrize("dtype", ["i2", ">i8", "u8", "f8", "U5", "S5", "O", "M8[s]"])
def test_rows_are_in_the_stable_order_of_their_labels(n, m, dtype):
    labels = np.random.default_rng(m).integers(m, size=2 * n).astype(dtype)[::2]
    split = fs.split(numbered(n), groups=labels)
    levels, sizes = np.unique(labels, return_counts=True)
    assert split.labels == tuple(levels.tolist())
    assert_array_equal(split.sizes, sizes, strict=True)
    assert_array_equal(np.vstack(split.rows)[:, 0], numbered(n)[labels.argsort(kind="stable")])


@pytest.mark.parametrize("repeats", [1, MANY_ROWS])
def test_equal_labels_with_different_bits_are_one_group(repeats):
    labels = np.tile([1.0, 0.0, np.nan, -0.0, -np.nan], repeats)
    x = numbered(len(labels))
    split = fs.split(x, groups=labels, nan_policy="omit")
    assert split.labels == (0.0, 1.0)
    assert_array_equal(split.rows[0][:, 0], x[labels == 0])
    assert_array_equal(split.rows[1][:, 0], x[labels == 1])
    twice = fs.box_m_test(noise(2 * len(x)), groups=np.tile(labels, 2), nan_policy="omit")
    assert twice.n_dropped == 4 * repeats


@pytest.mark.parametrize("dtype", ["i8", "?", "U12", "O", "category", "Int64", "string[python]"])
def test_labels_cost_under_24_bytes_a_row(dtype):
    n = 300_000
    codes = np.random.default_rng(0).integers(3, size=n)
    if len(dtype) > 3:
        labels = pytest.importorskip("pandas").Series(codes).astype(dtype)
    else:
        labels = codes.astype(dtype)
    x = np.zeros((n, 2))
    assert peak_bytes(lambda: fs.split(x, groups=labels, thin_to=1)) < 24 * n


def test_omit_scans_a_memory_map_without_copying_it(tmp_path):
    n, holes = 100_000, [0, 70_001, 99_999]
    x = np.memmap(tmp_path / "x", np.float32, "w+", shape=(n, 40))
    x[:, 1] = numbered(n)
    x[holes, [0, 17, 39]] = np.nan
    options = {"groups": np.arange(n) % 2, "nan_policy": "omit"}
    assert peak_bytes(lambda: fs.split(x, thin_to=1, **options)) < 24 * n
    split = fs.split(x, **options)
    assert_array_equal(split.sizes, [n // 2 - 1, n // 2 - 2])
    kept = np.concatenate([rows[:, 1] for rows in split.rows])
    assert_array_equal(np.sort(kept), np.delete(x[:, 1], holes))


def test_ten_thousand_separate_arrays():
    split = fs.split(*(X, X[:20].tolist()) * 5_000, nan_policy="omit")
    assert_array_equal(split.sizes, [30, 20] * 5_000)


@pytest.mark.parametrize("labels", [np.arange(30) // 10, np.arange(30) % 3])
def test_pairs_keep_their_labels_and_row_numbers(labels):
    x, seen = noise(30, 2), []

    def recorded(a, b):
        seen.append((a, b))
        return fs.box_m_test(a, b)

    result = fs.pairwise_test(x, groups=labels, test=recorded)
    assert list(result.pairs) == [(0, 1), (0, 2), (1, 2)]
    assert_array_equal(seen, [(x[labels == i], x[labels == j]) for i, j in result.pairs])
    x[29, 1] = np.inf
    with pytest.raises(ValueError, match=r"row 29 .*column 1, in group 2"):
        fs.pairwise_test(x, groups=labels, test=fs.box_m_test, nan_policy="propagate")


@pytest.mark.parametrize("labels", [np.arange(6000) // 2000, np.arange(6000) % 3])
def test_split_gives_copies_and_thins_them_evenly(labels):
    x = noise(6000, 2)
    assert not np.shares_memory(fs.split(x, groups=labels).rows[1], x)
    assert_array_equal(fs.split(x, groups=labels, thin_to=3000).rows[1], x[labels == 1][::2])


def test_a_tuple_label_with_a_missing_part_is_missing():
    labels = [("a", 1), ("a", float("nan")), ("b", 2), (None, 2), ("a", 1)]
    split = fs.split(X[:5], groups=labels, nan_policy="omit")
    assert split.labels == (("a", 1), ("b", 2))
    assert [rows.tolist() for rows in split.rows] == [X[[0, 4]].tolist(), X[[2]].tolist()]
