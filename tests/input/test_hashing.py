"""Many labels are numbered by their bytes, against a Python dict."""

import numpy as np
import pyarrow as pa
import pytest

from fastscatter._input.hashing import number_array, number_text
from fastscatter._input.labels import KERNEL_ROWS
from fastscatter._input.reading import read_groups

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


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("name", VOCABULARIES)
@pytest.mark.parametrize("part", [slice(None), slice(3, -2), slice(5, 6), slice(0)])
def test_text_is_numbered_in_order_of_appearance(kind, name, part):
    labels = draw(name, 30_000)
    codes, values = number_text(pa.array(labels, kind)[part])
    assert values == [label for label in dict.fromkeys(labels[part]) if label is not None]
    assert np.array([*values, None])[codes].tolist() == labels[part]


@pytest.mark.parametrize("dtype", ["U40", "S37", "O"])
@pytest.mark.parametrize("name", ["alike", "many"])
@pytest.mark.parametrize("step", [1, -3])
def test_arrays_are_numbered_in_order_of_appearance(dtype, name, step):
    labels = np.array(draw(name, 30_000), dtype)[::step]
    codes, values = number_array(labels)
    assert np.array_equal(values[codes], labels)
    assert list(dict.fromkeys(values.tolist())) == list(dict.fromkeys(labels.tolist()))
    assert dtype == "O" or len(set(values.tolist())) == len(values)


@pytest.mark.parametrize("kind", TYPES)
def test_chunks_share_their_groups(kind):
    labels = draw("nulls", KERNEL_ROWS) + draw("short", 99)
    chunks = pa.chunked_array([labels[:7], [], labels[7:KERNEL_ROWS], labels[KERNEL_ROWS:]], kind)
    found, wanted = (
        read_groups((np.zeros(len(labels)),), form, None, "omit") for form in (chunks, labels)
    )
    assert found.labels == wanted.labels
    assert np.array_equal(found.arrays[0].index, wanted.arrays[0].index)
