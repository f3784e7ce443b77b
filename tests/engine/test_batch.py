"""Many data sets in one call give what a loop gives."""

import numpy as np
import pytest

import fastscatter as fs
from public_tests import every_test


def draw(sets=6, sizes=(30, 45), k=3):
    rng = np.random.default_rng(0)
    return [rng.standard_t(6, size=(sets, n, k)) for n in sizes]


def assert_item(batch, b, single):
    assert batch.statistic[b] == pytest.approx(single.statistic, rel=1e-9)
    assert batch.pvalue[b] == pytest.approx(single.pvalue, rel=1e-8)
    assert np.allclose(batch.fit.locations[b], single.fit.locations)
    assert np.allclose(batch.scatter_matrices[b], single.scatter_matrices)
    if single.scale is not None:
        assert batch.scale.pvalue[b] == pytest.approx(single.scale.pvalue, rel=1e-8)
        assert np.allclose(batch.contributions[b], single.contributions)


@every_test
def test_a_batch_is_a_loop(test):
    groups = draw(sets=300)
    batch = test(*groups)
    for b in (0, 150, 299):
        assert_item(batch, b, test(*(x[b] for x in groups)))
    assert np.array_equal(test(*groups, workers=1).statistic, batch.statistic)
    order = np.random.default_rng(0).permutation(75)
    table, labels = np.concatenate(groups, axis=1)[:, order], np.repeat([0, 1], (30, 45))[order]
    assert np.allclose(test(table, groups=labels).statistic, batch.statistic)


@pytest.mark.parametrize("score", ["vdw", "adaptive"])
@pytest.mark.parametrize("method", ["asymptotic", "auto", "permutation", "monte-carlo"])
def test_every_method(method, score):
    groups, options = draw(), {"method": method, "score": score, "n_resamples": 199}
    batch = fs.rank_test(*groups, **options)
    for b in range(6):
        single = fs.rank_test(*(x[b] for x in groups), **options)
        assert_item(batch, b, single)
        assert single.score == (batch.score if isinstance(batch.score, str) else batch.score[b])
        if method != "asymptotic":
            assert np.array_equal(batch.null_distribution[b], single.null_distribution)
    assert batch.method == single.method
    assert len(batch.to_dict()["pvalue"]) == 6 and "6 data sets" in repr(batch)


@every_test
def test_bad_data_sets_are_reported_and_the_others_kept(test):
    groups = draw()
    clean = test(*groups)
    groups[0][1, 4, 2] = np.nan
    for x in groups:
        x[3, :, 1] = 7.0
    with pytest.warns(fs.DataWarning, match="2 of 6"):
        batch = test(*groups)
    assert "row 4" in batch.errors[1] and "olumn 1" in batch.errors[3] and len(batch.errors) == 2
    assert np.isnan(batch.pvalue[[1, 3]]).all()
    assert np.array_equal(batch.statistic[[0, 2, 4, 5]], clean.statistic[[0, 2, 4, 5]])
    with pytest.warns(fs.DataWarning, match="1 of 6"):
        omitted = test(*groups, nan_policy="omit")
    assert omitted.n_dropped.tolist() == [0, 1, 0, 0, 0, 0]
    assert_item(omitted, 1, test(*(x[1] for x in groups), nan_policy="omit"))
