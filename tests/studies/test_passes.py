"""A small version of ``bench.files``."""

import numpy as np

from bench import files
from bench.designs import rates


def test_sorted_rows_keep_the_level():
    design = files.design("lognormal", "a column", n=40_000, n_resamples=39)
    with files.at_small_scale():
        assert rates(design, [files.in_passes], 100)[0] < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 100)
