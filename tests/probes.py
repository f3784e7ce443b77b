"""Surroundings and measurements that several test files need."""

import contextlib
import tracemalloc
import warnings

import pytest

import fastscatter as fs


def traced(call, *arguments, **options):
    """The call's result and its peak bytes. Compiling counts too, so warm the call up first."""
    tracemalloc.start()
    try:
        return call(*arguments, **options), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def peak_bytes(call):
    call()  # compiling is not counted
    return traced(call)[1]


def warnings_of(*samples, **options):
    """What is said of the data as they are read.

    `split` only reads. Dask's reader and the options of a design need a test, and the wide test
    has no objection of its own to few rows or dependent columns.
    """
    first = next(iter(samples[0].values())) if isinstance(samples[0], dict) else samples[0]
    needs_a_test = hasattr(first, "dask") or options.keys() & {"clusters", "serial"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if needs_a_test:
            fs.wide_test(*samples, nan_policy="omit", method="block-permutation", **options)
        else:
            fs.split(*samples, nan_policy="omit", **options)
    return [warning.message for warning in caught if warning.category is fs.DataWarning]


@contextlib.contextmanager
def two_worker_client(**options):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, **options
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client
