"""Large samples of at most three columns, which are swept in registers."""

import numpy as np
import pytest

import fastscatter as fs

N = 150_001  # enough for threaded passes, with a last block that is not full

LAYOUTS = {
    "C": np.ascontiguousarray,
    "Fortran": np.asfortranarray,
    "strided": lambda x: np.repeat(np.repeat(x, 2, axis=0), 2, axis=1)[::2, ::2],
    "float32": lambda x: x.astype(np.float32),
}


def rows(k, seed, size=1.0):
    x = fs.sample(fs.Student(1), N, k, scatter=size * (np.eye(k) + 1), rng=seed)
    return x.astype(np.float32).astype(float)


@pytest.mark.parametrize("k", [1, 2, 3])
def test_every_layout_agrees_with_the_reference(k):
    a, b = rows(k, 0), rows(k, 1, 1.02)
    expected = fs.reference.rank_test(a, b).statistic
    for name, arrange in LAYOUTS.items():
        statistic = fs.rank_test(arrange(a), arrange(b), method="asymptotic").statistic
        assert statistic == pytest.approx(expected, rel=1e-6), name


@pytest.mark.parametrize("k", [1, 2, 3])
def test_equal_rows_get_equal_distances_beside_unusual_ones(k):
    x = np.tile(rows(k, 2)[:256], (600, 1))
    location, shape = np.full(k, 0.3), (np.eye(k) + 1) / 3
    unusual = {5 * 256: location, 90 * 256: x[0] * 1e200}
    for at, row in unusual.items():
        x[at] = row
    distances = fs.signs_and_distances(x, location, shape)[1]
    others = distances.reshape(600, 256)[:, 1:]
    assert (others == others[0]).all()
    centred = x[:256] - location
    expected = np.sqrt(np.sum(centred @ np.linalg.inv(shape) * centred, axis=1))
    np.testing.assert_allclose(distances[:256], expected, rtol=1e-13)
    assert distances[5 * 256] == 0
    assert distances[90 * 256] / 1e200 == pytest.approx(
        np.sqrt(x[0] @ np.linalg.solve(shape, x[0]))
    )


@pytest.mark.parametrize("k", [2, 3])
def test_a_location_falls_on_a_repeated_row(k):
    x = rows(k, 3)
    x[N // 2 :: 40] = point = np.full(k, 0.001)
    estimate = fs.hettmansperger_randles(x)
    assert estimate.converged
    np.testing.assert_array_equal(estimate.location, point)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_one_bad_value_is_noticed(value):
    x = rows(3, 4)
    x[70_000, 2] = value
    with pytest.raises(ValueError, match=r"70,?000"):
        fs.tyler(x)
