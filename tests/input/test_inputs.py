"""Arrays, labels and missing values: the input rules, through the public functions."""

import datetime
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastscatter as fs
from public_tests import every_test, ignore_calibration

pytestmark = ignore_calibration

SIZES = (40, 50, 60)
CODES = np.repeat([0, 1, 2], SIZES)
# Whole numbers, so that every number type holds the same values.
X = np.round(np.random.default_rng(0).normal(size=(150, 3)) * 1000 * (1 + CODES[:, None] / 4))
X.flags.writeable = False
A, B, C = np.split(X, [40, 90])
SHUFFLE = np.random.default_rng(1).permutation(150)


def same(result, expected):
    assert_allclose(result.statistic, expected.statistic, rtol=1e-6)
    assert_array_equal(result.sizes, expected.sizes)
    assert np.isfinite(result.statistic).all()


def changed(x, cell, value, dtype=float):
    x = np.array(x, dtype=dtype)
    x[cell] = value
    return x


def unaligned(x):
    shifted = np.zeros(x.nbytes + 1, np.uint8)[1:].view(np.float64).reshape(x.shape)
    shifted[...] = x
    return shifted


FORMS = {
    "list": lambda x: x.tolist(),
    "tuples": lambda x: tuple(map(tuple, x)),
    "int16": lambda x: x.astype(np.int16),
    "int64": lambda x: x.astype(np.int64),
    "float32": lambda x: x.astype(np.float32),
    "longdouble": lambda x: x.astype(np.longdouble),
    "big-endian": lambda x: x.astype(">f8"),
    "fortran": np.asfortranarray,
    "strided": lambda x: np.repeat(np.repeat(x, 2, axis=0), 3, axis=1)[::2, ::3],
    "reversed": lambda x: x[::-1, ::-1].copy()[::-1, ::-1],
    "unaligned": unaligned,
    "read-only": lambda x: x,
    "masked": np.ma.masked_invalid,
    "object": lambda x: x.astype(object),
    "decimal": lambda x: [[Decimal(a), Fraction(b), int(c)] for a, b, c in x.tolist()],
}


@every_test
@pytest.mark.parametrize("form", FORMS)
def test_array_forms_give_the_float64_answer_and_stay_untouched(test, form):
    x = FORMS[form](X)
    same(test(x, groups=CODES), test(A, B, C))
    same(test(x[:40], x[40:90], C), test(A, B, C))
    assert_array_equal(np.asarray(x, dtype=float), X)


@every_test
def test_one_dimension_means_one_column(test):
    expected = test(A[:, :1], B[:, :1], C[:, :1])
    same(test(A[:, 0], list(B[:, 0]), C[:, :1]), expected)
    same(test(X[:, 0], groups=CODES), expected)


DAYS = [datetime.date(2020, 1, day) for day in (1, 2, 3)]
TIMES = [datetime.datetime(2020, 1, 1, hour) for hour in (1, 2, 3)]
LABELS = {
    "text": (np.array(["a", "b", "c"]), ("a", "b", "c")),
    "object": (np.array(["a", "b", "c"], dtype=object), ("a", "b", "c")),
    "string-dtype": (np.array(["a", "b", "c"], dtype="T"), ("a", "b", "c")),
    "bytes": (np.array([b"a", b"bb", b"ccc"]), (b"a", b"bb", b"ccc")),
    "int": (np.array([-(2**62), 9, 10]), (-(2**62), 9, 10)),
    "float": (np.array([-0.5, 2, 10]), (-0.5, 2.0, 10.0)),
    "date": (np.array(DAYS, dtype="M8[D]"), tuple(DAYS)),
    "nanoseconds": (np.array(TIMES, dtype="M8[ns]"), tuple(TIMES)),
}


@every_test
@pytest.mark.parametrize("kind", LABELS)
def test_shuffled_labels_are_sorted_and_outputs_follow_them(test, kind):
    levels, labels = LABELS[kind]
    result, expected = test(X[SHUFFLE], groups=levels[CODES[SHUFFLE]]), test(A, B, C)
    same(result, expected)
    assert result.labels == labels
    assert list(map(type, result.labels)) == list(map(type, labels))
    assert expected.labels == (0, 1, 2)
    assert_allclose(result.fit.locations, expected.fit.locations, atol=1e-2)


@every_test
@pytest.mark.filterwarnings("ignore:The labels:fastscatter.DataWarning")
def test_boolean_and_mixed_labels(test):
    result = test(X, groups=CODES == 0)
    assert result.labels == (False, True)
    same(result, test(X[40:], A))
    result = test(X, groups=[("b", 1, "1")[code] for code in CODES])
    assert result.labels == ("b", 1, "1")
    same(result, test(A, B, C))
    same(test(X, groups=CODES[:, None]), test(A, B, C))


@every_test
@pytest.mark.parametrize("columns", [[0, 2], [2, 0], [0, -1], np.array([0, 2])])
def test_columns_are_positions_and_unused_ones_may_hold_anything(test, columns):
    expected = test(X[:, [0, 2]], groups=CODES)
    for x in changed(X, (5, 1), np.nan), changed(X, (5, 1), "word", object):
        for policy in "raise", "omit":
            same(test(x, groups=CODES, columns=columns, nan_policy=policy), expected)
        same(test(x[:40], B, C, columns=columns), expected)


HOLES = {
    "nan": lambda: changed(X, (47, 2), np.nan),
    "float32": lambda: changed(X, (47, 2), np.nan, np.float32),
    "none": lambda: changed(X, (47, 2), None, object).tolist(),
    "pandas.NA": lambda: changed(X, (47, 2), pytest.importorskip("pandas").NA, object),
    "masked": lambda: np.ma.array(X.astype(int), mask=changed(X * 0, (47, 2), 1, bool)),
    "masked rows": lambda: list(np.ma.array(X, mask=changed(X * 0, (47, 2), 1, bool))),
}


@every_test
@pytest.mark.parametrize("hole", HOLES)
def test_missing_values(test, hole):
    x = HOLES[hole]()
    with pytest.raises(ValueError, match=r'row 47 .*column 2, in group 1\b.*nan_policy="omit"'):
        test(x, groups=CODES)
    with pytest.raises(ValueError, match=r"row 7 .*column 2, in group 1\b"):
        test(A, x[40:90], C)
    for call in (
        lambda policy: test(x, groups=CODES, nan_policy=policy),
        lambda policy: test(A, x[40:90], C, nan_policy=policy),
    ):
        same(call("omit"), test(A, np.delete(B, 7, axis=0), C))
        assert call("omit").n_dropped == 1
        assert np.isnan([call("propagate").statistic, call("propagate").pvalue]).all()


@every_test
def test_errors_give_the_users_own_row_and_column(test):
    x = changed(X[SHUFFLE], ([17, 120], 2), np.nan)
    labels = np.array(["a", "b", "c"])[CODES[SHUFFLE]]
    with pytest.raises(ValueError, match=rf"row 17 .*column 2, in group '{labels[17]}'"):
        test(x, groups=labels, columns=[2, 0])


@every_test
@pytest.mark.parametrize(
    "labels",
    [
        changed(CODES, 47, np.nan),
        changed(CODES, 47, None, object),
        changed(CODES.astype(str), 47, np.nan, object).tolist(),
        changed(CODES, 47, "NaT", "M8[D]"),
        np.ma.array(changed(CODES, 47, 99, int), mask=np.arange(150) == 47),
    ],
    ids=["nan", "none", "nan among text", "nat", "masked"],
)
def test_missing_labels(test, labels):
    with pytest.raises(ValueError, match=r'label in row 47 .*nan_policy="omit"'):
        test(X, groups=labels)
    assert np.isnan(test(X, groups=labels, nan_policy="propagate").statistic)
    result = test(changed(X, ([0, 47], 0), np.nan), groups=labels, nan_policy="omit")
    same(result, test(A[1:], np.delete(B, 7, axis=0), C))
    assert result.n_dropped == 2


@every_test
@pytest.mark.parametrize("policy", ["raise", "omit", "propagate"])
@pytest.mark.parametrize(
    ("x", "message"),
    [
        (changed(X, (47, 2), -np.inf), r"infinite \(-inf\)"),
        (changed(X, (47, 2), 1 + 2j, complex), r"complex number \(1\+2j\)"),
        (changed(X, (47, 2), "n/a", object).tolist(), "text 'n/a'"),
        (changed(X, (47, 2), "n/a", "U9"), "text 'n/a'"),
        (changed(X, (47, 2), "1.5", object), "text '1.5'"),
        (changed(X, (47, 2), 10**400, object), "too large for float64"),
        (changed(X, (47, 2), DAYS[0], object), "date 2020-01-01"),
    ],
    ids=["infinity", "complex", "word", "text array", "number as text", "huge", "date"],
)
def test_values_that_are_not_real_numbers(test, policy, x, message):
    with pytest.raises(ValueError, match=rf"{message} in row 47 .*column 2"):
        test(x, groups=CODES, nan_policy=policy)


@every_test
def test_a_nan_does_not_hide_an_infinity(test):
    with pytest.raises(ValueError, match=r"infinite .*row 3 .*group 1"):
        test(changed(A, (0, 0), np.nan), changed(B, (3, 1), np.inf), nan_policy="propagate")


WIDE = np.broadcast_to(np.int8(1), (10**6, 10**5))  # 800 GB, if it were converted
REFUSALS = {
    "nothing": ((), {}, ValueError, "at least two groups, but found 0"),
    "one group": ((A,), {}, ValueError, "at least two groups, but found 1"),
    "not unpacked": (([A, B],), {}, ValueError, r"test\(\*groups\)"),
    "one label": ((A,), {"groups": ["a"] * 40}, ValueError, "only the label 'a'"),
    "empty group": ((A, B[:0]), {}, ValueError, "group 1 is empty: it has no rows"),
    "empty list": ((A, []), {}, ValueError, "group 1 is empty"),
    "no columns": ((A[:, :0], B[:, :0]), {}, ValueError, "no columns"),
    "emptied": ((A, B * np.nan), {"nan_policy": "omit"}, ValueError, "leaves group 1 empty"),
    "different k": ((A, B[:, :2]), {}, ValueError, "k = 3 and k = 2"),
    "transposed": ((A.T, B.T), {}, ValueError, "look transposed"),
    "transposed alike": ((A.T, B[:40].T), {}, ValueError, "k = 40.*has 3.*transposed"),
    "transposed table": ((X.T,), {"groups": CODES}, ValueError, "150 labels.*3 rows.*transposed"),
    "labels as a sample": ((X, CODES), {}, ValueError, "pass it as groups="),
    "short labels": ((X,), {"groups": CODES[1:]}, ValueError, "149 labels.*150 rows"),
    "two factors": ((X,), {"groups": X[:, :2]}, ValueError, r"shape \(150, 2\)"),
    "unhashable": ((X,), {"groups": X.tolist()}, TypeError, "one label per row"),
    "two and labels": ((A, B), {"groups": CODES}, ValueError, "one array.*found 2"),
    "name without frame": ((X,), {"groups": "g"}, TypeError, "not a data frame"),
    "ragged": ((A, [[1, 2, 3], [1, 2]]), {}, ValueError, "group 1.*row 1 .*has 2 values"),
    "4-D": ((A, A[None, None]), {}, ValueError, r"group 1.*\(1, 1, 40, 3\)"),
    "option as sample": ((A, B, "wilcoxon"), {}, TypeError, "group 2.*'wilcoxon'.*keyword"),
    "none": ((A, None), {}, TypeError, "group 1, not None"),
    "structured": ((A, np.zeros(9, "f8,f8")), {}, TypeError, "structured array"),
    "policy": ((A, B), {"nan_policy": "drop"}, ValueError, "'drop'.*'raise', 'omit'"),
    "column name": ((A, B), {"columns": ["a"]}, TypeError, "without column names"),
    "column range": ((A, B), {"columns": [3]}, ValueError, "from 0 to 2"),
    "column twice": ((A, B), {"columns": [2, -1]}, ValueError, "2 twice"),
    "column mask": ((A, B), {"columns": [True, False, True]}, TypeError, "names or positions"),
    "columns empty": ((A, B), {"columns": []}, ValueError, "columns is empty"),
    "half a batch": ((A[None], B), {}, ValueError, "same batch"),
    "uneven batch": ((np.stack([A, A]), B[None]), {}, ValueError, "same batch"),
    "k limit": ((WIDE, WIDE), {}, ValueError, "limit of 5,000"),
    "cell limit": ((WIDE[:, :4000],) * 40, {}, ValueError, "limit of 500,000,000"),
    "labelled limit": (
        (WIDE[:150, :4000],),
        {"groups": np.arange(150) // 2},
        ValueError,
        "limit of 500,",
    ),
}


@every_test
@pytest.mark.parametrize("case", REFUSALS)
def test_refusals_say_what_was_found(test, case):
    samples, options, error, message = REFUSALS[case]
    with pytest.raises(error, match=message):
        test(*samples, **options)


@every_test
def test_batches_in_both_forms(test):
    batch = np.stack([X, changed(X, (47, 2), np.nan), X[SHUFFLE]])
    expected = [test(x, groups=CODES, nan_policy="omit").statistic for x in batch]
    for call in (
        lambda policy: test(*np.split(batch, [40, 90], axis=1), nan_policy=policy),
        lambda policy: test(batch[:, SHUFFLE], groups=CODES[SHUFFLE], nan_policy=policy),
    ):
        assert_allclose(call("omit").statistic, expected, rtol=1e-6)
        assert_array_equal(call("omit").n_dropped, [0, 1, 0])
        with pytest.warns(fs.DataWarning, match="1 of 3 data sets"):
            result = call("raise")
        assert_allclose(result.statistic, changed(expected, 1, np.nan), rtol=1e-6)
        assert list(result.errors) == [1]
        assert "column 2, in group 1" in result.errors[1]


@every_test
def test_memory_map(test, tmp_path):
    np.save(tmp_path / "x.npy", changed(X, (0, 0), np.nan))
    x = np.load(tmp_path / "x.npy", mmap_mode="r")
    same(test(x, groups=CODES, nan_policy="omit"), test(A[1:], B, C))


@pytest.mark.parametrize("name", ["tyler", "hettmansperger_randles"])
def test_estimators_read_one_sample_alike(name):
    estimate = getattr(fs, name)
    for form in FORMS.values():
        assert_allclose(estimate(form(A)).shape, estimate(A).shape, atol=1e-6)
    with pytest.raises(ValueError, match=r"row 3 \(counting from 0\), column 1\. "):
        estimate(changed(A, (3, 1), np.nan))
    with pytest.raises(ValueError, match="x is empty"):
        estimate(A[:0])
    with pytest.raises(ValueError, match=r"Expected shape .* for x"):
        estimate(A[None, None])


def test_pairwise_test_reads_input_alike():
    x = changed(X, (47, 2), np.nan)
    expected = fs.pairwise_test(A, np.delete(B, 7, axis=0), C, test=fs.box_m_test)
    result = fs.pairwise_test(x, groups=CODES, nan_policy="omit", test=fs.box_m_test)
    assert_allclose(result.statistic, expected.statistic, rtol=1e-6)
    with pytest.raises(ValueError, match=r"row 47 .*column 2, in group 1"):
        fs.pairwise_test(x, groups=CODES, test=fs.box_m_test)


def test_arrays_import_no_frame_library():
    code = (
        "import sys, fastscatter as fs;"
        "fs.split([1, 2, None, 4], groups=list('abab'), nan_policy='omit');"
        "print({'pandas', 'polars', 'pyarrow', 'narwhals'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
