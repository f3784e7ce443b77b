"""`executor=` through the public functions: the work goes there, and the bits are the same."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import fastscatter as fs
from probes import two_worker_client

A, B = fs.sample(fs.Student(5), 120, 3, rng=0).reshape(2, 60, 3)
BATCH = fs.sample(fs.Student(5), 2 * 150 * 40, 2, rng=1).reshape(2, 150, 40, 2)
SCATTERS = [np.eye(2), np.diag([1.0, 2.0])]


def figures(result):
    null = result.null_distribution
    return [
        result.statistic,
        result.pvalue,
        result.shape.pvalue,
        np.hstack([0] if null is None else null),
    ]


def with_a_bad_data_set(**where):
    first, second = BATCH.copy()
    first[77, 3, 1] = np.inf
    with pytest.warns(fs.DataWarning, match="Data set 77"):
        result = fs.rank_test(first, second, method="asymptotic", **where)
    return [*figures(result), result.errors[77]]


CALLS = {
    "null_distribution": lambda **where: [
        fs.null_distribution([100, 80], 3, n_resamples=20_000, **where)
    ],
    "monte-carlo": lambda **where: figures(fs.rank_test(A, B, method="monte-carlo", **where)),
    "permutation": lambda **where: figures(
        fs.rank_test(A, B, method="permutation", n_resamples=499, **where)
    ),
    "auto stops early": lambda **where: figures(fs.rank_test(A, B, **where)),
    "bootstrap": lambda **where: figures(
        fs.pseudo_gaussian_test(A, B, method="bootstrap", n_resamples=1999, **where)
    ),
    "simulate_power": lambda **where: [
        fs.simulate_power(fs.rank_test, SCATTERS, 40, n_resamples=700, **where)
    ],
    "batch": with_a_bad_data_set,
    "batch of permutations": lambda **where: figures(
        fs.rank_test(*BATCH[:, :5], method="permutation", n_resamples=49, **where)
    ),
    "gaussian batch": lambda **where: figures(fs.schott_test(*BATCH, **where)),
}


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "threads":
        with ThreadPoolExecutor(2) as pool:
            yield pool
    elif request.param == "processes":
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        with two_worker_client() as client:
            yield client


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_the_bits_of_the_local_run(call, executor, monkeypatch):
    expected = call(workers=1)
    submitted, submit = [], executor.submit

    def counted(*arguments, **options):
        submitted.append(None)
        return submit(*arguments, **options)

    monkeypatch.setattr(executor, "submit", counted)
    np.testing.assert_equal(call(executor=executor), expected)
    assert submitted


@pytest.mark.parametrize("name", ["null_distribution", "permutation", "simulate_power"])
def test_something_else_is_refused(name):
    with pytest.raises(TypeError, match="executor must be"):
        CALLS[name](executor=2)
