"""A column of vectors is as many measurements, and every flag reaches its elements."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

import fastscatter as fs
from datasets import expected, load
from file_forms import advice, save, written

X, LABELS = load("iris")
CLEAN = pytest.approx(expected("iris")["vdw"], rel=1e-6)
FRAME = pd.DataFrame({"e": list(X[:, :3]), "w": X[:, 3], "g": LABELS})


def parquet(vectors):
    table = pa.table({"e": vectors, "g": LABELS})
    return written(lambda out: pyarrow.parquet.write_table(table, out))


def statistic(x, labels=LABELS):
    return pytest.approx(fs.rank_test(x, groups=labels, method="asymptotic").statistic)


FORMS = {
    "parquet": FRAME.to_parquet(),
    "arrow": written(FRAME.to_feather),
    "json": FRAME.to_json(orient="records"),
    "fixed size": parquet(pa.array(list(X), pa.list_(pa.float64(), 4))),
    "tensor": parquet(pa.FixedShapeTensorArray.from_numpy_ndarray(np.ascontiguousarray(X))),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_answer(run, tmp_path, form):
    path = save(tmp_path, FORMS[form])
    assert run(path, "-g", "g")["statistic"] == CLEAN and not run.said
    assert run(path, "-g", "g", "-x", "e[1]")["statistic"] == statistic(X[:, [0, 2, 3]])
    assert run(path, "-g", "g", "-c", "e[0]", "e[2]")["statistic"] == statistic(X[:, [0, 2]])
    assert run(path, "-g", "g", "-c", "e[4]") is None and "no element" in run.said


def test_files_of_different_formats_are_joined(run, tmp_path):
    paths = [
        save(tmp_path, FRAME[:70].to_parquet(), "a"),
        save(tmp_path, FRAME[70:].to_json(orient="records"), "b"),
    ]
    assert run(*paths, "-g", "g")["statistic"] == CLEAN


def test_advice_about_an_element_works(run, tmp_path):
    x = np.vstack([X, X[:3] * [1, 0, 1, 1] - [0, 999, 0, 0]])
    frame = pd.DataFrame({"e": list(x), "g": [*LABELS, *LABELS[:3]]})
    path = save(tmp_path, frame.to_parquet())
    run(path, "-g", "g")
    assert run(path, "-g", "g", *advice(run.said))["statistic"] == CLEAN
    path = save(tmp_path, parquet(list(np.column_stack([X, [1, *[np.nan] * 149]]))))
    run(path, "-g", "g")
    assert advice(run.said) == ["--exclude", "e[4]"]
    assert run(path, "-g", "g", *advice(run.said))["statistic"] == CLEAN


@pytest.mark.parametrize("flags", [[], ["-x", "e[0]"]])
@pytest.mark.parametrize("cell", [None, [1.0]])
def test_a_missing_or_short_vector_is_located(run, tmp_path, cell, flags):
    path = save(tmp_path, parquet([*X[:6].tolist(), cell, *X[7:].tolist()]))
    assert run(path, "-g", "g", *flags) is None and "row 7" in run.said


def test_vectors_written_as_text_draw_a_warning(run, tmp_path):
    assert run(save(tmp_path, FRAME.to_csv(index=False)), "-g", "g")["columns"] == ["w"]
    assert "warning: column 'e' is left out" in run.said


def test_long_vectors_get_a_plot(run, tmp_path):
    frame = FRAME.assign(e=list(np.random.default_rng(0).normal(size=(150, 13))))
    assert run(save(tmp_path, frame.to_parquet()), "-g", "g", "--plot", tmp_path / "plot.svg")
    assert run.status == 0 and "distance" in (tmp_path / "plot.svg").read_text()
