"""What earlier releases stored opens whole. tests/data/README.md says how the files were made."""

import json
import pickle
import pickletools

import numpy as np
import pytest

import fastscatter as fs
from datasets import DATA, load

STORED = DATA / "stored" / "0.1"


def stored(name):
    return pickle.loads((STORED / f"{name}.pickle").read_bytes())


def assert_holds(new, old):
    """Every stored key and value is still there. Keys may have been added."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value)
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == (pytest.approx(old, rel=1e-7, abs=1e-12) if isinstance(old, float) else old)


@pytest.mark.parametrize("name", ["rank", "box", "batch", "pairs"])
def test_a_stored_result_has_all_its_figures_prints_and_pickles_again(name):
    result, figures = stored(name), json.loads((STORED / f"{name}.json").read_text())
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert_holds(each.to_dict(), figures)
        assert each.test in str(each) and "<table>" in each._repr_html_()


def test_what_json_leaves_out_is_in_the_pickle():
    result = stored("rank")
    assert result.null_distribution.shape == (19,)
    assert np.triu(result.contributions).sum() == pytest.approx(113.314, abs=1e-3)


def test_other_stored_objects():
    estimate, plain, density, score, error = stored("others")
    assert isinstance(estimate, fs.ScatterEstimate) and isinstance(plain, fs.reference.Estimate)
    assert (density, score) == (fs.Student(3), fs.PowerScore(2))
    assert isinstance(error, fs.DegenerateDataError) and str(error) == "no fit"


def test_the_same_call_still_gives_the_stored_figures():
    values, labels = load("iris")
    old = json.loads((STORED / "rank.json").read_text())
    del old["columns"], old["fit"]["n_iter"]
    assert_holds(fs.rank_test(values, groups=labels, n_resamples=19).to_dict(), old)


def test_a_pickle_names_public_paths_only():
    a, b = fs.sample(fs.Student(3), 2000, 2, rng=0).reshape(2, -1, 2)
    things = [fs.rank_test(a, b), fs.box_m_test(a, b), fs.pairwise_test(a, b), fs.tyler(a)]
    things += [fs.rank_test(a[None], b[None]), *stored("others"), stored("rank")]
    texts = {text for _, text, _ in pickletools.genops(pickle.dumps(things)) if type(text) is str}
    paths = {text for text in texts if text.startswith("fastscatter")}
    assert paths == {"fastscatter", "fastscatter.reference"}
