"""What the input layer promises the engine: no copies, a correct index, little memory."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fastscatter._input import reading as inputs
from fastscatter._input.groups import group_values, select_groups
from fastscatter._input.labels import KERNEL_ROWS, factorize
from fastscatter._input.missing import explain_nonfinite
from probes import peak_bytes

X = np.arange(120.0).reshape(30, 4)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("view", [np.asarray, np.asfortranarray, lambda x: x[::2, 1::2]])
def test_float_arrays_are_not_copied(dtype, view):
    x = view(X.astype(dtype))
    x[0, 0] = np.nan
    labels = np.arange(len(x)) % 2
    for policy in "raise", "omit", "propagate":
        for arguments in ((x, x), None, None), ((x,), labels, None), ((x,), labels, [0, 1]):
            for array in inputs.read_groups(*arguments, policy).arrays:
                assert np.shares_memory(array.values, x)


def test_rows_in_label_order_need_no_index():
    labels = np.repeat(["a", "b", "c"], 10)
    assert inputs.read_groups((X,), labels, None, "omit").arrays[0].index is None
    index = inputs.read_groups((X,), labels[::-1], None, "raise").arrays[0].index
    assert_array_equal(index, np.r_[20:30, 10:20, 0:10])


@pytest.mark.parametrize("n", [KERNEL_ROWS - 1, KERNEL_ROWS])
@pytest.mark.parametrize("m", [2, 5_000])
@pytest.mark.parametrize("dtype", ["i2", ">i8", "u8", "f8", "U5", "S5", "O", "M8[s]"])
def test_index_is_the_stable_sort_of_the_labels(n, m, dtype):
    labels = np.random.default_rng(m).integers(m, size=2 * n).astype(dtype)[::2]
    groups = inputs.read_groups((np.zeros(n),), labels, None, "raise")
    levels, sizes = np.unique(labels, return_counts=True)
    assert groups.labels == tuple(levels.tolist())
    assert_array_equal(groups.sizes, sizes, strict=True)
    assert_array_equal(groups.arrays[0].index, labels.argsort(kind="stable"), strict=True)


@pytest.mark.parametrize("repeats", [1, KERNEL_ROWS])
def test_equal_labels_with_different_bits_are_one_group(repeats):
    labels = np.tile([1.0, 0.0, np.nan, -0.0, -np.nan], repeats)
    groups = inputs.read_groups((np.zeros(len(labels)),), labels, None, "omit")
    assert groups.labels == (0.0, 1.0)
    assert groups.n_dropped == 2 * repeats
    assert_array_equal(groups.arrays[0].index, labels.argsort(kind="stable")[: 3 * repeats])


@pytest.mark.parametrize("dtype", ["i8", "?", "U12", "O", "category", "Int64", "string[python]"])
def test_labels_cost_under_24_bytes_a_row(dtype):
    n = 300_000
    codes = np.random.default_rng(0).integers(3, size=n)
    if len(dtype) > 3:
        labels = pytest.importorskip("pandas").Series(codes).astype(dtype)
    else:
        labels = codes.astype(dtype)
    x = np.zeros((n, 2))
    assert peak_bytes(lambda: inputs.read_groups((x,), labels, None, "raise")) < 24 * n


def test_omit_scans_a_memory_map_without_copying_it(tmp_path):
    n, holes = 100_000, [0, 70_001, 99_999]
    x = np.memmap(tmp_path / "x", np.float32, "w+", shape=(n, 40))
    x[holes, [0, 17, 39]] = np.nan
    labels = np.arange(n) % 2
    assert peak_bytes(lambda: inputs.read_groups((x,), labels, None, "omit")) < 24 * n
    groups = inputs.read_groups((x,), labels, None, "omit")
    assert_array_equal(groups.sizes, [n // 2 - 1, n // 2 - 2])
    assert_array_equal(np.setdiff1d(np.arange(n), groups.arrays[0].index), holes)


def test_ten_thousand_separate_arrays():
    groups = inputs.read_groups((X, X[:20].tolist()) * 5_000, None, None, "omit")
    assert_array_equal(groups.sizes, [30, 20] * 5_000)


@pytest.mark.parametrize("labels", [np.arange(30) // 10, np.arange(30) % 3])
def test_selected_groups_keep_their_labels_and_row_numbers(labels):
    x = X.copy()
    x[29, 1] = np.inf
    groups = inputs.read_groups((x,), labels, None, "raise")
    explain_nonfinite(select_groups(groups, [0, 1]), "raise")
    pair = select_groups(select_groups(groups, [1, 0, 2]), [2, 0])
    assert pair.labels == (2, 1)
    assert inputs.read_groups((pair,), None, None, "raise") is pair
    assert all(np.shares_memory(array.values, x) for array in pair.arrays)
    assert_array_equal(group_values(pair, 1), x[labels == 1])
    assert_array_equal(group_values(pair, 1, limit=5), x[labels == 1][::2])
    assert not np.shares_memory(group_values(pair, 1), x)
    with pytest.raises(ValueError, match=r"row 29 .*column 1, in group 2"):
        explain_nonfinite(pair, "propagate")


def test_a_tuple_label_with_a_missing_part_is_missing():
    codes, labels = factorize([("a", 1), ("a", float("nan")), ("b", 2), (None, 2), ("a", 1)])
    assert (codes.tolist(), labels) == ([0, -1, 1, -1, 0], (("a", 1), ("b", 2)))
