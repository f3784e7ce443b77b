"""Columns of vectors, xarray and sparse matrices give the answer of the plain array."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import fastscatter as fs
from datasets import DATA

dd = pytest.importorskip("dask.dataframe")
xr = pytest.importorskip("xarray")
pytestmark = pytest.mark.filterwarnings("error::fastscatter.DataWarning")

RNG = np.random.default_rng(0)
X, LABELS = RNG.normal(size=(90, 4)), np.arange(90) % 2
NAMES = ("e[0]", "e[1]", "e[2]", "z")


def schott(*samples, **options):
    return fs.schott_test(*samples, **options, method="asymptotic")


def table(cells=None, kind=None):
    cells = X[:, :3].tolist() if cells is None else cells
    return pa.table({"e": pa.array(cells, kind), "g": LABELS, "z": X[:, 3]})


def lazy(frame):
    return dd.from_pandas(frame, npartitions=3)


FORMS = {
    "arrow": lambda t: t,
    "arrow in chunks": lambda t: pa.concat_tables([t.slice(0, 31), t.slice(31)]),
    "polars": pl.from_arrow,
    "pandas arrays": lambda t: t.to_pandas(),
    "pandas lists": lambda t: pd.DataFrame(t.to_pydict()),
    "pandas on arrow": lambda t: t.to_pandas(types_mapper=pd.ArrowDtype),
    "dask": lambda t: lazy(t.to_pandas()),
    "dask on arrow": lambda t: lazy(t.to_pandas(types_mapper=pd.ArrowDtype)),
    "dask from a map": lambda t: dd.from_map(lambda i: t.slice(i, 45).to_pandas(), [0, 45]),
}
every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


@every_form
@pytest.mark.parametrize("kind", [None, pa.list_(pa.float64(), 3)], ids=["list", "fixed"])
def test_vectors_are_measurements(form, kind):
    frame = form(table(kind=kind))
    for columns, positions in [(None, range(4)), ("e", range(3)), (["z", "e[1]"], [3, 1])]:
        result = schott(frame, groups="g", columns=columns)
        assert result.columns == tuple(NAMES[j] for j in positions)
        assert result.statistic == pytest.approx(schott(X[:, positions], groups=LABELS).statistic)
    alone = schott(frame["e"], groups=LABELS)
    assert alone.statistic == pytest.approx(schott(X[:, :3], groups=LABELS).statistic)
    with pytest.raises(ValueError, match=r"names 'e\[3\]', but .* no such column"):
        schott(frame, groups="g", columns=["e[0]", "e[3]"])


@every_form
def test_missing_and_odd_vectors(form):
    cells = X[:, :3].tolist()
    cells[40], cells[70][1] = None, None
    result = schott(form(table(cells)), groups="g", nan_policy="omit")
    kept = np.delete(np.arange(90), [40, 70])
    assert result.statistic == pytest.approx(schott(X[kept], groups=LABELS[kept]).statistic)
    cells[61] = [1.0, 2.0]
    with pytest.raises(ValueError, match=r"column 'e' .* 3 values, but row 61 .* has 2"):
        schott(form(table(cells)), groups="g")
    with pytest.warns(fs.DataWarning, match="'e' is left out: .* different lengths"):
        ragged = schott(form(table([[1.0] * (1 + i % 5) for i in range(90)])), groups="g")
    assert ragged.columns == ("z",)


def test_a_word_in_a_vector_is_located():
    frame = pd.DataFrame(table().to_pydict())
    frame.e[7][2] = "oops"
    with pytest.raises(ValueError, match=r"'oops' in row 7 .* column 'e\[2\]'"):
        schott(frame, groups="g")


def test_a_parquet_file_of_embeddings():
    path = DATA / "failing" / "embedding_list_column.parquet"
    frame = pd.read_parquet(path)
    x = np.column_stack([np.stack(frame.embedding), frame.confidence])
    expected = schott(x, groups=frame.group)
    assert fs.wide_test(frame, groups="group", n_resamples=199).pvalue == 0.005
    for data in (frame, pq.read_table(path), pl.scan_parquet(path), dd.read_parquet(path)):
        assert schott(data, groups="group").statistic == pytest.approx(expected.statistic)


def test_vectors_that_became_text_are_not_dropped_in_silence():
    frame = lazy(table().to_pandas())
    with pytest.warns(fs.DataWarning, match="'e' is left out: .* written as text"):
        schott(frame[frame.z > -9], groups="g")


def test_dask_keeps_true_and_false():
    frame = pd.DataFrame({"x": X[:, 0], "g": pd.Series(LABELS == 1, dtype=object)})
    whole = lazy(frame)
    for data, groups in [(whole, "g"), (whole[["x"]], whole.g), (frame.x, lazy(frame.g))]:
        assert schott(data, groups=groups).labels == (False, True)
    assert schott(lazy(frame.astype({"g": str})), groups="g").labels == ("False", "True")


def test_data_arrays_are_matched_by_coordinate():
    frame = pd.read_csv(DATA / "failing" / "stations.csv")
    expected = schott(frame, groups="group")
    a, b = (
        xr.DataArray(part.drop(columns="group"), dims=("time", "site"))
        for _, part in frame.groupby("group")
    )
    reversed_sites = b.isel(site=slice(None, None, -1))
    for other in (reversed_sites, reversed_sites.T, reversed_sites.to_pandas()):
        result = schott(a, other)
        assert result.statistic == pytest.approx(expected.statistic)
        assert result.columns == expected.columns
    batch = schott(a.expand_dims(run=2), reversed_sites.expand_dims(run=2))
    assert batch.statistic == pytest.approx([expected.statistic] * 2)
    two = schott(frame, groups="group", columns=["site1", "site3"]).statistic
    assert schott(a, reversed_sites, columns=["site1", "site3"]).statistic == pytest.approx(two)
    assert schott(a, b, columns=[0, 2]).statistic == pytest.approx(two)
    with pytest.raises(ValueError, match=r"do not share .* 'site3', 'x'"):
        schott(a, b.assign_coords(site=["site1", "site2", "x"]))
    with pytest.warns(fs.DataWarning, match="matched by position"):
        renamed = schott(a, b.assign_coords(site=[7, 8, 9]))
    assert renamed.statistic == pytest.approx(expected.statistic)


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_array, sparse.coo_matrix])
def test_sparse_matrices_are_read(kind):
    counts = RNG.poisson(0.5, (90, 5))
    assert_array_equal(fs.split(kind(counts[:40]), kind(counts[40:])).rows[1], counts[40:])
    chosen = fs.split(kind(counts), groups=LABELS, columns=[4, 0])
    assert_array_equal(chosen.rows[1], counts[1::2, [4, 0]])


def test_a_huge_sparse_matrix_is_refused_before_it_is_filled():
    x = sparse.csr_array((200_000, 4_000))
    with pytest.raises(ValueError, match="800,000,000 values are past the limit"):
        schott(x, groups=np.arange(200_000) % 2)
    assert fs.split(x, x, columns=[0, 1]).rows[0].shape == (200_000, 2)
