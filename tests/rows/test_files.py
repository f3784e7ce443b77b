"""Arrow datasets against the same rows in memory: held whole, and read in passes."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastscatter as fs
from internals.switches import set_limits
from probes import traced

N = 6000
COLUMNS = ["x", "y", "z"]
WEAKER = "proportional", "correlation"

ignore_confounding = pytest.mark.filterwarnings("ignore:The covariate")


def table_of(n=N, seed=0):
    rng = np.random.default_rng(seed)
    labels = rng.integers(3, size=n)
    x = rng.standard_t(4, (n, 3)) @ (np.eye(3) + 0.3) + labels[:, None]
    x[labels == 1, 1] *= 1.1
    return pa.table(
        {
            **dict(zip(COLUMNS, x.T, strict=True)),
            "site": np.array(["west", "east", "north"])[labels],
            "shift": np.array(["day", "night"])[rng.integers(2, size=n)],
            "subject": [f"s{i // 5}" for i in range(n)],
        }
    )


def written(table, folder, n_files=3):
    folder.mkdir(exist_ok=True)
    for i, rows in enumerate(np.array_split(np.arange(len(table)), n_files)):
        pq.write_table(table.take(rows), folder / f"part-{i}.parquet", row_group_size=900)
    return ds.dataset(folder)


def with_column(table, name, values):
    return table.set_column(table.schema.get_field_index(name), name, pa.array(values))


@pytest.fixture(params=["held", "in passes"])
def either_way(request, monkeypatch):
    set_limits(monkeypatch, partition_cells=2100)
    if request.param == "in passes":
        set_limits(monkeypatch, held_cells=0)


@pytest.fixture
def in_pieces(monkeypatch):
    """A third of 42,000 rows are in the pilot."""
    pilot = (96 * 140 * 3,) * 2
    set_limits(monkeypatch, held_cells=0, partition_cells=20_000, pilot_cells=pilot)
    set_limits(monkeypatch, cheap_blocks=(64, 64))


def assert_same(result, expected):
    assert (result.labels, result.columns) == (expected.labels, expected.columns)
    assert (result.parts, result.entry) == (pytest.approx(expected.parts), expected.entry)
    assert (result.notes, result.n_dropped) == (expected.notes, expected.n_dropped)
    assert_array_equal(result.missing, expected.missing)
    assert_allclose(result.direction_spread, expected.direction_spread, rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"strata": "shift"},
        {"clusters": "subject"},
        {"serial": True},
        pytest.param({"covariates": "z"}, marks=ignore_confounding),
        {"hypothesis": "correlation", "columns": ["z", "x"]},
        {"nan_policy": "omit"},
        {"nan_policy": "pairwise"},
    ],
    ids=str,
)
def test_compare_gives_the_result_of_the_table(tmp_path, either_way, options):
    table = table_of()
    if "nan_policy" in options:
        table = with_column(table, "y", np.where(np.arange(N) % 31, table["y"], np.nan))
    result = fs.compare(written(table, tmp_path), groups="site", **options)
    assert_same(result, fs.compare(table, groups="site", **options))


def test_groups_may_be_filters_or_come_with_their_own_labels(tmp_path, either_way):
    table = table_of()
    dataset, sides = written(table, tmp_path), [ds.field("site") == s for s in ("east", "west")]
    expected = fs.compare(*map(table.filter, sides))
    assert_same(fs.compare(*map(dataset.filter, sides)), expected)
    assert_same(fs.compare({0: dataset.filter(sides[0]), 1: table.filter(sides[1])}), expected)
    labels = np.arange(N) % 2
    assert_same(fs.compare(dataset, groups=labels), fs.compare(table, groups=labels))


def test_pairs_and_the_other_tests_take_a_dataset(tmp_path, either_way):
    table = table_of()
    sources = written(table, tmp_path), table
    result, expected = (fs.pairwise_test(x, groups="site", test=fs.compare) for x in sources)
    assert_allclose(result.pvalue, expected.pvalue)
    assert len({fs.rank_test(x, groups="site").statistic for x in sources}) == 1


@pytest.mark.parametrize("kind", ["parquet", "ipc"])
def test_values_from_the_paths_are_labels_and_no_measurements(tmp_path, either_way, kind):
    table = table_of().append_column("day", pa.array(np.arange(N) * 4 // N))
    where = {"partitioning": ["day", "site"], "partitioning_flavor": "hive", "use_threads": False}
    ds.write_dataset(table, tmp_path, format=kind, **where)
    dataset = ds.dataset(tmp_path, format=kind, partitioning="hive")
    expected = fs.compare(dataset.to_table(), groups="site", columns=COLUMNS)
    assert_same(fs.compare(dataset, groups="site"), expected)
    assert fs.compare(dataset, groups="day").labels == (0, 1, 2, 3)


@pytest.mark.parametrize("kind", [pa.list_(pa.float32()), pa.list_(pa.float32(), 3)])
def test_a_column_of_vectors(tmp_path, either_way, kind):
    table = table_of()
    vectors = np.column_stack(table.select(COLUMNS).columns).tolist()
    table = pa.table({"e": pa.array(vectors, kind), "site": table["site"]})
    result = fs.compare(written(table, tmp_path), groups="site")
    assert_same(result, fs.compare(table, groups="site"))
    assert result.columns == ("e[0]", "e[1]", "e[2]")


def test_whole_numbers_in_the_first_file_do_not_round_the_others(tmp_path, either_way):
    table = table_of()
    first = with_column(table[:2000], "x", np.rint(table["x"][:2000]).astype(int))
    written(table, tmp_path)
    pq.write_table(first, tmp_path / "part-0.parquet")
    expected = fs.compare(pa.concat_tables([first.cast(table.schema), table[2000:]]), groups="site")
    assert_same(fs.compare(ds.dataset(tmp_path), groups="site"), expected)


@pytest.mark.parametrize("where", [slice(-8, None), slice(4, 4000)], ids=["footer", "pages"])
def test_a_damaged_file_is_named(tmp_path, either_way, where):
    dataset, path = written(table_of(), tmp_path), tmp_path / "part-1.parquet"
    data = bytearray(path.read_bytes())
    data[where] = b"\xff" * len(data[where])
    path.write_bytes(data)
    with pytest.raises(fs.InputError, match=r"part-1\.parquet' is damaged"):
        fs.compare(dataset, groups="site")


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda part: part.drop_columns("y"), r"'y' is missing from file '.*part-2"),
        (lambda part: part.append_column("w", part["x"]), r"'w' is missing from file '.*part-0"),
        (lambda part: with_column(part, "y", part["site"]), r"'y' holds string in file '.*part-2"),
    ],
)
def test_a_file_with_other_columns_is_named_and_the_advice_works(
    tmp_path, either_way, change, said
):
    table = table_of()
    dataset = written(table, tmp_path)
    pq.write_table(change(table[4000:]), tmp_path / "part-2.parquet")
    with pytest.raises(fs.InputError, match=said):
        fs.compare(dataset, groups="site")
    options = {"groups": "site", "columns": ["x", "z"]}
    assert_same(fs.compare(dataset, **options), fs.compare(table, **options))


def test_a_bad_value_is_named_by_its_row_in_the_dataset(tmp_path, either_way):
    table = table_of()
    table = with_column(table, "z", np.where(np.arange(N) == 4321, np.inf, table["z"]))
    with pytest.raises(fs.InputError, match=r"infinite .* row 4321 .* column 'z'"):
        fs.compare(written(table, tmp_path), groups="site")


def test_a_file_that_changes_between_passes_is_named(tmp_path, monkeypatch):
    set_limits(monkeypatch, held_cells=0)
    table = table_of()

    def rewriting(labels):
        pq.write_table(table[:2000], tmp_path / "part-1.parquet", row_group_size=900)
        return []

    monkeypatch.setattr("fastscatter._data.rows.sharded.loading.label_warnings", rewriting)
    with pytest.raises(fs.InputError, match=r"part-1\.parquet' (changed|is damaged)"):
        fs.compare(written(table, tmp_path), groups="site")


def test_times_out_of_order_draw_the_warning(tmp_path, either_way):
    days = np.random.default_rng(0).permutation(N).astype("M8[D]")
    dataset = written(table_of().append_column("day", pa.array(days)), tmp_path)
    with pytest.warns(UserWarning, match="'day'"):
        fs.compare(dataset, groups="site", serial=True)


@pytest.mark.parametrize("serial", [True, False])
def test_a_monitor_takes_a_dataset_as_its_reference_and_its_stream(tmp_path, either_way, serial):
    reference, stream = table_of(), table_of(1050, seed=1)
    expected = fs.Monitor(reference, 100, serial=serial).update(stream)
    monitor = fs.Monitor(written(reference, tmp_path / "past"), 100, serial=serial)
    bad = with_column(stream, "x", np.where(np.arange(1050) == 1001, np.nan, stream["x"]))
    with pytest.raises(fs.InputError, match="row 1001"):
        monitor.update(written(bad, tmp_path / "bad"))
    windows = monitor.update(written(stream, tmp_path / "new"))
    assert [w.pvalue for w in windows] == [w.pvalue for w in expected]
    assert (monitor.n_seen, monitor.n_buffered) == (1050, 50)


def test_a_path_is_refused_with_advice(tmp_path):
    written(table_of(), tmp_path)
    for path in tmp_path, str(tmp_path):
        with pytest.raises(TypeError, match=r"pyarrow\.dataset\.dataset\(path\)"):
            fs.compare(path, groups="site")


def test_a_bar_counts_each_pass(tmp_path, monkeypatch, capsys):
    set_limits(monkeypatch, held_cells=0)
    fs.compare(written(table_of(), tmp_path), groups="site", progress=True)
    assert {"1", "2", "3"} <= set(re.findall(r"Pass (\d)", capsys.readouterr().err))


# Blocks that are longer than their pilot


@pytest.mark.parametrize(
    "options",
    [{}, {"strata": "shift"}, {"serial": True}, *({"hypothesis": h} for h in WEAKER)],
    ids=str,
)
def test_pieces_show_what_whole_blocks_do(tmp_path, in_pieces, options):
    table = table_of(42_000)
    is_east = np.array(table["site"]) == "east"
    y = table["y"].to_numpy() + 0.1 * is_east * table["x"].to_numpy()
    table = with_column(table, "y", 1e6 + y)
    result, expected = (
        fs.compare(x, groups="site", **options) for x in (written(table, tmp_path), table)
    )
    assert result.pvalue < 1e-4 and result.notes == expected.notes
    assert result.entry == expected.entry
    assert abs(result.standardised_direction @ expected.standardised_direction) > 0.98
    assert_allclose(result.deviation_ratio, expected.deviation_ratio, rtol=0.01)


def test_pieces_use_the_rows_that_the_pilot_lacks(tmp_path, in_pieces):
    table = table_of(42_000)
    is_wild = (np.arange(42_000) % 4000 == 0) & (np.array(table["site"]) == "west")
    table = with_column(table, "x", np.where(is_wild, 1e4, table["x"]))
    dataset = written(table, tmp_path)
    ratios = [fs.compare(x, groups="site").deviation_ratio for x in (dataset, table)]
    assert ratios[0][2] > 5 and ratios[0] == pytest.approx(ratios[1], rel=0.02)
    assert fs.compare(dataset, groups="site", workers=1).deviation_ratio.tolist() == [*ratios[0]]


def test_a_step_in_location_does_not_pass_for_spread(tmp_path, in_pieces):
    x = np.random.default_rng(0).normal(size=(3, 42_000))
    x[0, 1000:12_100] += 30
    table = pa.table({**dict(zip(COLUMNS, x, strict=True)), "side": np.arange(42_000) // 21_000})
    result = fs.compare(written(table, tmp_path), groups="side", serial=True)
    assert result.deviation_ratio == pytest.approx([1, 1], abs=0.02)


@ignore_confounding
def test_a_design_that_needs_whole_blocks_says_what_it_rests_on(tmp_path, in_pieces):
    result = fs.compare(written(table_of(42_000), tmp_path), groups="site", covariates="z")
    assert any(re.search(r"rests on 13,\d{3} rows", note) for note in result.notes)
    assert result.entry == ("y", "y") and result.pvalue < 0.01


def test_the_memory_does_not_grow_with_the_rows(tmp_path, in_pieces):
    def peak(n):
        table = table_of(n).select([*COLUMNS, "site"])
        return traced(fs.compare, written(table, tmp_path / str(n)), groups="site")[1]

    _, small, large = map(peak, (40_000, 50_000, 250_000))
    assert large - small < 200_000 * 4  # half of what an index of the further rows would take


def test_dask_gives_the_result_of_files(tmp_path, in_pieces):
    dd = pytest.importorskip("dask.dataframe")
    expected = fs.compare(written(table_of(42_000), tmp_path), groups="site")
    result = fs.compare(dd.read_parquet(tmp_path), groups="site")
    assert result.parts == pytest.approx(expected.parts, rel=0.01)
