"""Long columns of text are grouped by their bytes, and must give the groups of a Python dict."""

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import fastscatter as fs

# The labels look alike on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::fastscatter.DataWarning")

N = 50_010  # enough for compiled code to read the labels
TYPES = ["string", "large_string", "string_view"]
VOCABULARIES = {
    "short": ["a", "b", "", "é", "a\0", "control", "controls"],
    "alike": ["x" * n + end for n in range(34) for end in ("", "y", "z", "yx")],
    "many": [f"site {i}" * (1 + i % 3) for i in range(9000)],  # the table grows twice
    "nulls": ["a", None, "", "a label of more than twelve bytes"],
}


def draw(name, n):
    words = VOCABULARIES[name]
    return [words[i] for i in np.random.default_rng(0).integers(len(words), size=n)]


def assert_groups(form, labels):
    positions = {}
    for row, label in enumerate(labels):
        positions.setdefault(label, []).append(row)
    positions.pop(None, None)
    names = sorted(positions)
    split = fs.split(np.arange(len(labels)), groups=form, nan_policy="omit")
    assert split.labels == tuple(names)
    assert split.sizes.tolist() == [len(positions[name]) for name in names]
    wanted = [row for name in names for row in positions[name]]
    assert_array_equal(np.concatenate(split.rows)[:, 0], wanted)


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("name", VOCABULARIES)
def test_a_slice_of_arrow_text(kind, name):
    labels = draw(name, N)
    assert_groups(pa.array(labels, kind)[3:-2], labels[3:-2])


@pytest.mark.parametrize("dtype", ["U40", "S37", "O"])
@pytest.mark.parametrize("name", ["alike", "many"])
@pytest.mark.parametrize("step", [1, -3])
def test_numpy_text(dtype, name, step):
    labels = np.array(draw(name, N * abs(step)), dtype)[::step]
    assert_groups(labels, labels.tolist())


@pytest.mark.parametrize("kind", TYPES)
def test_chunks_of_any_length_share_their_groups(kind):
    labels = draw("nulls", N) + draw("short", 99)
    text = pa.array(labels, kind)
    chunks = [text[:7], text[7:7], text[7:8], text[8:N], pa.array(labels[N:], kind)]
    assert_groups(pa.chunked_array(chunks), labels)
