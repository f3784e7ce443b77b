"""A memory map is read where it lies: the same answer, no copy, and at most 32 bytes a row."""

import functools

import numpy as np
import pytest

import fastscatter as fs
from probes import traced

N, K = 400_000, 12  # a copy would take 48 bytes a row or more
rank_test = functools.partial(fs.rank_test, method="asymptotic", workers=2)
LABELS = np.random.default_rng(1).integers(3, size=N)
CALLS = {
    "separate": lambda x: rank_test(x[: N // 3], x[N // 3 :]).statistic,
    "labelled": lambda x: rank_test(x, groups=LABELS).statistic,
    "omit": lambda x: rank_test(x, groups=LABELS, nan_policy="omit").statistic,
    "adaptive": lambda x: rank_test(x[::2], x[1::2], score="adaptive").statistic,
    "columns": lambda x: rank_test(x, groups=LABELS, columns=range(1, K)).statistic,
    "compare": lambda x: fs.compare(x, groups=LABELS, workers=2).deviation_ratio,
    "tyler": lambda x: fs.tyler(x, workers=2).shape,
    "hettmansperger_randles": lambda x: fs.hettmansperger_randles(x, workers=2).location,
    "pseudo_gaussian": lambda x: fs.pseudo_gaussian_test(x, groups=LABELS, workers=2).statistic,
}


@pytest.fixture(scope="module", params=[("f4", "C"), ("f8", "C"), ("f4", "F")], ids="-".join)
def mapped(request, tmp_path_factory):
    dtype, order = request.param
    path = tmp_path_factory.mktemp("maps") / "rows.npy"
    np.save(path, fs.sample(fs.Student(9), N, K, rng=0).astype(dtype, order=order))
    x = np.load(path, mmap_mode="r")
    assert isinstance(x, np.memmap) and not x.flags.writeable
    return x


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_the_answer_of_a_float64_copy_within_32_bytes_a_row(mapped, call):
    expected = call(np.array(mapped, dtype=np.float64, order="C"))
    answer, peak = traced(call, mapped)
    np.testing.assert_allclose(answer, expected, rtol=1e-6, atol=1e-9)
    assert peak <= 32 * N


def test_the_wide_test_copies_no_map(tmp_path):
    x = np.memmap(tmp_path / "rows.f32", np.float32, "w+", shape=(N, 70))
    x[:] = np.random.default_rng(0).standard_normal(x.shape, np.float32)
    expected = fs.wide_test(np.array(x), groups=LABELS)
    result, peak = traced(fs.wide_test, x, groups=LABELS, workers=2)
    assert result.statistic == pytest.approx(expected.statistic, rel=1e-6)
    np.testing.assert_array_equal(result.fit.locations, expected.fit.locations)
    assert peak <= x.nbytes / 2  # most of it is the blocks' matrices, which do not grow with N


def test_rows_are_dropped_and_named_without_a_copy(tmp_path):
    x = np.memmap(tmp_path / "rows.f32", np.float32, "w+", shape=(N, K))
    x[:] = fs.sample(fs.Student(9), N, K, rng=0)
    x[300_001::7, 4] = np.nan
    complete = ~np.isnan(x[:, 4])
    expected = rank_test(np.array(x[complete]), groups=LABELS[complete]).statistic
    statistic, peak = traced(CALLS["omit"], x)
    assert statistic == pytest.approx(expected, rel=1e-6)
    assert peak <= 32 * N

    def refused():
        with pytest.raises(ValueError, match=r"row 300001 .* column 4"):
            CALLS["labelled"](x)

    assert traced(refused)[1] <= 32 * N
