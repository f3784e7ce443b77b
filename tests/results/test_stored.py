"""What earlier releases stored opens whole. tests/data/README.md says how the files were made."""

import json
import pickle
import pickletools

import numpy as np
import pytest

import fastscatter as fs
from datasets import DATA, load

STORED = DATA / "stored"
RESAMPLED = [
    "0.2/closed",
    "0.2/closed_read",
    "0.2/fisher",
    "0.2/drawn",
    "0.2/paired",
    "0.2/batch",
    "0.2/wide_blocks",
    "0.2/wide_permutation",
]
TESTS = ["0.1/rank", "0.1/box", "0.1/batch", "0.1/pairs", "0.2/pairs", *RESAMPLED]
COMPARISONS = ["comparison", "refit", "chosen_columns", "batch", "window", "changes"]
IN_BOTH = ["equal", "proportional", "correlation", "one_column"]
MONITORS = {
    1: [*IN_BOTH, "many_columns", "projected"],
    2: [*IN_BOTH, "batches", "strata", "accumulate", "tolerance", "pairwise"],
}
SAVED = [(version, name) for version, names in MONITORS.items() for name in names]


def stored(name):
    return pickle.loads((STORED / f"{name}.pickle").read_bytes())


def stored_figures(name):
    return json.loads((STORED / f"{name}.json").read_text())


def summary_of(draws):
    if isinstance(draws, tuple):
        return [summary_of(set_draws) for set_draws in draws]
    quantiles = np.quantile(draws, [0.05, 0.5, 0.95]).tolist()
    return {"count": len(draws), "mean": draws.mean(), "quantiles": quantiles}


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


@pytest.mark.parametrize("name", TESTS)
def test_a_stored_result_has_all_its_figures_prints_and_pickles_again(name):
    result, figures = stored(name), stored_figures(name)
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert_holds(each.to_dict(), figures)
        assert each.test in str(each) and "<table>" in each._repr_html_()


@pytest.mark.parametrize("name", RESAMPLED)
def test_a_stored_result_gives_the_draws_and_intervals_that_its_release_gave(name):
    expected = stored_figures("0.2/on_demand")[name.removeprefix("0.2/")]
    pickled_again_unread = pickle.loads(pickle.dumps(stored(name)))
    for result in (stored(name), pickled_again_unread):
        assert_holds(summary_of(result.null_distribution), expected["null_distribution"])
        intervals = [part.pvalue_interval for part in (result, result.scale, result.shape)]
        assert_holds(np.array(intervals).tolist(), expected["pvalue_interval"])


def test_stored_differences_have_all_their_figures_and_print():
    result = stored("0.2/differences")
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert_holds(each.to_dict(), stored_figures("0.2/differences"))
        assert "average spread" in str(each) and "<table>" in each._repr_html_()


@pytest.mark.parametrize("name", COMPARISONS)
def test_a_stored_comparison_has_all_its_figures_prints_and_scores_rows(name):
    result, on_demand = stored(f"0.3/{name}"), stored_figures("0.3/on_demand")
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert_holds(each.to_dict(), stored_figures(f"0.3/{name}"))
        assert "rows" in str(each) and "<table>" in each._repr_html_()
        comparison = each[1] if name == "batch" else getattr(each, "comparisons", [each])[0]
        scores = comparison.row_scores(np.array(on_demand["rows"]))
        assert_holds(scores.tolist(), on_demand["row_scores"][name])


@pytest.mark.parametrize(("version", "name"), SAVED)
def test_a_saved_monitor_encodes_rows_as_its_release_did(version, name):
    """If this fails, the encoder has changed. Give it a new version, and keep the old one."""
    folder = STORED / "monitor" / f"version{version}"
    monitor = fs.Monitor.load(folder / f"{name}.monitor")
    saved_again = pickle.loads(pickle.dumps(monitor))
    stream = np.load(folder / "streams.npz")[name]
    expected = json.loads((folder / "results.json").read_text())[name]
    strata = np.arange(len(stream)) % 2 if name == "strata" else None
    for each in (monitor, saved_again):
        for window, old in zip(each.update(stream, strata=strata), expected, strict=True):
            assert (window.method, window.verdict) == (old["method"], old.get("verdict"))
            assert (list(window.entry), window.alarm) == (old["entry"], old["alarm"])
            assert list(window.parts) == list(old["parts"])
            # Another processor rounds differently, which can move a p-value by a draw.
            logs = np.log([list(window.parts.values()), list(old["parts"].values())])
            assert logs[0] == pytest.approx(logs[1], abs=0.01)
            assert window.direction[-8:] == pytest.approx(old["direction"], rel=1e-3, abs=1e-5)
            for field in ("direction_spread_interval", "distance_ratio", "deviation_ratio"):
                figures = np.array(old[field], float)
                assert getattr(window, field) == pytest.approx(figures, rel=1e-3, nan_ok=True)


def test_what_json_leaves_out_is_in_the_pickle():
    result = stored("0.1/rank")
    assert result.null_distribution.shape == (19,)
    assert np.triu(result.contributions).sum() == pytest.approx(113.314, abs=1e-3)


def test_other_stored_objects():
    estimate, plain, density, score, error = stored("0.1/others")
    assert isinstance(estimate, fs.ScatterEstimate) and isinstance(plain, fs.reference.Estimate)
    assert (density, score) == (fs.Student(3), fs.PowerScore(2))
    assert isinstance(error, fs.DegenerateDataError) and str(error) == "no fit"


def test_the_same_call_still_gives_the_stored_figures():
    values, labels = load("iris")
    old = stored_figures("0.1/rank")
    del old["columns"], old["fit"]["n_iter"]
    assert_holds(fs.rank_test(values, groups=labels, n_resamples=19).to_dict(), old)


def test_a_pickle_names_public_paths_only():
    a, b = fs.sample(fs.Student(3), 2000, 2, rng=0).reshape(2, -1, 2)
    things = [fs.rank_test(a, b), fs.box_m_test(a, b), fs.pairwise_test(a, b), fs.tyler(a)]
    things += [fs.rank_test(a[None], b[None]), *stored("0.1/others"), stored("0.1/rank")]
    texts = {text for _, text, _ in pickletools.genops(pickle.dumps(things)) if type(text) is str}
    paths = {text for text in texts if text.startswith("fastscatter")}
    assert paths == {"fastscatter", "fastscatter.reference"}
