"""Dask input against the same rows in memory, on Dask's threads and on two worker processes."""

import os
import re
import time

import numpy as np
import pytest
from scipy import stats

import fastscatter as fs
from internals.switches import set_limits, wrap_step
from probes import traced, two_worker_client
from public_tests import every_test, ignore_calibration

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")
pd = pytest.importorskip("pandas")
distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")

ignore_ties = pytest.mark.filterwarnings("ignore:.*tied:fastscatter.CalibrationWarning")
UNEVEN = (0, 700, 1, 0, 1299, 1000)


@pytest.fixture(scope="module")
def idle_client():
    with two_worker_client(silence_logs=50) as client:
        yield client


@pytest.fixture
def client(idle_client):
    with idle_client.as_current():
        yield idle_client


@pytest.fixture
def at_scale(monkeypatch):
    """Small data go the way of large: many shards and bundles, and trees of merges."""
    set_limits(monkeypatch, shard_cells=500, bundle_rows=1000, thinned_cells=0, fan_in=3)


def rank_test(*samples, method="asymptotic", **options):
    return fs.rank_test(*samples, method=method, **options)


def table(n=3000, k=3, m=3, seed=0):
    rng = np.random.default_rng(seed)
    labels = rng.integers(m, size=n)
    x = rng.standard_t(3, (n, k)) @ (np.eye(k) + 0.5)
    return x * (1 + 0.05 * labels[:, None]) + labels[:, None], labels


def lazy(x, chunks=UNEVEN):
    return da.from_array(x, chunks=(chunks, *x.shape[1:]))


def frame_of(x, labels):
    frame = pd.DataFrame(x, columns=list("abc"))
    return frame.assign(site=np.array(["west", "east", "north"])[labels])


def assert_same(result, expected, rtol=1e-6):
    assert (result.labels, result.columns) == (expected.labels, expected.columns)
    assert (result.n_dropped, result.score) == (expected.n_dropped, expected.score)
    np.testing.assert_array_equal(result.sizes, expected.sizes)
    assert result.statistic == pytest.approx(expected.statistic, rel=rtol)
    assert result.fit.scale == pytest.approx(expected.fit.scale, rel=rtol)
    np.testing.assert_allclose(result.fit.locations, expected.fit.locations, rtol, rtol)
    np.testing.assert_allclose(result.scatter_matrices, expected.scatter_matrices, rtol, rtol)


# On two worker processes


def test_cluster_gives_the_statistic_of_memory_and_of_the_reference(client, at_scale):
    x, labels = table(30_000, m=2)
    persisted = lazy(x, (0, 7000, 1, 0, 12_999, 10_000)).persist()
    result = rank_test(persisted, groups=lazy(labels, 11_000))
    assert_same(result, rank_test(x, groups=labels))
    reference = fs.reference.rank_test(x[labels == 0], x[labels == 1])
    assert result.statistic == pytest.approx(reference.statistic, rel=1e-6)
    assert sum(map(bool, client.has_what().values())) == 2
    np.testing.assert_array_equal(persisted.compute(), x)


def test_cluster_reads_frames_and_runs_the_gaussian_family(client):
    frame = frame_of(*table())
    result = fs.pseudo_gaussian_test(dd.from_pandas(frame, npartitions=4), groups="site")
    assert_same(result, fs.pseudo_gaussian_test(frame, groups="site"))


def test_cluster_runs_a_lambda_as_score_and_the_resamples(client):
    x, labels = table(k=1)
    options = {"score": lambda u: u**3, "method": "permutation", "n_resamples": 99}
    result = rank_test(lazy(x), groups=labels, executor=client, **options)
    expected = rank_test(x, groups=labels, **options)
    assert_same(result, expected)
    np.testing.assert_allclose(result.null_distribution, expected.null_distribution, 1e-6)


def test_client_holds_nothing_of_size_n(client):
    def peak(n):
        rng = da.random.default_rng(0)
        samples = [rng.standard_normal((n // 2, 2), chunks=(n // 4, 2)) for _ in range(2)]
        return traced(rank_test, *samples)[1]

    with pytest.MonkeyPatch.context() as patch:
        set_limits(patch, thinned_cells=20_000)
        assert peak(4_000_000) < 4_000_000  # less than a byte a row


def test_same_answer_when_a_worker_is_stopped_in_mid_run(client, at_scale, monkeypatch):
    x, labels = table()
    lost = []

    def stop_a_worker(settle, *arguments):
        """By now the workers hold rows, bucketed distances and ranks, and all are still needed."""
        held = client.has_what()
        address = next(a for a in held if any(key[0].startswith("rank-") for key in held[a]))
        lost.extend(held[address])
        pid = client.run(os.getpid, workers=[address])[address]
        assert pid != os.getpid()
        worker = psutil.Process(pid)
        worker.kill()
        while worker.is_running():
            time.sleep(0.01)
        return settle(*arguments)

    with monkeypatch.context() as patch:
        wrap_step(patch, "settle_ranks", stop_a_worker)
        result = rank_test(lazy(x).persist(), groups=lazy(labels))
    assert any(key[0].startswith("make_shard") for key in lost)
    assert_same(result, rank_test(x, groups=labels))


# On Dask's threads


@every_test
def test_every_test_over_uneven_and_empty_partitions(test):
    x, labels = table()
    assert_same(test(lazy(x), groups=lazy(labels)), test(x, groups=labels))


def test_estimators(at_scale):
    x, _ = table()
    for estimate in (fs.tyler, fs.hettmansperger_randles):
        fit, expected = estimate(lazy(x)), estimate(x)
        np.testing.assert_allclose(fit.location, expected.location, 1e-6)
        np.testing.assert_allclose(fit.shape, expected.shape, 1e-6)
        assert fit.scale == pytest.approx(expected.scale, rel=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"location": "pooled"},
        {"location": np.arange(3.0)[:, None].repeat(3, axis=1)},
        {"shape": np.eye(3) + 1},
        {"score": "adaptive"},
        {"columns": [2, 0]},
    ],
    ids=lambda options: next(iter(options)),
)
def test_options(options):
    x, labels = table()
    result = rank_test(lazy(x), groups=labels, **options)
    assert_same(result, rank_test(x, groups=labels, **options))


@pytest.mark.parametrize("on_client", [False, True])
@pytest.mark.parametrize("in_order", [False, True])
def test_thinned_start_takes_the_passes_of_memory(in_order, on_client, monkeypatch):
    x, labels = table(240_000, m=2)
    labels = np.sort(labels) if in_order else labels
    set_limits(monkeypatch, thinned_cells=10**6 * on_client)
    result = rank_test(lazy(x, (100_003, 7, 139_990)), groups=labels)
    expected = rank_test(x, groups=labels)
    assert_same(result, expected, rtol=1e-11)  # far below the tolerance, so the path is the same
    assert result.fit.n_iter == expected.fit.n_iter


def test_one_collection_per_group_beside_one_in_memory():
    x, _ = table()
    a, b, c = np.split((100 * x).astype(np.int32), 3)
    column_chunked = da.from_array(a, chunks=(300, 2))
    result = rank_test(column_chunked, lazy(b.astype(np.float32), 400), c)
    assert_same(result, rank_test(a, b, c))


def test_unknown_chunk_sizes():
    x, labels = table()
    kept = (np.arange(len(x)) > 800) & (x[:, 0] > -1)
    samples, names = lazy(x)[lazy(kept)], lazy(labels, 999)[lazy(kept, 999)]
    assert np.isnan(samples.shape[0])
    assert_same(rank_test(samples, groups=names), rank_test(x[kept], groups=labels[kept]))


def test_read_only_partitions_and_dask_labels_for_rows_in_memory():
    x, labels = table()
    x.flags.writeable = False
    blocks = [da.from_delayed(dask.delayed(b), b.shape, b.dtype) for b in np.split(x, 3)]
    expected = rank_test(x, groups=labels)
    assert_same(rank_test(da.concatenate(blocks), groups=labels), expected)
    assert_same(rank_test(x, groups=lazy(labels)), expected)


def test_frames_choose_columns_and_order_labels_as_in_memory():
    frame = frame_of(*table()).sort_values("site", ascending=False, ignore_index=True)
    frame["note"], frame["count"] = "text", (frame["a"] * frame["b"] * 10).round().astype("Int64")
    parts = dd.from_pandas(frame, npartitions=5)
    expected = rank_test(frame, groups="site")
    assert expected.columns == ("a", "b", "c", "count")
    assert_same(rank_test(parts, groups="site"), expected)
    assert_same(rank_test(parts, groups=parts["site"].str.lower()), expected)
    result = rank_test(parts[parts["site"] != "west"], groups="site", columns=["c", "a"])
    expected = rank_test(frame[frame["site"] != "west"], groups="site", columns=["c", "a"])
    assert_same(result, expected)


def test_categories_keep_their_order_and_a_label_column_is_no_variable():
    x, labels = table()
    frame = pd.DataFrame(x, columns=list("abc")).assign(site=np.sort(labels))
    parts = dd.from_pandas(frame, npartitions=4)
    assert_same(rank_test(parts, groups=parts["site"]), rank_test(frame, groups="site"))
    frame["site"] = pd.Categorical(frame["site"], categories=[2, 7, 0, 1])
    result = rank_test(dd.from_pandas(frame, npartitions=4), groups="site")
    assert result.labels == (2, 0, 1)
    assert_same(result, rank_test(frame, groups="site"))


def test_frames_and_series_per_group():
    frame = frame_of(*table())
    a, b = frame[:1000], frame[1000:][["c", "site", "b", "a"]]
    lazy_a, lazy_b = dd.from_pandas(a, npartitions=2), dd.from_pandas(b, npartitions=3)
    assert_same(rank_test(lazy_a, lazy_b), rank_test(a, b))
    assert_same(rank_test(lazy_a["a"], lazy_b["a"]), rank_test(a["a"], b["a"]))


def one_column(kind, n=3000):
    rng = np.random.default_rng(1)
    x = rng.standard_cauchy(n)
    if kind == "rounded":
        return np.round(4 * x)
    if kind == "mostly one value":
        return np.where(rng.random(n) < 0.8, 2.0, x)
    if kind == "two values":
        return rng.choice([1.0, -3.0], n)
    return x


@ignore_ties
@pytest.mark.parametrize("kind", ["continuous", "rounded", "mostly one value", "two values"])
def test_ranks_are_scipys_mid_ranks(kind, at_scale):
    x, labels = one_column(kind), table()[1]
    options = {"location": np.zeros((3, 1)), "score": "wilcoxon"}
    result = rank_test(lazy(x), groups=labels, **options)
    scores = 2 * stats.rankdata(np.abs(x)) / (len(x) + 1)
    expected = 3 * sum(
        (labels == i).sum() * (scores[labels == i].mean() - scores.mean()) ** 2 for i in range(3)
    )
    assert result.statistic == pytest.approx(expected, rel=1e-9)
    assert result.fit.scale == pytest.approx(np.median(np.abs(x)), rel=1e-12)


def test_a_run_of_near_ties_may_cross_every_bucket(at_scale):
    rng = np.random.default_rng(2)
    chain = 1 + 6e-11 * np.arange(2500)  # neighbours are tied, but the ends are not
    x, labels = rng.permutation(np.append(chain, rng.uniform(0.5, 2, 500))), table()[1]
    results = []
    for form in (lazy(x), x):
        with pytest.warns(fs.CalibrationWarning, match="83% of the rows"):
            results.append(rank_test(form, groups=labels, location=np.zeros((3, 1))))
    assert_same(*results, rtol=1e-9)


@ignore_ties
@pytest.mark.parametrize("kind", ["continuous", "rounded", "mostly one value"])
def test_medians_are_exact(kind, at_scale):
    x, labels = one_column(kind) * 1e-30, np.arange(3000) % 7
    result = rank_test(lazy(x), groups=labels)
    medians = [np.median(x[labels == i]) for i in range(7)]
    np.testing.assert_allclose(result.fit.locations[:, 0], medians, rtol=1e-14)
    assert result.statistic == pytest.approx(rank_test(x, groups=labels).statistic, rel=1e-9)


@ignore_ties
def test_locations_on_rows_of_a_lattice(at_scale):
    x, labels = table(k=2)
    x = np.round(x)
    assert_same(rank_test(lazy(x), groups=labels), rank_test(x, groups=labels))


def test_a_column_that_varies_in_few_rows_is_not_constant(at_scale):
    x, labels = table()
    x[:, 1] = 0
    x[2001:2020, 1] = np.arange(19)
    assert_same(fs.box_m_test(lazy(x), groups=labels), fs.box_m_test(x, groups=labels))


def with_gaps():
    x, labels = table()
    labels = labels.astype(float)
    x[700, 0] = x[2500:2600, 1] = labels[[5, 2550, 2900]] = np.nan
    return x, labels


def test_omit_drops_and_counts_rows(at_scale):
    x, labels = with_gaps()
    expected = rank_test(x, groups=labels, nan_policy="omit")
    assert expected.n_dropped == 103
    assert_same(rank_test(lazy(x), groups=lazy(labels), nan_policy="omit"), expected)
    masked = da.from_array(np.ma.masked_array(np.nan_to_num(x), np.isnan(x)), (900, 2))
    assert_same(rank_test(masked, groups=labels, nan_policy="omit"), expected)


@pytest.mark.parametrize("test", [rank_test, fs.box_m_test])
def test_propagate(test):
    (x, labels), (full_x, full_labels) = with_gaps(), table()
    for values, names in [(x, full_labels), (x[:, 1], full_labels), (full_x, labels)]:
        assert np.isnan(test(lazy(values), groups=lazy(names), nan_policy="propagate").statistic)


def spoil(fault):
    x, labels = table()
    options = {}
    match fault:
        case "NaN" | "infinity":
            x[[2100, 2990], 1] = np.nan if fault == "NaN" else np.inf
        case "text":
            x = x.astype(object)
            x[2100, 2] = "n.d."
        case "missing label":
            labels = np.where(np.arange(3000) == 2100, np.nan, labels)
        case "one label":
            labels[:] = 4
        case "label count":
            labels = labels[:-1]
        case "constant":
            x[:] = 7
        case "dependent in a group":
            x[labels == 1, 2] = x[labels == 1, 0]
        case "small group":
            labels[[0, 2999]] = 9
        case "emptied group":
            x[labels == 2, 0], options["nan_policy"] = np.nan, "omit"
        case "column":
            options["columns"] = [5]
        case "no rows":
            x, labels = x[:0], labels[:0]
    return x, labels, options


@ignore_calibration
@pytest.mark.parametrize("test", [rank_test, fs.box_m_test])
@pytest.mark.parametrize(
    "fault",
    [
        *("NaN", "infinity", "text", "missing label", "one label", "label count", "constant"),
        *("dependent in a group", "small group", "emptied group", "column", "no rows"),
    ],
)
def test_errors_are_those_of_memory(test, fault):
    x, labels, options = spoil(fault)
    if test is rank_test:
        options["location"] = "group"  # which has no way round a flat or a small group
    with pytest.raises(ValueError) as expected:
        test(x, groups=labels, **options)
    with pytest.raises(expected.type, match=f"^{re.escape(str(expected.value))}$"):
        test(lazy(x, 1000), groups=lazy(labels, 1700), **options)


def test_a_stray_word_in_a_frame_is_named():
    frame = frame_of(*table())
    frame["b"] = frame["b"].astype(str)
    frame.loc[3, "b"] = "oops"
    with pytest.raises(ValueError, match=r"'oops' in row 3 .* column 'b'"):
        rank_test(dd.from_pandas(frame, npartitions=3), groups="site")


def test_other_collections_are_refused():
    x, labels = table()
    with pytest.raises(ValueError, match="executor=client"):
        rank_test(da.ones((4, 20, 2)), da.ones((4, 20, 2)))
    with pytest.raises(TypeError, match="Dask array or data frame as group 0, not a Delayed"):
        rank_test(dask.delayed(x), lazy(x))
    with pytest.raises(ValueError, match="one label per row"):
        rank_test(lazy(x), groups=lazy(x))
    with pytest.raises(ValueError, match="same number of columns"):
        rank_test(lazy(x), lazy(x[:, :2]))
    with pytest.raises(ValueError, match="at least two groups"):
        rank_test(lazy(labels))


def test_auto_permutes_the_blocks_that_it_cuts_in_memory():
    x, labels = table(240_000, m=2)
    result = fs.rank_test(lazy(x, 70_000), groups=labels, n_resamples=99)
    expected = fs.rank_test(x, groups=labels, n_resamples=99)
    assert result.method == expected.method == "block-permutation"
    np.testing.assert_allclose(result.null_distribution, expected.null_distribution, 1e-5)


@pytest.mark.parametrize(
    ("test", "method"),
    [(rank_test, "permutation"), (rank_test, "monte-carlo"), (fs.box_m_test, "bootstrap")],
)
def test_named_resampling_runs_within_the_bound_and_is_refused_past_it(test, method, monkeypatch):
    x, labels = table()
    options = {"groups": labels, "method": method, "n_resamples": 19}
    result, expected = test(lazy(x), **options), test(x, **options)
    np.testing.assert_allclose(result.null_distribution, expected.null_distribution, 1e-5)
    monkeypatch.setattr("fastscatter._util.limits.MAX_GATHERED_CELLS", x.size - 1)
    with pytest.raises(ValueError, match=r"3,000 × 3 is past the limit .* method=\"auto\""):
        test(lazy(x), **options)


def test_narwhals_is_never_given_a_dask_collection(monkeypatch):
    import narwhals

    def from_native(x, wrap=narwhals.from_native, **options):
        assert not dask.is_dask_collection(x)
        return wrap(x, **options)

    monkeypatch.setattr(narwhals, "from_native", from_native)
    frame = dd.from_pandas(frame_of(*table()), npartitions=3)
    fs.compare(frame, groups="site", covariates="c").row_scores(frame)
    fs.Monitor(frame, 100).update(frame)
    with pytest.raises(TypeError, match="compute"):
        fs.change_points(frame["a"])
    fs.split(frame, groups="site")
    fs.compare(frame[["a", "b"]].compute(), groups=frame["site"].compute(), strata=frame["c"] > 0)
