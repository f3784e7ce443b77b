"""The comparisons under pytest-benchmark. It asserts that results agree, and nothing of speed."""

import os
import time

import pytest

from .comparisons import COMPARISONS

TURNS = int(os.environ.get("FASTSCATTER_BENCH_TURNS", "1"))
SECONDS = 0.6  # for each side in each turn, unless one call takes longer


def trial(call):
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, call, result


@pytest.fixture(scope="module", params=COMPARISONS, ids=lambda c: f"{c.table}: {c.name}")
def contest(request):
    """The comparison, and a trial of ours and of the fastest baseline."""
    calls = request.param.prepare()
    ours = calls.pop("ours")
    ours()  # loads the kernels
    baseline = min(map(trial, calls.values()), key=lambda outcome: outcome[0])
    return request.param, {"ours": trial(ours), "baseline": baseline}


@pytest.mark.parametrize("side", ["ours", "baseline"])
@pytest.mark.parametrize("turn", range(TURNS))
def test_speed(benchmark, contest, turn, side):
    comparison, trials = contest
    benchmark.group = f"{comparison.table}: {comparison.name}"
    benchmark.extra_info.update(side=side, turn=turn)
    seconds, call, _ = trials[side]
    time.sleep(0.2)  # BLAS threads spin for a while after their work
    result = benchmark.pedantic(call, rounds=max(int(SECONDS / seconds), 1))
    if comparison.gap and side == "baseline":
        assert comparison.gap(trials["ours"][2], result) < 1e-6
